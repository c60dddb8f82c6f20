//! The dry run: what a run would do. Takes no lock, and writes nothing.

use std::fmt;

use migrate_plan::Plan;
use serde::Serialize;

use super::adopt;
use super::apply::obstacle_to_holding;
use super::job::Job;
use super::keys::TablesByKey;
use super::status::status_of;
use crate::db::Freshness;
use crate::error::Result;
use crate::model::{Catalog, UndoneBy, WriteSet};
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
    let history = job.target.read_history().await?;
    let journal = job.target.read_journal().await?;
    // What `status` would warn of is what the run would have to deal with first.
    status_of(job, plan, &history, &journal).await?;
    if history.is_empty() && !job.options.adopt {
        adopt::refuse_beside_other_histories(job, plan, &journal.retry_state).await?;
    }
    let work = Work::choose(plan, dialect, &history, goal)?;
    let stages = stage::cut(dialect, &work.files, job.options.back_up);
    let catalog = job.target.read_catalog(Freshness::Fresh).await?.objects;
    let sizes = job.target.backend()?.table_sizes().await?;
    let backs_up = job.options.back_up && !catalog.is_empty() && !stages.is_empty();

    let index = CatalogIndex::of(&catalog);
    let info = job.target.info.clone();
    let analyzer = ImpactAnalyzer::new(&index, &info, plan);
    let mut previews = Vec::new();
    for (number, stage) in (1..).zip(&stages) {
        let write_set = analyzer.write_set(std::slice::from_ref(stage));
        let transactional = stage.is_atomic_given(&write_set, &catalog);
        let mut snapshots = Vec::new();
        if backs_up {
            snapshots.extend(write_set.tables.keys().map(|table| SnapshotPreview {
                table: table_label(table),
                bytes: sizes.get(table).copied().unwrap_or(0),
            }));
        }
        let is_last = number == stages.len();
        let mut restored_whole = Vec::new();
        if backs_up && !(transactional && is_last) {
            let backend = job.target.backend()?;
            let tables = TablesByKey::of(backend, &catalog, write_set.rewritten())?;
            restored_whole.extend(tables.keyless.iter().map(table_label));
            let stage = Stage {
                atomic: transactional,
                ..stage.clone()
            };
            warn_of_unprotected_writes(job, &catalog, &stage, tables).await?;
        }
        previews.push(StagePreview {
            migrations: stage
                .parts
                .iter()
                .map(|part| part.file.migration.name.clone())
                .collect(),
            transactional,
            statements: stage.parts.iter().flat_map(statements).collect(),
            snapshots,
            undo: if transactional && is_last {
                UndoneBy::Transaction
            } else {
                undo_after_commit(&write_set, &catalog)
            },
            restored_whole,
        });
    }
    Ok(Preview {
        backup_bytes: if backs_up {
            Some(sizes.values().sum())
        } else {
            None
        },
        stages: previews,
        warnings: job.warnings.to_vec(),
    })
}

async fn warn_of_unprotected_writes(
    job: &mut Job,
    catalog: &Catalog,
    stage: &Stage<'_>,
    tables: TablesByKey,
) -> Result<()> {
    let has_tracked_rounds = stage.as_round().is_some() && tables.keyless.is_empty();
    let tables = [tables.keyed, tables.keyless].concat();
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
            None => write!(formatter, "No backup, then {stages}.")?,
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
