//! Running the user's files.

use async_trait::async_trait;
use futures_util::future::BoxFuture;
use migrate_plan::{Name, Script, Statement};

use super::backend::MySql;
use super::session_manager::Control;
use super::undo_checks::ReversibilityCheck;
use crate::db::traits::Session;
use crate::error::Result;
use crate::model::{Row, StageOutline};

#[async_trait]
impl Session for MySql {
    async fn hold_writers(&mut self, tables: &[Name], stage: &StageOutline<'_>) -> Result<()> {
        let run = self.run_state().await?;
        let control = Control {
            connection: &mut run.control,
            staging: &run.staging,
        };
        run.sessions
            .hold_writers(tables, stage, run.catalog.last_read(), control)
            .await
    }

    async fn begin(&mut self, stage: &StageOutline<'_>) -> Result<()> {
        let run = self.run_state().await?;
        let mut check = ReversibilityCheck {
            control: &mut run.control,
            server: &run.server,
            catalog: run.catalog.last_read(),
            known_grants: &mut run.known_grants,
            accepts_gaps: run.accepts_gaps,
        };
        check.check_reversible(&stage.statements).await?;
        run.tracking.take_if(|_| !stage.atomic);
        run.sessions.begin(stage).await
    }

    async fn start_file(&mut self, script: &Script, session_sql: &[String]) -> Result<()> {
        let run = self.run_state().await?;
        let control = Control {
            connection: &mut run.control,
            staging: &run.staging,
        };
        run.sessions.start_file(script, session_sql, control).await
    }

    async fn run(&mut self, statement: &Statement) -> Result<u64> {
        let run = self.run_state().await?;
        run.catalog.note_statement(statement);
        let may_have_programs = run.catalog.may_have_programs();
        let session = run
            .sessions
            .prepare_for(statement, may_have_programs)
            .await?;
        let mut forecast = run
            .tracking
            .as_mut()
            .and_then(|tracking| tracking.forecast_of(statement));
        if let Some(forecast) = &mut forecast {
            forecast.read_ahead(session, &mut run.control).await?;
        }
        let control = Control {
            connection: &mut run.control,
            staging: &run.staging,
        };
        let matched = run.sessions.run(statement, control).await?;
        if let Some(forecast) = forecast {
            forecast.matched = Some(matched);
        }
        Ok(matched)
    }

    async fn first_row(&mut self, sql: &str) -> Result<Option<Row>> {
        self.run_state().await?.sessions.first_row(sql).await
    }

    fn interrupter(&self) -> BoxFuture<'static, ()> {
        match &self.run {
            Some(run) => run.sessions.interrupter(),
            None => Box::pin(async {}),
        }
    }

    async fn finish_file(&mut self) -> Result<()> {
        self.run_state().await?.sessions.finish_file().await
    }

    async fn commit(&mut self) -> Result<()> {
        let run = self.run_state().await?;
        run.tracking = None;
        if run.undo.is_open() {
            // Each step of an undo has committed by itself, so only its write lock is left.
            run.undo.close();
            return run.sessions.end(&mut run.control).await;
        }
        run.sessions.commit().await
    }

    async fn rollback(&mut self) -> Result<()> {
        let run = self.run_state().await?;
        run.tracking = None;
        run.undo.close();
        run.sessions.end(&mut run.control).await
    }
}
