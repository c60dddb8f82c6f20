//! Finding a statement's changes from its forecast, and showing that there are no others.
//!
//! If as many rows are found changed as the server says it wrote, those are all. The rows that a
//! foreign key action changes are in no count, but each is the child of one that is.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use migrate_plan::{Name, Write};

use super::forecast::{Forecast, MOST_KEY_BYTES, MOST_KEYS, RowWrites, read_keys};
use super::scan::Scan;
use super::table::{Key, TrackedTable};
use super::views::{Difference, Views};
use crate::db::mysql::quote::{comma_separated, quoted};
use crate::error::Result;
use crate::model::{Catalog, ForeignKey};

/// All changes to each table that is in it.
pub(super) type Proven = BTreeMap<Name, Vec<Difference>>;

pub(super) struct Prover<'a, 'v> {
    pub views: &'a mut Views<'v>,
    pub catalog: &'a Catalog,
    pub tables: &'a [Arc<TrackedTable>],
    pub forecast: &'a Forecast,
}

impl<'a> Prover<'a, '_> {
    /// The tables that it leaves out have to be scanned.
    pub async fn prove(&mut self) -> Result<Proven> {
        let forecast = self.forecast;
        let target = &*forecast.target;
        let mut proven = Proven::new();
        // This comes first, since MySQL also counts what our own queries write to temporary tables.
        let writes_now = match forecast.writes_before {
            Some(_) => Some(RowWrites::read(self.views.session).await?),
            None => None,
        };
        let Some(direct) = self.direct_changes().await? else {
            return Ok(proven);
        };
        let mut found = count(&direct);
        proven.insert(target.name().clone(), direct);
        for table in self.tables {
            if table.name() != target.name() {
                let mut new_rows = self.new_rows(table).await?.unwrap_or_default();
                new_rows.retain(|change| change.committed.is_none());
                found.inserted += new_rows.len() as u64;
                proven.insert(table.name().clone(), new_rows);
            }
        }
        let programs_only_inserted = match forecast.writes_before {
            Some(before) => writes_now == Some(sum(before, found)),
            None => true,
        };
        if !programs_only_inserted || !self.follow_cascades(&mut proven).await? {
            // A program cannot write to the table of the statement that runs it, but it can set off
            // a cascade that does.
            let mut keys = target.object.foreign_keys().iter();
            let is_safe = !keys.any(|key| key.acts_on_delete || key.acts_on_update);
            proven.retain(|name, _| name == target.name() && is_safe);
        }
        Ok(proven)
    }

    /// The changes to the statement's own table, if they are as many as it matched.
    async fn direct_changes(&mut self) -> Result<Option<Vec<Difference>>> {
        let forecast = self.forecast;
        let (target, Some(matched)) = (&*forecast.target, forecast.matched) else {
            return Ok(None);
        };
        let mut expected = RowWrites::default();
        match forecast.how {
            Write::Insert => expected.inserted = matched,
            Write::Update => expected.updated = matched,
            // A row that a cascade took could be counted for one that the statement deleted.
            _ if matched > 0 && self.may_cascade_to_target() => return Ok(None),
            _ => expected.deleted = matched,
        }
        let changes = if forecast.how == Write::Insert {
            self.new_rows(target).await?
        } else if forecast.keys.len() as u64 >= matched {
            Some(self.views.lock_and_compare(target, &forecast.keys).await?)
        } else {
            None
        };
        Ok(changes.filter(|changes| count(changes) == expected))
    }

    /// The changes after the key that was the table's last, unless they are too many.
    async fn new_rows(&mut self, table: &TrackedTable) -> Result<Option<Vec<Difference>>> {
        let Some(last) = self.forecast.last_keys.get(table.name()) else {
            return Ok(None);
        };
        let mut scan = Scan::after(table, last.as_ref());
        let mut changes = Vec::new();
        while let Some(more) = scan.next_changes(self.views).await? {
            changes.extend(more);
            if !fits_in_memory(changes.iter()) {
                return Ok(None);
            }
        }
        Ok(Some(changes))
    }

    /// Adds what foreign key actions have changed. Returns whether it could find all of that.
    async fn follow_cascades(&mut self, proven: &mut Proven) -> Result<bool> {
        let target = &*self.forecast.target;
        let mut waiting = vec![(target, 0)];
        while let Some((parent, start)) = waiting.pop() {
            for (name, key) in self.keys_into(parent.name()) {
                let is_direct = parent.name() == target.name();
                let changes = proven[parent.name()][start..].iter();
                let acting = changes.filter(|change| acts_on(key, change, parent, is_direct));
                let conditions = parent.among(acting.map(|change| &change.key));
                if conditions.is_empty() {
                    continue;
                }
                let Some(child) = self.tables.iter().find(|table| table.name() == name) else {
                    return Ok(false);
                };
                let known_before = proven[name].len();
                for condition in conditions {
                    let query = children_query(child, key, parent, &condition);
                    if !self.add_children(child, key, query, proven).await? {
                        return Ok(false);
                    }
                }
                if proven[name].len() > known_before {
                    waiting.push((child, known_before));
                }
            }
        }
        Ok(true)
    }

    async fn add_children(
        &mut self,
        child: &TrackedTable,
        key: &ForeignKey,
        query: String,
        proven: &mut Proven,
    ) -> Result<bool> {
        let Some(mut keys) = read_keys(self.views.control, child, query).await? else {
            return Ok(false);
        };
        let known: HashSet<&Key> = proven[child.name()].iter().map(|row| &row.key).collect();
        keys.retain(|key| !known.contains(key));
        let changes = self.views.changes_among(child, &keys).await?;
        // A row whose key was changed looks deleted, and its new key is not known.
        let may_move_rows = key.acts_on_update
            && key.columns.iter().any(|column| child.is_in_key(column))
            && !self.only_deletes_reach(key);
        if may_move_rows && count(&changes).deleted > 0 {
            return Ok(false);
        }
        proven
            .entry(child.name().clone())
            .or_default()
            .extend(changes);
        Ok(fits_in_memory(proven.values().flatten()))
    }

    fn only_deletes_reach(&self, key: &ForeignKey) -> bool {
        self.forecast.how == Write::Delete && key.parent == *self.forecast.target.name()
    }

    /// Whether deleting from a table that the stage can change acts on the statement's own.
    fn may_cascade_to_target(&self) -> bool {
        let may_change = |parent: &Name| {
            let mut tables = self.tables.iter();
            tables.any(|table| is_same_table(table.name(), parent))
        };
        let mut keys = self.forecast.target.object.foreign_keys().iter();
        keys.any(|key| key.acts_on_delete && may_change(&key.parent))
    }

    /// The foreign keys that refer to `parent`, each with its table.
    fn keys_into(&self, parent: &Name) -> Vec<(&'a Name, &'a ForeignKey)> {
        let mut keys = Vec::new();
        for (name, table) in self.catalog.tables() {
            let into_parent = |key: &&ForeignKey| is_same_table(&key.parent, parent);
            keys.extend(
                table
                    .foreign_keys
                    .iter()
                    .filter(into_parent)
                    .map(|key| (name, key)),
            );
        }
        keys
    }
}

/// Whether this change to a row of `parent` can set off the action of `key`. A row that the
/// statement did not write directly may have been updated before it was deleted.
fn acts_on(key: &ForeignKey, change: &Difference, parent: &TrackedTable, is_direct: bool) -> bool {
    let mut columns = key.parent_columns.iter();
    let may_have_new_value = key.acts_on_update && !columns.all(|column| parent.is_in_key(column));
    match (change.committed, change.own) {
        (None, _) => false,
        (Some(_), Some(_)) => may_have_new_value,
        (Some(_), None) => key.acts_on_delete || (may_have_new_value && !is_direct),
    }
}

/// Selects the keys of the committed children of those rows of `parent` that meet `condition`.
fn children_query(
    child: &TrackedTable,
    key: &ForeignKey,
    parent: &TrackedTable,
    condition: &str,
) -> String {
    let referenced = comma_separated(key.parent_columns.iter().map(|column| quoted(column)));
    let pairs = key.columns.iter().zip(&key.parent_columns);
    let equal: Vec<_> = pairs
        .map(|(own, theirs)| format!("c.{} = p.{}", quoted(own), quoted(theirs)))
        .collect();
    format!(
        "SELECT 0, {} FROM (SELECT {referenced} FROM {}) p JOIN {} c ON {} LIMIT {}",
        child.key_expressions("c"),
        parent.source(condition).from,
        quoted(&child.name().name),
        equal.join(" AND "),
        MOST_KEYS + 1
    )
}

/// It may take two tables for one, which only costs a search.
fn is_same_table(one: &Name, other: &Name) -> bool {
    one.schema == other.schema && one.name.to_lowercase() == other.name.to_lowercase()
}

fn count(changes: &[Difference]) -> RowWrites {
    let mut writes = RowWrites::default();
    for change in changes {
        match (change.committed, change.own) {
            (None, _) => writes.inserted += 1,
            (_, None) => writes.deleted += 1,
            _ => writes.updated += 1,
        }
    }
    writes
}

fn sum(one: RowWrites, other: RowWrites) -> RowWrites {
    RowWrites {
        inserted: one.inserted + other.inserted,
        updated: one.updated + other.updated,
        deleted: one.deleted + other.deleted,
    }
}

fn fits_in_memory<'a>(changes: impl Iterator<Item = &'a Difference>) -> bool {
    let (mut keys, mut bytes) = (0, 0);
    for change in changes {
        keys += 1;
        bytes += change.key.bytes();
    }
    keys <= MOST_KEYS && bytes <= MOST_KEY_BYTES
}
