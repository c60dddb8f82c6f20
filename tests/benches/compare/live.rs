//! A run that commits a change and fails, beside an application that keeps writing.

use std::sync::Once;
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::time::{Duration, Instant};
use std::{fs, thread};

use migrate_tests::{Dialect, Project, Session};

use crate::OPTIONS;
use crate::backups::{back_up, with_rows};
use crate::measure::{Sample, race, span, time, title};
use crate::programs::ours;

/// What each change is called, and which rows it is made to. The writer leaves the first row alone.
const CHANGES: [(&str, &str); 2] = [("one row", "id = 1"), ("every row", "id > 0")];
const PAUSE_BETWEEN_WRITES: Duration = Duration::from_millis(10);

struct Measured {
    run: Sample,
    longest_wait: f64,
    acknowledged: usize,
    /// How many of the acknowledged writes are in the table afterwards.
    kept: usize,
}

pub fn usual_size(dialect: Dialect) {
    measure(dialect, OPTIONS.live_rows, OPTIONS.runs);
}

pub fn twenty_times_the_size(dialect: Dialect) {
    measure(dialect, OPTIONS.live_rows * 20, 1);
}

/// Prints the median time, and the worst wait and memory, of each change.
fn measure(dialect: Dialect, rows: usize, runs: u8) {
    static HEAD: Once = Once::new();
    let project = with_rows(dialect, rows);
    let backup = race(runs, &[("", &|| back_up(&project).0)])[0].seconds;
    let in_backups = |seconds: f64| format!("{}, {:.2}×", span(seconds), seconds / backup);
    HEAD.call_once(|| {
        println!("\n| Changed and undone | A backup | Whole run | Longest wait | Writes kept | Peak memory |");
        println!("|---|--:|--:|--:|--:|--:|");
    });
    for (name, condition) in CHANGES {
        let mut all: Vec<_> = (0..runs)
            .map(|run| fail_beside_a_writer(&project, rows, condition, &format!("{name} {run}")))
            .collect();
        all.sort_by(|one, other| one.run.seconds.total_cmp(&other.run.seconds));
        let worst = |of: fn(&Measured) -> f64| all.iter().map(of).fold(0.0, f64::max);
        let sum = |of: fn(&Measured) -> usize| all.iter().map(of).sum::<usize>();
        println!(
            "| {name} of {rows}, {} | {} | {} | {} | {} of {} | {:.0} MiB |",
            title(dialect),
            span(backup),
            in_backups(all[all.len() / 2].run.seconds),
            in_backups(worst(|it| it.longest_wait)),
            sum(|it| it.kept),
            sum(|it| it.acknowledged),
            worst(|it| it.run.peak_mib),
        );
    }
}

/// The writer leaves `mark` in its rows. It is in the files too, as the same files may fail only so
/// often.
fn fail_beside_a_writer(project: &Project, rows: usize, condition: &str, mark: &str) -> Measured {
    let db = &project.db;
    let _ = fs::remove_dir_all(&project.backup_dir);
    // An earlier undo's dead rows would slow this run down.
    db.sql(
        db.dialect()
            .pick("", "VACUUM (FULL, ANALYZE) purchase; CHECKPOINT;", ""),
    );
    let change = format!("-- {mark}\nUPDATE purchase SET amount = -1 WHERE {condition};");
    project.file("1_change.sql", change);
    project.file(
        "2_fail.sql",
        "-- no-transaction\nSELECT * FROM no_such_table;",
    );

    let (command, mut session) = (ours(project, "up"), db.session());
    // A writer waits for as long as it takes, so that the wait can be measured.
    session.sql(db.dialect().pick(
        "PRAGMA busy_timeout = 3600000;",
        "",
        "SET innodb_lock_wait_timeout = 3600;",
    ));
    let (run, waits) = thread::scope(|scope| {
        let (running, ended) = channel::<()>();
        let writer = scope.spawn(move || write_until(&ended, session, rows, mark));
        let run = time(&command, 1);
        drop(running);
        (run, writer.join().unwrap())
    });
    let is_undone = run.stdout.contains("rolled-back") && run.stdout.contains("2_fail.sql:2");
    assert!(is_undone, "{}", run.stdout);
    let count = |condition: &str| {
        let query = format!("SELECT count(*) FROM purchase WHERE {condition};");
        db.value(&query).parse::<usize>().unwrap()
    };
    assert_eq!(count("amount = -1"), 0, "the change stayed");
    Measured {
        run,
        longest_wait: waits.iter().copied().fold(0.0, f64::max),
        acknowledged: waits.len(),
        kept: count(&format!("reference = '{mark}'")),
    }
}

/// Changes another row each time, and returns the seconds that each write took.
fn write_until(ended: &Receiver<()>, mut session: Session, rows: usize, mark: &str) -> Vec<f64> {
    let mut waits = Vec::new();
    for id in 2..=rows {
        if ended.recv_timeout(PAUSE_BETWEEN_WRITES) != Err(RecvTimeoutError::Timeout) {
            break;
        }
        let start = Instant::now();
        session.sql(&format!(
            "UPDATE purchase SET reference = '{mark}' WHERE id = {id};"
        ));
        waits.push(start.elapsed().as_secs_f64());
    }
    waits
}
