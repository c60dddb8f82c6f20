//! A developer's daily work: editing, starting again, and the habits that come from sqlx.

mod conventions;
mod database;
mod editing;
mod week;

use std::path::Path;

use migrate_tests::{Cli, Project, Run};

/// Runs a command line in `folder`, with no option that it does not have itself.
fn run_in(folder: &Path, line: &str) -> Run {
    cli_in(folder, line).run()
}

fn cli_in(folder: &Path, line: &str) -> Cli {
    let mut cli = Cli::new(line.split(' '));
    cli.command.current_dir(folder);
    cli
}

/// Runs a command line with the project's options.
fn run(project: &Project, line: &str) -> Run {
    let mut words = line.split(' ');
    project.cli(words.next().unwrap()).args(words).run()
}

fn write(path: impl AsRef<Path>, text: impl AsRef<[u8]>) {
    std::fs::create_dir_all(path.as_ref().parent().unwrap()).unwrap();
    std::fs::write(path, text).unwrap();
}
