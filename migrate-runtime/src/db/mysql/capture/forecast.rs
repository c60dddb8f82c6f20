//! Where the one write of a stage is going to change rows, read just before it runs.
//!
//! A forecast may be wrong. It is only used if `proof` shows afterwards that it was complete.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures_util::TryStreamExt;
use migrate_plan::{Effect, Fact, Name, ObjectKind, Statement, Write};
use sqlx::{AssertSqlSafe, Executor, MySqlConnection};

use super::selection::Selection;
use super::table::{Key, TrackedTable};
use super::views::read;
use crate::db::mysql::connection::fetch_rows;
use crate::db::mysql::error_codes::is_transient;
use crate::db::mysql::quote::{comma_separated, quoted};
use crate::db::mysql::schema::CatalogCache;
use crate::db::mysql::tokens::{Token, is_at, tokens};
use crate::error::Result;
use crate::model::{Catalog, StageOutline};

/// With more keys than this, or longer ones, the tables are scanned.
pub(super) const MOST_KEYS: usize = 100_000;
pub(super) const MOST_KEY_BYTES: usize = 4 << 20;

pub(crate) struct Forecast {
    pub(super) statement: Statement,
    pub(super) target: Arc<TrackedTable>,
    pub(super) how: Write,
    /// Selects the keys of the rows that an `UPDATE` or `DELETE` will pick.
    query: Option<String>,
    /// The tables that may get new rows, which tend to come after the last key.
    growing: Vec<Arc<TrackedTable>>,
    /// Whether a trigger or a function may write as well.
    pub(super) runs_programs: bool,
    pub(super) keys: Vec<Key>,
    pub(super) last_keys: BTreeMap<Name, Option<Key>>,
    pub(super) writes_before: Option<RowWrites>,
    /// How many rows the statement matched, once it has run.
    pub matched: Option<u64>,
}

/// How many rows a session has written. The server does not count those of a foreign key action.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct RowWrites {
    pub inserted: u64,
    pub updated: u64,
    pub deleted: u64,
}

impl Forecast {
    /// `None` unless a plain `INSERT`, `UPDATE` or `DELETE` is all that can write in `stage`.
    pub(super) fn of(
        stage: &StageOutline<'_>,
        tables: &[Arc<TrackedTable>],
        cache: &CatalogCache,
    ) -> Option<Self> {
        let catalog = cache.last_read();
        let statement = only_write(stage, cache)?;
        let mut writes = statement.effects.iter().filter_map(|effect| match effect {
            Effect::Write { table, how } => Some((table, *how)),
            _ => None,
        });
        let ((name, how), None) = (writes.next()?, writes.next()) else {
            return None;
        };
        let target = tables.iter().find(|table| table.name() == name)?;
        let calls = cache.calls_routine(statement) || names_view(statement, catalog);
        // `RETURNING` hides the number of rows, and our queries would change an earlier result.
        let tokens = tokens(&statement.sql);
        if tokens.iter().any(|token| token.is("returning"))
            || statement.facts.has(Fact::ReadsEarlierResult)
        {
            return None;
        }
        let mut query = None;
        if how != Write::Insert || !is_at(&tokens, 0, &["insert"]) {
            let selection = Selection::of(&statement.sql, &name.name)?;
            if calls && runs_code(&selection.clauses, catalog) {
                return None;
            }
            query = Some(key_query(target, &selection));
        }
        let has_triggers = catalog.of_kind(ObjectKind::Trigger).any(|trigger| {
            let mut tables = tables.iter();
            tables.any(|table| Some(table.name()) == trigger.part_of.as_ref())
        });
        let runs_programs = calls || has_triggers;
        let mut growing = tables.to_vec();
        growing.retain(|table| {
            if table.name() == name {
                how == Write::Insert
            } else {
                runs_programs
            }
        });
        Some(Self {
            statement: statement.clone(),
            target: target.clone(),
            how,
            query,
            growing,
            runs_programs,
            keys: Vec::new(),
            last_keys: BTreeMap::new(),
            writes_before: None,
            matched: None,
        })
    }

    /// The session takes the locks that the statement is about to take, so the rows stay the same.
    pub async fn read_ahead(
        &mut self,
        session: &mut MySqlConnection,
        control: &mut MySqlConnection,
    ) -> Result<()> {
        if let Some(query) = self.query.clone() {
            match read_keys(session, &self.target, query).await {
                Ok(keys) => self.keys = keys.unwrap_or_default(),
                Err(error) if is_transient(&error) => return Err(error),
                // If the statement is at fault, it says so itself.
                Err(_) => {}
            }
        }
        for table in &self.growing {
            let last = format!("TRUE {} LIMIT 1", table.order(true));
            let last = read(control, table, &last).await?.pop();
            self.last_keys
                .insert(table.name().clone(), last.map(|row| row.0));
        }
        if self.runs_programs {
            self.writes_before = Some(RowWrites::read(session).await?);
        }
        Ok(())
    }
}

impl RowWrites {
    pub async fn read(session: &mut MySqlConnection) -> Result<Self> {
        let sql = "SHOW SESSION STATUS \
                   WHERE variable_name IN ('Handler_write', 'Handler_update', 'Handler_delete')";
        let mut writes = Self::default();
        for row in fetch_rows(session, sql).await? {
            match row.text(0) {
                "Handler_write" => writes.inserted = row.number(1)?,
                "Handler_update" => writes.updated = row.number(1)?,
                "Handler_delete" => writes.deleted = row.number(1)?,
                _ => {}
            }
        }
        Ok(writes)
    }
}

/// The keys that `query` gives, or `None` if they are too many.
pub(super) async fn read_keys(
    connection: &mut MySqlConnection,
    table: &TrackedTable,
    query: String,
) -> Result<Option<Vec<Key>>> {
    let mut keys = Vec::new();
    let mut bytes = 0;
    let mut fits = true;
    let mut rows = connection.fetch(AssertSqlSafe(query));
    while let Some(row) = rows.try_next().await? {
        if fits {
            let key = table.key_of(&row);
            bytes += key.bytes();
            keys.push(key);
            fits = keys.len() <= MOST_KEYS && bytes <= MOST_KEY_BYTES;
        }
    }
    Ok(Some(keys).filter(|_| fits))
}

fn only_write<'a>(stage: &StageOutline<'a>, cache: &CatalogCache) -> Option<&'a Statement> {
    let mut writing = stage.statements.iter().filter(|statement| {
        let mut effects = statement.effects.iter();
        effects.any(|effect| !matches!(effect, Effect::Call { .. }))
            || cache.calls_routine(statement)
            || names_view(statement, cache.last_read())
    });
    match (writing.next(), writing.next()) {
        (Some(only), None) if !only.effects.contains(&Effect::Unknown) => Some(only),
        _ => None,
    }
}

/// It reads every column, as the write does. Otherwise another index could serve it, and a `LIMIT`
/// would pick other rows.
fn key_query(table: &TrackedTable, selection: &Selection) -> String {
    let alias = quoted(&selection.alias);
    let columns = table.object.columns().iter();
    let lengths = columns.map(|column| format!("LENGTH({alias}.{})", quoted(column)));
    let mut limit = String::new();
    if !selection.has_limit {
        limit = format!("LIMIT {}", MOST_KEYS + 1);
    }
    format!(
        "SELECT COALESCE({}, 0), {} FROM {} {limit} FOR UPDATE",
        comma_separated(lengths),
        table.key_expressions(&selection.alias),
        selection.clauses
    )
}

/// A view can call a function, and a function can write.
fn names_view(statement: &Statement, catalog: &Catalog) -> bool {
    catalog.of_kind(ObjectKind::Routine).next().is_some()
        && names_any(&statement.sql, ObjectKind::View, catalog)
}

fn runs_code(sql: &str, catalog: &Catalog) -> bool {
    let tokens = tokens(sql);
    let calls_elsewhere = tokens
        .windows(3)
        .any(|run| run[0].is(".") && run[2].is("("));
    calls_elsewhere
        || names_any(sql, ObjectKind::Routine, catalog)
        || names_any(sql, ObjectKind::View, catalog)
}

fn names_any(sql: &str, kind: ObjectKind, catalog: &Catalog) -> bool {
    let names: Vec<_> = tokens(sql).iter().filter_map(Token::name).collect();
    catalog.of_kind(kind).any(|object| {
        let mut names = names.iter();
        names.any(|name| name.to_lowercase() == object.id.name.name.to_lowercase())
    })
}
