//! What only SQLite has.

mod backup;
mod extensions;
mod foreign_keys;
mod live;
mod pools;
mod registered;
mod shell;
mod undo;
mod virtual_tables;

use migrate_tests::{Dialect, Project};

fn project(given: &str) -> Project {
    let project = Project::new(Dialect::Sqlite);
    project.given(given);
    project
}
