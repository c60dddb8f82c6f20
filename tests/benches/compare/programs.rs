//! Builds the programs that are measured.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;
use std::{env, fs};

use migrate_tests::Project;

use crate::OPTIONS;
use crate::measure::time;
use crate::migrations::{Layout, Workload};

pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

fn target() -> PathBuf {
    env::var_os("CARGO_TARGET_DIR").map_or_else(|| root().join("target"), PathBuf::from)
}

pub fn cargo_build(manifest_folder: &Path, target: &Path) -> Command {
    let mut cargo = Command::new(env!("CARGO"));
    cargo
        .arg("build")
        .arg("--manifest-path")
        .arg(manifest_folder.join("Cargo.toml"))
        .arg("--target-dir")
        .arg(target);
    cargo
}

/// A command of `cargo-migrate` for this project.
pub fn ours(project: &Project, command: &str) -> Command {
    let built = || release_build().join("ours");
    let mut ours = Command::new(OPTIONS.binary.clone().unwrap_or_else(built));
    ours.args(project.cli(command).command.get_args());
    ours
}

/// `apps/peers.rs`.
pub fn peers() -> Command {
    Command::new(release_build().join("peers"))
}

/// Both programs are one crate, so that they have the same sqlx and SQLite, and those are compiled
/// once.
fn release_build() -> &'static Path {
    const MANIFEST: &str = r#"
        build-support = { path = "ROOT/build-support", features = ["sqlite", "postgres", "mysql", "scaffold"] }
        clap = { version = "4", features = ["derive", "env"] }
        clap_complete = "4"
        dotenvy = "0.15"
        migrate-runtime = { path = "ROOT/migrate-runtime", features = ["sqlite", "postgres", "mysql", "progress-bars", "encryption"] }
        refinery = { version = "0.10", default-features = false, features = ["rusqlite", "postgres"] }
        refinery-core = { version = "0.10", default-features = false }
        serde = "1"
        serde_json = "1"
        sqlx = { version = "0.9", default-features = false, features = ["runtime-tokio", "migrate", "macros"] }
        tokio = { version = "1", features = ["macros", "rt"] }

        [[bin]]
        name = "ours"
        path = "ROOT/migrate-cli/src/main.rs""#;
    static FOLDER: OnceLock<PathBuf> = OnceLock::new();
    FOLDER.get_or_init(|| {
        eprintln!("Building the programs to measure");
        let app = App::create("peers", MANIFEST, include_str!("apps/peers.rs"));
        let dialects = "'sqlite', 'postgres', 'mysql'";
        Workload::Tables.write(
            &app.folder.join("migrations"),
            OPTIONS.files,
            Layout::Ours,
            dialects,
        );
        time(cargo_build(&app.folder, &target()).arg("--release"), 0);
        target().join("release")
    })
}

/// A crate outside the workspace, as a user's would be, with the workspace's versions of every
/// dependency.
pub struct App {
    pub folder: PathBuf,
}

impl App {
    pub fn create(name: &str, dependencies: &str, main: &str) -> Self {
        let folder = target().join("bench").join(name);
        fs::create_dir_all(folder.join("src")).unwrap();
        let dependencies = dependencies.replace("ROOT", root().to_str().unwrap());
        let manifest = format!(
            "[workspace]\n[package]\nname = '{name}'\nedition = '2024'\n[dependencies]{dependencies}\n"
        );
        update(&folder.join("Cargo.toml"), &manifest);
        fs::copy(root().join("Cargo.lock"), folder.join("Cargo.lock")).unwrap();
        update(&folder.join("src/main.rs"), main);
        Self { folder }
    }
}

/// Leaves a file alone if it is right already, so that cargo does not build again.
pub fn update(path: &Path, text: &str) {
    if fs::read_to_string(path).ok().as_deref() != Some(text) {
        fs::write(path, text).unwrap();
    }
}
