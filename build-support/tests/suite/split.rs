use crate::{ALL, LEGACY, check, errors, plan, script};

/// Joins the statements with `;`, and expects them back.
#[track_caller]
fn survives(dialect: &str, statements: &[&str]) {
    assert_eq!(cut(dialect, &statements.join(";\n")), statements);
}

#[track_caller]
fn cut(dialect: &str, text: &str) -> Vec<String> {
    script(dialect, text)
        .statements
        .into_iter()
        .map(|statement| statement.sql)
        .collect()
}

#[test]
fn strings_and_comments_hide_semicolons() {
    for dialect in ALL {
        let text = "-- it's; one\nSELECT 'a;''b' /* it's; two */, \"c;\";; -- three\n\nSELECT '雪' -- four";
        assert_eq!(
            cut(dialect, text),
            ["SELECT 'a;''b' /* it's; two */, \"c;\"", "SELECT '雪'"]
        );
        assert_eq!(script(dialect, text).statements[1].line, 4);
    }
}

#[test]
fn postgres_quoting_and_bodies() {
    survives(
        "postgres",
        &[
            "SELECT a$b$, $1, $x$ ; $y$ ; $x$, E'\\';', '\\', U&\"a;\"",
            "SELECT E'a'\n'\\';'",
            "SELECT /* a /* b; */ c; */ 1",
            "CREATE FUNCTION f() RETURNS int BEGIN ATOMIC SELECT CASE WHEN true THEN 1 END; SELECT 2; END",
            "CREATE PROCEDURE p() BEGIN ATOMIC END",
            "CREATE RULE r AS ON INSERT TO t DO (NOTIFY a; NOTIFY b)",
            "SET standard_conforming_strings = off",
            "SELECT '\\';'",
        ],
    );
}

#[test]
fn a_dump_keeps_its_rows_and_loses_its_client_commands() {
    let script = script(
        "postgres",
        "\\restrict k\nCOPY t (a) FROM stdin;\nit's; -- +goose Down\n\\N\n\\.\nSELECT 1;\n\\unrestrict k\n",
    );
    assert_eq!(
        script.statements[0].copy_data.as_deref(),
        Some("it's; -- +goose Down\n\\N\n")
    );
    assert_eq!(script.statements.len(), 2);
    assert_eq!(
        errors(&check("postgres", LEGACY, &[("1.sql", "\\i other.sql\n")])),
        ["client-command"]
    );
}

#[test]
fn mysql_bodies_need_no_delimiter() {
    survives(
        "mysql",
        &[
            "CREATE DEFINER=`a`@`%` PROCEDURE p(x INT) COMMENT 'a;' l: BEGIN DECLARE CONTINUE HANDLER FOR NOT FOUND, SQLSTATE '1' BEGIN END; SELECT begin, end FROM t; END l",
            "CREATE FUNCTION f() RETURNS CHAR(1) CHARACTER SET utf8 RETURN IF(1, 'a', 'b')",
            "CREATE TRIGGER g BEFORE INSERT ON t FOR EACH ROW IF CASE WHEN 1 THEN 1 END THEN SET NEW.a = 1; ELSE SET NEW.a = 2; END IF",
            "CREATE EVENT e ON SCHEDULE EVERY 1 DAY DO BEGIN REPEAT DO 1; UNTIL 1 END REPEAT; WHILE 0 DO CASE 1 WHEN 1 THEN DO 1; END CASE; END WHILE; END",
            "BEGIN NOT ATOMIC FOR i IN 1..3 DO SELECT i; END FOR; END",
            "BEGIN",
            "SELECT 5--2, 'a\\';', `;`",
            "/*!40101 SET @a = 1 */",
        ],
    );
}

#[test]
fn mysql_delimiters() {
    let text = "/*M!999999\\- sandbox */\nDELIMITER $$\nCREATE PROCEDURE p() BEGIN DO 1; END$$\nDO 2; DO 3;$$\ndelimiter ;;\n/*!50003 CREATE*/ /*!50003 TRIGGER g BEFORE INSERT ON t FOR EACH ROW BEGIN DO 1; END */;;\nDELIMITER ;\n# it's\nDO 4";
    let trigger =
        "/*!50003 CREATE*/ /*!50003 TRIGGER g BEFORE INSERT ON t FOR EACH ROW BEGIN DO 1; END */";
    assert_eq!(
        cut("mysql", text),
        [
            "CREATE PROCEDURE p() BEGIN DO 1; END",
            "DO 2",
            "DO 3",
            trigger,
            "DO 4"
        ]
    );
}

#[test]
fn mysql_modes_are_followed_and_recorded() {
    survives(
        "mysql",
        &[
            "SET @old = @@sql_mode, sql_mode = 'NO_BACKSLASH_ESCAPES'",
            "DO '\\'",
            "SET sql_mode = @old",
            "DO '\\';'",
        ],
    );
    let modes = |sql| {
        let script = script("mysql", sql);
        (
            script.differs_without_backslash_escapes,
            script.differs_with_ansi_quotes,
        )
    };
    assert_eq!(modes("DO 'a\\\\'; DO \"b\""), (false, false));
    assert_eq!(modes("DO 'a\\';b'"), (true, false));
    assert_eq!(modes("DO \"a\\\";b\""), (true, true));
    assert_eq!(modes("SET sql_mode = ''; DO 'a\\';b'"), (false, false));
    let settings = format!("{LEGACY}\nsession_sql = [\"SET sql_mode = 'NO_BACKSLASH_ESCAPES'\"]");
    assert_eq!(
        plan("mysql", &settings, &[("1.sql", "DO '\\'; DO 2")]).migrations[0].scripts[0]
            .up
            .statements
            .len(),
        2
    );
}

#[test]
fn sqlite_triggers() {
    survives(
        "sqlite",
        &[
            "CREATE TEMP TRIGGER g AFTER INSERT ON t BEGIN SELECT CASE WHEN new.[a;] THEN '\\' END; UPDATE t SET a = end; END",
            "BEGIN",
            "END",
        ],
    );
}
