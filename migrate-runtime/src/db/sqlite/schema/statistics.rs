//! What `ANALYZE` gathers. A catalog defines each such table by the statements that fill it.

use migrate_plan::{Name, ObjectKind};
use sha2::{Digest, Sha256};

use super::detail::Detail;
use crate::db::sqlite::connection::Connection;
use crate::error::Result;
use crate::model::{Catalog, Object, ObjectId};

pub(in crate::db::sqlite) struct StatisticsTable {
    pub name: &'static str,
    columns: &'static [&'static str],
}

pub(in crate::db::sqlite) const STATISTICS_TABLES: [StatisticsTable; 2] = [SUMMARIES, SAMPLES];

const SUMMARIES: StatisticsTable = StatisticsTable {
    name: "sqlite_stat1",
    columns: &["tbl", "idx", "stat"],
};

const SAMPLES: StatisticsTable = StatisticsTable {
    name: "sqlite_stat4",
    columns: &["tbl", "idx", "neq", "nlt", "ndlt", "sample"],
};

impl StatisticsTable {
    pub fn id(&self) -> ObjectId {
        ObjectId::new(ObjectKind::Other, Name::bare(self.name))
    }

    pub(super) async fn read(&self, connection: &Connection) -> Result<Object> {
        let table = self.name;
        let mut literals = "rowid".to_owned();
        for column in self.columns {
            literals += &format!(", quote({column})");
        }
        let select = format!("SELECT {literals} FROM main.{table} ORDER BY 1");
        let columns = self.columns.join(", ");
        let mut inserts = String::new();
        for row in connection.query(select).await? {
            let values: Vec<_> = (0..row.0.len()).map(|column| row.text(column)).collect();
            let values = values.join(", ");
            inserts += &format!("INSERT INTO main.{table} (rowid, {columns}) VALUES ({values});");
        }
        Ok(Object {
            built_in: true,
            ..Object::new(self.id(), inserts)
        })
    }
}

/// The statistics table that holds values from the application's rows.
pub(in crate::db::sqlite) fn samples_id() -> ObjectId {
    SAMPLES.id()
}

/// Leaves only the samples' digest in the definition, and moves them to the detail. The catalog in
/// an encrypted database's backup is not encrypted, and is stored without that detail.
pub(super) fn hide_samples(catalog: &mut Catalog) {
    let Some(mut object) = catalog.get(&samples_id()).cloned() else {
        return;
    };
    let digest = hex::encode(Sha256::digest(&object.definition));
    let detail = Detail {
        samples: Some(std::mem::replace(&mut object.definition, digest)),
        ..Detail::default()
    };
    detail.put_into(&mut object);
    catalog.insert(object);
}
