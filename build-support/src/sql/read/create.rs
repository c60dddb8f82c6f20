//! `CREATE`.

use migrate_plan::sql::{Cursor, Object};
use migrate_plan::{Change, Name, ObjectKind, StatementKind};

use super::column::{column, constraint, is_constraint};
use super::object::object_kind;
use super::options::{hints, skip_view_options, turns_off};
use super::reader::{Outcome, Reader};
use crate::sql::action::{Action, Create, CreateIndex, CreateTable, Drop};

impl Reader {
    pub(super) fn create(&mut self, mut cursor: Cursor<'_>) -> Outcome {
        let or_replace = cursor.eat("or replace");
        cursor.eat_any(&["global", "local"]);
        let temporary = cursor.eat_any(&["temporary", "temp"]).is_some();
        skip_view_options(&mut cursor);
        cursor.eat_all(&[
            "unlogged",
            "unique",
            "fulltext",
            "spatial",
            "vector",
            "online",
            "offline",
            "recursive",
            "constraint",
            "default",
            "trusted",
            "procedural",
        ]);
        if let Some(sort) = cursor.eat_any(&["table", "virtual table", "foreign table"]) {
            return self.create_table(cursor, sort == "virtual table", temporary, or_replace);
        }
        if cursor.eat("index") {
            return self.create_index(cursor, or_replace);
        }
        if cursor.is_postgres()
            && matches!(cursor.key(), "database" | "tablespace" | "subscription")
        {
            self.push(Action::Unknown);
            let makes_no_slot =
                cursor.at("subscription") && turns_off(cursor, &["connect", "create_slot"]);
            return Some(if makes_no_slot {
                StatementKind::Schema
            } else {
                StatementKind::OutsideTransaction
            });
        }
        let (kind, sort) = object_kind(&mut cursor)?;
        let if_not_exists = cursor.eat("if not exists");
        if kind == ObjectKind::Schema {
            cursor.eat("authorization");
        }
        let object = cursor.object()?;
        let on = match sort {
            "trigger" | "policy" => Some(cursor.after("on")?.object()?),
            "rule" => Some(cursor.after("to")?.object()?),
            _ => None,
        };
        if kind == ObjectKind::Sequence {
            self.sequence_owner(cursor);
        }
        // No catalog shows the runtime what a read of a temporary view calls.
        let is_hidden = temporary || object.name.schema.as_deref() == Some("pg_temp");
        let runs_query =
            kind == ObjectKind::MaterializedView || (kind == ObjectKind::View && is_hidden);
        self.push(Action::Create(Create {
            kind,
            object,
            on,
            temporary,
            if_not_exists,
            or_replace,
        }));
        if runs_query {
            self.calls(cursor);
        }
        let makes_more = kind == ObjectKind::Extension
            || sort == "event trigger"
            || (kind == ObjectKind::Schema && (cursor.has("create") || cursor.has("grant")));
        if makes_more {
            return None;
        }
        Some(StatementKind::Schema)
    }

    /// `OWNED BY table.column` changes what goes with that table.
    pub(super) fn sequence_owner(&mut self, cursor: Cursor<'_>) {
        if let Some(object) = cursor
            .after("owned by")
            .and_then(super::object::table_of_column)
        {
            self.push(Action::Annotate {
                kind: ObjectKind::Table,
                object,
            });
        }
    }

    fn create_table(
        &mut self,
        mut cursor: Cursor<'_>,
        is_virtual: bool,
        temporary: bool,
        or_replace: bool,
    ) -> Outcome {
        let if_not_exists = cursor.eat("if not exists");
        let mut table = CreateTable {
            table: cursor.object()?,
            temporary,
            if_not_exists,
            has_other_columns: true,
            ..CreateTable::default()
        };
        if or_replace {
            let object = table.table.clone();
            self.push(Action::Drop(Drop {
                kind: ObjectKind::Table,
                object,
                on: None,
                if_exists: true,
                cascade: false,
                concurrently: false,
                temporary,
            }));
        }
        if cursor.eat("partition of") {
            table.partition_of = Some(cursor.object()?);
        } else if cursor.eat("of") {
            table.of_type = Some(cursor.object()?);
        } else if !is_virtual
            && !matches!(cursor.key_at(1), "select" | "with" | "(")
            && let Some(elements) = cursor.group()
        {
            read_elements(elements, &mut table);
        }
        if cursor.eat("inherits") {
            table.inherits = cursor
                .group()?
                .split(",")
                .filter_map(|mut parent| parent.object())
                .collect();
            table.has_other_columns = true;
        }
        table.is_partitioned = cursor.has("partition by");
        let before_query = cursor.take_until(&["as", "select", "( select", "( with"]);
        table.has_other_columns |= !cursor.is_empty() || before_query.has("system versioning");
        let parents = table.inherits.clone();
        let defaults = if cursor.is_postgres() {
            default_calls(&table)
        } else {
            Vec::new()
        };
        self.push(Action::CreateTable(table));
        for name in defaults {
            self.call(name);
        }
        for object in parents {
            self.push(Action::Alter {
                kind: ObjectKind::Table,
                object,
                change: Change::Definition,
            });
        }
        cursor.eat("as");
        if cursor.at("with") || cursor.at("(") {
            self.data(cursor)?;
        }
        self.calls(cursor);
        if cursor.at("execute") {
            return None;
        }
        Some(StatementKind::Schema)
    }

    fn create_index(&mut self, mut cursor: Cursor<'_>, or_replace: bool) -> Outcome {
        let concurrently = cursor.eat("concurrently");
        let if_not_exists = cursor.eat("if not exists") || or_replace;
        let mut name = if cursor.at("on") {
            None
        } else {
            Some(cursor.object()?)
        };
        cursor = cursor.after("on")?;
        let only = cursor.is_postgres() && cursor.eat("only");
        let mut table = cursor.object()?;
        // An index lives in its table's schema; SQLite writes that on the index, the others on the
        // table.
        if let Some(Object {
            name: Name { schema, .. },
            ..
        }) = &mut name
        {
            table.name.schema = table.name.schema.take().or(schema.take());
            schema.clone_from(&table.name.schema);
        }
        cursor.take_until(&["("]);
        let keys = cursor;
        let columns = cursor.column_list();
        let mut key_list = keys;
        let key_count = key_list.group().map(|list| list.split(",").count());
        let is_plain = cursor.is_empty() && key_count == Some(columns.len());
        self.push(Action::CreateIndex(CreateIndex {
            name,
            table,
            columns,
            is_plain,
            concurrently,
            if_not_exists,
            only,
            hints: hints(cursor),
        }));
        if !cursor.is_mysql() {
            self.calls(keys);
        }
        Some(if concurrently && cursor.is_postgres() {
            StatementKind::OutsideTransaction
        } else {
            StatementKind::Schema
        })
    }
}

/// Reads the columns and constraints between the parentheses of `CREATE TABLE`.
fn read_elements(elements: Cursor<'_>, table: &mut CreateTable) {
    table.has_other_columns = false;
    for element in elements.split(",") {
        if element.at("like") {
            table.has_other_columns = true;
        } else if is_constraint(element) {
            match constraint(element) {
                Some(constraint) => table.constraints.push(constraint),
                None => table.has_other_columns = true,
            }
        } else {
            match column(element) {
                Some(column) => table.columns.push(column),
                None => table.has_other_columns = true,
            }
        }
    }
}

/// What a new table's defaults call, other than the usual built-ins. A later `INSERT` runs it
/// without naming it.
fn default_calls(table: &CreateTable) -> Vec<Name> {
    let mut names = Vec::new();
    for column in &table.columns {
        if let Some(default) = &column.default {
            names.extend_from_slice(&default.calls);
        }
    }
    names.retain(|routine| !matches!(routine.name.as_str(), "now" | "nextval" | "gen_random_uuid"));
    names
}
