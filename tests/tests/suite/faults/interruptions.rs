//! Signals, cut connections and restarted servers. What the run then says must be true, and the
//! next must finish.

use std::time::Duration;

use migrate_runtime::Migrations;
use migrate_tests::{Cut, Database, Dialect, Project, Proxy, Running, Server, test_on, wait_until};
use tokio::time::timeout;

use super::upgrade::{self, FILES, Upgrade};
use super::{slice, tally};
use crate::scenes::pause;

test_on!(all: a_signal_undoes_the_run, a_dropped_future_undoes_the_run);
test_on!([postgres, mysql]:
    a_connection_cut_at_any_message,
    a_connection_cut_at_a_commit,
    a_server_restart,
    a_killed_clients_statement_is_waited_for,
);

/// Starts `up` with `statement` at the end of its last file, and returns once the run has come that
/// far. The file is put back at once for the next start; the process has read it by then.
pub fn start_and_reach(project: &Project, statement: &str) -> Running {
    let dialect = project.db.dialect();
    let last = std::fs::read_to_string(project.folder.path().join(FILES[3])).unwrap();
    let mut running = project
        .file(FILES[3], format!("{last}\n{statement}"))
        .cli("up")
        .arg("--verbose")
        .spawn();
    let sleeping = dialect.pick(
        "",
        "SELECT 1 FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep';",
        "SELECT 1 FROM information_schema.processlist WHERE db = DATABASE() AND state = 'User sleep';",
    );
    wait_until("the run reaches its pause", || {
        assert!(!running.has_ended(), "{}", running.stderr());
        match dialect {
            Dialect::Sqlite => running.stderr().contains("INSERT INTO fresh VALUES (2)"),
            _ => !project.db.sql(sleeping).is_empty(),
        }
    });
    project.file(FILES[3], last);
    running
}

fn a_signal_undoes_the_run(dialect: Dialect) {
    let upgrade = Upgrade::new(dialect);
    for signal in ["TERM", "INT"] {
        let project = upgrade.project();
        // Longer than the harness waits: the statement has to be interrupted.
        let mut running = start_and_reach(&project, &pause(dialect, 3600.0));
        running.signal(signal);
        let run = running.wait().ends(1, "rolled-back");
        upgrade.assert_honest(&project, &run, signal);
        upgrade.assert_next_start_settles(&project, signal);
        tally(dialect, "signals", 1);
    }
}

fn a_dropped_future_undoes_the_run(dialect: Dialect) {
    let upgrade = Upgrade::new(dialect);
    let mut random = fastrand::Rng::with_seed(super::seed());
    for round in 0..super::rounds(3, 30) {
        let project = upgrade.project();
        // The run never gets past this file, so it is dropped somewhere between its start and here.
        let checked = build_support::check(
            project
                .file("5_endless.sql", pause(dialect, 3600.0))
                .folder
                .path(),
        );
        project.folder.remove("5_endless.sql");
        let runner = Migrations::__from_plan(checked.into_plan().unwrap())
            .runner()
            .backup_dir(&project.backup_dir);
        let patience = Duration::from_millis(if round == 0 { 1000 } else { random.u64(..150) });
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .unwrap();
        let database = runtime
            .block_on(migrate_runtime::connect(&project.dsn))
            .unwrap();
        let dropped = runtime.block_on(async { timeout(patience, runner.run(&database)).await });
        assert!(dropped.is_err(), "{dropped:?}");

        // The application lives on. It must let go of the lock, which the next start waits for.
        let next = project.cli("up");
        let next = runtime
            .block_on(runtime.spawn_blocking(|| next.run()))
            .unwrap();
        assert_eq!(
            next.each("recovered", "migration"),
            [""; 0],
            "the dropped run left its undo to {next}"
        );
        upgrade.assert_honest(
            &project,
            &next.ends(0, "applied"),
            &format!("dropped after {patience:?}"),
        );
        runtime.block_on(async { drop(database) });
        tally(dialect, "futures dropped", 1);
    }
}

/// Cuts the connection at each client message that `chosen` picks, once before the server gets it
/// and once after.
fn cut_at(dialect: Dialect, quick: usize, chosen: impl Fn(&str) -> bool) {
    let upgrade = Upgrade::new(dialect);
    for fails in [false, true] {
        let behind_proxy = || {
            let mut project = if fails {
                upgrade.failing_project()
            } else {
                upgrade.project()
            };
            let proxy = Proxy::to(&project.db);
            project.dsn = proxy.dsn();
            (project, proxy)
        };
        let (project, proxy) = behind_proxy();
        project.cli("up").run().exits(fails.into());
        let messages = proxy.messages();
        let places = (0..messages.len()).filter(|&at| chosen(&messages[at]));
        for cut in slice(
            places.flat_map(|at| [Cut::Before(at), Cut::After(at)]),
            quick,
        ) {
            let (project, proxy) = behind_proxy();
            proxy.arm(cut);
            let run = project.cli("up").run();
            let Some(message) = proxy.disarm() else {
                continue;
            };
            let context = format!("{cut:?}, which is {message:.200}");
            upgrade.assert_honest(&project, &run, &context);
            upgrade.assert_next_start_settles(&project, &context);
            tally(dialect, "connections cut", 1);
        }
    }
}

fn a_connection_cut_at_any_message(dialect: Dialect) {
    // A fixed share, since a run sends hundreds.
    let random = std::cell::RefCell::new(fastrand::Rng::with_seed(super::seed()));
    cut_at(dialect, 3, |_| random.borrow_mut().usize(..8) == 0);
}

fn a_connection_cut_at_a_commit(dialect: Dialect) {
    cut_at(dialect, 3, |message| message.contains("COMMIT"));
}

fn a_server_restart(dialect: Dialect) {
    let server = Server::start(dialect);
    let upgrade = Upgrade::measured_on(Database::on_server(dialect, server.url()));
    for round in 0..super::rounds(1, 10) {
        let project = upgrade::set_up(Database::on_server(dialect, server.url()));
        let running = if round == 0 {
            start_and_reach(&project, &pause(dialect, 3600.0))
        } else {
            let running = project.cli("up").spawn();
            std::thread::sleep(Duration::from_millis(
                fastrand::Rng::with_seed(super::seed() + round as u64).u64(..300),
            ));
            running
        };
        server.crash_and_restart();
        upgrade.assert_honest(&project, &running.wait(), "a restart");
        upgrade.assert_next_start_settles(&project, "a restart");
        tally(dialect, "server restarts", 1);
    }
}

/// The server goes on with a dead client's statement. An undo beside it would be overwritten when
/// it commits.
fn a_killed_clients_statement_is_waited_for(dialect: Dialect) {
    let upgrade = Upgrade::new(dialect);
    let project = upgrade.project();
    let sleep = dialect.pick("", "pg_sleep(2) IS NOT NULL", "SLEEP(2) >= 0");
    start_and_reach(
        &project,
        &format!("COMMIT; UPDATE bystander SET n = 0 WHERE {sleep};"),
    )
    .kill();
    upgrade.assert_next_start_settles(&project, "a kill in a slow statement");
    std::thread::sleep(Duration::from_secs(2));
    upgrade.after.assert_undone_in(&project.db.dump());
}
