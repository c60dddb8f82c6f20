//! Deciding which tables a stage tracks, and copying their changed rows before it commits.

use std::collections::BTreeMap;

use migrate_plan::{IsolationLevel, Name, Statement, StatementKind};
use sqlx::postgres::PgConnectOptions;

use super::activity::{self, TableActivity, VersionCounts};
use super::eligibility;
use super::observer::Observer;
use super::returning::ReturnedKeys;
use super::row_versions::RowVersions;
use super::transaction_ids::TransactionIds;
use crate::db::postgres::client::Client;
use crate::db::postgres::connection::Connection;
use crate::db::postgres::ddl::ServerIds;
use crate::db::postgres::error::PostgresError;
use crate::db::postgres::quote::{literal, qualified};
use crate::db::postgres::read_scope;
use crate::db::postgres::rows::{RowFile, RowFormat};
use crate::db::traits::{CapturedTables, ChangeDrafts};
use crate::error::Result;
use crate::model::{Catalog, ObjectId, StageOutline};

/// A long list of positions would otherwise be compared with every row.
const PREFER_LOOKUPS: &str = "SET LOCAL enable_seqscan = off";

#[derive(Default)]
pub(crate) struct Tracker {
    observer: Observer,
    /// The tables that the coming or open stage tracks, with the server's ids for them.
    tracked: Vec<(Name, u32)>,
    /// Set if that stage is a round of a batch.
    round: Option<Round>,
    /// Whether that stage may end inside a savepoint, from which no view can be shared.
    has_savepoints: bool,
}

struct Round {
    catalog: Catalog,
    /// The counters and the sizes of the tracked tables when it began.
    activity: BTreeMap<Name, TableActivity>,
    pages: BTreeMap<Name, u64>,
    keys: Option<ReturnedKeys>,
}

impl Tracker {
    /// A stage that `resumes_file` cannot be started again, and nor can a batch.
    pub async fn track(
        &mut self,
        client: &mut Client,
        options: &PgConnectOptions,
        (before, tables): (&Catalog, &[Name]),
        stage: &StageOutline<'_>,
        resumes_file: bool,
    ) -> Result<Vec<Name>> {
        self.forget_stage();
        let is_round = stage.statements.iter().any(|statement| statement.repeat);
        let can_start_again = !resumes_file && !is_round;
        let tables = eligibility::trackable(before, tables, &stage.statements, can_start_again);
        // Holding writers spares such a stage its serialization failures.
        if tables.is_empty() || (!is_round && keeps_one_view(client, stage).await?) {
            return Ok(Vec::new());
        }
        let Some(observer) = self.observer.connect(client, options).await? else {
            return Ok(Vec::new());
        };
        let mut tables = with_ids(before, &tables);
        let activity = activity::read(observer, &tables).await?;
        tables.retain(|(name, _)| activity.get(name).is_some_and(|it| it.is_readable));
        self.tracked = tables;
        if is_round && !self.tracked.is_empty() {
            self.round = Some(Round {
                catalog: before.clone(),
                activity: BTreeMap::new(),
                pages: BTreeMap::new(),
                keys: None,
            });
        }
        Ok(self.tracked.iter().map(|(name, _)| name.clone()).collect())
    }

    /// Called once a stage has begun. The counters still include earlier rounds, and stay so until
    /// the transaction ends.
    pub async fn begin(&mut self, client: &mut Client, stage: &StageOutline<'_>) -> Result<()> {
        let mut statements = stage.statements.iter();
        self.has_savepoints = statements.any(|statement| statement.facts.controls_savepoint());
        if !stage.atomic {
            self.forget_stage();
        }
        // Some of these, such as `CREATE DATABASE … TEMPLATE`, want no other session.
        if stage
            .statements
            .iter()
            .any(|it| it.kind == StatementKind::OutsideTransaction)
        {
            self.observer.disconnect();
        }
        if let Some(round) = &mut self.round {
            round.activity = activity::read(&mut client.connection, &self.tracked).await?;
            round.pages = activity::pages(&mut client.connection, &self.tracked).await?;
        }
        Ok(())
    }

    /// What to run in place of `statement`, if that is a tracked round.
    pub async fn returning_keys(
        &mut self,
        client: &mut Client,
        statement: &Statement,
    ) -> Result<Option<&mut ReturnedKeys>> {
        let Some(round) = self.round.as_mut().filter(|_| statement.repeat) else {
            return Ok(None);
        };
        round.keys =
            ReturnedKeys::prepare(&mut client.connection, &round.catalog, &statement.sql).await?;
        Ok(round.keys.as_mut())
    }

    pub fn is_in_round(&self) -> bool {
        self.round.is_some()
    }

    pub fn forget_stage(&mut self) {
        self.tracked.clear();
        self.round = None;
    }

    pub async fn copy_changed_rows(
        &mut self,
        client: &mut Client,
        options: &PgConnectOptions,
        (before, tables): (&Catalog, &[Name]),
        drafts: ChangeDrafts<'_>,
    ) -> Result<CapturedTables> {
        let view = self.share_view(&mut client.connection).await?;
        read_scope::begin(client).await?;
        let copying = self.copy_in_scope(client, options, (before, tables), view, drafts);
        let captured = copying.await;
        if captured.is_err() {
            self.observer.disconnect();
        }
        let captured = read_scope::end(client, captured).await?;
        let is_captured =
            |name| captured.changed.contains(name) || captured.unchanged.contains(name);
        match self.tracked.iter().find(|(name, _)| !is_captured(name)) {
            Some((missed, _)) => Err(PostgresError::NotTracked(missed.clone()).into()),
            None => Ok(captured),
        }
    }

    /// The statements that begin the observer's transaction, if it can be given a view that differs
    /// from ours only by our changes.
    async fn share_view(&self, connection: &mut Connection) -> Result<Option<String>> {
        let level = connection.value("SHOW transaction_isolation").await?;
        if level.is_some_and(|level| level.starts_with("read ")) {
            return Ok(Some("BEGIN ISOLATION LEVEL READ COMMITTED;".into()));
        }
        if self.has_savepoints {
            return Ok(None);
        }
        let snapshot = connection
            .value("SELECT pg_catalog.pg_export_snapshot()")
            .await?;
        Ok(Some(format!(
            "BEGIN ISOLATION LEVEL REPEATABLE READ; SET TRANSACTION SNAPSHOT {};",
            literal(&snapshot.unwrap_or_default())
        )))
    }

    async fn copy_in_scope(
        &mut self,
        client: &mut Client,
        options: &PgConnectOptions,
        (before, tables): (&Catalog, &[Name]),
        view: Option<String>,
        drafts: ChangeDrafts<'_>,
    ) -> Result<CapturedTables> {
        let (unchanged, written) = self.survey(client, before, tables).await?;
        let mut captured = CapturedTables {
            changed: Vec::new(),
            unchanged,
        };
        let (Some(view), false) = (view, written.is_empty()) else {
            return Ok(captured);
        };
        let Some(observer) = self.observer.connect(client, options).await? else {
            return Ok(captured);
        };
        let ids = begin_observing(client, observer, &view).await?;
        let baseline = client.baseline().await?;
        let (encoding, search_path) = (baseline.encoding.clone(), baseline.loading_path.clone());
        let version = client.connection.major_version();
        for (name, activity) in written {
            let Some(table) = before.get(&ObjectId::table(&name)) else {
                continue;
            };
            let shortcuts = self.round.as_ref().map(|it| it.shortcuts(&name, version));
            let mut versions = RowVersions {
                own: &mut client.connection,
                observer: &mut *observer,
                ids,
                table: qualified(&name),
                oldest_multixact: activity.oldest_multixact,
                at_most: activity.written,
                shortcuts: shortcuts.unwrap_or_default(),
                search_path: &search_path,
            };
            let format = || RowFormat::for_some_rows(&encoding);
            let mut old_rows = RowFile::create(drafts.old_rows, table, format()).await?;
            let mut new_rows = RowFile::create(drafts.new_rows, table, format()).await?;
            versions.copy_old(&mut old_rows).await?;
            versions.copy_new(&mut new_rows).await?;
            old_rows.finish(drafts.old_rows).await?;
            new_rows.finish(drafts.new_rows).await?;
            captured.changed.push(name);
        }
        observer.run("ROLLBACK").await?;
        Ok(captured)
    }

    /// Those of `tables` that are unchanged, and those that may be changed and can be read.
    async fn survey(
        &self,
        client: &mut Client,
        before: &Catalog,
        tables: &[Name],
    ) -> Result<(Vec<Name>, Vec<(Name, TableActivity)>)> {
        let mut unchanged = Vec::new();
        let mut written = Vec::new();
        let tables = with_ids(before, tables);
        for (name, mut activity) in activity::read(&mut client.connection, &tables).await? {
            if !activity.is_readable {
                continue;
            }
            let at_start = self.round.as_ref().and_then(|it| it.activity.get(&name));
            if let (Some(counts), Some(at_start)) = (activity.written, at_start) {
                activity.written = at_start.written.map(|earlier| counts.since(earlier));
            }
            if activity.is_locked_for_writing && activity.written != Some(VersionCounts::default())
            {
                written.push((name, activity));
            } else {
                unchanged.push(name);
            }
        }
        Ok((unchanged, written))
    }
}

impl Round {
    fn shortcuts(&self, table: &Name, major_version: u32) -> Vec<String> {
        let by_key = self.keys.iter();
        let mut shortcuts: Vec<_> = by_key
            .flat_map(|keys| keys.conditions(&self.catalog, table))
            .collect();
        // Older servers read a whole table to find its last pages.
        if let (14.., Some(pages)) = (major_version, self.pages.get(table)) {
            shortcuts.push(format!("ctid >= '({},0)'::tid", pages.saturating_sub(1)));
        }
        shortcuts
    }
}

async fn begin_observing(
    client: &mut Client,
    observer: &mut Connection,
    view: &str,
) -> Result<TransactionIds> {
    const OWN_ID: &str = "SELECT pg_catalog.pg_current_xact_id()";
    let own = format!("{PREFER_LOOKUPS}; {OWN_ID}");
    let first = client.connection.row(own).await?.unwrap_or_default();
    let settings = read_scope::fixed_settings(client).await?;
    let begin = format!(
        "{view} {settings} SET LOCAL search_path = ''; SET LOCAL row_security = off; \
         {PREFER_LOOKUPS}; {OWN_ID}"
    );
    let last = observer.row(begin).await?.unwrap_or_default();
    Ok(TransactionIds {
        first: first.number(0)?,
        last: last.number(0)?,
    })
}

/// Whether the stage runs above `READ COMMITTED`.
async fn keeps_one_view(client: &mut Client, stage: &StageOutline<'_>) -> Result<bool> {
    let levels = stage.statements.iter().filter_map(|it| it.facts.isolation);
    if let Some(level) = levels.max() {
        return Ok(level >= IsolationLevel::RepeatableRead);
    }
    let level = client
        .connection
        .value("SHOW default_transaction_isolation");
    Ok(!level.await?.unwrap_or_default().starts_with("read "))
}

fn with_ids(catalog: &Catalog, tables: &[Name]) -> Vec<(Name, u32)> {
    let objects = tables
        .iter()
        .filter_map(|it| catalog.get(&ObjectId::table(it)));
    objects
        .map(|table| (table.id.name.clone(), ServerIds::of(table).key.1))
        .collect()
}
