//! Runs a command in a task of its own, and turns its ending into a report.

use futures_util::future::BoxFuture;
use tokio::sync::watch;
use tracing::instrument::{Instrument, WithSubscriber};

use super::error::Error;
use super::report::{Outcome, Report};
use crate::error::{ErrorKind, ExecutionError};
use crate::run::activity::Activity;
use crate::run::job::Job;
use crate::run::options::Options;
use crate::run::outcome::{EndState, Stopped};
use crate::run::probe::HistoryProbe;
use crate::support::stop::Stop;
use crate::support::task::Task;

/// A command's work. Its future is boxed, so that none of it is compiled again in the application.
pub(super) trait Command<T>:
    for<'a> FnOnce(&'a mut Job) -> BoxFuture<'a, Result<T, Stopped>> + Send + 'static
{
}

impl<T, F> Command<T> for F where
    F: for<'a> FnOnce(&'a mut Job) -> BoxFuture<'a, Result<T, Stopped>> + Send + 'static
{
}

/// In a task of its own, a command whose caller drops the future stops in good order, and not
/// midway.
///
/// `stop` lets a signal stop the command while the caller keeps waiting for the report.
pub(super) async fn launch<T: Send + 'static>(
    probe: HistoryProbe,
    options: Options,
    stop: Option<Stop>,
    command: impl Command<T>,
) -> Result<(T, Report), Error> {
    let (_stops_when_dropped, dropped) = watch::channel(false);
    let stop = stop.unwrap_or(Stop(dropped));
    let work = async move {
        let mut job = Job::new(probe, options, stop)
            .await
            .map_err(Error::refused)?;
        let ended = command(&mut job).await;
        conclude(job, ended).await
    };
    let work = work
        .instrument(tracing::info_span!("migrate"))
        .with_current_subscriber();
    match Task::spawn(work).ended().await {
        Ok(ended) => ended,
        Err(panic) => {
            let stopped = Stopped::needs_operator(ExecutionError::Aborted(panic));
            Err(Error::new(stopped, Activity::default(), Vec::new()))
        }
    }
}

/// Lets go of the database, and makes the report.
async fn conclude<T>(job: Job, ended: Result<T, Stopped>) -> Result<(T, Report), Error> {
    // Work that was abandoned may have left the connection in the middle of a reply, so that one is
    // only dropped.
    let was_abandoned = ended.as_ref().is_err_and(|stopped| {
        stopped.error.kind == ErrorKind::Cancelled && matches!(*stopped.state, EndState::Unchanged)
    });
    if !was_abandoned {
        job.target.close().await;
    }
    let warnings = job.warnings.to_vec();
    match ended {
        Ok(value) => {
            let outcome = if job.activity.changed_history() {
                Outcome::Applied
            } else {
                Outcome::UpToDate
            };
            Ok((value, Report::new(outcome, job.activity, warnings)))
        }
        Err(stopped) => {
            let error = Error::new(stopped, job.activity, warnings);
            tracing::error!(outcome = ?error.report().outcome, "{error}");
            Err(error)
        }
    }
}
