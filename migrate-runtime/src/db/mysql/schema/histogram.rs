//! MySQL's histograms, which go with their table although `SHOW CREATE TABLE` does not list them.

use migrate_plan::{Name, ObjectKind};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use xxhash_rust::xxh3::xxh3_64;

use super::objects::{REVISION, object_id};
use crate::db::mysql::quote::quoted;
use crate::model::{Object, ObjectId};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Histogram {
    pub(super) column: String,
    pub(super) buckets: u64,
    /// Whether the server computes it again by itself.
    pub(super) updates_itself: bool,
    /// Its buckets as JSON, if they are fixed and the server can take them back.
    pub(super) data: Option<String>,
}

impl Histogram {
    pub(super) fn to_object(&self, table: &str) -> Object {
        let id = ObjectId {
            qualifier: format!("histogram on {}", self.column),
            ..object_id(ObjectKind::Other, table)
        };
        let mut definition = self.computing_statement(table);
        if let Some(data) = &self.data {
            definition += &format!(" -- {:016x}", fingerprint(data));
        }
        Object {
            part_of: Some(Name::bare(table)),
            revision: REVISION,
            ..Object::new(id, definition)
        }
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

/// A hash of the buckets. The server reads `2.50` back as `2.5`, and a frequency perhaps with
/// another last bit, so numbers are compared by their first nine digits.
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
