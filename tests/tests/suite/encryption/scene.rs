//! A database with secrets in it, a key, and a search for what should not be readable.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use migrate_tests::{Cli, Dialect, Project, tool};

use crate::scenes::{FAIL, committed};

pub const VARIABLE: &str = "MIGRATE_BACKUP_KEY";

/// Every name and value in the database has this word in it.
const SECRET: &str = "hushed";

/// An identity file, as `age-keygen` writes it.
pub struct Key {
    pub file: PathBuf,
    pub identity: String,
}

impl Key {
    pub fn new(project: &Project, name: &str) -> Self {
        let file = project.scratch().join(name);
        output_of(tool("age-keygen").arg("-o").arg(&file));
        let text = fs::read_to_string(&file).unwrap();
        let identity = text.lines().last().unwrap().into();
        Self { file, identity }
    }

    pub fn public(&self) -> String {
        let printed = output_of(tool("age-keygen").arg("-y").arg(&self.file));
        String::from_utf8(printed).unwrap().trim().into()
    }

    /// The project's `command`, with this key.
    pub fn cli(&self, project: &Project, command: &str) -> Cli {
        project.cli(command).env(VARIABLE, &self.file)
    }

    /// What stock tools make of the copy's files of rows.
    pub fn unpack(&self, copy: &Path) -> Vec<u8> {
        let script = r#"set -eo pipefail
            for file in "$1"/*.zst.age; do age -d -i "$0" "$file" | zstd -d; done"#;
        output_of(tool("bash").args(["-c", script]).arg(&self.file).arg(copy))
    }
}

#[track_caller]
pub fn output_of(command: &mut Command) -> Vec<u8> {
    let output = command.output().expect("scripts/test installs it");
    let complaint = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?}: {complaint}");
    output.stdout
}

pub fn with_secrets(dialect: Dialect) -> (Project, Key) {
    let project = Project::new(dialect);
    let counter = dialect.pick("INTEGER", "serial", "INT AUTO_INCREMENT");
    project.given(&format!(
        "CREATE TABLE hushed_keyed (id {counter} PRIMARY KEY, hushed_a TEXT, hushed_b TEXT);
         INSERT INTO hushed_keyed (hushed_a, hushed_b) VALUES ('hushed 1', 'x'), ('hushed 2', 'y');
         CREATE TABLE hushed_heap (hushed_c TEXT); INSERT INTO hushed_heap VALUES ('hushed 3');
         CREATE VIEW hushed_view AS SELECT hushed_a FROM hushed_keyed;"
    ));
    let key = Key::new(&project, "key.txt");
    (project, key)
}

/// Adds files whose undo needs changed rows, snapshots and merged rows.
pub fn add_failing_run(project: &Project) {
    let changes = "ALTER TABLE hushed_keyed DROP COLUMN hushed_b; DELETE FROM hushed_heap;";
    project
        .file("1_a.sql", "UPDATE hushed_keyed SET hushed_a = 'hushed 4';")
        .file("2_b.sql", committed(changes))
        .file("3_c.sql", committed(FAIL));
}

pub fn files_below(folder: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        if entry.path().is_dir() {
            files.extend(files_below(&entry.path()));
        } else {
            files.push(entry.path());
        }
    }
    files
}

/// Demands that the backup folder holds only age files, and descriptions that give nothing away.
#[track_caller]
pub fn assert_nothing_is_clear(project: &Project, moment: &str) {
    for path in files_below(&project.backup_dir) {
        let name = path.file_name().unwrap().to_str().unwrap();
        // A file that is being written may be gone already, or have only a part of its header.
        let bytes = fs::read(&path).unwrap_or_default();
        let text = String::from_utf8_lossy(&bytes);
        let header = b"age-encryption.org/v1\n";
        let is_age = bytes.iter().zip(header).all(|(one, other)| one == other);
        let is_description = ["manifest.json", "SHA256SUMS"].contains(&name);
        assert!(is_age || is_description, "{moment}: {path:?} is clear");
        for word in [SECRET, "AGE-SECRET", "row_digest", "\"facts\"", "\"clear\""] {
            let shows_it = text.contains(word) || name.contains(word);
            assert!(!shows_it, "{moment}: {path:?} shows {word}");
        }
    }
}
