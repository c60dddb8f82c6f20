//! Putting a backup, a snapshot or a rescue copy back, on an operator's request.

mod excluded;
mod marker;
mod restorer;
mod tables;
mod wanted;
mod whole;

pub use restorer::Restoration;
pub(crate) use restorer::restore;
