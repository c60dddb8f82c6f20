//! Whether an `ALTER TABLE` leaves a table's values where an inverse finds them.

use migrate_plan::sql::{Cursor, SqlText};
use migrate_plan::{Change, Dialect};

use super::words::Words;
use crate::model::{Object, TableImpact};

/// Whether only a copy brings back the values of `table` after `change`. `impact` is what the
/// earlier statements did to it.
pub(super) fn loses_values(change: &Change, table: &Object, impact: &TableImpact) -> bool {
    let shape = table.table.as_ref();
    if shape.is_some_and(|shape| shape.recomputed_by_alter) {
        return true;
    }
    // Undo pairs columns by their names, so a name that has stood for two columns defeats it.
    match change {
        Change::AddColumn { column } => was_in_a_rename(column, impact),
        Change::RenameColumn { from, to } => {
            let had_such_column = table.columns().iter().any(|column| is_same(column, to));
            !is_same(from, to) && (had_such_column || was_in_a_rename(to, impact))
        }
        Change::RestateColumn {
            column,
            stored_as,
            not_null,
        } => {
            was_in_a_rename(column, impact)
                || !is_stored_as(&table.definition, column, stored_as, *not_null)
        }
        Change::AddEnumValue | Change::ValidateConstraint | Change::Definition => false,
        Change::Lossy => true,
    }
}

/// Whether the `ALTER TABLE` in `sql` keeps each row, and gives a column that stays no other value
/// than the one that its new type makes of the old.
pub(super) fn only_changes_columns(change: &Change, sql: &str) -> bool {
    const OTHER_CLAUSES: &[&str] = &[
        "add",
        "auto_increment",
        "engine",
        "ignore",
        "partition",
        "rename",
        "serial",
        "tablespace",
        "using",
        "versioning",
    ];
    matches!(change, Change::Lossy | Change::RestateColumn { .. })
        && !Words::new(sql).has_any(OTHER_CLAUSES)
}

/// The names, in lower case, on the left of the assignments in the `SET` clause of `sql`.
pub(super) fn assigned(sql: &str, dialect: Dialect) -> Vec<String> {
    let text = SqlText::new(sql, dialect);
    let tokens = text.tokens();
    let Some(mut rest) = Cursor::new(&tokens, dialect).after("set") else {
        return Vec::new();
    };
    let mut names = Vec::new();
    for mut assignment in rest.take_until(&["where", "returning"]).split(",") {
        let left = assignment.take_until(&["="]).tokens.iter();
        names.extend(left.filter_map(|token| Some(token.name()?.to_lowercase())));
    }
    names
}

/// Records the new name of the column that is now called `from`, unless the run added it.
pub(super) fn record_rename(from: &str, to: &str, table: &Object, impact: &mut TableImpact) {
    if let Some(original) = original_name(from, table, impact) {
        impact.later_columns.push((original, to.to_owned()));
    }
}

fn original_name(column: &str, table: &Object, impact: &TableImpact) -> Option<String> {
    let mut renames = impact.later_columns.iter();
    if let Some((original, _)) = renames.find(|(_, later)| is_same(later, column)) {
        return Some(original.clone());
    }
    // PostgreSQL can have two columns that differ only in letter case.
    let exact = table.columns().iter().find(|name| *name == column);
    let similar = table.columns().iter().find(|name| is_same(name, column));
    exact.or(similar).cloned()
}

fn was_in_a_rename(column: &str, impact: &TableImpact) -> bool {
    let mut renames = impact.later_columns.iter();
    renames.any(|(original, later)| is_same(original, column) || is_same(later, column))
}

fn is_same(left: &str, right: &str) -> bool {
    left.eq_ignore_ascii_case(right)
}

/// Whether MySQL's `CHANGE` or `MODIFY` only repeats the type that a column has, as renaming one
/// used to need: `definition` has the column with just this type, the table's collation and no
/// expression.
///
/// The live definition decides, and not the files, because on a database that has drifted the same
/// words may cut values short. The server prints one column a line, in a fixed form.
fn is_stored_as(definition: &str, column: &str, stored_as: &str, not_null: bool) -> bool {
    let start = format!("  `{}` ", column.replace('`', "``"));
    let mut lines = definition.lines();
    let Some(line) = lines.find_map(|line| line.strip_prefix(&start)) else {
        return false;
    };
    let line = without_display_width(line);
    let Some(attributes) = line.strip_prefix(stored_as) else {
        return false;
    };
    if not_null {
        attributes.starts_with(" NOT NULL")
    } else {
        attributes.starts_with(" DEFAULT") || matches!(attributes, "" | ",")
    }
}

/// MariaDB prints `bigint(20)` where MySQL prints `bigint`.
fn without_display_width(column_type: &str) -> String {
    match column_type.split_once("int(") {
        Some((size, rest)) if !size.contains(' ') => {
            let attributes = rest.split_once(')').map_or(rest, |(_, after)| after);
            format!("{size}int{attributes}")
        }
        _ => column_type.to_owned(),
    }
}
