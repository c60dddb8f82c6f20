//! Whether this account can drop an object, and create it again as it is.

use std::collections::BTreeSet;

use sqlx::MySqlConnection;

use crate::db::mysql::connection::execute;
use crate::db::mysql::error_codes::is_transient;
use crate::db::mysql::grants::Grants;
use crate::db::mysql::quote::quoted;
use crate::db::mysql::schema::{ElementKind, ObjectDetail, TableDefinition, read_table};
use crate::db::mysql::server::Server;
use crate::db::mysql::staging::StagingNames;
use crate::error::Result;
use crate::model::Object;

/// Refuses unless all of `objects` can be put back. Returns the grants that it has read.
pub(crate) async fn check_restorable(
    control: &mut MySqlConnection,
    server: &Server,
    staging: &StagingNames,
    objects: &[&Object],
) -> Result<Grants> {
    let grants = Grants::read(control, server).await?;
    grants.check_restorable(objects)?;
    if server.is_mariadb() {
        return Ok(grants);
    }
    let mut trial = Trial {
        connection: control,
        server,
        grants: &grants,
        name: staging.trial(),
        tried_definers: BTreeSet::new(),
    };
    let mut reasons = Vec::new();
    for object in objects {
        if let Some(reason) = trial.obstacle(object).await? {
            reasons.push(format!("{}: {reason}", object.id));
        }
    }
    grants.refuse_if_any(reasons)?;
    Ok(grants)
}

/// On MySQL the grants do not tell everything, so a like object is created under a staging name.
struct Trial<'a> {
    connection: &'a mut MySqlConnection,
    server: &'a Server,
    grants: &'a Grants,
    name: String,
    tried_definers: BTreeSet<String>,
}

impl Trial<'_> {
    async fn obstacle(&mut self, object: &Object) -> Result<Option<String>> {
        if object.table.is_some() && !self.server.rules_for_new_tables.is_empty() {
            return self.try_table(object).await;
        }
        if let Some(program) = ObjectDetail::of(object).program
            && let Some(definer) = self.grants.foreign_definer(&program)
            && self.tried_definers.insert(definer.clone())
        {
            return self.try_definer(&definer).await;
        }
        Ok(None)
    }

    /// Creates an empty copy of `table`, and says why that fails or comes out differently.
    async fn try_table(&mut self, table: &Object) -> Result<Option<String>> {
        let mut wanted = TableDefinition::parse(&table.definition)?;
        wanted.remove_all(ElementKind::ForeignKey);
        wanted.remove_all(ElementKind::Check);
        let rules = self.server.rules_for_new_tables.join(", ");
        let advice = format!("turning off {rules} takes SESSION_VARIABLES_ADMIN");
        if let Some(reason) = self
            .refusal_of(wanted.create_statement(&self.name, None))
            .await?
        {
            return Ok(Some(format!("{reason} ({advice})")));
        }
        let created = read_table(self.connection, self.server, &self.name).await;
        execute(
            self.connection,
            format!("DROP TABLE {}", quoted(&self.name)),
        )
        .await?;
        if created?.definition.has_primary_key() != wanted.has_primary_key() {
            return Ok(Some(format!(
                "the server would add a primary key ({advice})"
            )));
        }
        Ok(None)
    }

    /// Naming a definer takes more privileges if that account has `SYSTEM_USER` or no longer
    /// exists, and we may not be able to see either.
    async fn try_definer(&mut self, definer: &str) -> Result<Option<String>> {
        let (user, host) = definer.rsplit_once('@').unwrap_or((definer, "%"));
        let clause = format!("DEFINER = {}@{}", quoted(user), quoted(host));
        let create;
        let remove;
        if self.grants.has("CREATE VIEW") {
            let view = quoted(&format!("{}_view", self.name));
            create = format!("CREATE OR REPLACE {clause} VIEW {view} AS SELECT 1");
            remove = format!("DROP VIEW IF EXISTS {view}");
        } else {
            let name = quoted(&self.name);
            create = format!(
                "CREATE TABLE {name} (n INT PRIMARY KEY); \
                 CREATE {clause} TRIGGER {name} BEFORE INSERT ON {name} FOR EACH ROW DO 1"
            );
            remove = format!("DROP TABLE IF EXISTS {name}");
        }
        let refusal = self.refusal_of(create).await?;
        execute(self.connection, remove).await?;
        Ok(refusal.map(|reason| format!("its DEFINER is {definer}: {reason}")))
    }

    /// Runs `sql`, and returns the server's reason if it refuses.
    async fn refusal_of(&mut self, sql: String) -> Result<Option<String>> {
        match execute(self.connection, sql).await {
            Ok(_) => Ok(None),
            Err(error) if is_transient(&error) => Err(error),
            Err(error) => Ok(Some(error.message)),
        }
    }
}
