//! How one object is made, changed and dropped, and how the server knows it. No I/O.

mod access;
mod column;
mod equivalence;
mod ids;
mod json;
mod lineage;
mod object;
mod owners;
mod round_trip;

pub(super) use access::{Access, regrant};
pub(super) use column::{Column, NotNull, Setting};
pub(super) use ids::{ObjectFacts, ObjectKey, RELATIONS, ServerIds, TYPES};
pub(super) use lineage::Lineage;
pub(super) use object::{Class, ObjectDdl};
pub(super) use owners::{needed_by_others, referenced_by_others, with_owner};
pub(super) use round_trip::with_preserving_casts;
