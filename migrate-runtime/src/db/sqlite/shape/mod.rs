//! Reading a table's columns and constraints from its SQL, which is all that a stored catalog has.

mod definition;
mod describe;
mod expression;

pub(super) use definition::{Key, TableDefinition};
pub(super) use describe::{collation_of, shape, unique_keys};
