//! What only Oracle's MySQL has.

use migrate_tests::{Database, Dialect, Expect, Project, Server, test_on};

use super::accounts::limited;
use super::backups::survives;
use super::{FAILURE, each_is_undone, numbers, undone};

test_on!([mysql]: values_inside_documents, large_documents, values_of_every_type, libraries_and_duality_views,
    histograms, a_definer_with_system_user, rules_that_the_account_cannot_turn_off,
    a_reloaded_table_never_lacks_its_checks, a_views_column_with_a_leading_space, a_nullable_column_without_a_default);

fn values_inside_documents(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given(
        r#"SET sql_mode = 'ALLOW_INVALID_DATES';
        CREATE TABLE source (a BINARY(2), b TINYBLOB, c BLOB, d MEDIUMBLOB, e LONGBLOB, f BIT(9), g YEAR, h TIMESTAMP(3),
            i VARBINARY(20000), j DECIMAL(20), k FLOAT, l TIME, m INT UNSIGNED, n DATE, o DATETIME);
        INSERT INTO source VALUES ('a', 'b', X'ff00', '', REPEAT('e', 70), 257, 2020, '2024-03-01 05:00:00.123',
            REPEAT(X'fe', 15000), 5, 1.1, '-100:00:00', 4, '0000-00-00', '2023-02-31');
        CREATE TABLE t (id INT PRIMARY KEY, m JSON, price JSON AS (m->'$.price') STORED);
        INSERT INTO t (id, m) SELECT 1, JSON_ARRAY(a, b, c, d, e, f, g, h, i, j, k, l, m, n, o) FROM source;
        INSERT INTO t (id, m) VALUES
            (2, JSON_OBJECT('price', 1.10, 'total', 123456789012345.678, 'it''s "\\ 🦀', JSON_ARRAY(JSON_OBJECT('', 1.5), X'00'))),
            (3, JSON_ARRAY(5000000000, CAST('5000000000' AS JSON), -0e0, 1.7976931348623157e308, 0.1e0 + 0.2e0, 5e-324)),
            (4, CAST(DATE '2020-01-01' AS JSON)), (5, CAST(1.50 AS JSON)), (6, NULL), (7, 'null'),
            (8, '["2020-01-01", "base64:type15:YQ==", 1.5, null, {}, [], "a\\": "]');"#,
    );
    survives(&project, "SELECT id, m, price, JSON_TYPE(m) FROM t;");
    undone(&project, &["DELETE FROM t"]);
    // The text stays the same, so only a comparison of the types shows that the table has to be reloaded.
    undone(
        &project,
        &["UPDATE t SET m = '\"2020-01-01\"' WHERE id = 4"],
    );
}

fn large_documents(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given(&format!(
        "CREATE TABLE source (at TIMESTAMP); INSERT INTO source VALUES (NOW()); CREATE TABLE t (doc JSON);
        INSERT INTO t SELECT JSON_ARRAYAGG(JSON_OBJECT('n', seq / 4, 'text', REPEAT('é', 50))) FROM {};
        INSERT INTO t SELECT JSON_ARRAYAGG(at) FROM source, {};
        INSERT INTO t SELECT JSON_ARRAY(at, seq) FROM source, {1};",
        numbers(3000),
        numbers(300)
    ));
    project.check(Expect::RoundTrip);
}

fn values_of_every_type(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given(
        r"SET sql_mode = 'ALLOW_INVALID_DATES', time_zone = '+05:45', sql_generate_invisible_primary_key = 1;
        CREATE TABLE t (a FLOAT, b DOUBLE, c BIT(64), d YEAR, e DATE, f TIMESTAMP(6) NULL,
            g ENUM('2', '1', 'é') CHARACTER SET latin1, h CHAR(4) CHARACTER SET utf16, i VARCHAR(4) CHARACTER SET sjis,
            j POINT SRID 4326, k GEOMETRY, l VECTOR(3), m INT INVISIBLE);
        INSERT INTO t (a, b, c, d, e, f, g, h, i, j, k, l, m) VALUES
            (3.4028234e38, 5e-324, ~0, 0, '2023-02-31', '2001-02-03 04:05:06.000007', '1', '🦀a', '表ソ',
             ST_GeomFromText('POINT(10 20)', 4326), ST_GeomFromText('LINESTRING(0 0, 1 1)', 3857),
             STRING_TO_VECTOR('[0.1, -2, 3e-30]'), 7),
            (1e-45, -1e-200 * 1e-200, 0, 2155, '0000-00-00', 0, 'no such', '', '', NULL, NULL, NULL, NULL),
            (NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, 9);
        UPDATE t SET my_row_id = 40 WHERE m = 9;",
    );
    survives(
        &project,
        "SELECT my_row_id, a * 1e0, b, HEX(c), d, e, UNIX_TIMESTAMP(f), g + 0, h, i, HEX(j), HEX(k), HEX(l), m FROM t;",
    );
    undone(&project, &["DELETE FROM t"]);
}

fn libraries_and_duality_views(dialect: Dialect) {
    let schema = "
        CREATE TABLE t (id INT PRIMARY KEY, n INT); INSERT INTO t VALUES (1, 1);
        CREATE LIBRARY sums LANGUAGE JAVASCRIPT COMMENT 'old' AS 'export function one() { return 1; } // it''s';
        CREATE LIBRARY compiled LANGUAGE WASM AS X'0061736d01000000';
        CREATE JSON DUALITY VIEW documents AS
            SELECT JSON_DUALITY_OBJECT(WITH (INSERT, UPDATE, DELETE) '_id': id, 'n': n) FROM t;
        CREATE VIEW plain AS SELECT n FROM t;";
    let project = Project::new(dialect);
    project.given(schema);
    survives(
        &project,
        "SELECT data->'$.n' FROM documents; SHOW CREATE LIBRARY sums; SHOW CREATE LIBRARY compiled;",
    );
    each_is_undone(
        dialect,
        schema,
        None,
        &[
            "CREATE LIBRARY more LANGUAGE JAVASCRIPT AS 'export const n = 1'",
            "DROP LIBRARY sums; DROP LIBRARY compiled",
            "ALTER LIBRARY sums COMMENT 'new'",
            "DROP VIEW documents",
            "DROP VIEW documents; CREATE VIEW documents AS SELECT 1",
            "DROP VIEW plain; CREATE JSON DUALITY VIEW plain AS SELECT JSON_DUALITY_OBJECT('_id': id) FROM t",
            "DELETE FROM t",
        ],
    );
}

fn histograms(dialect: Dialect) {
    // The histograms are older than the last row, so computing them again would not give the same.
    let schema = "
        CREATE TABLE t (n INT, word VARCHAR(9), price DECIMAL(5, 2), day DATE, spare INT);
        INSERT INTO t VALUES (1, 'a''\\\\', 1.15, '2020-01-01', 1), (2, '🦀', 2.25, NULL, 2), (3, NULL, 3.35, '2020-01-02', 3);
        ANALYZE TABLE t UPDATE HISTOGRAM ON n, word, price, day WITH 2 BUCKETS;
        INSERT INTO t (n) VALUES (4);";
    let project = Project::new(dialect);
    project.given(schema);
    survives(
        &project,
        "SELECT histogram->'$.buckets' FROM information_schema.column_statistics WHERE schema_name = DATABASE()
        ORDER BY column_name;",
    );
    each_is_undone(
        dialect,
        schema,
        None,
        &[
            "ANALYZE TABLE t UPDATE HISTOGRAM ON spare AUTO UPDATE",
            "ANALYZE TABLE t UPDATE HISTOGRAM ON n WITH 2 BUCKETS",
            "ANALYZE TABLE t DROP HISTOGRAM ON word",
            "ALTER TABLE t RENAME COLUMN n TO m",
            "RENAME TABLE t TO u",
            "DELETE FROM t",
            "DROP TABLE t",
        ],
    );
}

fn a_views_column_with_a_leading_space(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given(
        "CREATE TABLE t (` a` INT); INSERT INTO t VALUES (1);
        CREATE VIEW spaced AS SELECT ` a` FROM t; CREATE VIEW trimmed AS SELECT ` a` AS a FROM t;",
    );
    survives(
        &project,
        "SELECT table_name, HEX(column_name) FROM information_schema.columns WHERE table_schema = DATABASE() ORDER BY 1;",
    );
}

fn a_nullable_column_without_a_default(dialect: Dialect) {
    let schema = "
        CREATE TABLE t (id INT CHECK (id > 0), n INT COMMENT 'none', at TIMESTAMP NULL); INSERT INTO t VALUES (1, 1, NULL);
        ALTER TABLE t ALTER n DROP DEFAULT, ALTER at DROP DEFAULT;";
    let project = Project::new(dialect);
    project.given(schema);
    survives(&project, "SHOW CREATE TABLE t;");
    each_is_undone(
        dialect,
        schema,
        None,
        &[
            "DELETE FROM t",
            "ALTER TABLE t ALTER n SET DEFAULT 5",
            "ALTER TABLE t MODIFY n INT FIRST",
            "ALTER TABLE t ALTER id DROP DEFAULT",
        ],
    );
}

fn a_definer_with_system_user(dialect: Dialect) {
    let (project, account) = limited(
        dialect,
        "CREATE TABLE t (n INT); CREATE VIEW theirs AS SELECT n FROM t; GRANT SET_ANY_DEFINER ON *.* TO $account;",
    );
    project
        .file("0000_step.sql", "DROP VIEW theirs;")
        .check(Expect::Refused)
        .mentions("SYSTEM_USER");
    project.given(&format!("GRANT SYSTEM_USER ON *.* TO {account};"));
    undone(&project, &["DROP VIEW theirs"]);
}

fn rules_that_the_account_cannot_turn_off(dialect: Dialect) {
    let server = Server::start(dialect);
    let mut project = Project::on(Database::on_server(dialect, server.url()));
    project.dsn = project.db.account("secret").dsn;
    let columns: Vec<_> = (0..40)
        .map(|number| format!("c{number} BINARY(250)"))
        .collect();
    project.given(&format!(
        "CREATE TABLE heap (n INT NOT NULL, m INT); INSERT INTO heap VALUES (1, 1);
        SET innodb_strict_mode = 0; CREATE TABLE wide (id INT PRIMARY KEY, {});",
        columns.join(", ")
    ));
    let refused = |file: &str, rule: &str| {
        project
            .file("0001_a.sql", file)
            .check(Expect::Refused)
            .mentions(rule);
    };
    refused("DROP TABLE wide;", "innodb_strict_mode");
    project.given("SET GLOBAL sql_generate_invisible_primary_key = 1;");
    refused("DROP TABLE heap;", "sql_generate_invisible_primary_key");
    project
        .given("SET GLOBAL sql_generate_invisible_primary_key = 0, sql_require_primary_key = 1;");
    refused("DROP TABLE heap;", "sql_require_primary_key");

    project.file(
        "0001_a.sql",
        "ALTER TABLE heap ADD id INT AUTO_INCREMENT PRIMARY KEY;",
    );
    project
        .check(Expect::Undone)
        .mentions("sql_require_primary_key");
    project
        .check_with(Expect::Applied, &["--allow-incomplete-backup"])
        .mentions("undo would be incomplete");
}

/// The process dies just after the swap, so the table stays as the application would first have found it.
fn a_reloaded_table_never_lacks_its_checks(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given("CREATE TABLE t (n INT CHECK (n > 0), CONSTRAINT small CHECK (n < 9)); INSERT INTO t VALUES (1);");
    let before = project.db.dump();
    project
        .file("0001_a.sql", "UPDATE t SET n = 2;")
        .file("0002_b.sql", FAILURE);
    let run = project
        .cli("up")
        .env("MIGRATE_FAULT", "revert-swapped")
        .run();
    assert!(run.outcome().is_empty(), "{run}");
    for forbidden in [0, 9] {
        let refusal = project
            .db
            .try_sql(&format!("INSERT INTO t VALUES ({forbidden});"))
            .unwrap_err();
        assert!(refusal.contains("3819"), "{refusal}");
    }
    project.cli("up").run().ends(1, "rolled-back");
    before.assert_undone_in(&project.db.dump());
}
