//! A store that fails, stalls or answers wrongly.

use migrate_tests::{Cut, Dialect, HttpFault};

use super::scene::Scene;
use crate::scenes::{FAIL, committed};

/// Asserts that the fault stops a run before its first change, and that no copy is offered.
#[track_caller]
fn check(scene: &Scene, fault: HttpFault, request: &[&str], message: &str) {
    scene.project.file("1_a.sql", "DELETE FROM t;");
    scene.bucket.proxy.spoil(fault, request);
    let timeout = if fault == HttpFault::Stall {
        "2s"
    } else {
        "30s"
    };
    let run = scene.project.cli("up").env("AWS_TIMEOUT", timeout).run();
    run.ends(1, "refused").mentions(message);
    scene.bucket.proxy.disarm();
    assert_eq!(scene.project.db.value("SELECT count(*) FROM t;"), "2");
    assert_eq!(scene.listed(), [""; 0]);
    assert_eq!(scene.leftovers(), [""; 0]);
}

fn small() -> Scene {
    Scene::new(Dialect::Sqlite)
}

with_s3! {
    fn a_store_that_is_down_stops_the_run() {
        check(&small(), HttpFault::Unavailable, &[], "503");
    }

    fn a_store_that_stalls_stops_the_run() {
        check(&small(), HttpFault::Stall, &["PUT ", ".zst"], "within 2s");
    }

    fn a_short_read_stops_the_run() {
        check(&small(), HttpFault::ShortAnswer, &["GET ", ".zst"], "cut short");
    }

    fn a_wrong_read_stops_the_run() {
        for file in [".zst", "catalog.json", "manifest.json"] {
            check(&small(), HttpFault::WrongAnswer, &["GET ", file], "does not read back");
        }
    }

    fn a_copy_whose_manifest_is_not_taken_is_removed() {
        check(&small(), HttpFault::Unavailable, &["PUT ", "manifest.json"], "cannot publish");
    }

    fn an_upload_whose_part_is_not_taken_is_aborted() {
        check(&Scene::large(), HttpFault::Unavailable, &["partNumber=2"], "503");
    }

    fn a_snapshot_that_is_not_taken_stops_its_stage() {
        let scene = small();
        scene.project.file("1_a.sql", committed("DELETE FROM t;"));
        scene.project.file("2_b.sql", committed(FAIL));
        let before = scene.project.db.dump();
        scene.bucket.proxy.spoil(HttpFault::Unavailable, &["PUT ", "snapshot-", ".zst"]);
        scene.project.cli("up").run().exits(1).mentions("the snapshot failed");
        before.assert_undone_in(&scene.project.db.dump());
    }

    fn an_undo_does_not_settle_for_less_while_the_store_fails() {
        let scene = small();
        let (project, proxy) = (&scene.project, &scene.bucket.proxy);
        project.file("1_a.sql", committed("ALTER TABLE t DROP COLUMN note;"));
        project.file("2_b.sql", committed(FAIL));
        project.cli("up").stepped().reach("before-undo").kill();
        project.given("UPDATE t SET n = 11 WHERE id = 1;").folder.clear();
        // One read fails with all its repeats. Without that snapshot, `t` would go back whole.
        for _ in 0..2 {
            proxy.spoil(HttpFault::ShortAnswer, &["GET ", "snapshot-0001/", ".zst"]);
            proxy.only(6);
            let run = project.cli("up").arg("--retry").run();
            assert!(!run.ends(3, "needs-operator").mentions("cut short").says("damaged"));
        }
        project.cli("up").run().ends(0, "up-to-date");
        let rows = project.db.sql("SELECT n, note FROM t WHERE id = 1;");
        assert_eq!(rows, ["11|a-private-note"]);
    }

    fn a_store_that_fails_does_not_look_empty() {
        let scene = small();
        scene.project.cli("backup").run().exits(0);
        scene.bucket.proxy.spoil(HttpFault::Unavailable, &["manifest.json"]);
        scene.project.cli("backups").run().exits(1).mentions("503");
    }

    fn one_broken_connection_is_survived() {
        let scene = small();
        let proxy = &scene.bucket.proxy;
        scene.project.cli("backup").run().exits(0);
        let original = scene.project.db.dump();
        // The request takes effect and its answer is lost, so each must be safe to repeat.
        for message in 0..proxy.messages().len() {
            proxy.arm(Cut::After(proxy.messages().len() + message));
            let url = scene.project.cli("backup").run().exits(0).backup();
            proxy.disarm();
            original.assert_same(&scene.project.restore_elsewhere(&url).dump());
        }
        assert_eq!(scene.leftovers(), [""; 0]);
    }
}
