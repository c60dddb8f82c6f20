//! Learning which rows a stage changed, while the application writes to the same tables.

use migrate_tests::{Database, Dialect, Expect, Project, Run, test_on};

use super::{FAILURE, numbers};

test_on!([mysql]: other_rows_are_neither_locked_nor_taken_back, rows_are_found_by_any_kind_of_key,
    few_or_many_changes_are_found_at_any_isolation_level, cascades_and_triggers_are_followed,
    a_row_written_between_the_rounds_of_a_batch_comes_back, a_batch_does_not_scan_its_tables,
    a_row_written_while_a_table_is_created_comes_back, a_procedure_is_tracked,
    a_procedure_that_commits_is_named, a_rebuilt_table_keeps_what_was_written_after_the_swap,
    a_file_keeps_its_session_across_stages, a_files_settings_do_not_change_the_copies);

const TABLE: &str = "CREATE TABLE t (id INT PRIMARY KEY, n INT, KEY (n));
    INSERT INTO t VALUES (1, 1), (2, 2), (3, 3), (4, 4), (5, 5), (6, 6);";

/// Runs `file` and then a failing one, and makes each of `writes` at its fault point. No write may
/// wait, and the database must end like a twin that saw only those.
#[track_caller]
fn undone_beside(dialect: Dialect, schema: &str, file: &str, writes: &[(&str, &str)]) -> Run {
    let (project, twin) = (Project::new(dialect), Database::new(dialect));
    project.given(schema);
    twin.sql(schema);
    project.file("0001_a.sql", file).file("0002_b.sql", FAILURE);
    let mut running = project.cli("up").stepped();
    for (point, write) in writes {
        running = running.reach(point);
        project.given(&format!(
            "SET lock_wait_timeout = 1, innodb_lock_wait_timeout = 1; {write}"
        ));
        twin.sql(write);
    }
    let run = running.finish().ends(1, "rolled-back");
    if let Some(difference) = twin.dump().not_undone_in(&project.db.dump()) {
        panic!("it differs from the twin:\n{difference}\nafter {file}\n{run}");
    }
    assert!(!run.says("not held off"), "{run}");
    run.failed_at("0002_b.sql:1")
}

/// The file's first read is older than these writes, so its session does not see them.
fn other_rows_are_neither_locked_nor_taken_back(dialect: Dialect) {
    undone_beside(
        dialect,
        TABLE,
        "SELECT * FROM t; UPDATE t SET n = 0 WHERE id = 1; DELETE FROM t WHERE id = 2;",
        &[
            (
                "after-statement:1",
                "UPDATE t SET n = 10 WHERE id IN (1, 4);",
            ),
            (
                "before-capture",
                "DELETE FROM t WHERE id = 5; INSERT INTO t VALUES (8, 8);",
            ),
            (
                "after-capture",
                "UPDATE t SET n = n + 1 WHERE id IN (4, 8);",
            ),
        ],
    );
}

fn rows_are_found_by_any_kind_of_key(dialect: Dialect) {
    let keys = [
        (
            "a INT, b BIGINT, PRIMARY KEY (a, b DESC)",
            "seq % 7, -CAST(seq AS SIGNED)",
        ),
        (
            "a VARCHAR(9) CHARSET latin1 NOT NULL, b BINARY(3) NOT NULL, UNIQUE (a, b)",
            "ELT(seq % 4 + 1, 'é', 'A', '', 'z''\\\\'), UNHEX(HEX(seq + 4096))",
        ),
        (
            "a ENUM('z', '2', 'a'), b TIMESTAMP(2), PRIMARY KEY (a, b)",
            "seq % 3 + 1, FROM_UNIXTIME(86400 + seq / 4)",
        ),
        (
            "a BIT(3), b DECIMAL(30, 20), PRIMARY KEY (a, b)",
            "seq % 8, seq / 7",
        ),
    ];
    for (columns, values) in keys {
        let schema = format!(
            "CREATE TABLE t (n INT, {columns}); INSERT INTO t SELECT seq, {values} FROM {};",
            numbers(3000)
        );
        let scanned = "UPDATE t SET n = -n WHERE n % 100 = 1; DELETE FROM t WHERE n % 100 = 2;";
        let forecast = "SET time_zone = '+05:00'; UPDATE t SET n = 0 WHERE n % 100 = 3;";
        let write = ("after-commit:1", "UPDATE t SET n = NULL WHERE n = 50;");
        for file in [scanned, forecast] {
            undone_beside(dialect, &schema, file, &[write]);
        }
    }
}

fn few_or_many_changes_are_found_at_any_isolation_level(dialect: Dialect) {
    let schema = format!(
        "CREATE TABLE t (id INT PRIMARY KEY, n INT); INSERT INTO t SELECT seq * 10, 0 FROM {};",
        numbers(4000)
    );
    let changes =
        "UPDATE t SET n = 1 WHERE id < 9000; DELETE FROM t WHERE id BETWEEN 12000 AND 30000;
        UPDATE t SET id = id + 1 WHERE id = 32000;";
    let insert = format!(
        "INSERT INTO t SELECT seq * 2 + 33001, 2 FROM {};",
        numbers(3000)
    );
    let writes = [
        ("before-capture", "UPDATE t SET n = 7 WHERE id = 10000;"),
        (
            "after-capture",
            "UPDATE t SET n = 8 WHERE id IN (10000, 11000);",
        ),
    ];
    let read_committed = "SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED;";
    for setting in ["", read_committed] {
        let file = format!("{setting} BEGIN; {changes} {insert} COMMIT;");
        undone_beside(dialect, &schema, &file, &writes);
    }
}

fn cascades_and_triggers_are_followed(dialect: Dialect) {
    let schema = "CREATE TABLE p (id INT PRIMARY KEY, code INT NOT NULL UNIQUE);
        CREATE TABLE c (id INT PRIMARY KEY, p INT, FOREIGN KEY (p) REFERENCES p (id) ON DELETE CASCADE);
        CREATE TABLE g (id INT PRIMARY KEY, c INT, FOREIGN KEY (c) REFERENCES c (id) ON DELETE SET NULL);
        CREATE TABLE k (code INT PRIMARY KEY,
            FOREIGN KEY (code) REFERENCES p (code) ON UPDATE CASCADE ON DELETE CASCADE);
        CREATE TABLE log (id INT AUTO_INCREMENT PRIMARY KEY, n INT);
        INSERT INTO p VALUES (1, 1), (2, 2), (3, 3); INSERT INTO c VALUES (1, 1), (2, 1), (3, 3);
        INSERT INTO g VALUES (1, 1), (2, 3); INSERT INTO k VALUES (1), (3); INSERT INTO log VALUES (1, 0);";
    let trigger = "CREATE TRIGGER notes AFTER DELETE ON p FOR EACH ROW";
    for trigger in [
        String::new(),
        format!("{trigger} INSERT INTO log (n) VALUES (OLD.id);"),
        format!("{trigger} UPDATE log SET n = n + 1 WHERE id = 1;"),
    ] {
        for file in [
            "DELETE FROM p WHERE id = 1;",
            "UPDATE p SET code = 9 WHERE id = 1;",
        ] {
            let write = (
                "after-commit:1",
                "INSERT INTO c VALUES (4, 3); INSERT INTO log VALUES (50, 0);",
            );
            undone_beside(dialect, &format!("{schema} {trigger}"), file, &[write]);
        }
    }
}

fn a_row_written_between_the_rounds_of_a_batch_comes_back(dialect: Dialect) {
    let writes = [
        (
            "after-commit:1",
            "INSERT INTO t VALUES (7, 7); UPDATE t SET n = 50 WHERE id = 5;",
        ),
        ("after-commit:2", "INSERT INTO t VALUES (8, 8), (9, 0);"),
    ];
    for batch in [
        "DELETE FROM t WHERE n > 0 ORDER BY id LIMIT 2;",
        "UPDATE t JOIN (SELECT id FROM t WHERE n > 0 ORDER BY id LIMIT 2) b USING (id) SET t.n = 0;",
    ] {
        undone_beside(
            dialect,
            TABLE,
            &format!("-- batch: repeat\n{batch}"),
            &writes,
        );
    }
}

/// A scan in each round would read a table 20 times.
fn a_batch_does_not_scan_its_tables(dialect: Dialect) {
    let children =
        "CREATE TABLE c (id INT PRIMARY KEY, FOREIGN KEY (id) REFERENCES t (id) ON DELETE CASCADE);
        INSERT INTO c SELECT id FROM t;";
    let log =
        "CREATE TABLE log (id INT AUTO_INCREMENT PRIMARY KEY); INSERT INTO log SELECT id FROM t;
        CREATE TRIGGER notes AFTER UPDATE ON t FOR EACH ROW INSERT INTO log VALUES ();";
    for (more, batch) in [
        (children, "DELETE FROM t WHERE n = 1 LIMIT 5"),
        (log, "UPDATE t SET n = 0 WHERE n = 1 LIMIT 5"),
        (
            "",
            "UPDATE t JOIN (SELECT id FROM t WHERE n = 1 LIMIT 5) b USING (id) SET t.n = 2",
        ),
    ] {
        let project = Project::new(dialect);
        project.given(&format!(
            "CREATE TABLE t (id INT PRIMARY KEY, n INT, m INT, KEY (n));
            INSERT INTO t SELECT seq, seq % 50 = 0, 0 FROM {}; {more}",
            numbers(5000)
        ));
        let status = match project.db.value("SELECT VERSION();").contains("MariaDB") {
            true => "information_schema",
            false => "performance_schema",
        };
        let file = format!(
            "-- batch: repeat\n{batch};
            CREATE TABLE seen SELECT SUM(variable_value) AS n FROM {status}.session_status
            WHERE variable_name IN ('Handler_read_next', 'Handler_read_key');"
        );
        project.file("0001_a.sql", file).check(Expect::Applied);
        let read: u32 = project.db.value("SELECT n FROM seen;").parse().unwrap();
        assert!((100..5000).contains(&read), "{read} rows read for {batch}");
    }
}

fn a_row_written_while_a_table_is_created_comes_back(dialect: Dialect) {
    for destruction in [
        "DELETE FROM t WHERE n > 0;",
        "TRUNCATE t;",
        "ALTER TABLE t DROP n;",
        "DROP TABLE t;",
    ] {
        let file =
            format!("UPDATE t SET n = 9 WHERE id = 1; CREATE TABLE archive LIKE t; {destruction}");
        let write = ("after-statement:2", "INSERT INTO t VALUES (7, 7);");
        undone_beside(dialect, TABLE, &file, &[write]);
    }
}

fn a_procedure_is_tracked(dialect: Dialect) {
    let schema = format!("{TABLE} CREATE PROCEDURE prune() DELETE FROM t WHERE id IN (2, 7);");
    let writes = [
        ("before-statement:1", "INSERT INTO t VALUES (7, 7);"),
        ("after-statement:1", "UPDATE t SET n = 0 WHERE id = 5;"),
    ];
    undone_beside(dialect, &schema, "CALL prune();", &writes);
}

fn a_procedure_that_commits_is_named(dialect: Dialect) {
    let project = Project::new(dialect);
    project
        .given(&format!("{TABLE} CREATE PROCEDURE wipe() TRUNCATE t;"))
        .file("0001_a.sql", "DO 1;\nCALL wipe();");
    let warning = "not held off `t`, because line 2 calls a procedure";
    project.cli("plan").run().exits(0).mentions(warning);
    project.file("0002_b.sql", FAILURE);
    project.check(Expect::Undone).mentions(warning);
}

/// These writes come before the second copy is made, and must not count as the file's.
fn a_rebuilt_table_keeps_what_was_written_after_the_swap(dialect: Dialect) {
    let copy = "CREATE TABLE u LIKE t; INSERT INTO u SELECT id, n FROM t WHERE id > 1;";
    let write = "INSERT INTO t VALUES (7, 7); DELETE FROM t WHERE id = 3;";
    for swap in [
        "RENAME TABLE t TO old, u TO t; DROP TABLE IF EXISTS old, missing;",
        "DROP TABLE t; RENAME TABLE u TO t;",
    ] {
        let file = format!("{copy} {swap}");
        undone_beside(dialect, TABLE, &file, &[("after-statement:4", write)]);
    }
}

/// The same file goes through the vendor's client on a twin.
fn a_file_keeps_its_session_across_stages(dialect: Dialect) {
    let schema =
        "CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, n INT, s VARCHAR(40), old INT);
        CREATE TABLE plain (n INT) ENGINE = MyISAM; CREATE TABLE keyless (n INT);";
    let other = Database::new(dialect);
    let file = "SET @n = 5, time_zone = '+03:00', timestamp = 86400, sql_mode = 'PIPES_AS_CONCAT', sql_select_limit = 1;
        CREATE TEMPORARY TABLE scratch SELECT 7 AS n;
        INSERT INTO t (n) VALUES (@n), (@n);
        ALTER TABLE t ADD m INT;
        INSERT INTO t (n, s) SELECT LAST_INSERT_ID() + n, NOW() || @@sql_select_limit FROM scratch;
        -- batch: repeat
        UPDATE t SET m = @n WHERE m IS NULL LIMIT 9;
        UPDATE t SET old = 1; SET @count = ROW_COUNT();
        CREATE TABLE counted SELECT @count AS n;
        BEGIN; DELETE FROM t; ROLLBACK; DO 1; BEGIN; INSERT INTO plain VALUES (1); ROLLBACK;
        BEGIN; INSERT INTO keyless VALUES (1); SAVEPOINT s; DELETE FROM t; ROLLBACK TO s; COMMIT;
        SET autocommit = 0; DELETE FROM t; ROLLBACK; UPDATE t SET n = n + 1; COMMIT; SET autocommit = 1;
        LOCK TABLES t AS a WRITE, keyless READ; UPDATE t AS a SET n = n * 2; UNLOCK TABLES;
        /*M! CREATE SEQUENCE q */; /*M! BEGIN */; /*M! UPDATE t SET n = NEXTVAL(q) */; ROLLBACK;
        PREPARE change_it FROM 'ALTER TABLE t DROP old'; EXECUTE change_it;
        USE $other; UPDATE $own.t SET m = m + 1; CREATE TABLE IF NOT EXISTS elsewhere (n INT); USE $own;
        INSERT INTO t (n, s) VALUES (@n, NOW() || @@time_zone);";
    let (project, twin) = (Project::new(dialect), Database::new(dialect));
    let file_for = |db: &Database| {
        file.replace("$other", other.name())
            .replace("$own", db.name())
    };
    project
        .given(schema)
        .file("0001_a.sql", file_for(&project.db));
    let run = project.check(Expect::Applied);
    assert!(!run.says("not held off"), "{run}");
    assert_eq!(other.sql("SHOW TABLES;"), ["elsewhere"]);
    twin.sql(&format!("{schema}\n{}", file_for(&twin)));
    let rows =
        "SELECT * FROM t; SELECT * FROM counted; SELECT * FROM plain; SELECT * FROM keyless;";
    assert_eq!(project.db.sql(rows), twin.sql(rows));
}

fn a_files_settings_do_not_change_the_copies(dialect: Dialect) {
    let schema = "CREATE TABLE t (id INT PRIMARY KEY, c CHAR(5), at TIMESTAMP NULL, n INT);
        INSERT INTO t VALUES (1, 'é', '2020-01-01', 0), (2, '日本', '2021-01-01', 0), (3, '', NULL, 0);
        CREATE TABLE keyless SELECT * FROM t;";
    let settings = "SET NAMES latin1, time_zone = '-07:00', sql_select_limit = 1,
        sql_mode = 'PAD_CHAR_TO_FULL_LENGTH,ANSI_QUOTES';";
    for change in [
        "UPDATE t SET n = 1, c = 'x' WHERE id < 3;",
        "DELETE FROM t; DELETE FROM keyless; ALTER TABLE t ADD m INT;",
        "ALTER TABLE t DROP c;",
    ] {
        undone_beside(dialect, schema, &format!("{settings} {change}"), &[]);
    }
}
