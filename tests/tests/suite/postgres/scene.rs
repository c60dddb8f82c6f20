//! A run that commits and then fails, while an application writes. The database must end like a
//! twin that saw only the application.

use migrate_tests::{Database, Dialect, Project, Run, Stepped, wait_until};

#[derive(Clone, Copy, Default)]
pub(super) struct Scene<'a> {
    /// What the superuser runs first.
    pub setup: &'a str,
    pub given: &'a str,
    pub change: &'a str,
    /// What the application commits after the change's statements, and before their commit.
    pub during: &'a str,
    /// What the application commits between the change and the failure.
    pub after: &'a str,
    /// What the twin gets in place of `after`, where the application needed the change.
    pub twin: Option<&'a str>,
    pub conflicts: u64,
}

impl Scene<'_> {
    /// Plays it as a superuser and as an ordinary owner, since undo works differently for them.
    #[track_caller]
    pub fn check(self) {
        self.check_as(Account::Superuser);
        self.check_as(Account::Owner);
    }

    #[track_caller]
    pub fn check_as(self, account: Account) -> (Project, Run) {
        let mut project = Project::new(Dialect::Postgres);
        let owner = project.db.account("secret");
        if account == Account::Owner {
            project.dsn = owner.dsn;
        }
        let twin = Database::new(Dialect::Postgres);
        for db in [&project.db, &twin] {
            let setup = self.setup.replace("OWNER", &owner.name);
            db.sql(&format!(
                "ALTER DATABASE {database} OWNER TO {name}; {} SET ROLE {name}; {}",
                setup.replace("THIS_DATABASE", db.name()),
                self.given,
                database = db.name(),
                name = owner.name
            ));
        }
        twin.sql(&format!(
            "{} {}",
            self.during,
            self.twin.unwrap_or(self.after)
        ));

        let mut run = start(&project, self.change);
        if !self.during.is_empty() {
            run = run.reach("before-capture");
            project.given(&format!("SET lock_timeout = '5s'; {}", self.during));
        }
        let run = reach_failure(run, &project);
        project.given(self.after);
        let run = run
            .finish()
            .ends(1, "rolled-back")
            .failed_at("2_fail.sql:2");
        if let Some(difference) = twin.dump().content_difference(&project.db.dump()) {
            panic!("as {account:?}, it differs from the twin:\n{difference}\nafter {run}");
        }
        assert_eq!(conflicts(&run), self.conflicts, "as {account:?}: {run}");
        drop(twin);
        (project, run)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Account {
    Superuser,
    Owner,
}

/// Starts a run of `change` and of a file that fails after `change` has committed.
pub(super) fn start(project: &Project, change: &str) -> Stepped {
    project
        .file("1_change.sql", change)
        .file("2_fail.sql", "-- no-transaction\nSELECT 1 / 0;")
        .cli("up")
        .stepped()
}

/// Lets the run go on until its first file has committed.
pub(super) fn reach_failure(mut run: Stepped, project: &Project) -> Stepped {
    loop {
        run = run.reach("after-commit");
        if !project.db.history().is_empty() {
            return run;
        }
    }
}

fn conflicts(run: &Run) -> u64 {
    let entries = run.report["conflicts"].as_array().into_iter().flatten();
    entries.filter_map(|entry| entry["rows"].as_u64()).sum()
}

/// How many rows have been read by scans of the user's tables. A session reports that as it ends.
pub(super) fn rows_scanned(db: &Database) -> u64 {
    let others = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database()
        AND pid <> pg_backend_pid() AND backend_type = 'client backend';";
    wait_until("the other sessions have ended", || db.value(others) == "0");
    let sum = "SELECT sum(seq_tup_read) FROM pg_stat_user_tables WHERE relname !~ 'migrat';";
    db.value(sum).parse().unwrap()
}
