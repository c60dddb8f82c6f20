//! Taking over from another tool, or from no tool at all.

mod checksum;
mod tools;

use std::collections::BTreeMap;

use migrate_plan::{Migration, Name, Plan, Version};

pub(super) use self::checksum::any_form;
use self::tools::{Claim, Key, TOOLS, Tool};
use super::Engine;
use super::history::Applied;
use super::run::count_through;
use crate::ErrorKind;
use crate::problem::{Problem, Result};
use crate::report::Outcome;
use crate::sql::qualified;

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
                let help = "for a database with no history, name the last migration that it has: `adopt --through VERSION`";
                return Err(Problem::new(
                    ErrorKind::ForeignHistory,
                    "no other tool has recorded a migration here",
                )
                .help(help));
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
        let found = self.find_other_tools().await?;
        let obstacle = match found.first() {
            Some((tool, table, _)) => format!(
                "{} has applied migrations here (see `{}`), and our history is empty: they would run a second time",
                tool.name, table.name
            ),
            None if self.name_is_taken && !self.memory.adopted => {
                "the history table's name is taken by a table of dbmate, golang-migrate or a similar tool".to_owned()
            }
            None => return Ok(false),
        };
        if !may_adopt {
            let help = "take over with `cargo migrate adopt`, --migrate-adopt, or `.runner().adopt(true)`; its table stays as it is";
            return Err(Problem::new(ErrorKind::ForeignHistory, obstacle).help(help));
        }
        // A project that has switched before has several histories; one that fits the files is the current one.
        let mut readings = found
            .iter()
            .map(|(tool, _, claims)| applied_by(tool, claims, plan))
            .collect::<Vec<_>>();
        if let Some(dirty) = found
            .iter()
            .position(|(.., claims)| claims.iter().any(|claim| claim.dirty))
        {
            readings = vec![readings.swap_remove(dirty)];
        }
        let longest = readings
            .into_iter()
            .min_by_key(|reading| std::cmp::Reverse(reading.as_ref().ok().map(Vec::len)));
        self.record_adopted(longest.transpose()?.unwrap_or_default())
            .await?;
        Ok(true)
    }

    /// The other tools that have recorded something, unless one was adopted before.
    pub(super) async fn find_other_tools(
        &mut self,
    ) -> Result<Vec<(&'static Tool, Name, Vec<Claim>)>> {
        let mut schemas = vec![self.history.table.schema.clone()];
        schemas.extend(
            self.site
                .search_path
                .first()
                .map(|schema| Some(schema.clone())),
        );
        schemas.dedup();
        let mut found = Vec::new();
        for tool in TOOLS.iter().filter(|_| !self.memory.adopted) {
            for schema in &schemas {
                let table = Name {
                    schema: schema.clone(),
                    name: tool.table.into(),
                };
                if !tool.recognises(&self.backend.columns(&table).await?) {
                    continue;
                }
                let sql = format!(
                    "SELECT {} FROM {}",
                    tool.columns.join(", "),
                    qualified(self.dialect, &table)
                );
                let claims = (tool.read)(self.backend.query(&sql).await?);
                if !claims.is_empty() {
                    found.push((tool, table, claims));
                }
            }
        }
        Ok(found)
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

/// The migrations that `claims` show as applied, in the plan's order.
fn applied_by<'a>(tool: &Tool, claims: &[Claim], plan: &'a Plan) -> Result<Vec<&'a Migration>> {
    let refuse = |message: String, help: &str| {
        Err(Problem::new(ErrorKind::ForeignHistory, message).help(help))
    };
    let mut by_version = BTreeMap::<_, Vec<usize>>::new();
    for (position, migration) in plan.migrations.iter().enumerate() {
        by_version
            .entry(Version::parse(&migration.version))
            .or_default()
            .push(position);
    }
    let mut applied = vec![false; plan.migrations.len()];
    for claim in claims {
        let (Key::Version(text) | Key::Through(text) | Key::Baseline(text) | Key::Name(text)) =
            &claim.key;
        if claim.dirty {
            let message = format!(
                "{} has marked {text} as failed or unfinished, so it may be half applied",
                tool.name
            );
            return refuse(
                message,
                "put the database right, clear the mark with that tool, and adopt again",
            );
        }
        let version = Version::parse(text);
        let mut files = match claim.key {
            Key::Name(_) => Vec::from_iter(
                plan.migrations
                    .iter()
                    .position(|migration| migration.name == *text),
            ),
            _ => version
                .as_ref()
                .and(by_version.get(&version))
                .cloned()
                .unwrap_or_default(),
        };
        if files.is_empty()
            && !matches!(claim.key, Key::Baseline(_))
            && !plan.settings.allow_newer_database
        {
            let message = format!(
                "{} has applied {text}, but the folder has no such migration",
                tool.name
            );
            return refuse(
                message,
                "bring the file back, or set `allow_newer_database = true` in migrate.toml",
            );
        }
        if let (Some(&first), Some(theirs), Some(matches)) =
            (files.first(), &claim.checksum, tool.checksum_matches)
        {
            files.retain(|&position| {
                checksum::any_form(&plan.migrations[position], |file, text| {
                    matches(file, text, theirs)
                })
            });
            if files.is_empty() {
                let name = &plan.migrations[first].name;
                let message = format!(
                    "{name} is not the file that {} applied: its checksum there is {theirs}",
                    tool.name
                );
                let help = "get the original back from version control; if the edit is known to be harmless, \
                            skip the check with `adopt --through VERSION`";
                return Err(Problem::new(ErrorKind::ChecksumMismatch, message)
                    .help(help)
                    .at(name, None));
            }
        }
        if matches!(claim.key, Key::Through(_) | Key::Baseline(_)) && version.is_some() {
            files = by_version
                .range(..=version)
                .flat_map(|(_, positions)| positions)
                .copied()
                .collect();
        }
        files
            .into_iter()
            .for_each(|position| applied[position] = true);
    }
    Ok(plan
        .migrations
        .iter()
        .zip(applied)
        .filter(|(_, applied)| *applied)
        .map(|(migration, _)| migration)
        .collect())
}
