//! What the engine asks for, step by step.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::time::Duration;

use async_trait::async_trait;
use futures_util::future::BoxFuture;
use migrate_plan::{Dialect, Name, Script, Statement};

use super::catalog::{Shape, Storage};
use super::dump::Likeness;
use super::errors::{BEYOND_THE_LOCK, is_one_of};
use super::hold::{Hold, lock_rows};
use super::server::Server;
use super::session::{COMMIT, Transaction};
use super::undoable::check_storage;
use super::wire::{TEXT_RESULTS, hang_up, literal, rows, send};
use super::{MySql, counters, dump, lost, revert};
use crate::db::traits::{self, Freshness};
use crate::db::{Rescue, Restore, Reversal};
use crate::error::Result;
use crate::model::{Catalog, Counters, DatabaseInfo, Object, Row, StageOutline};
use crate::storage::{Backup, Draft};

#[async_trait]
impl traits::Query for MySql {
    fn dialect(&self) -> Dialect {
        Dialect::MySql
    }

    async fn query(&mut self, sql: &str) -> Result<Vec<Row>> {
        let Some(run) = &mut self.run else {
            return rows(self.any_connection()?, sql).await;
        };
        let sql = format!("{TEXT_RESULTS}; {sql}");
        run.enforce_undo_hold().await?;
        if let Some(holder) = run.readers().holder {
            match rows(holder, &sql).await {
                Err(problem) if is_one_of(&problem, BEYOND_THE_LOCK) => {}
                answer => return answer,
            }
        }
        rows(&mut run.control, sql).await
    }

    async fn execute(&mut self, statements: &[String]) -> Result<()> {
        let run = self.own().await?;
        if let Some(session) = run
            .session
            .as_mut()
            .filter(|session| !matches!(session.transaction, Transaction::None | Transaction::Held))
        {
            return session.execute(&run.server, statements).await;
        }
        if let [statement] = statements {
            return send(&mut run.control, statement).await.map(drop);
        }
        send(&mut run.control, "START TRANSACTION").await?;
        for statement in statements {
            if let Err(problem) = send(&mut run.control, statement).await {
                // A rollback fails only on a broken connection, whose transaction the server rolls back itself.
                let _ = send(&mut run.control, "ROLLBACK").await;
                return Err(problem);
            }
        }
        send(&mut run.control, COMMIT).await.map(drop)
    }

    async fn columns(&mut self, table: &Name) -> Result<Vec<String>> {
        // The `LIMIT` overrides any `sql_select_limit` of the pool's.
        let sql = format!(
            "SELECT column_name FROM information_schema.columns WHERE table_schema = {} AND table_name = {} \
             ORDER BY ordinal_position LIMIT 4096",
            table.schema.as_deref().map_or("DATABASE()".into(), literal),
            literal(&table.name)
        );
        Ok(rows(self.any_connection()?, sql)
            .await?
            .iter()
            .map(|column| column.text(0).to_owned())
            .collect())
    }

    /// A bare name will do, since our own statements always run in the pool's database.
    async fn locate_history(&mut self, configured: &Name) -> Result<Name> {
        let options = self.pool.connect_options();
        let schema = configured
            .schema
            .clone()
            .filter(|schema| options.get_database() != Some(schema));
        self.history = Name {
            schema,
            name: configured.name.clone(),
        };
        Ok(self.history.clone())
    }

    async fn database_info(&mut self) -> Result<DatabaseInfo> {
        let warnings = self.warnings.clone();
        let Server {
            database,
            version,
            collation,
            ignores_case,
            ..
        } = Server::ask(self.any_connection()?, &warnings).await?;
        let options = self.pool.connect_options();
        let place = match options.get_socket() {
            Some(socket) => socket.display().to_string(),
            None => format!("{}:{}", options.get_host(), options.get_port()),
        };
        let identity = format!("mysql://{place}/{database}");
        Ok(DatabaseInfo {
            dialect: migrate_plan::Dialect::MySql,
            database,
            identity,
            server_version: version,
            collation,
            search_path: Vec::new(),
            ignores_case,
        })
    }
}

#[async_trait]
impl traits::Lock for MySql {
    async fn lock(&mut self, timeout: Duration) -> Result<()> {
        let run = self.own().await?;
        run.locks.acquire(&mut run.control, timeout).await?;
        run.server.warn_if_unknown();
        run.cache.forget();
        revert::drop_staging_tables(&mut run.control, &run.locks).await
    }

    async fn close(self: Box<Self>) {
        let Some(run) = self.run else { return };
        if let Some(session) = run.session {
            hang_up(session.connection).await;
        }
        // That releases the lock, without first reading the rest of an abandoned backup.
        hang_up(run.control).await;
    }
}

#[async_trait]
impl traits::ReadCatalog for MySql {
    async fn catalog(&mut self, freshness: Freshness) -> Result<Catalog> {
        let fresh = freshness == Freshness::Fresh;
        let run = self.own().await?;
        run.cache.get(&mut run.control, &run.server, fresh).await
    }

    async fn table_sizes(&mut self) -> Result<BTreeMap<Name, u64>> {
        let sql = "SELECT table_name, data_length FROM information_schema.tables \
                   WHERE table_schema = DATABASE() AND table_type NOT IN ('VIEW', 'SEQUENCE')";
        let tables = rows(self.any_connection()?, sql).await?;
        Ok(tables
            .iter()
            .map(|row| (Name::bare(row.text(0)), row.number(1).unwrap_or(0)))
            .collect())
    }

    async fn counters(&mut self) -> Result<Counters> {
        let run = self.own().await?;
        counters::read(&mut run.control, &run.server.warnings).await
    }
}

#[async_trait]
impl traits::Dump for MySql {
    async fn back_up(&mut self, draft: &mut Draft) -> Result<Catalog> {
        let run = self.own().await?;
        run.accepts_gaps = draft.may_omit();
        dump::back_up(
            &run.pool,
            &mut run.control,
            &run.server,
            run.cache.last(),
            draft,
        )
        .await
    }

    async fn copy_tables(
        &mut self,
        catalog: &Catalog,
        tables: &[Name],
        draft: &mut Draft,
    ) -> Result<()> {
        let run = self.own().await?;
        run.enforce_undo_hold().await?;
        let mut file_settings = None;
        if let Some(session) = run
            .session
            .as_mut()
            .filter(|_| run.hold.is_in_force() && run.proven.is_none())
        {
            file_settings = Some(session.lend(&run.server).await?);
        }
        run.readers().copy(catalog, Some(tables), draft).await?;
        if let Some((session, settings)) = run.session.as_mut().zip(file_settings) {
            send(&mut session.connection, settings).await?;
        }
        Ok(())
    }

    async fn rows_match(&mut self, table: &Object, copy: &Backup) -> Result<bool> {
        let (run, name) = (self.own().await?, &table.id.name);
        let Some(file) = copy.file_of(name) else {
            return Ok(false);
        };
        if run.proven.as_ref().and_then(|proven| proven.get(name)) == Some(&file.content) {
            return Ok(true);
        }
        // No copy holds such rows, so nothing shows that they are as before.
        if Shape::parse(&table.definition)?.storage() == Storage::External {
            return Ok(false);
        }
        let digest = run.readers().digest(table).await?;
        Ok(digest.compare(name, &file.content) == Likeness::Same)
    }
}

#[async_trait]
impl traits::Load for MySql {
    async fn restores_in_pieces(&mut self, _present: &Catalog, _wanted: &Catalog) -> Result<bool> {
        Ok(true)
    }

    async fn restore(
        &mut self,
        restore: &Restore<'_>,
        rescue: Option<&mut dyn Rescue>,
    ) -> Result<()> {
        self.own().await?.restore(restore, rescue).await
    }
}

#[async_trait]
impl traits::Session for MySql {
    async fn hold_writers(&mut self, tables: &[Name], stage: &StageOutline<'_>) -> Result<()> {
        let run = self.own().await?;
        run.open_session(&stage.statements).await?;
        let session = run.session.as_mut().ok_or_else(lost)?;
        if stage.atomic {
            session.transaction = Transaction::Held;
            return lock_rows(&mut session.connection, tables).await;
        }
        run.hold = Hold::of(tables);
        run.hold
            .begin_file(
                &stage.statements,
                &run.cache,
                (&run.pool, session),
                &run.server,
            )
            .await
    }

    async fn begin(&mut self, stage: &StageOutline<'_>) -> Result<()> {
        let run = self.own().await?;
        run.check_reversible(&stage.statements).await?;
        let session = run.open_session(&stage.statements).await?;
        session.transaction = match session.transaction {
            Transaction::Held => Transaction::Locking,
            _ if stage.atomic => Transaction::Wanted,
            _ => Transaction::None,
        };
        Ok(())
    }

    async fn start_file(&mut self, script: &Script, session_sql: &[String]) -> Result<()> {
        let run = self.own().await?;
        let session = run.session.as_mut().ok_or_else(lost)?;
        session.check_quoting(script)?;
        for sql in session_sql {
            session.note_session_sql(sql);
            let outcome = run.hold.send(&mut session.connection, sql).await;
            session
                .retry_setting(sql, outcome, &run.server)
                .await
                .map_err(|problem| problem.during("`session_sql` failed"))?;
        }
        Ok(())
    }

    async fn run(&mut self, statement: &Statement) -> Result<u64> {
        let run = self.own().await?;
        let session = run.session.as_mut().ok_or_else(lost)?;
        run.cache.note(statement);
        session
            .prepare_for(statement, run.cache.may_have_programs())
            .await?;
        let connections = (&mut session.connection, &mut run.control);
        let outcome = run
            .hold
            .run(
                statement,
                run.cache.calls_routine(statement),
                connections,
                &run.server,
            )
            .await;
        session
            .retry_setting(&statement.sql, outcome, &run.server)
            .await
    }

    async fn first_row(&mut self, sql: &str) -> Result<Option<Row>> {
        let run = self.own().await?;
        let session = run.session.as_mut().ok_or_else(lost)?;
        // The statements are done, so there is nothing more that could destroy a new row.
        run.hold.end(&mut session.connection).await?;
        session.verify(sql).await
    }

    fn interrupter(&self) -> BoxFuture<'static, ()> {
        let (pool, id) = (
            self.pool.clone(),
            self.run
                .as_ref()
                .and_then(|run| Some(run.session.as_ref()?.id)),
        );
        let warnings = self.warnings.clone();
        Box::pin(async move {
            let Some(id) = id else { return };
            let interrupted =
                async { send(&mut *pool.acquire().await?, format!("KILL QUERY {id}")).await };
            if let Err(problem) = interrupted.await {
                warnings.add(format!(
                    "the running statement could not be interrupted: {}",
                    problem.message
                ));
            }
        })
    }

    async fn finish_file(&mut self) -> Result<()> {
        let run = self.own().await?;
        let session = run.session.as_mut().ok_or_else(lost)?;
        if session.spent && session.transaction == Transaction::None {
            // A lock of the file's own could keep the history from being written.
            send(&mut session.connection, format!("{COMMIT}; UNLOCK TABLES")).await?;
        }
        run.hold.end(&mut session.connection).await
    }

    async fn commit(&mut self) -> Result<()> {
        let run = self.own().await?;
        if run.proven.take().is_some() {
            return run.end_session().await;
        }
        let Some(session) = &mut run.session else {
            return Ok(());
        };
        if std::mem::replace(&mut session.transaction, Transaction::None) != Transaction::None {
            send(&mut session.connection, COMMIT).await?;
        }
        run.hold.end(&mut session.connection).await
    }

    async fn rollback(&mut self) -> Result<()> {
        let run = self.own().await?;
        run.proven = None;
        run.end_session().await
    }
}

#[async_trait]
impl traits::Revert for MySql {
    async fn check_restorable(&mut self, _catalog: &Catalog, objects: &[&Object]) -> Result<()> {
        let run = self.own().await?;
        run.check_restorable(objects).await?;
        check_storage(objects)
    }

    /// The tables that refer to them are held too: their foreign keys may have to make way.
    async fn begin_undo(&mut self, tables: &[Name]) -> Result<()> {
        let run = self.own().await?;
        run.end_session().await?;
        let parents: BTreeSet<_> = tables.iter().collect();
        let children = run.cache.last().tables().filter(|(_, table)| {
            table
                .foreign_keys
                .iter()
                .any(|key| parents.contains(&key.parent))
        });
        run.hold = Hold::of(tables.iter().chain(children.map(|(name, _)| name)));
        run.proven = Some(HashMap::new());
        Ok(())
    }

    async fn revert(&mut self, reversal: &Reversal<'_>) -> Result<()> {
        self.own().await?.revert(reversal).await
    }

    async fn raise_counters(&mut self, floor: &Counters) -> Result<()> {
        let run = self.own().await?;
        counters::raise(&mut run.control, floor, &run.server.warnings).await
    }
}
