//! Files as people save them. Each gives the plan of the clean file, or a message that names the
//! cause.

use migrate_tests::{Dialect, Expect, Folder, Project, test_on};
use serde_json::Value;

test_on!(all: every_encoding_has_one_checksum);

const CLEAN: &str = "\
-- Tables affected: café
-- recovery.not-started: Nothing to do.
-- recovery.partial: Drop the table,
--     then run again.
-- recovery.completed: Nothing to do.
-- verify: It has a row | SELECT 1 WHERE NOT EXISTS (SELECT 1 FROM café)
CREATE TABLE café (menu TEXT); -- naïve
INSERT INTO café VALUES ('crème
brûlée');
";

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

fn encodings(text: &str) -> [Vec<u8>; 6] {
    let (windows, marked) = (text.replace('\n', "\r\n"), format!("\u{feff}{text}"));
    [
        windows.clone().into(),
        text.replacen('\n', "\r\n", 3).into(),
        marked.clone().into(),
        format!("\u{feff}{windows}").into(),
        utf16(&format!("\u{feff}{windows}"), u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
    ]
}

/// The plan without what may differ between two savings of one file; or else the errors.
fn plan(name: &str, bytes: &[u8]) -> Result<Value, String> {
    fn strip(value: &mut Value) {
        match value {
            Value::Array(items) => items.iter_mut().for_each(strip),
            Value::Object(fields) => {
                fields.retain(|key, _| {
                    !["source", "checksum", "line", "file"].contains(&key.as_str())
                });
                fields.values_mut().for_each(strip);
            }
            _ => {}
        }
    }
    let scratch = tempfile::tempdir().unwrap();
    let folder = Folder::create(scratch.path().into(), Dialect::Sqlite);
    let checked = build_support::check(folder.strict().file(name, bytes).path());
    let plan = checked.plan().ok_or_else(|| {
        checked
            .diagnostics()
            .iter()
            .map(|it| it.render(false))
            .collect::<String>()
    })?;
    let mut migration = serde_json::to_value(&plan.migrations).unwrap()[0].take();
    assert_eq!(migration["name"].take(), name);
    strip(&mut migration);
    Ok(migration)
}

#[track_caller]
fn assert_same_plan(name: &str, bytes: &[u8]) {
    let clean = plan("1_cafe.sql", CLEAN.as_bytes()).unwrap();
    assert_eq!(
        clean["scripts"][0]["up"]["checks"]
            .as_array()
            .unwrap()
            .len(),
        1
    );
    assert_eq!(
        plan(name, bytes),
        Ok(clean),
        "{name}: {}",
        String::from_utf8_lossy(bytes)
    );
}

#[test]
fn encodings_and_line_endings_give_the_same_plan() {
    encodings(CLEAN)
        .iter()
        .for_each(|bytes| assert_same_plan("1_cafe.sql", bytes));
}

#[test]
fn spelling_and_spacing_of_the_header_give_the_same_plan() {
    for text in [
        CLEAN
            .replace("Tables affected", "TABLES AFFECTED")
            .replace("verify", "Verify")
            .replace("recovery", "RECOVERY"),
        CLEAN
            .replace("-- Tables affected: ", "--tables  affected :")
            .replace("-- verify: ", "--\tverify :\t"),
        CLEAN.replace(" | ", "|").replace(".\n", ". \t\n"),
        CLEAN
            .replace("-- recovery.completed", "\n--\n  -- recovery.completed")
            .replace("-- verify", "\n-- verify"),
        CLEAN.trim_end().trim_end_matches(';').into(),
        format!("\n \n\t\n{CLEAN}\n\n"),
        format!("-- Copyright: it's ours; all of it\n-- SPDX-License-Identifier: MIT\n\n{CLEAN}"),
        format!("/*\n * Licensed as is; don't ask.\n */\n{CLEAN}"),
    ] {
        assert_same_plan("1_cafe.sql", text.as_bytes());
    }
}

#[test]
fn the_letter_case_of_the_extension_gives_the_same_plan() {
    for name in ["1_cafe.SQL", "1_cafe.Sql", "1_cafe.UP.SQL"] {
        assert_same_plan(name, CLEAN.as_bytes());
    }
}

#[test]
fn what_cannot_be_read_the_same_is_refused_for_its_cause() {
    let latin1 = CLEAN.chars().map(|letter| letter as u8).collect();
    let utf32 = format!("\u{feff}{CLEAN}")
        .chars()
        .flat_map(|letter| u32::to_le_bytes(letter.into()))
        .collect();
    let cut_short = utf16(&format!("\u{feff}{CLEAN}"), u16::to_le_bytes)[..301].to_vec();
    let cases: [(Vec<u8>, &str); 9] = [
        (latin1, "UTF-8"),
        (utf32, "UTF-32"),
        (cut_short, "UTF-16"),
        (utf16(CLEAN, u16::to_le_bytes), "byte-order mark"),
        (utf16(CLEAN, u16::to_be_bytes), "byte-order mark"),
        (CLEAN.replace('\n', "\r").into(), "line"),
        (CLEAN.replace('\n', "\r\r\n").into(), "line"),
        (CLEAN.replace("-- verify", "--\u{a0}verify").into(), "space"),
        (
            CLEAN.replace("-- verify", "\u{feff}-- verify").into(),
            "byte-order mark",
        ),
    ];
    for (bytes, cause) in cases {
        match plan("1_cafe.sql", &bytes) {
            Ok(_) => assert_same_plan("1_cafe.sql", &bytes),
            Err(errors) => assert!(
                errors.contains(cause) && errors.contains("1_cafe.sql"),
                "not {cause:?}: {errors}"
            ),
        }
    }
}

fn every_encoding_has_one_checksum(dialect: Dialect) {
    let project = Project::new(dialect);
    let text = CLEAN.replace("SELECT 1 WHERE", "SELECT 1 FROM café WHERE");
    project
        .file("1_cafe.sql", &encodings(&text)[4])
        .folder
        .strict();
    project.check(Expect::Applied);
    assert_eq!(
        project.db.sql("SELECT menu FROM café;"),
        ["crème", "brûlée"]
    );
    for bytes in encodings(&text)
        .into_iter()
        .chain([format!("\n{text}\n").into()])
    {
        project
            .file("1_cafe.sql", bytes)
            .cli("up")
            .run()
            .ends(0, "up-to-date");
    }
}
