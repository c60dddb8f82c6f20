//! Other tools' layouts, and the history table.

use migrate_tests::{Dialect, Expect, Project, test_on};

test_on!(all:
    down_sections_are_not_run,
    layouts_run_in_their_own_order,
    an_applied_file_is_not_run_again,
    a_history_of_three_columns_is_continued,
    a_row_inserted_by_hand_skips_a_file,
    the_history_table_can_be_renamed,
);

const CREATE: &str = "CREATE TABLE word (s VARCHAR(20)); INSERT INTO word VALUES ('a');";
const DROP: &str = "DROP TABLE word;";

fn append(dialect: Dialect, letter: char) -> String {
    let joined = if dialect == Dialect::MySql {
        format!("CONCAT(s, '{letter}')")
    } else {
        format!("s || '{letter}'")
    };
    format!("UPDATE word SET s = {joined};")
}

fn down_sections_are_not_run(dialect: Dialect) {
    for (up, down) in [
        (
            "-- +goose Up\n-- +goose StatementBegin",
            "-- +goose StatementEnd\n-- +goose Down",
        ),
        ("-- migrate:up", "-- migrate:down"),
        ("-- +migrate Up", "-- +migrate Down"),
        ("-- Up Migration", "-- Down Migration"),
        ("-- atlas:txtar\n\n-- migration.sql --", "-- down.sql --"),
        (
            "--liquibase formatted sql\n--changeset a:1",
            "--changeset a:2 dbms:oracle",
        ),
    ] {
        let project = Project::new(dialect);
        project
            .file(
                "20240229093000_word.sql",
                format!("{up}\n{CREATE}\n{down}\n{DROP}\n"),
            )
            .check(Expect::Applied);
        assert_eq!(project.db.value("SELECT s FROM word;"), "a", "{up}");
    }
}

fn layouts_run_in_their_own_order(dialect: Dialect) {
    let layouts: [([&str; 3], &[&str]); 6] = [
        (
            ["2_x.up.sql", "11_y.up.sql", "100_z.up.sql"],
            &["2_x.down.sql", "11_y.down.sql", "100_z.down.sql"],
        ),
        (
            ["1_x_up.sql", "2_y_up.sql", "3_z_up.sql"],
            &["1_x_down.sql", "NOTES.md", ".gitkeep"],
        ),
        (["V2__x.sql", "V2.3__y.sql", "V2.11__z.sql"], &[]),
        (["014_x.sql", "014_y.sql", "014a_z.sql"], &[]),
        (
            [
                "00000000000000_x/up.sql",
                "2023-12-31-235959_y/up.sql",
                "20240101000000_z/up.sql",
            ],
            &["00000000000000_x/down.sql"],
        ),
        (
            [
                "20240101_x/migration.sql",
                "20240102_y/migration.sql",
                "20240103_z/migration.sql",
            ],
            &[],
        ),
    ];
    for (ups, others) in layouts {
        let project = Project::new(dialect);
        project
            .file(ups[0], CREATE)
            .file(ups[1], append(dialect, 'b'))
            .file(ups[2], append(dialect, 'c'));
        for name in others {
            project.file(name, DROP);
        }
        let run = project.check(Expect::Applied);
        assert_eq!(project.db.value("SELECT s FROM word;"), "abc", "{ups:?}");
        assert_eq!(
            run.report["applied"],
            serde_json::json!(ups.map(|path| path.split('/').next()))
        );
    }
}

fn an_applied_file_is_not_run_again(dialect: Dialect) {
    let project = Project::new(dialect);
    project
        .file("1_a.sql", CREATE)
        .file("2_b.sql", append(dialect, 'b'))
        .check(Expect::Applied);
    project.check(Expect::UpToDate);
    assert!(
        project.backups().is_empty(),
        "neither an empty database nor a finished one needs a backup"
    );
    project
        .file("3_c.sql", append(dialect, 'c'))
        .check(Expect::Applied);
    assert_eq!(project.db.value("SELECT s FROM word;"), "abc");
    assert_eq!(project.backups().len(), 1);
}

/// `printf 'DROP TABLE word;' | sha256sum`
pub const DROP_CHECKSUM: &str = "72f5c37b7d1812c6fb606907b78862933d664027ec4f6a1fd04e203542cb354a";

fn a_history_of_three_columns_is_continued(dialect: Dialect) {
    let project = Project::new(dialect);
    let time = dialect.pick("TEXT", "TIMESTAMPTZ", "DATETIME");
    project.given(CREATE).given(&format!(
        "CREATE TABLE schema_migrations (
             filename VARCHAR(200) PRIMARY KEY, checksum TEXT NOT NULL, applied_at {time} NOT NULL);
         INSERT INTO schema_migrations VALUES ('1_a.sql', '{DROP_CHECKSUM}', '2020-01-02 03:04:05');"
    ));
    project
        .file("1_a.sql", format!("\n\t{DROP}  \n"))
        .file("2_b.sql", append(dialect, 'b'))
        .check(Expect::Applied);
    assert_eq!(project.db.value("SELECT s FROM word;"), "ab");
    assert_eq!(project.db.history(), ["1_a.sql", "2_b.sql"]);
}

fn a_row_inserted_by_hand_skips_a_file(dialect: Dialect) {
    let project = Project::new(dialect);
    project.file("1_a.sql", CREATE).check(Expect::Applied);
    project.given(&format!(
        "INSERT INTO schema_migrations (filename, checksum, applied_at)
         VALUES ('2_b.sql', '{DROP_CHECKSUM}', CURRENT_TIMESTAMP);"
    ));
    project.file("2_b.sql", DROP).check(Expect::UpToDate);
}

fn the_history_table_can_be_renamed(dialect: Dialect) {
    let project = Project::new(dialect);
    project.folder.settings("table = 'applied_files'");
    project.file(
        "1_a.sql",
        "CREATE TABLE schema_migrations (n INT); DROP TABLE schema_migrations;",
    );
    project.check(Expect::Applied);
    assert_eq!(
        project.db.value("SELECT filename FROM applied_files;"),
        "1_a.sql"
    );
}
