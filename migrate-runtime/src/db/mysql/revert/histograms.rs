//! Putting histograms back. The server drops one with its table, and when its column changes.

use migrate_plan::Name;
use sqlx::MySqlConnection;

use crate::db::mysql::connection::fetch_row;
use crate::db::mysql::schema::{ObjectDetail, read_histograms};
use crate::db::mysql::server::Server;
use crate::error::Result;
use crate::model::Object;

/// Gives `table` just the histograms in `wanted`.
pub(super) async fn converge_histograms(
    connection: &mut MySqlConnection,
    server: &Server,
    table: &Name,
    wanted: &[&Object],
) -> Result<()> {
    let present = read_histograms(connection, server, Some(&table.name)).await?;
    let mut statements = Vec::new();
    for object in &present {
        let is_wanted = wanted.iter().any(|wanted| wanted.id == object.id);
        if !is_wanted && let Some(histogram) = ObjectDetail::of(object).histogram {
            statements.push(histogram.drop_statement(&table.name));
        }
    }
    for object in wanted {
        let is_present = present
            .iter()
            .any(|present| present.definition == object.definition);
        if !is_present && let Some(histogram) = ObjectDetail::of(object).histogram {
            statements.push(histogram.create_statement(&table.name));
        }
    }
    for statement in statements {
        // `ANALYZE` reports a failure as a row. The proof then shows the histogram as different.
        let answer = fetch_row(connection, statement).await?;
        if answer.text(2).eq_ignore_ascii_case("error") {
            let reason = answer.text(3);
            let warning = format!("a histogram of table `{table}` cannot be put back: {reason}");
            server.warnings.add(warning);
        }
    }
    Ok(())
}
