//! The process dies with no chance to clean up. The next start must end with each migration applied
//! exactly once.

use std::thread::sleep;
use std::time::Instant;

use migrate_tests::{Database, Dialect, Expect, Project, Server, test_on};

use super::upgrade::{FAILING_FILE, Upgrade};
use super::{rounds, seed, slice, tally};
use crate::scenes::{FAIL, committed};

test_on!(all:
    at_every_boundary_of_a_good_run,
    at_every_boundary_of_a_failing_run,
    at_every_boundary_of_a_recovery,
    at_every_boundary_of_a_first_run,
    at_every_boundary_of_a_restore,
    twice_at_random_moments,
    a_file_may_be_mended_before_the_next_start,
    a_reload_long_after_the_crash_waits_for_an_operator,
    a_journal_of_a_newer_format_is_left_alone,
);
test_on!([postgres]: in_a_restore_of_many_tables);

/// The fault points that `up` passes, in order, each as a value for `MIGRATE_FAULT`.
pub fn boundaries(project: &Project) -> Vec<String> {
    points(&project.cli("up").env("MIGRATE_FAULT", "list").run().stderr)
}

fn points(listing: &str) -> Vec<String> {
    let names: Vec<&str> = listing
        .lines()
        .filter_map(|line| line.strip_prefix("fault point: "))
        .collect();
    assert!(
        !names.is_empty(),
        "this binary has no fault hooks: {listing}"
    );
    let nth = |at: usize| {
        names[..=at]
            .iter()
            .filter(|name| **name == names[at])
            .count()
    };
    (0..names.len())
        .map(|at| format!("{}:{}", names[at], nth(at)))
        .collect()
}

#[track_caller]
pub fn crash(project: &Project, point: &str) {
    let run = project.cli("up").env("MIGRATE_FAULT", point).run();
    assert!(run.code.is_none(), "the run never reached {point}: {run}");
    tally(project.db.dialect(), "kills at a boundary", 1);
}

fn at_every_boundary_of_a_good_run(dialect: Dialect) {
    let upgrade = Upgrade::new(dialect);
    for point in slice(boundaries(&upgrade.project()), 5) {
        let project = upgrade.project();
        crash(&project, &point);
        upgrade.assert_next_start_settles(&project, &point);
    }
}

fn at_every_boundary_of_a_failing_run(dialect: Dialect) {
    let upgrade = Upgrade::new(dialect);
    let shared = boundaries(&upgrade.project())
        .into_iter()
        .zip(boundaries(&upgrade.failing_project()));
    let shared = shared.take_while(|(good, failing)| good == failing).count();
    for point in slice(boundaries(&upgrade.failing_project()).split_off(shared), 5) {
        let project = upgrade.failing_project();
        crash(&project, &point);
        upgrade.assert_next_start_settles(&project, &point);
        project.folder.remove(FAILING_FILE);
        upgrade.assert_next_start_settles(&project, &point);
    }
}

/// The point after which a recovery has the most to undo.
pub fn last_statement(points: Vec<String>) -> String {
    points
        .into_iter()
        .rfind(|point| point.contains("statement"))
        .expect("a fault point at each statement")
}

fn at_every_boundary_of_a_recovery(dialect: Dialect) {
    let upgrade = Upgrade::new(dialect);
    let first = last_statement(boundaries(&upgrade.project()));
    let crashed = || {
        let project = upgrade.project();
        crash(&project, &first);
        project
    };
    let recovery = boundaries(&crashed())
        .into_iter()
        .take_while(|point| !point.contains("statement"));
    for second in slice(recovery, 4) {
        let project = crashed();
        crash(&project, &second);
        upgrade.assert_next_start_settles(&project, &format!("{first}, then {second}"));
    }
}

/// An empty database has no backup to fall back on, and no history table yet.
fn at_every_boundary_of_a_first_run(dialect: Dialect) {
    let empty = || {
        let project = Project::new(dialect);
        project.file(
            "1_a.sql",
            "CREATE TABLE t (n INT); INSERT INTO t VALUES (1);",
        );
        project.file(
            "2_b.sql",
            committed("UPDATE t SET n = n * 10; ALTER TABLE t ADD m INT DEFAULT 3;"),
        );
        project.file("3_c.sql", "UPDATE t SET n = n + 2;");
        project
    };
    for point in slice(boundaries(&empty()), 3) {
        let project = empty();
        crash(&project, &point);
        let run = project.cli("up").run();
        assert_eq!(run.code, Some(0), "{point}: {run}");
        assert_eq!(project.db.sql("SELECT * FROM t;"), ["12|3"], "{point}");
        assert_eq!(project.db.history().len(), 3, "{point}");
    }
}

/// A dead restore leaves a whole database, or says that it has not. Repeating it must give the
/// backup, and what it overwrote must not be lost.
fn at_every_boundary_of_a_restore(dialect: Dialect) {
    let upgrade = Upgrade::new(dialect);
    let migrated = || {
        let project = upgrade.project();
        let backup = project.check(Expect::Applied).backup();
        (project, backup)
    };
    let (project, backup) = migrated();
    let listing = project
        .cli("restore")
        .arg(backup)
        .arg("--yes")
        .env("MIGRATE_FAULT", "list")
        .run()
        .exits(0);
    for point in slice(points(&listing.stderr), 4) {
        let (project, backup) = migrated();
        let restore = || project.cli("restore").arg(&backup).arg("--yes");
        assert_eq!(
            restore().env("MIGRATE_FAULT", &point).run().code,
            None,
            "{point}"
        );
        tally(dialect, "kills at a boundary", 1);
        if project.cli("status").run().exits(0).report["unfinished_run"] == true {
            project
                .cli("up")
                .arg("--retry")
                .run()
                .ends(3, "needs-operator")
                .mentions("restore it again");
        } else {
            let left = project.db.dump();
            assert!(
                left == upgrade.after || upgrade.before.not_undone_in(&left).is_none(),
                "{point}: half restored"
            );
        }
        restore().run().exits(0);
        assert_eq!(
            project.cli("status").run().report["unfinished_run"],
            false,
            "{point}"
        );
        upgrade.before.assert_undone_in(&project.db.dump());
        let holds_it =
            |copy: &std::path::PathBuf| project.restore_elsewhere(copy).dump() == upgrade.after;
        assert!(
            project.backups().iter().any(holds_it),
            "{point}: no rescue copy holds what was overwritten"
        );
    }
}

/// With too few locks for one transaction, PostgreSQL restores as MySQL always does.
fn in_a_restore_of_many_tables(dialect: Dialect) {
    let server = Server::start(dialect);
    let on_server = || Project::on(Database::on_server(dialect, server.url()));
    on_server().given(
        "ALTER SYSTEM SET max_locks_per_transaction = 10; ALTER SYSTEM SET max_connections = 20;",
    );
    server.crash_and_restart();
    let tables = |prefix| {
        (0..80)
            .map(|n| format!("CREATE TABLE {prefix}{n} AS SELECT {n}::text AS n;"))
            .collect::<String>()
    };
    let project = on_server();
    project.given(&tables("t"));
    project
        .file("1_a.sql", "DELETE FROM t1;")
        .check(Expect::Applied);
    let (backup, expected) = (
        project.cli("backup").run().exits(0).backup(),
        project.db.dump(),
    );

    for present in [String::new(), tables("other")] {
        let target = on_server();
        let before = target
            .given(&present)
            .file("1_a.sql", "DELETE FROM t1;")
            .db
            .dump();
        let restore = || target.cli("restore").arg(&backup).arg("--yes");
        assert_eq!(
            restore().env("MIGRATE_FAULT", "revert-step:75").run().code,
            None
        );
        assert!(
            ![&before.lines, &expected.lines].contains(&&target.db.dump().lines),
            "no piece was committed"
        );
        target
            .cli("up")
            .run()
            .ends(3, "needs-operator")
            .mentions("restore it again");
        restore().run().exits(0);
        expected.assert_same(&target.db.dump());
        target.check(Expect::UpToDate);
    }
}

fn twice_at_random_moments(dialect: Dialect) {
    let upgrade = Upgrade::new(dialect);
    let mut random = fastrand::Rng::with_seed(seed());
    let make = |fails| {
        if fails {
            upgrade.failing_project()
        } else {
            upgrade.project()
        }
    };
    let [good, failing] = [false, true].map(|fails| {
        let (project, start) = (make(fails), Instant::now());
        project.cli("up").run().exits(fails.into());
        start.elapsed()
    });
    let mut kills = 0;
    for round in 0.. {
        if kills >= rounds(4, 120) {
            break;
        }
        let fails = round % 2 == 1;
        let project = make(fails);
        let delays = [(); 2].map(|()| if fails { failing } else { good }.mul_f64(random.f64()));
        for delay in delays {
            let running = project.cli("up").spawn();
            sleep(delay);
            kills += usize::from(running.kill().code.is_none());
        }
        upgrade.assert_next_start_settles(&project, &format!("killed after {delays:?}"));
    }
    tally(dialect, "kills at a random moment", kills);
}

/// The journal must be enough for the undo: the binary that recovers may hold other files than the
/// one that died.
fn a_file_may_be_mended_before_the_next_start(dialect: Dialect) {
    let upgrade = Upgrade::new(dialect);
    let project = upgrade.project();
    crash(&project, &last_statement(boundaries(&upgrade.project())));
    project.folder.clear().file("1_other.sql", "SELECT 1;");
    project.check(Expect::Applied);
    assert_eq!(project.db.dump().lines, upgrade.before.lines);
    assert_eq!(project.db.history(), ["1_other.sql"]);
}

/// Takes a thousand years off the time of each entry.
pub fn age_the_journal(project: &Project) {
    project.given(
        r#"UPDATE schema_migrations_journal SET entry = replace(entry, '"at":"2', '"at":"1');"#,
    );
}

/// `bystander` has no key, so it goes back whole.
fn a_reload_long_after_the_crash_waits_for_an_operator(dialect: Dialect) {
    let project = Upgrade::new(dialect).project();
    project.folder.clear();
    project.file("1_change.sql", "UPDATE bystander SET n = n + 1;");
    project.file("2_fail.sql", committed(FAIL));
    crash(&project, "before-undo");
    project.folder.remove("2_fail.sql");
    age_the_journal(&project);
    project.given("INSERT INTO bystander VALUES (20);");
    let rows = || project.db.sql("SELECT n FROM bystander ORDER BY n;");

    let waiting = project.cli("up").run().ends(3, "needs-operator");
    waiting.mentions("--migrate-retry");
    assert_eq!(rows(), ["9", "20"]);
    let run = project.cli("up").arg("--retry").run().ends(0, "applied");
    assert!(
        run.report["rescue_copies"]
            .to_string()
            .contains("bystander"),
        "{run}"
    );
    assert_eq!(rows(), ["9"]);
}

fn a_journal_of_a_newer_format_is_left_alone(dialect: Dialect) {
    let upgrade = Upgrade::new(dialect);
    let project = upgrade.project();
    crash(&project, &last_statement(boundaries(&upgrade.project())));
    project.given("UPDATE schema_migrations_journal SET format_version = 99;");
    let left = project.db.dump();
    let run = project
        .cli("up")
        .arg("--retry")
        .run()
        .mentions("format version 99");
    assert!(matches!(run.code, Some(1 | 3)), "{run}");
    left.assert_same(&project.db.dump());
}
