//! A copy of some tables restores into an empty database, so that somebody can read it.

use std::path::PathBuf;

use migrate_tests::{Dialect, Expect, Project, test_on};

use crate::scenes::{FAIL, committed};

test_on!(all:
    a_snapshot_restores_without_the_parents_of_its_tables,
    a_copy_of_conflicts_restores_anywhere,
    a_write_under_a_key_that_changed_hands_is_saved,
);
test_on!([postgres]:
    a_snapshot_brings_the_objects_that_its_tables_need,
    a_copy_of_changed_rows_replaces_no_table,
    a_table_too_wide_to_merge_goes_back_whole,
);

/// Applies `change`, and returns the snapshot from before it.
fn snapshot_before(project: &Project, change: &str) -> PathBuf {
    let run = project
        .file("1_a.sql", committed(change))
        .file("2_b.sql", FAIL)
        .check(Expect::Undone);
    run.each("snapshots", "path")[0].into()
}

fn a_snapshot_restores_without_the_parents_of_its_tables(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given(
        "CREATE TABLE p (id INT PRIMARY KEY); INSERT INTO p VALUES (1);
         CREATE TABLE t (id INT PRIMARY KEY, p INT, n INT, FOREIGN KEY (p) REFERENCES p (id));
         CREATE INDEX by_n ON t (n); INSERT INTO t VALUES (7, 1, 2);",
    );
    let snapshot = snapshot_before(&project, "UPDATE t SET n = 0;");
    let scratch = project.restore_elsewhere(&snapshot);
    assert_eq!(scratch.sql("SELECT id + p + n FROM t;"), ["10"]);
}

fn a_copy_of_conflicts_restores_anywhere(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given("CREATE TABLE t (id INT PRIMARY KEY, n INT); INSERT INTO t VALUES (1, 1);");
    project
        .file("1_a.sql", "UPDATE t SET n = 2;")
        .file("2_b.sql", format!("-- no-transaction\n{FAIL}"));
    let run = project.cli("up").stepped().reach("after-commit");
    project.given("UPDATE t SET n = 3;");
    let run = run.finish().ends(1, "rolled-back");
    let scratch = project.restore_elsewhere(run.each("conflicts", "path")[0].as_ref());
    let states = "SELECT n FROM t_before; SELECT n FROM t_after; SELECT n FROM t_now;";
    assert_eq!(scratch.sql(states), ["1", "2", "3"]);
}

fn a_snapshot_brings_the_objects_that_its_tables_need(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given(
        "CREATE SCHEMA s; CREATE EXTENSION citext SCHEMA s; CREATE TYPE s.e AS ENUM ('a', 'b');
         CREATE DOMAIN s.d AS int CHECK (VALUE > 0); CREATE TABLE other (id serial PRIMARY KEY);
         CREATE FUNCTION s.one() RETURNS int LANGUAGE sql AS 'SELECT 1';
         CREATE FUNCTION s.f() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NEW; END';
         CREATE TABLE s.t (id int PRIMARY KEY DEFAULT nextval('other_id_seq'), e s.e[],
             d s.d DEFAULT s.one(), name s.citext, other int REFERENCES other);
         CREATE TRIGGER g BEFORE INSERT ON s.t FOR EACH ROW EXECUTE FUNCTION s.f();
         CREATE POLICY p ON s.t USING (id IN (SELECT id FROM other));
         INSERT INTO s.t (e) VALUES ('{b}');",
    );
    let snapshot = snapshot_before(&project, "UPDATE s.t SET d = 2;");
    let scratch = project.restore_elsewhere(&snapshot);
    assert_eq!(
        scratch.sql("INSERT INTO s.t DEFAULT VALUES; SELECT id, e, d FROM s.t ORDER BY id;"),
        ["1|{b}|1", "2||1"]
    );
    assert!(scratch.try_sql("UPDATE s.t SET d = 0;").is_err());

    // Where those objects exist, they stay as they are.
    project.given("ALTER TYPE s.e ADD VALUE 'c'; ALTER DOMAIN s.d DROP CONSTRAINT d_check;");
    let before = project.db.dump();
    project
        .cli("restore")
        .arg(&snapshot)
        .arg("--yes")
        .run()
        .exits(0);
    before.assert_undone_in(&project.db.dump());
}

fn a_copy_of_changed_rows_replaces_no_table(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given("CREATE TABLE t (id int PRIMARY KEY); INSERT INTO t VALUES (1), (2);");
    let mut old_rows = snapshot_before(&project, "DELETE FROM t WHERE id = 1;").into_os_string();
    old_rows.push("-old-rows");
    let refusal = project.cli("restore").arg(&old_rows).arg("--yes").run();
    refusal
        .exits(1)
        .mentions("restore it into an empty database");
    assert_eq!(project.db.value("SELECT count(*) FROM t;"), "2");
    let scratch = project.restore_elsewhere(old_rows.as_ref());
    assert_eq!(scratch.sql("TABLE t;"), ["1"]);
}

fn a_write_under_a_key_that_changed_hands_is_saved(dialect: Dialect) {
    let project = Project::new(dialect);
    project
        .given(
            "CREATE TABLE t (id INT PRIMARY KEY, name VARCHAR(9), n INT);
             INSERT INTO t VALUES (1, 'ann', 0), (2, 'bob', 0), (3, 'cy', 0);",
        )
        .file(
            "1_a.sql",
            "UPDATE t SET id = -id; UPDATE t SET id = 1 - id;",
        )
        .file("2_b.sql", format!("-- no-transaction\n{FAIL}"));
    let run = project.cli("up").stepped().reach("after-commit");
    project.given("UPDATE t SET n = 9 WHERE name = 'ann'; DELETE FROM t WHERE name = 'bob';");
    let run = run.finish().ends(1, "rolled-back");
    assert_eq!(run.report["conflicts"][0]["rows"], 2, "{run}");
    let scratch = project.restore_elsewhere(run.each("conflicts", "path")[0].as_ref());
    let saved = "SELECT name FROM t_before ORDER BY id; SELECT name FROM t_now WHERE n = 9;";
    assert_eq!(scratch.sql(saved), ["bob", "cy", "ann"]);
}

fn a_table_too_wide_to_merge_goes_back_whole(dialect: Dialect) {
    let columns: String = (0..900)
        .map(|n| format!(", c{n} int DEFAULT {n}"))
        .collect();
    Project::new(dialect)
        .given(&format!(
            "CREATE TABLE t (id int PRIMARY KEY{columns}); INSERT INTO t VALUES (1);"
        ))
        .file("1_a.sql", committed("UPDATE t SET c1 = 0;"))
        .file("2_b.sql", FAIL)
        .check(Expect::Undone);
}
