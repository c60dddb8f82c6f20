//! A project whose copies go to a bucket.

use migrate_tests::{Bucket, Cli, Dialect, Project};

pub struct Scene {
    pub project: Project,
    pub bucket: Bucket,
}

impl Scene {
    /// With a table `t` of two rows.
    pub fn new(dialect: Dialect) -> Self {
        let mut project = Project::new(dialect);
        let bucket = Bucket::for_project(&mut project);
        project.given(
            "CREATE TABLE t (id INT PRIMARY KEY, n INT, note VARCHAR(40));
             INSERT INTO t VALUES (1, 10, 'a-private-note'), (2, 20, NULL);",
        );
        Self { project, bucket }
    }

    /// A SQLite database whose backup takes three parts.
    pub fn large() -> Self {
        let scene = Self::new(Dialect::Sqlite);
        scene.project.given(
            "CREATE TABLE noise (bytes BLOB);
             INSERT INTO noise SELECT randomblob(1000000) FROM generate_series(1, 11);",
        );
        scene
    }

    /// A command that knows how to reach the bucket, but is given no `--backup-dir`.
    pub fn without_backup_dir(&self, command: &str) -> Cli {
        let mut cli = Cli::new([command, "--format", "json", "--dsn", &self.project.dsn]);
        cli.command.envs(self.project.variables.clone());
        cli
    }

    /// The URLs that `backups` lists.
    #[track_caller]
    pub fn listed(&self) -> Vec<String> {
        let run = self.project.cli("backups").run().exits(0);
        let paths = run.each("backups", "backup");
        paths.into_iter().map(Into::into).collect()
    }

    /// The keys that are not part of a finished copy.
    pub fn leftovers(&self) -> Vec<String> {
        let mut keys = self.bucket.keys();
        let root = self.bucket.path_of(Bucket::URL);
        keys.retain(|key| !root.join(key).with_file_name("manifest.json").exists());
        keys
    }
}
