//! The foreign keys through which a write to this database changes rows of another.

use migrate_plan::Name;
use sqlx::MySqlConnection;

use crate::db::mysql::connection::{TEXT_RESULTS, fetch_rows};
use crate::db::mysql::error_codes::is_transient;
use crate::db::mysql::server::Server;
use crate::error::Result;
use crate::model::{Catalog, Externals, IncomingKey};

/// It lists only the tables that the account has rights on, and MariaDB opens each of those.
const STANDARD_QUERY: &str = "\
    SELECT constraint_schema, table_name, unique_constraint_schema, referenced_table_name, \
           delete_rule NOT IN ('RESTRICT', 'NO ACTION'), \
           update_rule NOT IN ('RESTRICT', 'NO ACTION') \
    FROM information_schema.referential_constraints \
    WHERE constraint_schema <> DATABASE() AND unique_constraint_schema = DATABASE()";

/// Finding them takes a search of the whole server, so they are no part of an ordinary read of the
/// catalog. There are none until [`Self::read`] is called.
#[derive(Default)]
pub(crate) struct IncomingKeys(Vec<IncomingKey>);

impl IncomingKeys {
    pub async fn read(connection: &mut MySqlConnection, server: &Server) -> Result<Self> {
        let sql = format!("{TEXT_RESULTS}; {}", innodb_query(server));
        let rows = match fetch_rows(connection, sql).await {
            Err(error) if !is_transient(&error) => fetch_rows(connection, STANDARD_QUERY).await?,
            answer => answer?,
        };
        let mut keys = Vec::new();
        for row in rows {
            let key = IncomingKey {
                child: Name::qualified(row.text(0), row.text(1)),
                parent: Name::bare(row.text(3)),
                acts_on_delete: row.text(4) == "1",
                acts_on_update: row.text(5) == "1",
            };
            let comes_in =
                server.is_own_database(row.text(2)) && !server.is_own_database(row.text(0));
            if comes_in && (key.acts_on_delete || key.acts_on_update) {
                keys.push(key);
            }
        }
        Ok(Self(keys))
    }

    /// Reads them again if there are any, since a key follows its parent to a new name.
    pub async fn refresh(
        &mut self,
        connection: &mut MySqlConnection,
        server: &Server,
    ) -> Result<()> {
        if !self.0.is_empty() {
            *self = Self::read(connection, server).await?;
        }
        Ok(())
    }

    /// They go beside the database's definition, so no comparison of catalogs sees them.
    pub fn add_to(&self, catalog: &mut Catalog) {
        if !self.0.is_empty()
            && let Some(mut database) = catalog.database().cloned()
        {
            database.externals = Some(Box::new(Externals {
                incoming_keys: self.0.clone(),
                ..Externals::default()
            }));
            catalog.insert(database);
        }
    }
}

/// InnoDB's own list is complete and opens no table, but takes the `PROCESS` privilege.
fn innodb_query(server: &Server) -> String {
    let view = if server.is_mariadb() {
        "innodb_sys_foreign"
    } else {
        "innodb_foreign"
    };
    let mut names = Vec::new();
    for column in ["for_name", "ref_name"] {
        let database = format!("SUBSTRING_INDEX({column}, '/', 1)");
        let table = format!("SUBSTRING({column}, LOCATE('/', {column}) + 1)");
        for name in [database, table] {
            // MariaDB gives names in the encoding of its file names.
            names.push(if server.is_mariadb() {
                format!("CONVERT(CONVERT(CAST({name} AS BINARY) USING filename) USING utf8mb4)")
            } else {
                name
            });
        }
    }
    // The bits of `type` are CASCADE and SET NULL on a delete, and then the same on an update.
    format!(
        "SELECT {}, (type & 3) <> 0, (type & 12) <> 0 FROM information_schema.{view} \
         WHERE CAST(SUBSTRING_INDEX(for_name, '/', 1) AS BINARY) \
            <> CAST(SUBSTRING_INDEX(ref_name, '/', 1) AS BINARY)",
        names.join(", ")
    )
}
