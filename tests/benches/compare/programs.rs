//! Builds the programs that are measured.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;
use std::{env, fs};

use migrate_tests::Project;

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
    cargo.arg("build").arg("--manifest-path").arg(manifest_folder.join("Cargo.toml")).arg("--target-dir").arg(target);
    cargo
}

/// A command of the release build of `cargo-migrate`, or of `MIGRATE_BIN`, for this project.
pub fn ours(project: &Project, command: &str) -> Command {
    static BINARY: OnceLock<PathBuf> = OnceLock::new();
    let mut ours = Command::new(BINARY.get_or_init(|| {
        env::var_os("MIGRATE_BIN").map(PathBuf::from).unwrap_or_else(|| {
            eprintln!("Building cargo-migrate");
            time(cargo_build(root(), &target()).args(["--release", "--package", "migrate-cli"]), 0);
            target().join("release/cargo-migrate")
        })
    }));
    ours.args(project.cli(command).command.get_args());
    ours
}

/// The release build of `apps/peers.rs`.
pub fn peers(files: usize) -> Command {
    static BINARY: OnceLock<PathBuf> = OnceLock::new();
    Command::new(BINARY.get_or_init(|| {
        eprintln!("Building the peers");
        let dependencies = r#"
            migrate-runtime = { path = "ROOT/migrate-runtime", features = ["sqlite", "postgres", "mysql"] }
            refinery = { version = "0.10", default-features = false, features = ["rusqlite", "postgres"] }
            refinery-core = { version = "0.10", default-features = false }
            sqlx = { version = "0.9", default-features = false, features = ["runtime-tokio", "migrate", "macros"] }
            tokio = { version = "1", features = ["macros", "rt"] }"#;
        let app = App::create("peers", dependencies, include_str!("apps/peers.rs"));
        Workload::Tables.write(&app.folder.join("migrations"), files, Layout::Ours, "'sqlite', 'postgres', 'mysql'");
        time(cargo_build(&app.folder, &target()).arg("--release"), 0);
        target().join("release/peers")
    }))
}

/// A crate outside the workspace, as a user's would be, with the workspace's versions of every dependency.
pub struct App {
    pub folder: PathBuf,
}

impl App {
    pub fn create(name: &str, dependencies: &str, main: &str) -> Self {
        let folder = target().join("bench").join(name);
        let _ = fs::remove_dir_all(folder.join("migrations"));
        fs::create_dir_all(folder.join("src")).unwrap();
        let dependencies = dependencies.replace("ROOT", root().to_str().unwrap());
        let manifest =
            format!("[workspace]\n[package]\nname = '{name}'\nedition = '2024'\n[dependencies]{dependencies}\n");
        fs::write(folder.join("Cargo.toml"), manifest).unwrap();
        fs::copy(root().join("Cargo.lock"), folder.join("Cargo.lock")).unwrap();
        fs::write(folder.join("src/main.rs"), main).unwrap();
        Self { folder }
    }
}
