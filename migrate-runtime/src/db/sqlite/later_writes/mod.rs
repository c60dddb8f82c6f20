//! Keeping the application's writes to full-text and R-tree tables through an undo.
//!
//! Shadow tables cannot be merged by rows, so they are reloaded whole. What the application has
//! written since the stage is then written again, through the virtual table.

mod carrier;
mod external_index;
mod module;
mod own_rows;

pub(super) use carrier::{LaterWrites, Surroundings};
