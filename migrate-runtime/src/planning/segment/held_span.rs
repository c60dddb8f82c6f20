//! Which statements must share one table lock with a change of schema that destroys rows.
//!
//! Rows are often copied first, to another column or to a table that takes the old one's place. A
//! write that got in between would be left behind.

use std::collections::BTreeSet;
use std::ops::Range;

use migrate_plan::{Effect, Fact, Name, ObjectKind, Statement, StatementKind, Write};

use super::unit::{Role, Unit};
use crate::model::can_destroy_rows;

/// Ranges of `units`, which may overlap. Each can run under one `LOCK TABLES`.
pub(super) fn held_spans(units: &[Unit<'_>]) -> Vec<Range<usize>> {
    let mut spans = Vec::new();
    for (position, unit) in units.iter().enumerate() {
        let doomed = doomed_tables(units, position);
        if (!doomed.is_empty() || unit.role == Role::Held) && unit.fits_table_lock() {
            let end = position + 1 + following(units, position, &doomed);
            spans.push(start(units, position, doomed)..end);
        }
    }
    spans
}

/// The tables that the unit at `position` empties, drops, takes values from, or moves out of the
/// way of another. They are in lower case.
fn doomed_tables(units: &[Unit<'_>], position: usize) -> BTreeSet<String> {
    let mut doomed = BTreeSet::new();
    for effect in units[position].effects() {
        match effect {
            Effect::Write {
                table: name,
                how: Write::Truncate { .. },
            }
            | Effect::Alter { name, .. }
            | Effect::Drop { name, .. }
                if can_destroy_rows(effect) =>
            {
                doomed.insert(folded(name));
            }
            Effect::Rename { from, .. } if is_replaced(&units[position..], from) => {
                doomed.insert(folded(from));
            }
            _ => {}
        }
    }
    doomed
}

fn is_replaced(units: &[Unit<'_>], table: &Name) -> bool {
    let mut effects = units.iter().flat_map(Unit::effects);
    effects.any(|effect| matches!(effect, Effect::Rename { to, .. } if folded(to) == folded(table)))
}

/// The first unit that has to be under the same lock as the one at `position`.
fn start(units: &[Unit<'_>], position: usize, mut doomed: BTreeSet<String>) -> usize {
    let mut start = position;
    let mut is_tail = true;
    // Conditional DDL is a long series of `PREPARE` and `EXECUTE`, and each stage costs two copies.
    let mut is_adjacent = true;
    for at in (0..=position).rev() {
        let unit = &units[at];
        let loses_lock = unit.renames_table() && !is_tail;
        if loses_lock || !unit.fits_table_lock() {
            break;
        }
        is_tail &= unit.may_follow_rename();
        for effect in unit.effects() {
            if let Effect::Rename { from, to, .. } = effect
                && doomed.contains(&folded(to))
            {
                doomed.insert(folded(from));
                start = at;
            }
        }
        let mut statements = unit.statements.iter();
        if (is_adjacent && unit.role == Role::Held)
            || statements.any(|statement| may_copy_from(statement, &doomed))
        {
            start = at;
        }
        let mut kinds = unit.statements.iter().map(|statement| statement.kind);
        is_adjacent &= start == at || kinds.all(|kind| kind == StatementKind::Session);
        if doomed.is_empty() && (start < position || !is_adjacent) {
            break;
        }
    }
    start
}

/// How many units after the one at `position` fill the gap that it leaves: by renaming another
/// table to a doomed name, or by writing to an emptied one.
fn following(units: &[Unit<'_>], position: usize, doomed: &BTreeSet<String>) -> usize {
    let is_doomed = |name| doomed.contains(&folded(name));
    let mut effects = units[position].effects();
    let truncates = effects.any(|effect| matches!(effect, Effect::Write { .. }));
    let mut count = 0;
    for (passed, unit) in units[position + 1..].iter().enumerate() {
        let may_pass = unit.may_follow_rename() || (truncates && unit.role == Role::Rows);
        if !may_pass || !unit.fits_table_lock() {
            break;
        }
        let fills = unit.effects().any(|effect| match effect {
            Effect::Rename { to: name, .. } | Effect::Write { table: name, .. } => is_doomed(name),
            _ => false,
        });
        if fills {
            count = passed + 1;
        }
    }
    count
}

/// A query may read the tables through a view, so any write with one counts.
fn may_copy_from(statement: &Statement, tables: &BTreeSet<String>) -> bool {
    if tables.is_empty() {
        return false;
    }
    let selects = statement.facts.has(Fact::Selects);
    let mut changes = false;
    for effect in &statement.effects {
        match effect {
            Effect::Write { .. } if selects => return true,
            Effect::Write {
                how: Write::Insert, ..
            } => {}
            Effect::Alter {
                kind: ObjectKind::Table,
                ..
            } => changes |= can_destroy_rows(effect),
            _ => changes |= matches!(effect, Effect::Write { .. }),
        }
    }
    if !changes && !selects {
        return false;
    }
    let sql = statement.sql.to_lowercase();
    tables.iter().any(|table| has_name(&sql, table))
}

fn has_name(sql: &str, name: &str) -> bool {
    let is_part_of_word = |letter: char| letter.is_alphanumeric() || letter == '_';
    sql.match_indices(name).any(|(at, _)| {
        !sql[..at].ends_with(is_part_of_word)
            && !sql[at + name.len()..].starts_with(is_part_of_word)
    })
}

fn folded(name: &Name) -> String {
    name.name.to_lowercase()
}
