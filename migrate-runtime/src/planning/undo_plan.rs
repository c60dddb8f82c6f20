//! Decides for each table the gentlest undo that is exact.

use std::collections::HashSet;

use migrate_plan::{Name, ObjectKind};

use super::attribution::Evidence;
use crate::model::{Catalog, ObjectId, Table, TableImpact};

/// What it takes to get from one catalog back to another.
pub(crate) struct UndoPlan {
    /// The objects that differ, as far as that is the run's doing.
    pub objects: Vec<ObjectId>,
    /// The earlier tables whose name, definition or rows must go back.
    pub tables: Vec<TableUndo>,
    /// The tables that the run created.
    pub created: Vec<Name>,
}

pub(crate) struct TableUndo {
    pub before: Name,
    /// Its name now; `None` if it was dropped.
    pub now: Option<Name>,
    /// Each column's name before and now, if the present rows can stay. Otherwise the table is
    /// reloaded from a copy.
    pub kept: Option<Vec<(String, String)>>,
    /// The same for the columns that are still there, if its rows are merged and not simply
    /// replaced with the copy's.
    pub merged: Option<Vec<(String, String)>>,
    /// Whether its name or definition differs. If not, it needs nothing unless its rows do.
    pub redefined: bool,
}

/// Data that carrying out a plan destroys, and that must be saved first.
pub(crate) struct Loss {
    pub table: Name,
    /// The columns that go. If there are none, the rows do.
    pub columns: Vec<String>,
}

impl UndoPlan {
    pub fn between(before: &Catalog, now: &Catalog, evidence: &Evidence<'_>) -> Self {
        let objects = evidence.differences(before, now);
        let differing: Vec<_> = objects
            .iter()
            .filter(|id| id.kind == ObjectKind::Table)
            .map(|id| &id.name)
            .collect();
        let is_differing: HashSet<_> = differing.iter().copied().collect();
        let untouched = TableImpact::default();
        let mut tables = Vec::new();
        for (name, table) in before.tables() {
            let impact = evidence.write_set.tables.get(name).unwrap_or(&untouched);
            let redefined = is_differing.contains(name);
            let needs_reload = rows_may_have_changed(name, impact, redefined, evidence);
            if !redefined && !needs_reload {
                continue;
            }
            let present = present_name(name, impact, before, now);
            let kept = match present.and_then(|present| now.table(present)) {
                Some(table_now) if !needs_reload => pair_columns(table, table_now, impact),
                _ => None,
            };
            tables.push(TableUndo {
                before: name.clone(),
                now: present.cloned(),
                kept,
                merged: None,
                redefined,
            });
        }
        let renamed: HashSet<_> = tables
            .iter()
            .filter_map(|table| table.now.as_ref())
            .collect();
        let is_created = |name: &&Name| before.table(name).is_none() && !renamed.contains(name);
        let created = differing.into_iter().filter(is_created).cloned().collect();
        Self {
            objects,
            tables,
            created,
        }
    }

    /// The plan that replaces `tables` with those of a copy. `wanted` is `now` with the copy's
    /// definitions.
    pub fn reloading(tables: &[Name], wanted: &Catalog, now: &Catalog) -> Self {
        let reload = |table: &Name| TableUndo {
            before: table.clone(),
            now: now.table(table).map(|_| table.clone()),
            kept: None,
            merged: None,
            redefined: true,
        };
        Self {
            objects: wanted.differences(now),
            tables: tables.iter().map(reload).collect(),
            created: Vec::new(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.objects.is_empty() && self.tables.is_empty()
    }

    pub fn reloads(&self) -> impl Iterator<Item = &TableUndo> {
        self.tables.iter().filter(|table| table.kept.is_none())
    }

    /// The tables that get the rows of a copy, and lose what was written since.
    pub fn whole_reloads(&self) -> impl Iterator<Item = &TableUndo> {
        self.reloads().filter(|table| table.merged.is_none())
    }

    /// The entry for the table `name`. One that is added says that it is as it was.
    pub fn table_or_add(&mut self, name: &Name) -> &mut TableUndo {
        let position = self.tables.iter().position(|table| table.before == *name);
        let position = position.unwrap_or_else(|| {
            self.tables.push(TableUndo {
                before: name.clone(),
                now: Some(name.clone()),
                kept: None,
                merged: None,
                redefined: false,
            });
            self.tables.len() - 1
        });
        &mut self.tables[position]
    }

    pub fn losses(&self, now: &Catalog) -> Vec<Loss> {
        let all_rows = |table: &Name| Loss {
            table: table.clone(),
            columns: Vec::new(),
        };
        let mut losses = Vec::new();
        for table in &self.tables {
            let Some(name) = &table.now else { continue };
            let Some(kept) = table.kept.as_ref().or(table.merged.as_ref()) else {
                losses.push(all_rows(name));
                continue;
            };
            let mut added = now
                .table(name)
                .map(|table| table.columns.clone())
                .unwrap_or_default();
            added.retain(|column| kept.iter().all(|(_, kept)| kept != column));
            if !added.is_empty() {
                losses.push(Loss {
                    table: name.clone(),
                    columns: added,
                });
            }
        }
        losses.extend(self.created.iter().map(all_rows));
        losses
    }
}

/// Whether the run may have changed or lost values in `table`, so that only a copy brings them
/// back.
///
/// A yes overwrites what the application has written since, and a no that is wrong makes
/// `rolled-back` a lie.
fn rows_may_have_changed(
    table: &Name,
    impact: &TableImpact,
    redefined: bool,
    evidence: &Evidence<'_>,
) -> bool {
    if let Some(has_changed) = evidence.captured_change(table) {
        return has_changed;
    }
    let lossy_statement_ran = impact
        .rewritten_at
        .is_some_and(|position| evidence.executed.includes(position));
    let unknown_statement_ran = evidence.ran_unknown_statement;
    let Some(observed) = evidence.observed else {
        // With no word from the server, a changed definition is the only trace that an unknown
        // statement leaves.
        return lossy_statement_ran || (unknown_statement_ran && redefined);
    };
    if observed.written.contains(table) {
        return true;
    }
    if observed.altered.contains(table) {
        // The server locks a table in the same way for a harmless change and for a truncation.
        return lossy_statement_ran || unknown_statement_ran;
    }
    // Dropping a type or a function takes columns with it, and shows no lock on their table.
    lossy_statement_ran && redefined && !unknown_statement_ran
}

/// The name that the table `name` has now, if it still exists.
pub(crate) fn present_name<'a>(
    name: &'a Name,
    impact: &TableImpact,
    before: &Catalog,
    now: &'a Catalog,
) -> Option<&'a Name> {
    if now.table(name).is_some() {
        return Some(name);
    }
    impact
        .later_names
        .iter()
        .rev()
        .find_map(|later| find_new_table(before, now, later))
}

/// The table that was given the name `wanted`, which the server may have stored in another letter
/// case.
fn find_new_table<'a>(before: &Catalog, now: &'a Catalog, wanted: &Name) -> Option<&'a Name> {
    let is_similar =
        |name: &&Name| name.schema == wanted.schema && name.name.eq_ignore_ascii_case(&wanted.name);
    let name = match now.get(&ObjectId::table(wanted)) {
        Some(exact) => &exact.id.name,
        None => now.tables().map(|(name, _)| name).find(is_similar)?,
    };
    if before.table(name).is_none() {
        Some(name)
    } else {
        None
    }
}

/// Each column's name before and now; `None` if a column is gone.
fn pair_columns(
    before: &Table,
    now: &Table,
    impact: &TableImpact,
) -> Option<Vec<(String, String)>> {
    let mut pairs = Vec::new();
    for column in &before.columns {
        let present = present_column(column, impact, |name| {
            now.columns.iter().any(|now| now == name)
        })?;
        pairs.push((column.clone(), present.to_owned()));
    }
    Some(pairs)
}

/// The name that `column` has in a later table, of which `exists` tells the columns.
pub(crate) fn present_column<'a>(
    column: &'a str,
    impact: &'a TableImpact,
    exists: impl Fn(&str) -> bool,
) -> Option<&'a str> {
    let renames = impact.later_columns.iter().rev();
    let renames = renames.filter(|(original, _)| original == column);
    let mut names = std::iter::once(column).chain(renames.map(|(_, later)| &**later));
    names.find(|name| exists(name))
}
