//! Constraints and types that the model lacks. Servers name or bring many of their own, so these
//! checks report only what is beyond doubt.

use migrate_plan::sql::{Ident, Object};
use migrate_plan::{Dialect, Name, ObjectKind};

use super::schema::Key;
use super::state::Replay;
use crate::sql::action::DataType;
use crate::suggest::did_you_mean;

/// PostgreSQL's types that are worth suggesting, and those of common extensions that are spelt like
/// one.
#[rustfmt::skip]
const TYPES: &[&str] = &[
    "bigint", "bigserial", "bool", "boolean", "bpchar", "bytea", "char", "character", "citext",
    "date", "decimal", "float", "float4", "float8", "integer", "interval", "json", "jsonb", "name",
    "nchar", "numeric", "real", "serial", "serial2", "serial4", "serial8", "smallint",
    "smallserial", "text", "time", "timestamp", "timestamptz", "timetz", "tsvector", "ulid", "uuid",
    "varbit", "varchar", "vector",
];

impl Replay<'_> {
    pub(super) fn require_constraint(&mut self, key: &Key, Ident { text: name, span }: &Ident) {
        let Some(table) = self.schema.with_known_columns(key) else {
            return;
        };
        let lower = name.to_lowercase();
        let stem = lower.trim_end_matches(|digit: char| digit.is_ascii_digit());
        let may_be_generated = match self.dialect {
            Dialect::Postgres => [
                "_pkey",
                "_key",
                "_fkey",
                "_check",
                "_excl",
                "_not_null",
                "_idx",
            ]
            .iter()
            .any(|end| stem.ends_with(end)),
            // A key or a check may be named after a column, by any name that it has had.
            _ => {
                stem.len() < lower.len()
                    || lower == "primary"
                    || table
                        .constraints
                        .iter()
                        .any(|other| other.name.is_none() && !other.is_primary)
            }
        };
        if may_be_generated
            || table.constraint(name, self.dialect).is_some()
            || self.unplaced_indexes.contains(&lower)
        {
            return;
        }
        let names = table
            .constraints
            .iter()
            .filter_map(|other| other.name.as_deref());
        let help = did_you_mean(self.closest(name, names), "correct the name");
        self.report(
            "unknown-constraint",
            *span,
            format!("`{}` has no constraint `{name}` at this point", table.name),
            help,
        );
    }

    /// Reports a column's type that is one slip away from a known one.
    pub(super) fn check_type(&mut self, data_type: &DataType) {
        let name = data_type.name.as_str();
        let is_bare = data_type.span.end - data_type.span.start == name.len()
            || !data_type.arguments.is_empty();
        if !is_bare || name.len() < 4 || is_built_in(name) || !self.lacks_type(&Name::bare(name)) {
            return;
        }
        let known = TYPES.iter().copied().chain(self.own_types());
        if let Some(meant) = self
            .closest(name, known)
            .filter(|meant| strsim::osa_distance(name, meant) == 1)
        {
            let help = format!("did you mean `{meant}`?");
            self.report(
                "unknown-type",
                data_type.span,
                format!("there is no type `{name}` at this point"),
                help,
            );
        }
    }

    /// For a type that a statement changes or drops.
    pub(super) fn require_type(&mut self, Object { name, span }: &Object) {
        if self.lacks_type(name) {
            let help = did_you_mean(
                self.closest(&name.name, self.own_types()),
                "create it first",
            );
            self.report(
                "unknown-type",
                *span,
                format!("there is no type `{name}` at this point"),
                help,
            );
        }
    }

    fn own_types(&self) -> impl Iterator<Item = &str> {
        self.schema
            .all()
            .filter(|relation| relation.kind == ObjectKind::Type)
            .map(|own| own.name.name.as_str())
    }

    /// Whatever made the external tables may have made types too.
    fn lacks_type(&self, name: &Name) -> bool {
        self.dialect == Dialect::Postgres
            && self.config.external_tables.is_empty()
            && !self.schema.doubt.may_hold_more
            && self
                .schema
                .namesakes(self.new_key(name, true).lower)
                .next()
                .is_none()
    }
}

/// Whether a type may be PostgreSQL's own. An array's name starts with `_`.
fn is_built_in(name: &str) -> bool {
    const NAMES: &[&str] = &[
        "cidr", "circle", "cube", "hstore", "inet", "int2", "int4", "int8", "isbn", "line", "lseg",
        "ltree", "money", "path", "point", "polygon", "tsquery",
    ];
    TYPES.contains(&name)
        || NAMES.contains(&name)
        || name.contains(' ')
        || name.starts_with('_')
        || name.starts_with("reg")
        || name.ends_with("range")
        || name.starts_with("macaddr")
}
