//! What needs PostgreSQL 18, or an extension that does not come with the server.

mod replication;

use migrate_tests::{Database, Dialect, Expect, Project, wait_until};

use super::opaque::fail_after_the_application;
use super::{COMMIT, FAIL, project, require_version, undo};

const METRICS: &str =
    "CREATE EXTENSION timescaledb; CREATE TABLE m (at timestamptz NOT NULL, device int DEFAULT 1);
    SELECT create_hypertable('m', 'at', 'device', 2, chunk_time_interval => interval '3 days');
    INSERT INTO m VALUES ('2025-01-01'), ('2025-03-01');";

const SHAPE_OF_METRICS: &str =
    "SELECT concat(hypertable_name, ' ', column_name, ' ', time_interval, num_partitions)
    FROM timescaledb_information.dimensions ORDER BY dimension_number; SELECT count(*) FROM m;";

#[test]
#[ignore = "needs PostgreSQL 18 with its extensions: see docs/testing.md"]
fn what_version_18_added_comes_back() {
    let project = project("");
    require_version(&project.db, 18);
    project.given(
        "CREATE EXTENSION btree_gist; CREATE DOMAIN code AS text CONSTRAINT given NOT NULL;
         COMMENT ON CONSTRAINT given ON DOMAIN code IS 'always';
         CREATE TABLE a (v int CONSTRAINT v_there NOT NULL, w int, x int NOT NULL NO INHERIT, \
             note text,
             twice int GENERATED ALWAYS AS (v * 2) VIRTUAL, \
                 CONSTRAINT hope CHECK (v < 0) NOT ENFORCED);
         CREATE TABLE heir () INHERITS (a); COMMENT ON CONSTRAINT v_there ON a IS 'needed';
         INSERT INTO a VALUES (1, NULL, 1); \
         ALTER TABLE a ADD CONSTRAINT w_there NOT NULL w NOT VALID;
         CREATE TABLE base (id int PRIMARY KEY, n int);
         CREATE TABLE keyed_heir (PRIMARY KEY (id)) INHERITS (base);
         CREATE TABLE room (id int, during int4range, PRIMARY KEY (id, during WITHOUT OVERLAPS));
         CREATE TABLE stay (room int, during int4range, FOREIGN KEY (room, PERIOD during) \
             REFERENCES room (id, PERIOD during));
         INSERT INTO room VALUES (1, '[1,9)'); INSERT INTO stay VALUES (1, '[2,3)');
         CREATE TABLE p (id int PRIMARY KEY, half int GENERATED ALWAYS AS (id / 2));
         CREATE TABLE c (p int CONSTRAINT loose REFERENCES p NOT ENFORCED);
         INSERT INTO c VALUES (9);",
    );
    project.check(Expect::RoundTrip);
    for change in [
        "DROP TABLE a, room, stay, c CASCADE; DROP DOMAIN code;",
        "COMMENT ON CONSTRAINT v_there ON a IS NULL; \
         COMMENT ON CONSTRAINT a_x_not_null ON a IS 'new';",
        "ALTER TABLE a RENAME CONSTRAINT v_there TO other;",
        "ALTER TABLE a ALTER v DROP NOT NULL, ALTER w DROP NOT NULL;",
        "UPDATE a SET w = 1; ALTER TABLE a VALIDATE CONSTRAINT w_there;",
        "ALTER TABLE a ALTER CONSTRAINT a_x_not_null INHERIT;",
        "ALTER TABLE a ALTER CONSTRAINT v_there NO INHERIT;",
        "ALTER TABLE a ADD CONSTRAINT noted NOT NULL note NOT VALID;",
        "ALTER TABLE p ALTER half SET EXPRESSION AS (id / 3);",
        "DELETE FROM c; ALTER TABLE c ALTER CONSTRAINT loose ENFORCED;",
        "ALTER TABLE base DROP n;",
        "UPDATE room SET during = '[0,20)';",
    ] {
        undo(&project, &[change]);
    }
}

#[test]
#[ignore = "needs PostgreSQL 18 with its extensions: see docs/testing.md"]
fn rows_that_partman_moved_outside_a_transaction_come_back() {
    let project = project(
        "CREATE SCHEMA partman; CREATE EXTENSION pg_partman SCHEMA partman;
         CREATE TABLE old AS SELECT unnest(ARRAY[1, 45]) AS id;",
    );
    let file = "-- no-transaction
        CREATE TABLE visit (id int NOT NULL) PARTITION BY RANGE (id);
        SELECT partman.create_parent('public.visit', 'id', '10');
        SELECT partman.partition_data_id('public.visit', p_batch_count := 10, \
            p_source_table := 'public.old');";
    undo(&project, &[file]);
}

#[test]
#[ignore = "needs PostgreSQL 18 with its extensions: see docs/testing.md"]
fn postgis_is_undone_with_the_rows_that_it_came_with() {
    const SYSTEMS: &str = "SELECT count(*), sum(srid) FROM spatial_ref_sys;";
    let project = project(
        "CREATE EXTENSION postgis; CREATE TABLE busy (n int);
         CREATE TABLE place AS SELECT ST_SetSRID(ST_Point(1, 2), 4326)::geometry(Point, 4326) \
             AS at, 1 AS n;",
    );
    let systems = project.db.value(SYSTEMS);
    let drop_column = "-- no-transaction\nSELECT DropGeometryColumn('place', 'at');";
    undo(
        &project,
        &[
            drop_column,
            "DELETE FROM spatial_ref_sys WHERE srid = 2000;",
        ],
    );
    assert_eq!(project.db.value(SYSTEMS), systems);

    project.folder.clear();
    let everyday =
        "-- no-transaction\nINSERT INTO place VALUES (ST_GeomFromText('POINT(3 4)', 4326));";
    let run = fail_after_the_application(&project, everyday, "INSERT INTO busy VALUES (1);");
    let backup = run.ends(1, "rolled-back").backup();
    assert_eq!(project.restore_elsewhere(&backup).value(SYSTEMS), systems);
}

#[test]
#[ignore = "needs PostgreSQL 18 with its extensions: see docs/testing.md"]
fn a_run_that_adds_to_a_hypertable_is_undone_beside_the_application() {
    let project = project(METRICS);
    let file = "ALTER TABLE m ADD unit text DEFAULT 'C'; CREATE INDEX ON m (unit);
        CREATE TABLE fresh (at timestamptz NOT NULL); SELECT create_hypertable('fresh', 'at');
        INSERT INTO fresh VALUES (now());";
    fail_after_the_application(&project, file, "INSERT INTO m VALUES ('2026-01-01');")
        .ends(1, "rolled-back");
    assert_eq!(
        project.db.sql(SHAPE_OF_METRICS),
        ["m at 3 days", "m device 2", "3"]
    );
    assert_eq!(
        project
            .db
            .value("SELECT count(*) FROM _timescaledb_catalog.hypertable;"),
        "1"
    );
    project
        .file("3_c.sql", "SELECT 1;")
        .check(Expect::Applied)
        .mentions("leaves out");
}

#[test]
#[ignore = "needs PostgreSQL 18 with its extensions: see docs/testing.md"]
fn a_table_that_was_made_a_hypertable_is_plain_again() {
    let project = project("CREATE EXTENSION timescaledb; CREATE TABLE t AS SELECT now() AS at;");
    undo(
        &project,
        &["SELECT create_hypertable('t', 'at', migrate_data => true);"],
    );
}

#[test]
#[ignore = "needs PostgreSQL 18 with its extensions: see docs/testing.md"]
fn a_loss_in_a_hypertable_is_refused_unless_it_is_accepted() {
    let project = project(METRICS);
    project.file("2_b.sql", COMMIT).file("3_c.sql", FAIL);
    let losses = [
        "DELETE FROM m;",
        "SELECT drop_chunks('m', older_than => now());",
        "DROP TABLE m;",
    ];
    for loss in losses {
        project
            .file("1_a.sql", loss)
            .check(Expect::Refused)
            .mentions("hypertable");
    }
    project.folder.settings("allow_incomplete_backup = true");
    for loss in losses {
        project
            .file("1_a.sql", loss)
            .cli("up")
            .arg("--retry")
            .run()
            .ends(1, "rolled-back");
        assert_eq!(
            project.db.sql(SHAPE_OF_METRICS),
            ["m at 3 days", "m device 2", "2"]
        );
    }
}

#[test]
#[ignore = "needs PostgreSQL 18 with its extensions: see docs/testing.md"]
fn a_hypertable_is_restored_as_one_from_a_backup_that_says_what_it_lacks() {
    let project = project(METRICS);
    project.cli("backup").run().exits(1).mentions("TimescaleDB");
    let backup = project
        .cli("backup")
        .arg("--allow-incomplete-backup")
        .run()
        .exits(0)
        .backup();
    let copy = project.restore_elsewhere(&backup);
    assert_eq!(
        copy.sql(SHAPE_OF_METRICS),
        ["m at 3 days", "m device 2", "2"]
    );

    let before = project.db.dump();
    project.given("UPDATE m SET at = at + interval '1 minute';");
    project
        .cli("restore")
        .arg(backup)
        .arg("--yes")
        .run()
        .exits(0)
        .mentions("leaves out");
    before.assert_same(&project.db.dump());
}

/// pg_cron works in one database of a server only, so the test has a server of its own.
#[test]
#[ignore = "needs PostgreSQL 18 with its extensions: see docs/testing.md"]
fn an_undone_job_stops_firing() {
    let server = migrate_tests::Server::start(Dialect::Postgres);
    let mut project = Project::on(Database::on_server(Dialect::Postgres, server.url()));
    let mut url = project.db.url();
    url.set_path("postgres");
    project.dsn = url.into();
    let in_postgres = |sql: &str| project.db.sql(&format!("\\connect postgres\n{sql}"));
    in_postgres("CREATE EXTENSION pg_cron;");
    let started = || in_postgres("SELECT last_value FROM cron.runid_seq WHERE is_called;");

    let schedule = "SELECT cron.schedule('tick', '1 seconds', 'SELECT 1');";
    let wait = "SET lock_timeout = 0; SELECT pg_advisory_xact_lock(5);";
    project
        .file("1_a.sql", schedule)
        .file("2_b.sql", COMMIT)
        .file("3_c.sql", format!("{wait} {FAIL}"));
    let mut gate = project.db.session();
    gate.sql("\\connect postgres\nSELECT pg_advisory_lock(5);");
    let running = project.cli("up").spawn();
    wait_until("the job fires", || !started().is_empty());
    gate.sql("SELECT pg_advisory_unlock(5);");
    running.wait().ends(1, "rolled-back");

    assert_eq!(
        in_postgres("SELECT count(*) FROM cron.job; DO 'BEGIN PERFORM pg_sleep(1.5); END';"),
        ["0"]
    );
    let runs = started();
    in_postgres("SELECT pg_sleep(3);");
    assert_eq!(started(), runs);
}

#[test]
#[ignore = "needs PostgreSQL 18 with its extensions: see docs/testing.md"]
fn an_extensions_rows_are_loaded_before_the_tables_that_compute_from_them() {
    let project = project(
        "CREATE EXTENSION postgis;
         INSERT INTO spatial_ref_sys SELECT 990001, NULL, NULL, srtext, proj4text
             FROM spatial_ref_sys WHERE srid = 3857;
         CREATE TABLE a (at geometry,
             projected geometry GENERATED ALWAYS AS (ST_Transform(at, 990001)) STORED);
         INSERT INTO a VALUES (ST_SetSRID(ST_Point(1, 2), 4326));",
    );
    let backup = project.cli("backup").run().exits(0).backup();
    let copy = project.restore_elsewhere(&backup);
    assert_eq!(copy.value("SELECT ST_SRID(projected) FROM a;"), "990001");
}

#[test]
#[ignore = "needs PostgreSQL 18 with its extensions: see docs/testing.md"]
fn the_rows_of_a_truncated_chunk_are_not_lost_in_silence() {
    let project = project(METRICS);
    let chunk = project.db.value("SELECT show_chunks('m') LIMIT 1;");
    let run = project
        .file("1_a.sql", format!("TRUNCATE {chunk};"))
        .file("2_b.sql", COMMIT)
        .file("3_c.sql", FAIL)
        .cli("up")
        .run();
    let rows = project.db.value("SELECT count(*) FROM m;");
    assert!(rows == "2" || run.outcome() == "needs-operator", "{run}");
}
