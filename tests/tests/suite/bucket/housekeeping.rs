//! What is removed from a bucket, and what never is.

use std::fs;

use migrate_tests::{Bucket, Dialect, Project};

use super::scene::Scene;
use crate::scenes::{FAIL, committed};

with_s3! {
    fn old_backups_are_pruned_with_their_snapshots() {
        let scene = Scene::new(Dialect::Sqlite);
        let manual = scene.project.cli("backup").run().exits(0).backup();
        let mut automatic = Vec::new();
        scene.project.folder.settings("keep_backups = 2");
        for version in 1..=3 {
            let file = format!("{version}_a.sql");
            scene.project.file(&file, committed("UPDATE t SET n = n + 1;"));
            automatic.push(scene.project.cli("up").run().ends(0, "applied").backup());
            if version == 1 {
                assert!(scene.bucket.keys().iter().any(|key| key.contains("/snapshot-")));
                fs::write(scene.bucket.path_of(&automatic[0]).join("notes.txt"), "mine").unwrap();
            }
        }
        let pruned = std::mem::replace(&mut automatic[0], manual);
        let kept: Vec<_> = automatic.iter().map(|url| url.to_str().unwrap()).collect();
        assert_eq!(scene.listed(), kept);
        let name = pruned.file_name().unwrap().to_str().unwrap();
        let mut left = scene.bucket.keys();
        left.retain(|key| key.contains(name));
        assert_eq!(left, [format!("{name}/notes.txt")]);
    }

    fn a_listing_goes_past_its_first_page() {
        let scene = Scene::new(Dialect::Sqlite);
        let url = scene.project.cli("backup").run().exits(0).backup();
        for number in 0..1001 {
            let root = scene.bucket.path_of(Bucket::URL);
            fs::write(root.join(format!("!{number}")), "not ours").unwrap();
        }
        scene.bucket.notice_changes();
        assert_eq!(scene.listed(), [url.to_str().unwrap()]);
        let requests = scene.bucket.proxy.messages();
        assert!(requests.iter().any(|request| request.contains("continuation-token=")));
    }

    fn what_a_dead_process_left_is_removed_after_an_hour() {
        let scene = Scene::large();
        scene.project.cli("backup").stepped().reach("bucket-part-sent").kill();
        scene.project.given("DROP TABLE noise; VACUUM;");
        scene.project.cli("backup").stepped().reach("backup-written").kill();
        assert_eq!(scene.listed(), [""; 0]);
        // This one is whole, and only its claim is left over.
        scene.project.cli("backup").stepped().reach("bucket-published").kill();
        let foreign = scene.bucket.path_of(Bucket::URL).join("theirs");
        fs::create_dir(&foreign).unwrap();
        fs::write(foreign.join("00001-data.sql.zst"), "not ours").unwrap();
        let left = scene.leftovers();
        assert!(left.iter().any(|key| key.contains("/.rclone")), "{left:?}");

        scene.bucket.age(50);
        scene.project.cli("backup").run().exits(0);
        assert_eq!(scene.leftovers(), left);
        scene.bucket.age(70);
        scene.project.cli("backup").run().exits(0);
        assert_eq!(scene.leftovers(), ["theirs/00001-data.sql.zst"]);
        let listed = scene.listed();
        assert_eq!(listed.len(), 3);
        scene.project.restore_elsewhere(listed[0].as_ref());
    }

    fn a_copy_that_was_taken_for_abandoned_is_not_published() {
        let scene = Scene::new(Dialect::Sqlite);
        let sleeper = scene.project.cli("backup").stepped().reach("backup-written");
        scene.bucket.age(70);
        let mut other = Project::new(Dialect::Sqlite);
        scene.bucket.admit(&mut other);
        other.cli("backup").run().exits(0);
        sleeper.finish().exits(1).mentions("taken it for abandoned");
        assert_eq!(scene.leftovers(), [""; 0]);
    }

    fn a_name_that_is_taken_is_not_written_to() {
        let scene = Scene::new(Dialect::Sqlite);
        scene.project.file("1_a.sql", committed("DELETE FROM t;"));
        scene.project.file("2_b.sql", committed(FAIL));
        let run = scene.project.cli("up").stepped().reach("before-snapshot");
        let backup = scene.bucket.path_of(&scene.listed()[0]);
        let mut squatters = Vec::new();
        for stage in 0..3 {
            let folder = backup.join(format!("snapshot-{stage:04}"));
            fs::create_dir(&folder).unwrap();
            squatters.push(folder.join("catalog.json"));
            fs::write(folder.join("catalog.json"), "another's").unwrap();
        }
        scene.bucket.notice_changes();
        let run = run.finish().ends(1, "rolled-back");
        assert!(run.each("snapshots", "path")[0].ends_with("-2"), "{run}");
        assert_eq!(scene.project.db.value("SELECT sum(n) FROM t;"), "30");
        for file in squatters {
            assert_eq!(fs::read_to_string(file).unwrap(), "another's");
        }
    }
}
