//! Undo by rows: the SQL that reverses what a stage changed, and leaves every other change alone.
//!
//! Three states of a table are joined by its key: the *old* rows from before the stage, the *new*
//! rows that it left, and the *live* rows. The result is a staging table of *targets*, with one row
//! for each row that undo has to decide on. Read the files in this order:
//!
//! - `table` pairs a table's columns across the three states, and `staging` names the tables.
//! - `survey` finds out what the stage changed, before writers are held.
//! - `targets` works out each row by itself: its old values, overlaid with the application's.
//! - `rules` lists the constraints that those rows could break together, `violations` finds the
//!   rows that do, and `give_way` changes their targets.
//! - `edits` turns the targets into writes, and selects the conflicts.

mod edits;
mod give_way;
mod rules;
mod sql;
mod staging;
mod state;
mod survey;
mod table;
mod targets;
mod violations;

pub(crate) use edits::Totals;
pub(crate) use rules::{Link, Rule, RuleKind, rules};
pub(crate) use sql::{MergeSql, RowQuery};
pub(crate) use staging::{rows_staging, targets_staging};
pub(crate) use state::{Method, RowMerge, Source, Survey};
pub(crate) use table::{MergeTable, States};
pub(crate) use violations::Pass;
