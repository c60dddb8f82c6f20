//! Rows that a unique key tells apart only in the time zones in which they were written.
//!
//! A virtual column stores no value from which that zone could be found again.

use sqlx::MySqlConnection;

use crate::db::mysql::connection::fetch_optional;
use crate::db::mysql::quote::quoted;
use crate::db::mysql::schema::{
    ElementKind, TableDefinition, depends_on_zone, is_readable, select_zone, zoned_key_values,
};
use crate::db::mysql::server::Server;
use crate::error::Result;
use crate::model::Object;

/// Describes each table among `objects` whose rows could not be loaded from a copy.
pub(crate) async fn colliding_rows(
    control: &mut MySqlConnection,
    server: &Server,
    objects: &[&Object],
) -> Result<Vec<String>> {
    let mut gaps = Vec::new();
    for object in objects {
        let text = &object.definition;
        let may_collide = text.contains("UNIQUE") && text.contains("timestamp");
        if !may_collide || object.table.is_none() || !is_readable(object) {
            continue;
        }
        let table = TableDefinition::parse(text)?;
        if !depends_on_zone(&table) {
            continue;
        }
        let zone = select_zone(&table, !server.is_mariadb());
        for key in table.all(ElementKind::Key) {
            let Some(values) = zoned_key_values(key, &table, &zone) else {
                continue;
            };
            let sql = select_duplicate(&object.id.name.name, &values);
            if fetch_optional(control, sql).await?.is_some() {
                gaps.push(format!(
                    "the rows of {}: its unique key `{}` tells them apart only in the time zone \
                     they were written in, which is not recorded",
                    object.id, key.name
                ));
            }
        }
    }
    Ok(gaps)
}

fn select_duplicate(table: &str, values: &[String]) -> String {
    let mut selected = Vec::new();
    let mut names = Vec::new();
    for (number, value) in values.iter().enumerate() {
        selected.push(format!("{value} AS part{number}"));
        names.push(format!("part{number}"));
    }
    format!(
        "SELECT 1 FROM (SELECT {} FROM {} USE INDEX ()) AS entries WHERE {} IS NOT NULL \
         GROUP BY {} HAVING COUNT(*) > 1 LIMIT 1",
        selected.join(", "),
        quoted(table),
        names.join(" IS NOT NULL AND "),
        names.join(", ")
    )
}
