//! One committed change, the application's writes on top of it, and then a failure.

use std::collections::BTreeMap;
use std::path::Path;

use migrate_tests::{Database, Dialect, Project, Run, Stepped};

use crate::faults::is_long;
use crate::scenes::{FAIL, committed};

/// Each account has the entry of the same number, and that has the remark.
pub const BANK: &str = "
    CREATE TABLE account (id INT PRIMARY KEY, email VARCHAR(20) NOT NULL UNIQUE,
        balance INT NOT NULL DEFAULT 0, tier VARCHAR(9) DEFAULT 'basic');
    CREATE TABLE entry (id INT PRIMARY KEY, account INT NOT NULL, amount INT,
        FOREIGN KEY (account) REFERENCES account (id) ON DELETE CASCADE);
    CREATE TABLE remark (id INT PRIMARY KEY, entry INT NOT NULL,
        FOREIGN KEY (entry) REFERENCES entry (id) ON DELETE CASCADE);
    INSERT INTO account VALUES (1, 'a', 100, 'low'), (2, 'b', 100, 'mid'), (3, 'c', 100, NULL),
        (4, 'd', 100, 'top');
    INSERT INTO entry VALUES (1, 1, 100), (2, 2, 100), (3, 3, 100), (4, 4, 100);
    INSERT INTO remark VALUES (1, 1), (2, 2), (3, 3), (4, 4);";

/// Makes a transfer, closes an account and opens one.
pub const BUSINESS: &str = "
    UPDATE account SET balance = 70 WHERE id = 1;
    INSERT INTO entry VALUES (5, 1, -30);
    DELETE FROM account WHERE id = 2;
    INSERT INTO account (id, email) VALUES (5, 'e');
    INSERT INTO entry VALUES (6, 5, 5);";

#[derive(Clone, Copy)]
pub struct Scene<'a> {
    pub schema: &'a str,
    pub change: &'a str,
    pub application: &'a str,
    /// What takes the schema to the expected state, if that is not just the application's writes.
    pub remains: Option<&'a str>,
    /// The tables with conflicts, and the number of rows in each.
    pub conflicts: &'a [(&'a str, u64)],
}

/// The bank and its day's business, which ends with no conflict.
pub const USUAL: Scene<'_> = Scene {
    schema: BANK,
    change: "",
    application: BUSINESS,
    remains: None,
    conflicts: &[],
};

pub struct Played {
    pub run: Run,
    pub project: Project,
}

impl Scene<'_> {
    /// Judges the database, the conflicts and their copies. The long suite also leaves the undo to
    /// the start after a crash.
    #[track_caller]
    pub fn play(self, dialect: Dialect) -> Played {
        if is_long() {
            self.play_with_a_crash(dialect);
        }
        let (project, waiting) = self.up_to_the_undo(dialect);
        let run = waiting.finish().ends(1, "rolled-back");
        self.judge(project, run.failed_at("2_fail.sql:2"))
    }

    #[track_caller]
    pub fn play_with_a_crash(self, dialect: Dialect) -> Played {
        let (project, waiting) = self.up_to_the_undo(dialect);
        waiting.kill();
        let run = recover(&project).ends(0, "up-to-date");
        self.judge(project, run)
    }

    pub fn project(self, dialect: Dialect) -> Project {
        let project = Project::new(dialect);
        project.given(self.schema);
        project.file("1_change.sql", self.change);
        project.file("2_fail.sql", committed(FAIL));
        project
    }

    /// Returns once the run has failed and the application has written.
    #[track_caller]
    pub fn up_to_the_undo(self, dialect: Dialect) -> (Project, Stepped) {
        let project = self.project(dialect);
        let waiting = project.cli("up").stepped().reach("before-undo");
        assert_eq!(project.db.history(), ["1_change.sql"]);
        project.given(&enforcing_keys(dialect, self.application));
        (project, waiting)
    }

    #[track_caller]
    pub fn judge(self, project: Project, run: Run) -> Played {
        let dialect = project.db.dialect();
        let twin = Database::new(dialect);
        twin.sql(self.schema);
        twin.sql(&enforcing_keys(
            dialect,
            self.remains.unwrap_or(self.application),
        ));
        let found = project.db.dump_without_rowids();
        if let Some(difference) = twin.dump_without_rowids().content_difference(&found) {
            panic!("the database (+) differs from its twin (-):\n{difference}\nafter {run}");
        }
        let mut counts = BTreeMap::<&str, u64>::new();
        for conflict in run.report["conflicts"].as_array().unwrap() {
            let table = conflict["table"].as_str().unwrap();
            *counts.entry(table).or_default() += conflict["rows"].as_u64().unwrap();
        }
        assert_eq!(counts, self.conflicts.iter().copied().collect(), "{run}");
        let played = Played { run, project };
        for (table, _) in self.conflicts {
            let warnings = played.run.report["warnings"].to_string();
            assert!(warnings.contains(&format!("`{table}`")), "{}", played.run);
            let saved = played.saved(table, "id");
            assert!(saved.iter().any(|rows| !rows.is_empty()), "{}", played.run);
        }
        played
    }
}

impl Played {
    /// `columns` of the conflicting rows of `table` before the change, after it, and at the undo.
    #[track_caller]
    pub fn saved(&self, table: &str, columns: &str) -> [Vec<String>; 3] {
        let copy = self.copy_of_conflicts(table);
        ["before", "after", "now"].map(|state| {
            copy.sql(&format!(
                "SELECT {columns} FROM {table}_{state} ORDER BY id;"
            ))
        })
    }

    #[track_caller]
    pub fn copy_of_conflicts(&self, table: &str) -> Database {
        let tables = self.run.each("conflicts", "table");
        let at = tables.iter().position(|it| *it == table).unwrap();
        let path = self.run.each("conflicts", "path")[at];
        self.project.restore_elsewhere(Path::new(path))
    }
}

/// Starts with no files, so that it only undoes the unfinished run.
pub fn recover(project: &Project) -> Run {
    project.folder.clear();
    project.cli("up").run()
}

/// SQLite's shell leaves foreign keys off.
pub fn enforcing_keys(dialect: Dialect, sql: &str) -> String {
    format!("{}{sql}", dialect.pick("PRAGMA foreign_keys = ON;", "", ""))
}
