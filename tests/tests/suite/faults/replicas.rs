//! Sixteen processes start at once.

use migrate_tests::{Dialect, Project, Run, Running, test_on};

use super::interruptions::start_and_reach;
use super::upgrade::{FAILING_FILE, Upgrade};
use super::{rounds, tally};
use crate::scenes::{committed, pause};

test_on!(all: on_an_empty_database, on_a_filled_database, when_the_leader_fails, when_the_leader_dies);

const REPLICAS: usize = 16;

fn start(project: &Project, count: usize) -> Vec<Running> {
    tally(project.db.dialect(), "starts of 16 replicas", 1);
    (0..count).map(|_| project.cli("up").spawn()).collect()
}

fn finish(replicas: Vec<Running>) -> Vec<Run> {
    replicas.into_iter().map(Running::wait).collect()
}

#[track_caller]
fn assert_one_applied(runs: Vec<Run>) {
    let runs: Vec<Run> = runs.into_iter().map(|run| run.exits(0)).collect();
    let count = |outcome| runs.iter().filter(|run| run.outcome() == outcome).count();
    assert_eq!((count("applied"), count("up-to-date")), (1, runs.len() - 1));
}

fn on_an_empty_database(dialect: Dialect) {
    for _ in 0..rounds(1, 10) {
        let project = Project::new(dialect);
        if dialect == Dialect::Sqlite {
            std::fs::remove_file(project.db.path()).unwrap();
        }
        let index = dialect.pick("INDEX", "INDEX CONCURRENTLY", "INDEX");
        project.file(
            "1_a.sql",
            "CREATE TABLE t (n INT); INSERT INTO t VALUES (1);",
        );
        project.file(
            "2_b.sql",
            committed(&format!("CREATE {index} by_n ON t (n);")),
        );
        project.file("3_c.sql", "UPDATE t SET n = n + 1;");
        assert_one_applied(finish(start(&project, REPLICAS)));
        assert_eq!(project.db.sql("SELECT n FROM t;"), ["2"]);
        assert_eq!(project.backups(), [""; 0].map(std::path::PathBuf::from));
    }
}

fn on_a_filled_database(dialect: Dialect) {
    let upgrade = Upgrade::new(dialect);
    for _ in 0..rounds(1, 10) {
        let project = upgrade.project();
        assert_one_applied(finish(start(&project, REPLICAS)));
        upgrade.after.assert_same(&project.db.dump());
        assert_eq!(project.backups().len(), 1);
    }
}

/// Three try and are undone; the rest are told to wait for an operator, and do not restore yet
/// again.
fn when_the_leader_fails(dialect: Dialect) {
    let upgrade = Upgrade::new(dialect);
    for _ in 0..rounds(1, 5) {
        let project = upgrade.failing_project();
        let (tried, rest): (Vec<Run>, _) = finish(start(&project, REPLICAS))
            .into_iter()
            .partition(|run| run.outcome() == "rolled-back");
        assert_eq!(tried.len(), 3);
        for run in rest {
            assert!(
                matches!(run.code, Some(1 | 3)) && run.says("retry"),
                "{run}"
            );
        }
        upgrade.before.assert_undone_in(&project.db.dump());
        project.folder.remove(FAILING_FILE);
        upgrade.assert_next_start_settles(&project, "after the failing file was removed");
    }
}

fn when_the_leader_dies(dialect: Dialect) {
    let upgrade = Upgrade::new(dialect);
    for _ in 0..rounds(1, 5) {
        let project = upgrade.project();
        // A server finishes a dead client's pause before it lets go of the lock.
        let leader = start_and_reach(&project, &pause(dialect, dialect.pick(3600.0, 4.0, 4.0)));
        let others = start(&project, REPLICAS - 1);
        std::thread::sleep(std::time::Duration::from_millis(300));
        assert_eq!(leader.kill().code, None);
        assert_one_applied(finish(others));
        upgrade.after.assert_same(&project.db.dump());
    }
}
