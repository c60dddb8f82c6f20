//! Keeping the application's writers off tables, outside a transaction.
//!
//! There the server offers only `LOCK TABLES`, under which a session can use nothing but the tables
//! it has locked. Planning keeps most statements that the lock forbids out of such a stage. Some
//! others are run in a form that it allows, and for the rest it is lifted, which is a lapse.
//! On a Galera cluster no stage is locked, and an undo has a gate in place of the lock.

mod connections;
mod gate;
mod held_stage;
mod own_transaction;
mod piecewise;
mod statements;
mod table_lock;

pub(super) use connections::StageConnections;
pub(super) use gate::Gate;
pub(super) use held_stage::HeldStage;
pub(super) use statements::{first_obstacle, hiding_temporary_table, warn_of_stale_copies};
pub(super) use table_lock::WriteLock;
