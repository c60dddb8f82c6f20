//! What the macro costs a build: the same small SQLite application, with `embed_migrations!` and
//! with `sqlx::migrate!`. Both use Cargo's default profile.

use std::fs;

use crate::OPTIONS;
use crate::measure::{Sample, Target, compare, time};
use crate::migrations::{Layout, Workload};
use crate::programs::{App, cargo_build};

const MAIN: &str = r#"
#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    BEFORE
    let pool = sqlx::SqlitePool::connect("sqlite://app.db?mode=rwc").await?;
    MIGRATIONS.run(&pool).await?;
    Ok(())
}
"#;

fn apps(files: usize) -> [App; 2] {
    let app = |name, sqlx_features, more: &str, main: String, build: &str| {
        let dependencies = format!(
            "\ntokio = {{ version = '1', features = ['macros', 'rt-multi-thread'] }}
             sqlx = {{ version = '0.9', default-features = false, features = ['runtime-tokio', {sqlx_features}] }}
             {more}"
        );
        let app = App::create(name, &dependencies, &main);
        fs::write(
            app.folder.join("build.rs"),
            format!("fn main() {{ {build}; }}"),
        )
        .unwrap();
        Workload::Tables.write(
            &app.folder.join("migrations"),
            files,
            Layout::Ours,
            "'sqlite'",
        );
        app
    };
    let ours = app(
        "with-ours",
        "'sqlite-bundled'",
        "migrate-runtime = { path = 'ROOT/migrate-runtime', features = ['sqlite'] }
         [build-dependencies]
         build-support = { path = 'ROOT/build-support' }
         # As for crates from a registry or a git URL.
         [profile.dev.package.'*']
         incremental = false",
        r#"static MIGRATIONS: migrate_runtime::Migrations = migrate_runtime::embed_migrations!("migrations");"#
            .to_owned()
            + &MAIN.replace("BEFORE", "MIGRATIONS.handle_flags().await;"),
        r#"build_support::watch("migrations")"#,
    );
    let theirs = app(
        "with-sqlx",
        "'sqlite-bundled', 'macros', 'migrate'",
        "",
        "static MIGRATIONS: sqlx::migrate::Migrator = sqlx::migrate!();".to_owned()
            + &MAIN.replace("BEFORE", ""),
        r#"println!("cargo:rerun-if-changed=migrations")"#,
    );
    [ours, theirs]
}

fn build(app: &App) -> Sample {
    time(&cargo_build(&app.folder, &app.folder.join("target")), 0)
}

pub fn rebuild() {
    let [ours, theirs] = apps(OPTIONS.files);
    let edit_and_build = |app: &App| {
        let main = app.folder.join("src/main.rs");
        let text = fs::read_to_string(&main).unwrap();
        fs::write(
            main,
            text.replace("    Ok(())", "    println!(\"once more\");\n    Ok(())"),
        )
        .unwrap();
        build(app)
    };
    build(&ours);
    build(&theirs);
    let work = format!("Rebuild after editing `main.rs`, {} files", OPTIONS.files);
    let (us, sqlx) = (|| edit_and_build(&ours), || edit_and_build(&theirs));
    compare(
        &work,
        OPTIONS.runs.saturating_mul(3),
        Target::SecondsMore(0.3),
        &[("", &us), ("sqlx", &sqlx)],
    );
}

pub fn cold() {
    let [ours, theirs] = apps(3);
    let from_nothing = |app: &App| {
        let _ = fs::remove_dir_all(app.folder.join("target"));
        // Downloads are not part of it.
        let mut fetch = std::process::Command::new(env!("CARGO"));
        time(
            fetch
                .arg("fetch")
                .arg("--manifest-path")
                .arg(app.folder.join("Cargo.toml")),
            0,
        );
        build(app)
    };
    let (us, sqlx) = (|| from_nothing(&ours), || from_nothing(&theirs));
    compare(
        "Cold debug build, 3 files",
        OPTIONS.runs,
        Target::Ratio(1.3),
        &[("", &us), ("sqlx", &sqlx)],
    );
}
