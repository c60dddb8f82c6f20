//! How to make, change and drop one object. As JSON, this is the object's `definition`.
//!
//! Backups and journals hold that JSON, so a field may be added, but none renamed or given a new
//! meaning.

use migrate_plan::{Name, ObjectKind};
use serde::{Deserialize, Serialize};

use super::access::Access;
use super::column::{Column, Setting};
use super::json::{is_default, to_json};
use crate::db::postgres::error::PostgresError;
use crate::error::Result;
use crate::model::{Object, ObjectId};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct ObjectDdl {
    pub class: Class,
    /// How `ALTER`, `COMMENT ON` and `DROP` name it, such as `TABLE public.t`.
    #[serde(skip_serializing_if = "is_default")]
    pub target: String,
    /// The statement that makes it; where it has a column list, the words before that.
    pub create: String,
    /// The words after the column list. For an extension's table, the `WHERE` that picks the rows
    /// that fit any version.
    #[serde(skip_serializing_if = "is_default")]
    pub suffix: String,
    /// The statement that drops it, if that is not `DROP target`.
    #[serde(skip_serializing_if = "is_default")]
    pub drop: Option<String>,
    /// The statement that turns another object of the same name and `shape` into this one, if
    /// `create` does not.
    #[serde(skip_serializing_if = "is_default")]
    pub replace: Option<String>,
    /// Whatever must be the same for it to be replaced in place.
    #[serde(skip_serializing_if = "is_default")]
    pub shape: String,
    #[serde(skip_serializing_if = "is_default")]
    pub columns: Vec<Column>,
    /// The parents by `INHERITS`, in order.
    #[serde(skip_serializing_if = "is_default")]
    pub inherits: Vec<Name>,
    /// A partition's table; the index or check that this one is a partition's copy of; a check's
    /// domain.
    #[serde(skip_serializing_if = "is_default")]
    pub parent: Option<ObjectId>,
    /// The column that a default or an identity fills.
    #[serde(skip_serializing_if = "is_default")]
    pub column: Option<String>,
    /// An enum's labels.
    #[serde(skip_serializing_if = "is_default")]
    pub labels: Vec<String>,
    /// The statements that make the table a TimescaleDB hypertable.
    #[serde(skip_serializing_if = "is_default")]
    pub dimensions: Vec<String>,
    /// An extension's schema.
    #[serde(skip_serializing_if = "is_default")]
    pub home: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub settings: Vec<Setting>,
    #[serde(skip_serializing_if = "is_default")]
    pub access: Option<Access>,
    /// Whether row-level security is enabled.
    #[serde(skip_serializing_if = "is_default")]
    pub secured: bool,
    /// Whether row-level security binds the owner too.
    #[serde(skip_serializing_if = "is_default")]
    pub forced: bool,
    /// Whether it is a materialized view that holds rows.
    #[serde(skip_serializing_if = "is_default")]
    pub populated: bool,
    /// Whether it is a constraint that is `NOT VALID`.
    #[serde(skip_serializing_if = "is_default")]
    pub unchecked: bool,
    /// Whether it is an index whose concurrent build or drop did not finish.
    #[serde(skip_serializing_if = "is_default")]
    pub invalid: bool,
    /// Whether `create` makes only a part of it, or nothing.
    #[serde(skip_serializing_if = "is_default")]
    pub uncapturable: bool,
    /// Whether it is a continuous aggregate or a job of TimescaleDB, which is also `uncapturable`.
    #[serde(skip_serializing_if = "is_default")]
    pub is_timescales: bool,
}

/// The sorts of object that are handled differently, in the order they are made unless one needs
/// another.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Class {
    Schema,
    Extension,
    /// Collations.
    Foundation,
    Enum,
    Type,
    Composite,
    DomainCheck,
    Routine,
    /// Operators, casts, text search, foreign servers and publications.
    #[default]
    Support,
    PartitionedTable,
    Table,
    ForeignTable,
    ExtensionTable,
    LargeObjects,
    Sequence,
    Identity,
    Ownership,
    View,
    MaterializedView,
    Default,
    Check,
    Index,
    /// What makes a table a partition.
    Partition,
    ForeignKey,
    Trigger,
    Rule,
    /// Policies, statistics and places in publications.
    Attachment,
    Privileges,
    DefaultPrivileges,
    Database,
    EventTrigger,
}

impl ObjectDdl {
    pub fn of(object: &Object) -> Result<Self> {
        serde_json::from_str(&object.definition).map_err(|error| {
            let id = object.id.clone();
            PostgresError::UnreadableDefinition { id, error }.into()
        })
    }

    pub fn definition(&self) -> String {
        to_json(self)
    }

    pub fn drop_statement(&self) -> String {
        // The stored statement would also try to remove those of other roles.
        if let (Class::LargeObjects, Some(all)) = (self.class, &self.drop) {
            return format!("{all} WHERE pg_catalog.pg_has_role(lomowner, 'USAGE')");
        }
        self.drop
            .clone()
            .unwrap_or_else(|| format!("DROP {}", self.target))
    }

    pub fn is_validated_constraint(&self) -> bool {
        let checks_rows = matches!(
            self.class,
            Class::Check | Class::DomainCheck | Class::ForeignKey
        );
        checks_rows && !self.unchecked
    }

    pub fn is_subscription(&self) -> bool {
        self.target.starts_with("SUBSCRIPTION ")
    }

    pub fn is_hypertable(&self) -> bool {
        !self.dimensions.is_empty()
    }

    /// What keeps a statement on this table away from its heirs. A hypertable's heirs are its
    /// chunks.
    pub fn only(&self) -> &'static str {
        if self.is_hypertable() { "" } else { "ONLY " }
    }

    /// The generated columns whose values are on disk.
    pub fn computed_columns(&self) -> impl Iterator<Item = &Column> {
        self.columns
            .iter()
            .filter(|column| column.stored_expression().is_some())
    }

    /// The columns that `COPY` reads and writes.
    pub fn stored_columns(&self) -> impl Iterator<Item = &Column> {
        self.columns
            .iter()
            .filter(|column| column.generated.is_none())
    }
}

impl Class {
    pub fn kind(self) -> ObjectKind {
        match self {
            Self::Schema => ObjectKind::Schema,
            Self::Extension => ObjectKind::Extension,
            Self::Enum | Self::Type | Self::Composite => ObjectKind::Type,
            Self::Routine => ObjectKind::Routine,
            Self::PartitionedTable | Self::Table | Self::ExtensionTable | Self::LargeObjects => {
                ObjectKind::Table
            }
            Self::Sequence | Self::Identity => ObjectKind::Sequence,
            Self::View => ObjectKind::View,
            Self::MaterializedView => ObjectKind::MaterializedView,
            Self::Index => ObjectKind::Index,
            Self::Trigger | Self::Rule => ObjectKind::Trigger,
            Self::Database => ObjectKind::Database,
            _ => ObjectKind::Other,
        }
    }

    pub fn holds_rows(self) -> bool {
        matches!(
            self,
            Self::Table | Self::ExtensionTable | Self::LargeObjects
        )
    }

    /// Whether the server prints its statement from a parse tree.
    pub fn is_deparsed(self) -> bool {
        matches!(
            self,
            Self::Attachment
                | Self::Check
                | Self::Default
                | Self::DomainCheck
                | Self::Index
                | Self::MaterializedView
                | Self::Rule
                | Self::Trigger
                | Self::View
        )
    }

    /// Whether it is made from a list of columns.
    pub fn lists_columns(self) -> bool {
        matches!(
            self,
            Self::Table | Self::PartitionedTable | Self::ForeignTable | Self::Composite
        )
    }
}
