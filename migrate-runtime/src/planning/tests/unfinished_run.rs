use std::ops::Range;

use chrono::{DateTime, TimeDelta, Utc};
use migrate_plan::Dialect::Sqlite;
use migrate_plan::Name;

use super::fixtures::{TestDatabase, plan, stages, words};
use crate::format::{
    CatalogDelta, Checkpoint, CheckpointUndone, Entry, Journal, RunRecord, TimedEntry,
};
use crate::model::Executed::{All, Before};
use crate::model::RecoveryState::{Completed, NotStarted, Partial};
use crate::model::{Counters, Direction, ObservedChanges, UndoneBy};
use crate::planning::impact::{CatalogIndex, ImpactAnalyzer};
use crate::planning::unfinished_run::UnfinishedRun;

fn minute(minutes: i64) -> DateTime<Utc> {
    DateTime::UNIX_EPOCH + TimeDelta::minutes(minutes)
}

/// The run whose journal has these entries after its first, one a minute.
fn check(entries: &[Entry]) -> UnfinishedRun {
    let start = Entry::Run(RunRecord {
        is_redo: false,
        started_at: minute(0),
        direction: Direction::Up,
        files: Vec::new(),
        backup: None,
        backup_dir: None,
        only_affected: false,
        encrypted_to: Vec::new(),
        counters: Counters::new(),
    });
    let mut journal = Journal::default();
    for (entry, minutes) in [start].iter().chain(entries).cloned().zip(0..) {
        let at = minute(minutes);
        journal.entries.push(TimedEntry { at, entry });
    }
    UnfinishedRun::from_journal(journal).unwrap()
}

/// The checkpoint before `sql`. `tables` are those at the checkpoint before it, and at this one.
fn checkpoint(files: Range<usize>, tables: [&str; 2], sql: &str) -> Entry {
    let [earlier, database] = tables.map(|names| TestDatabase::new(Sqlite).tables(names));
    let plan = plan(Sqlite, &[sql]);
    let index = CatalogIndex::of(&database.catalog);
    let analyzer = ImpactAnalyzer::new(&index, &database.info, &plan);
    Entry::Checkpoint(Box::new(Checkpoint {
        files,
        catalog: CatalogDelta::between(&earlier.catalog, &database.catalog),
        write_set: analyzer.write_set(&stages(&plan, true)),
        snapshot: None,
        is_later_round: false,
        orphans: Vec::new(),
        executed: All,
    }))
}

fn first() -> Entry {
    checkpoint(0..2, ["", "kept"], "CREATE TABLE fresh (n INT);")
}

fn second() -> Entry {
    checkpoint(2..3, ["kept", "kept fresh"], "DELETE FROM kept;")
}

fn undone(by: UndoneBy, differences: &str) -> Entry {
    Entry::Undone(CheckpointUndone {
        by,
        conflicts: Vec::new(),
        differences: words(differences),
        deferred: Vec::new(),
    })
}

#[test]
fn a_closed_journal_has_no_run() {
    assert!(UnfinishedRun::from_journal(Journal::default()).is_none());
}

#[test]
fn checkpoints_are_undone_from_the_last_to_the_first() {
    let restored = undone(UndoneBy::Snapshot, "");
    let inverted = undone(UndoneBy::Inverse, "");
    for (entries, files_not_undone, tables, restored_tables) in [
        (vec![], 0, "", false),
        (vec![first()], 2, "kept", false),
        (vec![first(), second()], 3, "fresh kept", false),
        (vec![first(), second(), inverted.clone()], 2, "kept", false),
        (vec![first(), second(), restored.clone()], 2, "kept", true),
        (vec![first(), second(), restored, inverted], 0, "", true),
    ] {
        let run = check(&entries);
        let names: Vec<_> = run
            .catalog
            .tables()
            .map(|(name, _)| name.to_string())
            .collect();
        assert_eq!(
            (run.files_not_undone(), names, run.restored_tables()),
            (files_not_undone, words(tables), restored_tables),
            "{entries:?}"
        );
    }
}

#[test]
fn progress_and_evidence_belong_to_the_last_checkpoint() {
    let wrote = |table: &str| {
        Entry::Observed(ObservedChanges {
            written: vec![Name::bare(table)],
            ..ObservedChanges::default()
        })
    };
    let got_to = |position| Entry::Executed(Before(position));
    for (entries, executed, tables_written) in [
        (vec![first(), got_to(1), got_to(3)], Before(3), None),
        (vec![first(), wrote("a"), wrote("b")], All, Some(2)),
        (vec![first(), got_to(1), wrote("a"), second()], All, None),
        (
            vec![
                first(),
                got_to(1),
                second(),
                wrote("a"),
                undone(UndoneBy::Inverse, ""),
            ],
            Before(1),
            None,
        ),
    ] {
        let run = check(&entries);
        let last = run.last_checkpoint().unwrap();
        let written = last
            .observed
            .as_ref()
            .map(|observed| observed.written.len());
        assert_eq!(
            (last.checkpoint.executed, written),
            (executed, tables_written),
            "{entries:?}"
        );
    }
}

#[test]
fn only_the_last_checkpoint_is_narrowed_and_never_widened() {
    for (number, executed, expected) in [
        (2, Before(1), Before(1)),
        (2, All, Before(2)),
        (1, Before(1), Before(2)),
        (3, Before(1), Before(2)),
    ] {
        let mut run = check(&[first(), second(), Entry::Executed(Before(2))]);
        assert_eq!(run.narrow(number, executed), expected != Before(2));
        assert_eq!(run.last_checkpoint().unwrap().checkpoint.executed, expected);
    }
}

#[test]
fn a_run_is_stale_fifteen_minutes_after_its_own_last_work() {
    for (entries, stale_at) in [
        (vec![], 15),
        (vec![first(), Entry::Executed(All)], 17),
        (
            vec![first(), undone(UndoneBy::Inverse, ""), Entry::NeedsOperator],
            16,
        ),
    ] {
        let run = check(&entries);
        assert!(!run.is_stale(minute(stale_at - 1)), "{entries:?}");
        assert!(run.is_stale(minute(stale_at)), "{entries:?}");
    }
}

#[test]
fn a_table_will_be_dropped_only_if_it_is_new_and_no_earlier_undo_needs_a_copy() {
    for (first_file, table, expected) in [
        ("CREATE TABLE fresh (n INT);", "fresh", true),
        ("CREATE TABLE fresh (n INT);", "KEPT", false),
        ("ALTER TABLE kept RENAME TO fresh;", "fresh", false),
        (
            "CREATE TABLE fresh AS SELECT * FROM kept; DELETE FROM kept;",
            "fresh",
            false,
        ),
    ] {
        let run = check(&[checkpoint(0..2, ["", "kept"], first_file), second()]);
        assert_eq!(run.will_drop(&Name::bare(table)), expected, "{first_file}");
    }
}

#[test]
fn each_file_is_left_in_the_state_that_its_recovery_text_is_for() {
    let exact = undone(UndoneBy::Snapshot, "");
    let inexact = undone(UndoneBy::Snapshot, "rows");
    for (entries, recorded, expected) in [
        (vec![first()], None, [Partial, Partial, Partial]),
        (vec![], Some(0), [NotStarted, NotStarted, NotStarted]),
        (vec![first()], Some(0), [Partial, NotStarted, NotStarted]),
        (vec![first()], Some(1), [Completed, Partial, NotStarted]),
        (vec![first()], Some(2), [Completed, Completed, NotStarted]),
        (
            vec![first(), second()],
            Some(2),
            [Completed, Completed, Partial],
        ),
        (
            vec![first(), second(), exact],
            Some(2),
            [Completed, Completed, NotStarted],
        ),
        (
            vec![first(), second(), inexact],
            Some(2),
            [Completed, Completed, Partial],
        ),
    ] {
        let run = check(&entries);
        let states = [0, 1, 2].map(|file| run.recovery_state(file, recorded));
        assert_eq!(states, expected, "{recorded:?} recorded after {entries:?}");
    }
}

#[test]
fn only_a_column_that_an_earlier_stage_added_is_doomed() {
    let fill = || checkpoint(1..2, ["kept", "kept fresh"], "UPDATE kept SET n = 1;");
    for (earlier, table, column, expected) in [
        ("ALTER TABLE kept ADD m INT;", "kept", "m", true),
        ("ALTER TABLE kept ADD m INT;", "kept", "n", false),
        (
            "ALTER TABLE kept ADD m INT; DELETE FROM kept;",
            "kept",
            "m",
            false,
        ),
        ("ALTER TABLE kept RENAME n TO m;", "kept", "m", false),
        ("ALTER TABLE kept RENAME TO fresh;", "fresh", "n", false),
        // The rows of a new table are undone, so that what is left in it is the application's.
        ("CREATE TABLE fresh (n INT);", "fresh", "n", false),
    ] {
        let run = check(&[checkpoint(0..1, ["", "kept"], earlier), fill()]);
        let is_doomed = run.is_doomed(&Name::bare(table), column);
        assert_eq!(is_doomed, expected, "{table}.{column} after {earlier}");
    }
}
