//! Undo by rows with PostgreSQL's own types, constraints and privileges.

use super::scene::{Account, Scene, reach_failure, rows_scanned, start};
use super::{owned_project, project};

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn triggers_and_rules_of_every_mode_stay_silent() {
    Scene {
        given: "CREATE TABLE t (id int PRIMARY KEY, n int); CREATE TABLE log (n int);
            INSERT INTO t VALUES (1, 1), (2, 2);
            CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            IF current_setting('app.quiet', true) = 'on' THEN RETURN NULL; END IF;
            RAISE 'fired'; END $$;
            CREATE TRIGGER a AFTER INSERT OR UPDATE OR DELETE ON t FOR EACH ROW
            EXECUTE FUNCTION f();
            CREATE TRIGGER b AFTER UPDATE ON t EXECUTE FUNCTION f();
            CREATE TRIGGER c AFTER UPDATE ON t FOR EACH ROW EXECUTE FUNCTION f();
            ALTER TABLE t ENABLE ALWAYS TRIGGER b, ENABLE REPLICA TRIGGER c;
            CREATE RULE r AS ON DELETE TO t DO INSTEAD NOTHING;
            ALTER TABLE t ENABLE ALWAYS RULE r;",
        change: "SET app.quiet = on; UPDATE t SET n = 0 WHERE id = 1; INSERT INTO t VALUES (3, 3);",
        after: "SET app.quiet = on; UPDATE t SET n = 9 WHERE id = 2;",
        ..Scene::default()
    }
    .check();
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn forced_policies_hide_no_row_from_the_merge() {
    Scene {
        given: "CREATE TABLE t (id int PRIMARY KEY, n int); INSERT INTO t VALUES (1, 1), (2, 2);
            CREATE POLICY p ON t USING (n > 0 OR current_setting('app.all', true) = 'on');",
        change: "UPDATE t SET n = 0 WHERE id = 1;
            ALTER TABLE t ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;",
        after: "INSERT INTO t VALUES (3, -3);",
        ..Scene::default()
    }
    .check();
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn rows_that_refer_to_each_other_come_back_together() {
    Scene {
        given: "CREATE TABLE a (id int PRIMARY KEY, b int, up int REFERENCES a ON DELETE CASCADE);
            CREATE TABLE b (id int PRIMARY KEY, a int REFERENCES a ON DELETE CASCADE);
            INSERT INTO a VALUES (1, 1, 2), (2, 1, 1), (3, NULL, NULL); INSERT INTO b VALUES (1, 1);
            ALTER TABLE a ADD FOREIGN KEY (b) REFERENCES b ON DELETE CASCADE;",
        change: "DELETE FROM b; INSERT INTO a VALUES (8, NULL, NULL);
            UPDATE a SET up = 8 WHERE id = 3;",
        after: "INSERT INTO b VALUES (2, 3);",
        ..Scene::default()
    }
    .check();
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn referenced_values_that_swap_take_no_child_with_them() {
    Scene {
        given: "CREATE TABLE p (id int PRIMARY KEY, code text UNIQUE);
            CREATE TABLE c (id int PRIMARY KEY,
            code text REFERENCES p (code) ON UPDATE CASCADE ON DELETE CASCADE);
            INSERT INTO p VALUES (1, 'a'), (2, 'b'), (3, 'c');
            INSERT INTO c VALUES (1, 'a'), (2, 'b'), (3, 'c');",
        change: "UPDATE p SET code = 'x' WHERE id = 1; UPDATE p SET code = 'a' WHERE id = 2;
            UPDATE p SET code = 'b' WHERE id = 1; UPDATE p SET id = 4 WHERE id = 3;",
        after: "INSERT INTO c VALUES (4, 'c');",
        ..Scene::default()
    }
    .check();
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_row_that_moved_to_another_partition_moves_back() {
    Scene {
        given: "CREATE TABLE t (id int PRIMARY KEY, n int) PARTITION BY RANGE (id);
            CREATE TABLE low PARTITION OF t FOR VALUES FROM (0) TO (10);
            CREATE TABLE high PARTITION OF t DEFAULT;
            CREATE TABLE c (t int PRIMARY KEY REFERENCES t);
            INSERT INTO t VALUES (1, 1), (2, 2), (11, 11); INSERT INTO c VALUES (11);",
        change: "UPDATE t SET id = 12 WHERE id = 1; DELETE FROM c;",
        after: "UPDATE t SET n = 0 WHERE id IN (2, 11);",
        ..Scene::default()
    }
    .check();
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn an_old_row_that_breaks_a_check_comes_back() {
    Scene {
        given: "CREATE TABLE t (id int PRIMARY KEY, n int); INSERT INTO t VALUES (1, -1), (2, -2);
            ALTER TABLE t ADD CHECK (n > 0) NOT VALID;",
        change: "UPDATE t SET n = 1 WHERE id = 1; DELETE FROM t WHERE id = 2;",
        after: "INSERT INTO t VALUES (3, 3);",
        ..Scene::default()
    }
    .check();
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn new_constraints_go_before_the_rows_and_old_ones_return_after_them() {
    Scene {
        given: "CREATE TABLE t (id int PRIMARY KEY, n int, m int NOT NULL CHECK (m > 0));
            INSERT INTO t VALUES (1, NULL, 1), (2, NULL, 2);",
        change: "ALTER TABLE t ALTER m DROP NOT NULL, DROP CONSTRAINT t_m_check;
            UPDATE t SET n = id, m = nullif(-m, -1);
            ALTER TABLE t ALTER n SET NOT NULL, ADD UNIQUE (n);
            CREATE TYPE e AS ENUM ('a'); ALTER TABLE t ADD e e[] DEFAULT '{a}';",
        after: "INSERT INTO t VALUES (3, 3, 3);",
        ..Scene::default()
    }
    .check();
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn partial_expression_and_exclusion_keys_keep_the_applications_row() {
    Scene {
        given: "CREATE TABLE t (id int PRIMARY KEY, name text, live bool, span int4range,
            EXCLUDE USING gist (span WITH &&) WHERE (live));
            CREATE UNIQUE INDEX ON t (lower(name) COLLATE \"C\" text_pattern_ops DESC) WHERE live;
            INSERT INTO t VALUES (1, 'a', true, '[1,3)'), (2, 'b', true, '[5,7)'), (3, 'c', false,
            NULL);",
        change: "DELETE FROM t;",
        after: "INSERT INTO t VALUES (4, 'A', true), (5, 'c', true);
            UPDATE t SET span = '[6,9)' WHERE id = 5;",
        twin: Some(
            "DELETE FROM t WHERE id < 3; INSERT INTO t VALUES (4, 'A', true), (5, 'c', true);
            UPDATE t SET span = '[6,9)' WHERE id = 5;",
        ),
        conflicts: 2,
        ..Scene::default()
    }
    .check();
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_key_of_an_extensions_type_is_compared_by_its_operator() {
    Scene {
        setup: "CREATE SCHEMA x; CREATE EXTENSION citext SCHEMA x;
            GRANT USAGE ON SCHEMA x TO PUBLIC;",
        given: "CREATE TABLE t (name x.citext PRIMARY KEY, n int);
            INSERT INTO t VALUES ('a', 1), ('b', 2);",
        change: "DELETE FROM t WHERE n = 1; UPDATE t SET name = 'B';",
        after: "INSERT INTO t VALUES ('A', 3);",
        twin: Some("UPDATE t SET name = 'A', n = 3 WHERE n = 1;"),
        conflicts: 1,
        ..Scene::default()
    }
    .check();
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn values_without_equality_or_with_a_loose_one_come_back_exactly() {
    Scene {
        given: "CREATE TYPE pair AS (a int, b int);
            CREATE DOMAIN code AS text NOT NULL CHECK (VALUE <> '');
            CREATE TABLE t (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, j json, p point,
            d numeric, f float8, i interval, c pair, code code DEFAULT 'x',
            g int GENERATED ALWAYS AS (length(code)) STORED);
            INSERT INTO t (j, p, d, f, i, c) SELECT '{\"a\": 1}', '(1,2)', 1.0, 0, '1 day', NULL
            FROM generate_series(1, 3);",
        change:
            "UPDATE t SET j = '{\"a\":1}', d = 1.00, f = '-0', i = '24 hours', c = (NULL, NULL);
            UPDATE t SET id = DEFAULT WHERE id = 2; DELETE FROM t WHERE id = 3;",
        after: "UPDATE t SET p = '(3,4)', code = 'long' WHERE id = 1;",
        ..Scene::default()
    }
    .check();
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_dropped_column_of_a_dropped_type_gives_new_rows_its_default() {
    Scene {
        given: "CREATE TYPE state AS ENUM ('new', 'done');
            CREATE DOMAIN rank AS int NOT NULL DEFAULT 7;
            CREATE TABLE t (id serial PRIMARY KEY, state state NOT NULL DEFAULT 'new', rank rank,
            n int);
            INSERT INTO t VALUES (DEFAULT, 'done', 1, 1);",
        change: "ALTER TABLE t DROP state, DROP rank; DROP TYPE state; DROP DOMAIN rank;",
        after: "INSERT INTO t (n) VALUES (2); UPDATE t SET n = 0 WHERE id = 1;",
        ..Scene::default()
    }
    .check();
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_value_that_the_old_enum_lacks_is_a_conflict() {
    Scene {
        given: "CREATE TYPE state AS ENUM ('new', 'done');
            CREATE TABLE t (id int PRIMARY KEY, state state);
            INSERT INTO t VALUES (1, 'new'), (2, 'new');",
        change: "ALTER TABLE t ALTER state TYPE text;",
        after: "UPDATE t SET state = 'odd' WHERE id = 1; INSERT INTO t VALUES (3, 'done');",
        twin: Some("INSERT INTO t VALUES (3, 'done');"),
        conflicts: 1,
        ..Scene::default()
    }
    .check();
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_timestamp_is_cast_back_in_the_zone_that_it_was_cast_in() {
    Scene {
        setup: "ALTER DATABASE THIS_DATABASE SET timezone = 'Asia/Tokyo';",
        given: "CREATE TABLE t (id int PRIMARY KEY, at timestamp);
            INSERT INTO t VALUES (1, '2025-01-01 12:00');",
        change: "ALTER TABLE t ALTER at TYPE timestamptz;",
        after: "INSERT INTO t VALUES (2, '2025-06-01 08:00');",
        ..Scene::default()
    }
    .check();
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn an_account_without_temporary_tables_or_some_of_its_own_privileges_merges() {
    Scene {
        setup: "REVOKE TEMPORARY ON DATABASE THIS_DATABASE FROM PUBLIC, OWNER;",
        given: "CREATE TABLE t (id int PRIMARY KEY); INSERT INTO t VALUES (1);
            REVOKE UPDATE, DELETE ON t FROM CURRENT_USER;",
        change: "INSERT INTO t VALUES (2);",
        after: "INSERT INTO t VALUES (3);",
        ..Scene::default()
    }
    .check_as(Account::Owner);
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn a_published_table_without_a_replica_identity_is_merged() {
    Scene {
        given: "CREATE TABLE t (id int NOT NULL UNIQUE); INSERT INTO t VALUES (1);
            SET client_min_messages = error; CREATE PUBLICATION p FOR TABLE t;",
        change: "INSERT INTO t VALUES (2);",
        after: "INSERT INTO t VALUES (3);",
        ..Scene::default()
    }
    .check();
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn an_event_trigger_sees_no_staging_table() {
    let project = project(
        "CREATE TABLE t (id int PRIMARY KEY); CREATE SEQUENCE seen;
         CREATE FUNCTION f() RETURNS event_trigger LANGUAGE plpgsql AS $$ BEGIN
             IF current_query() ~ 'staging' THEN PERFORM nextval('public.seen'); END IF; END $$;
         CREATE EVENT TRIGGER e ON ddl_command_end EXECUTE FUNCTION f();",
    );
    let run = reach_failure(start(&project, "INSERT INTO t VALUES (1);"), &project);
    project.given("INSERT INTO t VALUES (2);");
    run.finish().ends(1, "rolled-back");
    assert_eq!(
        project.db.sql("TABLE t; SELECT is_called FROM seen;"),
        ["2", "f"]
    );
}

#[test]
#[ignore = "needs PostgreSQL: run scripts/test"]
fn one_row_goes_back_without_a_scan_or_a_new_foreign_key() {
    let (project, _) = owned_project(
        "CREATE TABLE p (id int PRIMARY KEY, n int, code int UNIQUE);
         CREATE TABLE c (id int PRIMARY KEY, p int REFERENCES p ON DELETE CASCADE);
         INSERT INTO p SELECT n, 0, n FROM generate_series(1, 20000) n; CREATE INDEX ON c (p);
         INSERT INTO c SELECT n, n FROM generate_series(1, 20000) n; ANALYZE p, c;",
    );
    let identity = "SELECT oid FROM pg_constraint WHERE contype = 'f' UNION ALL
        SELECT relfilenode FROM pg_class WHERE relname IN ('p', 'c') ORDER BY 1;";
    let before = project.db.sql(identity);
    let change = "DELETE FROM p WHERE id = 1; UPDATE p SET code = 0 WHERE id = 2;";
    reach_failure(start(&project, change), &project).kill();
    let scans = rows_scanned(&project.db);
    project
        .file("1_change.sql", "SELECT 1;")
        .file("2_fail.sql", "SELECT 1;");
    project
        .cli("up")
        .args(["--no-backup", "--retry"])
        .run()
        .exits(0);
    assert_eq!(rows_scanned(&project.db), scans);
    assert_eq!(project.db.sql(identity), before);
    assert_eq!(project.db.value("SELECT count(*) FROM c;"), "20000");
}
