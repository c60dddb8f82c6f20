//! Measures this project and its peers side by side. Run it through `scripts/bench`;
//! `docs/benchmarks.md` has results.

mod backups;
mod builds;
mod deploy;
mod live;
mod measure;
mod migrations;
mod programs;

use std::path::PathBuf;
use std::sync::LazyLock;

use clap::{Parser, ValueEnum};
use migrate_tests::Dialect;

static OPTIONS: LazyLock<Options> = LazyLock::new(Options::parse);

/// Prints Markdown tables: each row's time, the peer's, their ratio and the target.
#[derive(Parser)]
#[command(name = "scripts/bench")]
struct Options {
    /// What to measure; everything by default
    works: Vec<Work>,
    /// On which databases
    #[arg(long, value_delimiter = ',', default_value = "sqlite,postgres,mysql", value_parser = dialect)]
    on: Vec<Dialect>,
    /// How many runs a median is taken of
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u8).range(1..))]
    runs: u8,
    /// How many migrations
    #[arg(long, default_value_t = 500)]
    files: usize,
    /// How many tables, for `many-tables`
    #[arg(long, default_value_t = 500)]
    tables: usize,
    /// How many rows
    #[arg(long, default_value_t = 2_000_000)]
    rows: usize,
    /// How many rows, for `live`; `live-memory` takes twenty times as many
    #[arg(long, default_value_t = 1_000_000)]
    live_rows: usize,
    /// A `cargo-migrate` to measure in place of this one, such as an earlier release
    #[arg(long, value_name = "ABSOLUTE PATH")]
    binary: Option<PathBuf>,
    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Work {
    /// A start with everything applied, in-process
    Startup,
    /// Small migrations on an empty database
    Apply,
    /// A verified backup
    Backup,
    /// Its restore into an empty database
    Restore,
    /// Adding a column to a large table, with `backup_scope = "affected"`
    Deploy,
    /// A failed run and its undo, beside a writer
    Live,
    /// The same at twenty times the rows, for its memory
    LiveMemory,
    /// A rebuild after editing main.rs
    Rebuild,
    /// A build from nothing
    ColdBuild,
    /// Growth at ten times the migrations
    ManyFiles,
    /// Growth at ten times the tables
    ManyTables,
    /// Growth and memory at ten times the rows
    ManyRows,
}

fn dialect(name: &str) -> Result<Dialect, &'static str> {
    let all = [Dialect::Sqlite, Dialect::Postgres, Dialect::MySql];
    all.into_iter()
        .find(|it| it.name() == name)
        .ok_or("choose from sqlite, postgres and mysql")
}

fn main() {
    let wanted = |work| OPTIONS.works.is_empty() || OPTIONS.works.contains(&work);
    let per_database = |work, measure: fn(Dialect)| {
        OPTIONS
            .on
            .iter()
            .filter(|_| wanted(work))
            .for_each(|&dialect| measure(dialect));
    };
    per_database(Work::Startup, migrations::startup);
    per_database(Work::Apply, migrations::apply);
    if wanted(Work::Backup) || wanted(Work::Restore) {
        OPTIONS
            .on
            .iter()
            .for_each(|&dialect| backups::against_the_vendor(dialect, wanted(Work::Restore)));
    }
    per_database(Work::Deploy, deploy::add_a_column);
    per_database(Work::Live, live::usual_size);
    per_database(Work::LiveMemory, live::twenty_times_the_size);
    if wanted(Work::ColdBuild) {
        builds::cold();
    }
    if wanted(Work::Rebuild) {
        builds::rebuild();
    }
    per_database(Work::ManyFiles, migrations::growth);
    per_database(Work::ManyTables, backups::growth_with_tables);
    per_database(Work::ManyRows, backups::growth_with_rows);
}
