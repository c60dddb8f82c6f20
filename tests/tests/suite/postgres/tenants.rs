//! Sets of migrations with different history tables in one database.

use migrate_tests::{Cli, Project, wait_until};

use super::{COMMIT, FAIL, project};

/// `up` with `path` as the search path.
fn up(project: &Project, path: &str) -> Cli {
    let dsn = format!("{}?options[search_path]={path}", project.dsn);
    let cli = Cli::new(["up", "--format", "json", "--dsn", &dsn]);
    cli.arg("--source")
        .arg(project.folder.path())
        .arg("--backup-dir")
        .arg(&project.backup_dir)
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_new_tenant_does_not_take_the_shared_schemas_history_for_its_own() {
    let project = project("CREATE SCHEMA a;");
    project.file("1_a.sql", "CREATE TABLE t (n int);");
    up(&project, "public").run().ends(0, "applied");
    up(&project, "a,public").run().ends(0, "applied");
    assert_eq!(project.db.value("SELECT count(*) FROM a.t;"), "0");
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn undoing_one_tenant_leaves_what_another_did_meanwhile() {
    let project = project("CREATE SCHEMA a; CREATE SCHEMA b;");
    project.file(
        "1_a.sql",
        "CREATE TABLE t (n int, m int); INSERT INTO t VALUES (1, 1);",
    );
    for tenant in ["a", "b"] {
        up(&project, tenant).run().ends(0, "applied");
    }
    project.file(
        "2_b.sql",
        "ALTER TABLE t DROP m; DO $$ BEGIN EXECUTE 'CREATE TABLE u' || '(n int)'; END $$;",
    );
    project.file("3_c.sql", COMMIT);
    project.file(
        "4_d.sql",
        "SET lock_timeout = 0;
        SELECT pg_advisory_xact_lock(5) WHERE current_schema = 'a'; \
        SELECT 1 / (current_schema <> 'a')::int;",
    );
    let mut gate = project.db.session();
    gate.sql("SELECT pg_advisory_lock(5);");
    let failing = up(&project, "a").spawn();
    wait_until("the first tenant waits", || {
        failing.stderr().contains("4_d.sql")
    });
    up(&project, "b").run().ends(0, "applied");
    drop(gate);
    failing.wait().ends(1, "rolled-back");
    assert_eq!(
        project
            .db
            .sql("TABLE a.t; TABLE b.t; SELECT to_regclass('a.u'), to_regclass('b.u');"),
        ["1|1", "1", "|b.u"]
    );
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn tenants_migrate_and_undo_side_by_side() {
    let tenants = ["a", "b", "c", "d"];
    let project = project(
        &tenants
            .map(|tenant| format!("CREATE SCHEMA {tenant};"))
            .concat(),
    );
    let all = |code, outcome| {
        for running in tenants.map(|tenant| up(&project, tenant).spawn()) {
            running.wait().ends(code, outcome);
        }
    };
    project.file(
        "1_a.sql",
        "CREATE TABLE t (id serial PRIMARY KEY, s text); INSERT INTO t (s) VALUES ('x'); \
         CREATE VIEW v AS TABLE t;",
    );
    all(0, "applied");
    let before = project.db.dump();
    project.file(
        "2_b.sql",
        "ALTER TABLE t DROP s CASCADE; CREATE TYPE e AS ENUM ('a'); \
         CREATE TABLE u (e e, t int REFERENCES t);",
    );
    project.file("3_c.sql", COMMIT).file("4_d.sql", FAIL);
    all(1, "rolled-back");
    before.assert_undone_in(&project.db.dump());
    project.file("4_d.sql", "SELECT 1;");
    all(0, "applied");
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_dsn_that_leads_away_from_a_history_in_public_is_warned_of() {
    const WARNING: &str = "`public.schema_migrations` is a history too";
    let mut project = project("CREATE SCHEMA a; CREATE SCHEMA b; CREATE SCHEMA first;");
    project.file("1_a.sql", "CREATE TABLE t (n int);");
    let dsn = project.dsn.clone();
    let mut warns = |query: &str, outcome: &str| {
        project.dsn = format!("{dsn}?{query}");
        let run = project.cli("up").run().ends(0, outcome);
        run.report["warnings"].to_string().contains(WARNING)
    };
    assert!(!warns("search_path=first", "applied"));
    assert!(!warns("search_path=public", "applied"));
    for query in ["search_path=a", "schema=b", "currentSchema=missing"] {
        assert!(warns(query, "applied"), "{query}");
        assert!(!warns(query, "up-to-date"), "{query}");
    }
}
