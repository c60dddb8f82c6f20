//! Changes that are undone without touching a row.

use migrate_tests::{Dialect, Expect, Project, test_on};

use super::{each_is_undone, undone};

test_on!([mysql]: of_columns, of_keys_and_checks, of_foreign_keys, of_table_options, of_names, of_stored_programs,
    of_the_databases_defaults, across_files, half_a_file, a_view_that_was_broken_in_between,
    a_table_under_a_view_with_except);
test_on!([mariadb]: of_sequences, of_what_only_mariadb_has, a_trigger_or_default_that_was_broken_in_between);
test_on!([oracle]: of_what_only_mysql_has);

const SCHEMA: &str = "
    CREATE TABLE maker (id INT PRIMARY KEY, code CHAR(3) NOT NULL, UNIQUE KEY maker_code (code)) COMMENT 'a=b, (c)';
    CREATE TABLE part (
        id INT AUTO_INCREMENT PRIMARY KEY, maker_id INT, spare_for INT, size INT DEFAULT 3 CHECK (size > 0),
        label VARCHAR(20) DEFAULT 'a,''b)', area INT AS (size * size) VIRTUAL, notes TEXT,
        UNIQUE KEY one_label (label), KEY by_size (size), KEY by_both (size, label(4)), FULLTEXT by_notes (notes),
        CONSTRAINT small CHECK (size < 100), CONSTRAINT named CHECK (label <> ''),
        FOREIGN KEY (maker_id) REFERENCES maker (id) ON DELETE CASCADE,
        CONSTRAINT spare FOREIGN KEY (spare_for) REFERENCES part (id)
    );
    CREATE TABLE heap (n INT NOT NULL, word VARCHAR(9));
    CREATE TABLE split (n INT PRIMARY KEY) PARTITION BY HASH (n) PARTITIONS 2;
    INSERT INTO maker VALUES (1, 'abc'), (2, 'def');
    INSERT INTO part (maker_id, spare_for, label) VALUES (1, NULL, 'x'), (2, 1, 'y');
    INSERT INTO heap VALUES (2, 'b'), (1, 'a');
    INSERT INTO split VALUES (1), (2);
    create trigger late before insert on part for each row set @late = 1;
    create trigger early before insert on part for each row precedes late set @early = 1;
    CREATE FUNCTION same(n INT) RETURNS INT DETERMINISTIC RETURN n;
    CREATE PROCEDURE same() COMMENT 'not the function' SELECT 1;
    CREATE VIEW sizes AS SELECT id, same(size) AS size FROM part WITH CHECK OPTION;
    CREATE VIEW all_sizes AS SELECT SUM(size) AS total FROM sizes;
    CREATE EVENT someday ON SCHEDULE AT '2037-01-01' DO CALL same();";

fn of_columns(dialect: Dialect) {
    each_is_undone(
        dialect,
        SCHEMA,
        Some("inverse"),
        &[
            "ALTER TABLE part ADD a INT NOT NULL DEFAULT 7 FIRST, ADD b JSON AFTER size, ADD c INT AS (a + 1) STORED",
            "ALTER TABLE part ADD a INT, ADD UNIQUE (a, size), ADD CHECK (a <> size)",
            "ALTER TABLE part RENAME COLUMN notes TO `no``tes`",
            "ALTER TABLE maker RENAME COLUMN id TO number; ALTER TABLE maker ADD extra INT DEFAULT 1",
            "ALTER TABLE part ALTER size SET DEFAULT 9, ALTER label DROP DEFAULT",
            "ALTER TABLE heap ADD id INT AUTO_INCREMENT PRIMARY KEY",
            "ALTER TABLE maker ADD serial INT NOT NULL AUTO_INCREMENT UNIQUE",
            "ALTER TABLE part ADD seen TIMESTAMP DEFAULT CURRENT_TIMESTAMP ON UPDATE CURRENT_TIMESTAMP INVISIBLE",
        ],
    );
}

fn of_keys_and_checks(dialect: Dialect) {
    each_is_undone(
        dialect,
        SCHEMA,
        None,
        &[
            "CREATE INDEX wider ON part (maker_id, size)",
            "DROP INDEX by_size ON part",
            "ALTER TABLE part DROP KEY one_label, DROP KEY by_notes",
            "DROP INDEX by_size ON part; CREATE INDEX by_size ON part (size)",
            "ALTER TABLE part RENAME INDEX by_size TO other_name",
            "ALTER TABLE part DROP CONSTRAINT small",
            "ALTER TABLE part ADD CHECK (size <> 50), ADD FULLTEXT (label)",
            "ALTER TABLE split DROP PRIMARY KEY",
            "ALTER TABLE maker ADD UNIQUE (id, code) COMMENT 'both'",
        ],
    );
}

fn of_foreign_keys(dialect: Dialect) {
    each_is_undone(
        dialect,
        SCHEMA,
        Some("inverse"),
        &[
            "ALTER TABLE part DROP FOREIGN KEY part_ibfk_1",
            "ALTER TABLE part DROP FOREIGN KEY spare; ALTER TABLE part DROP KEY spare",
            "ALTER TABLE heap ADD FOREIGN KEY (n) REFERENCES maker (id)",
            "ALTER TABLE part ADD CONSTRAINT again FOREIGN KEY (maker_id) REFERENCES maker (id)",
            "ALTER TABLE part DROP FOREIGN KEY spare;
         ALTER TABLE part ADD CONSTRAINT spare FOREIGN KEY (spare_for) REFERENCES maker (id) ON UPDATE SET NULL",
            "CREATE TABLE shop (id INT PRIMARY KEY); INSERT INTO shop VALUES (1);
         ALTER TABLE part ADD shop_id INT DEFAULT 1, ADD FOREIGN KEY (shop_id) REFERENCES shop (id)",
            "SET foreign_key_checks = 0; ALTER TABLE maker ADD tag INT UNIQUE;
         ALTER TABLE heap ADD FOREIGN KEY (n) REFERENCES maker (tag)",
            "ALTER TABLE maker ADD tag INT UNIQUE; CREATE TABLE child (tag INT, FOREIGN KEY (tag) REFERENCES maker (tag))",
        ],
    );
}

fn of_table_options(dialect: Dialect) {
    each_is_undone(
        dialect,
        SCHEMA,
        None,
        &[
            "ALTER TABLE maker COMMENT ''; ALTER TABLE heap COMMENT 'it''s\\nnew'",
            "ALTER TABLE part DEFAULT CHARACTER SET latin1",
            "ALTER TABLE part COLLATE utf8mb4_bin",
            "ALTER TABLE heap ENGINE = MyISAM",
            "ALTER TABLE heap ROW_FORMAT = COMPRESSED KEY_BLOCK_SIZE = 4, STATS_PERSISTENT = 0, MAX_ROWS = 9, CHECKSUM = 1",
            "ALTER TABLE heap PARTITION BY KEY (n) PARTITIONS 3",
            "ALTER TABLE split REMOVE PARTITIONING",
            "ALTER TABLE split ADD PARTITION PARTITIONS 1",
            "ALTER TABLE part AUTO_INCREMENT = 500; OPTIMIZE TABLE part; ANALYZE TABLE heap",
        ],
    );
}

fn of_names(dialect: Dialect) {
    each_is_undone(
        dialect,
        SCHEMA,
        None,
        &[
            "RENAME TABLE part TO piece",
            "RENAME TABLE maker TO `Ma.ker/\n雪`",
            "RENAME TABLE part TO Part, maker TO firm; ALTER TABLE firm ADD since DATE DEFAULT '2001-02-03'",
            "ALTER TABLE part RENAME TO piece, RENAME COLUMN maker_id TO firm_id",
            "RENAME TABLE maker TO swap, heap TO maker, swap TO heap",
            "RENAME TABLE part TO piece; CREATE VIEW part AS SELECT * FROM piece",
            "RENAME TABLE maker TO old_maker; CREATE TABLE maker LIKE old_maker",
            "RENAME TABLE sizes TO widths",
            "DROP VIEW all_sizes; CREATE TABLE all_sizes (total INT); INSERT INTO all_sizes VALUES (1)",
        ],
    );
}

fn of_stored_programs(dialect: Dialect) {
    each_is_undone(
        dialect,
        SCHEMA,
        Some("inverse"),
        &[
            "DROP TRIGGER early",
            "DROP TRIGGER early; create trigger early before insert on part for each row set @early = 1",
            "DROP TRIGGER late; CREATE TRIGGER late AFTER DELETE ON heap FOR EACH ROW SET @late = 2",
            "CREATE TRIGGER earliest BEFORE INSERT ON part FOR EACH ROW PRECEDES early SET @earliest = 1",
            "ALTER TABLE heap ADD m INT; CREATE TRIGGER fill BEFORE INSERT ON heap FOR EACH ROW SET NEW.m = 1",
            "DROP VIEW all_sizes, sizes; DROP FUNCTION same",
            "DROP PROCEDURE same; CREATE PROCEDURE SAME() SELECT 2",
            "ALTER PROCEDURE same COMMENT 'other' SQL SECURITY INVOKER",
            "ALTER ALGORITHM = TEMPTABLE VIEW sizes AS SELECT 1 AS size",
            "ALTER EVENT someday RENAME TO never DISABLE",
            "DROP EVENT someday; CREATE EVENT daily ON SCHEDULE EVERY 1 DAY DO DO 1",
        ],
    );
}

fn of_the_databases_defaults(dialect: Dialect) {
    each_is_undone(
        dialect,
        SCHEMA,
        Some("inverse"),
        &[
            "ALTER DATABASE CHARACTER SET latin1",
            "ALTER DATABASE COLLATE utf8mb4_bin; DROP PROCEDURE same; DROP TRIGGER late",
        ],
    );
}

fn with_a_sequence() -> String {
    format!("{SCHEMA} CREATE SEQUENCE ticket START WITH 50 NOCACHE;")
}

fn of_sequences(dialect: Dialect) {
    each_is_undone(
        dialect,
        &with_a_sequence(),
        Some("inverse"),
        &[
            "ALTER TABLE part ADD n BIGINT DEFAULT NEXTVAL(ticket)",
            "DROP SEQUENCE ticket",
            "ALTER SEQUENCE ticket INCREMENT BY 5 MAXVALUE 900",
            "DO NEXTVAL(ticket); ALTER SEQUENCE ticket RESTART WITH 1",
            "CREATE SEQUENCE more; CREATE TABLE numbered (n BIGINT DEFAULT NEXTVAL(more)); INSERT INTO numbered VALUES ()",
        ],
    );
}

fn of_what_only_mariadb_has(dialect: Dialect) {
    each_is_undone(
        dialect,
        &with_a_sequence(),
        None,
        &[
            "ALTER TABLE part ALTER INDEX by_size IGNORED",
            "ALTER TABLE part COLLATE utf8mb4_uca1400_ai_ci",
            "ALTER TABLE heap PAGE_COMPRESSED = 1",
            "ALTER TABLE heap ENGINE = Aria",
            "ALTER TABLE heap ADD SYSTEM VERSIONING",
            "RENAME TABLE ticket TO token",
            "ALTER DATABASE CHARACTER SET latin1 COMMENT 'new'",
            "SET sql_mode = 'ANSI'; CREATE OR REPLACE FUNCTION same(n INT) RETURNS INT DETERMINISTIC RETURN n",
            "ALTER TABLE part RENAME COLUMN size TO `si``ze`, RENAME COLUMN label TO LABEL",
        ],
    );
}

fn of_what_only_mysql_has(dialect: Dialect) {
    each_is_undone(
        dialect,
        SCHEMA,
        None,
        &[
            "ALTER TABLE part ALTER INDEX by_size INVISIBLE",
            "ALTER TABLE part ALTER CHECK small NOT ENFORCED",
            "ALTER TABLE part ADD KEY lowered ((LOWER(label)))",
            "ALTER TABLE heap ALTER word SET INVISIBLE",
            "ALTER TABLE heap ADD place POINT SRID 4326, ADD embedding VECTOR(3)",
            "ALTER TABLE heap SECONDARY_ENGINE_ATTRIBUTE = '{}', AUTOEXTEND_SIZE = 4M",
            "ALTER TABLE heap TABLESPACE innodb_system",
        ],
    );
}

/// MySQL stores such a view's text in other words each time its table is altered.
fn a_table_under_a_view_with_except(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given(
        "CREATE TABLE t (id INT PRIMARY KEY, parent INT); INSERT INTO t VALUES (1, NULL), (2, 1);
        CREATE VIEW leaf AS SELECT id FROM t EXCEPT SELECT parent FROM t;",
    );
    for change in [
        "ALTER TABLE t ADD note TEXT",
        "DROP VIEW leaf; DELETE FROM t",
    ] {
        project
            .file("0001_a.sql", change)
            .file("0002_b.sql", super::FAILURE);
        project.cli("up").run().ends(1, "rolled-back");
        assert_eq!(
            project.db.sql("SELECT * FROM leaf; SELECT * FROM t;"),
            ["2", "1|NULL", "2|1"]
        );
    }
}

fn across_files(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given(SCHEMA);
    let run = undone(
        &project,
        &[
            "RENAME TABLE maker TO firm",
            "ALTER TABLE firm RENAME COLUMN id TO number",
            "DROP TRIGGER early; CREATE FUNCTION other() RETURNS INT DETERMINISTIC RETURN 1",
            "ALTER TABLE part ADD weight INT, ADD KEY (weight)",
            "DROP FUNCTION other; RENAME TABLE part TO piece",
        ],
    );
    assert!(
        run.each("undone", "by")[1..]
            .iter()
            .all(|by| *by == "inverse"),
        "{run}"
    );
}

fn half_a_file(dialect: Dialect) {
    let project = Project::new(dialect);
    let file = "ALTER TABLE heap ADD m INT;\nDROP TRIGGER late;\nDROP TABLE split, nowhere;\nDROP TABLE heap;";
    project
        .given(SCHEMA)
        .file("0001_a.sql", file)
        .check(Expect::Undone)
        .failed_at("0001_a.sql:3");
}

fn a_view_that_was_broken_in_between(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given("CREATE TABLE t (a INT, b INT); INSERT INTO t VALUES (1, 2); CREATE VIEW v AS SELECT a, b FROM t;");
    undone(
        &project,
        &[
            "ALTER TABLE t DROP b",
            "CREATE OR REPLACE VIEW v AS SELECT a FROM t",
        ],
    );
    undone(&project, &["RENAME TABLE t TO u", "DROP VIEW v"]);
}

fn a_trigger_or_default_that_was_broken_in_between(dialect: Dialect) {
    let project = Project::new(dialect);
    project.given(
        "CREATE SEQUENCE s; CREATE TABLE t (a BIGINT DEFAULT NEXTVAL(s), b INT); INSERT INTO t VALUES ();
        CREATE TRIGGER fills BEFORE INSERT ON t FOR EACH ROW SET NEW.b = 1;",
    );
    undone(
        &project,
        &["ALTER TABLE t RENAME COLUMN b TO c", "DROP TRIGGER fills"],
    );
    undone(&project, &["ALTER TABLE t DROP b", "DELETE FROM t"]);
    undone(&project, &["DROP SEQUENCE s", "DROP TABLE t"]);
}
