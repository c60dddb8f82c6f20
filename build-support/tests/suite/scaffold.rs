use std::fs;
use std::path::{Path, PathBuf};

use build_support::{Dialect, check, init, lock, new_migration};
use tempfile::TempDir;

use crate::rules;

const MANIFEST: &str = "[package]\nname = \"app\"\n\n[dependencies]\nmigrate-runtime = { path = \"../lib/migrate-runtime\", features = [\"sqlite\"] }\n";

/// A crate with these files in its migration folder, and that folder.
fn project(files: &[(&str, &str)]) -> (TempDir, PathBuf) {
    let root = TempDir::new().unwrap();
    fs::write(root.path().join("Cargo.toml"), MANIFEST).unwrap();
    let folder = root.path().join("migrations");
    for (name, text) in files {
        fs::create_dir_all(folder.join(name).parent().unwrap()).unwrap();
        fs::write(folder.join(name), text).unwrap();
    }
    (root, folder)
}

fn read(folder: &Path, name: &str) -> String {
    fs::read_to_string(folder.join(name)).unwrap()
}

#[test]
fn init_prepares_a_new_crate_once() {
    let (root, folder) = project(&[]);
    assert_eq!(init(&folder, &[]).unwrap().written.len(), 4);
    assert_eq!(read(&folder, "migrate.toml"), "dialects = [\"sqlite\"]\n");
    assert_eq!(
        read(root.path(), "build.rs"),
        "fn main() {\n    build_support::watch(\"migrations\");\n}\n"
    );
    assert_eq!(
        read(root.path(), "Cargo.toml"),
        format!(
            "{MANIFEST}\n[build-dependencies]\nbuild-support = {{ path = \"../lib/build-support\" }}\n"
        )
    );
    assert!(init(&folder, &[]).unwrap().written.is_empty());
}

#[test]
fn init_keeps_an_existing_build_script() {
    let (root, folder) = project(&[]);
    let body = "    println!(\"cargo::rerun-if-changed=x\");\n    Ok(())\n}\n";
    fs::write(
        root.path().join("build.rs"),
        format!("// fn main() {{}}\nfn main() -> Result<(), ()> {{\n{body}"),
    )
    .unwrap();
    init(&folder, &[Dialect::Sqlite]).unwrap();
    assert_eq!(
        read(root.path(), "build.rs"),
        format!(
            "// fn main() {{}}\nfn main() -> Result<(), ()> {{\n    build_support::watch(\"migrations\");\n{body}"
        )
    );
}

#[test]
fn init_takes_over_a_folder_and_suggests_what_it_needs() {
    let (_root, folder) = project(&[
        (
            "20240101000000_a.sql",
            "CREATE TABLE t (a INT AUTO_INCREMENT KEY); DROP TABLE schema_migrations",
        ),
        ("seed.sql", ""),
    ]);
    let said = init(&folder, &[]).unwrap().to_string();
    assert!(
        said.contains("`ignore = [\"seed.sql\"]`") && said.contains("`table = "),
        "{said}"
    );
    let settings = read(&folder, "migrate.toml");
    assert!(
        [
            "\"mysql\"",
            "legacy_through = 20240101000000",
            "PIPES_AS_CONCAT"
        ]
        .iter()
        .all(|part| settings.contains(part)),
        "{settings}"
    );
    assert!(read(&folder, "migrate.lock").ends_with("  20240101000000_a.sql\n"));
}

#[test]
fn init_does_not_guess_blindly() {
    let (root, folder) = project(&[]);
    fs::write(root.path().join("Cargo.toml"), "[package]").unwrap();
    assert!(
        init(&folder, &[])
            .unwrap_err()
            .to_string()
            .contains("--dialect")
    );
    assert!(!folder.exists());
}

#[test]
fn new_follows_the_folder_and_passes_the_check() {
    for (existing, expected) in [
        (&[][..], &["0001_add_orders.sql"][..]),
        (&[("009-a.sql", "")], &["010-add_orders.sql"]),
        (&[("V1.9__a.sql", "")], &["V1.10__add_orders.sql"]),
        (
            &[("V01.A.up.sql", ""), ("V01.A.down.sql", "")],
            &["V02.add_orders.up.sql", "V02.add_orders.down.sql"],
        ),
        (
            &[("2099-01-01-000000_a/up.sql", "")],
            &[
                "2099-01-01-000001_add_orders/up.sql",
                "2099-01-01-000001_add_orders/down.sql",
            ],
        ),
        (
            &[("20990101000000_a/migration.sql", "")],
            &["20990101000001_add_orders/migration.sql"],
        ),
        (&[("1_a.sql", "-- +goose Up\n")], &["2_add_orders.sql"]),
    ] {
        let (_root, folder) = project(existing);
        init(&folder, &[Dialect::Sqlite]).unwrap();
        let files = new_migration(&folder, "../add orders").unwrap().files;
        assert_eq!(
            files,
            expected
                .iter()
                .map(|name| folder.join(name))
                .collect::<Vec<_>>()
        );
        assert_eq!(
            read(&folder, expected[0]).contains("+goose Down"),
            existing.iter().any(|(_, text)| text.contains("goose"))
        );
        assert_eq!(rules(&check(&folder)), ["empty-migration"]);
    }
}

#[test]
fn lock_adds_new_files_and_never_blesses_an_edit() {
    let (_root, folder) = project(&[("1_a.sql", "SELECT 1")]);
    init(&folder, &[Dialect::Sqlite]).unwrap();
    new_migration(&folder, "b").unwrap();
    assert_eq!(lock(&folder).unwrap().added, ["2_b.sql"]);
    let locked = read(&folder, "migrate.lock");
    fs::write(folder.join("1_a.sql"), "SELECT 2").unwrap();
    assert_eq!(
        lock(&folder).unwrap_err().diagnostics()[0].rule,
        "lock-file"
    );
    assert_eq!(read(&folder, "migrate.lock"), locked);
}

#[test]
fn init_says_what_the_old_tool_provided() {
    for (dialect, sql, advice) in [
        (
            Dialect::MySql,
            "CREATE TABLE a (b INT REFERENCES b (id)); CREATE TABLE b (id INT KEY)",
            "foreign_key_checks = 0",
        ),
        (
            Dialect::Postgres,
            "DELETE FROM _sqlx_migrations",
            "there is no table `_sqlx_migrations`",
        ),
    ] {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join("1_a.sql"), sql).unwrap();
        let done = build_support::init(folder.path(), &[dialect]).unwrap();
        assert!(
            done.notes.iter().any(|note| note.contains(advice)),
            "{done}"
        );
        assert_eq!(done.diagnostics, []);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn the_json_has_its_documented_fields_whatever_the_path() {
    use std::os::unix::ffi::OsStrExt;

    use serde_json::{Value, json};

    let root = TempDir::new().unwrap();
    let folder = root.path().join(std::ffi::OsStr::from_bytes(b"caf\xe9"));
    let fields = |value: Value| {
        value
            .as_object()
            .unwrap()
            .keys()
            .cloned()
            .collect::<Vec<_>>()
            .join(" ")
    };
    let initialised = json!(init(&folder, &[Dialect::Sqlite]).unwrap());
    assert_eq!(
        fields(initialised),
        "diagnostics dialects layout migrations notes written"
    );
    assert_eq!(
        fields(json!(new_migration(&folder, "a").unwrap())),
        "files notes"
    );
    assert_eq!(fields(json!(lock(&folder).unwrap())), "added file total");
    fs::write(folder.join("0002_b.sql"), "SELEKT 1;").unwrap();
    assert_eq!(
        fields(json!(check(&folder).diagnostics()[0])),
        "column file help line message rule severity"
    );
}

#[test]
fn init_keeps_a_manifests_comments_and_line_endings() {
    let (root, folder) = project(&[]);
    let manifest = format!("# Ours.\n{MANIFEST}\n[build-dependencies] # tools\ncc = \"1\"\n");
    fs::write(
        root.path().join("Cargo.toml"),
        manifest.replace('\n', "\r\n"),
    )
    .unwrap();
    init(&folder, &[]).unwrap();
    let expected = format!("{manifest}build-support = {{ path = \"../lib/build-support\" }}\n");
    assert_eq!(
        read(root.path(), "Cargo.toml"),
        expected.replace('\n', "\r\n")
    );
}
