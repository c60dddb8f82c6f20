//! A container with no disk of its own: encrypted copies in a bucket.

use migrate_tests::{Bucket, Dialect, HttpFault, Project, test_on};
use tempfile::TempDir;

use super::scene::{Key, VARIABLE, with_secrets};
use crate::faults::live::scene::{BUSINESS, Scene, USUAL, enforcing_keys};

test_on!(all: other_hosts_undo_a_killed_run_beside_the_applications_writes);

/// Runs `up` on a host that is gone afterwards, and kills it at `point`.
fn die_at(project: &Project, key: &Key, point: &str) {
    let disk = TempDir::new().unwrap();
    let up = key.cli(project, "up").env("TMPDIR", disk.path());
    up.stepped().reach(point).kill();
}

#[track_caller]
fn assert_never_sent(bucket: &Bucket, words: &[&str]) {
    for message in bucket.proxy.messages() {
        for word in words.iter().chain(&["AGE-SECRET", Bucket::SECRET]) {
            assert!(!message.contains(word), "{word} was sent in {message}");
        }
    }
}

fn other_hosts_undo_a_killed_run_beside_the_applications_writes(dialect: Dialect) {
    let scene = Scene {
        change: "-- no-transaction
            UPDATE account SET balance = 0; DELETE FROM account WHERE id = 4;
            ALTER TABLE account DROP COLUMN tier;",
        conflicts: &[("account", 1)],
        ..USUAL
    };
    for scope in ["full", "affected"] {
        let mut project = scene.project(dialect);
        let settings = format!("backup_scope = \"{scope}\"");
        project.folder.settings(&settings);
        let bucket = Bucket::for_project(&mut project);
        let (key, other) = (Key::new(&project, "key"), Key::new(&project, "other"));
        die_at(&project, &key, "before-undo");
        assert_eq!(project.db.history(), ["1_change.sql"]);
        project.given(&enforcing_keys(dialect, BUSINESS));
        project.folder.clear();

        let left = project.db.dump();
        project.cli("up").run().ends(1, "refused");
        other.cli(&project, "up").run().ends(1, "refused");
        bucket
            .proxy
            .spoil(HttpFault::WrongAnswer, &["GET ", ".zst.age"]);
        key.cli(&project, "up").run().ends(3, "needs-operator");
        bucket.proxy.disarm();
        left.assert_same(&project.db.dump());

        die_at(&project, &key, "after-merge");
        project.variables.push((VARIABLE, key.identity.clone()));
        let up = project.cli("up").env("TMPDIR", project.scratch());
        let played = scene.judge(project, up.run().ends(0, "up-to-date"));
        assert_eq!(played.saved("account", "balance"), [["100"], ["0"], ["70"]]);
        assert_never_sent(&bucket, &["account", "balance", "basic"]);
    }
}

#[test]
#[ignore = "needs an S3 server: run scripts/test"]
fn a_file_that_went_in_parts_opens_with_stock_tools() {
    let (mut project, key) = with_secrets(Dialect::Sqlite);
    let bucket = Bucket::for_project(&mut project);
    project.given("INSERT INTO hushed_heap VALUES (randomblob(6000000));");
    bucket
        .proxy
        .spoil(HttpFault::WrongAnswer, &["GET ", "catalog.json.age"]);
    let run = key.cli(&project, "backup").run();
    run.exits(1).mentions("does not read back");
    assert_eq!(bucket.keys(), [""; 0]);
    bucket.proxy.disarm();

    let url = key.cli(&project, "backup").run().exits(0).backup();
    let requests = bucket.proxy.messages();
    assert!(requests.iter().any(|it| it.contains("partNumber=2")));
    assert_never_sent(&bucket, &["hushed"]);
    let loaded = Project::new(Dialect::Sqlite).db;
    std::fs::write(loaded.path(), key.unpack(&bucket.path_of(url))).unwrap();
    let digest = "SELECT hex(sha3_query('SELECT * FROM hushed_heap'));";
    assert_eq!(loaded.value(digest), project.db.value(digest));
}
