//! What an operator is told about a run that undo could not take back completely.

use migrate_plan::{Effect, Migration, Plan, Statement};

use crate::error::{HOW_TO_KEEP, HOW_TO_RESTORE, HOW_TO_RETRY, RunError};
use crate::format::{Entry, RunRecord};
use crate::model::{Direction, HistoryRow, RecoveryState, RecoveryStep, Undone};
use crate::planning::unfinished_run::UnfinishedRun;
use crate::run::job::Job;
use crate::run::outcome::Handover;

/// Gathers what the operator needs, and notes in the journal that they were told, so that `--retry`
/// may then go on.
pub(super) async fn hand_over(
    job: &mut Job,
    plan: &Plan,
    run: &UnfinishedRun,
    undone: Vec<Undone>,
    differences: Vec<String>,
) -> Handover {
    let target = &mut job.target;
    let is_news = !differences.is_empty() && !run.operator_was_told;
    if is_news
        && target
            .read_journal()
            .await
            .is_ok_and(|journal| journal.run().is_some())
    {
        // If this fails, the next start tells the operator once more before it accepts `--retry`.
        let _ = target.append_to_journal(Entry::NeedsOperator).await;
    }
    let recorded = target.count_recorded(&run.record).await.ok();
    Handover {
        undone,
        differences,
        recovery: recovery_steps(plan, run, recorded),
    }
}

/// The `recovery.*` text that fits each file, last file first.
fn recovery_steps(plan: &Plan, run: &UnfinishedRun, recorded: Option<usize>) -> Vec<RecoveryStep> {
    let mut steps = Vec::new();
    // The texts are written for a file's up script.
    if run.record.direction == Direction::Down {
        return steps;
    }
    for (number, file) in run.record.files.iter().enumerate().rev() {
        let Some(Migration {
            recovery: Some(texts),
            ..
        }) = migration_of(plan, file)
        else {
            continue;
        };
        let state = run.recovery_state(number, recorded);
        let text = match state {
            RecoveryState::NotStarted => &texts.not_started,
            RecoveryState::Partial => &texts.partial,
            RecoveryState::Completed => &texts.completed,
        };
        steps.push(RecoveryStep {
            migration: file.filename.clone(),
            state,
            text: text.clone(),
        });
    }
    steps
}

/// No catalog or backup of a database holds what the run did beyond it. The first `committed` of
/// its files were not rolled back, and the first `started` were begun.
pub(super) fn warn_of_server_wide_statements(
    job: &Job,
    plan: &Plan,
    run: &RunRecord,
    committed: usize,
    started: usize,
) {
    for (number, file) in run.files.iter().enumerate().take(started) {
        let scripts = migration_of(plan, file)
            .and_then(|migration| migration.scripts_for(job.target.dialect()));
        let script = scripts.and_then(|scripts| match run.direction {
            Direction::Up => Some(&scripts.up),
            Direction::Down => scripts.down.as_ref(),
        });
        let Some(script) = script else { continue };
        for statement in &script.statements {
            let reason = if writes_through_another_connection(statement) {
                "works through another connection"
            } else if statement.server_wide && number < committed {
                "acts on the server and not on this database"
            } else {
                continue;
            };
            job.warnings.add(format!(
                "{}:{} {reason}: if it ran, it was not undone",
                script.file, statement.line
            ));
        }
    }
}

/// What `dblink` sends commits by itself, so not even a rollback takes it back.
fn writes_through_another_connection(statement: &Statement) -> bool {
    statement.effects.iter().any(|effect| match effect {
        Effect::Call { name } => matches!(
            name.name.as_str(),
            "dblink" | "dblink_exec" | "dblink_send_query"
        ),
        _ => false,
    })
}

/// The help for a run that undo cannot take back completely.
pub(super) fn ways_out(run: &RunRecord) -> String {
    let by_hand = format!("put the database right by hand, then {HOW_TO_RETRY}; or {HOW_TO_KEEP}");
    if run.full_backup().is_some() {
        format!("restore the backup ({HOW_TO_RESTORE}); or {by_hand}")
    } else {
        by_hand
    }
}

/// The help for an undo that `obstacle` has stopped.
pub(super) fn way_to_finish(obstacle: &RunError) -> String {
    let remedy = obstacle
        .help
        .as_deref()
        .unwrap_or("mend what stopped the undo");
    format!("{remedy}; the next start then finishes the undo")
}

fn migration_of<'a>(plan: &'a Plan, file: &HistoryRow) -> Option<&'a Migration> {
    plan.migrations
        .iter()
        .find(|migration| migration.name == file.filename)
}
