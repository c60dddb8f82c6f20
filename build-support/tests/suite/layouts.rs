use crate::{LEGACY, check, errors, plan, rendered, rules};

/// Each migration's name, with `+` if it has a down script.
#[track_caller]
fn found(names: &[&str]) -> Vec<String> {
    let files: Vec<_> = names.iter().map(|name| (*name, "")).collect();
    let migrations = plan("sqlite", LEGACY, &files).migrations;
    migrations
        .iter()
        .map(|migration| {
            format!(
                "{}{}",
                migration.name,
                if migration.scripts[0].down.is_some() {
                    "+"
                } else {
                    ""
                }
            )
        })
        .collect()
}

#[test]
fn every_tools_names_are_found_in_order() {
    assert_eq!(
        found(&[
            "10_b.SQL",
            "9-a.sql",
            "9b.c.sql",
            "README.md",
            "9-a.sql~",
            ".hidden.sql",
            "9_notes.md"
        ]),
        ["9-a.sql", "9b.c.sql", "10_b.SQL"]
    );
    assert_eq!(
        found(&["1_a.up.sql", "1_a.down.sql", "2_up.sql", "2_down.sql"]),
        ["1_a.up.sql+", "2_up.sql+"]
    );
    assert_eq!(
        found(&["1_sign_up.sql", "2_scale_down.sql"]),
        ["1_sign_up.sql", "2_scale_down.sql"]
    );
    assert_eq!(
        found(&["V1.10__b.sql", "old/V1_9__a.sql", "U1.10__undo_b.sql"]),
        ["V1_9__a.sql", "V1.10__b.sql+"]
    );
    assert_eq!(
        found(&[
            "20190101000000_b/up.sql",
            "2018-01-01-000000_a/up.sql",
            "2018-01-01-000000_a/down.sql",
            "2020-01-01-000000-0001_c/migration.sql"
        ]),
        [
            "2018-01-01-000000_a+",
            "20190101000000_b",
            "2020-01-01-000000-0001_c"
        ]
    );
}

#[test]
fn a_file_that_would_never_run_is_an_error_until_ignored() {
    for stray in [
        "seed.sql",
        "2_b.go",
        "2_b.sql.txt",
        "R__view.sql",
        "old/2_b.sql",
        "2_b/upp.sql",
    ] {
        let checked = check("sqlite", LEGACY, &[(stray, "")]);
        assert_eq!(errors(&checked), ["file-name"], "{stray}");
        let setting = format!("ignore = [\"{stray}\"]");
        assert!(rendered(&checked).contains(&setting));
        assert!(
            plan("sqlite", &setting, &[(stray, "")])
                .migrations
                .is_empty()
        );
    }
    assert!(
        plan(
            "sqlite",
            "ignore = [\"old/\", \"*.go\"]",
            &[("old/a/b.sql", ""), ("1.go", "")]
        )
        .migrations
        .is_empty()
    );
}

#[test]
fn a_legacy_down_without_an_up_only_warns() {
    let checked = check("sqlite", LEGACY, &[("1_a.down.sql", "")]);
    assert_eq!(
        (rules(&checked), errors(&checked).len()),
        (vec!["file-name"], 0)
    );
}

#[test]
fn every_tools_markers_are_read() {
    let scripts = |files: &[(&str, &str)]| {
        let scripts = plan("postgres", LEGACY, files)
            .migrations
            .remove(0)
            .scripts
            .remove(0);
        [Some(scripts.up), scripts.down]
            .map(|script| script.map(|script| (script.statements.len(), script.transactional)))
    };
    for (text, up, down) in [
        (
            "-- +goose NO TRANSACTION\n-- +goose up\n-- +goose StatementBegin\nSELECT 1\n-- +goose StatementEnd\nSELECT 2\n--+goose Down\nSELECT 3;",
            (2, false),
            Some((1, false)),
        ),
        (
            "-- migrate:up transaction:false\nSELECT 1;\n-- migrate:down\n",
            (1, false),
            Some((0, true)),
        ),
        (
            "-- migrate:up\nSELECT 1;\n-- migrate:down\nSELECT 2;\n-- migrate:up\nSELECT 3;\n-- migrate:down\nSELECT 4;",
            (2, true),
            Some((2, true)),
        ),
        (
            "-- +migrate Up\nSELECT 1;\n-- +migrate Down notransaction\nSELECT 2;",
            (1, true),
            Some((1, false)),
        ),
        (
            "SELECT 1;\n---- create above / drop below ----\nSELECT 2;",
            (1, true),
            Some((1, true)),
        ),
        (
            "-- no-transaction\nSELECT '\n-- +goose Down\n';",
            (1, false),
            None,
        ),
        (
            "-- migrate up to the new schema: quickly\nSELECT 1;",
            (1, true),
            None,
        ),
    ] {
        assert_eq!(scripts(&[("1_a.sql", text)]), [Some(up), down], "{text}");
    }
    assert_eq!(
        scripts(&[
            ("1_a/up.sql", ""),
            ("1_a/metadata.toml", "run_in_transaction = false")
        ])[0],
        Some((0, false))
    );
    assert_eq!(
        scripts(&[
            ("V1__a.sql", ""),
            ("V1__a.sql.conf", "executeInTransaction=false")
        ])[0],
        Some((0, false))
    );
}

#[test]
fn what_another_tool_would_substitute_is_pointed_out() {
    assert_eq!(
        errors(&check(
            "sqlite",
            LEGACY,
            &[("1.sql", "-- +goose Up\n-- +goose ENVSUB ON\nSELECT '${A}';")]
        )),
        ["marker"]
    );
    assert_eq!(
        rules(&check("sqlite", LEGACY, &[("V1__a.sql", "SELECT '${a}';")])),
        ["marker"]
    );
}

#[test]
fn settings_are_read_or_refused_with_their_place() {
    let settings = plan(
        "mariadb",
        "table = \"ops.history\"\nallow_out_of_order = true",
        &[("README", "")],
    )
    .settings;
    assert_eq!(
        (
            settings.table.to_string().as_str(),
            settings.allow_out_of_order,
            settings.allow_newer_database
        ),
        ("ops.history", true, false)
    );
    assert_eq!(
        errors(&check(
            "sqlite",
            &format!("table = \"{}\"", "a".repeat(48)),
            &[("README", "")]
        )),
        ["settings"]
    );
    let wrong = "legacy_through = 1.10\nignored = []\n[lints]\nblocking-indx = \"deny\"\ntruncate = \"off\"\ntable = \"t\"";
    insta::assert_snapshot!(rendered(&check("sqlite", wrong, &[("README", "")])));
}

#[test]
fn the_lock_file_catches_edits_renames_and_deletions() {
    let checksum = plan("sqlite", LEGACY, &[("1_a.sql", "SELECT 1;")])
        .migrations
        .remove(0)
        .checksum;
    let lock = format!("{checksum}  1_a.sql\r\n");
    let message = |name, sql| {
        rendered(&check(
            "sqlite",
            LEGACY,
            &[(name, sql), ("migrate.lock", lock.as_str())],
        ))
    };
    assert_eq!(message("1_a.sql", "SELECT 1;\r\n\r\n"), "");
    assert!(message("1_a.sql", "SELECT 2;").contains("was edited"));
    assert!(message("1_b.sql", "SELECT 1;").contains("renamed to `1_b.sql`"));
    assert!(message("2_b.sql", "SELECT 2;").contains("not in the folder"));
}
