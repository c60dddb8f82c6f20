//! Putting a backup, a snapshot or a rescue copy back, on an operator's request.

mod clear;
mod excluded;
mod marker;
mod restorer;
mod tables;
mod wanted;
mod whole;

pub(crate) use clear::clear;
pub use restorer::Restoration;
pub(crate) use restorer::restore;
