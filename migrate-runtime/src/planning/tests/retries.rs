use crate::error::JournalError;
use crate::format::RetryState;
use crate::model::{Direction, HistoryRow};
use crate::planning::retries::{UndoCost, after_success, after_undo, check_attempts};

fn files(checksum: &str) -> [HistoryRow; 1] {
    [HistoryRow {
        filename: "1_a.sql".into(),
        checksum: checksum.into(),
        applied_at: None,
    }]
}

/// Each letter is an earlier run of one file. It needed a `r`estore, `s`aved a rescue copy, was
/// undone at `n`o cost or went `w`ell; or it needed a restore with the file `e`dited, or going
/// `d`own. Returns what stops the next run.
fn check(runs: &str) -> &'static str {
    let mut state = RetryState {
        adopted: true,
        ..RetryState::default()
    };
    for run in runs.chars() {
        let cost = UndoCost {
            restored_tables: "red".contains(run),
            saved_new_rescue_copy: run == 's',
        };
        state = match run {
            'w' => after_success(&state),
            'e' => after_undo(&state, Direction::Up, &files("edited"), &cost),
            'd' => after_undo(&state, Direction::Down, &files("same"), &cost),
            _ => after_undo(&state, Direction::Up, &files("same"), &cost),
        };
        assert!(state.adopted, "an adoption outlives every run");
    }
    match check_attempts(&state, Direction::Up, &files("same")) {
        Ok(()) => "nothing",
        Err(JournalError::TooManyRestores(_)) => "restores",
        Err(JournalError::TooManyRescues(_)) => "rescues",
        Err(other) => panic!("{other}"),
    }
}

#[test]
fn only_costly_failures_of_the_same_files_in_a_row_stop_a_run() {
    for (runs, expected) in [
        ("", "nothing"),
        ("nnnnnnnnnnnn", "nothing"),
        ("rr", "nothing"),
        ("rrr", "restores"),
        ("rrnr", "nothing"),
        ("rrwr", "nothing"),
        ("rrer", "nothing"),
        ("eee", "nothing"),
        ("ddd", "nothing"),
        ("sssssssss", "nothing"),
        ("ssssssssss", "rescues"),
        ("sssssssssns", "nothing"),
    ] {
        assert_eq!(check(runs), expected, "{runs}");
    }
}
