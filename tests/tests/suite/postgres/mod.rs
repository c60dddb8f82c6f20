//! What only PostgreSQL does.

mod backup;
mod capture;
mod exactness;
mod extension_objects;
mod extensions;
mod live;
mod locks;
mod managed;
mod merge;
mod opaque;
mod pooler;
mod scene;
mod sessions;
mod tenants;
mod undo;

use migrate_tests::{Database, Dialect, Expect, Project, Run};

/// A file that commits all before it.
const COMMIT: &str = "-- no-transaction\nSELECT 1;";
const FAIL: &str = "SELECT 1 / 0;";

fn project(given: &str) -> Project {
    let project = Project::new(Dialect::Postgres);
    project.given(given);
    project
}

/// A project whose commands, and `given`, run as the database's owner, who is no superuser.
fn owned_project(given: &str) -> (Project, String) {
    let mut project = Project::new(Dialect::Postgres);
    let owner = project.db.account("secret");
    project.given(&format!("SET ROLE {}; {given}", owner.name));
    project.dsn = owner.dsn;
    (project, owner.name)
}

fn major_version(db: &Database) -> u32 {
    db.value("SHOW server_version_num;").parse::<u32>().unwrap() / 10_000
}

/// A test that needs a newer server fails on an older one. Its name ends in `_since_N`, so that it
/// can be skipped.
#[track_caller]
fn require_version(db: &Database, first: u32) {
    assert!(
        major_version(db) >= first,
        "this test needs PostgreSQL {first} or later"
    );
}

/// Commits each of `stages`, then fails, and demands that the dump is as before.
#[track_caller]
fn undo(project: &Project, stages: &[&str]) -> Run {
    project.folder.clear();
    for (number, stage) in stages.iter().enumerate() {
        project
            .file(&format!("{number}1_change.sql"), stage)
            .file(&format!("{number}2_commit.sql"), COMMIT);
    }
    project
        .file("99_fail.sql", FAIL)
        .check_with(Expect::Undone, &["--retry"])
        .failed_at("99_fail.sql:1")
}

/// One of everything, in `sql/menagerie.sql`.
struct Menagerie {
    project: Project,
    reader: String,
    owner: String,
}

impl Menagerie {
    fn of_owner() -> Self {
        let mut project = Project::new(Dialect::Postgres);
        let reader = project.db.account("secret").name;
        let owner = project.db.account("secret");
        project.dsn = owner.dsn;
        let menagerie = Self {
            project,
            reader,
            owner: owner.name,
        };
        let script = menagerie.adapted(include_str!("sql/menagerie.sql"));
        menagerie
            .project
            .given(&format!("SET ROLE {}; {script}", menagerie.owner));
        menagerie
    }

    fn of_superuser() -> Self {
        let mut menagerie = Self::of_owner();
        menagerie.project.dsn = menagerie.project.db.dsn();
        menagerie
            .project
            .given(&menagerie.adapted(include_str!("sql/superuser.sql")));
        menagerie
    }

    fn adapted(&self, script: &str) -> String {
        let version = major_version(&self.project.db);
        let applies = |line: &&str| {
            line.rsplit_once("-- since ")
                .is_none_or(|(_, first)| first.parse().is_ok_and(|first| version >= first))
        };
        script
            .lines()
            .filter(applies)
            .collect::<Vec<_>>()
            .join("\n")
            .replace("READER", &self.reader)
    }
}
