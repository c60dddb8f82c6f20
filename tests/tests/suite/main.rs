//! Every black-box test, in one binary so that it is linked once. `docs/testing.md` is the guide.

mod bucket;
mod copies;
mod daily;
mod dsn;
mod encryption;
mod exclude;
mod faults;
mod files;
mod harness;
mod library;
mod mysql;
mod postgres;
mod read_only;
mod refusals;
mod scenes;
mod scope;
mod session;
mod split;
mod sqlite;
mod undo;
