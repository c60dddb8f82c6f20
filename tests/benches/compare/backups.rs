//! Backup, restore and undo.

use std::cell::RefCell;
use std::path::{Path, PathBuf};
use std::process::Command;

use migrate_tests::{Database, Dialect, Project};

use crate::OPTIONS;
use crate::measure::{Contestant, Sample, Target, compare, growth, shell, time, title};
use crate::programs::ours;

/// One table of about 100 bytes a row, with a primary key and an index.
pub fn with_rows(dialect: Dialect, rows: usize) -> Project {
    let project = Project::new(dialect);
    let values = dialect.pick(
        format!(
            "value, value / 7, 'user' || (value * 7919 % 1000003) || '@example.com', value % 100000 / 100.0,
             datetime(1600000000 + value * 13, 'unixepoch'), lower(hex(randomblob(16))) FROM generate_series(1, {rows})"
        ),
        format!(
            "n, n / 7, 'user' || n * 7919 % 1000003 || '@example.com', n % 100000 / 100.0,
             to_timestamp(1600000000 + n * 13), md5(n::text) FROM generate_series(1, {rows}::bigint) n"
        ),
        format!(
            "seq, seq DIV 7, CONCAT('user', seq * 7919 % 1000003, '@example.com'), seq % 100000 / 100,
             FROM_UNIXTIME(1600000000 + seq * 13), MD5(seq) FROM seq_1_to_{rows}"
        ),
    );
    let (key, time) = dialect.pick(
        ("INTEGER", "TEXT"),
        ("BIGINT", "TIMESTAMP"),
        ("BIGINT", "DATETIME"),
    );
    project.given(&format!(
        "CREATE TABLE purchase (id {key} PRIMARY KEY, customer INT NOT NULL, email VARCHAR(60), amount DECIMAL(10, 2),
                                placed {time}, reference VARCHAR(32));
         INSERT INTO purchase SELECT {values};
         CREATE INDEX purchase_customer ON purchase (customer);
         {}",
        dialect.pick(
            "PRAGMA journal_mode = WAL;",
            "VACUUM (FREEZE, ANALYZE) purchase; CHECKPOINT;",
            "ANALYZE TABLE purchase;"
        )
    ));
    project
}

pub fn back_up(project: &Project) -> (Sample, PathBuf) {
    let _ = std::fs::remove_dir_all(&project.backup_dir);
    (
        time(&ours(project, "backup"), 0),
        project.backups().remove(0),
    )
}

/// Times a restore into an empty database, and checks that `table` arrived whole.
fn restore(source: &Database, table: &str, command: impl Fn(&Project) -> Command) -> Sample {
    let empty = Project::new(source.dialect());
    let sample = time(&command(&empty), 0);
    let count = format!("SELECT count(*) FROM {table};");
    assert_eq!(empty.db.value(&count), source.value(&count));
    sample
}

fn our_restore(source: &Database, table: &str, backup: &Path) -> Sample {
    restore(source, table, |empty| {
        let mut command = ours(empty, "restore");
        command.arg(backup).arg("--yes");
        command
    })
}

pub fn against_the_vendor(dialect: Dialect, and_restore: bool) {
    let project = with_rows(dialect, OPTIONS.rows);
    let db = &project.db;
    let in_scratch = |pipeline: &str, command: &Command| {
        let mut shell = shell(&format!(r#"cd "$SCRATCH" && {pipeline}"#), command);
        shell.env("SCRATCH", project.scratch());
        shell
    };
    let work = |what| format!("{what}, {} rows, {}", OPTIONS.rows, title(dialect));

    let backup = RefCell::<PathBuf>::default();
    let us = || {
        let (sample, path) = back_up(&project);
        backup.replace(path);
        sample
    };
    let copy = "rm -f copy.db && @ '.backup copy.db' && sqlite3 copy.db 'PRAGMA quick_check' && zstd -qf1 copy.db";
    let dump = || time(&in_scratch("@ | zstd -qf1 -o dump.zst", &db.dumper()), 0);
    let vendor = || {
        if dialect == Dialect::Sqlite {
            time(&in_scratch(copy, &db.client()), 0)
        } else {
            dump()
        }
    };
    let read = dialect.pick(
        "",
        "@ -c 'COPY purchase TO STDOUT'",
        "@ --quick -e 'SELECT * FROM purchase'",
    );
    let floor = || time(&in_scratch(&format!("{read} >/dev/null"), &db.client()), 0);
    let peer = dialect.pick(
        "`.backup`, `quick_check`, `zstd -1`",
        "`pg_dump \\| zstd -1`",
        "`mariadb-dump \\| zstd -1`",
    );
    let contestants: [Contestant; 3] = [
        ("", &us),
        (peer, &vendor),
        ("only reading the rows", &floor),
    ];
    compare(
        &work("Backup"),
        OPTIONS.runs,
        Target::Ratio(0.9),
        &contestants[..dialect.pick(2, 3, 3)],
    );
    if !and_restore {
        return;
    }

    dump();
    let us = || our_restore(db, "purchase", &backup.borrow());
    let load = |pipeline| {
        restore(db, "purchase", |empty| {
            in_scratch(pipeline, &empty.db.client())
        })
    };
    let vendor = || load("zstd -dc dump.zst | @");
    let pages = || load("zstd -qdf copy.db.zst && @ '.restore copy.db'");
    let peer = dialect.pick("`sqlite3`", "`psql`", "`mariadb`");
    let contestants: [Contestant; 3] =
        [("", &us), (peer, &vendor), ("unchecked `.restore`", &pages)];
    compare(
        &work("Restore"),
        OPTIONS.runs,
        Target::Ratio(1.0),
        &contestants[..dialect.pick(3, 2, 2)],
    );
}

/// Backup, restore, and a whole run that commits `loss`, fails and is undone.
fn three_works(project: &Project, table: &str, loss: &[String]) -> [Sample; 3] {
    let (backed_up, backup) = back_up(project);
    let restored = our_restore(&project.db, table, &backup);
    for (number, sql) in loss.iter().enumerate() {
        project.file(
            &format!("{number}_lose.sql"),
            format!("-- no-transaction\n{sql}"),
        );
    }
    let undone = time(
        &ours(
            project.file("999999_fail.sql", "SELECT * FROM no_such_table;"),
            "up",
        ),
        1,
    );
    assert!(
        undone.stdout.contains("rolled-back") && undone.stdout.contains("999999_fail.sql:1"),
        "{}",
        undone.stdout
    );
    [backed_up, restored, undone]
}

fn print_growth(
    size: &str,
    dialect: Dialect,
    [small, large]: [[Sample; 3]; 2],
    memory_is_bounded: bool,
) {
    for (at, work) in ["Backup", "Restore", "Failed run and undo"]
        .iter()
        .enumerate()
    {
        growth(
            &format!("{work}, {size}, {}", title(dialect)),
            &small[at],
            &large[at],
            memory_is_bounded,
        );
    }
}

pub fn growth_with_rows(dialect: Dialect) {
    let loss = ["DELETE FROM purchase WHERE id <= 1000;".to_owned()];
    let samples = [1, 10]
        .map(|times| three_works(&with_rows(dialect, OPTIONS.rows * times), "purchase", &loss));
    print_growth(&format!("{} rows", OPTIONS.rows), dialect, samples, true);
}

/// One file in the run for every 25 tables, so that a catalog read for each file would show as a
/// square.
pub fn growth_with_tables(dialect: Dialect) {
    let samples = [OPTIONS.tables, OPTIONS.tables * 10].map(|tables| {
        let table = |number| {
            format!("BEGIN; CREATE TABLE t{number} (id INT PRIMARY KEY, n INT); INSERT INTO t{number} VALUES (1, 1), (2, 2); COMMIT;\n")
        };
        let project = Project::new(dialect);
        project.given(&(0..tables).map(table).collect::<String>());
        let loss: Vec<_> = (0..tables).step_by(25).map(|number| format!("DELETE FROM t{number} WHERE id = 1;")).collect();
        three_works(&project, &format!("t{}", tables - 1), &loss)
    });
    print_growth(
        &format!("{} tables", OPTIONS.tables),
        dialect,
        samples,
        false,
    );
}
