//! How to make, change and drop one object. As JSON, this is the object's `definition`.
//!
//! Backups and journals hold that JSON, so a field may be added, but none renamed or given a new meaning.

use migrate_plan::{Name, ObjectKind};
use serde::{Deserialize, Serialize};

use super::access::Access;
use crate::db::postgres::quote::identifier;
use crate::error::{ErrorKind, Result, RunError};
use crate::model::{Object, ObjectId};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(in crate::db::postgres) struct Recipe {
    pub class: Class,
    /// How `ALTER`, `COMMENT ON` and `DROP` name it, such as `TABLE public.t`.
    #[serde(skip_serializing_if = "is_default")]
    pub target: String,
    /// The statement that makes it; where it has a column list, the words before that.
    pub create: String,
    /// The words after the column list. For an extension's table, the `WHERE` that picks the rows that fit any version.
    #[serde(skip_serializing_if = "is_default")]
    pub suffix: String,
    /// Where `DROP target` is not the way.
    #[serde(skip_serializing_if = "is_default")]
    pub drop: Option<String>,
    /// Turns another object of the same name and `shape` into this one, where `create` does not.
    #[serde(skip_serializing_if = "is_default")]
    pub replace: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub shape: String,
    #[serde(skip_serializing_if = "is_default")]
    pub columns: Vec<Column>,
    /// The parents by `INHERITS`, in order.
    #[serde(skip_serializing_if = "is_default")]
    pub inherits: Vec<Name>,
    /// A partition's table; the index or check that this one is a partition's copy of; a check's domain.
    #[serde(skip_serializing_if = "is_default")]
    pub parent: Option<ObjectId>,
    /// The column that a default or an identity fills.
    #[serde(skip_serializing_if = "is_default")]
    pub column: Option<String>,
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
    /// Row-level security is enabled.
    #[serde(skip_serializing_if = "is_default")]
    pub secured: bool,
    /// Row-level security binds the owner too.
    #[serde(skip_serializing_if = "is_default")]
    pub forced: bool,
    /// A materialized view that holds rows.
    #[serde(skip_serializing_if = "is_default")]
    pub populated: bool,
    /// A constraint that is `NOT VALID`.
    #[serde(skip_serializing_if = "is_default")]
    pub unchecked: bool,
    /// An index whose concurrent build or drop did not finish.
    #[serde(skip_serializing_if = "is_default")]
    pub invalid: bool,
    /// `create` makes only a part of it, or nothing.
    #[serde(skip_serializing_if = "is_default")]
    pub uncapturable: bool,
    /// A continuous aggregate or a job of TimescaleDB, which is also `uncapturable`.
    #[serde(skip_serializing_if = "is_default")]
    pub is_timescales: bool,
}

/// The sorts of object that are handled differently, in the order they are made unless one needs another.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(in crate::db::postgres) enum Class {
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

/// The statement that gives an object a property, and the one that takes it away.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(in crate::db::postgres) struct Setting(pub String, pub String);

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(in crate::db::postgres) struct Column {
    pub name: String,
    /// With its collation.
    pub r#type: String,
    #[serde(skip_serializing_if = "is_default")]
    pub generated: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub not_null: Option<NotNull>,
    /// A parent by `INHERITS` has it.
    #[serde(skip_serializing_if = "is_default")]
    pub inherited: bool,
    /// The table did not also declare it.
    #[serde(skip_serializing_if = "is_default")]
    pub only_inherited: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub settings: Vec<Setting>,
}

/// Since version 18 this is a constraint with a name.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(in crate::db::postgres) struct NotNull {
    #[serde(skip_serializing_if = "is_default")]
    pub name: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub no_inherit: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub only_inherited: bool,
}

/// The server's ids for an object, which stay the same through a rename. As JSON, this is the object's `detail`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(in crate::db::postgres) struct Ids {
    pub key: Key,
    /// Of an enum's labels, a composite type's attributes, or a hypertable's chunks.
    pub members: Vec<u32>,
    /// A relation's file, which changes when it is emptied, rewritten or refreshed.
    pub file: u32,
    #[serde(default)]
    pub facts: Facts,
}

/// What matters for making an object again, but is no part of its definition.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(in crate::db::postgres) struct Facts {
    /// For an extension's table, the extension's version.
    #[serde(skip_serializing_if = "is_default")]
    pub version: Option<String>,
    /// A check that may refuse a row today which it once accepted.
    #[serde(skip_serializing_if = "is_default")]
    pub unstable: bool,
    /// A domain's check that is best added after the rows are loaded, since its function may have been replaced.
    #[serde(skip_serializing_if = "is_default")]
    pub follows_rows: bool,
    /// Its definition or comment has a character that comes back from UTF-8 as other bytes.
    #[serde(skip_serializing_if = "is_default")]
    pub has_lossy_text: bool,
    /// How many rows broke a validated constraint before the run.
    #[serde(skip_serializing_if = "is_default")]
    pub violations: u64,
    /// A trigger that the server accepts only while its table has no generated column.
    #[serde(skip_serializing_if = "is_default")]
    pub precedes_generated: bool,
    /// For the database, the settings under which its sessions compute values.
    #[serde(skip_serializing_if = "is_default")]
    pub locale: Vec<(String, String)>,
}

/// The id of a system catalog, and of a row in it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(in crate::db::postgres) struct Key(pub u32, pub u32);

impl Recipe {
    pub fn of(object: &Object) -> Result<Self> {
        serde_json::from_str(&object.definition).map_err(|error| {
            RunError::new(
                ErrorKind::BadBackup,
                format!(
                    "the stored definition of {} cannot be read: {error}",
                    object.id
                ),
            )
        })
    }

    pub fn definition(&self) -> String {
        json(self)
    }

    pub fn drop_statement(&self) -> String {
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

    pub fn is_hypertable(&self) -> bool {
        !self.dimensions.is_empty()
    }

    /// What keeps a statement on this table away from its heirs. A hypertable's heirs are its chunks.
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

    /// Whether it is made from a list of columns.
    pub fn lists_columns(self) -> bool {
        matches!(
            self,
            Self::Table | Self::PartitionedTable | Self::ForeignTable | Self::Composite
        )
    }
}

impl Column {
    /// The expression, in parentheses, of a generated column that is stored.
    pub fn stored_expression(&self) -> Option<&str> {
        let clause = self.generated.as_ref()?;
        clause
            .strip_prefix("GENERATED ALWAYS AS ")?
            .strip_suffix(" STORED")
    }

    /// As `CREATE TABLE` and `ADD COLUMN` take it.
    pub fn declaration(&self) -> String {
        let mut text = format!("{} {}", identifier(&self.name), self.r#type);
        if let Some(generated) = &self.generated {
            text = format!("{text} {generated}");
        }
        match self
            .not_null
            .as_ref()
            .filter(|not_null| self.only_inherited || !not_null.only_inherited)
        {
            Some(not_null) => format!("{text} {}", not_null.clause("")),
            None => text,
        }
    }
}

impl NotNull {
    /// `column` is given where the clause stands apart from its column.
    pub fn clause(&self, column: &str) -> String {
        let name = self
            .name
            .as_ref()
            .map(|name| format!("CONSTRAINT {} ", identifier(name)))
            .unwrap_or_default();
        let clause = format!("{name}NOT NULL {column}");
        format!(
            "{}{}",
            clause.trim_end(),
            if self.no_inherit { " NO INHERIT" } else { "" }
        )
    }
}

impl Ids {
    pub fn of(object: &Object) -> Self {
        object
            .detail
            .as_str()
            .and_then(|text| serde_json::from_str(text).ok())
            .unwrap_or_default()
    }

    /// Text takes a fraction of the memory of a JSON tree.
    pub fn detail(&self) -> serde_json::Value {
        if is_default(&self.facts) {
            json(&(self.key, &self.members, self.file)).into()
        } else {
            json(&(self.key, &self.members, self.file, &self.facts)).into()
        }
    }
}

/// A copy of the exact size, since a catalog holds many thousands of these.
fn json(value: &impl Serialize) -> String {
    serde_json::to_string(value)
        .unwrap_or_default()
        .as_str()
        .to_owned()
}

pub(super) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
