use migrate_plan::Dialect::Postgres;
use migrate_plan::ObjectKind::{Index, Schema, Table, View};

use super::fixtures::{TestDatabase, plan, stages};
use crate::model::{Executed, ObservedChanges};
use crate::planning::attribution::Evidence;
use crate::planning::impact::{CatalogIndex, ImpactAnalyzer};

const ADD: &str = "ALTER TABLE account ADD m INT;";
const UNKNOWN: &str = "DO $$ BEGIN EXECUTE current_user; END $$;";

fn before() -> TestDatabase {
    TestDatabase::new(Postgres).tables("account audit")
}

/// `expected` are the names of the differences that the run of `sql` answers for: when it is alone
/// in its database, and when another set of migrations is there too. `locked` is a table that the
/// server showed as altered.
#[track_caller]
fn check(sql: &str, now: TestDatabase, locked: Option<&str>, expected: [&str; 2]) {
    let before = before();
    let plan = plan(Postgres, &[sql]);
    let index = CatalogIndex::of(&before.catalog);
    let write_set =
        ImpactAnalyzer::new(&index, &before.info, &plan).write_set(&stages(&plan, true));
    let observed = locked.map(|table| ObservedChanges {
        altered: vec![before.name(table)],
        ..ObservedChanges::default()
    });
    let actual = [false, true].map(|has_other_sets| {
        let evidence = Evidence {
            write_set: &write_set,
            executed: Executed::All,
            observed: observed.as_ref(),
            captured: None,
            edited: &[],
            deferred: Vec::new(),
            ran_unknown_statement: write_set.unknown_at.is_some(),
            has_other_sets,
        };
        let differences = evidence.differences(&before.catalog, &now.catalog);
        let mut names: Vec<_> = differences.into_iter().map(|id| id.name.name).collect();
        names.sort();
        names.join(" ")
    });
    assert_eq!(actual, expected, "{sql}");
}

#[test]
fn a_run_answers_for_what_it_names_and_what_goes_with_that() {
    let altered = || before().table("account", "id n m");
    let with_index = altered().part(Index, "by_m", "account");
    let with_view = altered().dependency((View, "rich"), (Table, "account"));
    for (sql, now, expected) in [
        (ADD, before(), ""),
        (ADD, altered(), "account"),
        (ADD, with_index, "account by_m"),
        (ADD, with_view, "account rich"),
        (
            "CREATE TABLE fresh (n INT);",
            before().tables("fresh"),
            "fresh",
        ),
    ] {
        check(sql, now, None, [expected, expected]);
    }
}

#[test]
fn what_it_does_not_name_may_be_somebody_elses() {
    let new_table = || before().tables("theirs").part(Index, "by_n", "theirs");
    let changed_table = || before().table("audit", "id");
    for (sql, now, locked, expected) in [
        (ADD, new_table(), None, ["", ""]),
        (ADD, changed_table(), None, ["audit", ""]),
        (ADD, changed_table(), Some("audit"), ["audit", "audit"]),
        (UNKNOWN, new_table(), None, ["by_n theirs", ""]),
        (UNKNOWN, changed_table(), Some("audit"), ["audit", "audit"]),
    ] {
        check(sql, now, locked, expected);
    }
}

#[test]
fn a_schema_that_another_set_has_filled_is_left_to_it() {
    let sql = "CREATE SCHEMA IF NOT EXISTS app; CREATE TABLE app.ours (n INT);";
    let now = || before().definition(Schema, "app", "").tables("app.ours");
    check(sql, now(), None, ["app ours", "app ours"]);
    check(sql, now().tables("app.theirs"), None, ["app ours", "ours"]);
}
