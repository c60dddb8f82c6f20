//! Restoring a database in which other roles own objects too.

mod reshape;
mod share;

pub(super) use reshape::reshape_in_place;
pub(super) use share::Share;
