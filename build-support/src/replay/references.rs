//! The tables and columns that queries and writes name.

use std::collections::{BTreeSet, HashMap};

use migrate_plan::sql::{Cursor, Ident, Object};
use migrate_plan::{Dialect, ObjectKind};

use super::names::is_system_column;
use super::schema::{Key, Relation};
use super::state::Replay;
use crate::diagnostic::Finding;
use crate::limits;
use crate::script::Statement;
use crate::sql::action::{Action, Column, Reading, Write};
use crate::sql::query::{ColumnUse, Query};

/// What a view reads: each relation, with the columns that it surely uses.
pub(super) type Reads = Vec<(Key, Vec<String>)>;

impl Replay<'_> {
    /// Checks a `verify` query against the schema as its file leaves it.
    pub fn verification(&mut self, query: Cursor<'_>) -> Vec<Finding> {
        self.is_tentative = false;
        if !query.at("show") && !query.at("pragma") {
            self.check_query(&Query::of(query));
        }
        std::mem::take(&mut self.findings)
    }

    pub(super) fn check_references(&mut self, statement: &Statement<'_>) -> Reads {
        let cursor = Cursor::new(&statement.tokens, self.dialect);
        let is_view = match statement.reading.actions.first() {
            Some(Action::Create(create)) => create.kind == ObjectKind::View,
            _ => false,
        };
        let Some(query) =
            query_in(&statement.reading, cursor).filter(|query| !is_bulk_insert(*query))
        else {
            return Vec::new();
        };
        let reads = self.check_query(&Query::of(query));
        // SQLite looks at a view's query only when the view is used.
        if is_view && self.dialect == Dialect::Sqlite {
            self.view_faults.append(&mut self.findings);
        }
        reads
    }

    fn check_query(&mut self, query: &Query) -> Reads {
        let mut by_alias: HashMap<&str, Vec<Option<Key>>> = HashMap::new();
        let mut keys = BTreeSet::new();
        let mut is_complete = !query.has_other_sources && !query.sources.is_empty();
        for source in &query.sources {
            let key = self.find_on_known_path(&source.table.name);
            // MySQL's `DELETE FROM a USING t AS a` names an alias where a table stands.
            let is_alias = || {
                query
                    .sources
                    .iter()
                    .take(limits::JOINED_TABLES)
                    .any(|other| {
                        other.alias == source.alias && other.table.name != source.table.name
                    })
            };
            if key.is_none() && !(self.dialect == Dialect::MySql && is_alias()) {
                self.missing_table(&source.table);
            }
            is_complete &= key
                .as_ref()
                .is_some_and(|key| self.schema.with_known_columns(key).is_some());
            keys.extend(key.clone());
            let meanings = by_alias.entry(&source.alias).or_default();
            if meanings.len() < 2 && !meanings.contains(&key) {
                meanings.push(key);
            }
        }
        is_complete &= keys.len() <= limits::JOINED_TABLES;
        let keys = Vec::from_iter(keys);
        let mut reads: Reads = keys.iter().map(|key| (key.clone(), Vec::new())).collect();
        for ColumnUse { qualifier, column } in &query.columns {
            let lower = column.text.to_lowercase();
            let owner = match qualifier {
                Some(alias) if query.aliases.contains(alias) => None,
                Some(alias) => match by_alias.get(alias.as_str()).map(Vec::as_slice) {
                    Some([Some(key)]) => {
                        self.require_column(key, column);
                        Some(key.clone())
                    }
                    _ => None,
                },
                None if is_complete
                    && !query.aliases.contains(&lower)
                    && !by_alias.contains_key(lower.as_str()) =>
                {
                    self.owner_of(column, &keys)
                }
                None => None,
            };
            if let Some(at) = owner.and_then(|owner| keys.binary_search(&owner).ok()) {
                reads[at].1.push(column.text.clone());
            }
        }
        reads
    }

    /// The only one of these tables that has a column. Reports it if none has.
    fn owner_of(&mut self, column: &Ident, keys: &[Key]) -> Option<Key> {
        let tables: Vec<&Relation> = keys.iter().filter_map(|key| self.schema.get(key)).collect();
        let owners: Vec<_> = keys
            .iter()
            .zip(&tables)
            .filter(|(_, table)| table.column(&column.text, self.dialect).is_some())
            .collect();
        match (&owners[..], keys) {
            ([(owner, _)], _) => return Some((*owner).clone()),
            ([], [only]) => self.require_column(only, column),
            ([], _) if !is_system_column(&column.text, self.dialect) => {
                let help = self.column_help(&tables, &column.text);
                self.report(
                    "unknown-column",
                    column.span,
                    format!("no table of this query has a column `{}`", column.text),
                    help,
                );
            }
            _ => {}
        }
        None
    }

    pub(super) fn check_write(&mut self, write: &Write) {
        match self.find(&write.table.name, false) {
            Some(_) if self.is_path_unknown(&write.table.name) => {}
            Some(key) => {
                for column in &write.columns {
                    self.require_column(&key, column);
                }
            }
            None if write.is_certain => self.missing_table(&write.table),
            None => {}
        }
    }

    pub(super) fn check_comment(&mut self, table: &Object, statement: Cursor<'_>) {
        let key = self.find_or_report(table);
        let mut column = statement.starting_at(table.span.end);
        if let Some(key) = key
            && statement.at("comment on column")
            && column.eat(".")
            && let Some(column) = column.ident()
        {
            self.require_column(&key, &column);
        }
    }

    /// The column that a name in a query means, where the model has just one.
    pub fn column_in(&self, query: &Query, qualifier: Option<&str>, name: &str) -> Option<&Column> {
        let sources = query
            .sources
            .iter()
            .take(limits::JOINED_TABLES)
            .filter(|source| {
                qualifier.is_none_or(|alias| alias.eq_ignore_ascii_case(&source.alias))
            });
        let mut columns = sources.filter_map(|source| {
            self.relation(&source.table.name)?
                .column(name, self.dialect)
        });
        let first = columns.next()?;
        if !columns.all(|other| std::ptr::eq(other, first)) {
            return None;
        }
        Some(first)
    }
}

/// The part of a statement that is a query, or that writes rows.
fn query_in<'a>(reading: &Reading, mut statement: Cursor<'a>) -> Option<Cursor<'a>> {
    if reading.is_block {
        return None;
    }
    match reading.actions.first() {
        Some(Action::Create(create))
            if matches!(create.kind, ObjectKind::View | ObjectKind::MaterializedView)
                && !statement.has("recursive view") =>
        {
            statement.after("as")
        }
        Some(Action::CreateTable(_)) if statement.at("create") => {
            // MySQL needs no AS before the query, which may have one of its own.
            let openings: &[&str] = if statement.is_mysql() {
                &["as", "select", "with"]
            } else {
                &["as"]
            };
            statement.take_until(openings);
            statement.eat("as");
            if statement.at("with system") {
                None
            } else {
                Some(statement)
            }
        }
        _ => match statement.key() {
            "select" | "with" | "insert" | "replace" | "update" | "delete" | "merge" => {
                Some(statement)
            }
            _ => None,
        },
    }
}

/// Whether it inserts only plain values, and so names nothing that the write itself does not.
fn is_bulk_insert(statement: Cursor<'_>) -> bool {
    statement.at("insert")
        && !statement
            .tokens
            .iter()
            .any(|token| matches!(token.key, "select" | "update"))
}
