//! Finding out, before anything changes, what an undo could not put back.
//!
//! A missing privilege is a refusal, since it can be granted. What no grant can fix is a *gap*,
//! which the user can accept with `allow_incomplete_backup`.

mod engines;
mod restorable;
mod reversible;

pub(super) use engines::check_engines;
pub(super) use restorable::check_restorable;
pub(super) use reversible::ReversibilityCheck;
