use migrate_plan::Dialect::{MySql, Postgres};
use migrate_plan::ObjectKind::Routine;
use migrate_plan::Plan;

use super::fixtures::{TestDatabase, plan, stages};
use crate::error::{ErrorKind, RunError};
use crate::model::Executed::{All, Before};
use crate::planning::checkpoint_group::{CheckpointGroup, stages_that_commit_early};
use crate::planning::impact::{CatalogIndex, ImpactAnalyzer};

const CREATE: &str = "CREATE TABLE fresh (n INT);";
const FILL: &str = "INSERT INTO fresh VALUES (1);";
const DELETE: &str = "DELETE FROM account;";

/// On MySQL each file is a stage, which makes groups easy to write down.
fn shop() -> TestDatabase {
    TestDatabase::new(MySql)
        .tables("account audit myisam")
        .with_table("myisam", |table| table.ignores_rollback = true)
        .body(Routine, "run_text", "EXECUTE s")
}

/// The first group of a run of all the files.
fn check(database: &TestDatabase, plan: &Plan) -> CheckpointGroup {
    let index = CatalogIndex::of(&database.catalog);
    let analyzer = ImpactAnalyzer::new(&index, &database.info, plan);
    CheckpointGroup::first_of(&stages(plan, true), database.catalog.clone(), &analyzer)
}

#[test]
fn stages_share_a_checkpoint_while_they_touch_nothing_older() {
    let empty = TestDatabase::new(MySql);
    let awaits_parent = shop().foreign_key("audit", "fresh", "delete");
    for (database, files, stages, touches_nothing_older) in [
        (shop(), [CREATE, FILL, FILL], 3, true),
        (shop(), [CREATE, FILL, DELETE], 2, true),
        (shop(), [DELETE, CREATE, FILL], 1, false),
        (
            shop(),
            [CREATE, "INSERT INTO fresh SELECT n FROM account;", FILL],
            1,
            true,
        ),
        (shop(), ["SELECT other.tidy();", CREATE, FILL], 1, false),
        (empty, [CREATE, "SELECT other.tidy();", FILL], 3, true),
        (
            awaits_parent,
            [CREATE, "DELETE FROM fresh;", FILL],
            1,
            false,
        ),
    ] {
        let group = check(&database, &plan(MySql, &files));
        assert_eq!(
            (group.stages, group.files, group.touches_nothing_older),
            (stages, 0..stages, touches_nothing_older),
            "{files:?}"
        );
    }
}

#[test]
fn the_journal_hears_of_each_statement_that_makes_undo_harder() {
    let add = "ALTER TABLE account ADD m INT;";
    for (sql, at_start, notes) in [
        (format!("{add} SELECT 1; SELECT 2;"), All, [None, None]),
        (format!("{DELETE} {add} {DELETE}"), All, [None, None]),
        (
            format!("{add} SELECT 1; {DELETE}"),
            Before(2),
            [None, Some(All)],
        ),
        (
            format!("{add} {DELETE} DROP TABLE audit;"),
            Before(1),
            [Some(Before(2)), Some(All)],
        ),
        (
            format!("{add} SELECT run_text(); SELECT 1;"),
            Before(1),
            [Some(All), None],
        ),
        // A note could be rolled back with the file's own transaction.
        (format!("{add} BEGIN; {DELETE} COMMIT;"), All, [None, None]),
    ] {
        // A run that takes no snapshots leaves such a file in one stage.
        let (shop, plan) = (shop(), plan(MySql, &[&sql]));
        let index = CatalogIndex::of(&shop.catalog);
        let analyzer = ImpactAnalyzer::new(&index, &shop.info, &plan);
        let group =
            CheckpointGroup::first_of(&stages(&plan, false), shop.catalog.clone(), &analyzer);
        assert_eq!(group.executed_at_start(), at_start, "{sql}");
        assert_eq!(group.progress_to_note(0), None, "{sql}");
        assert_eq!(
            [1, 2].map(|position| group.progress_to_note(position)),
            notes,
            "{sql}"
        );
    }
}

#[test]
fn an_unknown_statement_snapshots_all_that_the_backup_no_longer_matches() {
    let initial = shop().table("audit", "id").catalog;
    let named = check(&shop(), &plan(MySql, &["DELETE FROM myisam;"])).write_set;
    for (sql, expected) in [
        (CREATE, ""),
        (DELETE, "account"),
        ("ALTER TABLE account ADD m INT;", "account"),
        ("SELECT run_text();", "audit myisam"),
    ] {
        let tables = check(&shop(), &plan(MySql, &[sql])).tables_to_snapshot(&initial, &named);
        let names: Vec<_> = tables.iter().map(ToString::to_string).collect();
        assert_eq!(names.join(" "), expected, "{sql}");
    }
}

#[test]
fn a_failed_statement_left_no_trace_only_if_the_server_took_it_back_whole() {
    let postgres = || TestDatabase::new(Postgres).tables("account audit");
    let sqlite = TestDatabase::new(migrate_plan::Dialect::Sqlite).tables("account");
    let drop_two = "DROP TABLE account, audit;";
    for (database, sql, kind, code, expected) in [
        (shop(), DELETE, ErrorKind::ForeignKey, Some("1451"), true),
        (shop(), DELETE, ErrorKind::Connection, Some("1053"), false),
        (shop(), DELETE, ErrorKind::Other, None, false),
        (
            shop(),
            "DELETE FROM myisam;",
            ErrorKind::Other,
            Some("1"),
            false,
        ),
        (
            shop(),
            "SELECT run_text();",
            ErrorKind::Other,
            Some("1"),
            false,
        ),
        (
            shop(),
            "-- batch: repeat\nDELETE FROM audit LIMIT 1;",
            ErrorKind::Other,
            Some("1"),
            false,
        ),
        (shop(), drop_two, ErrorKind::Other, Some("1"), false),
        (postgres(), drop_two, ErrorKind::Other, Some("2BP01"), true),
        (sqlite, DELETE, ErrorKind::ForeignKey, Some("787"), false),
    ] {
        let plan = plan(database.info.dialect, &[sql]);
        let statement = &plan.migrations[0].scripts[0].up.statements[0];
        let mut error = RunError::from(sqlx::Error::RowNotFound);
        error.kind = kind;
        error.code = code.map(Into::into);
        let capabilities = database.info.capabilities();
        let group = check(&database, &plan);
        let left_no_trace = group.failure_left_no_trace(statement, &error, capabilities);
        assert_eq!(left_no_trace, expected, "{sql} {kind:?}");
    }
}

#[test]
fn only_a_last_stage_that_rolls_back_needs_no_undo() {
    let database = shop();
    let index = CatalogIndex::of(&database.catalog);
    for (last, expected) in [
        (DELETE, 1),
        ("DROP TABLE audit;", 2),
        ("DELETE FROM myisam;", 2),
    ] {
        let plan = plan(MySql, &[DELETE, last]);
        let analyzer = ImpactAnalyzer::new(&index, &database.info, &plan);
        let stages = stages(&plan, true);
        let early = stages_that_commit_early(&stages, &database.catalog, &analyzer);
        assert_eq!(early.len(), expected, "{last}");
    }
}
