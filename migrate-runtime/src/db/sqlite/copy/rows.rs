//! Moving one table's rows between two databases, and comparing them.

use migrate_plan::Name;

use super::unpacked::UnpackedCopies;
use crate::db::sqlite::connection::Connection;
use crate::db::sqlite::connector::Connector;
use crate::db::sqlite::quote::{identifier, identifier_list, in_main, literal};
use crate::db::sqlite::raw::TextEncoding;
use crate::db::sqlite::schema::Detail;
use crate::error::Result;
use crate::model::Object;
use crate::storage::{Backup, RowDigest};

/// Inserts the rows that `table` has in `from` into the table of that name in `into`.
pub(in crate::db::sqlite) async fn copy_rows(
    into: &Connection,
    from: &Connection,
    table: &Name,
    detail: &Detail,
) -> Result<u64> {
    let select = select_rows(table, detail);
    transfer_rows(into, insert_into(table, detail), from, select).await
}

/// Runs `insert` in `into` for each row that `select` gives in `from`.
pub(in crate::db::sqlite) async fn transfer_rows(
    into: &Connection,
    insert: String,
    from: &Connection,
    select: String,
) -> Result<u64> {
    let encoding = shared_encoding(into, from).await?;
    let copying = into.raw_with(from, move |into, from| {
        into.copy_rows(&insert, from, &select, encoding, None::<fn(&[u8])>)
    });
    copying.await
}

/// As [`transfer_rows`], and also takes the rows' digest.
pub(super) async fn transfer_and_digest(
    into: &Connection,
    insert: String,
    from: &Connection,
    select: String,
) -> Result<(u64, RowDigest)> {
    let encoding = shared_encoding(into, from).await?;
    let copying = into.raw_with(from, move |into, from| {
        let mut digest = RowDigest::default();
        let add = |row: &[u8]| digest.add(row);
        let rows = into.copy_rows(&insert, from, &select, encoding, Some(add))?;
        Ok((rows, digest))
    });
    copying.await
}

pub(super) fn insert_into(table: &Name, detail: &Detail) -> String {
    insert_statement(&in_main(table), &detail.column_names())
}

/// Inserts one row, with a parameter for each of `columns`.
pub(in crate::db::sqlite) fn insert_statement(table: &str, columns: &[String]) -> String {
    format!(
        "INSERT OR ABORT INTO {table} ({}) VALUES ({})",
        identifier_list(columns),
        vec!["?"; columns.len()].join(", ")
    )
}

pub(in crate::db::sqlite) async fn rows_match(
    live: &Connection,
    connector: &Connector,
    copies: &mut UnpackedCopies,
    table: &Object,
    backup: &Backup,
) -> Result<bool> {
    let mut detail = Detail::of(table);
    if !detail.has_own_rows() {
        return Ok(true);
    }
    let copy = copies.open(backup, connector).await?;
    let copied_columns = plain_table_columns(copy, &table.id.name).await?;
    // A whole backup has only the definition of a virtual table.
    if copied_columns.is_empty() {
        return Ok(false);
    }
    // The first release left computed columns out of its snapshots.
    detail.computed.retain(|name| copied_columns.contains(name));
    let select = select_rows(&table.id.name, &detail.with_computed());
    let encoding = shared_encoding(live, copy).await?;
    let comparing = live.raw_with(copy, move |live, copy| {
        let mut present = RowDigest::default();
        live.for_each_row(&select, encoding, |row| present.add(row))?;
        let mut copied = RowDigest::default();
        copy.for_each_row(&select, encoding, |row| copied.add(row))?;
        Ok(present == copied)
    });
    comparing.await
}

/// An earlier release's snapshot is in UTF-8 whatever the database is in, and is used through that.
async fn shared_encoding(one: &Connection, other: &Connection) -> Result<TextEncoding> {
    for connection in [one, other] {
        if connection.value("PRAGMA encoding").await? == "UTF-8" {
            return Ok(TextEncoding::Utf8);
        }
    }
    Ok(TextEncoding::Utf16)
}

async fn plain_table_columns(connection: &Connection, table: &Name) -> Result<Vec<String>> {
    let sql = format!(
        "SELECT c.name FROM main.sqlite_schema t, pragma_table_xinfo(t.name, 'main') c \
         WHERE t.name = {} AND t.type = 'table' AND t.rootpage > 0",
        literal(&table.name)
    );
    connection.values(sql).await
}

/// An index is never used, because it may need a collation that a copy's connection lacks.
pub(in crate::db::sqlite) fn select_rows(table: &Name, detail: &Detail) -> String {
    let table = identifier(&table.name);
    let columns = detail.column_list();
    format!("SELECT {columns} FROM main.{table} NOT INDEXED")
}
