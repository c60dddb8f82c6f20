//! Encrypted copies. The `age` program makes the keys and judges the files.

mod bucket;
mod copies;
mod keys;
mod scene;
