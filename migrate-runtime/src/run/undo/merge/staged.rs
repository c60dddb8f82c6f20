//! A merge whose staging tables are ready.

use std::sync::Arc;

use migrate_plan::{Dialect, Name};

use crate::db::{MergeSyntax, RelationUse};
use crate::planning::merge::{Link, MergeSql, MergeTable, Rule, RuleKind, Source};
use crate::storage::Backup;

pub(in crate::run::undo) struct StagedMerge {
    pub(super) syntax: &'static dyn MergeSyntax,
    pub(super) dialect: Dialect,
    pub(super) tables: Vec<MergeTable>,
    pub(super) links: Vec<Link>,
    pub(super) rules: Vec<Rule>,
    /// One of the run's copies, beside which merged rows are written.
    pub(super) neighbour: Option<Arc<Backup>>,
    /// The tables that an earlier attempt dropped, with the rows that it had merged for them.
    pub(super) resumed: Vec<(Name, Arc<Backup>)>,
}

/// What the live rows showed that the next attempt has to stage otherwise.
#[derive(PartialEq)]
pub(in crate::run::undo) enum Adjustment {
    /// The table's key does not identify its rows.
    ReloadWhole(Name),
    /// The table has children of rows that cannot stay.
    MergeChild(Name),
}

impl StagedMerge {
    pub(super) fn sql(&self, table: usize) -> Option<MergeSql<'_>> {
        MergeSql::of(&self.tables[table], self.syntax, self.dialect)
    }

    pub(super) fn merges(&self) -> impl Iterator<Item = MergeSql<'_>> {
        (0..self.tables.len()).filter_map(|table| self.sql(table))
    }

    /// The present names of the tables whose rows are merged.
    pub fn live_tables(&self) -> impl Iterator<Item = &Name> {
        let merged = self.tables.iter().filter(|table| table.rows.is_some());
        merged.filter_map(|table| Some(&table.live.as_ref()?.name))
    }

    /// Whether a value of the application's may have to give way.
    pub(super) fn can_overrule(&self) -> bool {
        self.rules.iter().any(|rule| rule.is_returning)
    }

    /// Every table and staging table that settling reads.
    pub fn reads(&self) -> Vec<RelationUse> {
        let mut is_read = vec![self.can_overrule(); self.tables.len()];
        for rule in &self.rules {
            if let RuleKind::Child(link) | RuleKind::Parent(link) = &rule.kind {
                for &table in link.parents.iter().chain([&link.child]) {
                    is_read[table] = true;
                }
            }
        }
        let use_of = |table: Option<&Name>, source: &Source| RelationUse {
            table: table.cloned(),
            relation: source.relation.clone(),
            aliases: source.aliases(),
        };
        let mut reads = Vec::new();
        for (table, is_read) in self.tables.iter().zip(is_read) {
            if let Some(live) = &table.live
                && (is_read || table.rows.is_some())
            {
                reads.push(use_of(Some(&live.name), &live.source));
            }
            if let Some(rows) = &table.rows {
                let staging = [&rows.old, &rows.new, &rows.targets];
                reads.extend(staging.map(|source| use_of(None, source)));
            }
        }
        reads
    }
}
