//! Keys that are missing, wrong, malformed or being replaced.

use std::fs;

use migrate_runtime::{ErrorKind, connect};
use migrate_tests::{Cli, Dialect, Project, Run, test_on};

use super::scene::{Key, VARIABLE, add_failing_run, assert_nothing_is_clear, with_secrets};
use crate::library::{block_on, runner};

test_on!(all: a_recovery_waits_for_the_right_key);
test_on!([sqlite]:
    a_key_that_cannot_be_used_is_refused_and_not_shown,
    a_restore_and_a_rehearsal_need_the_right_key,
    a_lost_key_is_no_dead_end,
    several_identities_allow_rotation,
    the_key_is_read_once,
    the_library_takes_a_key,
);

#[track_caller]
fn refused(command: Cli, words: &str) -> Run {
    let run = command.run().ends(1, "refused").mentions(words);
    assert_eq!(run.report["failed"]["kind"], "backup-key", "{run}");
    run
}

fn a_recovery_waits_for_the_right_key(dialect: Dialect) {
    let (project, key) = with_secrets(dialect);
    let other = Key::new(&project, "other.txt");
    add_failing_run(&project);
    let before = project.db.dump();
    let up = || project.cli("up");
    let running = up().env(VARIABLE, &key.identity).stepped();
    running.reach("before-undo").kill();
    let journal = || {
        let mut entries = project.db.sql("SELECT * FROM schema_migrations_journal;");
        entries.sort();
        entries.concat()
    };
    let (left, entries) = (project.db.dump(), journal());
    assert!(!entries.contains("AGE-SECRET"));

    refused(up(), "no backup key is set").mentions("is unfinished");
    refused(up().arg("--retry"), &key.public()[..20]);
    let wrong = refused(up().env(VARIABLE, &other.identity), &other.public()[..20]);
    assert!(!wrong.says(&other.identity[15..]));
    refused(up().env(VARIABLE, "nonsense"), "neither an age identity");
    left.assert_same(&project.db.dump());
    assert_eq!(journal(), entries);

    project.folder.clear().file("1_other.sql", "SELECT 1;");
    key.cli(&project, "up").run().ends(0, "applied");
    assert_eq!(project.db.dump().lines, before.lines);
    assert_nothing_is_clear(&project, "after the recovery");
}

fn a_key_that_cannot_be_used_is_refused_and_not_shown(dialect: Dialect) {
    let (project, key) = with_secrets(dialect);
    let backup = key.cli(&project, "backup").run().exits(0).backup();
    project.file("1_a.sql", "DELETE FROM hushed_heap;");
    let before = project.db.dump();
    let path = |name: &str| project.scratch().join(name).display().to_string();
    let (identity, cut) = (&key.identity, &key.identity[..60]);
    fs::write(path("cut"), format!("{identity}\n\n{cut}\n")).unwrap();
    fs::write(path("comments"), "# nothing else\n").unwrap();
    fs::write(path("binary"), [0xff, 0, 0xfe]).unwrap();
    fs::write(path("huge"), "#".repeat(2 << 20)).unwrap();
    let cases = [
        (String::new(), "holds no age identity"),
        (cut.into(), "line 1 of MIGRATE_BACKUP_KEY"),
        (format!("\"{identity}\""), "is not an age identity"),
        (identity.to_lowercase(), "neither an age identity"),
        (identity[15..].into(), "neither an age identity"),
        (key.public(), "holds a public key"),
        (path("cut"), "line 3 of the key file"),
        (path("comments"), "holds no age identity"),
        (path("binary"), "is not an age identity"),
        (path("huge"), "too large"),
        (path("absent"), "absent (MIGRATE_BACKUP_KEY)"),
        (path("migrations"), "cannot read the key file"),
    ];
    for (value, words) in cases {
        let commands = [
            project.cli("up"),
            project.cli("backup"),
            project.cli("restore").arg(&backup).arg("--yes"),
            project.cli("rehearse").arg("--from").arg(&backup),
        ];
        for command in commands {
            let run = refused(command.env(VARIABLE, &value), words);
            let shown = run.to_string().to_uppercase();
            assert!(!shown.contains(&identity[20..40]), "{run}");
        }
    }
    before.assert_same(&project.db.dump());
    assert_eq!(project.backups(), [backup]);
    for command in ["backups", "status"] {
        project.cli(command).env(VARIABLE, "").run().exits(0);
    }
}

fn a_restore_and_a_rehearsal_need_the_right_key(dialect: Dialect) {
    let (project, key) = with_secrets(dialect);
    let other = Key::new(&project, "other.txt");
    let backup = key.cli(&project, "backup").run().exits(0).backup();
    let scratch = Project::new(dialect);
    scratch.file("1_a.sql", "SELECT 1;");
    let before = scratch.db.dump();
    for (command, flag) in [("restore", "--yes"), ("rehearse", "--from")] {
        let cli = || scratch.cli(command).arg(flag).arg(&backup);
        refused(cli(), "no backup key is set").mentions(VARIABLE);
        refused(cli().env(VARIABLE, &other.file), &key.public()[..20]);
    }
    before.assert_same(&scratch.db.dump());
}

fn a_lost_key_is_no_dead_end(dialect: Dialect) {
    let (project, key) = with_secrets(dialect);
    add_failing_run(&project);
    key.cli(&project, "up")
        .stepped()
        .reach("before-undo")
        .kill();
    project.folder.remove("3_c.sql");
    let new = Key::new(&project, "new.txt");
    let run = new.cli(&project, "up").arg("--keep-committed").run();
    run.exits(0).mentions("closed as told");
    assert_eq!(project.db.history(), ["1_a.sql", "2_b.sql"]);
}

fn several_identities_allow_rotation(dialect: Dialect) {
    let (project, old) = with_secrets(dialect);
    let new = Key::new(&project, "new.txt");
    let both = project.scratch().join("both.txt");
    let texts = [&new, &old].map(|key| fs::read_to_string(&key.file).unwrap());
    fs::write(&both, texts.concat().replace('\n', "\r\n")).unwrap();
    let back_up = |key| {
        let run = project.cli("backup").env(VARIABLE, key).run();
        run.exits(0).backup()
    };
    let (earlier, during) = (back_up(&old.file), back_up(&both));
    let restore = |backup, key| {
        let command = project.cli("restore").arg(backup).arg("--yes");
        command.env(VARIABLE, key)
    };
    let before = project.db.dump();
    for (backup, key) in [
        (&earlier, &both),
        (&during, &new.file),
        (&during, &old.file),
    ] {
        project.given("DELETE FROM hushed_heap;");
        restore(backup, key).run().exits(0);
        before.assert_same(&project.db.dump());
    }
    refused(restore(&earlier, &new.file), "is encrypted to");
}

fn the_key_is_read_once(dialect: Dialect) {
    let (project, key) = with_secrets(dialect);
    add_failing_run(&project);
    let before = project.db.dump();
    let running = key.cli(&project, "up").stepped().reach("before-backup");
    fs::remove_file(&key.file).unwrap();
    running.finish().ends(1, "rolled-back");
    before.assert_undone_in(&project.db.dump());
}

fn the_library_takes_a_key(dialect: Dialect) {
    let (project, key) = with_secrets(dialect);
    project.file("1_a.sql", "DELETE FROM hushed_heap;");
    block_on(async {
        let database = connect(&project.dsn).await.unwrap();
        let keyed = runner(&project).backup_key(&key.identity);
        assert!(!format!("{keyed:?}").contains("AGE-SECRET"));
        let backup = keyed.run(&database).await.unwrap().backup.unwrap();
        assert_nothing_is_clear(&project, "after the run");

        let keyless = runner(&project).restore(&database, &backup).await;
        assert_eq!(keyless.unwrap_err().kind(), ErrorKind::BackupKey);
        let by_file = runner(&project).backup_key(&key.file);
        by_file.restore(&database, &backup).await.unwrap();
    });
    assert_eq!(project.db.value("SELECT * FROM hushed_heap;"), "hushed 3");
}
