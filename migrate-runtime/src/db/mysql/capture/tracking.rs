//! The tracked tables of one stage, from before its first statement to the copy of their changes.

use std::sync::Arc;

use migrate_plan::{Name, Statement, Verb};

use super::change_files::ChangeFiles;
use super::forecast::Forecast;
use super::proof::{Proven, Prover};
use super::scan::Scan;
use super::table::TrackedTable;
use super::views::Views;
use crate::db::mysql::connection::fetch_row;
use crate::db::mysql::schema::CatalogCache;
use crate::db::mysql::server::Server;
use crate::db::mysql::write_lock::hiding_temporary_table;
use crate::db::traits::{CapturedTables, ChangeDrafts};
use crate::error::Result;
use crate::model::implicit_commit::unfits_session_for_journal;
use crate::model::{Catalog, ObjectId, StageOutline};

pub(crate) struct Tracking {
    tables: Vec<Arc<TrackedTable>>,
    forecast: Option<Forecast>,
    /// Whether the transaction may have another isolation level than the session shows.
    sets_isolation: bool,
}

impl Tracking {
    /// Tracks those of `names` that it can.
    pub(super) fn of(
        before: &Catalog,
        names: &[Name],
        stage: &StageOutline<'_>,
        cache: &CatalogCache,
        server: &Server,
    ) -> Self {
        // Each round of a batch would write the journal through the file's session.
        let has_batch = stage.statements.iter().any(|statement| statement.repeat);
        let is_unfit = has_batch && stage.whole_file.iter().any(unfits_session_for_journal);
        let mut tables = Vec::new();
        for name in names {
            let is_hidden = hiding_temporary_table(std::slice::from_ref(name), stage).is_some();
            if let (Some(object), false) =
                (before.get(&ObjectId::table(name)), is_unfit || is_hidden)
            {
                tables.extend(TrackedTable::of(object, server).map(Arc::new));
            }
        }
        Self {
            forecast: Forecast::of(stage, &tables, cache),
            tables,
            sets_isolation: stage.whole_file.iter().any(|statement| {
                statement.facts.verb == Verb::Set
                    && statement.sql.to_lowercase().contains("isolation")
            }),
        }
    }

    pub(super) fn names(&self) -> Vec<Name> {
        let tables = self.tables.iter();
        tables.map(|table| table.name().clone()).collect()
    }

    /// The forecast that has to be read before `statement` runs, if there is one.
    pub fn forecast_of(&mut self, statement: &Statement) -> Option<&mut Forecast> {
        let forecast = self.forecast.as_mut()?;
        Some(forecast).filter(|forecast| forecast.statement == *statement)
    }

    pub(super) async fn copy_changes(
        &self,
        before: &Catalog,
        views: &mut Views<'_>,
        server: &Server,
        mut drafts: ChangeDrafts<'_>,
    ) -> Result<CapturedTables> {
        let mut proven = Proven::new();
        if let Some(forecast) = &self.forecast {
            let mut prover = Prover {
                views,
                catalog: before,
                tables: &self.tables,
                forecast,
            };
            proven = prover.prove().await?;
        }
        let mut captured = CapturedTables::default();
        for table in &self.tables {
            let mut files = ChangeFiles::new(table, server, &mut drafts);
            match proven.remove(table.name()) {
                Some(changes) => files.add_rows(&changes, views).await?,
                None => self.scan(table, &mut files, views, server).await?,
            }
            if files.finish().await? {
                captured.changed.push(table.name().clone());
            } else {
                captured.unchanged.push(table.name().clone());
            }
        }
        Ok(captured)
    }

    async fn scan(
        &self,
        table: &TrackedTable,
        files: &mut ChangeFiles<'_, '_>,
        views: &mut Views<'_>,
        server: &Server,
    ) -> Result<()> {
        let can_lock_ranges = !self.sets_isolation && locks_gaps(views, server).await?;
        let mut scan = Scan::after(table, None);
        while let Some(changes) = scan.next_changes(views).await? {
            files.add_rows(&changes, views).await?;
            if can_lock_ranges && let Some(range) = scan.skip_locked_rows(views, server).await? {
                files.add_range(&range, views).await?;
            }
        }
        Ok(())
    }
}

async fn locks_gaps(views: &mut Views<'_>, server: &Server) -> Result<bool> {
    let sql = if server.is_mariadb() {
        "SHOW SESSION VARIABLES WHERE variable_name IN ('transaction_isolation', 'tx_isolation')"
    } else {
        "SELECT 0, @@transaction_isolation"
    };
    let setting = fetch_row(views.session, sql).await?;
    Ok(matches!(
        setting.text(1),
        "REPEATABLE-READ" | "SERIALIZABLE"
    ))
}
