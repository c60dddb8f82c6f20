//! The backend's [`Capture`].

use async_trait::async_trait;
use migrate_plan::Name;

use super::tracking::Tracking;
use super::views::Views;
use crate::db::mysql::backend::MySql;
use crate::db::mysql::session_settings::FileSettings;
use crate::db::mysql::write_lock::{first_obstacle, hiding_temporary_table};
use crate::db::traits::{Capture, CapturedTables, ChangeDrafts};
use crate::error::Result;
use crate::model::{Catalog, StageOutline};

#[async_trait]
impl Capture for MySql {
    async fn track(
        &mut self,
        before: &Catalog,
        tables: &[Name],
        stage: &StageOutline<'_>,
    ) -> Result<Vec<Name>> {
        let run = self.run_state().await?;
        let tracking = Tracking::of(before, tables, stage, &run.catalog, &run.server);
        Ok(run.tracking.insert(tracking).names())
    }

    /// The server shows no tables as written, so these are always the tracked ones.
    async fn copy_changed_rows(
        &mut self,
        before: &Catalog,
        _tables: &[Name],
        drafts: ChangeDrafts<'_>,
    ) -> Result<CapturedTables> {
        let run = self.run_state().await?;
        let (Some(tracking), Some(session)) = (&run.tracking, run.sessions.in_atomic_stage())
        else {
            return Ok(CapturedTables::default());
        };
        let mut views = Views {
            session: &mut session.connection,
            control: &mut run.control,
        };
        let settings = FileSettings::set_aside(views.session, &run.server).await?;
        let captured = tracking
            .copy_changes(before, &mut views, &run.server, drafts)
            .await?;
        settings.restore(views.session).await?;
        Ok(captured)
    }

    async fn obstacle_to_holding(
        &mut self,
        before: &Catalog,
        tables: &[Name],
        stage: &StageOutline<'_>,
    ) -> Result<Option<String>> {
        if let Some(table) = hiding_temporary_table(tables, stage) {
            return Ok(Some(format!("a temporary table hides `{table}`")));
        }
        if stage.atomic {
            return Ok(None);
        }
        let server = &self.run_state().await?.server;
        Ok(first_obstacle(stage, before, server).map(|(_, reason)| reason))
    }

    fn lapse_in_holding(&self) -> Option<String> {
        self.run.as_ref()?.sessions.lapse_in_holding()
    }
}
