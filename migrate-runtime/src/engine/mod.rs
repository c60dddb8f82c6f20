//! The run's logic, the same for every database.

pub(crate) mod history;
