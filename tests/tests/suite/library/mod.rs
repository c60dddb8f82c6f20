//! The library's interface, and the commands beside `up`.

mod adopt;
mod api;
mod backup_folder;
mod commands;
mod hidden_writes;
mod operator;
mod restated;
mod rolling;
mod truthful;

use migrate_runtime::{Migrations, Runner};
use migrate_tests::Project;

/// The project's folder as it is now, as `embed_migrations!` would give it.
pub fn migrations(project: &Project) -> Migrations {
    let checked = build_support::check(project.folder.path());
    let complaints: Vec<_> = checked
        .diagnostics()
        .iter()
        .map(|diagnostic| diagnostic.render(false))
        .collect();
    Migrations::__from_plan(
        checked
            .into_plan()
            .unwrap_or_else(|| panic!("{}", complaints.join("\n"))),
    )
}

pub fn runner(project: &Project) -> Runner {
    migrations(project).runner().backup_dir(&project.backup_dir)
}

pub fn block_on<T>(work: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .unwrap()
        .block_on(work)
}
