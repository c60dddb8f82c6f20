//! What `build.rs` and the macro share. Both run unoptimised, so the folder is analysed once:
//! [`watch`] leaves its result in `OUT_DIR`, and the macro takes it from there while it is current.

mod analysis;
mod cache;
mod watch;

pub use analysis::{Embedded, Json};
pub use watch::{Embedding, embedding, watch};
