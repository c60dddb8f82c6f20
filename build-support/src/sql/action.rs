//! What a statement says, in one form for all dialects. Effects, schema replay and lints all read
//! this.

use migrate_plan::sql::{Ident, Object, Span};
use migrate_plan::{Change, Name, ObjectKind, StatementKind};

use super::transaction_state::TransactionState;

/// One statement, understood as far as it can be.
#[derive(Debug)]
pub(crate) struct Reading {
    pub kind: StatementKind,
    pub actions: Vec<Action>,
    /// Whether the actions come from a block, which may skip or repeat them.
    pub is_block: bool,
    /// What it sets up to last until the transaction ends.
    pub transaction_state: Vec<TransactionState>,
    /// Whether it acts on the server, beyond this database.
    pub is_server_wide: bool,
    /// Whether it changes a setting of MySQL's that cannot be changed inside a transaction.
    pub needs_autocommit: bool,
}

#[derive(Debug)]
pub(crate) enum Action {
    CreateTable(CreateTable),
    AlterTable(AlterTable),
    CreateIndex(CreateIndex),
    /// Creates anything else.
    Create(Create),
    /// Alters anything else.
    Alter {
        kind: ObjectKind,
        object: Object,
        change: Change,
    },
    /// `COMMENT ON`, `GRANT` and the like.
    Annotate {
        kind: ObjectKind,
        object: Object,
    },
    AddEnumValue {
        object: Object,
        value: String,
    },
    Rename {
        kind: ObjectKind,
        from: Object,
        to: Object,
        if_exists: bool,
    },
    Drop(Drop),
    Write(Write),
    Call(Name),
    /// Changes what an unqualified name means: `SET search_path`, `USE`. The schemas, where they
    /// can be read.
    SearchPath(Option<Vec<String>>),
    RenumberRows,
    Unknown,
}

impl Action {
    /// If it renames a table, the old name and the new.
    pub fn renamed_table(&self) -> Option<(&Object, &Object)> {
        match self {
            Self::Rename {
                kind: ObjectKind::Table,
                from,
                to,
                ..
            } => Some((from, to)),
            Self::AlterTable(alter) => match &alter.clauses.last()?.alteration {
                Alteration::RenameTo(to) => Some((&alter.table, to)),
                _ => None,
            },
            _ => None,
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct CreateTable {
    pub table: Object,
    pub temporary: bool,
    pub if_not_exists: bool,
    pub columns: Vec<Column>,
    /// Those written beside a column come with that column.
    pub constraints: Vec<Constraint>,
    /// Whether it gets further columns from a query, another table, a type or a module.
    pub has_other_columns: bool,
    pub partition_of: Option<Object>,
    pub inherits: Vec<Object>,
    pub of_type: Option<Object>,
    pub is_partitioned: bool,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Column {
    pub name: Ident,
    pub data_type: DataType,
    pub not_null: bool,
    /// Whether it says `NULL`.
    pub explicit_null: bool,
    pub default: Option<Expression>,
    pub filled: Option<Filled>,
    pub constraints: Vec<Constraint>,
}

/// How the server computes a column's values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Filled {
    Counter,
    Stored,
    Virtual,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Expression {
    pub is_null: bool,
    pub calls: Vec<Name>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct DataType {
    /// Its words in lower case, with single spaces; empty for a SQLite column without a type.
    pub name: String,
    /// Lengths, or an `ENUM`'s members.
    pub arguments: Vec<String>,
    pub is_array: bool,
    /// The character set and collation, where given.
    pub collation: Option<String>,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub(crate) struct Constraint {
    pub kind: ConstraintKind,
    pub name: Option<Ident>,
    pub columns: Vec<Ident>,
    /// `NOT VALID`, `NOT ENFORCED` or `USING INDEX`: adding it reads no rows.
    pub skips_scan: bool,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub(crate) enum ConstraintKind {
    PrimaryKey,
    Unique,
    /// With the column, if all it says is that a column `IS NOT NULL`.
    Check {
        not_null: Option<Ident>,
    },
    ForeignKey {
        parent: Object,
        columns: Vec<Ident>,
    },
    /// MySQL's `KEY`.
    Index,
    Other,
}

#[derive(Debug)]
pub(crate) struct AlterTable {
    pub table: Object,
    pub if_exists: bool,
    pub clauses: Vec<Clause>,
}

/// One of the comma-separated parts of an `ALTER TABLE`.
#[derive(Debug)]
pub(crate) struct Clause {
    pub alteration: Alteration,
    /// Whether it says `IF EXISTS` or `IF NOT EXISTS`.
    pub is_guarded: bool,
    pub span: Span,
}

#[derive(Debug)]
pub(crate) enum Alteration {
    AddColumn(Column),
    DropColumn {
        column: Ident,
        cascade: bool,
    },
    RenameColumn {
        from: Ident,
        to: Ident,
    },
    /// MySQL's `MODIFY` and `CHANGE`.
    Redefine {
        from: Ident,
        column: Column,
    },
    SetType {
        column: Ident,
        data_type: DataType,
    },
    SetNotNull {
        column: Ident,
        not_null: bool,
    },
    SetDefault {
        column: Ident,
        has_default: bool,
    },
    /// Anything else about one column.
    OtherOfColumn {
        column: Ident,
        change: Change,
    },
    AddConstraint(Constraint),
    /// Drops a constraint, or one of MySQL's indexes.
    DropConstraint {
        name: Ident,
        is_index: bool,
        cascade: bool,
    },
    RenameConstraint {
        from: Ident,
        to: Ident,
    },
    ValidateConstraint(Ident),
    /// A new name, or a new schema.
    RenameTo(Object),
    /// Ties the table to another, or unties it: partitions and inheritance.
    Link {
        other: Object,
        change: Change,
    },
    /// MySQL's `ALGORITHM` and `LOCK`, in lower case.
    Hint {
        option: &'static str,
        value: String,
    },
    Other {
        change: Change,
        rewrites: bool,
    },
}

#[derive(Debug)]
pub(crate) struct CreateIndex {
    pub name: Option<Object>,
    pub table: Object,
    /// The plain columns among its keys.
    pub columns: Vec<Ident>,
    /// Whether `columns` are all that it reads.
    pub is_plain: bool,
    pub concurrently: bool,
    pub if_not_exists: bool,
    /// `ON ONLY`, which builds nothing.
    pub only: bool,
    /// MySQL's `ALGORITHM` and `LOCK`.
    pub hints: Vec<Clause>,
}

#[derive(Debug)]
pub(crate) struct Create {
    pub kind: ObjectKind,
    pub object: Object,
    pub on: Option<Object>,
    pub temporary: bool,
    pub if_not_exists: bool,
    pub or_replace: bool,
}

#[derive(Debug)]
pub(crate) struct Drop {
    pub kind: ObjectKind,
    pub object: Object,
    pub on: Option<Object>,
    pub if_exists: bool,
    pub cascade: bool,
    pub concurrently: bool,
    pub temporary: bool,
}

#[derive(Debug)]
pub(crate) struct Write {
    pub table: Object,
    pub how: migrate_plan::Write,
    /// The columns it names as targets.
    pub columns: Vec<Ident>,
    /// False for an `UPDATE` or `DELETE` of every row.
    pub is_bounded: bool,
    /// False for a table of a multi-table `UPDATE` that may only be read.
    pub is_certain: bool,
}
