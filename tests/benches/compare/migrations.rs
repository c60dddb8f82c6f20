//! Many small migrations: applying them, and starting with them applied.

use std::fs;
use std::path::Path;
use std::process::Command;

use migrate_tests::{Database, Dialect, Project};

use crate::OPTIONS;
use crate::measure::{self, Contestant, Sample, Target, compare, race, shell, time, title};
use crate::programs::{ours, peers, update};

#[derive(Clone, Copy, PartialEq)]
pub enum Workload {
    /// Each file creates a table and an index.
    Tables,
    /// In turn: create a table, fill it, add a column, backfill it, index it.
    Mixed,
}

/// Whose folder it is. sqlx reads ours as it is.
#[derive(Clone, Copy)]
pub enum Layout {
    Ours,
    Refinery,
    Dbmate,
}

impl Workload {
    fn name(self) -> &'static str {
        if self == Self::Tables {
            "table-creating"
        } else {
            "mixed"
        }
    }

    /// The table that a file changes, and the file's SQL.
    fn file(self, number: usize) -> (String, String) {
        let table = format!(
            "item_{}",
            if self == Self::Tables {
                number
            } else {
                number / 5
            }
        );
        let create = format!(
            "CREATE TABLE {table} (id INTEGER PRIMARY KEY, name VARCHAR(80) NOT NULL, stock INTEGER);"
        );
        let index = format!("CREATE INDEX {table}_name ON {table} (name);");
        let sql = match number % 5 {
            _ if self == Self::Tables => format!("{create}\n{index}"),
            0 => create,
            1 => format!("INSERT INTO {table} (id, name) VALUES (1, 'first'), (2, 'second');"),
            2 => format!("ALTER TABLE {table} ADD COLUMN price INTEGER;"),
            3 => format!("UPDATE {table} SET price = 0 WHERE price IS NULL;"),
            _ => index,
        };
        (table, sql)
    }

    /// Our files are new ones, with headers, so that every check runs.
    pub fn write(self, folder: &Path, files: usize, layout: Layout, dialects: &str) {
        if fs::read_dir(folder).is_ok_and(|entries| entries.count() > files + 1) {
            fs::remove_dir_all(folder).unwrap();
        }
        fs::create_dir_all(folder).unwrap();
        update(
            &folder.join("migrate.toml"),
            &format!("dialects = [{dialects}]\n"),
        );
        for number in 0..files {
            let ((table, sql), version) = (self.file(number), number + 1);
            let recovery = ["not-started", "partial", "completed"]
                .map(|key| format!("-- recovery.{key}: Run again.\n"));
            let (name, text) = match layout {
                Layout::Ours => (
                    format!("{version:05}_step.sql"),
                    format!("-- Tables affected: {table}\n{}{sql}\n", recovery.concat()),
                ),
                Layout::Refinery => (format!("V{version}__step.sql"), sql),
                Layout::Dbmate => (
                    format!("{version:05}_step.sql"),
                    format!("-- migrate:up\n{sql}\n-- migrate:down\n"),
                ),
            };
            update(&folder.join(name), &text);
        }
    }

    /// Times a command on an empty database, and checks that it came to the last file.
    fn apply(
        self,
        project: Project,
        files: usize,
        layout: Layout,
        command: impl Fn(&Project) -> Command,
    ) -> Sample {
        self.write(
            project.folder.path(),
            files,
            layout,
            &format!("'{}'", project.db.dialect().name()),
        );
        let sample = time(&command(&project), 0);
        project
            .db
            .sql(&format!("SELECT name FROM {};", self.file(files - 1).0));
        sample
    }
}

/// The first and the second call in a new process, on a pool that is already connected.
pub fn startup(dialect: Dialect) {
    let [our_database, their_database] = ["embedded-ours", "embedded-sqlx"].map(|command| {
        let database = Database::new(dialect);
        time(peers().args([command, &database.dsn()]), 0);
        database
    });
    for (call, connection) in ["new", "used"].into_iter().enumerate() {
        let start = |command: &str, database: &Database| {
            let sample = time(peers().args([command, &database.dsn()]), 0);
            Sample {
                seconds: sample.stdout.lines().nth(call).unwrap().parse().unwrap(),
                cpu_seconds: 0.0,
                ..sample
            }
        };
        let contestants: [Contestant; 3] = [
            ("", &|| start("embedded-ours", &our_database)),
            ("sqlx", &|| start("embedded-sqlx", &their_database)),
            ("any one query", &|| start("one-query", &our_database)),
        ];
        let work = format!(
            "Start-up, {} applied, {connection} connection, {}",
            OPTIONS.files,
            title(dialect)
        );
        compare(
            &work,
            OPTIONS.runs.saturating_mul(11),
            Target::Ratio(0.5),
            &contestants,
        );
    }
}

pub fn apply(dialect: Dialect) {
    apply_to(dialect, Workload::Tables, false);
    apply_to(dialect, Workload::Mixed, false);
    if dialect == Dialect::Sqlite {
        apply_to(dialect, Workload::Tables, true);
    }
}

fn apply_to(dialect: Dialect, workload: Workload, wal: bool) {
    let files = OPTIONS.files;
    let run = |layout, command: &dyn Fn(&Project) -> Command| {
        let project = Project::new(dialect);
        project.given(if wal {
            "PRAGMA journal_mode = WAL;"
        } else {
            ""
        });
        workload.apply(project, files, layout, command)
    };
    let peer = |name: &str, project: &Project| {
        let mut peer = peers();
        peer.args([name, &project.dsn]).arg(project.folder.path());
        peer
    };
    let us = || run(Layout::Ours, &|project| ours(project, "up"));
    let sqlx = || run(Layout::Ours, &|project| peer("sqlx", project));
    let refinery = || run(Layout::Refinery, &|project| peer("refinery", project));
    let dbmate = || run(Layout::Dbmate, &dbmate_up);
    let client = || run(Layout::Ours, &|project| client_alone(project, true));

    let mut contestants: Vec<Contestant> = vec![("", &us), ("sqlx", &sqlx)];
    if dialect != Dialect::MySql {
        contestants.push(("refinery", &refinery));
    }
    if Command::new("dbmate").arg("--version").output().is_ok() {
        contestants.push(("dbmate", &dbmate));
    }
    contestants.push(("the client alone", &client));
    let work = format!(
        "{files} {} files, {}{}",
        workload.name(),
        title(dialect),
        if wal { " in WAL mode" } else { "" }
    );
    compare(
        &work,
        OPTIONS.runs,
        Target::Ratio(dialect.pick(0.25, 1.0, 1.0)),
        &contestants,
    );
}

fn dbmate_up(project: &Project) -> Command {
    let dialect = project.db.dialect();
    let url =
        project.dsn.replace("sqlite://", "sqlite:") + dialect.pick("", "?sslmode=disable", "");
    let mut dbmate = Command::new("dbmate");
    dbmate
        .args(["--no-dump-schema", "--url", &url, "--migrations-dir"])
        .arg(project.folder.path())
        .arg("migrate");
    dbmate
}

/// The floor: no history. PostgreSQL has too few locks for thousands of tables in one transaction.
fn client_alone(project: &Project, one_transaction: bool) -> Command {
    let files = r#"cat "$FOLDER"/*.sql"#;
    let script = if one_transaction {
        format!("{{ echo 'BEGIN;'; {files}; echo 'COMMIT;'; }}")
    } else {
        files.into()
    };
    let mut client = shell(&format!("{script} | @"), &project.db.client());
    client.env("FOLDER", project.folder.path());
    client
}

/// Where our time grows faster than the files, the vendor's client shows how much of that is the
/// database's.
pub fn growth(dialect: Dialect) {
    for workload in [Workload::Tables, Workload::Mixed] {
        let is_linear = |who: &str, command: &dyn Fn(&Project) -> Command| {
            let run = |files| workload.apply(Project::new(dialect), files, Layout::Ours, command);
            let small = race(OPTIONS.runs, &[("", &|| run(OPTIONS.files))]);
            let work = format!(
                "{} {} files, {}{who}",
                OPTIONS.files,
                workload.name(),
                title(dialect)
            );
            measure::growth(&work, &small[0], &run(OPTIONS.files * 10), false)
        };
        if !is_linear("", &|project| ours(project, "up")) {
            is_linear(": the client alone", &|project| {
                client_alone(project, dialect != Dialect::Postgres)
            });
        }
    }
}
