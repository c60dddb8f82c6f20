//! MySQL's histograms, which go with their table although `SHOW CREATE TABLE` does not list them.

use migrate_plan::{Name, ObjectKind};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use sqlx::MySqlConnection;
use xxhash_rust::xxh3::xxh3_64;

use super::{Detail, REVISION, STAGING_PREFIX, id};
use crate::db::mysql::server::Server;
use crate::db::mysql::wire::{literal, quoted, rows};
use crate::error::Result;
use crate::model::{Object, ObjectId};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(in crate::db::mysql) struct Histogram {
    column: String,
    buckets: u64,
    /// Whether the server computes it again by itself.
    updates_itself: bool,
    /// Its buckets as JSON, if they are fixed and the server can take them back.
    data: Option<String>,
}

impl Histogram {
    /// Those of one table, or of all.
    pub async fn read(
        connection: &mut MySqlConnection,
        server: &Server,
        table: Option<&str>,
    ) -> Result<Vec<Object>> {
        if !server.is_mysql_since([8, 0, 3]) {
            return Ok(Vec::new());
        }
        let mut sql = format!(
            "SELECT table_name, column_name, histogram->>'$.\"number-of-buckets-specified\"', \
             histogram->>'$.\"auto-update\"', histogram FROM information_schema.column_statistics \
             WHERE schema_name = {}",
            literal(&server.database)
        );
        if let Some(table) = table {
            sql += &format!(" AND table_name = {}", literal(table));
        }
        let mut objects = Vec::new();
        for row in rows(connection, sql).await? {
            if row.text(0).starts_with(STAGING_PREFIX) {
                continue;
            }
            let updates_itself = row.text(3) == "true";
            let mut histogram = Self {
                column: row.text(1).into(),
                buckets: row.number(2)?,
                updates_itself,
                data: None,
            };
            if !updates_itself && server.is_mysql_since([8, 0, 31]) {
                histogram.data = Some(row.text(4).into());
            }
            objects.push(histogram.into_object(row.text(0)));
        }
        Ok(objects)
    }

    fn into_object(self, table: &str) -> Object {
        let id = ObjectId {
            qualifier: format!("histogram on {}", self.column),
            ..id(ObjectKind::Other, table)
        };
        let mut definition = self.computing_statement(table);
        if let Some(data) = &self.data {
            definition += &format!(" -- {:016x}", fingerprint(data));
        }
        let object = Object {
            part_of: Some(Name::bare(table)),
            revision: REVISION,
            ..Object::new(id, definition)
        };
        let detail = Detail {
            histogram: Some(self),
            ..Detail::default()
        };
        detail.attach_to(object)
    }

    pub fn create_statement(&self, table: &str) -> String {
        let Some(data) = &self.data else {
            return self.computing_statement(table);
        };
        // Only a quoted string is allowed here. Our sessions always have backslash escapes on.
        let data = data.replace('\\', "\\\\").replace('\'', "''");
        format!("{} USING DATA '{data}'", self.statement("UPDATE", table))
    }

    pub fn drop_statement(&self, table: &str) -> String {
        self.statement("DROP", table)
    }

    fn computing_statement(&self, table: &str) -> String {
        let update = if self.updates_itself {
            " AUTO UPDATE"
        } else {
            ""
        };
        format!(
            "{} WITH {} BUCKETS{update}",
            self.statement("UPDATE", table),
            self.buckets
        )
    }

    fn statement(&self, verb: &str, table: &str) -> String {
        format!(
            "ANALYZE TABLE {} {verb} HISTOGRAM ON {}",
            quoted(table),
            quoted(&self.column)
        )
    }
}

/// Stands for the buckets. The server reads `2.50` back as `2.5`, and a frequency perhaps with another last bit, so
/// numbers are compared by their first nine digits.
fn fingerprint(data: &str) -> u64 {
    fn describe(value: &Value) -> String {
        match value {
            Value::Array(items) => items.iter().map(describe).collect::<Vec<_>>().join(","),
            Value::Number(number) => {
                format!("{:.8e}", number.as_f64().unwrap_or_default())
            }
            other => other.to_string(),
        }
    }
    match serde_json::from_str::<Value>(data) {
        Ok(histogram) => {
            let parts =
                ["histogram-type", "null-values", "buckets"].map(|part| describe(&histogram[part]));
            xxh3_64(parts.join(";").as_bytes())
        }
        Err(_) => xxh3_64(data.as_bytes()),
    }
}
