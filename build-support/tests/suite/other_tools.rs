//! Other tools' down halves, files for other databases, and markers: each is honoured or refused.

use build_support::{Dialect, init, new_migration};
use migrate_plan::Script;
use tempfile::TempDir;

use crate::{ALL, LEGACY, check, errors, plan, rendered, rules};

const CREATE: &str = "CREATE TABLE t (n INT)";
const DROP: &str = "DROP TABLE t";

fn text(script: &Script) -> String {
    let statements = script.statements.iter().map(|statement| &*statement.sql);
    statements.collect::<Vec<_>>().join("; ")
}

/// Each migration as `up / down`, as the folder's first dialect reads it.
#[track_caller]
fn read(dialects: &str, files: &[(&str, &str)]) -> Vec<String> {
    let migrations = plan(dialects, LEGACY, files).migrations;
    let halves = migrations.iter().map(|migration| {
        let scripts = &migration.scripts[0];
        let down = scripts.down.as_ref().map_or("none".into(), text);
        format!("{} / {down}", text(&scripts.up))
    });
    halves.collect()
}

fn with_sql(template: &str) -> String {
    template.replace("{up}", CREATE).replace("{down}", DROP)
}

#[test]
fn a_down_half_is_read_as_its_tool_reads_it() {
    for template in [
        "-- Up Migration\n{up}\n\n-- Down Migration\n{down}",
        "----- down migration\n{down};\n--UP  MIGRATION: é\n{up};",
        "-- Up Migration\n{up};\n-- Down Migration (loses rows)\n{down};",
        "------\n-- Up\n------\n{up};\n------\n-- Down\n------\n{down};",
        "-- atlas:txtar\n\n-- migration.sql --\n{up};\n\n-- down.sql --\n{down};",
        "-- atlas:txtar\n\n-- down.sql --\n{down};\n-- migration.sql --\n-- atlas:nolint\n{up};",
        "--liquibase formatted sql\n--changeset é:1\n{up}\n--rollback {down}",
        "-- liquibase formatted sql\n-- changeset a:1\n{up};\n/* liquibase rollback\n{down};\n*/",
        "# Users\n\n# --- !Ups\n{up};\n\n# --- !Downs\n{down};",
        "-- // create t\n{up};\n-- // @UNDO take it back\n{down};",
        "{up}\n--//@UNDO\n{down};",
    ] {
        for dialect in ALL {
            assert_eq!(
                read(dialect, &[("1_a.sql", &with_sql(template))]),
                [format!("{CREATE} / {DROP}")],
                "{dialect}: {template}"
            );
        }
    }
}

#[test]
fn a_down_file_is_paired_as_its_tool_pairs_it() {
    for (up, down) in [
        ("001.do.sql", "001.undo.sql"),
        ("001.do.sign-up.sql", "001.undo.tear-down.sql"),
        ("0001.create-t.sql", "0001.create-t.rollback.sql"),
        ("20240101000000-t-up.sql", "20240101000000-t-down.sql"),
        ("1_t.up.sql", "1_t.sqlite3.down.sql"),
    ] {
        assert_eq!(
            read("sqlite", &[(up, CREATE), (down, DROP)]),
            [format!("{CREATE} / {DROP}")],
            "{up}"
        );
    }
}

#[test]
fn a_file_for_one_database_runs_only_there() {
    let files = [
        ("1_a.up.sql", "SELECT 'any'"),
        ("1_a.down.sql", "SELECT 'back'"),
        ("1_a.postgres.autocommit.up.sql", "SELECT 'pg'"),
        ("1_a.cockroach.up.sql", "SELECT 'crdb'"),
        ("2_b.mysql.up.sql", "SELECT 'my'"),
    ];
    assert_eq!(read("sqlite", &files), ["SELECT 'any' / SELECT 'back'"]);
    assert_eq!(read("postgres", &files), ["SELECT 'pg' / SELECT 'back'"]);
    assert_eq!(
        read("mysql postgres", &files),
        [" / ", "SELECT 'any' / SELECT 'back'", "SELECT 'my' / none"]
    );
    let migrations = plan("postgres", LEGACY, &files).migrations;
    assert!(!migrations[0].scripts[0].up.transactional);
}

#[test]
fn liquibase_changesets_are_chosen_ended_and_taken_back_last_first() {
    let changelog = "--liquibase formatted sql
--changeset a:1
SELECT 1
--rollback SELECT
--rollback -1
--changeset a:2 dbms:postgresql,oracle runInTransaction:false endDelimiter:/
SELECT 2
/
--rollback SELECT -2
--changeset \"a b\":3 dbms:!postgresql
--ignoreLines:1
SELECT 'hidden';
SELECT 3;
--rollback not required
--changeset a:4 ignore:true context:test
SELECT 4;";
    let files = [("1_a.sql", changelog)];
    let words = |dialect| {
        let halves = read(dialect, &files).remove(0);
        halves.split_whitespace().collect::<Vec<_>>().join(" ")
    };
    assert_eq!(
        words("postgres"),
        "SELECT 1; SELECT 2 / SELECT -2; SELECT -1"
    );
    assert_eq!(words("mysql"), "SELECT 1; SELECT 3 / SELECT -1");
    let scripts = &plan("postgres mysql", LEGACY, &files).migrations[0].scripts;
    assert!(!scripts[0].up.transactional && scripts[1].up.transactional);
    assert_eq!(scripts[0].up.statements[1].line, 7);

    let half_reversible = format!("{changelog}\n--changeset a:5\nSELECT 5;");
    assert!(read("sqlite", &[("1_a.sql", &half_reversible)])[0].ends_with("/ none"));
}

#[test]
fn other_tools_terminators_end_a_statement() {
    for sql in [
        "SELECT 1\n--> statement-breakpoint\nSELECT 2",
        "SELECT 1;--> statement-breakpoint SELECT 2;",
        "SELECT 1--> statement-breakpoint\nSELECT 2",
        "SELECT 1\n--bun:split\nSELECT 2",
        "-- atlas:delimiter //\n\nSELECT 1//\nSELECT 2 //",
        "-- @DELIMITER |\nSELECT 1|\n-- @DELIMITER ;\nSELECT 2;",
    ] {
        for dialect in ALL {
            assert_eq!(
                read(dialect, &[("1_a.sql", sql)]),
                ["SELECT 1; SELECT 2 / none"],
                "{dialect}: {sql}"
            );
        }
    }
}

#[test]
fn a_marker_that_is_not_honoured_is_refused_until_it_is_ignored() {
    for template in [
        "{up};\n-- Down Migration\n{down};",
        "{up};\n/* ==== ROLLBACK ==== */\nBEGIN;\nDELETE FROM u;",
        "{up};\n-- Down: take the table away\n-- Drop it\n{down};",
        "{up};\n-- revert\n{down};",
        "-- @up\n{up};\n-- @down\nDELETE FROM u;",
        "-- +mig Up\n{up};\n-- +mig Down\nDELETE FROM u;",
        "-- migrate:up\n{up};\n-- migrate:rollback\nDELETE FROM u;",
        "-- Up Migration\n-- Down Migration\n{down};",
        "-- atlas:txtar\n-- checks.sql --\nSELECT 1;\n-- migration.sql --\n{down};",
        "-- goose up\n{up};\n-- goose down\nDROP TABLE u;",
        "-- atlas:txtar\n{down};\n-- migration.sql --\n{up};",
        "-- atlas:checkpoint\n\n{up};",
        "--liquibase formatted sql\n--changeset a:1 context: test\n{up};",
        "--liquibase formatted sql\n--changeset a:1 runAlways:true\n{up};",
        "--liquibase formatted sql\n--changeset a:1 runWith:psql\n{up};",
        "--liquibase formatted sql\n--changeset a:1 dbms:mariadb\n{up};",
        "--liquibase formatted sql\n--changeset a:1\n--precondition-sql-check expectedResult:0 SELECT 1\n{down};",
        "--liquibase formatted sql\n{down};\n--changeset a:1\n{up};",
        "-- !Ups\nSELECT 'a;;b';",
        "-- depends: 2_b\n{up};",
    ] {
        let files = [("1_a.sql", with_sql(template)), ("2_b.sql", String::new())];
        let checked = check("mysql", LEGACY, &files);
        assert_eq!(errors(&checked), ["marker"], "{template}");
        let setting = "ignore_markers = [\"1_a.sql\"]";
        assert!(rendered(&checked).contains(setting), "{template}");
        plan("mysql", &format!("{LEGACY}\n{setting}"), &files);
    }
    let conditional = [
        ("V1__a.sql", CREATE),
        ("V1__a.sql.conf", "shouldExecute=${env}==test"),
    ];
    assert_eq!(errors(&check("mysql", LEGACY, &conditional)), ["marker"]);
}

#[test]
fn an_ordinary_comment_stays_a_comment() {
    for template in [
        "-- Up migration: adds t\n-- Down migration: drop t\n{up};\nSELECT 1;",
        "-- Rollback:\n--   {down};\n{up};\nSELECT 1;",
        "{up};\n-- Rollback:\n--   not needed\nSELECT 1;",
        "{up};\n-- down migration is not possible\nSELECT 1;",
        "{up};\nSELECT 1;\n-- DOWN\n-- {down};",
        "-- Up\n{up};\nSELECT 1;\n-- Down\n-- {down};",
        "-- thumbs up\n{up};\n-- thumbs down\nSELECT 1;",
        "{up}; -- down\nSELECT 1;",
        "{up};\n-- ROLLBACK;\n-- TODO:revert\n-- scale down\n-- Atlas: a map\nSELECT 1;",
        "{up};\n-- rollback {down};\n-- changeset a:1 dbms:oracle\nSELECT 1;",
    ] {
        let sql = with_sql(template);
        let files = [("1_a.sql", sql.as_str())];
        assert_eq!(rules(&check("sqlite", LEGACY, &files)), [""; 0], "{sql}");
        assert_eq!(
            read("sqlite", &files),
            [format!("{CREATE}; SELECT 1 / none")],
            "{sql}"
        );
    }
}

#[test]
fn a_name_that_suggests_a_down_or_another_database_is_refused() {
    for [first, second] in [
        ["1_add_t.sql", "1_add_t_rollback.sql"],
        ["1_create_t.sql", "1_revert_t.sql"],
        ["1.up.t.sql", "1.down.t.sql"],
        ["V1__t.sql", "undo/V2__u.sql"],
        ["1_t_sqlite.sql", "1_t_postgres.sql"],
        ["1_t.up.sql", "1_t.yugabyte.up.sql"],
        ["1_t.sql", "2_u.mysql.sql"],
        ["1_t.next.sql", "1_t.prev.sql"],
        ["1_t.forward.sql", "1_t.reverse.sql"],
        ["1_t.sql", "1_t.zurueck.sql"],
    ] {
        let files = [(first, CREATE), (second, DROP)];
        let checked = check("sqlite", LEGACY, &files);
        assert_eq!(errors(&checked), ["file-name"], "{second}");
        let settings = format!("{LEGACY}\nignore_markers = [{second:?}]");
        assert_eq!(plan("sqlite", &settings, &files).migrations.len(), 2);
    }
    let ordinary = [
        ("1_t.sql", ""),
        ("1_add_undo_log.sql", ""),
        ("2_rollback_t.sql", ""),
        ("3_import_from_mysql.sql", ""),
        ("4_load.part1.sql", ""),
        ("4_load.part2.sql", ""),
    ];
    assert_eq!(rules(&check("sqlite", LEGACY, &ordinary)), [""; 0]);
}

#[test]
fn a_lock_file_may_name_a_file_that_is_a_down_script() {
    let lock = format!("{}  1.undo.sql\n", "0".repeat(64));
    let files = [
        ("1.do.sql", CREATE),
        ("1.undo.sql", DROP),
        ("migrate.lock", &lock),
    ];
    assert_eq!(read("sqlite", &files).len(), 1);
}

fn unconfigured(files: &[(&str, &str)]) -> TempDir {
    let folder = crate::folder("sqlite", "", files);
    std::fs::remove_file(folder.path().join("migrate.toml")).unwrap();
    folder
}

#[test]
fn init_names_the_layout_and_new_follows_it() {
    let journal = r#"{"entries": [{"tag": "0000_a"}]}"#;
    let headings = with_sql("-- Up Migration\n{up}\n-- Down Migration\n{down}");
    for (layout, files, next) in [
        ("postgrator", &[("01.do.sql", CREATE)][..], "02.do.b.sql"),
        ("pop", &[("1_a.sqlite3.up.sql", CREATE)], "2_b.up.sql"),
        ("node-pg-migrate", &[("1_a.sql", &headings)], "2_b.sql"),
        ("Atlas", &[("1_a.sql", ""), ("atlas.sum", "")], "2_b.sql"),
        (
            "Liquibase",
            &[("1_a.sql", "--liquibase formatted sql")],
            "2_b.sql",
        ),
        (
            "drizzle",
            &[("0000_a.sql", ""), ("meta/_journal.json", journal)],
            "0001_b.sql",
        ),
    ] {
        let folder = unconfigured(files);
        let done = init(folder.path(), &[Dialect::Sqlite]).unwrap();
        assert_eq!(done.layout, Some(layout));
        assert!(!done.to_string().contains("_journal"), "{done}");
        let created = new_migration(folder.path(), "b").unwrap();
        assert_eq!(created.files[0], folder.path().join(next));
        let checked = build_support::check(folder.path());
        assert_eq!(errors(&checked), [""; 0], "{layout}");
    }
    let folder = unconfigured(&[("0000_x.sql", ""), ("meta/_journal.json", journal)]);
    let done = init(folder.path(), &[Dialect::Sqlite]).unwrap();
    assert!(done.to_string().contains("does not have 0000_x.sql"));
}

#[test]
fn init_warns_of_a_session_that_carried_into_the_next_file() {
    use Dialect::{MySql, Postgres, Sqlite};
    for (dialect, first, carried) in [
        (Postgres, "SET search_path TO app", Some("search_path")),
        (Postgres, "SET ROLE owner", Some("role")),
        (
            Postgres,
            "SELECT pg_catalog.set_config('app.id', '1', false)",
            Some("app.id"),
        ),
        (Postgres, "CREATE TEMP TABLE kept (n INT)", Some("kept")),
        (Postgres, "CREATE TEMP TABLE unused (n INT)", None),
        (Postgres, "SET LOCAL search_path = app", None),
        (Postgres, "SET search_path = app; RESET search_path", None),
        (MySql, "USE other", Some("USE")),
        (MySql, "SET @unused = 1, @id = 2", Some("@id")),
        (
            MySql,
            "/*!40014 SET FOREIGN_KEY_CHECKS=0 */",
            Some("foreign_key_checks"),
        ),
        (
            MySql,
            "SET foreign_key_checks = 0; SET foreign_key_checks = 1",
            None,
        ),
        (Sqlite, "PRAGMA foreign_keys = OFF", Some("foreign_keys")),
        (
            Sqlite,
            "PRAGMA foreign_keys = OFF; PRAGMA foreign_keys = ON",
            None,
        ),
    ] {
        let folder = unconfigured(&[("1_a.sql", first), ("2_b.sql", "SELECT @id FROM kept")]);
        let done = init(folder.path(), &[dialect]).unwrap();
        let warnings = done.diagnostics.iter();
        let named: Vec<_> = warnings
            .map(|warning| warning.message.split('`').nth(1).unwrap())
            .collect();
        assert_eq!(named, Vec::from_iter(carried), "{first}");
    }
}
