//! Running a merge's queries, on the one connection that can.

use sqlx::MySqlConnection;

use super::staging_table::refresh_statistics;
use super::syntax::{CONVERSION_MARK, PREFIX_MARK};
use crate::db::mysql::backend::RunState;
use crate::db::mysql::connection::{TEXT_RESULTS, begin_under_lock, execute, fetch_rows};
use crate::db::mysql::error_codes::{ODD_VALUE, VALUE_REFUSED, failed_with};
use crate::db::mysql::server::{LENIENT_MODE, Server};
use crate::error::Result;
use crate::model::Row;

/// The types inside documents are compared as one text, which must not be cut.
const SETTINGS: &str = "SET group_concat_max_len = 4294967295";

pub(super) async fn merge_query(run: &mut RunState, sql: &str) -> Result<Vec<Row>> {
    let (connection, server) = merge_connection(run).await?;
    // MariaDB would compare each row with every other. It indexes a derived table that it stores.
    let settings = if server.is_mariadb() && sql.contains(PREFIX_MARK) {
        "SET STATEMENT optimizer_switch = 'derived_merge=off,derived_with_keys=on' FOR "
    } else {
        ""
    };
    fetch_rows(connection, format!("{TEXT_RESULTS}; {settings}{sql}")).await
}

pub(super) async fn merge_execute(run: &mut RunState, sql: &str) -> Result<Result<u64>> {
    let (connection, _) = merge_connection(run).await?;
    let strict = format!("SET sql_mode = 'STRICT_ALL_TABLES,{LENIENT_MODE}'; {sql}");
    let mut written = execute(connection, strict).await;
    let reset = execute(connection, format!("SET sql_mode = '{LENIENT_MODE}'")).await;
    // With nothing to convert, the value is one that its column already holds.
    if failed_with(&written, ODD_VALUE) && !sql.contains(CONVERSION_MARK) {
        written = execute(connection, sql).await;
    }
    if failed_with(&written, VALUE_REFUSED) {
        return reset.map(|_| written);
    }
    let rows = written?;
    reset?;
    // It would commit, and so let go of the row locks.
    if !run.merge.has_row_locks
        && let Some(table) = inserted_table(run, sql)
    {
        let (connection, _) = merge_connection(run).await?;
        refresh_statistics(connection, &table, rows).await?;
    }
    Ok(Ok(rows))
}

fn inserted_table(run: &RunState, sql: &str) -> Option<String> {
    let (_, target) = sql.strip_prefix("INSERT ")?.split_once("INTO ")?;
    let mut tables = run.merge.tables.keys();
    tables.find(|table| target.starts_with(*table)).cloned()
}

/// Inside an undo this is the session that keeps writers out, which it does from now on.
pub(super) async fn merge_connection(
    run: &mut RunState,
) -> Result<(&mut MySqlConnection, &Server)> {
    if !run.undo.is_open() {
        execute(&mut run.control, SETTINGS).await?;
        return Ok((&mut run.control, &run.server));
    }
    run.lock_for_open_undo().await?;
    let (holder, lock) = run.sessions.open_for_revert().await?;
    execute(holder, SETTINGS).await?;
    // An account without `LOCK TABLES` can still lock every row, until the edits commit.
    if !lock.is_held() && !lock.gate.is_closed() && !run.merge.has_row_locks {
        run.merge.has_row_locks = true;
        begin_under_lock(holder).await?;
        for read in run.merge.reads.iter().filter(|read| read.table.is_some()) {
            let table = &read.relation.name;
            let sql = format!("SELECT COUNT(*) FROM {table} USE INDEX () FOR UPDATE");
            execute(holder, sql).await?;
        }
    }
    Ok((holder, &run.server))
}
