//! Emptying a database, as a restore of nothing.
//!
//! Unlike `DROP DATABASE`, a restore saves what it destroys while writers are held off. It also
//! needs no right to create databases, and keeps the database's encoding, owner and grants.

use std::sync::Arc;

use migrate_plan::Dialect;

use super::whole::Restorer;
use crate::db::Freshness;
use crate::error::{Result, StartOverError};
use crate::model::Catalog;
use crate::run::backup::back_up_on_request;
use crate::run::job::Job;
use crate::run::outcome::Stopped;
use crate::storage::Backup;

/// Takes a manual backup, and removes every object. An empty database is left alone.
pub(crate) async fn clear(job: &mut Job) -> Result<(), Stopped> {
    let Some((backup, mut nothing)) = back_up(job).await.map_err(Stopped::refused)? else {
        return Ok(());
    };
    nothing.retain(|object| object.built_in);
    job.announce("emptying the database");
    let restorer = Restorer::prepare(job, &backup, &nothing).await;
    restorer.map_err(Stopped::refused)?.clear().await?;
    job.target.history_name_is_taken = false;
    Ok(())
}

/// Returns the backup and what it holds, unless that would be nothing.
async fn back_up(job: &mut Job) -> Result<Option<(Arc<Backup>, Catalog)>> {
    let name = &job.target.info.database;
    if is_the_servers_own(job.target.dialect(), name) {
        return Err(StartOverError::SystemDatabase(name.clone()).into());
    }
    job.lock().await?;
    let present = job.target.backend()?.catalog(Freshness::Fresh).await?;
    if present.is_empty() {
        return Ok(None);
    }
    let taken = back_up_on_request(job).await?;
    job.activity.backup = Some(taken.backup.clone());
    if !taken.omitted.is_empty() && !job.options.allow_incomplete_backup {
        return Err(StartOverError::IncompleteCopy(taken.omitted).into());
    }
    let backup = job.options.store()?.open(&taken.backup)?;
    Ok(Some((Arc::new(backup), present)))
}

fn is_the_servers_own(dialect: Dialect, name: &str) -> bool {
    let names: &[&str] = match dialect {
        Dialect::MySql => &["mysql", "sys", "information_schema", "performance_schema"],
        Dialect::Postgres => &["template0", "template1"],
        Dialect::Sqlite => &[],
    };
    names.iter().any(|own| own.eq_ignore_ascii_case(name))
}
