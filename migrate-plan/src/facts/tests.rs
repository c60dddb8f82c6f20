use super::types::{CopyDirection, Fact, Facts, IsolationLevel};
use crate::Dialect::{MySql, Postgres, Sqlite};

#[test]
fn flags_come_from_code_and_not_from_comments_or_data() {
    use Fact::*;
    for (dialect, sql, expected) in [
        (Postgres, "COMMIT AND /* now */ CHAIN", &[AndChain][..]),
        (Postgres, "COMMIT AND NO CHAIN", &[]),
        (
            Postgres,
            "DO $$ BEGIN PERFORM setval('s', 1); END $$",
            &[SetsSequence],
        ),
        (
            Postgres,
            r"DO E'BEGIN\nSET\tCONSTRAINTS c IMMEDIATE; END'",
            &[SetsConstraints],
        ),
        (
            Postgres,
            "CALL run('ALTER TYPE t ADD VALUE ''a'' ')",
            &[AddsEnumValue],
        ),
        (Postgres, "INSERT INTO t VALUES ('setval') -- temp", &[]),
        (
            Postgres,
            "INSERT INTO t VALUES (run('SELECT setval(1)'))",
            &[SetsSequence],
        ),
        (
            Postgres,
            "CREATE\nTEMP\nTABLE t AS TABLE v",
            &[UsesTemporary, DefinedAs],
        ),
        (
            Postgres,
            "CALL p(set_config('search_path', 'a', true))",
            &[CallsSetConfig],
        ),
        (
            Postgres,
            "CALL p(set_config('search_path', 'a' || b, true))",
            &[CallsSetConfig, ComputesSearchPath],
        ),
        (
            MySql,
            "SET @@SESSION.autocommit = 0",
            &[UsesVariables, SetsAutocommit],
        ),
        (
            MySql,
            "DO @@last_insert_id",
            &[UsesVariables, ReadsEarlierResult],
        ),
        (
            MySql,
            "SELECT 'a@b' /*!50000 FOR UPDATE */",
            &[Selects, LockingRead],
        ),
        (
            MySql,
            "ALTER TABLE t DROP FOREIGN KEY `select`",
            &[DropsConstraint],
        ),
        (
            Sqlite,
            "CREATE TABLE \"temp\".t (n DEFAULT (changes()))",
            &[UsesTemporary, ReadsEarlierResult],
        ),
    ] {
        assert_eq!(Facts::of_sql(sql, dialect).flags, expected, "{sql}");
    }
}

#[test]
fn settings_are_found_however_they_are_set() {
    for (sql, expected) in [
        (
            "SET a.b = 1; SET LOCAL \"c\".d TO 2; SET x = 1.5",
            &["a.b", "c.d", "x"][..],
        ),
        (
            "DO 'BEGIN PERFORM set_config( ''E.f'', x, true); END'",
            &["e.f"],
        ),
        (
            "DO $$ # it's\nplpy.execute(\"SET g.h = 1\") $$ LANGUAGE plpython3u",
            &["g.h"],
        ),
        ("SET NAMES 'LATIN1'", &["client_encoding"]),
        (
            "UPDATE pg_settings SET setting = 1 WHERE name = 'lock_timeout'",
            &["lock_timeout"],
        ),
        ("SELECT current_setting('search_path') OFFSET 1.5", &[]),
    ] {
        assert_eq!(Facts::of_sql(sql, Postgres).settings, expected, "{sql}");
    }
}

#[test]
fn a_search_path_gives_all_its_schemas() {
    for (sql, schema) in [
        ("SET search_path TO a, \"My App\"", "My App"),
        ("SET SCHEMA 'App'", "App"),
        ("SET SESSION AUTHORIZATION Owner", "owner"),
        (
            "SELECT set_config('search_path', 'a, \"B c\"', false)",
            "B c",
        ),
        (
            "DO $$ BEGIN EXECUTE format('SET search_path = %I', 'app'); END $$",
            "app",
        ),
    ] {
        let schemas = Facts::of_sql(sql, Postgres).path_schemas;
        assert!(
            schemas.iter().any(|name| name == schema),
            "{sql}: {schemas:?}"
        );
    }
}

#[test]
fn the_opening_gives_isolation_copy_database_and_pragma() {
    let isolation = |sql| Facts::of_sql(sql, Postgres).isolation;
    assert_eq!(
        isolation("BEGIN ISOLATION LEVEL REPEATABLE\nREAD"),
        Some(IsolationLevel::RepeatableRead)
    );
    assert_eq!(
        isolation("SET LOCAL transaction_isolation = 'serializable'"),
        Some(IsolationLevel::Serializable)
    );
    assert_eq!(
        isolation("SET default_transaction_isolation = 'serializable'"),
        None
    );

    let copy = |sql| Facts::of_sql(sql, Postgres).copy;
    assert_eq!(
        copy("COPY t (a) FROM STDIN"),
        Some(CopyDirection::FromClient)
    );
    assert_eq!(
        copy("COPY (SELECT * FROM stdin) TO STDOUT"),
        Some(CopyDirection::Out)
    );

    assert_eq!(
        Facts::of_sql("USE `a``b`;", MySql).uses_database.unwrap(),
        "a`b"
    );

    let pragma = Facts::of_sql("PRAGMA main.\"Cache_Size\"(-20);", Sqlite)
        .pragma
        .unwrap();
    assert_eq!(pragma.name, "cache_size");
    assert_eq!(pragma.value.unwrap(), "-20");
}
