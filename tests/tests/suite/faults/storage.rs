//! Full disks, damaged backups and crash loops.

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use migrate_tests::{Cli, Database, Dialect, Expect, Project, Run, test_on, tool};
use serde_json::Value;
use sha2::{Digest, Sha256};

use super::crashes::{boundaries, crash, last_statement};
use super::upgrade::{FAILING_FILE, Upgrade};
use crate::scenes::{FAIL, committed};

test_on!(all:
    a_full_disk_stops_the_run,
    a_read_only_folder_stops_the_run,
    backups_are_private_and_load_with_stock_tools,
    a_damaged_backup_is_not_restored,
    a_manifest_cannot_lead_out_of_its_folder,
    a_recovery_without_its_snapshots_changes_nothing_blindly,
    twenty_failing_starts_keep_the_first_backup,
    twenty_crashing_starts_keep_the_first_backup,
);
test_on!([sqlite]: pruning_takes_only_our_oldest_automatic_backups, a_backup_of_another_dialect_is_not_restored);

/// Runs `up` through a wrapper: `wrapper` is a command that runs its remaining arguments.
fn up_through(project: &Project, wrapper: &[&str]) -> Run {
    let plain = project.cli("up");
    let wrapped = Cli::of(wrapper[0], &wrapper[1..])
        .arg(Cli::binary())
        .args(plain.command.get_args());
    wrapped
        .env("PATH", std::env::var_os("PATH").unwrap())
        .env("BACKUPS", &project.backup_dir)
        .run()
}

fn a_full_disk_stops_the_run(dialect: Dialect) {
    let project = Project::new(dialect);
    let mut random = fastrand::Rng::with_seed(1);
    let mut noise = || (0..4000).map(|_| random.alphanumeric()).collect::<String>();
    let rows: Vec<String> = (0..500).map(|_| format!("('{}')", noise())).collect();
    project.given(&format!(
        "CREATE TABLE noise (s TEXT); INSERT INTO noise VALUES {};",
        rows.join(",")
    ));
    project.file("1_a.sql", committed("DROP TABLE noise;"));
    let before = project.db.dump();
    fs::create_dir(&project.backup_dir).unwrap();

    // A small disk that only this process sees; where the kernel allows none, a limit on the size
    // of a file.
    let mount = r#"mount -t tmpfs -o size=512k small "$BACKUPS" && exec "$@""#;
    let small_disk = [
        "unshare",
        "--map-root-user",
        "--mount",
        "sh",
        "-c",
        mount,
        "sh",
    ];
    let trial = tool(small_disk[0])
        .args(&small_disk[1..])
        .arg("true")
        .env("BACKUPS", &project.backup_dir)
        .output();
    let run = match trial {
        Ok(trial) if trial.status.success() => up_through(&project, &small_disk),
        _ => up_through(
            &project,
            &[
                "sh",
                "-c",
                r#"trap '' XFSZ; ulimit -f 512; exec "$@""#,
                "sh",
            ],
        ),
    };
    run.ends(1, "refused")
        .mentions(project.backup_dir.to_str().unwrap());
    before.assert_same(&project.db.dump());
    assert!(project.backups().is_empty());
    project.check(Expect::Applied);
}

fn a_read_only_folder_stops_the_run(dialect: Dialect) {
    let upgrade = Upgrade::new(dialect);
    let project = upgrade.project();
    fs::create_dir(&project.backup_dir).unwrap();
    fs::set_permissions(&project.backup_dir, fs::Permissions::from_mode(0o500)).unwrap();
    let is_root = project.backup_dir.metadata().unwrap().uid() == 0;
    let heeding_permissions = [
        "setpriv",
        "--inh-caps=-dac_override",
        "--bounding-set=-dac_override",
    ];
    let run = up_through(
        &project,
        if is_root {
            &heeding_permissions
        } else {
            &["env"]
        },
    );
    run.ends(1, "refused")
        .mentions(project.backup_dir.to_str().unwrap())
        .mentions("--backup-dir");
    upgrade.before.assert_same(&project.db.dump());
}

fn entries(folder: &Path) -> Vec<PathBuf> {
    let mut paths: Vec<_> = fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .collect();
    paths.sort();
    paths
}

fn tree(path: &Path) -> Vec<PathBuf> {
    let inside = if path.is_dir() {
        entries(path)
    } else {
        Vec::new()
    };
    inside
        .iter()
        .flat_map(|it| tree(it))
        .chain([path.to_owned()])
        .collect()
}

fn data_files(backup: &Path) -> Vec<PathBuf> {
    entries(backup)
        .into_iter()
        .filter(|path| path.extension().is_some_and(|it| it == "zst"))
        .collect()
}

fn backups_are_private_and_load_with_stock_tools(dialect: Dialect) {
    let project = Project::with_fixture(dialect);
    let before = project.db.dump();
    project
        .file("1_a.sql", committed("DELETE FROM invoice;"))
        .file("2_b.sql", FAIL);
    let backup = project.check(Expect::Undone).backup();
    for path in tree(&project.backup_dir) {
        assert_eq!(
            path.metadata().unwrap().mode() & 0o777,
            if path.is_dir() { 0o700 } else { 0o600 },
            "{path:?}"
        );
    }

    let unpacked = tool("zstd")
        .arg("-dc")
        .args(data_files(&backup))
        .output()
        .unwrap()
        .stdout;
    let copy = Database::new(dialect);
    match dialect {
        Dialect::Sqlite => fs::write(copy.path(), unpacked).unwrap(),
        _ => copy.load(&unpacked).unwrap(),
    }
    before.assert_same(&copy.dump());
}

/// Edits the manifest and keeps its checksum right, as somebody would who meant it.
fn forge(backup: &Path, edit: impl FnOnce(&mut Value)) {
    let sum = |bytes: &[u8]| {
        Sha256::digest(bytes)
            .iter()
            .map(|byte| format!("{byte:02x}"))
            .collect::<String>()
    };
    let old = fs::read(backup.join("manifest.json")).unwrap();
    let mut manifest = serde_json::from_slice(&old).unwrap();
    edit(&mut manifest);
    let new = manifest.to_string();
    let sums = fs::read_to_string(backup.join("SHA256SUMS"))
        .unwrap()
        .replace(&sum(&old), &sum(new.as_bytes()));
    fs::write(backup.join("manifest.json"), new).unwrap();
    fs::write(backup.join("SHA256SUMS"), sums).unwrap();
}

fn edit(path: &Path, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = fs::read(path).unwrap();
    change(&mut bytes);
    fs::write(path, bytes).unwrap();
}

/// A backup, and a database that has moved on since.
struct Restorable {
    project: Project,
    backup: PathBuf,
}

impl Restorable {
    fn new(dialect: Dialect) -> Self {
        let project = super::upgrade::set_up(Database::new(dialect));
        Self {
            backup: project.check(Expect::Applied).backup(),
            project,
        }
    }

    /// Restores a copy of the backup that `damage` has been at, and demands a refusal.
    #[track_caller]
    fn refuses(&self, what: &str, damage: impl FnOnce(&Path)) -> Run {
        let copy = tempfile::tempdir_in(self.project.scratch()).unwrap();
        for file in entries(&self.backup).iter().filter(|path| path.is_file()) {
            fs::copy(file, copy.path().join(file.file_name().unwrap())).unwrap();
        }
        damage(copy.path());
        let before = self.project.db.dump();
        let run = self
            .project
            .cli("restore")
            .arg(copy.path())
            .arg("--yes")
            .run();
        assert_eq!(run.code, Some(1), "{what}: {run}");
        before.assert_same(&self.project.db.dump());
        run
    }
}

fn a_damaged_backup_is_not_restored(dialect: Dialect) {
    let restorable = Restorable::new(dialect);
    let mut files = entries(&restorable.backup);
    files.retain(|path| path.is_file() && !path.ends_with("SHA256SUMS"));
    type Damage = fn(&Path);
    let damages: [(&str, Damage); 5] = [
        ("cut short", |path| {
            edit(path, |bytes| bytes.truncate(bytes.len() - 2))
        }),
        ("emptied", |path| edit(path, Vec::clear)),
        ("one bit changed", |path| {
            edit(path, |bytes| {
                (bytes.len() / 2..).take(1).for_each(|at| bytes[at] ^= 1)
            })
        }),
        ("doubled", |path| {
            edit(path, |bytes| bytes.extend_from_within(..))
        }),
        ("deleted", |path| fs::remove_file(path).unwrap()),
    ];
    let cases = files
        .iter()
        .flat_map(|file| damages.map(|damage| (file.file_name().unwrap(), damage)));
    for (name, (what, damage)) in super::slice(cases, 7) {
        restorable
            .refuses(&format!("{name:?} {what}"), |copy| damage(&copy.join(name)))
            .mentions(name.to_str().unwrap());
    }
    let newer = |copy: &Path| forge(copy, |manifest| manifest["format_version"] = 99.into());
    restorable
        .refuses("a newer format", newer)
        .mentions("format version 99");
    restorable
        .project
        .cli("restore")
        .arg(&restorable.backup)
        .arg("--yes")
        .run()
        .exits(0);
}

/// Each way out leads to an intact file, so that only the check on the path can refuse it.
fn a_manifest_cannot_lead_out_of_its_folder(dialect: Dialect) {
    let restorable = Restorable::new(dialect);
    let original = data_files(&restorable.backup).remove(0);
    let outside = restorable.project.scratch().join("outside.zst");
    fs::copy(&original, &outside).unwrap();
    for name in ["../outside.zst", outside.to_str().unwrap()] {
        restorable.refuses(name, |copy| {
            forge(copy, |manifest| manifest["files"][0]["name"] = name.into())
        });
    }
    restorable.refuses("a link", |copy| {
        let inside = copy.join(original.file_name().unwrap());
        fs::remove_file(&inside).unwrap();
        symlink(&outside, inside).unwrap();
    });
    assert_eq!(fs::read(outside).unwrap(), fs::read(original).unwrap());
}

fn a_backup_of_another_dialect_is_not_restored(dialect: Dialect) {
    let relabel = |copy: &Path| forge(copy, |manifest| manifest["dialect"] = "postgres".into());
    Restorable::new(dialect)
        .refuses("another dialect", relabel)
        .mentions("postgres");
}

/// As when the next start is on another host, or the disk has rotted.
fn a_recovery_without_its_snapshots_changes_nothing_blindly(dialect: Dialect) {
    let upgrade = Upgrade::new(dialect);
    let point = last_statement(boundaries(&upgrade.project()));
    for rotted in [false, true] {
        let project = upgrade.project();
        crash(&project, &point);
        let saved = project.scratch().join("saved");
        assert!(
            tool("cp")
                .arg("-a")
                .arg(&project.backup_dir)
                .arg(&saved)
                .status()
                .unwrap()
                .success()
        );
        if rotted {
            let folders = tree(&project.backup_dir)
                .into_iter()
                .filter(|path| path.is_dir());
            folders
                .flat_map(|folder| data_files(&folder))
                .for_each(|file| edit(&file, |bytes| bytes[9] ^= 1));
        } else {
            fs::remove_dir_all(&project.backup_dir).unwrap();
        }
        let rows = || {
            project
                .db
                .sql("SELECT id FROM ledger ORDER BY id; SELECT * FROM bystander;")
        };
        let survivors = rows();
        project.cli("up").run().ends(3, "needs-operator");
        assert_eq!(rows(), survivors);

        assert!(
            tool("cp")
                .arg("-a")
                .arg(saved.join("."))
                .arg(&project.backup_dir)
                .status()
                .unwrap()
                .success()
        );
        project.cli("up").arg("--retry").run().ends(0, "applied");
        upgrade.after.assert_same(&project.db.dump());
    }
}

fn disk_use(project: &Project) -> u64 {
    tree(&project.backup_dir)
        .iter()
        .filter(|path| path.is_file())
        .map(|path| path.metadata().unwrap().len())
        .sum()
}

fn twenty_starts(upgrade: &Upgrade, project: &Project, start: impl Fn()) {
    start();
    let first = project
        .backups()
        .into_iter()
        .find(|path| !path.to_str().unwrap().contains("rescue"))
        .unwrap();
    (2..=12).for_each(|_| start());
    let after_twelve = disk_use(project);
    (13..=20).for_each(|_| start());
    let after_twenty = disk_use(project);
    assert!(
        after_twenty <= after_twelve * 11 / 10,
        "from {after_twelve} bytes to {after_twenty}: {:#?}",
        project.backups()
    );
    upgrade
        .before
        .assert_same(&project.restore_elsewhere(&first).dump());
}

fn twenty_failing_starts_keep_the_first_backup(dialect: Dialect) {
    let upgrade = Upgrade::new(dialect);
    let project = upgrade.failing_project();
    let start = || {
        drop(
            project
                .cli("up")
                .arg("--retry")
                .run()
                .failed_at(&format!("{FAILING_FILE}:1"))
                .exits(1),
        )
    };
    twenty_starts(&upgrade, &project, start);
    upgrade.before.assert_undone_in(&project.db.dump());
}

fn twenty_crashing_starts_keep_the_first_backup(dialect: Dialect) {
    let upgrade = Upgrade::new(dialect);
    let point = last_statement(boundaries(&upgrade.project()));
    let project = upgrade.project();
    let start = || {
        assert_eq!(
            project
                .cli("up")
                .arg("--retry")
                .env("MIGRATE_FAULT", &point)
                .run()
                .code,
            None
        )
    };
    twenty_starts(&upgrade, &project, start);
    project.cli("up").arg("--retry").run().ends(0, "applied");
    upgrade.after.assert_same(&project.db.dump());
}

fn pruning_takes_only_our_oldest_automatic_backups(dialect: Dialect) {
    let project = Project::with_fixture(dialect);
    // Another database of the same name shares the folder.
    let mut namesake = Project::with_fixture(dialect);
    let twin = namesake
        .scratch()
        .join(project.db.path().file_name().unwrap());
    fs::copy(namesake.db.path(), &twin).unwrap();
    (namesake.dsn, namesake.backup_dir) =
        (twin.to_str().unwrap().into(), project.backup_dir.clone());
    let theirs = namesake
        .file("1_a.sql", "SELECT 1;")
        .check(Expect::Applied)
        .backup();
    let manual = project.cli("backup").run().exits(0).backup();
    let stranger = project
        .backup_dir
        .join(format!("{}-20200101T000000.000Z", project.db.name()));
    fs::create_dir(&stranger).unwrap();

    let run = |number| {
        project
            .file(&format!("{number}_a.sql"), "SELECT 1;")
            .check(Expect::Applied)
            .backup()
    };
    let automatic: Vec<PathBuf> = (1..=13).map(run).collect();
    assert_eq!(automatic.iter().position(|path| path.exists()), Some(3));
    assert!(
        automatic[3..]
            .iter()
            .chain([&theirs, &manual, &stranger])
            .all(|path| path.exists())
    );
}
