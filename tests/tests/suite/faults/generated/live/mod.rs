//! Generated runs that fail beside a generated application, judged against a twin database that saw
//! only the application's acknowledged writes.
//!
//! The twin is a sound judge because those writes commute with the run: `schema.rs` and `rows.rs`
//! say how cells and rows are shared out. So a run may report a conflict only where
//! `trial.rs` says that it cannot know better.

mod application;
mod changes;
mod files;
mod programs;
mod rows;
mod schema;
mod trial;
mod writer;

use std::path::Path;
use std::sync::Mutex;
use std::{env, fs, thread};

use migrate_tests::{Database, Dialect, Server, test_on};

use crate::faults::{rounds, seed, tally};
use schema::Schema;
use trial::{Trial, Verdict};

test_on!(all: an_undone_run_leaves_what_the_application_alone_would);

/// After an undo the database is like its twin again, so several runs can share the pair.
const RUNS_PER_SCHEMA: usize = 5;
/// A run often waits for the application, or the application for it.
const WORKERS: usize = 2;
const MOST_FAILURES: usize = 3;

/// How far the workers have come.
#[derive(Default)]
struct Progress {
    next_seed: u64,
    runs_left: usize,
    verdicts: Vec<Verdict>,
    failures: Vec<String>,
}

fn an_undone_run_leaves_what_the_application_alone_would(dialect: Dialect) {
    // Some deletes abort MySQL 9.7.4, which must not take the other tests with it.
    let server = if dialect.is_oracle() {
        Some(Server::start(dialect))
    } else {
        None
    };
    let first = match &server {
        Some(server) => Database::on_server(dialect, server.url()),
        None => Database::new(dialect),
    };
    let runs = env::var("FAULT_RUNS").map(|it| it.parse().expect("FAULT_RUNS is a number"));
    let progress = Mutex::new(Progress {
        next_seed: seed(),
        runs_left: runs.unwrap_or(rounds(25, 500)),
        ..Progress::default()
    });
    thread::scope(|scope| {
        for _ in 0..WORKERS {
            scope.spawn(|| while try_next_schema(&first, &progress) {});
        }
    });
    let Progress {
        verdicts, failures, ..
    } = progress.into_inner().unwrap();
    print_totals(dialect, &verdicts);
    assert!(failures.is_empty(), "{}", failures.join("\n\n"));
    // Were most statements invalid or most writes refused, the runs would prove little.
    let early = verdicts.iter().filter(|it| it.ended_early).count();
    let writes: usize = verdicts.iter().map(|it| it.writes).sum();
    assert!(
        early * 2 <= verdicts.len(),
        "{early} runs ended before their planted failure"
    );
    assert!(
        writes >= 5 * verdicts.len(),
        "only {writes} writes were acknowledged"
    );
}

/// Tries one schema on the server of `neighbour`. Returns whether there may be more to do.
fn try_next_schema(neighbour: &Database, progress: &Mutex<Progress>) -> bool {
    let (seed, runs) = {
        let mut progress = progress.lock().unwrap();
        let runs = progress.runs_left.min(RUNS_PER_SCHEMA);
        if runs == 0 || progress.failures.len() >= MOST_FAILURES {
            return false;
        }
        progress.runs_left -= runs;
        progress.next_seed += 1;
        (progress.next_seed - 1, runs)
    };
    let dialect = neighbour.dialect();
    let (schema, given) = Schema::generate(dialect, seed);
    let mut trial = Trial::new(&schema, given, [(); 2].map(|()| neighbour.sibling()));
    for run in 1..=runs {
        let outcome = trial.run();
        let mut progress = progress.lock().unwrap();
        match outcome {
            Ok(verdict) if verdict.was_rescued => {
                progress.verdicts.push(verdict);
                progress.runs_left += runs - run;
                break;
            }
            Ok(verdict) => progress.verdicts.push(verdict),
            Err(complaint) => {
                let name = format!("live-{}-{seed}.sh", dialect.name());
                let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
                fs::write(&path, trial.script()).unwrap();
                println!("seed {seed} fails in run {run}: {complaint}");
                progress.failures.push(format!(
                    "with FAULT_SEED={seed} FAULT_RUNS={run}: {complaint}\n-- scripts/replay {}\n{}",
                    path.display(),
                    trial.script()
                ));
                break;
            }
        }
    }
    true
}

fn print_totals(dialect: Dialect, verdicts: &[Verdict]) {
    let total = |what, count: fn(&Verdict) -> usize| {
        tally(dialect, what, verdicts.iter().map(count).sum());
    };
    total("generated runs beside a live application", |_| 1);
    total("… of them failed before their planted failure", |it| {
        it.ended_early.into()
    });
    total("… of them killed", |it| (it.kills > 0).into());
    total("… of them killed again in the recovery", |it| {
        (it.kills > 1).into()
    });
    total("… of them left writes in a rescue copy", |it| {
        it.was_rescued.into()
    });
    total("writes acknowledged during those runs", |it| it.writes);
}
