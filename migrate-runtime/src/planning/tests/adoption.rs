use migrate_plan::Dialect::Postgres;
use migrate_plan::Plan;

use super::fixtures::{TestDatabase, plan_of_folder, words};
use crate::model::Row;
use crate::planning::adoption::{
    AdoptableHistory, AdoptionError, Decision, ListedTable, Survey, TableRole, UnadoptableHistory,
    classify, decide,
};

const FILES: &[(&str, &str)] = &[
    ("1_a.sql", "SELECT 1;"),
    ("2_b.sql", "SELECT 2;"),
    ("3_c.sql", "SELECT 3;"),
];

/// A table's name, its columns, and its rows.
type Table = (&'static str, &'static str, &'static [&'static str]);

const ORDERS: Table = ("orders", "id total", &[]);
const KNEX: Table = ("knex_migrations", "name batch", &["a 1"]);

fn diesel(rows: &'static [&'static str]) -> Table {
    ("__diesel_schema_migrations", "version", rows)
}

fn golang_migrate(rows: &'static [&'static str]) -> Table {
    ("schema_migrations", "version dirty", rows)
}

/// `expected` is the decision of a run that may not adopt, and of one that may.
#[track_caller]
fn check(settings: &str, tables: &[Table], expected: [&str; 2]) {
    let plan = plan_of_folder(Postgres, settings, FILES);
    let survey = survey(tables, &plan);
    let actual = [false, true].map(|may_adopt| match decide(&survey, &plan, may_adopt) {
        Ok(Decision::StartAfresh) => "start".to_owned(),
        Ok(Decision::Adopt(files)) => {
            let versions: Vec<_> = files.iter().map(|file| file.version.as_str()).collect();
            format!("adopt [{}]", versions.join(" "))
        }
        Err(AdoptionError::NotAskedToAdopt { .. }) => "ask".to_owned(),
        Err(AdoptionError::Unadoptable { tool, .. }) => format!("refuse {tool}"),
        Err(AdoptionError::NameTaken { .. }) => "name taken".to_owned(),
        Err(AdoptionError::TablesWithoutHistory(_)) => "has tables".to_owned(),
        Err(AdoptionError::Dirty { .. }) => "dirty".to_owned(),
        Err(AdoptionError::ChecksumMismatch { .. }) => "changed".to_owned(),
        Err(AdoptionError::MissingFile { .. }) => "missing file".to_owned(),
        Err(other) => other.to_string(),
    });
    assert_eq!(actual, expected, "{settings} {tables:?}");
}

/// What a run would read from a database with these tables.
fn survey(tables: &[Table], plan: &Plan) -> Survey {
    let database = TestDatabase::new(Postgres);
    let mut listed = Vec::new();
    for (name, columns, _) in tables {
        listed.push(ListedTable {
            name: database.name(name),
            columns: words(columns),
            is_readable: true,
            is_in_own_schema: !name.contains('.'),
        });
    }
    let mut survey = Survey::default();
    for (table, role) in classify(&listed, &[], &database.info, plan) {
        let table = table.name.clone();
        let (_, _, rows) = tables
            .iter()
            .find(|(name, ..)| database.name(name) == table)
            .unwrap();
        if table == database.name("schema_migrations") {
            survey.table_with_our_name = Some(table.clone());
        }
        match role {
            TableRole::AdoptableHistory(tool) => {
                let rows = rows
                    .iter()
                    .map(|row| Row(words(row).into_iter().map(Some).collect()));
                let history = AdoptableHistory::from_rows(tool, &table, rows.collect());
                survey.adoptable.extend(history);
            }
            TableRole::UnadoptableHistory(_) if rows.is_empty() => {}
            TableRole::UnadoptableHistory(tool) => {
                survey.unadoptable.push(UnadoptableHistory { tool, table });
            }
            TableRole::Application => survey.application_table = Some(table),
        }
    }
    survey
}

#[test]
fn a_history_is_adopted_only_when_asked_and_only_if_it_fits() {
    let sqlx = (
        "_sqlx_migrations",
        "version checksum success",
        &["1 00 t"][..],
    );
    let newer = "allow_newer_database = true";
    for (settings, tables, expected) in [
        ("", vec![diesel(&["1", "3"])], "adopt [1 3]"),
        ("", vec![golang_migrate(&["2 f"])], "adopt [1 2]"),
        ("", vec![golang_migrate(&["2 t"])], "dirty"),
        ("", vec![sqlx], "changed"),
        ("", vec![diesel(&["1", "7"])], "missing file"),
        (newer, vec![diesel(&["1", "7"])], "adopt [1]"),
        (newer, vec![diesel(&["7"])], "missing file"),
        // Of several histories the longest that fits is the current one.
        (
            "",
            vec![diesel(&["1"]), golang_migrate(&["2 f"])],
            "adopt [1 2]",
        ),
        (
            "",
            vec![diesel(&["7"]), golang_migrate(&["1 f"])],
            "adopt [1]",
        ),
        (
            "",
            vec![diesel(&["1", "2"]), golang_migrate(&["1 t"])],
            "dirty",
        ),
        // knex may have applied whatever diesel has not.
        ("", vec![diesel(&["1"]), KNEX], "refuse knex"),
        ("", vec![diesel(&["1", "2", "3"]), KNEX], "adopt [1 2 3]"),
    ] {
        check(settings, &tables, ["ask", expected]);
    }
}

#[test]
fn without_a_history_to_adopt_a_run_starts_only_if_no_file_can_run_twice() {
    let rails = vec![
        ("schema_migrations", "version", &["1"][..]),
        ("ar_internal_metadata", "key value", &[]),
    ];
    let tenant = vec![
        ("tenant.orders", "id total", &[][..]),
        ("tenant.knex_migrations", "batch", &["1"]),
    ];
    let ignore = "ignore_histories = ['knex_migrations']";
    for (settings, tables, expected) in [
        ("", vec![], ["start", "start"]),
        ("", vec![diesel(&[])], ["start", "start"]),
        ("", vec![ORDERS], ["start", "has tables"]),
        ("", vec![KNEX], ["refuse knex", "refuse knex"]),
        (ignore, vec![KNEX], ["start", "start"]),
        ("", rails, ["refuse Rails", "refuse Rails"]),
        ("", tenant, ["start", "start"]),
        ("", vec![golang_migrate(&[])], ["name taken", "adopt []"]),
    ] {
        check(settings, &tables, expected);
    }
}
