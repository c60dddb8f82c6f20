//! `backup_exclude`: tables whose rows a full backup leaves out, and a restore leaves alone.

use std::path::Path;

use migrate_tests::{Dialect, Expect, Project, Run, test_on};

use crate::scenes::{FAIL, committed};

test_on!(all:
    a_restore_keeps_the_rows_that_the_backup_lacks,
    a_run_that_changes_an_excluded_table_is_undone,
    a_restore_is_no_way_back_from_a_change_to_an_excluded_table,
);
test_on!([postgres]: the_partitions_of_an_excluded_table_are_kept_too, a_kept_row_keeps_its_enum_value);
test_on!([sqlite]: no_pattern_takes_the_history_or_breaks_a_virtual_table);

fn project(dialect: Dialect, patterns: &str) -> Project {
    let project = Project::new(dialect);
    let id = match dialect {
        Dialect::Postgres => "serial PRIMARY KEY",
        Dialect::MySql => "INT PRIMARY KEY AUTO_INCREMENT",
        Dialect::Sqlite => "INTEGER PRIMARY KEY AUTOINCREMENT",
    };
    let settings = format!(
        "dialects = [\"{}\"]\nlegacy_through = 99\nbackup_exclude = {patterns}",
        dialect.name()
    );
    project.file("migrate.toml", settings).given(&format!(
        "CREATE TABLE t (id INT PRIMARY KEY); INSERT INTO t VALUES (1), (2);
         CREATE TABLE log_a (id {id}, t INT, FOREIGN KEY (t) REFERENCES t (id) ON DELETE CASCADE);
         INSERT INTO log_a (t) VALUES (1), (1);
         CREATE TABLE log_b (n INT); INSERT INTO log_b VALUES (7);"
    ));
    project
}

fn restore(project: &Project, backup: &Path) -> Run {
    project
        .cli("restore")
        .arg(backup)
        .arg("--yes")
        .run()
        .exits(0)
}

fn a_restore_keeps_the_rows_that_the_backup_lacks(dialect: Dialect) {
    let project = project(dialect, r#"["LOG_*"]"#);
    let change = "CREATE TABLE u (n INT); ALTER TABLE log_b ADD m INT;";
    let run = project.file("1_a.sql", change).check(Expect::Applied);
    let backup = run.mentions("log_a").mentions("backup_exclude").backup();
    let counts = "SELECT count(*) FROM t; SELECT count(*) FROM log_a; SELECT count(*) FROM log_b;";
    assert_eq!(
        project.restore_elsewhere(&backup).sql(counts),
        ["2", "0", "0"]
    );

    project.given(
        "DELETE FROM t WHERE id = 2; INSERT INTO t VALUES (3); INSERT INTO log_a (t) VALUES (3);",
    );
    let run = restore(&project, &backup)
        .mentions("keeps its present rows")
        .mentions("its present definition")
        .mentions("1 row pointing to no row");
    project.given("INSERT INTO log_a (t) VALUES (2);");
    assert_eq!(project.db.sql("SELECT id FROM t ORDER BY id;"), ["1", "2"]);
    assert_eq!(
        project.db.sql("SELECT id FROM log_a ORDER BY id;"),
        ["1", "2", "3", "4"]
    );
    assert_eq!(
        project.db.value("SELECT n FROM log_b WHERE m IS NULL;"),
        "7"
    );
    assert_eq!(project.db.history(), [""; 0]);
    project.db.try_sql("SELECT * FROM u;").unwrap_err();
    let rescue = run.each("rescue_copies", "path")[0];
    assert_eq!(
        project.restore_elsewhere(rescue.as_ref()).sql(counts),
        ["2", "3", "1"]
    );

    project.given("DROP TABLE log_b;");
    restore(&project, &backup).mentions("is restored empty");
    assert_eq!(project.db.sql(counts), ["2", "4", "0"]);
}

fn a_run_that_changes_an_excluded_table_is_undone(dialect: Dialect) {
    let project = project(dialect, r#"["log_*"]"#);
    let mut changes = vec!["DELETE FROM log_b; DELETE FROM log_a;"];
    match dialect {
        Dialect::Postgres => changes.push("DO $$ BEGIN EXECUTE 'DELETE FROM lo' || 'g_b'; END $$;"),
        Dialect::MySql => changes.push("PREPARE s FROM 'SELECT 1'; EXECUTE s;"),
        Dialect::Sqlite => {}
    }
    for change in changes {
        project
            .file("1_a.sql", committed(change))
            .file("2_b.sql", FAIL);
        project.check_with(Expect::Undone, &["--retry"]);
    }
}

fn the_partitions_of_an_excluded_table_are_kept_too(dialect: Dialect) {
    let project = project(dialect, r#"["audit.event"]"#);
    project.given(
        "CREATE SCHEMA audit; CREATE TABLE audit.event (n int PRIMARY KEY) PARTITION BY LIST (n);
         CREATE TABLE one PARTITION OF audit.event FOR VALUES IN (1); INSERT INTO one VALUES (1);",
    );
    let backup = project
        .cli("backup")
        .arg("--source")
        .arg(project.folder.path());
    let backup = backup.run().exits(0).mentions("public.one").backup();
    project.given(
        "CREATE TABLE two PARTITION OF audit.event FOR VALUES IN (2); INSERT INTO two VALUES (2);",
    );
    let before = project.db.dump();
    restore(&project, &backup);
    before.assert_same(&project.db.dump());
}

fn no_pattern_takes_the_history_or_breaks_a_virtual_table(dialect: Dialect) {
    let project = project(dialect, r#"["*"]"#);
    let search =
        "CREATE VIRTUAL TABLE search USING fts5(text); INSERT INTO search VALUES ('word');";
    project.file("1_a.sql", search).check(Expect::Applied);
    let run = project
        .file("2_b.sql", "DELETE FROM search;")
        .check(Expect::Applied);
    let backup = run.mentions("virtual table").backup();
    assert_eq!(project.restore_elsewhere(&backup).history(), ["1_a.sql"]);
    restore(&project, &backup);
    assert_eq!(
        project
            .db
            .sql("SELECT * FROM search('word'); SELECT * FROM log_b;"),
        ["word", "7"]
    );
    assert_eq!(project.db.history(), ["1_a.sql"]);
}

fn a_restore_is_no_way_back_from_a_change_to_an_excluded_table(dialect: Dialect) {
    let project = project(dialect, r#"["log_*"]"#);
    let redo = || project.cli("redo").arg("--yes").run();
    project
        .file("1_a.sql", "CREATE TABLE u (n INT);")
        .check(Expect::Applied);
    redo().exits(0);
    project
        .file("2_b.sql", "UPDATE log_b SET n = n * 10;")
        .check(Expect::Applied);
    project.file("2_b.sql", "SELECT 1;");
    redo().exits(1).mentions("backup_exclude");
    assert_eq!(project.db.value("SELECT n FROM log_b;"), "70");
}

fn a_kept_row_keeps_its_enum_value(dialect: Dialect) {
    let project = project(dialect, r#"["log_*"]"#);
    project.given("CREATE TYPE level AS ENUM ('a'); ALTER TABLE log_b ADD level level;");
    let backup = project
        .file("1_a.sql", "SELECT 1;")
        .check(Expect::Applied)
        .backup();
    project.given("ALTER TYPE level ADD VALUE 'b';");
    project.given("UPDATE log_b SET level = 'b';");
    restore(&project, &backup).mentions("stays as it is");
    assert_eq!(project.db.value("SELECT level FROM log_b;"), "b");
}
