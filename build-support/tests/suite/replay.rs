use crate::{ALL, LEGACY, check, check_after, errors, rendered, rules};

const BEFORE: &str = "
    CREATE TABLE firm (id INT PRIMARY KEY, name VARCHAR(9), code INT);
    CREATE INDEX firm_code ON firm (code);
    CREATE TABLE depot (id INT, firm INT, CONSTRAINT depot_firm FOREIGN KEY (firm) REFERENCES firm (id));
    CREATE TABLE note (body TEXT);
    CREATE VIEW notes AS SELECT body FROM note;";

/// Each case: the dialects (all if empty), the SQL, and the one error (none if empty).
#[track_caller]
fn expect(cases: &[(&str, &str, &str)]) {
    for (dialects, sql, rule) in cases {
        for dialect in ALL
            .into_iter()
            .filter(|dialect| dialects.is_empty() || dialects.contains(dialect))
        {
            let checked = check_after(dialect, "external_tables = [\"ext_*\"]", BEFORE, sql);
            let mut found = errors(&checked);
            found.retain(|rule| !matches!(*rule, "rename-column" | "change-column-type"));
            assert_eq!(
                found.join(" "),
                *rule,
                "{dialect}: {sql}\n{}",
                rendered(&checked)
            );
        }
    }
}

#[test]
fn unknown_tables() {
    expect(&[
        (
            "",
            "ALTER TABLE frim ADD a INT; ALTER TABLE frim ADD b INT",
            "unknown-table",
        ),
        (
            "",
            "INSERT INTO note SELECT f.name FROM firm f JOIN depots d ON 1 = 1",
            "unknown-table",
        ),
        (
            "",
            "DELETE FROM firm WHERE id IN (SELECT 1 FROM depot, gone)",
            "unknown-table",
        ),
        (
            "",
            "CREATE TABLE n (a INT, FOREIGN KEY (a) REFERENCES firms (id))",
            "unknown-table",
        ),
        (
            "",
            "ALTER TABLE depot RENAME TO store; DELETE FROM depot",
            "unknown-table",
        ),
        ("", "DROP TABLE gone", "unknown-table"),
        (
            "",
            "DROP TABLE IF EXISTS gone; ALTER TABLE ext_a ADD a INT; UPDATE ext_a SET z = 1",
            "",
        ),
        (
            "",
            "WITH RECURSIVE n (a) AS (SELECT 1 UNION SELECT a FROM n) SELECT a FROM n",
            "",
        ),
        (
            "postgres mysql",
            "SELECT EXTRACT(YEAR FROM now()), TRIM(BOTH 'a' FROM name) FROM firm, information_schema.tables",
            "",
        ),
        (
            "postgres sqlite",
            "SELECT 1 FROM firm WHERE id IS DISTINCT FROM code",
            "",
        ),
        (
            "sqlite",
            "CREATE TABLE n (a REFERENCES m (b)); CREATE TABLE m (b UNIQUE); DELETE FROM sqlite_sequence",
            "",
        ),
        (
            "mysql",
            "SET foreign_key_checks = 0; CREATE TABLE n (a INT, FOREIGN KEY (a) REFERENCES m (b)); CREATE TABLE m (b INT KEY)",
            "",
        ),
    ]);
}

#[test]
fn unknown_columns_and_indexes() {
    expect(&[
        (
            "",
            "INSERT INTO firm (id, nmae) VALUES (1, 'a')",
            "unknown-column",
        ),
        (
            "",
            "UPDATE firm SET name = 'a' WHERE cod = 1",
            "unknown-column",
        ),
        ("", "UPDATE firm SET name = nmae", "unknown-column"),
        (
            "",
            "SELECT d.name FROM firm f JOIN depot d ON d.firm = f.id",
            "unknown-column",
        ),
        ("", "SELECT id, nmae FROM firm", "unknown-column"),
        ("", "CREATE INDEX i ON firm (nmae)", "unknown-column"),
        (
            "",
            "ALTER TABLE firm RENAME COLUMN name TO title; UPDATE firm SET name = ''",
            "unknown-column",
        ),
        (
            "",
            "CREATE TABLE n (a INT, FOREIGN KEY (a) REFERENCES firm (idd))",
            "unknown-column",
        ),
        (
            "",
            "SELECT name AS title, count(*) n FROM firm GROUP BY title HAVING n > 1 ORDER BY n",
            "",
        ),
        (
            "",
            "CREATE TABLE n AS SELECT id FROM firm; UPDATE n SET id = 1",
            "",
        ),
        (
            "sqlite",
            "UPDATE firm INDEXED BY firm_code SET name = \"text\" WHERE rowid = 1",
            "",
        ),
        (
            "postgres",
            "SELECT count(*) FROM firm WHERE name = U&'a' GROUP BY GROUPING SETS ((id)) ORDER BY count",
            "",
        ),
        (
            "mysql",
            "INSERT INTO firm (id) VALUES (1) AS new (n) ON DUPLICATE KEY UPDATE code = n",
            "",
        ),
        (
            "mysql",
            "INSERT firm (id) SELECT 1 FROM note ON DUPLICATE KEY UPDATE code = code + 1",
            "",
        ),
        (
            "mysql",
            "ALTER TABLE firm CHANGE name code INT, CHANGE code name TEXT, ADD KEY (extra), ADD extra INT",
            "",
        ),
        ("mysql", "DROP INDEX firm_cod ON firm", "unknown-index"),
        (
            "mysql",
            "ALTER TABLE depot DROP FOREIGN KEY depot_firm, DROP INDEX depot_firm",
            "",
        ),
    ]);
    for dialect in ["sqlite", "postgres"] {
        assert!(
            rendered(&check_after(dialect, "", BEFORE, "DROP INDEX firm_cod"))
                .contains("did you mean `firm_code`?")
        );
    }
}

#[test]
fn duplicates() {
    expect(&[
        ("", "CREATE TABLE firm (a INT)", "duplicate"),
        (
            "postgres mysql",
            "CREATE TABLE n (a INT, A INT)",
            "duplicate",
        ),
        ("", "CREATE INDEX firm_code ON firm (name)", "duplicate"),
        ("", "ALTER TABLE depot RENAME TO firm", "duplicate"),
        (
            "postgres sqlite",
            "CREATE INDEX firm_code ON depot (id)",
            "duplicate",
        ),
        ("mysql", "CREATE INDEX firm_code ON depot (id)", ""),
        (
            "sqlite",
            "CREATE INDEX IF NOT EXISTS firm_code ON firm (gone)",
            "",
        ),
        (
            "",
            "CREATE TABLE IF NOT EXISTS firm (a INT); CREATE TEMPORARY TABLE firm (z INT); UPDATE firm SET z = 1",
            "",
        ),
        (
            "postgres mysql",
            "ALTER TABLE firm DROP code, ADD code TEXT; CREATE INDEX firm_code ON firm (id); ALTER TABLE firm ADD IF NOT EXISTS id INT",
            "",
        ),
        (
            "postgres",
            "DROP TABLE note CASCADE; CREATE VIEW notes AS SELECT 1",
            "",
        ),
    ]);
}

#[test]
fn drops_that_something_depends_on() {
    expect(&[
        ("", "DROP TABLE firm", "still-referenced"),
        ("", "DROP TABLE note", "still-referenced"),
        (
            "",
            "DROP TABLE depot; DROP TABLE firm; DROP VIEW notes; DROP TABLE note",
            "",
        ),
        ("postgres mysql", "DROP TABLE firm, depot", ""),
        (
            "postgres mysql",
            "ALTER TABLE depot DROP CONSTRAINT depot_firm; DROP TABLE firm",
            "",
        ),
        ("postgres", "ALTER TABLE note DROP body", "still-referenced"),
        (
            "postgres",
            "CREATE TYPE e AS ENUM (); ALTER TABLE note ADD e e; DROP TYPE e",
            "still-referenced",
        ),
        (
            "postgres",
            "CREATE TABLE p (a int) PARTITION BY LIST (a); CREATE TABLE q PARTITION OF p DEFAULT; DROP TABLE p, q",
            "",
        ),
        ("sqlite", "ALTER TABLE firm DROP code", "still-referenced"),
        (
            "sqlite",
            "CREATE TABLE n (id INT PRIMARY KEY); DROP TABLE firm; ALTER TABLE n RENAME TO firm",
            "",
        ),
        (
            "sqlite",
            "ALTER TABLE firm RENAME TO old; CREATE TABLE firm (id INT); DROP TABLE old",
            "still-referenced",
        ),
        (
            "sqlite",
            "PRAGMA legacy_alter_table = ON; ALTER TABLE firm RENAME TO old; CREATE TABLE firm (id INT); DROP TABLE old",
            "",
        ),
    ]);
}

#[test]
fn letter_case_and_schemas() {
    expect(&[
        ("", "UPDATE FIRM SET NAME = 'a'", ""),
        (
            "postgres",
            "UPDATE \"Firm\" SET name = 'a'",
            "unknown-table",
        ),
        (
            "postgres",
            "UPDATE public.firm SET \"Name\" = 'a'",
            "unknown-column",
        ),
        (
            "postgres",
            "CREATE SCHEMA s; SET search_path = s, public; CREATE TABLE firm (z int); UPDATE firm SET z = 1; DELETE FROM depot",
            "",
        ),
        ("sqlite", "CREATE TABLE main.\"FIRM\" (a)", "duplicate"),
    ]);
    assert_eq!(
        rules(&check_after(
            "mysql",
            "",
            BEFORE,
            "ALTER TABLE Firm ADD a INT"
        )),
        ["table-name-case"]
    );
}

#[test]
fn what_cannot_be_followed_is_not_judged() {
    expect(&[
        (
            "postgres",
            "DO $$ BEGIN EXECUTE format('%s', 1); END $$; UPDATE firm SET z = 1; DELETE FROM made",
            "",
        ),
        (
            "postgres",
            "DO $$ BEGIN IF true THEN ALTER TABLE firm DROP code; END IF; END $$; ALTER TABLE firm ADD code int",
            "",
        ),
        (
            "postgres",
            "CREATE FUNCTION f() RETURNS void AS 'CREATE TABLE made ()' LANGUAGE sql; SELECT f(); DELETE FROM made",
            "",
        ),
        (
            "postgres",
            "CREATE EXTENSION postgis; DELETE FROM spatial_ref_sys",
            "",
        ),
        (
            "postgres",
            "CREATE EXTENSION pgcrypto; GRANT ALL ON ALL TABLES IN SCHEMA public TO app; DELETE FROM made",
            "unknown-table",
        ),
        ("mysql", "CALL p(); DELETE FROM made", ""),
    ]);
}

#[test]
fn the_history_table_is_left_alone() {
    expect(&[
        (
            "",
            "DELETE FROM schema_migrations WHERE 1 = 0",
            "history-table",
        ),
        ("", "SELECT * FROM schema_migrations", ""),
    ]);
    let files = [("1.sql", "DROP TABLE IF EXISTS schema_migrations")];
    assert!(rendered(&check("postgres", LEGACY, &files)).contains("`table = "));
    assert!(
        check(
            "postgres",
            &format!("{LEGACY}\ntable = \"history\""),
            &files
        )
        .plan()
        .is_some()
    );
}

#[test]
fn a_down_is_checked_and_then_forgotten() {
    let up = "ALTER TABLE firm ADD a INT; CREATE TABLE n (a INT);\n-- migrate:down\n";
    let outcome = |down: &str| check_after("sqlite", "", BEFORE, &format!("{up}{down}"));
    assert_eq!(
        rules(&outcome("DROP TABLE n; ALTER TABLE firm DROP a")),
        [""; 0]
    );
    assert_eq!(rules(&outcome("DROP TABLE m")), ["unknown-table"]);
    assert!(rendered(&outcome("DROP TABLE n")).contains("`firm.a` is left behind"));
    let before = "CREATE TABLE n (a INT);\n-- migrate:down\nDROP TABLE n;";
    assert_eq!(
        rules(&check_after(
            "sqlite",
            "",
            before,
            "SELECT a FROM n;\n-- migrate:down\nSELECT 1"
        )),
        [""; 0]
    );
}

#[test]
fn columns_in_conditions_and_rows() {
    expect(&[
        (
            "",
            "CREATE TABLE n (a INT, CHECK (b > 0))",
            "unknown-column",
        ),
        (
            "",
            "CREATE TABLE n (a INT CHECK (a > 0 OR b IS NULL), b INT); CREATE TABLE IF NOT EXISTS firm (z INT CHECK (z > 0))",
            "",
        ),
        (
            "postgres sqlite",
            "CREATE INDEX i ON firm (id) WHERE cod = 1",
            "unknown-column",
        ),
        (
            "postgres sqlite",
            "INSERT INTO firm (id) VALUES (1) ON CONFLICT (idd) DO NOTHING",
            "unknown-column",
        ),
        (
            "mysql",
            "ALTER TABLE firm ADD a INT AFTER nmae",
            "unknown-column",
        ),
        (
            "mysql",
            "ALTER TABLE firm ADD after INT, ADD b INT AFTER after",
            "",
        ),
        ("", "INSERT INTO firm (id, name) VALUES (1)", "value-count"),
        (
            "",
            "INSERT INTO firm VALUES (1, 'a', 2), (2, 'b')",
            "value-count",
        ),
        ("", "INSERT INTO firm VALUES (1, 'a', 2, 3)", "value-count"),
        (
            "",
            "INSERT INTO firm (id, name) VALUES (coalesce(1, 2), 'a,b')",
            "",
        ),
        ("postgres", "INSERT INTO firm VALUES (1)", ""),
        (
            "mysql",
            "INSERT INTO firm () VALUES (); INSERT INTO firm PARTITION (p) VALUES (1, 'a', 2)",
            "",
        ),
    ]);
}

#[test]
fn keys_constraints_and_types() {
    expect(&[
        (
            "",
            "CREATE TABLE n (a INT PRIMARY KEY, b INT PRIMARY KEY)",
            "duplicate",
        ),
        (
            "postgres mysql",
            "ALTER TABLE firm ADD PRIMARY KEY (code)",
            "duplicate",
        ),
        (
            "mysql",
            "ALTER TABLE firm DROP PRIMARY KEY, ADD PRIMARY KEY (code)",
            "",
        ),
        (
            "postgres",
            "ALTER INDEX firm_pkey RENAME TO k; ALTER TABLE firm DROP CONSTRAINT k CASCADE, ADD PRIMARY KEY (code)",
            "",
        ),
        (
            "postgres",
            "ALTER TABLE firm RENAME CONSTRAINT firm_pkey TO k; ALTER TABLE firm DROP CONSTRAINT k CASCADE, ADD PRIMARY KEY (code)",
            "",
        ),
        (
            "postgres mysql",
            "ALTER TABLE depot ADD CONSTRAINT depot_firm FOREIGN KEY (id) REFERENCES firm (id)",
            "duplicate",
        ),
        (
            "postgres sqlite",
            "CREATE INDEX note ON firm (id)",
            "duplicate",
        ),
        (
            "postgres mysql",
            "ALTER TABLE depot DROP CONSTRAINT depot_frim",
            "unknown-constraint",
        ),
        (
            "postgres mysql",
            "ALTER TABLE depot DROP CONSTRAINT IF EXISTS gone, DROP CONSTRAINT depot_firm",
            "",
        ),
        (
            "postgres",
            "ALTER TABLE note ADD a int CONSTRAINT given NOT NULL DEFAULT 0; ALTER TABLE note DROP CONSTRAINT given",
            "",
        ),
        (
            "mysql",
            "CREATE TABLE n (a INT REFERENCES gone (id))",
            "unknown-table",
        ),
        (
            "postgres",
            "ALTER TABLE note ALTER body TYPE varchar",
            "still-referenced",
        ),
        ("", "DROP TABLE notes", "unknown-table"),
        ("", "DROP VIEW depot", "unknown-table"),
        ("", "ALTER TABLE notes ADD a INT", "unknown-table"),
        ("", "CREATE VIEW v AS SELECT a FROM later", "unknown-table"),
        (
            "sqlite",
            "CREATE VIEW v AS SELECT a FROM later; CREATE TABLE later (a)",
            "",
        ),
        (
            "",
            "ALTER TABLE depot RENAME TO schema_migrations",
            "history-table",
        ),
        (
            "postgres",
            "DO $$ BEGIN DELETE FROM schema_migrations; END $$",
            "history-table",
        ),
    ]);
    for (sql, found) in [
        ("CREATE TABLE n (a integr)", &["unknown-type"][..]),
        (
            "CREATE TYPE mood AS ENUM ('a'); CREATE TABLE n (a moods)",
            &["unknown-type"],
        ),
        (
            "CREATE TYPE mood AS ENUM ('a'); ALTER TYPE mod ADD VALUE 'b'",
            &["unknown-type"],
        ),
        (
            "CREATE TYPE texts AS (a int); CREATE TABLE n (a texts, b citext, c ulid, d geometry, e app.date2, f note)",
            &[],
        ),
    ] {
        assert_eq!(
            errors(&check_after("postgres", "", BEFORE, sql)),
            found,
            "{sql}"
        );
    }
}

#[test]
fn postgres_knows_an_index_by_its_first_63_bytes() {
    let name = "i".repeat(63);
    expect(&[(
        "postgres",
        &format!("CREATE INDEX {name}x ON firm (id); DROP INDEX {name}"),
        "",
    )]);
}

#[test]
fn what_a_down_leaves_behind_is_listed_in_the_tables_order() {
    let sql = "ALTER TABLE t ADD e int, ADD d int, ADD c int, ADD b int, ADD z int;
               -- +goose Down\nALTER TABLE t DROP z";
    let checked = crate::check_after(
        "postgres",
        "",
        "CREATE TABLE t (a int)",
        &format!("-- +goose Up\n{sql}"),
    );
    let left = ["e", "d", "c", "b"]
        .map(|column| format!("`t.{column}` is left behind"))
        .join("; ");
    assert!(
        crate::rendered(&checked).contains(&left),
        "{}",
        crate::rendered(&checked)
    );
}
