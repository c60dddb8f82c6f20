//! The steps by which a statement comes to change a table.

use migrate_plan::{Name, ObjectKind};

use crate::model::{ForeignKey, IncomingKey, Object, ObjectId, RowWrites};

/// Something that a statement does, directly or not, and that may lead to more.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Access<'a> {
    /// A write to a table or view.
    Write(Name, KeyActions),
    /// Only the actions of the foreign keys into a table.
    Cascade(Name, KeyActions),
    Call(Name),
    /// A read of a table or view. A view runs the functions that it calls.
    Read(Name),
    /// Evaluating the expressions that belong to an object, such as a domain's default.
    Evaluate(ObjectId),
    /// A call that no SQL spells out, and that matters only if the routine may write.
    ImplicitCall(Name),
    /// Running SQL that may write to every table it names.
    Body(Code<'a>),
    /// Running SQL that only reads what it names.
    Query(Code<'a>),
    /// A write to a table of another database.
    WriteElsewhere(Name),
    /// Running code that may do anything.
    Unknown,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Code<'a> {
    pub sql: &'a str,
    /// A schema in which its bare names may resolve, beside those that the file searches.
    pub schema: Option<String>,
}

/// Which foreign key actions a write can set off.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum KeyActions {
    None,
    OnUpdate,
    OnDelete,
    OnUpdateOrDelete,
    /// `TRUNCATE … CASCADE` empties each referring table, whatever its key says.
    EveryKey,
}

impl<'a> Access<'a> {
    /// Running a statement of the file, as if it could write to every table it names.
    pub fn body(sql: &'a str) -> Self {
        Self::Body(Code { sql, schema: None })
    }

    /// Running a statement of the file, as if it read every table and view it names.
    pub fn query(sql: &'a str) -> Self {
        Self::Query(Code { sql, schema: None })
    }

    pub fn any_write(relation: Name) -> Self {
        Self::Write(relation, KeyActions::OnUpdateOrDelete)
    }

    pub fn of_mention(object: &'a Object, use_of: fn(Name) -> Self) -> Option<Self> {
        let may_be_operator = object.id.kind == ObjectKind::Other && object.part_of.is_none();
        match object.id.kind {
            ObjectKind::Table | ObjectKind::View => Some(use_of(object.id.name.clone())),
            ObjectKind::Routine => Some(Self::Call(object.id.name.clone())),
            // A cast to a type runs its checks, or the cast's function.
            ObjectKind::Type => Some(Self::Evaluate(object.id.clone())),
            // An operator runs its function.
            _ if may_be_operator && object.opaque => Some(Self::Unknown),
            _ if may_be_operator && !object.body.is_empty() => Some(Self::query(&object.body)),
            _ => None,
        }
    }
}

impl<'a> Code<'a> {
    pub fn of(owner: &Name, sql: &'a str) -> Self {
        let schema = owner.schema.clone();
        Self { sql, schema }
    }
}

impl KeyActions {
    /// The writes that set off these actions. Only an insert sets off none.
    pub fn row_writes(self) -> RowWrites {
        let may_be_any = matches!(self, Self::OnUpdateOrDelete | Self::EveryKey);
        RowWrites {
            inserts: may_be_any || self == Self::None,
            updates: may_be_any || self == Self::OnUpdate,
            deletes: may_be_any || self == Self::OnDelete,
        }
    }

    pub fn change_child_of(self, key: &ForeignKey) -> bool {
        self.set_off(key.acts_on_update, key.acts_on_delete)
    }

    pub fn change_child_elsewhere(self, key: &IncomingKey) -> bool {
        self.set_off(key.acts_on_update, key.acts_on_delete)
    }

    fn set_off(self, acts_on_update: bool, acts_on_delete: bool) -> bool {
        match self {
            Self::None => false,
            Self::OnUpdate => acts_on_update,
            Self::OnDelete => acts_on_delete,
            Self::OnUpdateOrDelete => acts_on_update || acts_on_delete,
            Self::EveryKey => true,
        }
    }
}

/// PostgreSQL's catalog shows the large objects as this one table.
pub(super) fn large_object_table() -> Name {
    Name::qualified("pg_catalog", "pg_largeobject_metadata")
}

/// The only functions that write to PostgreSQL's large objects.
pub(super) const LARGE_OBJECT_WRITERS: &[&str] = &[
    "lo_create",
    "lo_creat",
    "lo_from_bytea",
    "lo_import",
    "lo_put",
    "lo_unlink",
    "lo_truncate",
    "lo_truncate64",
    "lowrite",
];
