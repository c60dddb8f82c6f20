//! Deciding, for each table, the gentlest way back that is exact. No I/O.

use std::collections::HashSet;

use migrate_plan::{Name, ObjectKind};

use super::attribution::Evidence;
use crate::catalog::{Catalog, ObjectId, Table};
use crate::engine::reach::Touched;

/// What it takes to get from one catalog back to another.
pub(in crate::engine) struct Way {
    pub objects: Vec<ObjectId>,
    pub tables: Vec<TableWay>,
    pub created: Vec<Name>,
}

pub(in crate::engine) struct TableWay {
    pub before: Name,
    pub now: Option<Name>,
    /// Each column's name before and now, if the present rows can stay.
    pub kept: Option<Vec<(String, String)>>,
    /// Whether its name or definition differs. If not, it needs nothing unless its rows do.
    pub redefined: bool,
}

impl Way {
    /// Statements from the position `reached` on have had no effect.
    pub(super) fn find(
        before: &Catalog,
        now: &Catalog,
        evidence: &Evidence<'_>,
        reached: usize,
    ) -> Self {
        let objects = evidence.differences(before, now);
        let differing_in_order = || {
            objects
                .iter()
                .filter(|id| id.kind == ObjectKind::Table)
                .map(|id| &id.name)
        };
        let differing: HashSet<_> = differing_in_order().collect();
        let untouched = Touched::default();
        let mut tables = Vec::new();
        for (name, table) in before.tables() {
            let touched = evidence.footprint.tables.get(name).unwrap_or(&untouched);
            let redefined = differing.contains(name);
            let suspected = touched
                .rewritten_at
                .is_some_and(|position| position < reached)
                || redefined && evidence.unknown;
            let rewritten = match evidence.witness {
                Some(witness) => {
                    witness.written.contains(name)
                        || witness.altered.contains(name) && (suspected || evidence.unknown)
                        // Dropping a type or a function takes columns with it.
                        || suspected && redefined && !evidence.unknown
                }
                None => suspected,
            };
            if !redefined && !rewritten {
                continue;
            }
            let later = touched
                .later_names
                .iter()
                .rev()
                .filter_map(|later| find_new_table(before, now, later));
            let present = now
                .table(name)
                .map(|_| name)
                .or_else(|| later.into_iter().next());
            let kept = present
                .filter(|_| !rewritten)
                .and_then(|present| pair_columns(table, now.table(present)?, touched));
            tables.push(TableWay {
                before: name.clone(),
                now: present.cloned(),
                kept,
                redefined,
            });
        }
        let renamed: HashSet<_> = tables
            .iter()
            .filter_map(|table| table.now.as_ref())
            .collect();
        let created = differing_in_order()
            .filter(|name| before.table(name).is_none() && !renamed.contains(name));
        Self {
            created: created.cloned().collect(),
            tables,
            objects,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.objects.is_empty() && self.tables.is_empty()
    }

    pub fn reloads(&self) -> impl Iterator<Item = &TableWay> {
        self.tables.iter().filter(|table| table.kept.is_none())
    }

    /// The tables that will lose something, each with the columns it loses; with none, it loses its rows.
    pub fn losses(&self, now: &Catalog) -> Vec<(Name, Vec<String>)> {
        let changed = self.tables.iter().filter_map(|table| {
            let name = table.now.as_ref()?;
            let Some(kept) = &table.kept else {
                return Some((name.clone(), Vec::new()));
            };
            let added = now
                .table(name)?
                .columns
                .iter()
                .filter(|column| kept.iter().all(|(_, kept)| kept != *column));
            Some((name.clone(), added.cloned().collect::<Vec<_>>()))
                .filter(|(_, added)| !added.is_empty())
        });
        changed
            .chain(self.created.iter().map(|name| (name.clone(), Vec::new())))
            .collect()
    }
}

/// The table that was given the name `wanted`, which the server may have stored in another letter case.
fn find_new_table<'a>(before: &Catalog, now: &'a Catalog, wanted: &Name) -> Option<&'a Name> {
    let exact = now
        .get(&ObjectId::table(wanted))
        .map(|object| &object.id.name);
    let similar =
        |name: &&Name| name.schema == wanted.schema && name.name.eq_ignore_ascii_case(&wanted.name);
    let found = exact.or_else(|| now.tables().map(|(name, _)| name).find(similar));
    found.filter(|name| before.table(name).is_none())
}

/// `None` if a column is gone.
fn pair_columns(before: &Table, now: &Table, touched: &Touched) -> Option<Vec<(String, String)>> {
    let pair = |column: &String| {
        let later = touched
            .later_columns
            .iter()
            .rev()
            .filter(|(original, _)| original == column);
        let mut names = [column].into_iter().chain(later.map(|(_, later)| later));
        names
            .find(|name| now.columns.contains(name))
            .map(|name| (column.clone(), name.clone()))
    };
    before.columns.iter().map(pair).collect()
}
