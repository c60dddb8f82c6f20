//! Keeping the grants on a routine, which MySQL revokes when we drop it in order to replace it.

use sqlx::MySqlConnection;

use crate::db::mysql::connection::{execute, fetch_rows};
use crate::db::mysql::error_codes::is_transient;
use crate::db::mysql::quote::{literal, quoted};
use crate::db::mysql::server::Server;
use crate::error::Result;
use crate::model::{ObjectId, Row};

/// The statements that give a routine its present grants again.
#[derive(Default)]
pub(super) struct RoutineGrants(Vec<String>);

impl RoutineGrants {
    /// Gives none if this account may not see them.
    pub async fn read(
        connection: &mut MySqlConnection,
        server: &Server,
        routine: &ObjectId,
    ) -> Result<Self> {
        let sql = format!(
            "SELECT user, host, proc_priv FROM mysql.procs_priv WHERE db = DATABASE() \
             AND routine_name = {} AND LOWER(routine_type) = {} AND proc_priv <> ''",
            literal(&routine.name.name),
            literal(&routine.qualifier)
        );
        match fetch_rows(connection, sql).await {
            Ok(rows) => Ok(Self(
                rows.iter()
                    .map(|row| grant_statement(routine, row))
                    .collect(),
            )),
            Err(error) if is_transient(&error) => Err(error),
            Err(error) => {
                server
                    .warnings
                    .add(format!("any grants on {routine} are not kept: {error}"));
                Ok(Self::default())
            }
        }
    }

    pub async fn grant_again(
        self,
        connection: &mut MySqlConnection,
        server: &Server,
    ) -> Result<()> {
        for statement in self.0 {
            match execute(connection, &statement).await {
                Ok(_) => {}
                Err(error) if is_transient(&error) => return Err(error),
                Err(error) => server.warnings.add(format!(
                    "a grant is lost ({error}); have an administrator run: {statement}"
                )),
            }
        }
        Ok(())
    }
}

fn grant_statement(routine: &ObjectId, row: &Row) -> String {
    format!(
        "GRANT {} ON {} {} TO {}@{}",
        row.text(2).replace("Grant", "Grant Option"),
        routine.qualifier,
        quoted(&routine.name.name),
        quoted(row.text(0)),
        quoted(row.text(1))
    )
}
