//! The AUTOINCREMENT counters, which dropping a table forgets.

use super::connection::Connection;
use super::text;
use crate::error::Result;
use crate::model::Counters;

pub(super) async fn read(connection: &Connection) -> Result<Counters> {
    if connection
        .query("SELECT 1 FROM main.sqlite_schema WHERE name = 'sqlite_sequence'")
        .await?
        .is_empty()
    {
        return Ok(Counters::new());
    }
    let rows = connection
        .query("SELECT name, seq FROM main.sqlite_sequence")
        .await?;
    Ok(rows
        .iter()
        .map(|row| (row.text(0).to_owned(), row.text(1).to_owned()))
        .collect())
}

pub(super) async fn raise(connection: &Connection, floor: &Counters) -> Result<()> {
    let present = read(connection).await?;
    for (table, least) in floor {
        let (name, Ok(least)) = (text(table), least.parse::<i64>()) else {
            continue;
        };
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
