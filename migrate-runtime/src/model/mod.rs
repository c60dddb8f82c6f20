//! The plain data that planning, storage and the backends exchange. Nothing here does I/O.

mod backup_scope;
mod capabilities;
mod catalog;
mod database_address;
mod database_info;
mod externals;
mod history_row;
pub(crate) mod implicit_commit;
mod object;
mod observed_changes;
mod report_entries;
mod row;
mod statement;
mod table_references;
mod table_shape;
mod write_set;

pub use backup_scope::BackupScope;
pub(crate) use capabilities::Capabilities;
pub(crate) use catalog::Catalog;
pub(crate) use database_address::DatabaseAddress;
pub(crate) use database_info::DatabaseInfo;
pub(crate) use externals::{EventTrigger, Externals, IncomingKey, Library};
pub(crate) use history_row::{Direction, HistoryRow};
#[cfg(feature = "postgres")]
pub(crate) use object::{Denied, PartsDigest};
pub(crate) use object::{ForeignKey, Object, ObjectId, Table};
pub(crate) use observed_changes::ObservedChanges;
pub use report_entries::{
    ApplicationWrites, Conflict, RecoveryState, RecoveryStep, RescueCopy, Snapshot, Timing, Undone,
    UndoneBy,
};
pub(crate) use row::Row;
pub(crate) use statement::{Executed, StageOutline, can_destroy_rows, controls_transaction};
#[cfg(feature = "mysql")]
pub(crate) use table_references::table_references;
pub(crate) use table_shape::{
    CheckConstraint, Column, ColumnKind, KeyPart, Relation, TableShape, UniqueKey,
};
pub(crate) use write_set::{RowWrites, TableImpact, WriteSet, folded};

/// The values of sequences and auto-increment counters, under keys of the backend's choosing.
pub(crate) type Counters = std::collections::BTreeMap<String, String>;
