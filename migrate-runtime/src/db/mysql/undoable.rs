//! Finding out, before anything changes, what an undo could not put back.
//!
//! A missing privilege is a refusal, since it can be granted. What no grant mends is a *gap*, which the user can accept
//! with `allow_incomplete_backup`.

use std::collections::BTreeSet;

use migrate_plan::{Effect, Name, ObjectKind, Statement};
use sqlx::MySqlConnection;

use super::Run;
use super::catalog::{Reader, Role, Shape, Storage, is_readable};
use super::errors::is_passing;
use super::grants::Grants;
use super::lexer::{find_phrase, tokens};
use super::revert::trial_name;
use super::server::Server;
use super::wire::{quoted, send};
use crate::error::{ErrorKind, Result, RunError};
use crate::model::{Object, ObjectId};

impl Run {
    /// Refuses unless this account can drop each of `objects`, and create it again as it is.
    pub(super) async fn check_restorable(&mut self, objects: &[&Object]) -> Result<Grants> {
        let grants = Grants::ask(&mut self.control, &self.server).await?;
        grants.check_restorable(objects.iter().copied())?;
        if self.server.is_mariadb {
            return Ok(grants);
        }
        // On MySQL the grants do not tell everything, so the server is asked by a trial under another name.
        let trial = trial_name(&self.locks);
        let (mut reasons, mut definers) = (Vec::new(), BTreeSet::new());
        for object in objects {
            let mut refusal = None;
            if object.table.is_some() && !self.server.rules_for_new_tables.is_empty() {
                refusal = try_table(&mut self.control, &self.server, object, &trial).await?;
            } else if let Some(definer) = grants.foreign_definer(object)
                && definers.insert(definer.clone())
            {
                refusal = try_definer(&mut self.control, &grants, &definer, &trial).await?;
            }
            reasons.extend(refusal.map(|why| format!("{}: {why}", object.id)));
        }
        grants.refuse_for(&reasons)?;
        Ok(grants)
    }

    /// Refuses a stage whose inverse statements the server would not take, unless gaps are accepted.
    pub(super) async fn check_reversible(&mut self, statements: &[&Statement]) -> Result<()> {
        let mut gaps = Vec::new();
        for statement in statements {
            let line = statement.line;
            if self.server.is_newer_than_known() && defines_unknown_object(statement) {
                gaps.push(format!(
                    "line {line} may define a kind of object that this release does not know on {}",
                    self.server.version
                ));
            }
            for effect in &statement.effects {
                if let Effect::Alter {
                    kind: ObjectKind::Table,
                    name,
                    ..
                } = effect
                    && let Some(why) = self.obstacle_to_inverse(name, statement).await?
                {
                    gaps.push(format!("line {line} alters table `{name}`: {why}"));
                }
            }
        }
        gaps.dedup();
        if gaps.is_empty() || self.accepts_gaps {
            for gap in gaps {
                self.server
                    .warnings
                    .add(format!("undo would be incomplete: {gap}"));
            }
            return Ok(());
        }
        let message = format!(
            "the file could not be undone if the run failed:\n  {}",
            gaps.join("\n  ")
        );
        Err(RunError::new(ErrorKind::Unsupported, message).help(ACCEPT_GAPS))
    }

    async fn obstacle_to_inverse(
        &mut self,
        table: &Name,
        statement: &Statement,
    ) -> Result<Option<String>> {
        let is_ours = table
            .schema
            .as_ref()
            .is_none_or(|schema| self.server.is_home(schema));
        let id = ObjectId::table(&Name::bare(self.server.fold(&table.name)));
        let Some(object) = self
            .cache
            .last()
            .get(&id)
            .filter(|object| is_ours && is_readable(object))
        else {
            return Ok(None);
        };
        if self.server.requires_primary_key()
            && !Shape::parse(&object.definition)?.has_primary_key()
        {
            return Ok(Some(
                "with sql_require_primary_key on, taking its primary key away again takes SESSION_VARIABLES_ADMIN"
                    .into(),
            ));
        }
        let has_foreign_keys = object
            .table
            .as_ref()
            .is_some_and(|table| !table.foreign_keys.is_empty());
        if !has_foreign_keys || !drops_constraint(statement) {
            return Ok(None);
        }
        let grants = Grants::ask(&mut self.control, &self.server).await?;
        Ok(grants.obstacle_to_foreign_keys(object))
    }
}

pub(super) const ACCEPT_GAPS: &str = "to go on all the same, set `allow_incomplete_backup = true` in migrate.toml, \
                                      or pass --allow-incomplete-backup to `cargo migrate`";

/// Refuses the tables among `objects` whose rows no reload is known to bring back.
pub(super) fn check_storage(objects: &[&Object]) -> Result<()> {
    let mut gaps = Vec::new();
    for table in objects
        .iter()
        .filter(|object| object.table.is_some() && is_readable(object))
    {
        let shape = Shape::parse(&table.definition)?;
        let why = match shape.storage() {
            Storage::Own | Storage::Nothing => continue,
            Storage::External => "keeps them outside the database",
            Storage::Unknown => "is not known to take them back",
        };
        let engine = shape.option("ENGINE").unwrap_or_default();
        gaps.push(format!(
            "the rows of {}: the engine {engine} {why}",
            table.id
        ));
    }
    if gaps.is_empty() {
        return Ok(());
    }
    let message = format!("an undo could not put back:\n  {}", gaps.join("\n  "));
    Err(RunError::new(ErrorKind::Unsupported, message).help(ACCEPT_GAPS))
}

fn defines_unknown_object(statement: &Statement) -> bool {
    statement.effects.contains(&Effect::Unknown)
        && tokens(&statement.sql)
            .first()
            .is_some_and(|verb| verb.is_any(&["CREATE", "ALTER", "DROP"]))
}

fn drops_constraint(statement: &Statement) -> bool {
    let tokens = tokens(&statement.sql);
    ["FOREIGN", "CONSTRAINT"]
        .iter()
        .any(|what| find_phrase(&tokens, &["DROP", what]).is_some())
}

/// Creates an empty twin of `table`, and says why that fails or comes out differently.
async fn try_table(
    connection: &mut MySqlConnection,
    server: &Server,
    table: &Object,
    trial: &str,
) -> Result<Option<String>> {
    let mut shape = Shape::parse(&table.definition)?;
    shape
        .items
        .retain(|item| !matches!(item.role, Role::ForeignKey | Role::Check));
    let rules = server.rules_for_new_tables.join(", ");
    let advice = format!("turning off {rules} takes SESSION_VARIABLES_ADMIN");
    if let Some(why) = refusal(send(connection, shape.create(trial, None)).await)? {
        return Ok(Some(format!("{why} ({advice})")));
    }
    let created = Reader::new(connection, server).await?.shape(trial).await;
    send(connection, format!("DROP TABLE {}", quoted(trial))).await?;
    if created?.0.has_primary_key() != shape.has_primary_key() {
        return Ok(Some(format!(
            "the server would add a primary key ({advice})"
        )));
    }
    Ok(None)
}

/// Naming a definer takes more if that account has `SYSTEM_USER` or is gone, and we may not see either.
async fn try_definer(
    connection: &mut MySqlConnection,
    grants: &Grants,
    definer: &str,
    trial: &str,
) -> Result<Option<String>> {
    let (user, host) = definer.rsplit_once('@').unwrap_or((definer, "%"));
    let clause = format!("DEFINER = {}@{}", quoted(user), quoted(host));
    let (view, trial) = (quoted(&format!("{trial}_view")), quoted(trial));
    let (create, remove) = if grants.has("CREATE VIEW") {
        (
            format!("CREATE OR REPLACE {clause} VIEW {view} AS SELECT 1"),
            format!("DROP VIEW IF EXISTS {view}"),
        )
    } else {
        (
            format!(
                "CREATE TABLE {trial} (n INT PRIMARY KEY); \
                 CREATE {clause} TRIGGER {trial} BEFORE INSERT ON {trial} FOR EACH ROW DO 1"
            ),
            format!("DROP TABLE IF EXISTS {trial}"),
        )
    };
    let why = refusal(send(connection, create).await)?;
    send(connection, remove).await?;
    Ok(why.map(|why| format!("its DEFINER is {definer}: {why}")))
}

/// The server's reason if it refused a trial. An error that says nothing about the trial is passed on.
fn refusal(outcome: Result<u64>) -> Result<Option<String>> {
    match outcome {
        Ok(_) => Ok(None),
        Err(problem) if is_passing(&problem) => Err(problem),
        Err(problem) => Ok(Some(problem.message)),
    }
}
