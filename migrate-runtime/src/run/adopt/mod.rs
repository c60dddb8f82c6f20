//! Taking over from another tool, or from no tool at all. `planning::adoption` makes the decisions.

mod adopter;
mod survey;

pub(crate) use adopter::adopt;
pub(super) use adopter::{adopt_or_refuse, refuse_beside_other_histories, warn_of_other_histories};
