//! Dropping and renaming tables one by one, where the statement as a whole would cost the lock.

use migrate_plan::{Effect, Name, ObjectKind, Statement, Verb};
use sqlx::MySqlConnection;

use super::connections::StageConnections;
use super::table_lock::removed_table;
use crate::db::mysql::connection::{await_queued, execute, fetch_row, fetch_rows};
use crate::db::mysql::error_codes::{STILL_REFERENCED, is_one_of};
use crate::db::mysql::quote::{comma_separated, literal, quoted};
use crate::db::mysql::tokens::{find_phrase, tokens};
use crate::error::Result;
use crate::model::implicit_commit::only_renames_or_drops_tables;

/// Does what `statement` says if it is such a statement, and returns whether it has.
pub(super) async fn run_piecewise(
    statement: &Statement,
    on: &mut StageConnections<'_>,
) -> Result<bool> {
    let verb = statement.facts.verb;
    if !matches!(verb, Verb::Drop | Verb::Rename) || !only_renames_or_drops_tables(statement) {
        return Ok(false);
    }
    let tokens = tokens(&statement.sql);
    let tables: Vec<_> = statement.effects.iter().filter_map(removed_table).collect();
    // The effects leave out temporary tables.
    let listed = tokens.iter().filter(|token| token.is(",")).count() + 1;
    if listed != tables.len() || tokens.iter().any(|token| token.is(".")) {
        return Ok(false);
    }
    if verb == Verb::Drop {
        let may_be_missing = find_phrase(&tokens, &["if", "exists"]).is_some();
        drop_tables(tables, may_be_missing, on).await
    } else if on.server.is_mariadb() {
        rename_tables(statement, on).await
    } else {
        Ok(false)
    }
}

/// Under the lock a missing table is an error despite `IF EXISTS`. And MySQL drops tables that a
/// foreign key links, and then reports that the child does not exist.
async fn drop_tables(
    tables: Vec<&Name>,
    may_be_missing: bool,
    on: &mut StageConnections<'_>,
) -> Result<bool> {
    if matches!(tables[..], [only] if on.lock.covers(only)) || !is_like_control(on).await? {
        return Ok(false);
    }
    let mut waiting = Vec::new();
    for table in tables {
        if on.lock.covers(table) {
            waiting.push(table);
        } else if !may_be_missing || exists(on.control, &table.name).await? {
            return Ok(false);
        }
    }
    if on.server.is_mariadb() {
        return drop_together(&waiting, on).await;
    }
    // A parent is refused until its children are gone.
    loop {
        let mut parents = Vec::new();
        for &table in &waiting {
            match drop_together(&[table], on).await {
                Err(error) if is_one_of(&error, STILL_REFERENCED) => parents.push(table),
                dropped => drop(dropped?),
            }
        }
        if parents.is_empty() || parents.len() == waiting.len() {
            return drop_cycle(&parents, on).await;
        }
        waiting = parents;
    }
}

/// Tables that only refer to each other go without the checks. Otherwise the server says which
/// other table is in the way.
async fn drop_cycle(tables: &[&Name], on: &mut StageConnections<'_>) -> Result<bool> {
    if tables.is_empty() {
        return Ok(true);
    }
    let names = comma_separated(tables.iter().map(|table| literal(&table.name)));
    let sql = format!(
        "SELECT 1 FROM information_schema.referential_constraints \
         WHERE unique_constraint_schema = DATABASE() AND referenced_table_name IN ({names}) \
         AND (constraint_schema <> DATABASE() OR table_name NOT IN ({names}))"
    );
    if !fetch_rows(on.control, sql).await?.is_empty() {
        return drop_together(tables, on).await;
    }
    execute(on.session, "SET foreign_key_checks = 0").await?;
    for table in tables {
        drop_together(&[table], on).await?;
    }
    execute(on.session, "SET foreign_key_checks = 1").await?;
    Ok(true)
}

async fn drop_together(tables: &[&Name], on: &mut StageConnections<'_>) -> Result<bool> {
    if !tables.is_empty() {
        let names = comma_separated(tables.iter().map(|table| quoted(&table.name)));
        execute(on.session, format!("DROP TABLE {names}")).await?;
    }
    for table in tables {
        on.lock.remove_table(&table.name, on.server);
    }
    Ok(true)
}

/// MariaDB refuses `RENAME TABLE` under the lock, but takes `ALTER TABLE … RENAME`, which unlocks
/// only that table.
async fn rename_tables(statement: &Statement, on: &mut StageConnections<'_>) -> Result<bool> {
    let mut renames: Vec<(&Name, &Name)> = Vec::new();
    for effect in &statement.effects {
        if let Effect::Rename {
            kind: ObjectKind::Table,
            from,
            to,
        } = effect
        {
            if !on.lock.covers(from) && !renames.iter().any(|(_, earlier)| *earlier == from) {
                return Ok(false);
            }
            renames.push((from, to));
        }
    }
    if !is_like_control(on).await? {
        return Ok(false);
    }
    while !renames.is_empty() {
        let (from, to) = renames.remove(0);
        if !on.lock.covers(from) {
            execute(on.control, rename_statement(&from.name, &to.name)).await?;
            continue;
        }
        let successor = renames.iter().position(|(_, name)| *name == from);
        match successor.filter(|&at| is_ready(&renames, at, on)) {
            Some(at) => replace(from, to, renames.remove(at).0, on).await?,
            None => rename_locked(&from.name, &to.name, on).await?,
        }
    }
    Ok(true)
}

/// Whether the rename at this position can be made ahead of those before it.
fn is_ready(renames: &[(&Name, &Name)], at: usize, on: &StageConnections<'_>) -> bool {
    let (table, _) = renames[at];
    let mut earlier = renames[..at].iter();
    on.lock.covers(table) && !earlier.any(|(from, to)| *from == table || *to == table)
}

/// Renames `table` to `aside` and gives its name to `successor`, so that no query finds the name
/// missing. The second rename waits for the name, and the server serves it before any writer.
async fn replace(
    table: &Name,
    aside: &Name,
    successor: &Name,
    on: &mut StageConnections<'_>,
) -> Result<()> {
    // This unlocks the successor, which the control connection must be able to rename.
    let parked = on.staging.for_successor();
    rename_locked(&successor.name, &parked, on).await?;
    let take_name = rename_statement(&parked, &table.name);
    let give_way = async {
        await_queued(on.session, on.server.control_id).await;
        let moved = execute(on.session, alter_statement(&table.name, &aside.name)).await;
        if moved.is_err() {
            on.lock.release(on.session).await?;
        }
        moved
    };
    let (mut took, moved) = tokio::join!(execute(on.control, &take_name), give_way);
    on.lock.remove_table(&table.name, on.server);
    if took.is_err() && moved.is_ok() {
        took = execute(on.control, take_name).await;
    }
    if took.is_err() {
        execute(on.control, rename_statement(&parked, &successor.name)).await?;
    }
    moved.and(took).map(drop)
}

async fn rename_locked(from: &str, to: &str, on: &mut StageConnections<'_>) -> Result<()> {
    execute(on.session, alter_statement(from, to)).await?;
    on.lock.remove_table(from, on.server);
    Ok(())
}

fn alter_statement(from: &str, to: &str) -> String {
    format!("ALTER TABLE {} RENAME TO {}", quoted(from), quoted(to))
}

fn rename_statement(from: &str, to: &str) -> String {
    format!("RENAME TABLE {} TO {}", quoted(from), quoted(to))
}

/// Whether a name means the same to the session as to the control connection, and what either does
/// reaches the same replicas.
async fn is_like_control(on: &mut StageConnections<'_>) -> Result<bool> {
    let sql = "SELECT CAST(DATABASE() AS BINARY), CAST(@@sql_log_bin AS BINARY) LIMIT 1";
    Ok(fetch_row(on.session, sql).await? == fetch_row(on.control, sql).await?)
}

/// Opening the table instead would wait for the session, which keeps a dropped parent's name locked
/// along with its child.
pub(super) async fn exists(control: &mut MySqlConnection, table: &str) -> Result<bool> {
    let sql = format!(
        "SELECT 1 FROM information_schema.tables \
         WHERE table_schema = DATABASE() AND table_name = {}",
        literal(table)
    );
    Ok(!fetch_rows(control, sql).await?.is_empty())
}
