//! With a key, every kind of copy is encrypted and still does its job.

use std::fs;
use std::path::{Path, PathBuf};

use migrate_tests::{Database, Dialect, Expect, Project, test_on, tool};

use super::scene::{
    Key, add_failing_run, assert_nothing_is_clear, files_below, output_of, with_secrets,
};
use crate::scenes::{FAIL, committed};

test_on!(all:
    a_backup_opens_with_stock_tools_and_restores,
    nothing_is_clear_at_any_point_of_an_undone_run,
    a_rehearsal_and_a_restore_leave_nothing_clear,
    a_crash_loop_keeps_one_rescue_copy,
);
test_on!([sqlite]:
    what_a_crash_leaves_beside_the_database_is_removed,
    a_damaged_copy_is_refused,
    listing_and_pruning_need_no_key,
    a_clear_backup_restores_with_a_key_set,
);

fn a_backup_opens_with_stock_tools_and_restores(dialect: Dialect) {
    let (project, key) = with_secrets(dialect);
    // These rows fill several chunks, and many of age's pieces.
    let noise = dialect.pick(
        "hex(randomblob(16))",
        "md5(random()::text)",
        "left(sha2(rand(), 256), 32)",
    );
    let double = format!("INSERT INTO hushed_heap SELECT {noise} FROM hushed_heap;");
    project.given(&double.repeat(15));
    project.given("CREATE TABLE hushed_empty (n INT);");
    let before = project.db.dump();
    let run = key.cli(&project, "backup").run().exits(0);
    assert_eq!(run.report["encrypted"], true);
    let backup = run.backup();
    assert_nothing_is_clear(&project, "after the backup");
    output_of(
        tool("sha256sum")
            .args(["-c", "SHA256SUMS"])
            .current_dir(&backup),
    );
    // Earlier releases read up to version 2.
    let manifest = fs::read_to_string(backup.join("manifest.json")).unwrap();
    assert!(manifest.contains("\"format_version\": 3"), "{manifest}");

    let loaded = Database::new(dialect);
    match dialect {
        Dialect::Sqlite => fs::write(loaded.path(), key.unpack(&backup)).unwrap(),
        _ => loaded.load(&key.unpack(&backup)).unwrap(),
    }
    before.assert_same(&loaded.dump());

    let other = Project::new(dialect);
    let restore = key.cli(&other, "restore").arg(&backup).arg("--yes");
    restore.run().exits(0);
    before.assert_same(&other.db.dump());
}

fn nothing_is_clear_at_any_point_of_an_undone_run(dialect: Dialect) {
    let (project, key) = with_secrets(dialect);
    add_failing_run(&project);
    let before = project.db.dump();
    let mut running = key.cli(&project, "up").stepped();
    while let Some(point) = running.step() {
        assert_nothing_is_clear(&project, &point);
    }
    let run = running.finish().ends(1, "rolled-back");
    before.assert_undone_in(&project.db.dump());
    let snapshot = key.unpack(run.each("snapshots", "path")[0].as_ref());
    assert!(String::from_utf8_lossy(&snapshot).contains("hushed 1"));
}

fn a_rehearsal_and_a_restore_leave_nothing_clear(dialect: Dialect) {
    let (project, key) = with_secrets(dialect);
    let backup = key.cli(&project, "backup").run().exits(0).backup();
    let before = project.db.dump();
    let scratch = Project::new(dialect);
    scratch.file("1_a.sql", committed("DELETE FROM hushed_heap;"));
    project.given("DELETE FROM hushed_keyed;");
    let rehearse = key.cli(&scratch, "rehearse").arg("--from").arg(&backup);
    let restore = key.cli(&project, "restore").arg(&backup).arg("--yes");
    for command in [rehearse, restore] {
        let mut running = command.stepped();
        while let Some(point) = running.step() {
            assert_nothing_is_clear(&project, &point);
        }
        running.finish().exits(0);
    }
    before.assert_undone_in(&project.db.dump());
    assert_eq!(project.backups().len(), 2);
    assert_eq!(scratch.db.value("SELECT count(*) FROM hushed_keyed;"), "2");
}

fn a_crash_loop_keeps_one_rescue_copy(dialect: Dialect) {
    let project = Project::new(dialect);
    let key = Key::new(&project, "key.txt");
    let rescue_copy_of = |value: u8| {
        let file = format!("CREATE TABLE hushed AS SELECT {value} AS n; {FAIL}");
        project.file("1_a.sql", committed(&file));
        let run = key.cli(&project, "up").run().ends(1, "rolled-back");
        run.each("rescue_copies", "path")[0].to_owned()
    };
    let first = rescue_copy_of(1);
    assert_eq!([rescue_copy_of(1), rescue_copy_of(1)], [&*first; 2]);
    assert_ne!(rescue_copy_of(2), first);
    assert_eq!(fs::read_dir(&project.backup_dir).unwrap().count(), 2);
    assert_nothing_is_clear(&project, "after the loop");
    let listed = project.cli("backups").run().exits(0);
    assert_eq!(listed.report["backups"][0]["only_affected"], false);
}

fn what_a_crash_leaves_beside_the_database_is_removed(dialect: Dialect) {
    for point in ["before-packing:1", "before-packing:2"] {
        let (project, key) = with_secrets(dialect);
        add_failing_run(&project);
        let before = project.db.dump();
        let has_clear_copy = || {
            let files = files_below(project.db.path().parent().unwrap());
            let is_scratch = |file: &PathBuf| file.to_string_lossy().contains(".migrate-partial-");
            files
                .iter()
                .any(|file| is_scratch(file) && file.extension() == Some("db".as_ref()))
        };
        key.cli(&project, "up").stepped().reach(point).kill();
        assert_nothing_is_clear(&project, point);
        assert!(has_clear_copy(), "{point}");

        key.cli(&project, "up").run().ends(1, "rolled-back");
        before.assert_undone_in(&project.db.dump());
        assert!(!has_clear_copy(), "{point}");
    }
}

fn a_damaged_copy_is_refused(dialect: Dialect) {
    let (project, key) = with_secrets(dialect);
    let backup = key.cli(&project, "backup").run().exits(0).backup();
    let before = project.given("DELETE FROM hushed_heap;").db.dump();
    let mut files = files_below(&backup);
    files.retain(|file| file.extension().is_some_and(|it| it == "age"));
    assert_eq!(files.len(), 3);
    for file in files {
        let intact = fs::read(&file).unwrap();
        let flipped = |position: usize| {
            let mut bytes = intact.clone();
            bytes[position] ^= 1;
            bytes
        };
        let last = intact.len() - 1;
        for damaged in [
            flipped(40),
            flipped(last),
            intact[..last].into(),
            Vec::new(),
        ] {
            fs::write(&file, damaged).unwrap();
            let restore = key.cli(&project, "restore").arg(&backup).arg("--yes");
            restore.run().ends(1, "refused").mentions("bad-backup");
        }
        fs::write(&file, intact).unwrap();
    }
    before.assert_same(&project.db.dump());
}

fn listing_and_pruning_need_no_key(dialect: Dialect) {
    let (project, key) = with_secrets(dialect);
    let mut backups = Vec::new();
    project.folder.settings("keep_backups = 2");
    for number in 1..=2 {
        let update = committed("UPDATE hushed_keyed SET hushed_b = 'z';");
        project.file(&format!("{number}_a.sql"), update);
        backups.push(key.cli(&project, "up").run().exits(0).backup());
    }
    let listed = project.cli("backups").run().exits(0).report["backups"].take();
    assert_eq!(listed.as_array().unwrap().len(), 2);
    assert_eq!(listed[0]["rows"], 3);
    assert_eq!(listed[0]["encrypted"], true);

    project.file("3_a.sql", "DELETE FROM hushed_heap;");
    let run = project.check(Expect::Applied);
    run.mentions("the previous backup is encrypted and this one is not");
    assert!(!backups[0].exists() && backups[1].exists());
}

fn a_clear_backup_restores_with_a_key_set(dialect: Dialect) {
    let (project, key) = with_secrets(dialect);
    let backup = project.cli("backup").run().exits(0).backup();
    let other = Project::new(dialect);
    other.given("CREATE TABLE hushed (n INT);");
    let restore = key.cli(&other, "restore").arg(&backup).arg("--yes");
    let running = restore.stepped().reach("before-packing");
    let is_in_backup = |file: &PathBuf| file.parent() == Some(Path::new(&backup));
    assert!(files_below(&project.backup_dir).iter().all(is_in_backup));
    running.finish().exits(0);
    project.db.dump().assert_same(&other.db.dump());
    assert_eq!(other.backups().len(), 1);
    assert_nothing_is_clear(&other, "after the restore");
}
