//! Working out the targets, and changing them until they break no rule.

use super::staged::{Adjustment, StagedMerge};
use crate::db::Backend;
use crate::error::Result;
use crate::model::UniqueKey;
use crate::planning::merge::{MergeSql, Pass, RowQuery, Rule, RuleKind};

/// How many targets one statement changes at most.
const PAGE_ROWS: usize = 2_000;

/// Works inside an open undo, so that the live rows stay as they are. Returns what has to be staged
/// otherwise, if anything does.
pub(in crate::run::undo) async fn settle(
    backend: &mut dyn Backend,
    merge: &StagedMerge,
) -> Result<Option<Adjustment>> {
    let mut settler = Settler { backend, merge };
    for sql in merge.merges() {
        for query in sql.key_flaws_in_live_rows() {
            if settler.has_row(&query).await? {
                return Ok(Some(Adjustment::ReloadWhole(sql.table.name.clone())));
            }
        }
        settler.fill_targets(sql).await?;
    }
    loop {
        while settler.enforce_rules(Pass::Yield).await? {}
        if !merge.can_overrule() {
            break;
        }
        if settler.enforce_rules(Pass::Overrule).await? {
            continue;
        }
        match settler.target_bereaved_children().await? {
            Bereaved::None => break,
            Bereaved::Targeted => {}
            Bereaved::NotStaged(adjustment) => return Ok(Some(adjustment)),
        }
    }
    settler.order_writes().await?;
    Ok(None)
}

struct Settler<'a> {
    backend: &'a mut dyn Backend,
    merge: &'a StagedMerge,
}

/// The live rows whose parent was overruled.
enum Bereaved {
    None,
    Targeted,
    NotStaged(Adjustment),
}

impl Settler<'_> {
    async fn fill_targets(&mut self, sql: MergeSql<'_>) -> Result<()> {
        for statement in sql.fill_targets() {
            self.execute(&statement).await?;
        }
        let Some(query) = sql.find_overlay() else {
            return Ok(());
        };
        let Some(row) = self.backend.merge_query(&query).await?.pop() else {
            return Ok(());
        };
        let Some(overlay) = sql.read_overlay(&row)? else {
            return Ok(());
        };
        for &column in &overlay.columns {
            let mark_lost_values = sql.mark_lost_values(column, &overlay.rows);
            // Only the server knows which values it refuses, so a refused range is halved.
            let mut ranges = vec![overlay.rows.clone()];
            while let Some(rows) = ranges.pop()
                && let Some(statement) = sql.overlay(column, &rows)
            {
                let Err(refusal) = self.backend.merge_execute(&statement).await? else {
                    continue;
                };
                if mark_lost_values.is_none() {
                    return Err(refusal);
                }
                let (first, last) = rows.into_inner();
                if first < last {
                    let middle = first.midpoint(last);
                    ranges.extend([first..=middle, middle + 1..=last]);
                }
            }
            if let Some(statement) = mark_lost_values {
                self.execute(&statement).await?;
            }
        }
        Ok(())
    }

    /// Returns whether a target was changed. After one that is overruled, others may first yield.
    async fn enforce_rules(&mut self, pass: Pass) -> Result<bool> {
        let mut has_changed = false;
        for rule in &self.merge.rules {
            let Some(sql) = self.merge.sql(rule.table) else {
                continue;
            };
            for query in sql.violations(rule, &self.merge.tables, pass) {
                has_changed |= self.enforce(sql, rule, &query, pass).await?;
                if has_changed && pass == Pass::Overrule {
                    return Ok(true);
                }
            }
        }
        Ok(has_changed)
    }

    async fn enforce(
        &mut self,
        sql: MergeSql<'_>,
        rule: &Rule,
        violations: &RowQuery,
        pass: Pass,
    ) -> Result<bool> {
        let mut has_changed = false;
        let mut pages = Pages::of(violations);
        while let Some(rows) = pages.next(self.backend).await? {
            // The milder step may be enough, which only the next look at the rule can tell.
            for step in sql.give_way(rule, &rows, pass) {
                if self.execute(&step).await? > 0 {
                    has_changed = true;
                    break;
                }
            }
        }
        Ok(has_changed)
    }

    async fn target_bereaved_children(&mut self) -> Result<Bereaved> {
        let tables = &self.merge.tables;
        for link in &self.merge.links {
            for sql in link.parents.iter().filter_map(|&at| self.merge.sql(at)) {
                let Some(query) = sql.find_bereaved(link, tables) else {
                    continue;
                };
                if !self.has_row(&query).await? {
                    continue;
                }
                let Some(statement) = sql.target_bereaved(link, tables) else {
                    let child = tables[link.child].name.clone();
                    return Ok(Bereaved::NotStaged(Adjustment::MergeChild(child)));
                };
                self.execute(&statement).await?;
                return Ok(Bereaved::Targeted);
            }
        }
        Ok(Bereaved::None)
    }

    /// Sees to it that the server takes the writes one row at a time.
    async fn order_writes(&mut self) -> Result<()> {
        let mut replaced = Vec::new();
        for rule in &self.merge.rules {
            let Some(sql) = self.merge.sql(rule.table) else {
                continue;
            };
            if let RuleKind::RowId(key) = &rule.kind {
                self.renumber(sql, rule.columns[0], key).await?;
            } else if let RuleKind::Unique(key) = &rule.kind {
                replaced.extend(sql.moves(key).map(|query| (sql, query)));
            }
        }
        for sql in self.merge.merges() {
            replaced.extend(sql.impossible_updates().map(|query| (sql, query)));
        }
        for (sql, query) in replaced {
            let mut pages = Pages::of(&query);
            while let Some(rows) = pages.next(self.backend).await? {
                self.execute(&sql.replace(&rows)).await?;
            }
        }
        Ok(())
    }

    /// Gives a new rowid to each target that has none, or one that is taken.
    async fn renumber(&mut self, sql: MergeSql<'_>, column: usize, key: &UniqueKey) -> Result<()> {
        let mut highest = 0;
        for query in sql.highest_row_ids(column) {
            for row in self.backend.merge_query(&query).await? {
                highest = highest.max(row.number(0).unwrap_or(0));
            }
        }
        self.execute(&sql.renumber(column, &[], highest)).await?;
        for query in sql.collisions(key, Pass::Overrule) {
            let mut pages = Pages::of(&query);
            while let Some(rows) = pages.next(self.backend).await? {
                self.execute(&sql.renumber(column, &rows, highest)).await?;
            }
        }
        Ok(())
    }

    async fn has_row(&mut self, query: &str) -> Result<bool> {
        Ok(!self.backend.merge_query(query).await?.is_empty())
    }

    async fn execute(&mut self, statement: &str) -> Result<u64> {
        self.backend.merge_execute(statement).await?
    }
}

/// Reads the numbers that a query gives, in bounded memory.
struct Pages<'a> {
    query: &'a RowQuery,
    /// The last number that was read; `None` after the last page.
    after: Option<u64>,
}

impl<'a> Pages<'a> {
    fn of(query: &'a RowQuery) -> Self {
        Self {
            query,
            after: Some(0),
        }
    }

    async fn next(&mut self, backend: &mut dyn Backend) -> Result<Option<Vec<u64>>> {
        let Some(after) = self.after.take() else {
            return Ok(None);
        };
        let page = backend
            .merge_query(&self.query.page(after, PAGE_ROWS))
            .await?;
        let rows: Vec<u64> = page
            .iter()
            .map(|row| row.number(0))
            .collect::<Result<_>>()?;
        if rows.len() == PAGE_ROWS {
            self.after = rows.last().copied();
        }
        Ok(if rows.is_empty() { None } else { Some(rows) })
    }
}
