//! Valid SQL that is easy to cut in the wrong place. The server shows whether each statement
//! arrived whole.

use migrate_tests::{Dialect, Expect, Project, test_on};

test_on!(all: semicolons_in_quotes_and_comments, files_without_statements_are_recorded, lines_are_counted_through_text);
test_on!([postgres]: dollar_quotes_and_escape_strings, atomic_bodies_and_rules, output_of_pg_dump);
test_on!([mysql]: delimiters, compound_statements_without_a_delimiter, backslashes_and_executable_comments);
test_on!([sqlite]: trigger_bodies);

#[track_caller]
fn check(dialect: Dialect, file: &str, query: &str, rows: &[&str]) {
    let project = Project::new(dialect);
    project.file("1_only.sql", file).check(Expect::Applied);
    assert_eq!(project.db.sql(query), rows);
}

fn semicolons_in_quotes_and_comments(dialect: Dialect) {
    let column = dialect.quote("a;'b");
    let file = format!(
        "/* don't; stop */ CREATE TABLE t (n INT, {column} VARCHAR(30)); -- isn't; SQL
         ;;
         INSERT INTO t VALUES (1, ';'), (2, '''; /* text'), (3, '🐘; -- */');
         INSERT /* ; */ INTO t -- ;
         VALUES (4, 'END;') -- no semicolon, no line break"
    );
    check(
        dialect,
        &file,
        "SELECT * FROM t ORDER BY n;",
        &["1|;", "2|'; /* text", "3|🐘; -- */", "4|END;"],
    );
}

fn files_without_statements_are_recorded(dialect: Dialect) {
    let project = Project::new(dialect);
    project
        .file("1_empty.sql", "")
        .file("2_blank.sql", " \n;\n")
        .file("3_remark.sql", "/* gone */ -- elsewhere");
    project.check(Expect::Applied);
    assert_eq!(
        project.db.history(),
        ["1_empty.sql", "2_blank.sql", "3_remark.sql"]
    );
}

fn lines_are_counted_through_text(dialect: Dialect) {
    let file = "CREATE TABLE t (s TEXT);\r\n/* two\r\nlines */ INSERT INTO t VALUES ('a\r\n\r\nb');\r\n-- next\r\n  \
                INSERT INTO\r\nabsent VALUES (1);";
    Project::new(dialect)
        .file("1_only.sql", file)
        .check(Expect::Undone)
        .failed_at("1_only.sql:7");
}

fn dollar_quotes_and_escape_strings(dialect: Dialect) {
    let file = r"
        CREATE TABLE t (n serial, price$usd$ text);
        DO $a$ BEGIN EXECUTE $ab$ INSERT INTO t (price$usd$) VALUES ($$;$$) $ab$; END; $a$;
        /* outer /* inner; */ it's still; a comment */
        INSERT INTO t (price$usd$) VALUES (e'\';\\'), ('c:\'), (U&'\003b'), ($é$';$é$);
        PREPARE add (text) AS INSERT INTO t (price$usd$) VALUES ($1); EXECUTE add('$1;');";
    check(
        dialect,
        file,
        "SELECT price$usd$ FROM t ORDER BY n;",
        &[";", r"';\", r"c:\", ";", "';", "$1;"],
    );
}

fn atomic_bodies_and_rules(dialect: Dialect) {
    let file = "
        CREATE TABLE t (atomic int, begin int);
        CREATE TABLE echo (n int);
        CREATE RULE twice AS ON INSERT TO t DO ALSO (INSERT INTO echo VALUES (1); INSERT INTO echo VALUES (2));
        CREATE OR REPLACE PROCEDURE fill(n int) BEGIN ATOMIC
            INSERT INTO echo SELECT CASE n WHEN 1 THEN CASE WHEN true THEN 10 END END;
            INSERT INTO echo VALUES (20);
        END;
        CALL fill(1);
        INSERT INTO t (begin, atomic) VALUES (0, 0);";
    let project = Project::new(dialect);
    if project
        .db
        .value("SELECT current_setting('server_version_num')::int < 140000;")
        == "t"
    {
        // These servers have no BEGIN ATOMIC.
        project
            .file("1_only.sql", file)
            .check(Expect::Undone)
            .failed_at("1_only.sql:5");
    } else {
        check(
            dialect,
            file,
            "SELECT n FROM echo ORDER BY n;",
            &["1", "2", "10", "20"],
        );
    }
}

fn output_of_pg_dump(dialect: Dialect) {
    let original = Project::with_fixture(dialect);
    let dumped = original.db.dumper().output().unwrap();
    assert!(dumped.status.success());
    let by_psql = Project::new(dialect);
    by_psql.db.load(&dumped.stdout).unwrap();
    // The dump empties `search_path`, which must not reach the next file.
    let next = "DELETE FROM trail;";
    by_psql.given(next);

    let project = Project::new(dialect);
    project
        .file("1_baseline.sql", &dumped.stdout)
        .file("2_next.sql", next)
        .check(Expect::Applied);
    assert_eq!(project.db.dump().lines, by_psql.db.dump().lines);
}

fn delimiters(dialect: Dialect) {
    let file = "
CREATE TABLE t (s VARCHAR(9));
DELIMITER ;;
CREATE PROCEDURE one() BEGIN INSERT INTO t VALUES (';;'); INSERT INTO t VALUES ('b'); END;;
Delimiter //
CREATE TRIGGER shout BEFORE INSERT ON t FOR EACH ROW BEGIN SET NEW.s = UPPER(NEW.s); END //
CALL one()//
DELIMITER ;
INSERT INTO t VALUES ('c//');";
    check(
        dialect,
        file,
        "SELECT s FROM t ORDER BY s;",
        &[";;", "B", "C//"],
    );
}

fn compound_statements_without_a_delimiter(dialect: Dialect) {
    let file = "
        CREATE TABLE t (n INT, `begin` INT);
        CREATE PROCEDURE count_up()
        outermost: BEGIN
            DECLARE i INT DEFAULT 0;
            DECLARE CONTINUE HANDLER FOR SQLEXCEPTION BEGIN SET i = 99; END;
            REPEAT
                SET i = i + IF(REPEAT('a', 2) = 'aa', 1, 0);
                CASE i WHEN 1 THEN INSERT INTO t (n) VALUES (CASE WHEN i THEN 1 END); ELSE BEGIN END; END CASE;
            UNTIL i > 1 END REPEAT;
            WHILE i < 3 DO SET i = i + 1; END WHILE;
            CREATE TABLE IF NOT EXISTS t (n INT);
            IF NOT EXISTS (SELECT 1 FROM t WHERE n = 3) THEN INSERT INTO t (n) VALUES (i); END IF;
        END outermost;
        CREATE FUNCTION four() RETURNS INT DETERMINISTIC RETURN 4;
        CALL count_up();
        INSERT INTO t (n) VALUES (four());";
    check(
        dialect,
        file,
        "SELECT n FROM t ORDER BY n;",
        &["1", "3", "4"],
    );
}

fn backslashes_and_executable_comments(dialect: Dialect) {
    let file = r#"
        # don't; stop
        /* a /* does not nest */ CREATE TABLE t (n INT, s VARCHAR(9));
        /*!40101 INSERT INTO t VALUES (0--1, 'c:\\') */;
        /*M!100100 INSERT INTO t VALUES (2, '\';') */;
        INSERT INTO t VALUES (3, "\";#"); #;"#;
    let mut rows = vec![r"1|c:\", "2|';", "3|\";#"];
    if dialect.is_oracle() {
        // Only MariaDB runs what is in `/*M! */`.
        rows.remove(1);
    }
    check(dialect, file, "SELECT * FROM t ORDER BY n;", &rows);
}

fn trigger_bodies(dialect: Dialect) {
    let file = r#"
        CREATE TABLE t ([x;y] INT, `end` INT, begin INT);
        CREATE TABLE echo (s TEXT);
        CREATE TRIGGER IF NOT EXISTS copy BEFORE INSERT ON t WHEN CASE new.[x;y] WHEN 1 THEN 1 END
        BEGIN
            INSERT INTO echo VALUES (CASE WHEN new."end" THEN 'END;' ELSE 'no' END);
            INSERT INTO echo VALUES ('c:\');
        END; INSERT INTO t VALUES (1, 1, 1);"#;
    check(dialect, file, "SELECT s FROM echo;", &["END;", r"c:\"]);
}
