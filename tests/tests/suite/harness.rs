//! The judge is tested too: a dump that missed a change would let every undo pass.

use migrate_tests::{Database, Dialect, test_on};

test_on!(all: a_dump_notices_small_changes, a_counter_may_rise_but_not_fall, a_session_keeps_its_transaction);
test_on!([postgres, mysql]: a_dump_notices_stored_generated_values);
test_on!([oracle]: a_dump_notices_what_mysqldump_hides);

fn a_dump_notices_small_changes(dialect: Dialect) {
    let particular: &[&str] = dialect.pick(
        &[
            "PRAGMA user_version = 42;",
            "UPDATE trail SET rowid = 2 WHERE rowid = 1;",
            "UPDATE customer SET name = CAST(CAST(name AS BLOB) || x'21' AS TEXT) WHERE id = 1;",
            r#"UPDATE "odd ""name""; --" SET "order" = 2.0 WHERE rowid = -7;"#,
        ],
        &[
            "UPDATE pg_index SET indisvalid = false WHERE indexrelid = 'takings_by_customer'::regclass;",
            "REVOKE SELECT ON best_invoice FROM PUBLIC;",
            "ALTER TABLE invoice DISABLE TRIGGER invoice_added;",
        ],
        &[
            "UPDATE rate SET rough = 0.12345677 WHERE currency = 'NOK';",
            "UPDATE customer SET pin = 1235, seen = seen WHERE id = 1;",
            "ALTER DATABASE COLLATE utf8mb4_bin;",
            "DROP PROCEDURE forget_trail;",
        ],
    );
    let common = [
        "UPDATE rate SET factor = 0.3333333333333334 WHERE currency = 'NOK';",
        "INSERT INTO trail VALUES ('added; 3');",
        "CREATE INDEX one_more ON customer (email);",
        "CREATE TABLE schema_migrations (filename TEXT, checksum TEXT); INSERT INTO schema_migrations VALUES ('a', 'b');",
    ];
    let db = Database::new(dialect);
    db.load_fixture();
    let mut before = db.dump();
    before.assert_same(&db.dump());
    for change in particular.iter().chain(&common) {
        db.sql(change);
        let after = db.dump();
        assert!(
            before.not_undone_in(&after).is_some(),
            "the dump missed {change}"
        );
        before = after;
    }
    assert_eq!(db.history(), ["a"]);
}

/// The same definition and rows, written in two time zones.
fn a_dump_notices_stored_generated_values(dialect: Dialect) {
    let schema = if dialect == Dialect::Postgres {
        "CREATE FUNCTION hour_of(at timestamptz) RETURNS INT IMMUTABLE LANGUAGE sql AS 'SELECT extract(hour FROM at)';
         CREATE TABLE t (at timestamptz, h INT GENERATED ALWAYS AS (hour_of(at)) STORED);"
    } else {
        "CREATE TABLE t (at TIMESTAMP NULL, h INT AS (HOUR(at)) STORED);"
    };
    let [west, east] = ["-05:00", "+09:00"].map(|zone| {
        let db = Database::new(dialect);
        db.sql(schema);
        db.sql(&if dialect == Dialect::Postgres {
            format!("SET TimeZone = '{zone}'; INSERT INTO t (at) VALUES (to_timestamp(86400));")
        } else {
            format!("SET time_zone = '{zone}'; INSERT INTO t (at) VALUES (FROM_UNIXTIME(86400));")
        });
        db.dump()
    });
    assert!(west.not_undone_in(&east).is_some());
}

fn a_dump_notices_what_mysqldump_hides(dialect: Dialect) {
    let db = Database::new(dialect);
    db.load_fixture();
    let mut before = db.dump();
    for change in [
        "UPDATE parcel SET label = JSON_SET(label, '$.sent', '2024-02-29') WHERE id = 1;",
        "UPDATE parcel SET label = JSON_SET(label, '$.seal', label ->> '$.seal') WHERE id = 1;",
        // The server skips an update to a document that compares equal, so this one takes two
        // steps.
        "UPDATE parcel SET label = JSON_SET(label, '$.tags[0]', 4) WHERE id = 1;
         UPDATE parcel SET label = JSON_SET(label, '$.tags[0]', CAST(3 AS DECIMAL)) WHERE id = 1;",
        "ANALYZE TABLE parcel UPDATE HISTOGRAM ON weight WITH 5 BUCKETS;",
        "ALTER LIBRARY postage COMMENT 'flat';",
    ] {
        db.sql(change);
        let after = db.dump();
        assert!(
            before.not_undone_in(&after).is_some(),
            "the dump missed {change}"
        );
        before = after;
    }
}

fn a_counter_may_rise_but_not_fall(dialect: Dialect) {
    let db = Database::new(dialect);
    db.load_fixture();
    let low = db.dump();
    db.sql("INSERT INTO customer (email) VALUES ('brief'); DELETE FROM customer WHERE email = 'brief';");
    let high = db.dump();
    low.assert_undone_in(&high);
    assert!(high.not_undone_in(&low).unwrap().contains("fell"));
}

fn a_session_keeps_its_transaction(dialect: Dialect) {
    let db = Database::new(dialect);
    db.sql("CREATE TABLE t (a INT, b INT);");
    let mut session = db.session();
    session.sql("BEGIN; INSERT INTO t VALUES (1, 2);");
    assert_eq!(session.sql("SELECT * FROM t;"), ["1|2"]);
    assert_eq!(db.value("SELECT count(*) FROM t;"), "0");
    assert!(
        session
            .try_sql("SELECT * FROM missing;")
            .unwrap_err()
            .contains("missing")
    );
}
