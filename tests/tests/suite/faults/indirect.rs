//! Changes that a statement does not spell out, or that look milder than they are. Undo has to know
//! of each, or it would say `rolled-back` with rows missing.

use migrate_tests::{Dialect, Expect, Project, test_on};

use super::slice;
use crate::scenes::{FAIL, committed};

test_on!(all: are_undone);
test_on!([postgres]: behind_a_path_that_no_file_shows_are_reported);

const START: &str = "
    CREATE TABLE a (id INT PRIMARY KEY, n INT); INSERT INTO a VALUES (1, 1), (2, 2), (3, 2), (4, NULL);
    CREATE TABLE b (id INT PRIMARY KEY, n INT); INSERT INTO b VALUES (1, 1), (2, 2);";

/// What to add to [`START`], and the file.
type Case = (&'static str, &'static str);

const SQLITE: &[Case] = &[
    (
        "CREATE TABLE p (id INTEGER PRIMARY KEY, u UNIQUE ON CONFLICT REPLACE); INSERT INTO p VALUES (1, 1);
         CREATE TABLE c (p REFERENCES p ON DELETE CASCADE); INSERT INTO c VALUES (1);",
        "INSERT INTO p VALUES (2, 1);",
    ),
    (
        "CREATE TABLE p (id INTEGER PRIMARY KEY, u UNIQUE ON CONFLICT REPLACE); INSERT INTO p VALUES (1, 1), (2, 2);
         CREATE TABLE c (p REFERENCES p ON DELETE CASCADE); INSERT INTO c VALUES (1);",
        "UPDATE p SET u = 1 WHERE id = 2;",
    ),
    (
        "CREATE TABLE c (p REFERENCES later ON DELETE CASCADE); INSERT INTO c VALUES (1);",
        "CREATE TABLE later (id INTEGER PRIMARY KEY); INSERT INTO later VALUES (1); DELETE FROM later;",
    ),
    ("", "CREATE TEMP TRIGGER t AFTER DELETE ON main.a BEGIN DELETE FROM b; END; DELETE FROM a;"),
    (
        "",
        "CREATE TEMP TABLE w (n); CREATE TEMP TRIGGER t AFTER INSERT ON w BEGIN DELETE FROM b; END; INSERT INTO w VALUES (1);",
    ),
    ("", "CREATE TEMP TABLE a (n); DELETE FROM main.a;"),
    ("", "CREATE TEMP TABLE a (n); DROP TABLE a; DELETE FROM a;"),
    ("", "CREATE TEMP TABLE w (n); ALTER TABLE w RENAME TO x; ALTER TABLE a RENAME TO w; DELETE FROM w;"),
    (
        "CREATE VIEW v AS SELECT 1 AS n; CREATE TRIGGER t INSTEAD OF INSERT ON v BEGIN DELETE FROM 'b'; END;",
        "INSERT INTO v VALUES (1);",
    ),
    ("", "WITH gone AS (SELECT 1) DELETE FROM [MAIN].\"A\" WHERE id IN gone;"),
    ("", "UPDATE OR FAIL a SET id = iif(id = 1, 9, 4);"),
    (
        "CREATE VIRTUAL TABLE f USING fts5(n, content = a, content_rowid = id); INSERT INTO f (f) VALUES ('rebuild');",
        "INSERT INTO f (f) VALUES ('delete-all'); ALTER TABLE f RENAME TO g;",
    ),
    ("CREATE VIRTUAL TABLE r USING rtree(id, x, y); INSERT INTO r VALUES (1, 0, 1);", "DROP TABLE r;"),
    ("ANALYZE;", "DROP TABLE a;"),
    ("", "ANALYZE;"),
    ("CREATE TABLE loose (n); INSERT INTO loose (rowid, n) VALUES (5, 1), (9, 2);", "VACUUM;"),
    ("CREATE TABLE odd (rowid, oid); INSERT INTO odd (_rowid_, rowid, oid) VALUES (5, 1, 2);", "DELETE FROM odd;"),
    (
        "",
        "PRAGMA writable_schema = ON; UPDATE sqlite_master SET sql = replace(sql, 'n INT', 'n TEXT') WHERE name = 'b';",
    ),
    (
        "CREATE TABLE c (a REFERENCES a); CREATE VIEW v AS SELECT n FROM a;",
        "PRAGMA legacy_alter_table = ON; PRAGMA foreign_keys = OFF; ALTER TABLE a RENAME TO old;
         CREATE TABLE a (id INT PRIMARY KEY, n INT); INSERT INTO a SELECT * FROM old; DROP TABLE old;",
    ),
];

const SERVERS: &[Case] = &[
    (
        "",
        "CREATE TABLE p (id INT PRIMARY KEY); INSERT INTO p VALUES (1), (2);
         ALTER TABLE b ADD FOREIGN KEY (n) REFERENCES p (id) ON DELETE CASCADE; DELETE FROM p;",
    ),
    (
        "",
        "CREATE TABLE m (id INT PRIMARY KEY, FOREIGN KEY (id) REFERENCES a (id) ON DELETE CASCADE);
         INSERT INTO m VALUES (1), (2); ALTER TABLE b ADD FOREIGN KEY (n) REFERENCES m (id) ON DELETE CASCADE;
         DELETE FROM a;",
    ),
    ("CREATE VIEW v AS SELECT * FROM b; CREATE VIEW w AS SELECT * FROM v;", "UPDATE w SET n = 0;"),
    ("", "CREATE VIEW v AS SELECT * FROM b; DELETE FROM v; DROP VIEW v;"),
    ("", "ALTER TABLE b RENAME TO x; DELETE FROM x; ALTER TABLE x RENAME TO b;"),
    ("", "CREATE TEMPORARY TABLE a (n INT); DROP TABLE a; DELETE FROM a;"),
    (
        "",
        "ALTER TABLE a ADD m INT; UPDATE a SET m = n; ALTER TABLE a DROP COLUMN n; ALTER TABLE a RENAME COLUMN m TO n;",
    ),
    ("", "ALTER TABLE b DROP COLUMN n, ADD COLUMN n INT;"),
];

const WIPE_POSTGRES: &str = "
    CREATE FUNCTION wipe() RETURNS int LANGUAGE plpgsql AS 'BEGIN DELETE FROM b; RETURN 1; END';
    CREATE VIEW v AS SELECT wipe(); CREATE TABLE d (n int DEFAULT wipe());";

const OTHER_SCHEMA: &str = "
    CREATE SCHEMA s; CREATE TABLE s.a AS SELECT 1 AS n;
    CREATE FUNCTION wipe_there() RETURNS void SET search_path = s LANGUAGE plpgsql AS 'BEGIN DELETE FROM a; END';
    CREATE FUNCTION go_there() RETURNS void LANGUAGE plpgsql AS 'BEGIN SET search_path = s; END';";

const POSTGRES: &[Case] = &[
    (WIPE_POSTGRES, "SELECT * FROM v;"),
    (WIPE_POSTGRES, "INSERT INTO d DEFAULT VALUES;"),
    (WIPE_POSTGRES, "ALTER TABLE a ADD m int DEFAULT wipe();"),
    (WIPE_POSTGRES, "CREATE TABLE e AS SELECT wipe();"),
    (WIPE_POSTGRES, "CREATE TABLE e AS TABLE v;"),
    (WIPE_POSTGRES, "DO $$ BEGIN PERFORM * FROM v; END $$;"),
    (WIPE_POSTGRES, "CREATE TABLE e (LIKE d INCLUDING ALL); INSERT INTO e DEFAULT VALUES;"),
    (OTHER_SCHEMA, "DO $$ BEGIN /* FILLER */ SET LOCAL search_path = s; DELETE FROM a; END $$;"),
    (OTHER_SCHEMA, "DO $$ DECLARE n int; BEGIN SET SCHEMA 's'; DELETE FROM a; END $$;"),
    (OTHER_SCHEMA, "SELECT wipe_there();"),
    (
        "CREATE TABLE p (n int) PARTITION BY LIST (n);
         CREATE FUNCTION f() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN DELETE FROM b; RETURN NULL; END';
         CREATE TRIGGER t AFTER INSERT ON p FOR EACH ROW EXECUTE FUNCTION f();",
        "CREATE TABLE p1 PARTITION OF p DEFAULT; INSERT INTO p1 VALUES (1);",
    ),
    ("CREATE RULE r AS ON INSERT TO a DO ALSO DELETE FROM b;", "INSERT INTO a VALUES (9, 9);"),
    ("", "MERGE INTO a USING b ON a.id = b.id WHEN MATCHED THEN DELETE;"),
    ("", "EXPLAIN ANALYZE DELETE FROM a;"),
    ("", "COPY (DELETE FROM a RETURNING id) TO '/dev/null';"),
    ("", "PREPARE p AS DELETE FROM a; EXECUTE p;"),
    ("", "CREATE FUNCTION pg_temp.f() RETURNS void LANGUAGE sql AS 'DELETE FROM b'; SELECT pg_temp.f();"),
    ("CREATE TABLE heir () INHERITS (a); INSERT INTO heir VALUES (7, 7);", "ALTER TABLE a DROP COLUMN n;"),
    ("CREATE TABLE heir (LIKE a); INSERT INTO heir VALUES (7, 7);", "ALTER TABLE heir INHERIT a; DELETE FROM a;"),
    (
        "CREATE TABLE p (id int NOT NULL, n int) PARTITION BY RANGE (id);",
        "ALTER TABLE p ATTACH PARTITION b FOR VALUES FROM (0) TO (9); TRUNCATE p;",
    ),
    (
        "CREATE TABLE p (id int PRIMARY KEY) PARTITION BY RANGE (id); CREATE TABLE p1 PARTITION OF p FOR VALUES FROM (0) TO (9);
         INSERT INTO p VALUES (1);",
        "ALTER TABLE p DETACH PARTITION p1 CONCURRENTLY; CREATE TABLE p2 PARTITION OF p DEFAULT; INSERT INTO p VALUES (1);",
    ),
    ("CREATE SCHEMA s; CREATE TABLE s.a AS SELECT 1 AS n;", "SET search_path = s; DELETE FROM a;"),
    ("CREATE SCHEMA s; CREATE TABLE s.t (id serial PRIMARY KEY); INSERT INTO s.t DEFAULT VALUES;", "DROP SCHEMA s CASCADE;"),
    ("CREATE SCHEMA s; CREATE TABLE s.t AS SELECT 1 AS n;", "ALTER SCHEMA s RENAME TO z; DELETE FROM z.t;"),
    ("CREATE TYPE e AS ENUM ('x', 'y'); CREATE TABLE t AS SELECT 'x'::e;", "ALTER TYPE e RENAME VALUE 'x' TO 'z';"),
    (
        "CREATE TYPE e AS ENUM ('x', 'y'); CREATE TABLE t AS SELECT 'x'::e AS c;",
        "ALTER TYPE e RENAME TO old; CREATE TYPE e AS ENUM ('x'); ALTER TABLE t ALTER c TYPE e USING c::text::e; DROP TYPE old;",
    ),
    ("CREATE TYPE pair AS (x int, y int); CREATE TABLE t AS SELECT (1, 2)::pair AS c;", "ALTER TYPE pair DROP ATTRIBUTE x;"),
    ("CREATE TYPE pair AS (x int, y int); CREATE TABLE t AS SELECT (1, 2)::pair AS c;", "ALTER TYPE pair ADD ATTRIBUTE z int;"),
    ("CREATE DOMAIN d AS int; CREATE TABLE t AS SELECT 1 AS id, 2::d AS c;", "DROP DOMAIN d CASCADE;"),
    ("CREATE DOMAIN d AS int; CREATE TABLE t AS SELECT 2::d AS c;", "ALTER DOMAIN d ADD CHECK (VALUE > 0); ALTER DOMAIN d SET DEFAULT 1;"),
    ("CREATE EXTENSION hstore; CREATE TABLE t AS SELECT 1 AS id, 'a=>b'::hstore AS c;", "DROP EXTENSION hstore CASCADE;"),
    ("ALTER TABLE a ADD g int GENERATED ALWAYS AS (n * 2) STORED;", "ALTER TABLE a ALTER g DROP EXPRESSION;"),
    ("ALTER TABLE a ALTER id ADD GENERATED ALWAYS AS IDENTITY (START 50); INSERT INTO a DEFAULT VALUES;", "ALTER TABLE a ALTER id DROP IDENTITY;"),
    ("CREATE SEQUENCE s; SELECT setval('s', 70); ALTER TABLE a ALTER n SET DEFAULT nextval('s');", "DROP SEQUENCE s CASCADE;"),
    ("CREATE SEQUENCE s; SELECT setval('s', 70);", "ALTER SEQUENCE s RENAME TO t;"),
    ("CREATE MATERIALIZED VIEW m AS SELECT * FROM a; DELETE FROM a WHERE id = 1;", "REFRESH MATERIALIZED VIEW m WITH NO DATA;"),
    ("SELECT lo_from_bytea(7000, 'kept');", "SELECT lo_unlink(7000);"),
    ("", "SELECT lo_from_bytea(7000, 'new');"),
    ("", "ALTER TABLE a SET UNLOGGED; CLUSTER b USING b_pkey;"),
    ("", "ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO PUBLIC; GRANT SELECT ON ALL TABLES IN SCHEMA public TO PUBLIC;"),
    ("", "DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET work_mem = 8000', current_database()); END $$;"),
    ("", "DROP SCHEMA IF EXISTS absent; COMMENT ON SCHEMA public IS 'changed'; CREATE STATISTICS s ON id, n FROM a;"),
];

const WIPE_MYSQL: &str = "DELIMITER //
    CREATE FUNCTION wipe() RETURNS INT DETERMINISTIC BEGIN DELETE FROM b; RETURN 1; END//
    CREATE VIEW v AS SELECT wipe()//";

const PARTITIONED: &str = "
    CREATE TABLE p (id INT PRIMARY KEY, n INT) PARTITION BY RANGE (id)
        (PARTITION low VALUES LESS THAN (5), PARTITION high VALUES LESS THAN (50));
    INSERT INTO p VALUES (3, 3), (7, 7);";

const MYSQL: &[Case] = &[
    (WIPE_MYSQL, "SELECT * FROM v;"),
    (WIPE_MYSQL, "SET @n = wipe();"),
    (WIPE_MYSQL, "DO `WIPE` ();"),
    (WIPE_MYSQL, "UPDATE a SET n = (SELECT * FROM v);"),
    ("", "DELETE x, y FROM a AS x JOIN b AS y USING (id);"),
    ("", "DELETE FROM y USING a JOIN b y USING (id);"),
    ("", "UPDATE a, b SET b.n = 0 WHERE a.id = b.id;"),
    ("", "/*!50000 DELETE FROM a */;"),
    ("", "LOCK TABLES a WRITE; DELETE FROM a; UNLOCK TABLES;"),
    (
        "CREATE TABLE t (n INT); INSERT INTO t VALUES (NULL), (1);",
        "SET sql_mode = ''; ALTER TABLE t ADD PRIMARY KEY (n);",
    ),
    (
        "CREATE TABLE t (n INT NOT NULL); INSERT INTO t VALUES (0), (0);",
        "ALTER TABLE t MODIFY n INT AUTO_INCREMENT PRIMARY KEY;",
    ),
    (
        "CREATE TABLE t (s ENUM('x', 'y')); INSERT INTO t VALUES ('x');",
        "SET sql_mode = ''; ALTER TABLE t MODIFY s ENUM('y');",
    ),
    (PARTITIONED, "ALTER TABLE p TRUNCATE PARTITION low;"),
    (PARTITIONED, "ALTER TABLE p DROP PARTITION low;"),
    (
        PARTITIONED,
        "ALTER TABLE p EXCHANGE PARTITION low WITH TABLE b;",
    ),
    (PARTITIONED, "ALTER TABLE p REMOVE PARTITIONING;"),
    (
        "CREATE TABLE m (n INT) ENGINE = MyISAM; INSERT INTO m VALUES (1);
         CREATE TABLE u (n INT) ENGINE = MERGE UNION = (m) INSERT_METHOD = LAST;",
        "DELETE FROM u WHERE n = 1;",
    ),
    ("", "RENAME TABLE a TO x, b TO a, x TO b;"),
    (
        "CREATE TABLE c (a INT, FOREIGN KEY (a) REFERENCES a (id)); INSERT INTO c VALUES (1);",
        "SET foreign_key_checks = 0; DROP TABLE a;",
    ),
    (
        "CREATE TABLE c (a INT, FOREIGN KEY (a) REFERENCES a (id)); INSERT INTO c VALUES (1);",
        "CREATE TABLE n LIKE a; INSERT INTO n SELECT * FROM a; RENAME TABLE a TO old, n TO a;",
    ),
    ("CREATE VIEW v AS SELECT 1;", "RENAME TABLE v TO w;"),
    ("", "DROP TABLE a, absent, b;"),
];

const MARIADB: &[Case] = &[
    (WIPE_MYSQL, "CREATE TEMPORARY TABLE t AS SELECT wipe();"),
    (
        WIPE_MYSQL,
        "BEGIN NOT ATOMIC IF (SELECT * FROM v) THEN DO 1; END IF; END;",
    ),
    ("", "ANALYZE DELETE FROM a;"),
    (
        "",
        "SET STATEMENT max_statement_time = 99 FOR DELETE FROM a;",
    ),
    ("", "EXECUTE IMMEDIATE 'DELETE FROM a';"),
    ("", "BEGIN NOT ATOMIC IF 1 THEN DELETE FROM a; END IF; END;"),
    ("", "ALTER IGNORE TABLE a ADD UNIQUE (n);"),
    (
        PARTITIONED,
        "ALTER TABLE p CONVERT PARTITION low TO TABLE freed;",
    ),
    (
        "CREATE SEQUENCE s NOCACHE; DO SETVAL(s, 70);",
        "RENAME TABLE s TO t;",
    ),
    ("", "ALTER TABLE a ADD SYSTEM VERSIONING;"),
];

const HISTOGRAM: &str = "ANALYZE TABLE a UPDATE HISTOGRAM ON n; DELETE FROM a WHERE id = 1;";

const ORACLE: &[Case] = &[
    (
        "",
        "WITH gone AS (SELECT 1 AS id) DELETE FROM a WHERE id IN (TABLE gone);",
    ),
    ("", "EXPLAIN ANALYZE DELETE a FROM a JOIN b USING (id);"),
    (WIPE_MYSQL, "TABLE v;"),
    (WIPE_MYSQL, "VALUES ROW(wipe());"),
    (
        "",
        "INSERT INTO a VALUES (1, 9) AS fresh ON DUPLICATE KEY UPDATE n = fresh.n;",
    ),
    ("", "ALTER TABLE a ALTER n SET INVISIBLE;"),
    (
        "CREATE TABLE t (n INT); INSERT INTO t VALUES (1);",
        "SET sql_generate_invisible_primary_key = ON; DROP TABLE t; CREATE TABLE t (n INT); INSERT INTO t VALUES (1);",
    ),
    (HISTOGRAM, "ANALYZE TABLE a UPDATE HISTOGRAM ON n;"),
    (HISTOGRAM, "ALTER TABLE a RENAME COLUMN n TO m;"),
];

fn are_undone(dialect: Dialect) {
    let of_the_vendor = if dialect.is_oracle() { ORACLE } else { MARIADB };
    let cases = dialect.pick(
        SQLITE.to_vec(),
        [SERVERS, POSTGRES].concat(),
        [SERVERS, MYSQL, of_the_vendor].concat(),
    );
    let cases = cases
        .into_iter()
        .flat_map(|case| [(case, false), (case, true)]);
    let mut complaints = String::new();
    for ((extra, file), shares_a_transaction) in slice(cases, 9) {
        let project = Project::new(dialect);
        project.given(&format!("{START}\n{extra}"));
        let before = project.db.dump();
        let file = file.replace("FILLER", &"long ".repeat(2000));
        let file = if shares_a_transaction {
            file
        } else {
            committed(&file)
        };
        project
            .file("1_change.sql", &file)
            .file("2_commit.sql", committed("SELECT 1;"))
            .file("3_fail.sql", FAIL);
        let run = project.cli("up").run();
        // Two of the files are meant to fail halfway.
        let fails_halfway = ["OR FAIL", "absent, b"]
            .iter()
            .any(|mark| file.contains(mark));
        let came_through = fails_halfway || run.report["failed"]["migration"] == "3_fail.sql";
        let difference = before.not_undone_in(&project.db.dump());
        if run.outcome() != "rolled-back" || !came_through || difference.is_some() {
            let (outcome, difference) = (run.outcome(), difference.unwrap_or_default());
            let (failed, told) = (&run.report["failed"]["message"], &run.report["differences"]);
            complaints += &format!(
                "\n== {outcome} after: {extra}\n== file: {file}\n{failed} {told}\n{difference}\n"
            );
        }
        super::tally(dialect, "indirect changes undone", 1);
    }
    assert!(complaints.is_empty(), "{complaints}");
}

/// Outside a transaction the server does not tell whose change it was, so it is not taken back.
fn behind_a_path_that_no_file_shows_are_reported(dialect: Dialect) {
    for redirection in [
        "SELECT go_there();",
        "SELECT set_config('search_path', chr(115), false);",
    ] {
        let project = Project::new(dialect);
        project.given(&format!("{START}\n{OTHER_SCHEMA}"));
        let file = format!("{redirection} DELETE FROM public.b; INSERT INTO a VALUES (2);");
        project
            .file("1_change.sql", &file)
            .file("2_fail.sql", committed(FAIL))
            .check(Expect::Undone);
        project
            .file("1_change.sql", committed(&file))
            .check(Expect::Undone);
        // A file with a ROLLBACK of its own gets no transactions of ours.
        project
            .file(
                "1_change.sql",
                committed(&format!("BEGIN; ROLLBACK; {file}")),
            )
            .cli("up")
            .run()
            .ends(3, "needs-operator")
            .mentions("s.a");
    }
}
