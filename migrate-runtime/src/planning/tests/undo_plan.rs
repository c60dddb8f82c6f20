use migrate_plan::Dialect::Postgres;

use super::fixtures::{TestDatabase, plan, stages};
use crate::model::{Executed, ObservedChanges, TableImpact, WriteSet};
use crate::planning::attribution::Evidence;
use crate::planning::impact::{CatalogIndex, ImpactAnalyzer};
use crate::planning::undo_plan::UndoPlan;

fn empty() -> TestDatabase {
    TestDatabase::new(Postgres)
}

fn before() -> TestDatabase {
    empty().table("t", "id n")
}

fn evidence(write_set: &WriteSet, executed: Executed) -> Evidence<'_> {
    Evidence {
        write_set,
        executed,
        observed: None,
        captured: None,
        edited: &[],
        deferred: Vec::new(),
        ran_unknown_statement: false,
        has_other_sets: false,
    }
}

/// Says in words what it takes to get from `now` back to [`before`], and what must be saved first.
fn check(now: &TestDatabase, evidence: &Evidence<'_>) -> String {
    let plan = UndoPlan::between(&before().catalog, &now.catalog, evidence);
    let mut steps = Vec::new();
    for table in &plan.tables {
        let name = table.now.as_ref().unwrap_or(&table.before);
        steps.push(match &table.kept {
            None => format!("reload {name}"),
            Some(pairs) => {
                let columns: Vec<_> = pairs.iter().map(|(_, now)| now.as_str()).collect();
                format!("keep {name}({})", columns.join(" "))
            }
        });
    }
    steps.extend(plan.created.iter().map(|table| format!("drop {table}")));
    for loss in plan.losses(&now.catalog) {
        steps.push(format!("save {}({})", loss.table, loss.columns.join(" ")));
    }
    steps.join(", ").replace("public.", "")
}

#[test]
fn each_table_gets_the_gentlest_undo_that_is_exact() {
    let add_then_fill = "ALTER TABLE t ADD m INT; UPDATE t SET m = 1;";
    let two_renames = "ALTER TABLE t RENAME TO u; ALTER TABLE u RENAME TO v;";
    let with = |columns| empty().table("t", columns);
    for (sql, statements_run, now, expected) in [
        ("SELECT 1;", 1, before(), ""),
        ("DELETE FROM t;", 0, before(), ""),
        ("DELETE FROM t;", 1, before(), "reload t, save t()"),
        ("DROP TABLE t;", 1, empty(), "reload t"),
        ("ALTER TABLE t DROP n;", 1, with("id"), "reload t, save t()"),
        (
            "ALTER TABLE t RENAME n TO m;",
            1,
            with("id m"),
            "keep t(id m)",
        ),
        (add_then_fill, 1, with("id n m"), "keep t(id n), save t(m)"),
        (add_then_fill, 2, with("id n m"), "reload t, save t()"),
        (two_renames, 1, empty().tables("u"), "keep u(id n)"),
        (two_renames, 2, empty().tables("v"), "keep v(id n)"),
        (
            "CREATE TABLE u (n INT);",
            1,
            before().tables("u theirs"),
            "drop u, save u()",
        ),
        // A column that is gone cannot be kept, whatever the statements say.
        (
            "ALTER TABLE t ADD m INT;",
            1,
            with("id m"),
            "reload t, save t()",
        ),
    ] {
        let before = before();
        let plan = plan(Postgres, &[sql]);
        let index = CatalogIndex::of(&before.catalog);
        let analyzer = ImpactAnalyzer::new(&index, &before.info, &plan);
        let write_set = analyzer.write_set(&stages(&plan, true));
        let evidence = evidence(&write_set, Executed::Before(statements_run));
        assert_eq!(
            check(&now, &evidence),
            expected,
            "{statements_run} of {sql}"
        );
    }
}

/// What the server showed of the table.
#[derive(Clone, Copy, Debug)]
enum Server {
    CannotTell,
    Untouched,
    Locked,
    Written,
    LockedAndWritten,
}

#[test]
fn rows_are_reloaded_exactly_when_the_run_may_have_changed_them() {
    use Server::{CannotTell, Locked, LockedAndWritten, Untouched, Written};
    const YES: bool = true;
    const NO: bool = false;
    // A lossy statement ran, an unknown one ran, the definition differs; then whether the table is
    // reloaded if the server cannot tell, shows it untouched, or shows it only locked.
    for (lossy, unknown, redefined, expected) in [
        (NO, NO, NO, [NO, NO, NO]),
        // A harmless `ALTER TABLE`.
        (NO, NO, YES, [NO, NO, NO]),
        // Unknown code: under a lock it may have truncated the table.
        (NO, YES, NO, [NO, NO, YES]),
        (NO, YES, YES, [YES, NO, YES]),
        // A `DELETE` that matched no row, or under a lock a `TRUNCATE`.
        (YES, NO, NO, [YES, NO, YES]),
        // `DROP TYPE … CASCADE` takes a column, and shows no lock.
        (YES, NO, YES, [YES, YES, YES]),
        // Beside unknown code a lossy statement is only a guess, so the server's word counts.
        (YES, YES, NO, [YES, NO, YES]),
        (YES, YES, YES, [YES, NO, YES]),
    ] {
        let [if_silent, if_untouched, if_locked] = expected;
        for (server, expected) in [
            (CannotTell, if_silent),
            (Untouched, if_untouched),
            (Locked, if_locked),
            (Written, YES),
            (LockedAndWritten, YES),
        ] {
            assert_eq!(
                is_reloaded(lossy, unknown, redefined, server),
                expected,
                "lossy: {lossy}, unknown: {unknown}, redefined: {redefined}, {server:?}"
            );
        }
    }
}

fn is_reloaded(lossy_ran: bool, unknown_ran: bool, redefined: bool, server: Server) -> bool {
    let table = before().name("t");
    let mut write_set = WriteSet::default();
    let impact = TableImpact {
        rewritten_at: Some(if lossy_ran { 0 } else { 1 }),
        ..TableImpact::default()
    };
    write_set.tables.insert(table.clone(), impact);
    let mut observed = ObservedChanges::default();
    if matches!(server, Server::Locked | Server::LockedAndWritten) {
        observed.altered.push(table.clone());
    }
    if matches!(server, Server::Written | Server::LockedAndWritten) {
        observed.written.push(table);
    }
    let mut evidence = evidence(&write_set, Executed::Before(1));
    evidence.ran_unknown_statement = unknown_ran;
    if !matches!(server, Server::CannotTell) {
        evidence.observed = Some(&observed);
    }
    let now = empty().table("t", if redefined { "id n m" } else { "id n" });
    check(&now, &evidence).starts_with("reload t")
}
