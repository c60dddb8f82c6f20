//! The constraints of the old schema that the targets could break.

use super::state::{Method, Survey};
use super::table::{LiveTable, MergeTable};
use crate::model::{KeyPart, UniqueKey};

/// One constraint, as it concerns the targets of one table. Tables go by their positions.
pub(crate) struct Rule {
    pub table: usize,
    /// The positions of the columns that it depends on.
    pub columns: Vec<usize>,
    pub kind: RuleKind,
    /// Whether the server has not been enforcing it, so that even live values may break it.
    pub is_returning: bool,
}

pub(crate) enum RuleKind {
    Unique(UniqueKey),
    /// A row that collides in SQLite's rowid simply gets another.
    RowId(UniqueKey),
    /// A condition that must not be false.
    Check(String),
    /// The table's rows need parents.
    Child(Link),
    /// The table's rows must stay as long as they have children.
    Parent(Link),
}

/// A foreign key from one table that holds rows.
#[derive(Clone)]
pub(crate) struct Link {
    pub child: usize,
    pub columns: Vec<String>,
    /// The parent, or its partitions.
    pub parents: Vec<usize>,
    pub parent_columns: Vec<String>,
    /// Whether the stage dropped or changed it.
    pub is_returning: bool,
}

/// Leaves out each constraint that no target can break, given what the stage changed. Those that
/// keep parents come first, since a parent that stays lets its children be.
pub(crate) fn rules(
    tables: &[MergeTable],
    links: &[Link],
    quote: impl Fn(&str) -> String,
) -> Vec<Rule> {
    let mut rules = Vec::new();
    for link in links {
        rules.extend(
            link.parents
                .iter()
                .filter_map(|&parent| parent_rule(tables, parent, link)),
        );
    }
    for (position, table) in tables.iter().enumerate() {
        // The old rows of a table that is replaced whole have nothing to get along with.
        if let (Some(rows), Some(_)) = (&table.rows, &table.live) {
            rules.extend(unique_rules(position, table, &rows.survey));
            rules.extend(check_rules(position, table, &rows.survey, &quote));
            rules.extend(row_id_rule(position, table, &rows.survey, &quote));
        }
    }
    let children: Vec<_> = links
        .iter()
        .filter_map(|link| child_rule(tables, link))
        .collect();
    // Once a row can be overruled, any child can lose its parent.
    let can_overrule = rules.iter().chain(&children).any(|rule| rule.is_returning);
    for rule in children {
        let is_changed = tables[rule.table]
            .rows
            .as_ref()
            .is_some_and(|rows| rows.survey.deleted_rows || rows.survey.changed_any(&rule.columns));
        if can_overrule || is_changed {
            rules.push(rule);
        }
    }
    rules
}

fn parent_rule(tables: &[MergeTable], parent: usize, link: &Link) -> Option<Rule> {
    let table = &tables[parent];
    let survey = &table.rows.as_ref()?.survey;
    let columns = table.positions(&link.parent_columns)?;
    let can_lose_values = survey.inserted_rows || survey.changed_any(&sources(table, &columns));
    let are_present = columns
        .iter()
        .all(|&at| table.columns[at].present.is_some());
    if !can_lose_values || !are_present {
        return None;
    }
    Some(Rule {
        table: parent,
        columns: sources(table, &columns),
        kind: RuleKind::Parent(link.clone()),
        is_returning: false,
    })
}

fn child_rule(tables: &[MergeTable], link: &Link) -> Option<Rule> {
    let table = &tables[link.child];
    table.rows.as_ref()?;
    let columns = sources(table, &table.positions(&link.columns)?);
    let is_known = |&parent: &usize| tables[parent].live.is_some() || tables[parent].rows.is_some();
    // A parent that is reloaded whole gets back all that the old rows refer to.
    if !link.parents.iter().all(is_known) {
        return None;
    }
    let is_returning = link.is_returning || has_reshaped(table, &columns);
    Some(Rule {
        table: link.child,
        columns,
        kind: RuleKind::Child(link.clone()),
        is_returning,
    })
}

fn unique_rules(position: usize, table: &MergeTable, survey: &Survey) -> Vec<Rule> {
    let mut rules = Vec::new();
    for key in &table.before.unique_keys {
        let Some(columns) = table.positions(&key.columns) else {
            continue;
        };
        let is_enforced = |live: &LiveTable| live.shape.unique_keys.contains(key);
        let is_returning =
            !table.live.as_ref().is_some_and(is_enforced) || has_reshaped(table, &columns);
        if is_returning || survey.deleted_rows || survey.changed_any(&columns) {
            rules.push(Rule {
                table: position,
                columns,
                kind: RuleKind::Unique(key.clone()),
                is_returning,
            });
        }
    }
    rules
}

fn check_rules(
    position: usize,
    table: &MergeTable,
    survey: &Survey,
    quote: impl Fn(&str) -> String,
) -> Vec<Rule> {
    let mut rules = Vec::new();
    for (at, column) in table.stored_columns() {
        let is_enforced = column.unconverted().is_some_and(|now| !now.is_nullable);
        if !column.before.is_nullable && !is_enforced && !column.is_row_id() {
            rules.push(Rule {
                table: position,
                columns: vec![at],
                kind: RuleKind::Check(format!("{} IS NOT NULL", quote(&column.before.name))),
                is_returning: true,
            });
        }
    }
    for check in &table.before.checks {
        let Some(columns) = table.positions(&check.columns) else {
            continue;
        };
        let is_enforced = |live: &LiveTable| live.shape.checks.contains(check);
        let is_returning =
            !table.live.as_ref().is_some_and(is_enforced) || has_reshaped(table, &columns);
        if is_returning || survey.changed_any(&columns) {
            rules.push(Rule {
                table: position,
                columns,
                kind: RuleKind::Check(check.expression.clone()),
                is_returning,
            });
        }
    }
    rules
}

fn row_id_rule(
    position: usize,
    table: &MergeTable,
    survey: &Survey,
    quote: impl Fn(&str) -> String,
) -> Option<Rule> {
    let (at, column) = table
        .stored_columns()
        .find(|(_, column)| column.is_row_id())?;
    let is_rebuilt = table.rows.as_ref()?.method == Method::Rebuild;
    if !is_rebuilt && !survey.deleted_rows && !survey.changed_any(&[at]) {
        return None;
    }
    let name = &column.before.name;
    let key = UniqueKey {
        parts: vec![KeyPart {
            expression: quote(name),
            operator: "=".into(),
        }],
        columns: vec![name.clone()],
        ..UniqueKey::default()
    };
    Some(Rule {
        table: position,
        columns: vec![at],
        kind: RuleKind::RowId(key),
        is_returning: false,
    })
}

fn has_reshaped(table: &MergeTable, columns: &[usize]) -> bool {
    columns.iter().any(|&at| table.columns[at].is_reshaped())
}

/// The stored columns that `columns` get their values from. A generated one may read any.
fn sources(table: &MergeTable, columns: &[usize]) -> Vec<usize> {
    if columns
        .iter()
        .all(|&at| table.columns[at].before.is_stored())
    {
        return columns.to_vec();
    }
    table.stored_columns().map(|(at, _)| at).collect()
}

impl Link {
    /// SQLite and MySQL let a key name columns that do not exist.
    pub fn is_complete(&self, tables: &[MergeTable]) -> bool {
        let has = |table: usize, columns: &[String]| tables[table].positions(columns).is_some();
        let mut parents = self.parents.iter();
        self.columns.len() == self.parent_columns.len()
            && has(self.child, &self.columns)
            && parents.all(|&parent| has(parent, &self.parent_columns))
    }
}

impl Rule {
    /// The columns by which its queries look up targets, if they do.
    pub fn lookups(&self) -> Vec<(usize, Vec<String>)> {
        match &self.kind {
            RuleKind::Unique(key) | RuleKind::RowId(key) => vec![(self.table, key.columns.clone())],
            RuleKind::Check(_) => Vec::new(),
            RuleKind::Child(link) | RuleKind::Parent(link) => {
                let parents = link.parents.iter();
                let mut lookups: Vec<_> = parents
                    .map(|&parent| (parent, link.parent_columns.clone()))
                    .collect();
                lookups.push((link.child, link.columns.clone()));
                lookups
            }
        }
    }
}
