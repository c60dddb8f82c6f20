//! SQLite's spelling of the row merge's expressions and statements.

use super::shape::collation_of;
use crate::db::traits::{JoinedWrite, MergeSyntax, Value};
use crate::model::{Column, Relation};

const DELETER: &str = "\"migrate~deleter\"";

/// Each write says `OR ABORT`, because a constraint's own policy could skip or replace a row.
pub(super) struct Syntax;

impl MergeSyntax for Syntax {
    fn is_identical(&self, left: Value<'_>, right: Value<'_>) -> String {
        is_identical(left.sql, right.sql)
    }

    /// A column's affinity turns a text into a number only if it spells that number. So all that
    /// can be lost is digits.
    fn is_lossless(&self, converted: Value<'_>, original: Value<'_>) -> String {
        let (converted, original) = (converted.sql, original.sql);
        format!(
            "(CASE WHEN typeof({converted}) = typeof({original}) \
             THEN +({converted}) IS +({original}) COLLATE BINARY \
             ELSE CAST({converted} AS NUMERIC) IS CAST({original} AS NUMERIC) END)"
        )
    }

    fn equals(&self, left: Value<'_>, right: Value<'_>) -> String {
        let collation = collation_of(left.column);
        format!("({}) = ({}) COLLATE {collation}", left.sql, right.sql)
    }

    /// Assigning applies the column's affinity, and keeps a value that does not fit it as it is.
    fn convert(&self, value: Value<'_>, _target: &Column) -> String {
        value.sql.to_owned()
    }

    fn insert(&self, target: &Relation, columns: &str, select: &str) -> String {
        format!("INSERT OR ABORT INTO {} ({columns}) {select}", target.name)
    }

    fn update(&self, update: &JoinedWrite<'_>, assignments: &[(String, String)]) -> String {
        let assignments: Vec<_> = assignments
            .iter()
            .map(|(column, value)| format!("{column} = {value}"))
            .collect();
        format!(
            "UPDATE OR ABORT {} AS {} SET {} FROM {} WHERE {}",
            update.target.own_rows,
            update.alias,
            assignments.join(", "),
            update.sources,
            update.condition
        )
    }

    /// `DELETE` takes no join, and with a subquery it keeps all that it matches in memory. So a
    /// trigger deletes the rows one by one. It may not name their table's schema.
    fn delete(&self, delete: &JoinedWrite<'_>, key: &[String]) -> String {
        let JoinedWrite {
            target,
            alias,
            sources,
            condition,
        } = delete;
        let table = &target.own_rows;
        let bare_table = table.strip_prefix("main.").unwrap_or(table);
        let list = |item: &dyn Fn(&String) -> String, separator| {
            key.iter().map(item).collect::<Vec<_>>().join(separator)
        };
        format!(
            "CREATE TEMP VIEW {DELETER} AS SELECT {}; \
             CREATE TEMP TRIGGER {DELETER} INSTEAD OF INSERT ON {DELETER} \
             BEGIN DELETE FROM {bare_table} WHERE {}; END; \
             INSERT INTO temp.{DELETER} SELECT {} FROM {table} AS {alias}, {sources} \
             WHERE {condition}; \
             DROP VIEW temp.{DELETER}",
            list(&|name| format!("NULL AS {name}"), ", "),
            list(&|name| format!("{name} = NEW.{name}"), " AND "),
            list(&|name| format!("{alias}.{name}"), ", ")
        )
    }
}

/// The `+` keeps a column's affinity from converting the other side.
pub(super) fn is_identical(left: &str, right: &str) -> String {
    format!("(+({left}) IS +({right}) COLLATE BINARY AND typeof({left}) = typeof({right}))")
}
