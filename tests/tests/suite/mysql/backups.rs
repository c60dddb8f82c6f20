//! What a backup has to carry.

use std::fs;

use migrate_tests::{Database, Dialect, Expect, Project, Vendor, test_on, tool};

use super::undone;

test_on!([mysql]: literals_that_the_server_cannot_print, values_near_the_packet_limit,
    a_broken_view_does_not_stop_a_run, awkward_columns, a_table_large_enough_for_two_connections,
    the_databases_own_name_stays_behind);
test_on!([mariadb]: values_of_every_type, programs_keep_their_settings, row_history, history_by_transaction_is_named);

/// Restores a backup elsewhere, by our command and by stock tools, and compares the dumps and what `probe` selects.
#[track_caller]
pub(super) fn survives(project: &Project, probe: &str) {
    let backup = project.cli("backup").run().exits(0).backup();
    let restored = project.restore_elsewhere(&backup);
    project.db.dump().assert_same(&restored.dump());

    let files = fs::read_dir(&backup)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let mut files: Vec<_> = files
        .filter(|path| path.extension().is_some_and(|it| it == "zst"))
        .collect();
    files.sort();
    let loaded = Database::new(Dialect::MySql);
    loaded
        .load(&tool("zstd").arg("-dc").args(files).output().unwrap().stdout)
        .unwrap();
    let expected = project.db.sql(probe);
    assert!(!expected.is_empty());
    assert_eq!(restored.sql(probe), expected);
    assert_eq!(loaded.sql(probe), expected);
}

fn values_of_every_type(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given(
        r"SET sql_mode = 'ALLOW_INVALID_DATES', time_zone = '+05:45', check_constraint_checks = 0;
        CREATE TABLE t (
            a FLOAT, b FLOAT(7, 3), c DOUBLE(20, 2), d DOUBLE, e INT(6) ZEROFILL CHECK (e > 0), f BIT(64), g YEAR, h DATE,
            i TIMESTAMP(6) NULL, j ENUM('2', '1', 'é') CHARACTER SET latin1, k SET('a', 'b\\'), l CHAR(4) CHARACTER SET utf16,
            m VARCHAR(4) CHARACTER SET sjis, n BINARY(3), o UUID, p INET6, q GEOMETRY, r TEXT COMPRESSED,
            s VARCHAR(4) CHARACTER SET cp1250, u VARCHAR(9) CHARACTER SET utf8mb3, v VARCHAR(4) CHARACTER SET swe7);
        INSERT INTO t VALUES
            (3.4028234e38, 1234.567, 0.1, 5e-324, 0, ~0, 0, '2023-02-31', '2001-02-03 04:05:06.000007', '1', 'a,b\\', '🦀a',
             '表ソ', 'a', UUID(), '::1', ST_GeomFromText('POLYGON((0 0,1 0,1 1,0 0))', 4326), REPEAT('\'\\\0\r\n\Z;', 99), X'81', '雪 ', X'5c7b'),
            (1e-45, -0.001, -1e17, -1e-200 * 1e-200, 42, 0, 2155, '0000-00-00', 0, 'no such', '', '', '', '', NULL, NULL, NULL, '', '', '', ''),
            (-1e-60, NULL, NULL, 0.1e0 + 0.2e0, NULL, NULL, NULL, NULL, NULL, 'é', NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL);",
    );
    survives(
        &project,
        "SELECT a * 1e0, b, c, d, HEX(f), g, h, UNIX_TIMESTAMP(i), j + 0, k, l, m, MD5(r), HEX(s), HEX(v) FROM t;",
    );
}

fn literals_that_the_server_cannot_print(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given(
        "CREATE TABLE t (id INT, mood ENUM('why?', 'x🦀', '🐘') NOT NULL DEFAULT '🐘', tags SET('a', '🦀'),
            mark VARCHAR(3) NOT NULL DEFAULT '🦀?', raw VARBINARY(4) DEFAULT X'ff0027', plain CHAR(1) DEFAULT '?');
        INSERT INTO t (mood, tags) VALUES ('x🦀', 'a,🦀'), ('why?', NULL);",
    );
    let probe = "BEGIN; INSERT INTO t (id) VALUES (1); SELECT id, mood, tags, mark, HEX(raw), plain FROM t; ROLLBACK;";
    survives(&project, probe);
    let before = project.db.sql(probe);
    undone(
        &project,
        &["ALTER TABLE t ALTER mark SET DEFAULT '🐘?'", "DROP TABLE t"],
    );
    assert_eq!(project.db.sql(probe), before);
}

fn programs_keep_their_settings(dialect: Dialect) {
    let project = Project::new(dialect);
    let script = "CREATE TABLE t (s VARCHAR(20));
        SET NAMES latin1; ALTER DATABASE COLLATE latin1_german2_ci;
        CREATE FUNCTION mojibake() RETURNS VARCHAR(9) RETURN 'é';
        CREATE FUNCTION western() RETURNS VARCHAR(9) RETURN '#';
        CREATE VIEW both_ways AS SELECT 'é' AS a, '#' AS b;
        CREATE TRIGGER marks BEFORE INSERT ON t FOR EACH ROW SET NEW.s = '#é';
        SET NAMES utf8mb4, sql_mode = 'NO_BACKSLASH_ESCAPES,ANSI_QUOTES', time_zone = '-03:00';
        ALTER DATABASE COLLATE utf8mb4_uca1400_ai_ci COMMENT 'it''s */ ours';
        CREATE FUNCTION \"odd \"\"name\"() RETURNS VARCHAR(9) RETURN 'a;;b\\';
        CREATE EVENT once ON SCHEDULE AT '2037-01-01 12:00:00' COMMENT 'é' DO DO 1;
        SET sql_mode = 'ORACLE';
DELIMITER //
        CREATE PACKAGE bundle AS FUNCTION one RETURN INT; END//
        CREATE PACKAGE BODY bundle AS FUNCTION one RETURN INT AS BEGIN RETURN 1; END; END//";
    project
        .db
        .load(
            &script
                .bytes()
                .map(|byte| if byte == b'#' { 0xe5 } else { byte })
                .collect::<Vec<_>>(),
        )
        .unwrap();
    let probe = "SELECT mojibake(), western(), `odd \"name`(), a, b FROM both_ways;
        BEGIN; INSERT INTO t VALUES (''); SELECT * FROM t; ROLLBACK;
        SELECT routine_name, sql_mode, database_collation FROM information_schema.routines
        WHERE routine_schema = DATABASE() ORDER BY 1, routine_type; SET sql_mode = 'ORACLE'; SELECT bundle.one();";
    survives(&project, probe);
    undone(
        &project,
        &["DROP FUNCTION western; DROP VIEW both_ways; DROP TABLE t; DROP EVENT once"],
    );
}

fn the_databases_own_name_stays_behind(dialect: Dialect) {
    let (project, other) = (Project::new(dialect), Project::new(dialect));
    let (own, foreign) = (project.db.name(), other.db.name());
    let table = Vendor::current().pick(
        "CREATE TABLE t (n BIGINT DEFAULT 1);",
        "CREATE SEQUENCE s; CREATE TABLE t (n BIGINT DEFAULT NEXTVAL(s));",
    );
    other.given("CREATE TABLE far (n INT); INSERT INTO far VALUES (5);");
    project.given(&format!(
        "{table} CREATE TABLE log (n INT);
        CREATE TRIGGER {own}.copy AFTER INSERT ON {own}.t FOR EACH ROW INSERT INTO `{own}`.log VALUES (NEW.n);
        CREATE VIEW wide AS SELECT log.n, far.n AS m FROM log, {foreign}.far;
        CREATE VIEW a_wider AS SELECT * FROM wide;"
    ));
    let before = project.db.dump();
    let copy = project.restore_elsewhere(&project.cli("backup").run().exits(0).backup());
    assert_eq!(
        copy.sql("INSERT INTO t VALUES (); SELECT * FROM a_wider;"),
        ["1|5"]
    );
    before.assert_same(&project.db.dump());
    undone(&project, &["DROP TABLE t; DROP VIEW wide"]);
}

fn row_history(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given(
        "CREATE TABLE implicit (n INT PRIMARY KEY) WITH SYSTEM VERSIONING;
        CREATE TABLE explicit (n INT, since TIMESTAMP(6) AS ROW START, until TIMESTAMP(6) AS ROW END INVISIBLE,
            PERIOD FOR SYSTEM_TIME (since, until)) WITH SYSTEM VERSIONING;
        INSERT INTO implicit VALUES (1), (2); INSERT INTO explicit (n) VALUES (1);
        DELETE FROM implicit WHERE n = 1; UPDATE explicit SET n = 2;",
    );
    let probe = "SELECT n, row_start, row_end FROM implicit FOR SYSTEM_TIME ALL ORDER BY n;
        SELECT n, since, until FROM explicit FOR SYSTEM_TIME ALL ORDER BY n;";
    survives(&project, probe);
    let before = project.db.sql(probe);
    undone(
        &project,
        &["DELETE HISTORY FROM implicit; UPDATE explicit SET n = 3"],
    );
    assert_eq!(project.db.sql(probe), before);
}

fn history_by_transaction_is_named(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given(
        "CREATE TABLE audited (n INT, a BIGINT UNSIGNED AS ROW START, b BIGINT UNSIGNED AS ROW END,
            PERIOD FOR SYSTEM_TIME (a, b)) WITH SYSTEM VERSIONING;",
    );
    project
        .file("0001_a.sql", "CREATE TABLE t (n INT);")
        .check(Expect::Refused)
        .mentions("row history of table `audited`");
}

fn values_near_the_packet_limit(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given(
        "CREATE TABLE t (a LONGBLOB, b LONGTEXT, c LONGTEXT CHARACTER SET latin1, n INT);
        INSERT INTO t VALUES ('x', 'y', 'z', 1), (REPEAT(X'00ff', LEAST(@@max_allowed_packet, 1 << 24) DIV 2),
            REPEAT('🦀''', 300000), REPEAT('é', 300000), 2), ('', NULL, '', 3);",
    );
    survives(
        &project,
        "SELECT n, SHA2(a, 256), SHA2(b, 256), SHA2(c, 256) FROM t;",
    );
}

fn a_table_large_enough_for_two_connections(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given(&format!(
        "CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, code INT UNIQUE, body MEDIUMTEXT);
        INSERT INTO t SELECT seq, -seq, REPEAT(SHA2(seq, 256), IF(seq % 700, 40, 4500)) FROM {};",
        super::numbers(3500)
    ));
    project.check(Expect::RoundTrip);
}

fn awkward_columns(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given(
        "CREATE TABLE `a\n) VALUES (` (`;\n``)` INT, `,` TEXT, KEY `PRIMARY KEY` (`;\n``)`));
        INSERT INTO `a\n) VALUES (` VALUES (1, '`'), (2, '\n');
        CREATE TABLE computed (one INT AS (1) VIRTUAL); INSERT INTO computed VALUES (), ();",
    );
    survives(
        &project,
        "SELECT * FROM `a\n) VALUES (`, computed ORDER BY 1;",
    );
}

fn a_broken_view_does_not_stop_a_run(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given("CREATE TABLE t (a INT, b INT); INSERT INTO t VALUES (1, 2); CREATE VIEW v AS SELECT b FROM t; ALTER TABLE t DROP b;");
    let backup = project
        .file("0001_a.sql", "DROP VIEW v; DELETE FROM t;")
        .check(Expect::Applied)
        .backup();
    project
        .cli("restore")
        .arg(backup)
        .arg("--yes")
        .run()
        .exits(0)
        .mentions("view `v`");
    assert_eq!(project.db.sql("SELECT * FROM t;"), ["1"]);
}
