//! The AUTOINCREMENT counters, which dropping a table forgets.

use super::connection::Connection;
use super::quote::literal;
use crate::error::Result;
use crate::model::Counters;

/// Each counter, under its table's name.
pub(super) async fn counters(connection: &Connection) -> Result<Counters> {
    let mut counters = Counters::new();
    let has_table = "SELECT 1 FROM main.sqlite_schema WHERE name = 'sqlite_sequence'";
    if connection.query(has_table).await?.is_empty() {
        return Ok(counters);
    }
    let sql = "SELECT name, seq FROM main.sqlite_sequence";
    for row in connection.query(sql).await? {
        counters.insert(row.text(0).to_owned(), row.text(1).to_owned());
    }
    Ok(counters)
}

pub(super) async fn raise_counters(connection: &Connection, floor: &Counters) -> Result<()> {
    let present = counters(connection).await?;
    for (table, least) in floor {
        // An application can write anything into `sqlite_sequence`.
        let Ok(least) = least.parse::<i64>() else {
            continue;
        };
        let name = literal(table);
        let sql = match present.get(table).map(|counter| counter.parse::<i64>()) {
            Some(Ok(counter)) if counter >= least => continue,
            Some(_) => format!(
                "UPDATE main.sqlite_sequence SET seq = max(seq, {least}) WHERE name = {name}"
            ),
            None => format!(
                "INSERT INTO main.sqlite_sequence SELECT name, {least} FROM main.sqlite_schema \
                 WHERE type = 'table' AND name = {name} AND sql LIKE '%AUTOINCREMENT%'"
            ),
        };
        connection.execute(sql).await?;
    }
    Ok(())
}
