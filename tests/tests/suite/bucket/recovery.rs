//! What a bucket is for: undoing and restoring with nothing local.

use std::fs;

use migrate_tests::{Bucket, Cli, Dialect, HttpFault, test_on};

use super::scene::Scene;
use crate::scenes::{FAIL, committed};

test_on!(all:
    a_failed_run_is_undone_from_the_bucket,
    another_host_undoes_a_killed_run,
    a_backup_restores_by_its_url_and_by_its_name,
);

/// Changes that only the copies can take back.
fn lossy_files(scene: &Scene) {
    scene
        .project
        .file("1_a.sql", "UPDATE t SET n = 0; DELETE FROM t WHERE id = 2;")
        .file("2_b.sql", committed("ALTER TABLE t DROP COLUMN note;"))
        .file("3_c.sql", committed(FAIL));
}

/// Kills a run of [`lossy_files`] once it has dropped the column, and withdraws the files.
fn kill_in_mid_run(scene: &Scene, up: Cli) {
    lossy_files(scene);
    up.stepped().reach("before-statement:4").kill();
    assert!(scene.project.db.try_sql("SELECT note FROM t;").is_err());
    scene.project.folder.clear();
}

fn a_failed_run_is_undone_from_the_bucket(dialect: Dialect) {
    let scene = Scene::new(dialect);
    lossy_files(&scene);
    let before = scene.project.db.dump();
    let run = scene.project.cli("up").run().ends(1, "rolled-back");
    before.assert_undone_in(&scene.project.db.dump());

    let mut urls = run.each("snapshots", "path");
    assert!(!urls.is_empty(), "{run}");
    urls.push(run.report["backup"].as_str().unwrap());
    for url in urls {
        assert!(url.starts_with(Bucket::URL), "{url}");
        assert!(scene.bucket.path_of(url).join("manifest.json").is_file());
    }
    assert_eq!(scene.leftovers(), [""; 0]);
    let snapshot = scene
        .project
        .restore_elsewhere(run.each("snapshots", "path")[0].as_ref());
    assert_eq!(snapshot.value("SELECT sum(n) FROM t;"), "30");
}

fn another_host_undoes_a_killed_run(dialect: Dialect) {
    let scene = Scene::new(dialect);
    let (project, proxy) = (&scene.project, &scene.bucket.proxy);
    let before = project.db.dump();
    kill_in_mid_run(&scene, scene.project.cli("up"));
    let half_done = project.db.dump();

    // While the rows cannot be had, the undo waits for a later start.
    proxy.spoil(HttpFault::WrongAnswer, &["GET ", ".zst"]);
    scene.project.cli("up").run().ends(3, "needs-operator");
    assert_eq!(half_done.content_difference(&project.db.dump()), None);
    proxy.disarm();

    // This host is not even told of the bucket: the journal names it.
    let up = scene.without_backup_dir("up").arg("--source");
    let run = up.arg(project.folder.path()).run();
    assert!(!run.exits(0).says(Bucket::SECRET));
    before.assert_undone_in(&project.db.dump());
}

fn a_backup_restores_by_its_url_and_by_its_name(dialect: Dialect) {
    let scene = Scene::new(dialect);
    let url = scene.project.cli("backup").run().exits(0).backup();
    assert_eq!(scene.listed(), [url.to_str().unwrap()]);
    let original = scene.project.db.dump();
    // The objects are a folder's files, so a downloaded copy works too.
    for copy in [url.join("manifest.json"), scene.bucket.path_of(&url)] {
        original.assert_same(&scene.project.restore_elsewhere(&copy).dump());
    }

    scene.project.given("DELETE FROM t;");
    let name = url.file_name().unwrap();
    let restore = scene.project.cli("restore").arg(name).arg("--yes").run();
    let rescue = scene.listed().pop().unwrap();
    assert!(rescue.ends_with("-rescue"));
    restore.exits(0).mentions(&rescue);
    original.assert_undone_in(&scene.project.db.dump());
}

with_s3! {
    fn a_large_file_goes_in_parts_and_the_manifest_goes_last() {
        let scene = Scene::large();
        let url = scene.project.cli("backup").run().exits(0).backup();
        let mut puts = scene.bucket.proxy.messages();
        puts.retain(|message| message.starts_with("PUT /"));
        let parts = puts.iter().filter(|put| put.contains("partNumber="));
        assert_eq!(parts.count(), 3);
        let manifest = puts.iter().position(|put| put.contains("/manifest.json HTTP"));
        assert_eq!(manifest, Some(puts.len() - 1));
        assert_eq!(scene.leftovers(), [""; 0]);
        let restored = scene.project.restore_elsewhere(&url);
        let digest = "SELECT hex(sha3_query('SELECT * FROM noise'));";
        assert_eq!(restored.value(digest), scene.project.db.value(digest));
    }

    fn a_damaged_or_missing_copy_is_not_restored() {
        let scene = Scene::new(Dialect::Sqlite);
        let url = scene.project.cli("backup").run().exits(0).backup();
        scene.project.given("DELETE FROM t WHERE id = 1;");
        let restore = |copy: &str| scene.project.cli("restore").args([copy, "--yes"]).run().exits(1);
        restore(&format!("{}/other", Bucket::URL)).mentions("there is no backup at s3://");
        restore("other").mentions("there is no backup at");

        let data = scene.bucket.keys().into_iter().find(|key| key.ends_with(".zst"));
        let data = scene.bucket.path_of(Bucket::URL).join(data.unwrap());
        let bytes = fs::read(&data).unwrap();
        for length in [bytes.len() - 1, 0] {
            fs::write(&data, &bytes[..length]).unwrap();
            scene.bucket.notice_changes();
            restore(url.to_str().unwrap()).mentions("is damaged");
        }
        fs::remove_file(data).unwrap();
        scene.bucket.notice_changes();
        restore(url.to_str().unwrap()).mentions("is not an intact backup");
        assert_eq!(scene.project.db.value("SELECT count(*) FROM t;"), "1");
    }
}
