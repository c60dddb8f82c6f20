//! When to try again: a lock that was not granted, and files that failed before.

use std::time::Duration;

use crate::error::JournalError;
use crate::format::RetryState;
use crate::model::{Direction, HistoryRow};

/// The pauses before each new attempt at work that did not get its locks.
pub(crate) const LOCK_RETRY_PAUSES: [Duration; 4] = [
    Duration::from_millis(250),
    Duration::from_secs(1),
    Duration::from_secs(2),
    Duration::from_secs(4),
];

const MOST_RESTORES_IN_A_ROW: u32 = 3;
/// Rescue copies are never pruned, so a crash loop that keeps making new ones has to end.
const MOST_RESCUES_IN_A_ROW: u32 = 10;

/// What it took to undo a run.
pub(crate) struct UndoCost {
    pub restored_tables: bool,
    pub saved_new_rescue_copy: bool,
}

/// Refuses files that keep failing at a cost, so that a service in a restart loop does not wear its
/// database down.
pub(crate) fn check_attempts(
    state: &RetryState,
    direction: Direction,
    files: &[HistoryRow],
) -> Result<(), JournalError> {
    let same_files_as_last_time = state.failing == run_key(direction, files);
    if !same_files_as_last_time {
        return Ok(());
    }
    if state.restores >= MOST_RESTORES_IN_A_ROW {
        return Err(JournalError::TooManyRestores(state.restores));
    }
    if state.rescues >= MOST_RESCUES_IN_A_ROW {
        return Err(JournalError::TooManyRescues(state.rescues));
    }
    Ok(())
}

pub(crate) fn after_undo(
    state: &RetryState,
    direction: Direction,
    files: &[HistoryRow],
    cost: &UndoCost,
) -> RetryState {
    let failing = run_key(direction, files);
    let earlier = if state.failing == failing {
        state.clone()
    } else {
        RetryState::default()
    };
    RetryState {
        failing,
        restores: if cost.restored_tables {
            earlier.restores + 1
        } else {
            0
        },
        rescues: if cost.saved_new_rescue_copy {
            earlier.rescues + 1
        } else {
            0
        },
        ..after_success(state)
    }
}

pub(crate) fn after_success(state: &RetryState) -> RetryState {
    RetryState {
        adopted: state.adopted,
        first_run: state.first_run.clone(),
        ..RetryState::default()
    }
}

/// The same for all runs of the same files. It is stored, so its form must not change.
fn run_key(direction: Direction, files: &[HistoryRow]) -> String {
    let files: Vec<_> = files
        .iter()
        .map(|file| format!("{} {}", file.checksum, file.filename))
        .collect();
    let hash = xxhash_rust::xxh3::xxh3_128(files.join("\n").as_bytes());
    match direction {
        Direction::Up => format!("Up-{hash:032x}"),
        Direction::Down => format!("Down-{hash:032x}"),
    }
}
