//! Taking over from other tools. sqlx and refinery are the real crates; the others' tables are made
//! here.

use migrate_runtime::{Database, connect};
use migrate_tests::{Dialect, Expect, Project, test_on};

use super::{block_on, runner};

test_on!(all: from_sqlx, from_tools_with_a_table_of_their_own, from_tools_that_share_our_tables_name, from_no_tool);
test_on!(all: a_history_that_cannot_be_adopted_stops_the_run, adopting_needs_a_history_in_a_filled_database);
test_on!([postgres]: from_tools_with_a_schema_of_their_own, other_services_histories_are_not_the_applications);
test_on!([sqlite]: a_history_that_fits_no_file_is_not_a_newer_database);
test_on!([sqlite]: from_refinery, what_does_not_fit_is_refused, an_adopted_history_is_not_adopted_twice);
test_on!(all: a_changed_table_setting_does_not_apply_the_files_again, a_second_set_has_a_history_of_its_own);
test_on!([postgres]: tenants_apply_the_same_files_in_their_own_schemas);

const FIRST: &str = "CREATE TABLE t (n INT);\r\nINSERT INTO t VALUES (1);\r\n";
const SECOND: &str = "INSERT INTO t VALUES (2);";

const DRIZZLE: &str = "CREATE TABLE __drizzle_migrations (id INT, hash TEXT, created_at BIGINT);
    INSERT INTO __drizzle_migrations VALUES (1, '59c778b3450ba22fb46d35457b8c63c28635ca7f82619284bd939dacb654d4b0', 1);";
const ATLAS: &str = "CREATE TABLE atlas_schema_revisions (version TEXT, type INT, applied INT, total INT);
    INSERT INTO atlas_schema_revisions VALUES ('.atlas_cloud_identifier', 2, 0, 0), ('1', 2, 2, 2);";

/// `up` refuses, `adopt` records the first file alone, and `up` then runs only the second.
#[track_caller]
fn switch(project: &Project, tool: &str) {
    project
        .check(Expect::Refused)
        .mentions(tool)
        .mentions("adopt");
    let adopted = project.cli("adopt").run().ends(0, "applied");
    assert_eq!(
        adopted.report["adopted"].as_array().map(Vec::len),
        Some(1),
        "{adopted}"
    );
    project.cli("adopt").run().ends(0, "up-to-date");
    project.cli("up").run().ends(0, "applied");
    assert_eq!(project.db.sql("SELECT n FROM t ORDER BY 1"), ["1", "2"]);
}

fn migrated_by_sqlx(dialect: Dialect) -> Project {
    let project = Project::new(dialect);
    project.file("1_first.sql", FIRST);
    block_on(async {
        let migrator = sqlx::migrate::Migrator::new(project.folder.path())
            .await
            .unwrap();
        let database = connect(&project.dsn).await.unwrap();
        match &database {
            Database::Sqlite(pool) => migrator.run(pool).await.unwrap(),
            Database::Postgres(pool) => migrator.run(pool).await.unwrap(),
            Database::MySql(pool) => migrator.run(pool).await.unwrap(),
            _ => unreachable!(),
        }
        database.close().await;
    });
    project
        .file("1_first.sql", FIRST.replace('\r', ""))
        .file("2_second.sql", SECOND);
    project
}

fn from_sqlx(dialect: Dialect) {
    let project = migrated_by_sqlx(dialect);
    switch(&project, "sqlx");
    assert_eq!(
        project.db.value("SELECT count(*) FROM _sqlx_migrations"),
        "1"
    );

    let deployed = migrated_by_sqlx(dialect);
    let report = block_on(async {
        runner(&deployed)
            .adopt(true)
            .run(connect(&deployed.dsn).await?)
            .await
    })
    .unwrap();
    assert_eq!(
        (report.adopted, report.applied),
        (
            vec!["1_first.sql".to_owned()],
            vec!["2_second.sql".to_owned()]
        )
    );
}

fn from_refinery(dialect: Dialect) {
    let project = Project::new(dialect);
    let mut config = refinery::config::Config::new(refinery::config::ConfigDbType::Sqlite)
        .set_db_path(project.db.path().to_str().unwrap());
    refinery::Runner::new(&[refinery::Migration::unapplied("V1__the_first", FIRST).unwrap()])
        .run(&mut config)
        .unwrap();
    project
        .file("V1__the_first.sql", "-- edited\n")
        .file("V2__second.sql", SECOND);
    project
        .cli("adopt")
        .run()
        .ends(1, "refused")
        .mentions("checksum");
    switch(project.file("V1__the_first.sql", FIRST), "refinery");
}

fn from_tools_with_a_table_of_their_own(dialect: Dialect) {
    let cases = [
        (
            "goose",
            ["001_first.sql", "002_second.sql"],
            "CREATE TABLE goose_db_version (id INT, version_id BIGINT, is_applied BOOLEAN);
             INSERT INTO goose_db_version VALUES (1, 0, TRUE), (10, 2, FALSE), (2, 1, TRUE), (9, 2, TRUE);",
        ),
        (
            "diesel",
            ["2025-01-02-030405_first/up.sql", "2025-02-01-000000_second/up.sql"],
            "CREATE TABLE __diesel_schema_migrations (version VARCHAR(50));
             INSERT INTO __diesel_schema_migrations VALUES ('20250102030405');",
        ),
        (
            "Flyway",
            ["V1.9__first.sql", "V1.10__second.sql"],
            "CREATE TABLE flyway_schema_history (installed_rank INT, version TEXT, type TEXT, checksum INT, success BOOLEAN);
             INSERT INTO flyway_schema_history VALUES (1, '1', 'BASELINE', NULL, TRUE), (2, '1.9', 'SQL', 450481135, TRUE),
                 (3, NULL, 'SQL', 5, TRUE);",
        ),
        (
            "Prisma",
            ["20250102030405_first/migration.sql", "20250201000000_second/migration.sql"],
            "CREATE TABLE _prisma_migrations (migration_name TEXT, checksum TEXT, finished_at TEXT, rolled_back_at TEXT);
             INSERT INTO _prisma_migrations VALUES ('20250201000000_second', '', NULL, 'then'), ('20250102030405_first',
                 '59c778b3450ba22fb46d35457b8c63c28635ca7f82619284bd939dacb654d4b0', 'then', NULL);",
        ),
        (
            "sql-migrate",
            ["1-first.sql", "2-second.sql"],
            "CREATE TABLE gorp_migrations (id TEXT); INSERT INTO gorp_migrations VALUES ('1-first.sql');",
        ),
        ("drizzle", ["0000_first.sql", "0001_second.sql"], DRIZZLE),
        ("Atlas", ["1_first.sql", "2_second.sql"], ATLAS),
        (
            "node-pg-migrate",
            ["1700000000000_first.sql", "1700000000001_second.sql"],
            "CREATE TABLE pgmigrations (id INT, name TEXT, run_on TEXT);
             INSERT INTO pgmigrations VALUES (1, '1700000000000_first', 'then');",
        ),
        (
            "sea-orm",
            ["20240101000001_first.sql", "20240101000002_second.sql"],
            "CREATE TABLE seaql_migrations (version TEXT, applied_at BIGINT);
             INSERT INTO seaql_migrations VALUES ('m20240101_000001_first', 1);",
        ),
    ];
    for (tool, [first, second], history) in cases {
        switch(
            Project::new(dialect)
                .given(FIRST)
                .given(history)
                .file(first, FIRST)
                .file(second, SECOND),
            tool,
        );
    }
}

fn from_tools_that_share_our_tables_name(dialect: Dialect) {
    for (tool, history) in [
        (
            "dbmate",
            "CREATE TABLE schema_migrations (version VARCHAR(128)); INSERT INTO schema_migrations VALUES ('0001');",
        ),
        (
            "golang-migrate",
            "CREATE TABLE schema_migrations (version BIGINT, dirty BOOLEAN); INSERT INTO schema_migrations VALUES (1, FALSE);",
        ),
    ] {
        for settings in ["", "table = \"migration_history\""] {
            let project = Project::new(dialect);
            project
                .given(FIRST)
                .given(history)
                .file("0001_first.up.sql", FIRST)
                .file("0002_second.up.sql", SECOND);
            project.folder.settings(settings);
            switch(&project, tool);
            project.cli("up").run().ends(0, "up-to-date");
            project
                .given("DROP TABLE schema_migrations;")
                .cli("up")
                .run()
                .ends(0, "up-to-date");
        }
    }
    let unused = Project::new(dialect);
    unused
        .given("CREATE TABLE schema_migrations (version VARCHAR(128));")
        .file("1_first.sql", FIRST);
    unused.cli("up").run().ends(1, "refused").mentions("adopt");
    unused.cli("up").arg("--adopt").run().ends(0, "applied");
}

fn from_no_tool(dialect: Dialect) {
    let project = Project::new(dialect);
    project
        .given(FIRST)
        .file("1_first.sql", FIRST)
        .file("2_second.sql", SECOND);
    project
        .cli("adopt")
        .run()
        .ends(1, "refused")
        .mentions("--through");
    project
        .cli("adopt")
        .args(["--through", "1"])
        .run()
        .ends(0, "applied");
    project
        .cli("adopt")
        .args(["--through", "2"])
        .run()
        .ends(1, "refused");
    project.check(Expect::Applied);
    assert_eq!(project.db.sql("SELECT n FROM t ORDER BY 1"), ["1", "2"]);
}

fn what_does_not_fit_is_refused(dialect: Dialect) {
    for (change, complaint) in [
        ("success = 0", "half applied"),
        ("checksum = x'00'", "checksum"),
        ("version = 7", "no such migration"),
    ] {
        let project = migrated_by_sqlx(dialect);
        project.given(&format!("UPDATE _sqlx_migrations SET {change};"));
        project
            .cli("adopt")
            .run()
            .ends(1, "refused")
            .mentions(complaint);
        assert!(project.db.history().is_empty());
    }
}

fn an_adopted_history_is_not_adopted_twice(dialect: Dialect) {
    let project = migrated_by_sqlx(dialect);
    project
        .folder
        .clear()
        .file("1_first.up.sql", FIRST)
        .file("1_first.down.sql", "DROP TABLE t;");
    project.cli("adopt").run().exits(0);
    project.cli("down").args(["--to", "0"]).run().exits(0);
    project.check_with(Expect::Applied, &["--adopt"]);
    assert_eq!(project.db.value("SELECT n FROM t"), "1");
}

/// A database that has the first of two files, and whatever `history` makes.
fn half_migrated(dialect: Dialect, history: &str) -> Project {
    let project = Project::new(dialect);
    project
        .given(FIRST)
        .given(history)
        .file("1_first.sql", FIRST)
        .file("2_second.sql", SECOND);
    project
}

fn from_tools_with_a_schema_of_their_own(dialect: Dialect) {
    let supabase = "CREATE TABLE schema_migrations (version TEXT, statements TEXT[], name TEXT);
        INSERT INTO schema_migrations VALUES ('1');";
    for (tool, schema, history) in [
        ("drizzle", "drizzle", DRIZZLE),
        ("Atlas", "atlas_schema_revisions", ATLAS),
        ("Supabase", "supabase_migrations", supabase),
    ] {
        let history = format!("CREATE SCHEMA {schema}; SET search_path = {schema}; {history}");
        switch(&half_migrated(dialect, &history), tool);
    }
}

fn a_history_that_cannot_be_adopted_stops_the_run(dialect: Dialect) {
    for (tool, table, columns) in [
        ("Liquibase", "databasechangelog", "(filename TEXT)"),
        (
            "goose",
            "db_version",
            "(tstamp TEXT, version_id INT, is_applied INT)",
        ),
        (
            "another tool",
            "applied_scripts",
            "(script TEXT, applied_by TEXT)",
        ),
    ] {
        let column = columns[1..].split(' ').next().unwrap();
        let history =
            format!("CREATE TABLE {table} {columns}; INSERT INTO {table} ({column}) VALUES ('a');");
        let project = half_migrated(dialect, &history);
        project
            .check(Expect::Refused)
            .mentions(tool)
            .mentions("--through")
            .mentions("ignore_histories");
        project.check_with(Expect::Refused, &["--adopt"]);
        project.cli("status").run().mentions(table);
        project.cli("adopt").args(["--through", "1"]).run().exits(0);
        project.cli("up").run().ends(0, "applied");
        assert_eq!(project.db.sql("SELECT n FROM t ORDER BY 1"), ["1", "2"]);

        let second_set = Project::new(dialect);
        second_set.given(&history).file("1_first.sql", FIRST);
        second_set
            .folder
            .settings(&format!("ignore_histories = [{table:?}]"));
        second_set.cli("up").run().ends(0, "applied");
    }
}

fn adopting_needs_a_history_in_a_filled_database(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given(FIRST).file("1_second.sql", SECOND);
    project
        .check_with(Expect::Refused, &["--adopt"])
        .mentions("--through");
    project.cli("adopt").args(["--through", "0"]).run().exits(0);
    project.cli("up").arg("--adopt").run().ends(0, "applied");

    let empty = Project::new(dialect);
    empty.file("1_first.sql", FIRST);
    empty.cli("up").arg("--adopt").run().ends(0, "applied");
}

fn other_services_histories_are_not_the_applications(dialect: Dialect) {
    let others = "CREATE SCHEMA auth; CREATE TABLE auth.users (id INT PRIMARY KEY);
        CREATE TABLE auth.schema_migrations AS SELECT '1' AS version;
        CREATE SCHEMA tenant; CREATE TABLE tenant.item (n INT);
        CREATE TABLE tenant.knex_migrations AS SELECT 1 AS batch;";
    let project = Project::new(dialect);
    project
        .given(others)
        .file("1_a.sql", "CREATE TABLE t (n INT REFERENCES auth.users);");
    project.cli("up").arg("--adopt").run().ends(0, "applied");

    let tenants = Project::new(dialect);
    tenants
        .given(others)
        .file("1_a.sql", "INSERT INTO tenant.item VALUES (1);");
    tenants.check(Expect::Refused).mentions("knex");
}

fn a_history_that_fits_no_file_is_not_a_newer_database(dialect: Dialect) {
    let in_rust = "CREATE TABLE seaql_migrations AS SELECT 'm20240101_000001_first' AS version;";
    let edited = DRIZZLE.replace("59c7", "0000");
    for history in [in_rust, &edited] {
        let project = half_migrated(dialect, history);
        project.folder.settings("allow_newer_database = true");
        project
            .check_with(Expect::Refused, &["--adopt"])
            .mentions("--through");
    }
}

fn a_changed_table_setting_does_not_apply_the_files_again(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given(FIRST).file("1_a.sql", SECOND);
    project.check(Expect::Applied);

    let mistyped = "table = 'schema_migratoins'";
    project.folder.settings(mistyped);
    project
        .check(Expect::Refused)
        .mentions("1_a.sql")
        .mentions("mistyped")
        .mentions("ignore_histories");
    project.check_with(Expect::Refused, &["--adopt"]);
    project.cli("plan").run().exits(1).mentions("mistyped");
    project.cli("status").run().mentions("mistyped");

    project.folder.settings("table = 'schema_migrations'");
    project.check(Expect::UpToDate);

    let knowingly = format!("{mistyped}\nignore_histories = ['schema_migrations']");
    project.folder.settings(&knowingly);
    project.check(Expect::Applied);
    assert_eq!(
        project.db.sql("SELECT n FROM t ORDER BY 1"),
        ["1", "2", "2"]
    );
}

fn a_second_set_has_a_history_of_its_own(dialect: Dialect) {
    let project = Project::new(dialect);
    project.file("1_init.sql", FIRST).file("2_fill.sql", SECOND);
    project.check(Expect::Applied);
    // One file shares only its name with the first set, and one only its text.
    project.folder.clear().settings("table = 'second_set'");
    project
        .file("1_init.sql", "CREATE TABLE u (n INT);")
        .file("2_more.sql", SECOND)
        .check(Expect::Applied);
}

fn tenants_apply_the_same_files_in_their_own_schemas(dialect: Dialect) {
    let mut project = Project::new(dialect);
    project
        .given("CREATE SCHEMA tenant;")
        .file("1_a.sql", FIRST);
    project.check(Expect::Applied);
    let separator = if project.dsn.contains('?') { '&' } else { '?' };
    project.dsn += &format!("{separator}search_path=tenant,public");
    project.check(Expect::Applied);
    assert_eq!(project.db.value("SELECT n FROM tenant.t"), "1");
}
