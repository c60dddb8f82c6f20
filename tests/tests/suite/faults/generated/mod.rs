//! Random schemas, and random runs on them. proptest draws the [`Choices`] that each statement is
//! made from, so a failure shrinks to the few statements that cause it.

mod changes;
mod extensions;
mod live;
mod model;
mod particular;
mod run;
mod values;

use std::cell::Cell;

use migrate_tests::{Database, Dialect, Project, Server, test_on};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::{
    Config, RngSeed, TestCaseError, TestError, TestRunner, contextualize_config,
};

use super::crashes::{boundaries, crash};
use super::{rounds, seed, tally};
use model::{Choices, Model};
use run::{File, Run};
use values::Zones;

test_on!(all:
    a_failed_run_leaves_the_dump_as_it_was,
    without_a_backup_the_outcome_is_still_true,
    a_good_run_gives_what_the_vendors_client_gives,
    a_crashed_run_is_finished_by_the_next_start,
);

/// Failed runs leave a schema as it was, so several can share one.
const RUNS_PER_SCHEMA: usize = 5;

fn choices() -> impl Strategy<Value = Choices> {
    any::<u64>().no_shrink().prop_map(Choices)
}

/// For each file, the choices of its form and of its statements.
type Files = Vec<(Choices, Vec<Choices>)>;

fn files() -> impl Strategy<Value = Files> {
    vec((choices(), vec(choices(), 1..5)), 1..5)
}

/// Tries `cases` schemas, each with a value of `strategy`. `test` gets the schema's model and its
/// script.
fn explore<T: std::fmt::Debug>(
    dialect: Dialect,
    zones: Zones,
    cases: usize,
    strategy: impl Strategy<Value = T>,
    test: impl Fn(&Model, &str, T) -> Result<(), String>,
) {
    let config = Config {
        cases: cases as u32,
        rng_seed: RngSeed::Fixed(seed()),
        failure_persistence: None,
        max_shrink_iters: 150,
        max_shrink_time: 120_000,
        ..Config::default()
    };
    // proptest's own variables, such as PROPTEST_CASES, override these settings.
    let outcome = TestRunner::new(contextualize_config(config)).run(
        &(choices(), vec(choices(), 0..20), strategy),
        |(zone, schema, value)| {
            let (model, script) = run::schema(dialect, zones, zone, &schema);
            test(&model, &script, value)
                .map_err(|why| TestCaseError::fail(format!("{why}\n-- schema\n{script}")))
        },
    );
    if let Err(TestError::Fail(why, _) | TestError::Abort(why)) = outcome {
        panic!("with FAULT_SEED={}: {why}", seed());
    }
}

fn set_up(dialect: Dialect, schema: &str, files: &[File]) -> Project {
    let project = Project::new(dialect);
    project.given(schema);
    write(&project, files);
    project
}

fn write(project: &Project, files: &[File]) {
    project.folder.clear();
    for file in files {
        project.file(&file.name, file.text());
    }
}

/// With its binary log on, Oracle's MySQL lets only a superuser create triggers. Hosts lift that
/// rule, and so does this.
fn server_that_trusts_its_users(dialect: Dialect) -> Option<Server> {
    if !dialect.is_oracle() {
        return None;
    }
    let server = Server::start(dialect);
    Database::on_server(dialect, server.url())
        .sql("SET GLOBAL log_bin_trust_function_creators = ON;");
    Some(server)
}

fn a_failed_run_leaves_the_dump_as_it_was(dialect: Dialect) {
    let server = server_that_trusts_its_users(dialect);
    let given_up = Cell::new(0);
    let (runs, reached, restored) = (Cell::new(0), Cell::new(0), Cell::new(0));
    let strategy = (
        any::<bool>(),
        vec((files(), choices()), 1..2 * RUNS_PER_SCHEMA),
    );
    explore(
        dialect,
        Zones::Any,
        rounds(3, 1100 / RUNS_PER_SCHEMA),
        strategy,
        |model, schema, (unprivileged, attempts)| {
            let mut project = Project::on(match &server {
                Some(server) => Database::on_server(dialect, server.url()),
                None => Database::new(dialect),
            });
            if unprivileged && dialect != Dialect::Sqlite {
                let account = project.db.account("secret");
                project.db.sql_as(&account, schema);
                project.dsn = account.dsn;
            } else {
                project.given(schema);
            }
            let mut before = project.db.dump();
            for (files, failure) in attempts {
                let run = Run::generate(model.careless(), &files).failing(failure);
                write(&project, &run.files);
                let ended = project.cli("up").run();
                let after = project.db.dump();
                let complaint = match ended.outcome() {
                    "rolled-back" => before
                        .not_undone_in(&after)
                        .map(|how| format!("a false rolled-back:\n{how}")),
                    // Values from a forgotten time zone may be beyond undo, and then the run must
                    // say so.
                    "refused" if run.may_be_irreproducible && before == after => {
                        given_up.set(given_up.get() + 1);
                        continue;
                    }
                    "needs-operator" if run.may_be_irreproducible => {
                        given_up.set(given_up.get() + 1);
                        return Ok(());
                    }
                    _ => Some("the run was not undone".into()),
                };
                if let Some(complaint) = complaint {
                    return Err(format!(
                        "{complaint} (unprivileged: {unprivileged})\n{ended}\n{run}"
                    ));
                }
                let bump =
                    |count: &Cell<usize>, yes: bool| count.set(count.get() + usize::from(yes));
                bump(&runs, true);
                bump(
                    &reached,
                    ended.report["failed"]["location"].as_str() == run.planted.as_deref(),
                );
                bump(
                    &restored,
                    ended
                        .each("undone", "by")
                        .iter()
                        .any(|&by| by != "transaction"),
                );
                before = after;
            }
            Ok(())
        },
    );
    // Were most statements invalid, runs would end early and prove little.
    assert!(
        reached.get() * 2 > runs.get(),
        "only {reached:?} of {runs:?} runs came as far as their planted failure"
    );
    tally(dialect, "generated failing runs", runs.get());
    tally(dialect, "… of them past a commit", restored.get());
    tally(
        dialect,
        "generated runs that reported values from a forgotten time zone",
        given_up.get(),
    );
}

fn without_a_backup_the_outcome_is_still_true(dialect: Dialect) {
    explore(
        dialect,
        Zones::Any,
        rounds(2, 60),
        (files(), choices()),
        |model, schema, (files, failure)| {
            let run = Run::generate(model.careless(), &files).failing(failure);
            let project = set_up(dialect, schema, &run.files);
            let before = project.db.dump();
            let ended = project.cli("up").arg("--no-backup").run();
            tally(dialect, "generated failing runs with no backup", 1);
            match ended.outcome() {
                "needs-operator" if ended.report["differences"][0].is_string() => Ok(()),
                "refused" if run.may_be_irreproducible => {
                    before.not_undone_in(&project.db.dump()).map_or(Ok(()), Err)
                }
                "rolled-back" => before.not_undone_in(&project.db.dump()).map_or(Ok(()), Err),
                _ => Err("the run did not say what it left".into()),
            }
            .map_err(|complaint| format!("{complaint}\n{ended}\n{run}"))
        },
    );
}

/// What the vendor's client makes of the files, each on a connection of its own; nothing if it
/// refuses one.
fn by_the_vendors_client(dialect: Dialect, schema: &str, run: &Run) -> Option<migrate_tests::Dump> {
    let twin = Database::new(dialect);
    twin.sql(schema);
    run.files
        .iter()
        .all(|file| twin.try_sql(&file.for_client(dialect)).is_ok())
        .then(|| twin.dump())
}

#[track_caller]
fn compare(project: &Project, expected: &migrate_tests::Dump, run: &Run) -> Result<(), String> {
    let ended = project.cli("up").run();
    if ended.code != Some(0) {
        return Err(format!("valid SQL was not applied\n{ended}\n{run}"));
    }
    let mut dump = project.db.dump();
    assert_eq!(std::mem::take(&mut dump.history).len(), run.files.len());
    expected.content_difference(&dump).map_or(Ok(()), |how| {
        Err(format!("the result differs:\n{how}\n{ended}\n{run}"))
    })
}

fn a_good_run_gives_what_the_vendors_client_gives(dialect: Dialect) {
    let compared = Cell::new(0);
    explore(
        dialect,
        Zones::Known,
        rounds(4, 100),
        files(),
        |model, schema, files| {
            let run = Run::generate(model.clone(), &files);
            let Some(expected) = by_the_vendors_client(dialect, schema, &run) else {
                return Ok(());
            };
            let project = set_up(dialect, schema, &run.files);
            compare(&project, &expected, &run)?;
            let backup = project.cli("backup").run().exits(0).backup();
            // PostgreSQL words some expressions anew when it reads them back, but the generator
            // makes none of those.
            if let Some(how) = project
                .db
                .dump()
                .not_undone_in(&project.restore_elsewhere(&backup).dump())
            {
                return Err(format!("a restored backup differs:\n{how}\n{run}"));
            }
            compared.set(compared.get() + 1);
            Ok(())
        },
    );
    assert!(
        compared.get() * 2 >= rounds(4, 100),
        "the vendor's client accepted only {compared:?} runs"
    );
    tally(
        dialect,
        "generated good runs, then backup and restore",
        compared.get(),
    );
}

fn a_crashed_run_is_finished_by_the_next_start(dialect: Dialect) {
    let strategy = (files(), choices(), any::<bool>());
    explore(
        dialect,
        Zones::Known,
        rounds(3, 80),
        strategy,
        |model, schema, (files, moment, fails)| {
            let good = Run::generate(model.clone(), &files);
            let Some(expected) = by_the_vendors_client(dialect, schema, &good) else {
                return Ok(());
            };
            let first = if fails {
                good.clone().failing(moment)
            } else {
                good.clone()
            };
            let points = boundaries(&set_up(dialect, schema, &first.files));
            let point = &points[moment.dice().usize(..points.len())];
            let project = set_up(dialect, schema, &first.files);
            crash(&project, point);
            write(&project, &good.files);
            compare(&project, &expected, &good)
                .map_err(|why| format!("after a crash at {point}: {why}\n-- crashed:\n{first}"))
        },
    );
}
