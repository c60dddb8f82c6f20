//! The run that crashes, cuts and replicas are tried on. None of its statements can run twice, or
//! be skipped, without an error or a different dump.

use migrate_tests::{Database, Dialect, Dump, Project, Run};

use crate::scenes::{FAIL, committed};

const START: &str = "
    CREATE TABLE ledger (id INT PRIMARY KEY, amount INT, remark VARCHAR(20));
    CREATE TABLE entry (id INT PRIMARY KEY, ledger INT, FOREIGN KEY (ledger) REFERENCES ledger (id) ON DELETE CASCADE);
    CREATE TABLE obsolete (n INT);
    CREATE TABLE bystander (n INT);
    CREATE VIEW balance AS SELECT sum(amount) AS amount FROM ledger;
    INSERT INTO ledger VALUES (1, 1, 'one'), (2, 2, 'two'), (3, 3, NULL);
    INSERT INTO entry VALUES (1, 1), (2, 2), (3, 3);
    INSERT INTO obsolete VALUES (7), (7);
    INSERT INTO bystander VALUES (8);";

pub const FILES: [&str; 4] = ["1_add.sql", "2_lose.sql", "3_index.sql", "4_finish.sql"];
pub const FAILING_FILE: &str = "5_fail.sql";

/// The two states that the run may leave, and the means to set it up afresh.
pub struct Upgrade {
    dialect: Dialect,
    pub before: Dump,
    pub after: Dump,
}

impl Upgrade {
    pub fn new(dialect: Dialect) -> Self {
        Self::measured_on(Database::new(dialect))
    }

    /// For a server of the test's own, which may be of another version and so dump differently.
    pub fn measured_on(database: Database) -> Self {
        let dialect = database.dialect();
        let project = set_up(database);
        let before = project.db.dump();
        project.cli("up").run().ends(0, "applied");
        assert_eq!(
            project.db.sql("SELECT * FROM ledger ORDER BY id;"),
            ["1|111|5", "3|131|5"]
        );
        Self {
            dialect,
            before,
            after: project.db.dump(),
        }
    }

    pub fn project(&self) -> Project {
        set_up(Database::new(self.dialect))
    }

    /// The same with one more file, which fails.
    pub fn failing_project(&self) -> Project {
        let project = self.project();
        project.file(FAILING_FILE, FAIL);
        project
    }

    /// Demands that what a run says of the database is true.
    #[track_caller]
    pub fn assert_honest(&self, project: &Project, run: &Run, context: &str) {
        let claimed = match run.code {
            Some(0) => &self.after,
            Some(1) => &self.before,
            Some(3) => return,
            _ => panic!("{context}: {run}"),
        };
        if let Some(difference) = claimed.not_undone_in(&project.db.dump()) {
            panic!("{context}: the database is not as the run says:\n{difference}\n{run}");
        }
    }

    /// Starts again, and demands each file applied exactly once; or, while there is a failing file,
    /// none.
    #[track_caller]
    pub fn assert_next_start_settles(&self, project: &Project, context: &str) {
        let run = project.cli("up").run();
        let fails = project.folder.path().join(FAILING_FILE).exists();
        let settled = match fails {
            true => {
                run.outcome() == "rolled-back" && run.report["failed"]["migration"] == FAILING_FILE
            }
            false => run.code == Some(0),
        };
        assert!(
            settled,
            "{context}: the next start did not settle it: {run}"
        );
        self.assert_honest(project, &run, context);
    }
}

pub fn set_up(database: Database) -> Project {
    let index = database
        .dialect()
        .pick("INDEX", "INDEX CONCURRENTLY", "INDEX");
    let project = Project::on(database);
    project.given(START);
    project.file(
        FILES[0],
        "CREATE TABLE fresh (n INT); ALTER TABLE ledger ADD fee INT DEFAULT 5; INSERT INTO fresh VALUES (1);",
    );
    project.file(
        FILES[1],
        "-- verify: Entries follow | SELECT id FROM entry WHERE ledger = 2\n\
         UPDATE ledger SET amount = amount * 10; DELETE FROM ledger WHERE id = 2;
         ALTER TABLE ledger DROP COLUMN remark; DROP TABLE obsolete;",
    );
    project.file(
        FILES[2],
        committed(&format!(
            "CREATE {index} by_amount ON ledger (amount); UPDATE ledger SET amount = amount + 1;"
        )),
    );
    project.file(
        FILES[3],
        "ALTER TABLE entry RENAME TO posting; UPDATE ledger SET amount = amount + 100; INSERT INTO fresh VALUES (2);",
    );
    project
}
