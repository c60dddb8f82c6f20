use migrate_plan::{Blocks, Change, Effect, StatementKind};

use crate::{LEGACY, plan, script};

/// Each statement with its kind and effects.
fn described(dialect: &str, sql: &str) -> String {
    let effect = |effect: &Effect| match effect {
        Effect::Create { kind, name, on } => {
            format!(
                "create {kind:?} {name}{}",
                on.as_ref().map_or(String::new(), |on| format!(" on {on}"))
            )
        }
        Effect::Alter { kind, name, change } => format!("alter {kind:?} {name} {change:?}"),
        Effect::Rename { kind, from, to } => format!("rename {kind:?} {from} to {to}"),
        Effect::Write { table, how } => format!("{how:?} {table}"),
        Effect::Drop {
            kind,
            name,
            cascade,
            ..
        } => {
            format!(
                "drop {kind:?} {name}{}",
                if *cascade { " cascade" } else { "" }
            )
        }
        Effect::Call { name } => format!("call {name}"),
        other => format!("{other:?}"),
    };
    let statements = script(dialect, sql).statements;
    let lines = statements.iter().map(|statement| {
        format!(
            "{}\n    {:?}: {}",
            statement.sql,
            statement.kind,
            statement
                .effects
                .iter()
                .map(effect)
                .collect::<Vec<_>>()
                .join(", ")
        )
    });
    lines
        .map(|line| line.trim_end().to_owned())
        .collect::<Vec<_>>()
        .join("\n")
}

#[test]
fn postgres() {
    insta::assert_snapshot!(described(
        "postgres",
        r#"
CREATE TABLE IF NOT EXISTS App."Order" (a int DEFAULT f());
CREATE TABLE p1 PARTITION OF p FOR VALUES IN (1);
CREATE TABLE c AS WITH gone AS (DELETE FROM t RETURNING *) SELECT g(a) FROM gone;
SELECT a INTO copy FROM t;
CREATE UNIQUE INDEX CONCURRENTLY i ON s.t (lower(a));
CREATE VIEW v AS SELECT f();
CREATE TRIGGER g BEFORE UPDATE OF a ON t FOR EACH ROW EXECUTE FUNCTION f();
CREATE EXTENSION postgis;
ALTER TABLE ONLY t ADD a numeric(5, 2) DEFAULT f(), DROP b, ALTER c TYPE text USING g(c), ALTER d SET NOT NULL, VALIDATE CONSTRAINT k;
ALTER TABLE t RENAME a TO b;
ALTER TABLE t SET SCHEMA s;
ALTER TABLE p DETACH PARTITION p1;
ALTER TABLE t OWNER TO app;
ALTER TYPE mood RENAME VALUE 'a' TO 'b';
ALTER SEQUENCE q RESTART OWNED BY t.a;
DROP TABLE IF EXISTS a, s.b CASCADE;
DROP FUNCTION f(int, text), g;
WITH a AS (UPDATE t SET x = 1 RETURNING *), b (y) AS (SELECT 1) INSERT INTO u (x) SELECT nextval('q') ON CONFLICT (x) DO UPDATE SET x = 2;
MERGE INTO t USING u ON true WHEN MATCHED THEN DELETE;
TRUNCATE a, ONLY b CASCADE;
EXPLAIN ANALYZE DELETE FROM t;
REFRESH MATERIALIZED VIEW m;
COMMENT ON COLUMN s.t.a IS 'x';
GRANT SELECT ON a, b TO app;
GRANT ALL ON ALL TABLES IN SCHEMA s TO app;
UPDATE pg_attribute SET atttypmod = 9;
CALL p();
DO $$ DECLARE n int := f(); BEGIN SELECT a INTO n FROM t; IF n > 0 THEN UPDATE t SET a = 1; ELSE EXECUTE 'ALTER TYPE mood ADD VALUE ''c'''; END IF; EXCEPTION WHEN others THEN NULL; END $$;
DO $$ DECLARE r record; BEGIN FOR r IN DELETE FROM t RETURNING a LOOP EXECUTE 'DROP TABLE ' || r.a; COMMIT; END LOOP; END $$;
DO LANGUAGE plperl $$ 1 $$;
CREATE TEMP TABLE t (a int);
INSERT INTO t SELECT 1;
INSERT INTO public.t SELECT 1;
DROP TABLE t;
DELETE FROM t;
SET LOCAL lock_timeout = '1s';
ROLLBACK TO s;
FROBNICATE t"#
    ));
}

#[test]
fn mysql() {
    insta::assert_snapshot!(described("mysql", "
CREATE OR REPLACE TABLE t (a INT);
/*!50001 CREATE ALGORITHM=UNDEFINED */ /*!50013 DEFINER=`a`@`%` SQL SECURITY DEFINER */ /*!50001 VIEW `v` AS select f() */;
ALTER TABLE t ADD (a INT, b INT), CHANGE c d INT, MODIFY e INT, ADD KEY k (a), DROP FOREIGN KEY f, ALGORITHM=INPLACE;
ALTER IGNORE TABLE t ADD UNIQUE (a);
ALTER TABLE t RENAME u, RENAME COLUMN a TO b;
ALTER TABLE t CONVERT TO CHARACTER SET latin1;
ALTER TABLE t COMMENT 'a' ENGINE=InnoDB;
ALTER TABLE t ENGINE=BLACKHOLE;
ALTER TABLE t EXCHANGE PARTITION p WITH TABLE u;
ALTER DATABASE CHARACTER SET utf8mb4;
RENAME TABLE a TO b, c TO a;
UPDATE a x JOIN b ON x.id = b.id LEFT JOIN (SELECT 1) c ON 1 SET x.n = 1;
UPDATE a, b SET n = 1;
DELETE x, b FROM a AS x JOIN b JOIN c WHERE 1;
DELETE FROM x USING a x, b;
REPLACE t VALUES (1);
INSERT IGNORE t SET a = 1 ON DUPLICATE KEY UPDATE a = 2;
LOAD DATA INFILE 'f' REPLACE INTO TABLE t;
SET STATEMENT max_statement_time = 1 FOR DELETE FROM t;
SET @a = f(), foreign_key_checks = 0;
SET GLOBAL event_scheduler = 1;
PREPARE s FROM @a;
EXECUTE s;
LOCK TABLES t WRITE;
BEGIN NOT ATOMIC DECLARE n INT; IF n THEN DROP TABLE t; END IF; END;
CREATE TEMPORARY TABLE other.t (a INT);
DELETE FROM t;
CREATE TEMPORARY TABLE w (a INT);
DROP TABLE w;
DROP DATABASE other"));
}

#[test]
fn sqlite() {
    insta::assert_snapshot!(described(
        "sqlite",
        "
PRAGMA foreign_keys = OFF;
PRAGMA foreign_keys('yes');
PRAGMA foreign_keys;
PRAGMA main.user_version = 3;
PRAGMA journal_mode = WAL;
PRAGMA writable_schema = 1;
UPDATE sqlite_master SET sql = '';
CREATE VIRTUAL TABLE 'find' USING fts5(a);
CREATE INDEX main.i ON [t] (a);
INSERT OR REPLACE INTO t VALUES (1);
UPDATE OR REPLACE t SET a = 1;
WITH n AS (SELECT 1) DELETE FROM t;
CREATE TEMP TRIGGER g AFTER INSERT ON t BEGIN DELETE FROM u; END;
CREATE TABLE temp.W (a);
ALTER TABLE w RENAME TO x;
DELETE FROM X;
VACUUM"
    ));
}

#[test]
fn a_legacy_file_runs_as_its_tool_ran_it() {
    assert!(!script("postgres", "CREATE INDEX CONCURRENTLY i ON t (a)").transactional);
    let own = script("sqlite", "COMMIT; BEGIN; SELECT 1");
    assert!(own.transactional);
    assert_eq!(
        [own.statements[0].kind, own.statements[1].kind],
        [StatementKind::Commit, StatementKind::Begin]
    );
}

#[test]
fn an_unfinished_block_may_do_anything() {
    assert!(
        script("mysql", "CREATE PROCEDURE p() BEGIN DO 1; DROP TABLE t;").statements[0]
            .effects
            .contains(&Effect::Unknown)
    );
}

#[test]
fn locks_follow_the_schema() {
    use Blocks::{Nothing, ReadsAndWrites, Writes};
    for (dialect, sql, expected) in [
        ("postgres", "CREATE INDEX i ON t (a)", Some((Writes, false))),
        (
            "postgres",
            "CREATE INDEX CONCURRENTLY i ON t (a)",
            Some((Nothing, false)),
        ),
        (
            "postgres",
            "ALTER TABLE t ALTER s TYPE text",
            Some((ReadsAndWrites, false)),
        ),
        (
            "postgres",
            "ALTER TABLE t ALTER a TYPE bigint",
            Some((ReadsAndWrites, true)),
        ),
        (
            "postgres",
            "ALTER TABLE t VALIDATE CONSTRAINT k",
            Some((Nothing, false)),
        ),
        (
            "postgres",
            "CREATE TABLE n (a int); ALTER TABLE n ADD b int",
            None,
        ),
        ("mysql", "ALTER TABLE t ADD b INT", Some((Nothing, false))),
        (
            "mysql",
            "ALTER TABLE t MODIFY a BIGINT",
            Some((Writes, true)),
        ),
        ("sqlite", "ALTER TABLE t DROP s", Some((Writes, true))),
    ] {
        let plan = plan(
            dialect,
            LEGACY,
            &[
                ("1.sql", "CREATE TABLE t (a INT, s VARCHAR(9))"),
                ("2.sql", sql),
            ],
        );
        let lock = plan.migrations[1].scripts[0]
            .up
            .statements
            .last()
            .unwrap()
            .lock;
        assert_eq!(
            lock.map(|lock| (lock.blocks, lock.rewrites_table)),
            expected,
            "{dialect}: {sql}"
        );
    }
}

#[test]
fn a_restated_column_is_lossy_unless_the_live_table_can_say_otherwise() {
    let first_change = |clauses: &str| match script("mysql", &format!("ALTER TABLE t {clauses}"))
        .statements[0]
        .effects[0]
        .clone()
    {
        Effect::Alter { change, .. } => change,
        other => panic!("{other:?}"),
    };
    let restated = |stored_as: &str, not_null| Change::RestateColumn {
        column: "a".into(),
        stored_as: stored_as.into(),
        not_null,
    };
    assert_eq!(
        first_change("CHANGE a b VARCHAR(9) DEFAULT 'x'"),
        restated("varchar(9)", false)
    );
    assert_eq!(
        first_change("MODIFY a INTEGER(4) UNSIGNED NOT NULL"),
        restated("int unsigned", true)
    );
    for clauses in [
        "MODIFY a INT AUTO_INCREMENT",
        "MODIFY a TEXT CHARSET latin1",
        "MODIFY a TIMESTAMP",
        "MODIFY a INT AS (1)",
        "MODIFY a TEXT, DEFAULT CHARSET latin1",
    ] {
        assert_eq!(first_change(clauses), Change::Lossy, "{clauses}");
    }
}

/// Whether the last statement is known to write to `t`, to drop it, or to do anything.
#[track_caller]
fn reaches_t(dialect: &str, sql: &str) -> bool {
    script(dialect, sql)
        .statements
        .last()
        .unwrap()
        .effects
        .iter()
        .any(|effect| match effect {
            Effect::Write { table: name, .. } | Effect::Drop { name, .. } => name.name == "t",
            other => *other == Effect::Unknown,
        })
}

#[test]
fn a_write_is_found_wherever_it_stands() {
    let in_block = |body: &str| format!("DO $$ DECLARE r record; {body} END $$");
    for sql in [
        "CREATE TABLE c AS (WITH d AS (DELETE FROM t RETURNING *) SELECT * FROM d)",
        r#"DELETE FROM U&"\0074""#,
        r#"DELETE FROM public.U&"!0074" UESCAPE '!'"#,
        &in_block("BEGIN FOR r IN (WITH d AS (DELETE FROM t RETURNING *) TABLE d) LOOP END LOOP;"),
        &in_block("BEGIN FOR r IN EXPLAIN ANALYZE DELETE FROM t LOOP END LOOP;"),
        &in_block("c refcursor; BEGIN OPEN c FOR UPDATE t SET a = 1 RETURNING a;"),
        &in_block("c CURSOR IS DELETE FROM t RETURNING a; BEGIN OPEN c;"),
        &in_block("BEGIN EXECUTE 'DECLARE c CURSOR FOR SELECT 1; DELETE FROM t';"),
    ] {
        assert!(reaches_t("postgres", sql), "{sql}");
    }
    for sql in [
        "DELETE X FROM u x JOIN t X",
        "DELETE x FROM t = x",
        "DELIMITER //\nDECLARE n INT; BEGIN DELETE FROM t; END//",
    ] {
        assert!(reaches_t("mysql", sql), "{sql}");
    }
    assert!(!reaches_t(
        "postgres",
        &in_block("BEGIN FOR r IN SELECT a FROM t FOR UPDATE LOOP END LOOP;")
    ));
    assert!(
        described(
            "postgres",
            "INSERT INTO t SELECT 1 AS case ON CONFLICT (a) DO UPDATE SET a = 2"
        )
        .ends_with("Update t")
    );
    assert!(described("postgres", "CLUSTER t USING i").ends_with("alter Table t Definition"));
}

#[test]
fn a_temporary_table_hides_a_lasting_one_only_while_that_is_sure() {
    const MADE: &str = "CREATE TEMPORARY TABLE t (a INT)";
    for dialect in crate::ALL {
        assert!(
            !reaches_t(
                dialect,
                &format!("{MADE}; DROP TABLE u; COMMIT; DELETE FROM t")
            ),
            "{dialect}"
        );
    }
    for (dialect, before) in [
        ("sqlite", format!("SAVEPOINT s; {MADE}; ROLLBACK TO s")),
        ("postgres", format!("BEGIN; {MADE}; ABORT")),
        ("postgres", format!("{MADE} ON COMMIT DROP; COMMIT")),
        ("postgres", format!("{MADE}; DISCARD TEMP")),
        (
            "postgres",
            format!("SET search_path = public, pg_temp; {MADE}"),
        ),
        (
            "postgres",
            format!("DO $$ BEGIN IF false THEN {MADE}; END IF; END $$"),
        ),
        (
            "postgres",
            "CREATE FUNCTION pg_temp.t() RETURNS int RETURN 1".to_owned(),
        ),
        (
            "postgres",
            "CREATE TEMP VIEW v AS TABLE u; ALTER VIEW v RENAME TO t".to_owned(),
        ),
        ("mysql", format!("{MADE}; USE other")),
        ("mysql", format!("/*!80000 {MADE} */")),
        ("mysql", format!("{MADE}; DROP TABLE app.t")),
    ] {
        assert!(
            reaches_t(dialect, &format!("{before}; DELETE FROM t")),
            "{dialect}: {before}"
        );
    }
    assert!(reaches_t(
        "mysql",
        &format!("{MADE}; CREATE OR REPLACE TABLE t (a INT)")
    ));
    assert!(reaches_t(
        "sqlite",
        "CREATE TRIGGER temp.g AFTER INSERT ON u BEGIN DELETE FROM t; END"
    ));
}

#[test]
fn a_routine_that_runs_without_being_named_again_counts_as_called() {
    for (sql, effects) in [
        (
            "CREATE TABLE n (a int DEFAULT f(), b date DEFAULT now())",
            "create Table n, call f",
        ),
        ("CREATE TEMP VIEW v AS SELECT f()", "call f"),
        (
            "ALTER DOMAIN d ADD CHECK (f(VALUE))",
            "alter Type d Definition, call f",
        ),
        (r#"SELECT U&"\0066"()"#, "Unknown"),
    ] {
        assert_eq!(
            described("postgres", sql).rsplit(": ").next(),
            Some(effects),
            "{sql}"
        );
    }
}

#[test]
fn postgres_says_what_a_transaction_may_hold() {
    for (sql, is_held) in [
        ("CLUSTER (VERBOSE)", false),
        ("CLUSTER VERBOSE t", true),
        ("COMMIT PREPARED 'a'", false),
        ("ALTER SUBSCRIPTION s REFRESH PUBLICATION", false),
        ("ALTER SUBSCRIPTION s ADD PUBLICATION p", false),
        (
            "ALTER SUBSCRIPTION s SET PUBLICATION p WITH (refresh = false)",
            true,
        ),
        ("ALTER SUBSCRIPTION s DISABLE", true),
        (
            "CREATE SUBSCRIPTION s CONNECTION '' PUBLICATION p WITH (copy_data = false)",
            false,
        ),
        (
            "CREATE SUBSCRIPTION s CONNECTION '' PUBLICATION p WITH (slot_name = 'a', connect = false)",
            true,
        ),
    ] {
        assert_eq!(script("postgres", sql).transactional, is_held, "{sql}");
    }
}

#[test]
fn an_insert_far_down_a_data_file_has_its_facts() {
    let rows = "INSERT INTO t VALUES (1);\n".repeat(3000);
    let statements = script(
        "mysql",
        &format!("{rows}INSERT INTO u VALUES (LAST_INSERT_ID());"),
    )
    .statements;
    assert!(
        statements[3000]
            .facts
            .has(migrate_plan::Fact::ReadsEarlierResult)
    );
}

#[test]
fn only_a_database_that_is_surely_in_memory_is_left_out() {
    for attach in [
        "ATTACH ':memory:' AS Old;",
        "ATTACH DATABASE '' AS \"old\";",
    ] {
        assert!(!reaches_t("sqlite", &format!("{attach} DELETE FROM old.t")));
        let namesake = "CREATE TABLE old.t (n); DELETE FROM t";
        assert!(reaches_t("sqlite", &format!("{attach} {namesake}")));
    }
    for attach in [
        "ATTACH 'old.db' AS old;",
        "ATTACH '' || 'old.db' AS old;",
        "ATTACH '' AS 'old' || 'er';",
        "ATTACH '' AS old; DETACH old; ATTACH 'old.db' AS old;",
    ] {
        assert!(
            reaches_t("sqlite", &format!("{attach} DELETE FROM old.t")),
            "{attach}"
        );
    }
}

#[test]
fn only_a_databases_settings_are_its_own() {
    for (sql, expected) in [
        ("ALTER DATABASE d SET work_mem = '8MB'", false),
        ("ALTER DATABASE d RESET ALL", false),
        ("ALTER DATABASE d CONNECTION LIMIT 3", true),
        ("ALTER DATABASE d OWNER TO app", true),
        ("ALTER DATABASE d SET TABLESPACE fast", true),
        ("COMMENT ON DATABASE d IS 'a'", true),
        ("SECURITY LABEL FOR p ON DATABASE d IS 'a'", true),
    ] {
        let statement = &script("postgres", sql).statements[0];
        assert_eq!(statement.server_wide, expected, "{sql}");
    }
}
