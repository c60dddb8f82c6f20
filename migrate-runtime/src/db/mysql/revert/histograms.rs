//! Putting histograms back. The server drops one with its table, and when its column is renamed or changed.

use migrate_plan::Name;
use sqlx::MySqlConnection;

use crate::db::mysql::catalog::{Detail, Histogram};
use crate::db::mysql::server::Server;
use crate::db::mysql::wire::one_row;
use crate::error::Result;
use crate::model::Object;

/// Gives `table` just the histograms in `wanted`.
pub(super) async fn converge(
    connection: &mut MySqlConnection,
    server: &Server,
    table: &Name,
    wanted: &[&Object],
) -> Result<()> {
    let present = Histogram::read(connection, server, Some(&table.name)).await?;
    let mut statements = Vec::new();
    for object in &present {
        if wanted.iter().all(|wanted| wanted.id != object.id) {
            statements.extend(
                Detail::of(object)
                    .histogram
                    .map(|it| it.drop_statement(&table.name)),
            );
        }
    }
    for object in wanted {
        if present
            .iter()
            .all(|present| present.definition != object.definition)
        {
            statements.extend(
                Detail::of(object)
                    .histogram
                    .map(|it| it.create_statement(&table.name)),
            );
        }
    }
    for statement in statements {
        // `ANALYZE` reports a failure as a row. The proof then shows the histogram as different.
        let answer = one_row(connection, statement).await?;
        if answer.text(2).eq_ignore_ascii_case("error") {
            let why = answer.text(3);
            server.warnings.add(format!(
                "a histogram of table `{table}` cannot be put back: {why}"
            ));
        }
    }
    Ok(())
}
