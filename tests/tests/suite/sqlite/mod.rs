//! What only SQLite has.

mod backup;
mod extensions;
mod foreign_keys;
mod pools;
mod registered;
mod shell;
mod undo;

use migrate_tests::{Dialect, Project};

fn project(given: &str) -> Project {
    let project = Project::new(Dialect::Sqlite);
    project.given(given);
    project
}
