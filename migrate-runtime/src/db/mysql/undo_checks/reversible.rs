//! Whether the server would take the statements that reverse a stage.

use migrate_plan::{Effect, Fact, Name, ObjectKind, Statement, Verb};
use sqlx::MySqlConnection;

use crate::db::mysql::error::MySqlError;
use crate::db::mysql::grants::Grants;
use crate::db::mysql::schema::{TableDefinition, is_readable};
use crate::db::mysql::server::Server;
use crate::db::mysql::version::Version;
use crate::error::Result;
use crate::model::{Catalog, Object, ObjectId};

pub(crate) struct ReversibilityCheck<'a> {
    pub control: &'a mut MySqlConnection,
    pub server: &'a Server,
    pub catalog: &'a Catalog,
    pub known_grants: &'a mut Option<Grants>,
    pub accepts_gaps: bool,
}

impl<'a> ReversibilityCheck<'a> {
    /// Refuses a stage that could not be reversed, or only warns if gaps are accepted.
    pub async fn check_reversible(&mut self, statements: &[&Statement]) -> Result<()> {
        let mut gaps = Vec::new();
        for statement in statements {
            gaps.extend(unknown_object_gap(statement, &self.server.version));
            for effect in &statement.effects {
                self.warn_of_missing_privilege(effect).await?;
                if let Effect::Alter {
                    kind: ObjectKind::Table,
                    name,
                    ..
                } = effect
                    && let Some(reason) = self.obstacle_to_altering_back(name, statement).await?
                {
                    gaps.push(format!(
                        "line {} alters table `{name}`: {reason}",
                        statement.line
                    ));
                }
            }
        }
        gaps.dedup();
        if !gaps.is_empty() && !self.accepts_gaps {
            return Err(MySqlError::IrreversibleFile(gaps).into());
        }
        for gap in gaps {
            self.server
                .warnings
                .add(format!("undo would be incomplete: {gap}"));
        }
        Ok(())
    }

    /// An account may be allowed a statement and not its inverse, as with `CREATE` but no `DROP`.
    /// No row is lost by that, and such accounts are common, so the statement still runs.
    async fn warn_of_missing_privilege(&mut self, effect: &Effect) -> Result<()> {
        let Some((privilege, name)) = self.privilege_for_inverse(effect) else {
            return Ok(());
        };
        if !self.is_in_own_database(name) {
            return Ok(());
        }
        let server = self.server;
        let grants = match self.known_grants {
            Some(grants) => grants,
            None => self
                .known_grants
                .insert(Grants::read(self.control, server).await?),
        };
        if !grants.has_on_table(privilege, &server.database, &server.fold(&name.name)) {
            server.warnings.add(format!(
                "a failure of this run would need an operator: undo takes {privilege} on \
                 `{name}`, which this account lacks"
            ));
        }
        Ok(())
    }

    fn privilege_for_inverse<'e>(&self, effect: &'e Effect) -> Option<(&'static str, &'e Name)> {
        match effect {
            Effect::Create {
                kind: ObjectKind::Table | ObjectKind::View | ObjectKind::Sequence,
                name,
                ..
            } if self.readable_table(name).is_none() => Some(("DROP", name)),
            // An index of a table that this stage creates goes with that table.
            Effect::Create {
                kind: ObjectKind::Index,
                on: Some(table),
                ..
            }
            | Effect::Drop {
                kind: ObjectKind::Index,
                on: Some(table),
                ..
            } if self.readable_table(table).is_some() => Some(("ALTER", table)),
            _ => None,
        }
    }

    async fn obstacle_to_altering_back(
        &mut self,
        name: &Name,
        statement: &Statement,
    ) -> Result<Option<String>> {
        let Some(table) = self.readable_table(name) else {
            return Ok(None);
        };
        if self.server.requires_primary_key()
            && !TableDefinition::parse(&table.definition)?.has_primary_key()
        {
            let reason = "with sql_require_primary_key on, taking its primary key away again takes \
                          SESSION_VARIABLES_ADMIN";
            return Ok(Some(reason.into()));
        }
        let has_foreign_keys = table
            .table
            .iter()
            .any(|table| !table.foreign_keys.is_empty());
        if !has_foreign_keys || !statement.facts.has(Fact::DropsConstraint) {
            return Ok(None);
        }
        let grants = Grants::read(self.control, self.server).await?;
        Ok(grants.obstacle_to_foreign_keys(table))
    }

    fn is_in_own_database(&self, name: &Name) -> bool {
        name.schema
            .as_ref()
            .is_none_or(|schema| self.server.is_own_database(schema))
    }

    fn readable_table(&self, name: &Name) -> Option<&'a Object> {
        if !self.is_in_own_database(name) {
            return None;
        }
        let id = ObjectId::table(&Name::bare(self.server.fold(&name.name)));
        self.catalog.get(&id).filter(|table| is_readable(table))
    }
}

/// On a server newer than we know, DDL that we cannot read may concern what the catalog leaves out.
fn unknown_object_gap(statement: &Statement, version: &Version) -> Option<String> {
    let is_ddl = matches!(
        statement.facts.verb,
        Verb::Create | Verb::Alter | Verb::Drop
    );
    if version.is_newer_than_known() && is_ddl && statement.effects.contains(&Effect::Unknown) {
        return Some(format!(
            "line {} may define a kind of object that this release does not know on {version}",
            statement.line
        ));
    }
    None
}
