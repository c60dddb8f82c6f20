//! Running a verify query without letting it write.

use crate::db::postgres::client::Client;
use crate::error::Result;
use crate::model::Row;

pub(super) async fn first_row(client: &mut Client, sql: &str) -> Result<Option<Row>> {
    let (begin, end) = if client.transaction.is_open() {
        (
            "SAVEPOINT migrate_verify; SET LOCAL transaction_read_only = on",
            "ROLLBACK TO SAVEPOINT migrate_verify; RELEASE SAVEPOINT migrate_verify",
        )
    } else {
        ("BEGIN READ ONLY", "ROLLBACK")
    };
    client.connection.run(begin).await?;
    let row = client.connection.row(sql).await;
    let ended = client.connection.run(end).await;
    let row = row?;
    ended?;
    Ok(row)
}
