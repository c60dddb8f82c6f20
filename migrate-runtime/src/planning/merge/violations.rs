//! Finding the targets that break a rule, in the state that the tables would end up in.

use super::rules::{Link, Rule, RuleKind};
use super::sql::{Aliased, Cell, MergeSql, RowQuery, Scope, all, any};
use super::staging::{ACTION, Action, CONFLICT, MIXED, OLD_ROW, OVERRULED, live_key_column};
use super::table::MergeTable;
use crate::db::STAGING_ROW;
use crate::model::UniqueKey;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Pass {
    /// Undo gives up a change of its own.
    Yield,
    /// Nothing is left to give up, so the application's values give way.
    Overrule,
}

/// Some of the rows that a table will have: its staying targets, or its live rows without one.
struct FinalRows<'a> {
    table: Aliased,
    /// The values of the columns that were asked for.
    cells: Vec<Cell<'a>>,
    condition: String,
}

impl<'a> MergeSql<'a> {
    /// The queries for this table's targets that break `rule`, and that have to move in `pass`.
    pub fn violations(&self, rule: &Rule, tables: &'a [MergeTable], pass: Pass) -> Vec<RowQuery> {
        let may_move = pass == Pass::Yield || rule.is_returning;
        match &rule.kind {
            RuleKind::Unique(key) if may_move => self.collisions(key, pass),
            RuleKind::Check(expression) if may_move => vec![self.failures(rule, expression)],
            RuleKind::Child(link) => {
                let mut queries = Vec::from_iter(self.orphans(link, tables, may_move));
                if pass == Pass::Yield {
                    queries.extend(self.children_of_blocked_parents(link, tables));
                }
                queries
            }
            RuleKind::Parent(link) if pass == Pass::Yield => self.needed_parents(link, tables),
            _ => Vec::new(),
        }
    }

    /// Old values are trusted together, since rows can be older than a check.
    fn failures(&self, rule: &Rule, expression: &str) -> RowQuery {
        let mut scope = self.scope();
        let (target, old) = (scope.add(&self.rows.targets), scope.add(&self.rows.old));
        let are_old = all(rule.columns.iter().map(|&at| {
            let column = &self.table.columns[at].before;
            self.is_identical(&old.cell(column), &target.cell(column))
        }));
        let condition = all([
            format!("{} = 1", target.column(MIXED)),
            // The expression is kept from the rows that go, which may lack values that it needs.
            format!(
                "CASE WHEN NOT {} THEN 0 WHEN NOT ({expression}) THEN 1 END = 1",
                target.stays()
            ),
            format!(
                "NOT EXISTS (SELECT 1 FROM {} WHERE {} = {} AND {are_old})",
                old.from,
                old.row(),
                target.column(OLD_ROW)
            ),
        ]);
        RowQuery {
            row: target.row(),
            from: target.from,
            condition,
        }
    }

    /// Of two targets that collide, both yield, but only the one with the weaker claim is
    /// overruled.
    pub fn collisions(&self, key: &UniqueKey, pass: Pass) -> Vec<RowQuery> {
        let mut scope = self.scope();
        let own = self.keyed_targets(&mut scope, key, "own");
        let other = self.keyed_targets(&mut scope, key, "other");
        let is_mixed = |table: &Aliased| format!("{} = 1", table.column(MIXED));
        let is_new = |table: &Aliased| format!("({} IS NULL)", table.column(OLD_ROW));
        let conditions = match pass {
            Pass::Yield => vec![is_mixed(&own), is_mixed(&other)],
            Pass::Overrule => {
                let (own_is_new, other_is_new) = (is_new(&own), is_new(&other));
                let is_weaker = any([
                    format!("NOT ({})", is_mixed(&other)),
                    format!("({own_is_new} AND NOT {other_is_new})"),
                    format!(
                        "({own_is_new} = {other_is_new} AND {} > {})",
                        own.row(),
                        other.row()
                    ),
                ]);
                vec![format!("{} AND {is_weaker}", is_mixed(&own))]
            }
        };
        let mut queries = Vec::new();
        for condition in conditions {
            queries.push(RowQuery {
                row: own.row(),
                from: format!(
                    "{} JOIN {} ON {}",
                    own.from,
                    other.from,
                    collide(key, &own, &other)
                ),
                condition: format!("{} <> {} AND {condition}", own.row(), other.row()),
            });
        }
        queries.extend(
            self.collisions_with_live_rows(key, |scope, _, live| self.has_no_target(scope, live)),
        );
        queries
    }

    /// The updates that take a value which another row has until its own update. A server that
    /// checks a key row by row would refuse them, although the end result is unique.
    pub fn moves(&self, key: &UniqueKey) -> Option<RowQuery> {
        self.collisions_with_live_rows(key, |scope, own, live| {
            let other = scope.add(&self.rows.targets);
            format!(
                "{} AND EXISTS (SELECT 1 FROM {} WHERE {} AND {} AND {} <> {})",
                own.has_action(&[Action::Update]),
                other.from,
                self.live_matches_target(live, &other),
                other.has_action(&[Action::Update]),
                other.row(),
                own.row()
            )
        })
    }

    /// `condition` gets the targets and the live rows, of which only the key can be read.
    fn collisions_with_live_rows(
        &self,
        key: &UniqueKey,
        condition: impl FnOnce(&mut Scope, &Aliased, &Aliased) -> String,
    ) -> Option<RowQuery> {
        let mut scope = self.scope();
        let own = self.keyed_targets(&mut scope, key, "own");
        let live = scope.add(&self.table.live_rows_that_stay()?.source);
        // The key's expressions use the columns' old names.
        let mut renamed = Vec::new();
        for column in &self.table.columns {
            if let Some(present) = &column.present {
                let name = self.quoted(&column.before.name);
                renamed.push(format!("{} AS {name}", live.cell(&present.now).sql));
            }
        }
        let select = format!("SELECT {} FROM {}", renamed.join(", "), live.from);
        let renamed = scope.derive(&select, "renamed");
        let live_key = self.key().map(|key| {
            format!(
                "{} AS {}",
                renamed.cell(key.before).sql,
                self.quoted(&key.now.name)
            )
        });
        let select = self.select_key(key, live_key.collect(), &renamed, "1 = 1");
        let other = scope.derive(&select, "other");
        Some(RowQuery {
            row: own.row(),
            from: format!(
                "{} JOIN {} ON {}",
                own.from,
                other.from,
                collide(key, &own, &other)
            ),
            condition: condition(&mut scope, &own, &other),
        })
    }

    /// The staying targets that `key` covers, with its values.
    fn keyed_targets(&self, scope: &mut Scope, key: &UniqueKey, alias: &str) -> Aliased {
        let target = scope.add(&self.rows.targets);
        let flags = [STAGING_ROW, ACTION, MIXED, OLD_ROW].map(|flag| target.column(flag));
        let select = self.select_key(key, flags.into(), &target, &target.stays());
        scope.derive(&select, alias)
    }

    fn select_key(
        &self,
        key: &UniqueKey,
        mut values: Vec<String>,
        table: &Aliased,
        condition: &str,
    ) -> String {
        for (position, part) in key.parts.iter().enumerate() {
            let name = self.quoted(&part_column(position));
            values.push(format!("{} AS {name}", part.expression));
        }
        let mut select = format!(
            "SELECT {} FROM {} WHERE {condition}",
            values.join(", "),
            table.from
        );
        if let Some(predicate) = &key.predicate {
            select += &format!(" AND ({predicate})");
        }
        select
    }

    /// The targets that refer to no row. Unless `any_cause`, only those whose parent was overruled.
    fn orphans(&self, link: &Link, tables: &'a [MergeTable], any_cause: bool) -> Option<RowQuery> {
        let mut scope = self.scope();
        let child = self.staying_targets(&mut scope, &link.columns)?;
        let mut conditions = vec![child.condition];
        for cell in &child.cells {
            conditions.push(format!("{} IS NOT NULL", cell.sql));
        }
        if !any_cause {
            let mut causes = Vec::new();
            for &parent in &link.parents {
                let parent = MergeSql::of(&tables[parent], self.syntax, self.dialect);
                if let Some(rows) = parent.and_then(|sql| sql.overruled_rows(&mut scope, link)) {
                    causes.push(format!(
                        "EXISTS ({})",
                        self.select_match(&rows, &child.cells)
                    ));
                }
            }
            if causes.is_empty() {
                return None;
            }
            conditions.push(any(causes));
        }
        conditions.push(self.has_no_parent(&mut scope, link, tables, &child.cells));
        Some(RowQuery {
            row: child.table.row(),
            from: child.table.from,
            condition: all(conditions),
        })
    }

    /// The targets that refer to a parent which cannot come back. Another row may have its key, but
    /// they are not that row's children.
    fn children_of_blocked_parents(&self, link: &Link, tables: &'a [MergeTable]) -> Vec<RowQuery> {
        let query = |&parent: &usize| {
            let mut scope = self.scope();
            let child = self.staying_targets(&mut scope, &link.columns)?;
            let parent = MergeSql::of(&tables[parent], self.syntax, self.dialect)?;
            if !parent.rows.survey.deleted_rows {
                return None;
            }
            let parent = parent.staying_targets(&mut scope, &link.parent_columns)?;
            let on = self.cells_match(&parent.cells, &child.cells);
            Some(RowQuery {
                row: child.table.row(),
                from: format!("{} JOIN {} ON {on}", parent.table.from, child.table.from),
                condition: all([
                    parent.table.has_action(&[Action::Skip]),
                    format!("{} = 1", parent.table.column(CONFLICT)),
                    child.condition,
                ]),
            })
        };
        link.parents.iter().filter_map(query).collect()
    }

    /// The targets that take away a value which a child will still refer to.
    fn needed_parents(&self, link: &Link, tables: &'a [MergeTable]) -> Vec<RowQuery> {
        let mut queries = Vec::new();
        for is_live in [true, false] {
            let mut scope = self.scope();
            let Some((target, parent)) = self.targets_with_live_rows(&mut scope, link) else {
                continue;
            };
            let child = &tables[link.child];
            let Some(child) = self.final_rows(&mut scope, child, &link.columns, is_live) else {
                continue;
            };
            queries.push(RowQuery {
                row: target.row(),
                from: format!(
                    "{} JOIN {} ON {}",
                    parent.table.from,
                    child.table.from,
                    self.cells_match(&parent.cells, &child.cells)
                ),
                condition: all([
                    target.has_action(&[Action::Update, Action::Delete]),
                    child.condition,
                    self.has_no_parent(&mut scope, link, tables, &parent.cells),
                ]),
            });
        }
        queries
    }

    /// A query that gives a row if a live child without a target loses its parent in this table.
    pub fn find_bereaved(&self, link: &Link, tables: &'a [MergeTable]) -> Option<String> {
        let (_, from) = self.bereaved(link, tables)?;
        Some(format!("SELECT 1 FROM {from} LIMIT 1"))
    }

    /// Gives those children targets, so that the rules deal with them.
    pub fn target_bereaved(&self, link: &Link, tables: &'a [MergeTable]) -> Option<String> {
        let sql = MergeSql::of(&tables[link.child], self.syntax, self.dialect)?;
        let (child, from) = self.bereaved(link, tables)?;
        let mut targets = sql.live_values(&child);
        targets.set(ACTION, Action::Update as u8);
        targets.set(CONFLICT, 1);
        Some(sql.insert_targets(&targets, &from))
    }

    /// Returns the child, and what follows `FROM`.
    fn bereaved(&self, link: &Link, tables: &'a [MergeTable]) -> Option<(Aliased, String)> {
        let mut scope = self.scope();
        let parent = self.overruled_rows(&mut scope, link)?;
        let child = self.final_rows(&mut scope, &tables[link.child], &link.columns, true)?;
        let condition = all([
            format!("EXISTS ({})", self.select_match(&parent, &child.cells)),
            child.condition,
            self.has_no_parent(&mut scope, link, tables, &child.cells),
        ]);
        let from = format!("{} WHERE {condition}", child.table.from);
        Some((child.table, from))
    }

    fn overruled_rows(&self, scope: &mut Scope, link: &Link) -> Option<FinalRows<'a>> {
        let (target, mut rows) = self.targets_with_live_rows(scope, link)?;
        rows.condition = format!("{} > 0", target.column(OVERRULED));
        Some(rows)
    }

    /// The targets joined with their live rows, and the live values that `link` refers to.
    fn targets_with_live_rows(
        &self,
        scope: &mut Scope,
        link: &Link,
    ) -> Option<(Aliased, FinalRows<'a>)> {
        let target = scope.add(&self.rows.targets);
        let mut live = scope.add(&self.table.live.as_ref()?.source);
        let cells = live_cells(self.table, &live, &link.parent_columns)?;
        let on = self.live_matches_target(&live, &target);
        live.from = format!("{} JOIN {} ON {on}", target.from, live.from);
        let condition = format!("{} IS NOT NULL", target.column(&live_key_column(0)));
        let rows = FinalRows {
            table: live,
            cells,
            condition,
        };
        Some((target, rows))
    }

    fn has_no_parent(
        &self,
        scope: &mut Scope,
        link: &Link,
        tables: &'a [MergeTable],
        values: &[Cell<'_>],
    ) -> String {
        let mut conditions = Vec::new();
        for &parent in &link.parents {
            for is_live in [true, false] {
                let parent = &tables[parent];
                if let Some(rows) = self.final_rows(scope, parent, &link.parent_columns, is_live) {
                    conditions.push(format!("NOT EXISTS ({})", self.select_match(&rows, values)));
                }
            }
        }
        all(conditions)
    }

    /// Of the rows that `table` will have, the live ones or the targets; `None` if it has no such.
    fn final_rows(
        &self,
        scope: &mut Scope,
        table: &'a MergeTable,
        columns: &[String],
        is_live: bool,
    ) -> Option<FinalRows<'a>> {
        let merged = MergeSql::of(table, self.syntax, self.dialect);
        if !is_live {
            return merged?.staying_targets(scope, columns);
        }
        let live = scope.add(&table.live_rows_that_stay()?.source);
        Some(FinalRows {
            cells: live_cells(table, &live, columns)?,
            condition: all(merged.map(|sql| sql.has_no_target(scope, &live))),
            table: live,
        })
    }

    fn staying_targets(&self, scope: &mut Scope, columns: &[String]) -> Option<FinalRows<'a>> {
        let target = scope.add(&self.rows.targets);
        let positions = self.table.positions(columns)?.into_iter();
        let table = self.table;
        Some(FinalRows {
            cells: positions
                .map(|at| target.cell(&table.columns[at].before))
                .collect(),
            condition: target.stays(),
            table: target,
        })
    }

    fn select_match(&self, parent: &FinalRows<'_>, values: &[Cell<'_>]) -> String {
        format!(
            "SELECT 1 FROM {} WHERE {} AND {}",
            parent.table.from,
            self.cells_match(&parent.cells, values),
            parent.condition
        )
    }

    /// The parent comes first, because SQLite compares in the collation of the left side.
    fn cells_match(&self, parent: &[Cell<'_>], child: &[Cell<'_>]) -> String {
        let pairs = parent.iter().zip(child);
        all(pairs.map(|(parent, child)| self.equals(parent, child)))
    }
}

fn live_cells<'a>(
    table: &'a MergeTable,
    live: &Aliased,
    columns: &[String],
) -> Option<Vec<Cell<'a>>> {
    let cell = |at: usize| Some(live.cell(&table.columns[at].present.as_ref()?.now));
    table.positions(columns)?.into_iter().map(cell).collect()
}

fn part_column(position: usize) -> String {
    format!("migrate~part{position}")
}

fn collide(key: &UniqueKey, own: &Aliased, other: &Aliased) -> String {
    all(key.parts.iter().enumerate().map(|(position, part)| {
        let name = part_column(position);
        let (left, right) = (other.column(&name), own.column(&name));
        let matches = format!("{left} {} {right}", part.operator);
        if key.nulls_match {
            format!("({matches} OR ({left} IS NULL AND {right} IS NULL))")
        } else {
            matches
        }
    }))
}
