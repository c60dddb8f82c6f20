//! What a statement does to the database.

use serde::{Deserialize, Serialize};

use crate::name::Name;

/// One thing a statement does. Undo relies on the list being complete: what cannot be named is
/// [`Effect::Unknown`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Effect {
    /// Creates an object, unless `IF NOT EXISTS` finds it. `CREATE OR REPLACE TABLE` is a drop and
    /// a create.
    Create {
        /// What sort of object.
        kind: ObjectKind,
        /// Its name; empty where the server picks one.
        name: Name,
        /// The table it is part of: that of an index, trigger, rule or policy, or a partition's
        /// parent.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        on: Option<Name>,
    },
    /// Changes an existing object.
    Alter {
        /// What sort of object.
        kind: ObjectKind,
        /// Its name.
        name: Name,
        /// How much of the old state survives.
        change: Change,
    },
    /// Gives an object another name, or moves it to another schema.
    Rename {
        /// What sort of object.
        kind: ObjectKind,
        /// The name before.
        from: Name,
        /// The name after; in the same schema if it gives none.
        to: Name,
    },
    /// Changes a table's rows.
    Write {
        /// The table, or a view.
        table: Name,
        /// What happens to the rows.
        how: Write,
    },
    /// Drops an object, unless `IF EXISTS` misses it.
    Drop {
        /// What sort of object.
        kind: ObjectKind,
        /// Its name.
        name: Name,
        /// The table it is part of, where the statement says.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        on: Option<Name>,
        /// Whether what depends on it goes too.
        cascade: bool,
    },
    /// Runs a function or procedure. It may be built in: the runtime looks it up in the live
    /// catalog.
    Call {
        /// The routine.
        name: Name,
    },
    /// SQLite's `VACUUM`, which may give new rowids to tables without an `INTEGER PRIMARY KEY`.
    RenumberRows,
    /// May do anything, beyond the effects listed beside it.
    Unknown,
}

/// The sorts of object that effects tell apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ObjectKind {
    /// The database's own settings, such as its default collation or `user_version`. Its name is
    /// empty.
    Database,
    /// A PostgreSQL schema.
    Schema,
    /// A PostgreSQL extension.
    Extension,
    /// A type or domain.
    Type,
    /// A sequence.
    Sequence,
    /// A function, procedure or aggregate.
    Routine,
    /// A table of any sort.
    Table,
    /// A view.
    View,
    /// A materialized view.
    MaterializedView,
    /// An index.
    Index,
    /// A trigger or rule.
    Trigger,
    /// A scheduled event.
    Event,
    /// Anything else with a name.
    Other,
}

/// How an `ALTER` treats what was there.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Change {
    /// Adds a column, and leaves every stored value as it is.
    AddColumn {
        /// The new column.
        column: String,
    },
    /// Renames a column, and leaves its values as they are.
    RenameColumn {
        /// The name before.
        from: String,
        /// The name after.
        to: String,
    },
    /// MySQL's `MODIFY` or `CHANGE`. It leaves the values as they are if the column is stored just
    /// so already, which only the live table can tell, and is otherwise [`Change::Lossy`].
    RestateColumn {
        /// The column, by its name before the statement.
        column: String,
        /// Its type as `SHOW CREATE TABLE` spells it, without an integer's display width. It has
        /// the table's collation.
        stored_as: String,
        /// Whether it is `NOT NULL`.
        not_null: bool,
    },
    /// Adds a value to a PostgreSQL enum, which nothing may use before the next commit.
    AddEnumValue,
    /// `VALIDATE CONSTRAINT`, which is only gentle in a transaction of its own.
    ValidateConstraint,
    /// Leaves every stored value as it is: indexes, constraints, defaults, comments, owners,
    /// grants.
    Definition,
    /// May change or lose stored values: dropping or retyping a column, converting, dropping a
    /// partition.
    Lossy,
}

/// What a write does to a table's rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Write {
    /// Only adds rows, so that no foreign key action fires.
    Insert,
    /// Changes rows; an upsert, `REPLACE` and `MERGE` count as this.
    Update,
    /// Deletes rows.
    Delete,
    /// Empties the table, and with `CASCADE` those that refer to it.
    Truncate {
        /// Whether `CASCADE` is given.
        cascade: bool,
    },
}
