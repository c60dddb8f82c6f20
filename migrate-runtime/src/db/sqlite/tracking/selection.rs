//! Which tables' triggers would see every change that a stage makes, and not change what it does.

use migrate_plan::sql::{Cursor, SqlText};
use migrate_plan::{Dialect, Effect, Fact, Name, ObjectKind, Statement, Verb, Write};

use super::change_log::ChangeLog;
use crate::db::sqlite::connection::Connection;
use crate::db::sqlite::quote::in_main;
use crate::db::sqlite::shape::{Key, TableDefinition, unique_keys};
use crate::db::sqlite::temporary_triggers::TemporaryTriggers;
use crate::error::Result;
use crate::model::{Catalog, Object, ObjectId, StageOutline};

/// SQL with one of these words could notice the triggers, their writes or the scratch database.
const OBSERVING_WORDS: [&str; 4] = [
    "total_changes",
    "sqlite_temp_",
    "database_list",
    "table_list",
];

/// A `DELETE` on a table with triggers keeps 24 bytes in memory for each row that it matches.
const MOST_DELETED_ROWS: u32 = 500_000;

/// A log for each of `tables` that can have one.
pub(in crate::db::sqlite) async fn trackable_tables(
    live: &Connection,
    before: &Catalog,
    tables: &[Name],
    outline: &StageOutline<'_>,
) -> Result<Vec<ChangeLog>> {
    let mut logs = Vec::new();
    let stage = Stage {
        before,
        statements: &outline.statements,
    };
    // SQLite gives no order to two `TEMP` triggers.
    if stage.rules_out_tracking() || TemporaryTriggers::exist(live).await? {
        return Ok(logs);
    }
    let may_replace = stage.may_replace();
    for name in tables {
        if let Some(table) = before.get(&ObjectId::table(name))
            && let Some(log) = stage.log_for(table, logs.len(), may_replace)
            && !stage.deletes_too_many(live, name).await?
        {
            logs.push(log);
        }
    }
    Ok(logs)
}

struct Stage<'a> {
    before: &'a Catalog,
    statements: &'a [&'a Statement],
}

impl Stage<'_> {
    fn rules_out_tracking(&self) -> bool {
        let observes = |sql: &str| {
            let sql = sql.to_ascii_lowercase();
            OBSERVING_WORDS.iter().any(|word| sql.contains(word))
        };
        self.effects().any(|effect| *effect == Effect::Unknown)
            || self.statements.iter().copied().any(uses_session_schema)
            || self.code().any(observes)
            || self.may_drop_a_parent()
    }

    /// The rows that `DROP TABLE` deletes from a child fire no trigger.
    fn may_drop_a_parent(&self) -> bool {
        let is_parent = |name: &Name| {
            let mut keys = self.before.objects().flat_map(Object::foreign_keys);
            keys.any(|key| is_same(&key.parent, name))
        };
        let mut has_renamed = false;
        for effect in self.effects() {
            match effect {
                Effect::Rename { .. } => has_renamed = true,
                Effect::Drop { kind, name, .. }
                    if *kind == ObjectKind::Table && (has_renamed || is_parent(name)) =>
                {
                    return true;
                }
                _ => {}
            }
        }
        false
    }

    /// A statement's `OR REPLACE` also holds in the triggers that it fires, and a function of the
    /// application's can run any SQL.
    fn may_replace(&self) -> bool {
        let mut routines = self.before.of_kind(ObjectKind::Routine);
        routines.any(|routine| routine.opaque) || self.code().any(has_replace_clause)
    }

    fn log_for(&self, table: &Object, number: usize, may_replace: bool) -> Option<ChangeLog> {
        let name = &table.id.name;
        if self.effects().any(|effect| redefines(effect, name)) {
            return None;
        }
        let definition = TableDefinition::parse(&table.definition);
        let log = ChangeLog::new(table, &definition, number)?;
        if !may_replace {
            return Some(log);
        }
        let keys = unique_keys(self.before, name, &definition);
        let has_final_values = |key| has_final_values(key, &definition);
        if !keys.iter().all(has_final_values) || self.may_collide_unseen(name) {
            return None;
        }
        log.with_replacing_keys(&keys)
    }

    /// Whether the table gets a key that we do not know, or has a trigger that can change a row
    /// between our look at it and its update.
    fn may_collide_unseen(&self, table: &Name) -> bool {
        let gets_index_or_trigger = self.effects().any(
            |effect| matches!(effect, Effect::Create { on: Some(on), .. } if is_same(on, table)),
        );
        let mut triggers = self.before.of_kind(ObjectKind::Trigger);
        gets_index_or_trigger
            || triggers.any(|trigger| {
                trigger.part_of.as_ref() == Some(table) && fires_before_update(&trigger.definition)
            })
    }

    /// Counts what the stage's plain `DELETE` statements match, if the table is large.
    async fn deletes_too_many(&self, live: &Connection, table: &Name) -> Result<bool> {
        for statement in self.statements {
            let Some(rows) = self.rows_deleted_by(statement, table) else {
                continue;
            };
            let table = in_main(table);
            let is_large = format!(
                "SELECT 1 WHERE (SELECT max(_rowid_) FROM {table}) \
                 - (SELECT min(_rowid_) FROM {table}) > {MOST_DELETED_ROWS}"
            );
            let has_more = format!("SELECT 1 {rows} LIMIT 1 OFFSET {MOST_DELETED_ROWS}");
            if gives_a_row(live, is_large).await? && gives_a_row(live, has_more).await? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The `FROM` and `WHERE` of a `DELETE` from `table`, if evaluating them has no effect.
    fn rows_deleted_by(&self, statement: &Statement, table: &Name) -> Option<String> {
        let deletes = statement.effects.iter().any(|effect| {
            matches!(effect, Effect::Write { table: name, how: Write::Delete }
                if is_same(name, table))
        });
        let mut routines = self.before.of_kind(ObjectKind::Routine);
        if !deletes || statement.repeat || routines.any(|routine| routine.opaque) {
            return None;
        }
        let text = SqlText::new(&statement.sql, Dialect::Sqlite);
        let tokens = text.tokens();
        let mut cursor = Cursor::new(&tokens, Dialect::Sqlite);
        if !cursor.eat("delete") {
            return None;
        }
        let rows = cursor.take_until(&["returning"]).tokens;
        let span = rows.first()?.span.to(rows.last()?.span);
        Some(span.of(text.as_str()).to_owned())
    }

    fn effects(&self) -> impl Iterator<Item = &Effect> {
        let statements = self.statements.iter();
        statements.flat_map(|statement| &statement.effects)
    }

    /// All the SQL that may run.
    fn code(&self) -> impl Iterator<Item = &str> {
        let statements = self.statements.iter().map(|statement| &statement.sql);
        let definitions = self.before.objects().map(|object| &object.definition);
        statements.chain(definitions).map(String::as_str)
    }
}

/// Whether it attaches a database, makes a `TEMP` trigger, or lists what is in `temp`.
fn uses_session_schema(statement: &Statement) -> bool {
    if matches!(statement.facts.verb, Verb::Attach | Verb::Detach) {
        return true;
    }
    let sql = statement.sql.to_ascii_lowercase();
    statement.facts.has(Fact::UsesTemporary) && (sql.contains("trigger") || sql.contains("sqlite_"))
}

fn redefines(effect: &Effect, table: &Name) -> bool {
    match effect {
        Effect::Alter { kind, name, .. }
        | Effect::Drop { kind, name, .. }
        | Effect::Rename {
            kind, from: name, ..
        } => *kind == ObjectKind::Table && is_same(name, table),
        _ => false,
    }
}

/// Whether a `BEFORE` trigger sees the values that a row is going to have in `key`. `REPLACE` puts
/// a default in place of a NULL only afterwards, and a generated column may wait for the rowid.
fn has_final_values(key: &Key, table: &TableDefinition) -> bool {
    key.parts.iter().all(|part| {
        let column = part.column().and_then(|name| table.column(name));
        column.is_some_and(|column| {
            let refuses_null = column.is_not_null || key.is_primary;
            column.generated.is_none() && !(refuses_null && column.default.is_some())
        })
    })
}

fn has_replace_clause(sql: &str) -> bool {
    if !sql.to_ascii_lowercase().contains("replace") {
        return false;
    }
    let text = SqlText::new(sql, Dialect::Sqlite);
    let tokens = text.tokens();
    let mut pairs = tokens.windows(2);
    pairs.any(|pair| pair[0].key == "replace" && pair[1].key != "(")
}

fn fires_before_update(trigger: &str) -> bool {
    let text = SqlText::new(trigger, Dialect::Sqlite);
    let tokens = text.tokens();
    let is_event = |key| matches!(key, "insert" | "update" | "delete");
    // The timing stands between the trigger's name and its event, and `BEFORE` may be left out.
    match tokens.iter().position(|token| is_event(token.key)) {
        Some(at) if at > 3 && tokens[at - 1].key == "after" => false,
        Some(at) => tokens[at].key == "update",
        None => true,
    }
}

/// A query that needs an earlier statement of the stage gives none.
async fn gives_a_row(live: &Connection, sql: String) -> Result<bool> {
    let rows = live.query_if_valid(sql).await?;
    Ok(rows.is_some_and(|rows| !rows.is_empty()))
}

fn is_same(left: &Name, right: &Name) -> bool {
    left.name.eq_ignore_ascii_case(&right.name)
}
