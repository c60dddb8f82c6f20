//! An everyday release on a large database.

use std::cell::Cell;
use std::process::Command;

use migrate_tests::{Dialect, Project};

use crate::OPTIONS;
use crate::backups::with_rows;
use crate::measure::{Contestant, Sample, Target, compare, time, title};
use crate::programs::{ours, peers};

/// Each turn is one more release, with one more file.
pub fn add_a_column(dialect: Dialect) {
    let [our_project, their_project] = [(); 2].map(|()| with_rows(dialect, OPTIONS.rows));
    let releases = Cell::new(0);
    let release = |project: &Project, command: &Command| -> Sample {
        let number = releases.get() + 1;
        releases.set(number);
        let sql = format!("ALTER TABLE purchase ADD COLUMN extra_{number} INT;");
        project.file(&format!("{number}_add.sql"), sql);
        let sample = time(command, 0);
        let query = format!("SELECT extra_{number} FROM purchase LIMIT 1;");
        project.db.sql(&query);
        sample
    };
    let mut our_command = ours(&our_project, "up");
    our_command.args(["--backup-scope", "affected"]);
    let mut their_command = peers();
    their_command
        .args(["sqlx", &their_project.dsn])
        .arg(their_project.folder.path());
    let contestants: [Contestant; 2] = [
        ("", &|| release(&our_project, &our_command)),
        ("sqlx", &|| release(&their_project, &their_command)),
    ];
    let work = format!("Add a column, {} rows, {}", OPTIONS.rows, title(dialect));
    let runs = OPTIONS.runs.saturating_mul(5);
    compare(&work, runs, Target::Ratio(3.0), &contestants);
}
