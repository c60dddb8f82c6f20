//! The logs of one stage, from its first statement to its commit.

use migrate_plan::Name;

use super::change_log::ChangeLog;
use crate::db::sqlite::connection::Connection;
use crate::db::sqlite::connector::Connector;
use crate::db::sqlite::copy::TablesFile;
use crate::db::sqlite::error::SqliteError;
use crate::db::sqlite::quote::literal;
use crate::db::sqlite::temporary_triggers::TemporaryTriggers;
use crate::db::traits::{CapturedTables, ChangeDrafts};
use crate::error::Result;
use crate::storage::Draft;

/// The triggers are made and dropped inside the stage's transaction. So a rollback removes them,
/// and nothing can leave them on the application's connection.
#[derive(Default)]
pub(in crate::db::sqlite) struct Tracker {
    logs: Vec<ChangeLog>,
    state: State,
}

#[derive(Default, PartialEq)]
enum State {
    #[default]
    Planned,
    Logging,
    /// The triggers could not be trusted after all, and were not made.
    Failed,
}

impl Tracker {
    pub fn new(logs: Vec<ChangeLog>) -> Self {
        Self {
            logs,
            state: State::Planned,
        }
    }

    pub fn tables(&self) -> Vec<Name> {
        self.logs.iter().map(|log| log.table.clone()).collect()
    }

    /// Called before each statement. Only the first call does anything.
    pub async fn start(&mut self, live: &Connection) -> Result<()> {
        if self.logs.is_empty() || self.state != State::Planned {
            return Ok(());
        }
        self.state = State::Failed;
        if self.is_as_planned(live).await? {
            let sql: String = self.logs.iter().map(ChangeLog::create).collect();
            live.execute(sql).await?;
            self.state = State::Logging;
        }
        Ok(())
    }

    /// Another connection may have altered a table during the snapshot, and `session_sql` may have
    /// made a trigger.
    async fn is_as_planned(&self, live: &Connection) -> Result<bool> {
        for log in &self.logs {
            let sql = format!(
                "SELECT sql FROM main.sqlite_schema WHERE type = 'table' AND name = {}",
                literal(&log.table.name)
            );
            if live.value(sql).await? != log.definition {
                return Ok(false);
            }
        }
        Ok(!TemporaryTriggers::exist(live).await?)
    }

    pub async fn copy_changed_rows(
        &self,
        live: &Connection,
        connector: &Connector,
        drafts: ChangeDrafts<'_>,
    ) -> Result<CapturedTables> {
        if self.state == State::Failed {
            return Err(SqliteError::NotTracked.into());
        }
        let mut tables = CapturedTables::default();
        let mut changed = Vec::new();
        for log in &self.logs {
            if self.state == State::Logging && !live.query(log.select_any()).await?.is_empty() {
                tables.changed.push(log.table.clone());
                changed.push(log);
            } else {
                tables.unchanged.push(log.table.clone());
            }
        }
        if !changed.is_empty() {
            let ChangeDrafts { old_rows, new_rows } = drafts;
            let (old, new) = tokio::join!(
                copy(
                    live,
                    connector,
                    &changed,
                    ChangeLog::select_old_rows,
                    old_rows
                ),
                copy(
                    live,
                    connector,
                    &changed,
                    ChangeLog::select_new_rows,
                    new_rows
                )
            );
            old.and(new)?;
        }
        Ok(tables)
    }

    /// Called before the commit.
    pub async fn stop(&self, live: &Connection) -> Result<()> {
        if self.state == State::Logging {
            let sql: String = self.logs.iter().map(ChangeLog::drop_triggers).collect();
            live.execute(sql).await?;
        }
        Ok(())
    }
}

async fn copy(
    live: &Connection,
    connector: &Connector,
    logs: &[&ChangeLog],
    select: fn(&ChangeLog) -> String,
    draft: &mut Draft,
) -> Result<()> {
    let mut file = TablesFile::create(live, connector, draft).await?;
    for log in logs {
        file.add_table(&log.table, &log.layout).await?;
        file.add_rows(&log.table, &log.layout, select(log)).await?;
    }
    file.finish(draft).await
}
