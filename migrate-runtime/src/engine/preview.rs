//! The dry run: what a run would do. Takes no lock, and writes nothing.

use std::fmt;

use migrate_plan::Plan;
use serde::Serialize;

use super::reach::{Index, Reach};
use super::stage::{self, Part};
use super::{Engine, Goal};
use crate::problem::Result;
use crate::report::{UndoneBy, counted, size};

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

impl Engine {
    pub async fn preview(&mut self, plan: &Plan, goal: &Goal) -> Result<Preview> {
        self.check_dialect(plan)?;
        self.status(plan).await?;
        let applied = self.history.read(&mut *self.backend).await?;
        if applied.is_empty() && !self.options.adopt {
            self.deal_with_other_tools(plan, false).await?;
        }
        let work = self.choose(plan, &applied, goal)?;
        let stages = stage::cut(self.dialect, &work.files, self.options.back_up);
        let (catalog, sizes) = (self.catalog(true).await?, self.backend.table_sizes().await?);
        let backs_up = self.options.back_up && !catalog.is_empty() && !stages.is_empty();
        let index = Index::of(&catalog);
        let reach = Reach::new(&index, &self.site, self.dialect, plan);
        let describe = |(number, stage): (usize, &stage::Stage<'_>)| {
            let footprint = reach.footprint(std::slice::from_ref(stage));
            let transactional = stage.atomic && footprint.rolls_back(&catalog);
            let snapshot = |table| SnapshotPreview {
                table: self.label(table),
                bytes: sizes.get(table).copied().unwrap_or(0),
            };
            StagePreview {
                migrations: stage
                    .parts
                    .iter()
                    .map(|part| part.file.migration.name.clone())
                    .collect(),
                transactional,
                statements: stage.parts.iter().flat_map(statements).collect(),
                snapshots: footprint
                    .tables
                    .keys()
                    .filter(|_| backs_up)
                    .map(snapshot)
                    .collect(),
                undo: match () {
                    () if transactional && number + 1 == stages.len() => UndoneBy::Transaction,
                    () if footprint.unknown_at.is_some() && !catalog.is_empty() => UndoneBy::Backup,
                    () if footprint.rewritten().next().is_some() => UndoneBy::Snapshot,
                    () => UndoneBy::Inverse,
                },
            }
        };
        let stages = stages.iter().enumerate().map(describe).collect();
        Ok(Preview {
            backup_bytes: backs_up.then(|| sizes.values().sum()),
            stages,
            warnings: self.warnings.to_vec(),
        })
    }
}

fn statements(part: &Part<'_>) -> impl Iterator<Item = StatementPreview> {
    part.statements().iter().map(|statement| StatementPreview {
        location: part.file.location(statement.line).unwrap_or_default(),
        sql: crate::sql::without_password(&statement.sql).into(),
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
        match self.backup_bytes {
            _ if self.stages.is_empty() => write!(formatter, "There is nothing to do.")?,
            Some(bytes) => write!(
                formatter,
                "A full backup of about {}, then {}.",
                size(bytes),
                counted(self.stages.len(), "stage")
            )?,
            None => write!(
                formatter,
                "No backup, then {}.",
                counted(self.stages.len(), "stage")
            )?,
        }
        for (stage, number) in self.stages.iter().zip(1..) {
            let mode = if stage.transactional {
                "one transaction"
            } else {
                "each statement commits"
            };
            write!(
                formatter,
                "\n\nStage {number} ({mode}): {}",
                stage.migrations.join(", ")
            )?;
            for SnapshotPreview { table, bytes } in &stage.snapshots {
                write!(formatter, "\n  snapshot  {table}, about {}", size(*bytes))?;
            }
            for statement in &stage.statements {
                write!(
                    formatter,
                    "\n  run       {}  {}",
                    statement.location,
                    crate::sql::summary(&statement.sql, 80)
                )?;
                if let Some(blocks) = statement.blocks.filter(|blocks| *blocks != Blocks::Nothing) {
                    let blocked = if blocks == Blocks::Writes {
                        "writes"
                    } else {
                        "reads and writes"
                    };
                    let rewrite = if statement.rewrites_table {
                        ", and rewrites the table"
                    } else {
                        ""
                    };
                    write!(formatter, "\n            blocks {blocked}{rewrite}")?;
                }
            }
            let own = if stage.transactional && stage.undo != UndoneBy::Transaction {
                "by transaction, or once committed "
            } else {
                ""
            };
            write!(formatter, "\n  undo      {own}by {}", stage.undo)?;
        }
        self.warnings
            .iter()
            .try_for_each(|warning| write!(formatter, "\nwarning: {warning}"))
    }
}
