//! Values and keys of every kind go back by rows, while the application writes to the same table.

use migrate_tests::{Dialect, Vendor, test_on};

use super::live::Scene;

test_on!([mysql]: values_go_back_exactly, the_applications_values_survive_a_reload,
    a_change_that_compares_equal_is_still_taken_back, keys_of_every_kind, tables_that_take_no_edits,
    a_row_keeps_the_time_of_its_last_update, a_value_that_the_old_type_refuses_is_a_conflict,
    a_value_that_is_unique_in_its_prefix_is_a_conflict, a_dropped_column_gets_its_default,
    a_generated_value_that_does_not_come_back_is_reported, a_set_keeps_its_empty_member);
test_on!([mariadb]: a_row_older_than_its_check_comes_back);

const LENIENT: &str =
    "SET sql_mode = 'ALLOW_INVALID_DATES,NO_AUTO_VALUE_ON_ZERO', time_zone = '+05:45';";
const COLUMNS: [&str; 18] = [
    "f", "d", "z", "b", "y", "day", "at", "e", "blank", "s", "wide", "jp", "bin", "g", "doc",
    "hidden", "big", "own",
];
const PROBE: &str =
    "SELECT id, note, f * 1e0, d, HEX(b), day, UNIX_TIMESTAMP(at), e + 0, blank + 0,
    s + 0, HEX(jp), hidden, twice, JSON_TYPE(JSON_EXTRACT(doc, '$.a')) FROM t ORDER BY id;";

fn odd_table() -> String {
    let own = Vendor::current().pick("VECTOR(2)", "INET6");
    format!(
        "{LENIENT} CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, note INT, spare INT, f FLOAT, d DOUBLE,
            z INT(6) ZEROFILL, b BIT(64), y YEAR, day DATE, at TIMESTAMP(6) NULL,
            e ENUM('2', '1', 'é') CHARACTER SET latin1, blank ENUM('a', ''), s SET('a', 'b'),
            wide CHAR(4) CHARACTER SET utf16, jp VARCHAR(4) CHARACTER SET sjis, bin BINARY(3), g GEOMETRY, doc JSON,
            hidden INT INVISIBLE, big LONGBLOB, own {own}, twice BIGINT AS (hidden * 2) STORED);
        {} {}",
        insert_odd_rows(0),
        insert_odd_rows(2)
    )
}

fn insert_odd_rows(first: u32) -> String {
    let own = Vendor::current().pick("STRING_TO_VECTOR('[1, 2.5]')", "'::1'");
    format!(
        "{LENIENT} INSERT INTO t (id, {}) VALUES
            ({first}, 1.2345678, -0e0, 42, ~0, 0, '2023-02-31', '2001-02-03 04:05:06.000007', 'no such', 'no such', 3,
             '🦀a', '表ソ', 'a', ST_GeomFromText('POINT(1 2)'), JSON_OBJECT('a', 1.50), 7, REPEAT(X'00ff', 150000), {own}),
            ({first} + 1, 3.4028234e38, 5e-324, 0, 49, 2155, '0000-00-00', 0, '1', '', 1,
             '', '', '', NULL, JSON_OBJECT('a', DATE '2020-01-02'), NULL, '', NULL);",
        COLUMNS.join(", ")
    )
}

fn values_go_back_exactly(dialect: Dialect) {
    let emptied = COLUMNS.map(|column| format!("{column} = NULL")).join(", ");
    Scene::new(dialect, &odd_table()).probing(PROBE).undoes(
        &format!("UPDATE t SET {emptied} WHERE id < 3; DELETE FROM t WHERE id = 3;"),
        "UPDATE t SET note = 1 WHERE id = 0;",
    );
    Scene::new(dialect, &odd_table())
        .probing(PROBE)
        .undoes("DELETE FROM t;", &insert_odd_rows(8));
}

fn the_applications_values_survive_a_reload(dialect: Dialect) {
    let application = format!(
        "{} UPDATE t SET e = 'no such', blank = 'no such', day = '2023-02-30', f = 0.1 WHERE id = 1;",
        insert_odd_rows(8)
    );
    Scene::new(dialect, &odd_table()).probing(PROBE).undoes(
        &format!("{LENIENT} ALTER TABLE t DROP spare;"),
        &application,
    );
}

fn a_change_that_compares_equal_is_still_taken_back(dialect: Dialect) {
    let schema =
        "CREATE TABLE t (id VARCHAR(9) PRIMARY KEY, word VARCHAR(9), d DOUBLE, doc JSON, note INT);
        INSERT INTO t VALUES ('k', 'é', -0e0, JSON_OBJECT('a', 1.5), 0);";
    for change in [
        "id = 'K'",
        "word = 'E'",
        "word = 'é '",
        "d = 0",
        "doc = '{\"a\": 1.5}'",
    ] {
        Scene::new(dialect, schema)
            .probing("SELECT ATAN2(d, -1), JSON_TYPE(JSON_EXTRACT(doc, '$.a')) FROM t;")
            .undoes(&format!("UPDATE t SET {change};"), "UPDATE t SET note = 1;");
    }
}

/// Each table has the columns `a`, `b`, `n` and `note`.
fn rows_go_back_in(dialect: Dialect, tables: &[&str]) {
    for table in tables {
        let schema = format!(
            "CREATE TABLE t {table};
            INSERT INTO t (a, b, n) VALUES ('1', '1', 1), ('2', '1', 2), ('3', '2', 3);"
        );
        Scene::new(dialect, &schema).undoes(
            "UPDATE t SET n = n + 10; DELETE FROM t WHERE a = '2'; INSERT INTO t (a, b, n) VALUES ('4', '4', 4);",
            "UPDATE t SET note = 1 WHERE a = '1'; DELETE FROM t WHERE a = '3'; INSERT INTO t (a, b, n) VALUES ('5', '5', 5);",
        );
    }
}

fn keys_of_every_kind(dialect: Dialect) {
    rows_go_back_in(
        dialect,
        &[
            "(a TEXT, b TINYBLOB, n INT, note INT, PRIMARY KEY (a(9), b(3)))",
            "(a VARCHAR(768) PRIMARY KEY, b INT, n INT, note INT) CHARSET utf8mb4",
            "(a VARCHAR(1500), b VARBINARY(1500), n INT, note INT, PRIMARY KEY (a, b)) CHARSET latin1",
            "(a ENUM('5', '4', '3', '2', '1') NOT NULL, b INT, n INT, note INT, UNIQUE (b, n), UNIQUE (a DESC))",
            "(a INT, b INT, n INT, note INT, PRIMARY KEY (b, a)) PARTITION BY HASH (b) PARTITIONS 2",
            "(a INT PRIMARY KEY, b VARCHAR(16379), n INT, note INT) CHARSET utf8mb4",
            "(a INT PRIMARY KEY, b INT, n INT, note INT, m INT AS (n + 1) VIRTUAL, UNIQUE (m), CHECK (m > 0))",
        ],
    );
}

fn tables_that_take_no_edits(dialect: Dialect) {
    rows_go_back_in(
        dialect,
        &[
            "(a INT PRIMARY KEY, b INT, n INT, note INT) ENGINE = MyISAM",
            "(a INT PRIMARY KEY, b INT, n INT, note INT, CHECK (n > 0)) ENGINE = MyISAM",
            "(a INT PRIMARY KEY, b INT, n INT, note INT, at TIMESTAMP DEFAULT '2020-01-01 12:00:00',
                day DATE AS (at) VIRTUAL, KEY (day), CHECK (YEAR(at) > 2000))",
        ],
    );
}

fn a_row_keeps_the_time_of_its_last_update(dialect: Dialect) {
    let schema = "SET timestamp = 1000000000;
        CREATE TABLE t (id INT PRIMARY KEY, n INT, note INT,
            at TIMESTAMP NOT NULL DEFAULT CURRENT_TIMESTAMP ON UPDATE CURRENT_TIMESTAMP);
        INSERT INTO t (id, n) VALUES (1, 1), (2, 2);";
    Scene::new(dialect, schema).undoes(
        "UPDATE t SET n = 0, at = at;",
        "SET timestamp = 1100000000; UPDATE t SET note = 1 WHERE id = 2;",
    );
    Scene::new(dialect, schema).undoes("UPDATE t SET n = 0;", "DO 1;");
}

fn a_value_that_the_old_type_refuses_is_a_conflict(dialect: Dialect) {
    for (old, fits, does_not) in [
        ("TINYINT", "5", "500"),
        ("INT", "5", "five"),
        ("VARCHAR(3)", "abc", "abcd"),
        ("VARCHAR(9) CHARACTER SET latin1", "é", "雪"),
        ("DATE", "2020-01-02", "soon"),
        ("ENUM('a', 'b')", "b", "c"),
    ] {
        let scene = Scene::new(
            dialect,
            &format!(
                "CREATE TABLE t (id INT PRIMARY KEY, v {old}); INSERT INTO t VALUES (1, '{fits}');"
            ),
        );
        let run =
            scene.stopped_before_undo("ALTER TABLE t MODIFY v VARCHAR(20) CHARACTER SET utf8mb4;");
        let project = &scene.project;
        project.given(&format!(
            "INSERT INTO t VALUES (2, '{fits}'), (3, '{does_not}');"
        ));
        let run = run.finish().ends(1, "rolled-back");
        assert_eq!(run.report["conflicts"][0]["rows"], 1, "{old}: {run}");
        let rows = project.db.sql("SELECT v FROM t ORDER BY id;");
        assert_eq!(rows, [fits, fits, "NULL"], "{old}");

        let saved = project.restore_elsewhere(run.each("conflicts", "path")[0].as_ref());
        let now = saved.value("SHOW TABLES LIKE '%now';");
        assert_eq!(saved.value(&format!("SELECT v FROM `{now}`;")), does_not);
    }
}

fn a_value_that_is_unique_in_its_prefix_is_a_conflict(dialect: Dialect) {
    let functional = Vendor::current().pick("(LEFT(word, 3))", "word(3), id(1)");
    for key in ["word(3)", functional] {
        let scene = Scene::new(
            dialect,
            &format!(
                "CREATE TABLE t (id VARCHAR(9) PRIMARY KEY, word VARCHAR(9), UNIQUE ({key}));
                INSERT INTO t VALUES ('a1', 'first'), ('a2', 'second');"
            ),
        );
        let run = scene.stopped_before_undo("DELETE FROM t;");
        scene.project.given("INSERT INTO t VALUES ('a3', 'fire');");
        let run = run.finish().ends(1, "rolled-back");
        assert_eq!(run.report["conflicts"][0]["rows"], 1, "{key}: {run}");
        let words = scene.project.db.sql("SELECT word FROM t ORDER BY id;");
        assert_eq!(words, ["second", "fire"]);
    }
}

fn a_dropped_column_gets_its_default(dialect: Dialect) {
    let schema = "CREATE TABLE t (id INT PRIMARY KEY, a VARCHAR(9) NOT NULL DEFAULT 'on 🦀' COMMENT 'x',
            b FLOAT NOT NULL DEFAULT -1.5, c INT DEFAULT (id + 1), d BIT(3) NOT NULL DEFAULT b'101',
            e TEXT NOT NULL DEFAULT (CONCAT('a', 'b')), f TIMESTAMP NOT NULL DEFAULT '2020-01-02 03:04:05');
        INSERT INTO t VALUES (1, 'a', 1, 1, 1, 'e', '2001-01-01');";
    Scene::new(dialect, schema).undoes(
        "ALTER TABLE t DROP a, DROP b, DROP c, DROP d, DROP e, DROP f;",
        "INSERT INTO t (id) VALUES (2);",
    );
}

fn a_set_keeps_its_empty_member(dialect: Dialect) {
    let schema =
        "CREATE TABLE t (id INT PRIMARY KEY, s SET('', 'b')); INSERT INTO t VALUES (1, 1), (2, 3);";
    Scene::new(dialect, schema)
        .probing("SELECT s + 0 FROM t;")
        .undoes("DELETE FROM t;", "DO 1;");
}

/// The value was computed under a setting that nothing records.
fn a_generated_value_that_does_not_come_back_is_reported(dialect: Dialect) {
    let scene = Scene::new(
        dialect,
        "SET div_precision_increment = 12;
        CREATE TABLE t (n INT PRIMARY KEY, third DECIMAL(20, 18) AS (n / 3) STORED); INSERT INTO t (n) VALUES (1);",
    );
    let run = scene.stopped_before_undo("DELETE FROM t;").finish();
    run.ends(3, "needs-operator").mentions("generated");
    assert_eq!(scene.project.db.sql("SELECT n FROM t;"), ["1"]);
}

fn a_row_older_than_its_check_comes_back(dialect: Dialect) {
    let schema = "SET check_constraint_checks = 0;
        CREATE TABLE t (id INT PRIMARY KEY, n INT CHECK (n > 0), spare INT); INSERT INTO t VALUES (1, 0, 0), (2, -1, 0);";
    for change in [
        "UPDATE t SET n = 1 WHERE id = 1; DELETE FROM t WHERE id = 2;",
        "SET check_constraint_checks = 0; ALTER TABLE t DROP spare;",
    ] {
        Scene::new(dialect, schema).undoes(change, "INSERT INTO t (id, n) VALUES (3, 3);");
    }
}
