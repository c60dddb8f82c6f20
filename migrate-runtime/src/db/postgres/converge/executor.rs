//! Running the steps of one plan.

use migrate_plan::{Name, ObjectKind};

use super::constraints::{add_constraint, add_constraint_over_kept_rows, has_only_old_rows};
use super::goal::Goal;
use super::replace::replace_rows;
use crate::db::postgres::client::Client;
use crate::db::postgres::diff::{Clearance, Plan, Step};
use crate::db::postgres::locale::{self, Phase};
use crate::db::postgres::lock_budget::LockBudget;
use crate::db::postgres::quote::{list, qualified};
use crate::db::postgres::undo_transaction::UndoTransaction;
use crate::db::postgres::{loader, policies, read_scope};
use crate::error::{ErrorKind, Result, RunError};
use crate::model::{Catalog, ObjectId};
use crate::support::fault;

pub(super) struct PlanExecutor<'a> {
    pub client: &'a mut Client,
    pub undo: &'a mut UndoTransaction,
    pub goal: &'a Goal<'a>,
    /// The catalog that the plan leads to.
    pub wanted: &'a Catalog,
    /// Whether the plan is one transaction. Otherwise it commits whenever locks run short.
    pub is_atomic: bool,
    pub clearance: Clearance,
}

pub(super) struct StepError {
    pub error: RunError,
    /// The object that the server would not change in place, if dropping and making it may work.
    pub rebuild_instead: Option<Box<ObjectId>>,
    /// Whether the server refused the edits, which may work with more out of their way.
    pub needs_clearance: bool,
}

impl PlanExecutor<'_> {
    pub async fn execute(mut self, plan: &Plan) -> Result<(), StepError> {
        let mut lock_budget = LockBudget::default();
        let mut phase = Phase::Printing;
        for (position, step) in plan.steps.iter().enumerate() {
            fault::point("revert-step");
            if phase != plan.phase_of(position) {
                phase = plan.phase_of(position);
                self.enter_phase(phase).await?;
            }
            match step {
                Step::Sql {
                    sql,
                    in_place,
                    validates,
                } => {
                    let result = self.run_sql(sql, validates.as_deref()).await;
                    result.map_err(|error| StepError::of_sql(error, sql, in_place.as_deref()))?;
                }
                Step::Load(table) => self.load(table, None).await?,
                Step::Replace { table, key } => self.load(table, Some(key)).await?,
                Step::Edit => self.edit().await?,
            }
            lock_budget.count_step();
            if !self.is_atomic && lock_budget.is_running_out(self.client).await? {
                self.begin_next_transaction().await?;
                phase = Phase::Printing;
            }
        }
        let settings = read_scope::fixed_settings(self.client).await?;
        self.client.connection.run(settings).await?;
        Ok(())
    }

    async fn enter_phase(&mut self, phase: Phase) -> Result<()> {
        let locale = self.goal.locale.as_ref().unwrap_or(&self.client.locale);
        locale::apply(
            &mut self.client.connection,
            locale,
            phase,
            &self.client.warnings,
        )
        .await
    }

    async fn run_sql(&mut self, sql: &str, validates: Option<&ObjectId>) -> Result<()> {
        let Some(constraint) = validates.and_then(|id| self.wanted.get(id)) else {
            return self.client.connection.run(sql).await.map(drop);
        };
        let rows_are_old = has_only_old_rows(constraint, self.wanted, &self.goal.copies)?;
        // The server checks a foreign key with a query, which the policies of both tables would
        // filter.
        let tables = list(constraint.depends_on.iter().map(|id| qualified(&id.name)));
        let restore = policies::lift_for(self.client, &tables).await?;
        if rows_are_old || self.goal.is_undo {
            add_constraint(self.client, sql, constraint, rows_are_old).await?;
        } else {
            add_constraint_over_kept_rows(self.client, sql, constraint).await?;
        }
        self.client.run_with_retries(&restore).await
    }

    /// With a `key`, the table still has its present rows.
    async fn load(&mut self, name: &Name, key: Option<&[String]>) -> Result<()> {
        let table = self.wanted.get(&ObjectId::table(name));
        let (Some(table), Some(copy)) = (table, self.goal.copies.get(name)) else {
            return Ok(());
        };
        let result = match key {
            Some(key) => replace_rows(self.client, table, key, copy).await,
            None => loader::load_table(self.client, table, copy, self.is_atomic).await,
        };
        result.map_err(|error| error.during(format_args!("cannot load `{name}`")))
    }

    async fn edit(&mut self) -> Result<(), StepError> {
        let Some(edits) = &self.goal.edits else {
            return Ok(());
        };
        let result = edits.run(self.client, self.clearance).await;
        result.map_err(|error| StepError {
            needs_clearance: error.code.is_some() && !error.is_lock_conflict(),
            error: error.during("the rows could not be put back"),
            rebuild_instead: None,
        })
    }

    /// The new transaction gets the savepoint that the caller releases at the end.
    async fn begin_next_transaction(&mut self) -> Result<()> {
        self.undo.commit(self.client).await?;
        self.undo.begin_undo(self.client, &[]).await?;
        self.client
            .connection
            .run("SAVEPOINT migrate_pass")
            .await
            .map(drop)
    }
}

impl StepError {
    fn of_sql(error: RunError, sql: &str, in_place: Option<&ObjectId>) -> Self {
        let is_servers_refusal = error.code.is_some()
            && matches!(
                error.kind,
                ErrorKind::Other
                    | ErrorKind::AlreadyExists
                    | ErrorKind::UnknownColumn
                    | ErrorKind::InvalidValue
            );
        let rebuild_instead = match in_place {
            Some(id) if matches!(id.kind, ObjectKind::Schema | ObjectKind::Database) => None,
            Some(id) if is_servers_refusal => Some(Box::new(id.clone())),
            _ => None,
        };
        let first_line = sql.lines().next().unwrap_or_default();
        Self {
            error: error.during(format_args!("`{first_line:.200}` failed")),
            rebuild_instead,
            needs_clearance: false,
        }
    }
}

impl From<RunError> for StepError {
    fn from(error: RunError) -> Self {
        Self {
            error,
            rebuild_instead: None,
            needs_clearance: false,
        }
    }
}
