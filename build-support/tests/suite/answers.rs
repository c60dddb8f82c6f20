//! Each diagnostic can be answered, and one mistake gives only one.

use std::fs;

use crate::{RECOVERY, check, folder, rules};

const BOOK: &str =
    "CREATE TABLE book (id INT PRIMARY KEY, title TEXT); CREATE TABLE shelf (n INT);";
const SETTINGS: &str = "legacy_through = 1";

#[test]
fn one_typo_gives_one_diagnostic() {
    for (tables, sql, meant) in [
        ("book", "ALTER TABLE boook ADD slug TEXT;", "book"),
        ("", "ALTER TABLE boook DROP COLUMN title;", "book"),
        ("book", "CREATE INDEX titles ON boook (title);", "book"),
        (
            "book",
            "ALTER TABLE boook ADD n INT;\nSELECT n FROM book;",
            "book",
        ),
        (
            "book",
            "-- allow: drop-table | unused\nDROP TABLE boook;",
            "book",
        ),
        ("boook", "ALTER TABLE book ADD slug TEXT;", "book"),
        ("book", "UPDATE book SET titel = '';", "title"),
    ] {
        let text = format!("-- Tables affected: {tables}\n{RECOVERY}{sql}");
        let checked = check(
            "postgres sqlite mysql",
            SETTINGS,
            &[("1.sql", BOOK), ("2.sql", &text)],
        );
        let [only] = checked.diagnostics() else {
            panic!("{sql}: {:?}", rules(&checked));
        };
        assert!(
            only.help.starts_with(&format!("did you mean `{meant}`?")),
            "{only:?}"
        );
    }
}

#[test]
fn a_fix_writes_the_tables_and_keeps_the_rest() {
    let sql = "ALTER TABLE book ADD a INT;\nALTER TABLE shelf ADD a INT;\n";
    let utf16 = |text: &str| -> Vec<u8> {
        let text = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        text.encode_utf16().flat_map(u16::to_le_bytes).collect()
    };
    for (written, fixed) in [
        ("-- Tables affected:\n", "book, shelf"),
        ("-- Tables affected: none\n", "book, shelf"),
        ("-- Tables affected: shelf\n", "shelf, book"),
        ("-- Tables affected: shelf (new)\n", "book, shelf (new)"),
        ("-- Tables affected: boook\n", "book, shelf"),
        ("", "book, shelf"),
    ] {
        let text = |tables: &str| utf16(&format!("-- Für alle.\n{tables}{RECOVERY}{sql}"));
        let files = [("1.sql", BOOK.into()), ("2.sql", text(written))];
        let folder = folder("sqlite", SETTINGS, &files);
        let file = folder.path().join("2.sql");
        assert_eq!(build_support::fix(folder.path()).unwrap(), [file.as_path()]);
        let expected = text(&format!("-- Tables affected: {fixed}\n"));
        assert!(fs::read(&file).unwrap() == expected, "{written}");
    }
    for text in [sql.to_owned(), format!("-- +goose Up\n{sql}")] {
        let folder = folder("sqlite", SETTINGS, &[("1.sql", BOOK), ("2.sql", &text)]);
        build_support::fix(folder.path()).unwrap();
        assert_eq!(rules(&build_support::check(folder.path())), [""; 0]);
    }
}

#[test]
fn a_locked_file_gives_no_warning_and_is_not_fixed() {
    let text = format!("-- Tables affected: book\n{RECOVERY}UPDATE book SET title = '';");
    let undeclared = format!("-- Tables affected:\n{RECOVERY}ALTER TABLE book ADD a INT;");
    let files = [("1.sql", BOOK), ("2.sql", &text), ("3.sql", &undeclared)];
    let folder = folder("sqlite", "legacy_through = 3", &files);
    build_support::lock(folder.path()).unwrap();
    let settings = folder.path().join("migrate.toml");
    fs::write(settings, format!("dialects = ['sqlite']\n{SETTINGS}")).unwrap();
    assert!(build_support::fix(folder.path()).unwrap().is_empty());
    assert_eq!(
        rules(&build_support::check(folder.path())),
        ["tables-affected"]
    );

    fs::remove_file(folder.path().join("migrate.lock")).unwrap();
    assert_eq!(
        rules(&build_support::check(folder.path())),
        ["unbounded-update", "tables-affected"]
    );
}
