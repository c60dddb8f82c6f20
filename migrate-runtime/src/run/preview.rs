//! The dry run: what a run would do. Takes no lock, and writes nothing.

use std::collections::BTreeSet;
use std::fmt;

use migrate_plan::{Name, Plan, StatementKind};
use serde::Serialize;

use super::adopt;
use super::apply::obstacle_to_holding;
use super::copies::{self, HOW_TO_COPY_LESS, LONG_BACKUP_BYTES};
use super::job::Job;
use super::keys::TablesByKey;
use super::run_backup::{self, Extent};
use super::status::status_of;
use crate::db::Freshness;
use crate::error::Result;
use crate::model::{Catalog, Direction, UndoneBy, WriteSet};
use crate::planning::impact::{CatalogIndex, ImpactAnalyzer};
use crate::planning::stage::{self, Part, Stage};
use crate::planning::work::{Goal, Work, check_dialect};
use crate::support::sql::{summary, without_password};
use crate::support::wording::{counted, size, table_label, unprotected_writes};

/// What a run would do, judged by the database as it is now.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Preview {
    /// Roughly how many bytes the full backup would read; `None` if none would be taken.
    pub backup_bytes: Option<u64>,
    /// Whether `backup_scope` spares it the full backup, so that it would copy only what an undo
    /// could need.
    pub only_affected: bool,
    /// The stages, in order.
    pub stages: Vec<StagePreview>,
    /// What the run would deal with first.
    pub warnings: Vec<String>,
}

/// What would commit together.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct StagePreview {
    /// The migrations that have statements in it.
    pub migrations: Vec<String>,
    /// Whether it is one transaction.
    pub transactional: bool,
    /// Its statements, in order.
    pub statements: Vec<StatementPreview>,
    /// The tables that would be copied first.
    pub snapshots: Vec<SnapshotPreview>,
    /// The least gentle means that undoing it could take.
    pub undo: UndoneBy,
    /// The tables that an undo could only put back whole, above all for lack of a key. What the
    /// application has written to them would move to a rescue copy.
    pub restored_whole: Vec<String>,
}

/// A statement, and what it would keep waiting.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct StatementPreview {
    /// `FILE:LINE`.
    pub location: String,
    /// Its text, cut short at a password that it sets.
    pub sql: String,
    /// What waits for it, where its lock is known.
    pub blocks: Option<Blocks>,
    /// Whether it copies the whole table meanwhile.
    pub rewrites_table: bool,
}

/// What of the application's work on a table has to wait for a statement.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Blocks {
    /// Reads and writes go on.
    Nothing,
    /// Only reads go on.
    Writes,
    /// Everything waits.
    ReadsAndWrites,
}

/// A table that would be copied.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SnapshotPreview {
    /// Its name.
    pub table: String,
    /// Roughly how large it is, before compression.
    pub bytes: u64,
}

pub(crate) async fn preview(job: &mut Job, plan: &Plan, goal: &Goal) -> Result<Preview> {
    let dialect = job.target.dialect();
    check_dialect(plan, dialect)?;
    let mut history = job.target.read_history().await?;
    let journal = job.target.read_journal().await?;
    // What `status` would warn of is what the run would have to deal with first.
    status_of(job, plan, &history, &journal).await?;
    if history.is_empty() && !job.options.adopt {
        adopt::refuse_beside_other_histories(job, plan, &journal.retry_state).await?;
    }
    // The run would begin by undoing an unfinished one.
    if let Some(run) = journal.run().filter(|_| !job.options.keep_committed) {
        history.retain(|row| run.files.iter().all(|file| file.filename != row.filename));
        if run.direction == Direction::Down {
            history.extend(run.files.iter().cloned());
        }
    }
    let work = Work::choose(plan, dialect, &history, goal)?;
    for warning in work.warnings() {
        job.warnings.add(warning);
    }
    let stages = stage::cut(dialect, &work.files, job.options.back_up);
    warn_of_refusal(job, &stages).await?;
    let catalog = job.target.read_catalog(Freshness::Fresh).await?.objects;
    let sizes = job.target.backend()?.table_sizes().await?;

    let index = CatalogIndex::of(&catalog);
    let info = job.target.info.clone();
    let analyzer = ImpactAnalyzer::new(&index, &info, plan);
    let extent = run_backup::extent(job, &catalog, &stages, &analyzer);
    let mut previews = Vec::new();
    let mut copied_for_file = BTreeSet::new();
    for (number, stage) in (1..).zip(&stages) {
        let write_set = analyzer.write_set(std::slice::from_ref(stage));
        let stage = Stage {
            atomic: stage.is_atomic_given(&write_set, &catalog),
            ..stage.clone()
        };
        let rolls_back = stage.atomic && number == stages.len();
        let mut rewritten = TablesByKey::default();
        if extent != Extent::Nothing && !rolls_back {
            rewritten = TablesByKey::of(job.target.backend()?, &catalog, write_set.rewritten())?;
            warn_of_unprotected_writes(job, &catalog, &stage, &rewritten).await?;
        }
        if stage.parts[0].opens_file() {
            copied_for_file.clear();
        }
        let mut copied = likely_held(&stage, &rewritten);
        if extent == Extent::Whole {
            let tables = write_set.tables.keys();
            copied.extend(
                tables
                    .filter(|table| !copied_for_file.contains(*table))
                    .cloned(),
            );
        }
        let snapshot = |table| SnapshotPreview {
            table: table_label(table),
            bytes: sizes.get(table).copied().unwrap_or(0),
        };
        previews.push(StagePreview {
            migrations: stage
                .parts
                .iter()
                .map(|part| part.file.migration.name.clone())
                .collect(),
            transactional: stage.atomic,
            statements: stage.parts.iter().flat_map(statements).collect(),
            snapshots: copied.iter().map(snapshot).collect(),
            undo: if rolls_back {
                UndoneBy::Transaction
            } else {
                undo_after_commit(&write_set, &catalog)
            },
            restored_whole: rewritten.keyless.iter().map(table_label).collect(),
        });
        copied_for_file.extend(copied);
    }
    let excluded = copies::excluded_tables(job).await?;
    let backed_up = sizes.iter().filter(|(table, _)| !excluded.contains(table));
    Ok(Preview {
        only_affected: extent != Extent::Whole && job.options.back_up && !catalog.is_empty(),
        backup_bytes: if extent == Extent::Whole {
            Some(backed_up.map(|(_, bytes)| bytes).sum())
        } else {
            None
        },
        stages: previews,
        warnings: job.warnings.to_vec(),
    })
}

/// A plan may well be made on a replica or through a pooler, so it only warns that a run there
/// would be refused.
async fn warn_of_refusal(job: &mut Job, stages: &[Stage<'_>]) -> Result<()> {
    if stages.is_empty() {
        return Ok(());
    }
    let writable = job.target.backend()?.check_writable().await;
    if let Err(refusal) = writable.and(job.target.check_stages(stages).await) {
        job.warnings.add(format!(
            "a run on this connection would be refused: {refusal}"
        ));
    }
    Ok(())
}

/// The tables that `stage` is likely to hold. Which it can track is only known once it runs.
fn likely_held(stage: &Stage<'_>, rewritten: &TablesByKey) -> BTreeSet<Name> {
    let mut held = BTreeSet::from_iter(rewritten.keyless.iter().cloned());
    let changes_schema = stage
        .statements()
        .any(|statement| statement.kind == StatementKind::Schema);
    if changes_schema || !(stage.atomic || stage.has_batch()) {
        held.extend(rewritten.keyed.iter().cloned());
    }
    held
}

async fn warn_of_unprotected_writes(
    job: &mut Job,
    catalog: &Catalog,
    stage: &Stage<'_>,
    tables: &TablesByKey,
) -> Result<()> {
    let has_tracked_rounds = stage.as_round().is_some() && tables.keyless.is_empty();
    let tables = [&tables.keyed[..], &tables.keyless].concat();
    if tables.is_empty() || has_tracked_rounds {
        return Ok(());
    }
    if let Some(obstacle) = obstacle_to_holding(job, catalog, &tables, stage).await? {
        job.warnings.add(unprotected_writes(&tables, &obstacle));
    }
    Ok(())
}

/// The least gentle means that undoing a committed stage could take.
fn undo_after_commit(write_set: &WriteSet, catalog: &Catalog) -> UndoneBy {
    if write_set.unknown_at.is_some() && !catalog.is_empty() {
        UndoneBy::Backup
    } else if write_set.rewritten().next().is_some() {
        UndoneBy::Snapshot
    } else {
        UndoneBy::Inverse
    }
}

fn statements(part: &Part<'_>) -> impl Iterator<Item = StatementPreview> {
    part.statements().iter().map(|statement| StatementPreview {
        location: part.file.location(statement.line).unwrap_or_default(),
        sql: without_password(&statement.sql).into(),
        blocks: statement.lock.map(|lock| match lock.blocks {
            migrate_plan::Blocks::Nothing => Blocks::Nothing,
            migrate_plan::Blocks::Writes => Blocks::Writes,
            migrate_plan::Blocks::ReadsAndWrites => Blocks::ReadsAndWrites,
        }),
        rewrites_table: statement.lock.is_some_and(|lock| lock.rewrites_table),
    })
}

impl fmt::Display for Preview {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let stages = counted(self.stages.len(), "stage");
        match self.backup_bytes {
            _ if self.stages.is_empty() => write!(formatter, "There is nothing to do.")?,
            Some(bytes) => write!(
                formatter,
                "A full backup of about {}, then {stages}.",
                size(bytes)
            )?,
            None if self.only_affected => {
                let snapshots = self.stages.iter().flat_map(|stage| &stage.snapshots);
                write!(
                    formatter,
                    "No full backup, as `backup_scope` says, then {stages}. \
                     They copy about {} of tables, and the rows that they change.",
                    size(snapshots.map(|snapshot| snapshot.bytes).sum())
                )?
            }
            None => write!(formatter, "No backup, then {stages}.")?,
        }
        if self
            .backup_bytes
            .is_some_and(|bytes| bytes >= LONG_BACKUP_BYTES)
        {
            write!(
                formatter,
                "\nUnless an effect is unknown, {HOW_TO_COPY_LESS}."
            )?;
        }
        for (number, stage) in (1..).zip(&self.stages) {
            write_stage(formatter, number, stage)?;
        }
        for warning in &self.warnings {
            write!(formatter, "\nwarning: {warning}")?;
        }
        Ok(())
    }
}

fn write_stage(
    formatter: &mut fmt::Formatter<'_>,
    number: usize,
    stage: &StagePreview,
) -> fmt::Result {
    let mode = if stage.transactional {
        "one transaction"
    } else {
        "each statement commits"
    };
    let migrations = stage.migrations.join(", ");
    write!(formatter, "\n\nStage {number} ({mode}): {migrations}")?;
    for SnapshotPreview { table, bytes } in &stage.snapshots {
        write!(formatter, "\n  snapshot  {table}, about {}", size(*bytes))?;
    }
    for statement in &stage.statements {
        let sql = summary(&statement.sql, 80);
        write!(formatter, "\n  run       {}  {sql}", statement.location)?;
        let blocked = match statement.blocks {
            Some(Blocks::Writes) => "writes",
            Some(Blocks::ReadsAndWrites) => "reads and writes",
            Some(Blocks::Nothing) | None => continue,
        };
        write!(formatter, "\n            blocks {blocked}")?;
        if statement.rewrites_table {
            formatter.write_str(", and rewrites the table")?;
        }
    }
    formatter.write_str("\n  undo      ")?;
    if stage.transactional && stage.undo != UndoneBy::Transaction {
        formatter.write_str("by transaction, or once committed ")?;
    }
    write!(formatter, "by {}", stage.undo)?;
    for table in &stage.restored_whole {
        write!(
            formatter,
            "\n            {table} goes back whole, as it has no key that undo can use"
        )?;
    }
    Ok(())
}
