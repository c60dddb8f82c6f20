//! Changes that are undone from a copy of the rows.

use migrate_tests::{Dialect, Project, test_on};

use super::{each_is_undone, undone};

test_on!([mysql]: of_rows, of_columns, of_a_column_that_is_only_renamed, of_whole_tables, of_special_tables, under_the_hold_on_writers,
    of_a_child_in_another_database, a_routine_of_another_database_is_not_taken_for_harmless);
test_on!([mariadb]: of_what_only_mariadb_has, of_versioned_tables_and_sequences);

/// With GTIDs enforced, MySQL lets no trigger of an InnoDB table write to a MyISAM one.
const SCHEMA: &str = "
    CREATE TABLE maker (id INT AUTO_INCREMENT PRIMARY KEY, name VARCHAR(20), UNIQUE KEY (name));
    CREATE TABLE part (
        id INT PRIMARY KEY, maker_id INT, spare_for INT, size FLOAT CHECK (size > 0), area DOUBLE AS (size * size) STORED,
        FOREIGN KEY (maker_id) REFERENCES maker (id) ON DELETE CASCADE ON UPDATE CASCADE,
        CONSTRAINT spare FOREIGN KEY (spare_for) REFERENCES part (id) ON DELETE SET NULL
    );
    CREATE TABLE `雪` (n INT, maker_id INT REFERENCES maker (id) ON DELETE SET NULL ON UPDATE CASCADE);
    CREATE TABLE log (what VARCHAR(20)) /*M! ENGINE = MyISAM */;
    CREATE TABLE heap (n INT NOT NULL, word VARCHAR(9));
    INSERT INTO maker VALUES (1, 'Ærø'), (2, 'b'), (70, 'gone');
    DELETE FROM maker WHERE id = 70;
    INSERT INTO part (id, maker_id, spare_for, size) VALUES (1, 1, NULL, 1.2345678), (2, 2, 1, 3);
    INSERT INTO `雪` VALUES (1, 1);
    INSERT INTO heap VALUES (2, 'b'), (1, 'a');
    create trigger added after insert on part for each row insert into log values ('added');
    create trigger edited after update on part for each row insert into log values ('edited');
DELIMITER //
    CREATE FUNCTION logged(n INT) RETURNS INT DETERMINISTIC BEGIN INSERT INTO log VALUES (n); RETURN n; END//";

fn of_rows(dialect: Dialect) {
    each_is_undone(
        dialect,
        SCHEMA,
        Some("snapshot"),
        &[
            "DELETE FROM maker WHERE id = 1",
            "UPDATE maker SET id = id + 100",
            "UPDATE part SET size = 9",
            "SET TRANSACTION ISOLATION LEVEL SERIALIZABLE; SET sql_log_bin = 0; BEGIN; DELETE FROM heap; COMMIT",
            "REPLACE INTO maker VALUES (9, 'b')",
            "UPDATE `雪` SET n = 2",
            "UPDATE heap SET n = logged(n)",
            "SET foreign_key_checks = 0; TRUNCATE maker",
            "DELETE p, h FROM part p JOIN heap h ON h.n = p.id",
        ],
    );
}

fn of_columns(dialect: Dialect) {
    each_is_undone(
        dialect,
        SCHEMA,
        Some("snapshot"),
        &[
            "ALTER TABLE part DROP area, MODIFY size INT",
            "ALTER TABLE maker CHANGE name title VARBINARY(9) NOT NULL FIRST",
            "ALTER TABLE maker CONVERT TO CHARACTER SET latin1",
            "ALTER TABLE maker CHANGE id number INT AUTO_INCREMENT, DROP name",
            "ALTER TABLE heap ADD PRIMARY KEY (n)",
            "ALTER TABLE heap RENAME COLUMN n TO word, RENAME COLUMN word TO n",
            "ALTER TABLE part DROP FOREIGN KEY part_ibfk_1; ALTER TABLE `雪` DROP FOREIGN KEY `雪_ibfk_1`;
         ALTER TABLE maker MODIFY id BIGINT; ALTER TABLE part MODIFY maker_id BIGINT;
         ALTER TABLE part ADD FOREIGN KEY (maker_id) REFERENCES maker (id)",
        ],
    );
}

/// The copies show that it has lost nothing.
fn of_a_column_that_is_only_renamed(dialect: Dialect) {
    let change = "ALTER TABLE maker CHANGE id number INT AUTO_INCREMENT";
    each_is_undone(dialect, SCHEMA, Some("inverse"), &[change]);
}

fn of_whole_tables(dialect: Dialect) {
    each_is_undone(
        dialect,
        SCHEMA,
        None,
        &[
            "DROP TABLE part",
            "SET foreign_key_checks = 0; DROP TABLE maker",
            "DROP TABLE part, `雪`, maker, log",
            "DROP TABLE heap; CREATE VIEW heap AS SELECT 1 AS n",
            "RENAME TABLE maker TO firm; UPDATE firm SET name = id",
            "RENAME TABLE part TO piece; DELETE FROM piece",
            "CREATE TABLE fresh LIKE maker; INSERT INTO fresh SELECT * FROM maker;
         RENAME TABLE maker TO old, fresh TO maker; SET foreign_key_checks = 0; DROP TABLE old",
            "ALTER TABLE part DROP FOREIGN KEY spare; DELETE FROM part;
         ALTER TABLE heap ADD m INT, ADD CONSTRAINT spare FOREIGN KEY (m) REFERENCES maker (id)",
            "DROP TRIGGER added; CREATE TRIGGER added AFTER DELETE ON heap FOR EACH ROW DO 1; DELETE FROM part",
        ],
    );
}

fn of_special_tables(dialect: Dialect) {
    let schema = "
        CREATE TABLE ranged (n INT) PARTITION BY RANGE (n) (PARTITION low VALUES LESS THAN (5), PARTITION high VALUES LESS THAN (99));
        CREATE TABLE plain (n INT);
        CREATE TABLE shard (n INT) ENGINE = MyISAM;
        CREATE TABLE merged (n INT) ENGINE = MERGE UNION = (shard) INSERT_METHOD = LAST;
        CREATE TABLE fleeting (n INT) ENGINE = MEMORY;
        CREATE TABLE sheet (n INT NOT NULL) ENGINE = CSV;
        INSERT INTO ranged VALUES (1), (7); INSERT INTO plain VALUES (2);
        INSERT INTO shard VALUES (1); INSERT INTO fleeting VALUES (1); INSERT INTO sheet VALUES (1);";
    each_is_undone(
        dialect,
        schema,
        Some("snapshot"),
        &[
            "ALTER TABLE ranged DROP PARTITION low",
            "ALTER TABLE ranged TRUNCATE PARTITION high",
            "ALTER TABLE ranged EXCHANGE PARTITION low WITH TABLE plain",
            "DELETE FROM merged",
            "TRUNCATE plain; TRUNCATE shard",
            "DELETE FROM fleeting; DELETE FROM sheet",
        ],
    );
}

fn of_what_only_mariadb_has(dialect: Dialect) {
    each_is_undone(
        dialect,
        SCHEMA,
        Some("snapshot"),
        &[
            "ALTER IGNORE TABLE heap ADD same INT DEFAULT 1, ADD UNIQUE (same)",
            "CREATE OR REPLACE TABLE heap (other DATE)",
        ],
    );
}

fn of_versioned_tables_and_sequences(dialect: Dialect) {
    let schema = "
        CREATE TABLE ranged (n INT) PARTITION BY RANGE (n) (PARTITION low VALUES LESS THAN (5), PARTITION high VALUES LESS THAN (99));
        CREATE TABLE aged (n INT) WITH SYSTEM VERSIONING;
        CREATE SEQUENCE ticket;
        CREATE TABLE numbered (n BIGINT DEFAULT NEXTVAL(ticket));
        INSERT INTO ranged VALUES (1), (7); INSERT INTO aged VALUES (1);
        INSERT INTO numbered VALUES (); UPDATE aged SET n = 2;";
    each_is_undone(
        dialect,
        schema,
        Some("snapshot"),
        &[
            "ALTER TABLE ranged CONVERT PARTITION low TO TABLE loose",
            "UPDATE aged SET n = 3",
            "ALTER TABLE aged DROP SYSTEM VERSIONING",
            "DROP TABLE numbered; DROP SEQUENCE ticket",
        ],
    );
}

/// Each file has lost something by its second statement, which `LOCK TABLES` would refuse or disturb.
fn under_the_hold_on_writers(dialect: Dialect) {
    let rests = [
        "UPDATE heap h JOIN maker AS m ON m.id = h.n SET h.n = (SELECT COUNT(*) FROM part, log l)",
        "CREATE TABLE copy AS SELECT * FROM heap; INSERT INTO heap SELECT * FROM heap; RENAME TABLE copy TO spare",
        "SET @n = (SELECT COUNT(*) FROM maker); CREATE VIEW v AS SELECT 1; DROP TABLE IF EXISTS nothing, heap",
        "CREATE TEMPORARY TABLE t SELECT * FROM part; DELETE FROM heap WHERE n IN (SELECT id FROM t)",
        "ALTER TABLE heap RENAME TO pile; DELETE FROM pile; ALTER TABLE maker ADD m INT",
        "LOCK TABLES maker WRITE; UPDATE maker SET name = id",
        "SET autocommit = 0; DELETE FROM heap; DELETE FROM part",
        "USE information_schema; SELECT COUNT(*) FROM tables",
    ];
    let files = rests.map(|rest| format!("ALTER TABLE heap DROP word; {rest}"));
    each_is_undone(dialect, SCHEMA, None, &files.each_ref().map(String::as_str));
}

fn of_a_child_in_another_database(dialect: Dialect) {
    let (project, other) = (Project::new(dialect), Project::new(dialect));
    project.given("CREATE TABLE t (id INT PRIMARY KEY, n INT); INSERT INTO t VALUES (1, 1);");
    other.given(&format!(
        "CREATE TABLE c (id INT REFERENCES {}.t (id)); INSERT INTO c VALUES (1);",
        project.db.name()
    ));
    let before = other.db.dump();
    undone(&project, &["UPDATE t SET n = 2"]);
    before.assert_same(&other.db.dump());
    other.given("INSERT INTO c VALUES (1);");
    assert!(
        other
            .db
            .try_sql("INSERT INTO c VALUES (2);")
            .unwrap_err()
            .contains("1452")
    );
}

fn a_routine_of_another_database_is_not_taken_for_harmless(dialect: Dialect) {
    let (project, other) = (Project::new(dialect), Project::new(dialect));
    project.given("CREATE TABLE t (n INT); INSERT INTO t VALUES (1);");
    other.given(&format!(
        "CREATE PROCEDURE empty_it() DELETE FROM {}.t;",
        project.db.name()
    ));
    project
        .file(
            "0001_a.sql",
            format!("CALL {}.empty_it();", other.db.name()),
        )
        .file("0002_b.sql", super::FAILURE);
    project
        .cli("up")
        .run()
        .ends(3, "needs-operator")
        .mentions("`t`");
}
