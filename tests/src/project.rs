//! A database with its migrations and backups.

use std::fs;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use crate::{Cli, Database, Dialect, Folder, Run};

/// What [`Project::check`] does, and demands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expect {
    /// `up` applies what is pending.
    Applied,
    /// `up` finds nothing to do, and the dump is as before.
    UpToDate,
    /// `up` fails and reports `rolled-back`; the dump and the history are as before, and no counter
    /// is lower.
    Undone,
    /// `up` reports `refused`, and the dump is as before.
    Refused,
    /// `up` finds the files invalid, and the dump is as before.
    Invalid,
    /// `backup`, then `restore` into an empty database of another name, gives the same dump,
    /// counters included.
    RoundTrip,
}

/// What one test works on. All of it is removed on drop.
pub struct Project {
    /// The database.
    pub db: Database,
    /// The migrations.
    pub folder: Folder,
    /// The `--dsn` that commands get: the superuser's, unless a test replaces it.
    pub dsn: String,
    /// The `--backup-dir` that commands get. It does not exist at first.
    pub backup_dir: PathBuf,
    /// The environment variables that commands get.
    pub variables: Vec<(&'static str, String)>,
    scratch: TempDir,
}

impl Project {
    /// An empty database and an empty folder.
    pub fn new(dialect: Dialect) -> Self {
        Self::on(Database::new(dialect))
    }

    /// The same, after [`Database::load_fixture`].
    pub fn with_fixture(dialect: Dialect) -> Self {
        let project = Self::new(dialect);
        project.db.load_fixture();
        project
    }

    /// An empty folder for this database.
    pub fn on(db: Database) -> Self {
        let scratch = TempDir::new().unwrap();
        let folder = Folder::create(scratch.path().join("migrations"), db.dialect());
        Self {
            dsn: db.dsn(),
            db,
            folder,
            backup_dir: scratch.path().join("backups"),
            variables: Vec::new(),
            scratch,
        }
    }

    /// Runs a script with the vendor's client.
    #[track_caller]
    pub fn given(&self, script: &str) -> &Self {
        self.db.sql(script);
        self
    }

    /// Writes or replaces a migration file.
    pub fn file(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        self.folder.file(name, content);
        self
    }

    /// Runs the product and judges the database.
    #[track_caller]
    pub fn check(&self, expect: Expect) -> Run {
        self.check_with(expect, &[])
    }

    /// [`Self::check`] with more arguments for `up` or `backup`.
    #[track_caller]
    pub fn check_with(&self, expect: Expect, args: &[&str]) -> Run {
        let up = || self.cli("up").args(args).run();
        if expect == Expect::Applied {
            return up().ends(0, "applied");
        }
        let before = self.db.dump();
        let run = match expect {
            Expect::Applied => unreachable!(),
            Expect::UpToDate => up().ends(0, "up-to-date"),
            Expect::Undone => up().ends(1, "rolled-back"),
            Expect::Refused => up().ends(1, "refused"),
            Expect::Invalid => up().exits(2),
            Expect::RoundTrip => {
                let run = self.cli("backup").args(args).run().exits(0);
                before.assert_same(&self.restore_elsewhere(&run.backup()).dump());
                run
            }
        };
        if let Some(difference) = before.not_undone_in(&self.db.dump()) {
            panic!("the database is not as before:\n{difference}\nafter {run}");
        }
        run
    }

    /// A command with the options it takes for this project: `--source`, `--dsn`, `--backup-dir`,
    /// `--format json`.
    pub fn cli(&self, command: &str) -> Cli {
        let mut cli = Cli::new([command, "--format", "json"]);
        cli.command.envs(self.variables.clone());
        if !["backup", "backups", "restore"].contains(&command) {
            cli = cli.arg("--source").arg(self.folder.path());
        }
        if !["init", "new", "check", "lock"].contains(&command) {
            cli = cli
                .args(["--dsn", &self.dsn])
                .arg("--backup-dir")
                .arg(&self.backup_dir);
        }
        cli
    }

    /// Restores a backup into a new database.
    #[track_caller]
    pub fn restore_elsewhere(&self, backup: &Path) -> Database {
        let mut other = Self::new(self.db.dialect());
        other.variables = self.variables.clone();
        other.cli("restore").arg(backup).arg("--yes").run().exits(0);
        other.db
    }

    /// Every finished backup and rescue copy in [`Self::backup_dir`], sorted by path.
    pub fn backups(&self) -> Vec<PathBuf> {
        fn collect(folder: &Path, found: &mut Vec<PathBuf>) {
            for path in fs::read_dir(folder)
                .into_iter()
                .flatten()
                .map(|entry| entry.unwrap().path())
            {
                if path.join("manifest.json").is_file() {
                    found.push(path)
                } else {
                    collect(&path, found)
                }
            }
        }
        let mut found = Vec::new();
        collect(&self.backup_dir, &mut found);
        found.sort();
        found
    }

    /// A folder for whatever else the test needs.
    pub fn scratch(&self) -> &Path {
        self.scratch.path()
    }
}
