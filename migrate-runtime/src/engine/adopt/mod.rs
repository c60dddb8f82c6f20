//! Taking over from another tool, or from no tool at all.

mod checksum;
mod claims;
mod signs;
mod survey;
mod tables;
mod tools;

use std::cmp::Reverse;

use migrate_plan::{Migration, Name, Plan};

pub(super) use self::checksum::any_form;
use self::claims::applied_by;
use self::survey::{Adoptable, Survey, is_ignored};
use super::Engine;
use super::history::Applied;
use super::run::count_through;
use crate::ErrorKind;
use crate::problem::{Problem, Result};
use crate::report::Outcome;

const TAKE_OVER: &str = "take over with `cargo migrate adopt`, --migrate-adopt, or `.runner().adopt(true)`, \
                         which leaves its table as it is";

const NAME_THE_LAST: &str = "name the last of these files that the database has, with `cargo migrate adopt --through VERSION`, \
                             --migrate-adopt-through or `Runner::adopt_history`";

impl Engine {
    /// Records what another tool has applied, or with `through` everything up to a version. Runs no migration.
    pub async fn adopt(&mut self, plan: &Plan, through: Option<&str>) -> Result<()> {
        self.check_dialect(plan)?;
        let baseline = through
            .map(|version| count_through(plan, version))
            .transpose()?;
        self.lock().await?;
        self.recover(plan).await?;
        let applied = self.history.read(&mut *self.backend).await?;
        match baseline.map(|count| &plan.migrations[..count]) {
            Some(baseline) if applied.is_empty() => {
                self.record_adopted(baseline.iter().collect()).await?
            }
            Some(baseline) => {
                if let Some(lacking) = baseline
                    .iter()
                    .find(|file| applied.iter().all(|row| row.filename != file.name))
                {
                    let message = format!(
                        "the database has a history already, and {} is not in it",
                        lacking.name
                    );
                    let help = "a baseline is for a database with no history; `cargo migrate up` applies what is pending";
                    return Err(Problem::new(ErrorKind::ForeignHistory, message).help(help));
                }
            }
            None if !applied.is_empty()
                || self.memory.adopted
                || self.deal_with_other_tools(plan, true).await? => {}
            None => {
                return Err(Problem::new(
                    ErrorKind::ForeignHistory,
                    "no other tool has recorded a migration here",
                )
                .help(NAME_THE_LAST));
            }
        }
        self.report.outcome = if self.report.adopted.is_empty() {
            Outcome::UpToDate
        } else {
            Outcome::Applied
        };
        Ok(())
    }

    /// With our own history empty: adopts another tool's if allowed, and refuses if not. Returns whether it did.
    pub(super) async fn deal_with_other_tools(
        &mut self,
        plan: &Plan,
        may_adopt: bool,
    ) -> Result<bool> {
        if self.memory.adopted {
            return Ok(false);
        }
        let survey = self.survey(plan).await?;
        let Some(first) = survey.adoptable.first() else {
            return self
                .without_adoptable_history(plan, &survey, may_adopt)
                .await;
        };
        if !may_adopt {
            let help = format!(
                "{TAKE_OVER}; if these files are a second set of migrations, {}",
                how_to_ignore(&first.table)
            );
            return Err(would_run_again(first.tool.name, &first.table).help(help));
        }
        let applied = current_history(&survey.adoptable, plan)?;
        // The project may have moved on to that tool, and applied the rest with it.
        if let Some((tool, table)) = survey.unadoptable.first()
            && applied.len() < plan.migrations.len()
        {
            return Err(would_run_again(tool, table).help(ways_on(table)));
        }
        self.record_adopted(applied).await?;
        Ok(true)
    }

    async fn without_adoptable_history(
        &mut self,
        plan: &Plan,
        survey: &Survey,
        may_adopt: bool,
    ) -> Result<bool> {
        if let Some((tool, table)) = survey.unadoptable.first() {
            return Err(would_run_again(tool, table).help(ways_on(table)));
        }
        if may_adopt && let Some(table) = &survey.some_table {
            let message = format!(
                "there is no history to adopt, but the database has tables, such as `{table}`: \
                 the files may have been applied already"
            );
            let help = format!("{NAME_THE_LAST}; the version 0 says that it has none");
            return Err(Problem::new(ErrorKind::ForeignHistory, message).help(help));
        }
        if !self.name_is_taken || is_ignored(plan, &self.usual_history(plan)) {
            return Ok(false);
        }
        if !may_adopt {
            let message = "the history table's name is taken by a table of dbmate, golang-migrate or a similar tool";
            let help = match survey.some_table {
                Some(_) => ways_on(&self.usual_history(plan)),
                None => TAKE_OVER.to_owned(),
            };
            return Err(Problem::new(ErrorKind::ForeignHistory, message).help(help));
        }
        self.record_adopted(Vec::new()).await?;
        Ok(true)
    }

    /// For `status`, with our own history empty: warns of each history that would stop a run.
    pub(super) async fn warn_of_other_histories(&mut self, plan: &Plan) -> Result<()> {
        if self.memory.adopted {
            return Ok(());
        }
        let survey = self.survey(plan).await?;
        for history in survey.adoptable {
            self.warn(format!(
                "{} has a history here; `cargo migrate adopt` takes it over",
                history.tool.name
            ));
        }
        for (tool, table) in survey.unadoptable {
            self.warn(format!(
                "{tool} has a history here, in `{table}`; {}",
                ways_on(&table)
            ));
        }
        Ok(())
    }

    async fn survey(&mut self, plan: &Plan) -> Result<Survey> {
        Survey::take(&mut *self.backend, &self.site, &self.history.table, plan)
            .await
            .map_err(|problem| problem.during("cannot look for other tools' histories"))
    }

    /// Where our history would be if no other tool had taken its name.
    fn usual_history(&self, plan: &Plan) -> Name {
        Name {
            schema: self.site.local(self.dialect, &self.history.table).schema,
            name: plan.settings.table.name.clone(),
        }
    }

    async fn record_adopted(&mut self, migrations: Vec<&Migration>) -> Result<()> {
        let rows: Vec<Applied> = migrations.into_iter().map(Into::into).collect();
        let catalog = self.catalog(true).await?;
        self.create_books(&catalog).await?;
        self.memory.adopted = true;
        let mut statements = self.history.insert(&rows);
        statements.extend(self.journal.remember(&self.memory)?);
        self.record(&statements).await?;
        self.report.adopted = rows.into_iter().map(|row| row.filename).collect();
        Ok(())
    }
}

/// A project that has switched before has several histories. The one that fits the most files is the current one.
fn current_history<'a>(histories: &[Adoptable], plan: &'a Plan) -> Result<Vec<&'a Migration>> {
    let is_dirty = |history: &&Adoptable| history.claims.iter().any(|claim| claim.dirty);
    if let Some(dirty) = histories.iter().find(is_dirty) {
        return applied_by(dirty, plan);
    }
    let readings = histories.iter().map(|history| applied_by(history, plan));
    let longest = readings.min_by_key(|reading| Reverse(reading.as_ref().ok().map(Vec::len)));
    Ok(longest.transpose()?.unwrap_or_default())
}

fn would_run_again(tool: &str, table: &Name) -> Problem {
    let message = format!(
        "{tool} has applied migrations here (see `{table}`), and our history is empty: they would run a second time"
    );
    Problem::new(ErrorKind::ForeignHistory, message)
}

/// The help beside a history that cannot be taken over.
fn ways_on(table: &Name) -> String {
    format!(
        "{NAME_THE_LAST}; if these files are a second set of migrations, {}",
        how_to_ignore(table)
    )
}

fn how_to_ignore(table: &Name) -> String {
    format!(
        "add `ignore_histories = [{:?}]` to migrate.toml",
        table.to_string()
    )
}
