//! Taking over from another tool, or from no tool at all.

mod adopter;
mod claims;
mod signs;
mod survey;
mod tables;
mod tools;

pub(crate) use adopter::adopt;
pub(super) use adopter::{adopt_or_refuse, refuse_beside_other_histories, warn_of_other_histories};
