//! What the engine asks for, step by step.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use async_trait::async_trait;
use futures_util::future::BoxFuture;
use migrate_plan::{Dialect, Name, Script, Statement};

use super::catalog::{Storage, has_no_shadows};
use super::foreign_keys::ForeignKeys;
use super::hold::Hold;
use super::last_write::LastWrite;
use super::lock::Lock;
use super::raw::Switch;
use super::session::Session;
use super::{
    BUSY_TIMEOUT, Sqlite, backup, connector, counters, explain_unreadable, file_format, is_fragile,
    revert, text,
};
use crate::db::traits::{self, Freshness, Query};
use crate::db::{Rescue, Restore, Reversal};
use crate::error::{ErrorKind, Result, RunError};
use crate::model::{Catalog, Counters, DatabaseInfo, Object, Row, StageOutline};
use crate::storage::{Backup, Draft};

#[async_trait]
impl traits::Query for Sqlite {
    fn dialect(&self) -> Dialect {
        Dialect::Sqlite
    }

    async fn query(&mut self, sql: &str) -> Result<Vec<Row>> {
        self.connection.query(sql).await
    }

    async fn execute(&mut self, statements: &[String]) -> Result<()> {
        if self.last_write.is_none() {
            self.last_write = Some(LastWrite::read(&self.connection).await?);
        }
        let alone = self.begin_writing().await?;
        let done = self
            .connection
            .execute(statements.join(";\n") + if alone { ";\nCOMMIT" } else { "" })
            .await;
        if done.is_err() && alone {
            let _ = self.connection.execute("ROLLBACK").await;
        }
        done.map(drop)
    }

    async fn columns(&mut self, table: &Name) -> Result<Vec<String>> {
        let rows = self
            .query(&format!(
                "SELECT name FROM pragma_table_info({}, 'main')",
                text(&table.name)
            ))
            .await
            .map_err(explain_unreadable)?;
        Ok(rows.iter().map(|row| row.text(0).to_owned()).collect())
    }

    async fn locate_history(&mut self, configured: &Name) -> Result<Name> {
        // A schema is there for the folder's other dialects: SQLite has none.
        Ok(Name::qualified("main", &configured.name))
    }

    async fn database_info(&mut self) -> Result<DatabaseInfo> {
        let databases = self.query("PRAGMA database_list").await?;
        let file = databases
            .first()
            .map(|main| main.text(2))
            .filter(|file| !file.is_empty());
        self.path = file
            .map(PathBuf::from)
            .map(|path| path.canonicalize().unwrap_or(path));
        let stem = self.path.as_ref().and_then(|path| path.file_stem());
        Ok(DatabaseInfo {
            dialect: migrate_plan::Dialect::Sqlite,
            database: stem.map_or("memory".into(), |stem| stem.to_string_lossy().into()),
            identity: self
                .path
                .as_ref()
                .map_or(":memory:".into(), |path| path.display().to_string()),
            server_version: self.connection.value("SELECT sqlite_version()").await?,
            collation: "BINARY".into(),
            search_path: Vec::new(),
            ignores_case: true,
        })
    }
}

#[async_trait]
impl traits::Lock for Sqlite {
    async fn prepare(&mut self) -> Result<()> {
        self.changes.foreign_keys = ForeignKeys::read(&self.connection).await?;
        self.changes.any = true;
        self.connector.is_encrypted = connector::has_key(&self.connection).await?;
        self.interrupter = Some(self.connection.interrupter().await?);
        let patience = self
            .connection
            .value("PRAGMA busy_timeout")
            .await?
            .parse()
            .unwrap_or(0)
            .max(BUSY_TIMEOUT.as_millis());
        self.changes
            .run
            .set(
                &self.connection,
                &format!("PRAGMA busy_timeout = {patience}"),
            )
            .await?;

        self.database_info().await.map(drop)
    }

    async fn lock(&mut self, timeout: Duration) -> Result<()> {
        self.connector.check_key().await?;
        self.changes.lock = Some(Lock::take(self.path.as_deref(), timeout).await?);
        if self.path.is_some()
            && self
                .connection
                .value("PRAGMA page_count")
                .await
                .is_ok_and(|pages| pages == "0")
        {
            // The switch does not wait for other processes' first looks, whatever the busy timeout says.
            let deadline = tokio::time::Instant::now() + BUSY_TIMEOUT;
            while let Err(problem) = self.connection.execute("PRAGMA journal_mode = WAL").await {
                if problem.kind != ErrorKind::LockTimeout || tokio::time::Instant::now() > deadline
                {
                    return Err(problem);
                }
                tokio::time::sleep(Duration::from_millis(10)).await;
            }
        }
        // A damaged database cannot tell, and may still be restored over.
        if self
            .connection
            .value("PRAGMA journal_mode")
            .await
            .is_ok_and(|mode| is_fragile(&mode))
        {
            let safe = format!("PRAGMA main.journal_mode = {}", self.safe_journal_mode());
            self.changes.run.set(&self.connection, &safe).await?;
        }
        Ok(())
    }

    async fn close(mut self: Box<Self>) {
        if self.changes.any {
            std::mem::take(&mut self.changes)
                .take_back(self.connection.clone())
                .await;
        }
    }
}

#[async_trait]
impl traits::ReadCatalog for Sqlite {
    async fn catalog(&mut self, _freshness: Freshness) -> Result<Catalog> {
        let mut catalog = self.catalog.read(&self.connection).await?;
        self.extensions
            .describe(&mut catalog, &self.connection, &self.connector)
            .await?;
        Ok(catalog)
    }

    async fn vacuum_would_renumber(&mut self, table: &Name) -> Result<bool> {
        let table = crate::support::sql::qualified(Dialect::Sqlite, table);
        let gaps = format!(
            "SELECT count(*) FROM {table} HAVING min(_rowid_) <> 1 OR max(_rowid_) <> count(*)"
        );
        Ok(!self.query(&gaps).await?.is_empty())
    }

    async fn table_sizes(&mut self) -> Result<BTreeMap<Name, u64>> {
        let sizes = "SELECT name, pgsize FROM dbstat WHERE aggregate = 1";
        // A SQLite built without `dbstat` cannot tell.
        let rows = self
            .connection
            .query_if_valid(sizes)
            .await?
            .unwrap_or_default();
        rows.iter()
            .map(|row| Ok((Name::bare(row.text(0)), row.number(1)?)))
            .collect()
    }

    async fn counters(&mut self) -> Result<Counters> {
        let mut counters = counters::read(&self.connection).await?;
        counters.extend(file_format::read(&self.connection).await?);
        Ok(counters)
    }
}

#[async_trait]
impl traits::Dump for Sqlite {
    async fn back_up(&mut self, draft: &mut Draft) -> Result<Catalog> {
        let catalog = backup::back_up(&self.connection, &self.connector, draft, true).await?;
        for object in catalog.objects() {
            if has_no_shadows(object, Storage::Unknown) {
                let rows = format!(
                    "the rows of the virtual {}, which its module keeps elsewhere",
                    object.id
                );
                draft.omit_in_part(vec![rows])?;
            } else if has_no_shadows(object, Storage::NotLoaded) {
                self.warnings.add(format!(
                    "the module of the virtual {} is not loaded; whatever it keeps outside the database is not backed up",
                    object.id
                ));
            }
        }
        Ok(catalog)
    }

    async fn copy_tables(
        &mut self,
        catalog: &Catalog,
        tables: &[Name],
        draft: &mut Draft,
    ) -> Result<()> {
        self.connection.execute("SAVEPOINT one_view").await?;
        let copied =
            backup::copy_tables(&self.connection, &self.connector, catalog, tables, draft).await;
        copied.and(self.connection.execute("RELEASE one_view").await.map(drop))
    }

    async fn rows_match(&mut self, table: &Object, copy: &Backup) -> Result<bool> {
        self.undo
            .get_or_insert_with(|| revert::Copies::new(&self.connector))
            .rows_match(&self.connection, table, copy)
            .await
    }
}

#[async_trait]
impl traits::Load for Sqlite {
    async fn restore(
        &mut self,
        restore: &Restore<'_>,
        rescue: Option<&mut dyn Rescue>,
    ) -> Result<()> {
        backup::restore(&self.connection, &self.connector, restore.backup, rescue).await
    }
}

#[async_trait]
impl traits::Session for Sqlite {
    async fn hold_writers(&mut self, _tables: &[Name], stage: &StageOutline<'_>) -> Result<()> {
        self.hold = if stage.atomic {
            Hold::default()
        } else {
            Hold::over(&stage.statements)
        };
        if stage.atomic || self.hold.is_in_force() {
            self.begin_writing().await?;
        }
        Ok(())
    }

    async fn begin(&mut self, stage: &StageOutline<'_>) -> Result<()> {
        self.atomic = stage.atomic;
        self.changes.foreign_keys.begin_stage(&stage.statements);
        if stage.atomic {
            self.begin_writing().await?;
        }
        Ok(())
    }

    async fn start_file(&mut self, script: &Script, session_sql: &[String]) -> Result<()> {
        self.last_write = None;
        self.changes.foreign_keys.start_file(script);
        for sql in session_sql {
            self.run_sql(sql)
                .await
                .map_err(|problem| problem.during("`session_sql` in migrate.toml failed"))?;
        }
        Ok(())
    }

    async fn run(&mut self, statement: &Statement) -> Result<u64> {
        let changed = self.run_statement(statement).await?;
        // Where the file by itself would have committed, a broken deferred key fails as it would have.
        if self.hold.pass(statement)
            && (!self.hold.is_in_force()
                || self
                    .connection
                    .raw(|raw| raw.has_deferred_violations())
                    .await?)
        {
            self.connection.execute("COMMIT").await?;
        }
        Ok(changed)
    }

    async fn first_row(&mut self, sql: &str) -> Result<Option<Row>> {
        let mut reading = Session::default();
        reading
            .set(&self.connection, "PRAGMA query_only = ON")
            .await?;
        let row = self.connection.first_row(sql).await;
        reading.end(&self.connection).await.and(row)
    }

    fn interrupter(&self) -> BoxFuture<'static, ()> {
        let interrupter = self.interrupter.clone();
        Box::pin(async move {
            // An interrupt is lost if it comes before the statement has begun.
            while let Some(interrupter) = &interrupter {
                interrupter.interrupt();
                tokio::time::sleep(Duration::from_millis(50)).await;
            }
        })
    }

    async fn finish_file(&mut self) -> Result<()> {
        self.changes
            .foreign_keys
            .finish_file(&self.connection)
            .await?;
        if !self.atomic {
            self.commit_if_open().await?;
        }
        self.changes.end_file(&self.connection, false).await
    }

    /// SQLite does not detach a database that the open transaction has used, and the next file must not see it.
    async fn must_commit(&mut self) -> Result<bool> {
        Ok(self.changes.file.awaits_commit)
    }

    async fn commit(&mut self) -> Result<()> {
        self.commit_if_open().await?;
        if self.undo.take().is_some() || self.changes.file.awaits_commit {
            self.changes.end_file(&self.connection, false).await?;
        }
        Ok(())
    }

    async fn rollback(&mut self) -> Result<()> {
        (self.undo, self.hold) = (None, Hold::default());
        self.changes.roll_back(&self.connection).await
    }
}

#[async_trait]
impl traits::Revert for Sqlite {
    async fn check_restorable(&mut self, _catalog: &Catalog, objects: &[&Object]) -> Result<()> {
        let Some(table) = objects
            .iter()
            .find(|object| has_no_shadows(object, Storage::Unknown))
        else {
            return Ok(());
        };
        let message = format!(
            "the run may change the virtual {}, whose module keeps its rows where undo cannot put them back",
            table.id
        );
        Err(RunError::new(ErrorKind::Unsupported, message).help(
            "save those rows yourself; then set `allow_incomplete_backup = true` in migrate.toml, or pass \
             --allow-incomplete-backup",
        ))
    }

    async fn begin_undo(&mut self, _tables: &[Name]) -> Result<()> {
        self.undo = Some(revert::Copies::new(&self.connector));
        self.begin_writing().await?;
        self.changes
            .foreign_keys
            .enforce(&self.connection, false)
            .await?;
        self.changes.was_defensive = self
            .connection
            .raw(|raw| raw.switch(Switch::Defensive, None))
            .await?;
        self.connection
            .raw(|raw| raw.switch(Switch::Defensive, Some(false)))
            .await?;
        self.changes
            .file
            .set(&self.connection, "PRAGMA legacy_alter_table = ON")
            .await?;
        self.changes
            .file
            .set(&self.connection, "PRAGMA ignore_check_constraints = ON")
            .await
    }

    async fn revert(&mut self, reversal: &Reversal<'_>) -> Result<()> {
        revert::revert(
            &self.connection,
            reversal,
            self.undo
                .get_or_insert_with(|| revert::Copies::new(&self.connector)),
            &self.warnings,
        )
        .await
    }

    async fn raise_counters(&mut self, floor: &Counters) -> Result<()> {
        let mut floor = floor.clone();
        file_format::compare(&self.connection, &mut floor, &self.warnings).await?;
        counters::raise(&self.connection, &floor).await
    }
}
