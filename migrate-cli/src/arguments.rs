//! The command line's grammar.

use std::path::PathBuf;

use clap::{Args, Parser, ValueEnum};

const EXAMPLES: &str = "\
Examples:
  cargo migrate init --dialect postgres
  cargo migrate new add orders
  cargo migrate plan --dsn postgres://app@localhost/shop
  cargo migrate up --dsn sqlite://app.db
  cargo migrate redo --dsn sqlite://app.db
  cargo migrate restore latest --yes --dsn sqlite://app.db

Variables may also be set in a `.env` file, here or in a folder above.

MIGRATE_BACKUP_KEY, an age identity or the path of a file with one, encrypts every copy.

Exit codes: 0 done; 1 failed or refused, and the database is as before; 2 invalid files or usage;
3 the database needs an operator.";

/// SQL migrations that are checked before they run, back up first, and undo a failed run
#[derive(Parser)]
#[command(name = "cargo-migrate", bin_name = "cargo migrate", version, propagate_version = true, after_help = EXAMPLES)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Subcommand,
    #[command(flatten)]
    pub options: Options,
}

#[derive(clap::Subcommand)]
pub enum Subcommand {
    /// Set up a migration folder, new or written for another tool
    #[command(
        after_help = "Example:\n  cargo migrate init --dialect postgres,sqlite --source db/migrations"
    )]
    Init {
        /// The databases the files are for, where the DSN or the files do not show it
        #[arg(long, value_delimiter = ',')]
        dialect: Vec<Dialect>,
        /// The history table, for a second set of migrations in one database
        #[arg(long, value_name = "NAME")]
        table: Option<String>,
    },
    /// Write the next migration file, with its header ready to fill in
    #[command(
        alias = "add",
        after_help = "Example:\n  cargo migrate new add order notes"
    )]
    New {
        /// What it does, in a few words
        #[arg(required = true)]
        name: Vec<String>,
        /// Write a down file too
        #[arg(long, short)]
        reversible: bool,
        /// Number it by the time
        #[arg(long, short)]
        timestamp: bool,
        #[arg(long, hide = true, conflicts_with = "reversible")]
        simple: bool,
        #[arg(long, short, hide = true, conflicts_with = "timestamp")]
        sequential: bool,
    },
    /// Check the files as `cargo build` does, with no database
    #[command(after_help = "Example:\n  cargo migrate check --deny-warnings --format json")]
    Check {
        /// Fail on warnings too
        #[arg(long)]
        deny_warnings: bool,
        /// First write `Tables affected` in the files that lack a table and are not locked
        #[arg(long)]
        fix: bool,
    },
    /// Add the files' checksums to migrate.lock, so that editing one fails the build
    Lock,
    /// Back up, apply what is pending and verify it; on a failure undo it all
    #[command(
        alias = "run",
        after_help = "Example:\n  cargo migrate up --dsn postgres://app@localhost/shop --to 42"
    )]
    Up {
        /// Stop after this version
        #[arg(long, alias = "target-version", value_name = "VERSION")]
        to: Option<String>,
        /// First take over another tool's history, if ours is empty
        #[arg(long)]
        adopt: bool,
        /// Show what would be done, as `plan` does, and write nothing
        #[arg(long)]
        dry_run: bool,
        #[arg(long, hide = true)]
        ignore_missing: bool,
    },
    /// Show which migrations are applied, pending, changed, unknown or interrupted
    #[command(alias = "info")]
    Status {
        /// Exit with 1 if anything is pending, changed or unfinished
        #[arg(long)]
        check: bool,
    },
    /// Show what `up` would do, and write nothing
    Plan {
        /// Stop after this version
        #[arg(long, alias = "target-version", value_name = "VERSION")]
        to: Option<String>,
    },
    /// Take back the newest applied migration, or everything after a version
    #[command(
        aliases = ["revert", "rollback"],
        after_help = "Examples:\n  cargo migrate down\n  cargo migrate down --to 41"
    )]
    Down {
        /// The last version to keep, or 0 for none
        #[arg(long, alias = "target-version", value_name = "VERSION")]
        to: Option<String>,
        /// With no down script, restore the database as it was before the migration
        #[arg(long, short, conflicts_with = "to")]
        yes: bool,
    },
    /// Take back the newest applied migration, and apply its file as it is now
    Redo {
        /// With no down script, restore the database as it was before the migration
        #[arg(long, short)]
        yes: bool,
    },
    /// Create, drop or reset the database
    #[command(subcommand, alias = "db")]
    Database(DatabaseCommand),
    /// Take over the history of sqlx, diesel, refinery, sea-orm, goose, Flyway or another tool
    #[command(after_help = "Examples:\n  cargo migrate adopt\n  cargo migrate adopt --through 17")]
    Adopt {
        /// For a database with no history: record everything up to this version as applied
        #[arg(long, value_name = "VERSION")]
        through: Option<String>,
    },
    /// Try the pending migrations, up and down, on a backup restored into an empty scratch database
    #[command(
        after_help = "Example:\n  cargo migrate rehearse --from BACKUP --dsn postgres://app@localhost/scratch"
    )]
    Rehearse {
        /// A backup of the real database
        #[arg(long, value_name = "BACKUP")]
        from: PathBuf,
        /// First take over another tool's history, if the backup has none of ours
        #[arg(long)]
        adopt: bool,
    },
    /// Take a verified full backup
    Backup,
    /// List the database's backups and rescue copies
    Backups {
        /// List those of every database
        #[arg(long)]
        all: bool,
    },
    /// Replace the database with a backup, after saving what it holds
    #[command(after_help = "Example:\n  cargo migrate restore shop-20260101T120000.000Z --yes")]
    Restore {
        /// The backup's folder, its name in the backup directory, or `latest`
        backup: PathBuf,
        /// Confirm that the database is to be replaced
        #[arg(long, short)]
        yes: bool,
    },
    /// Print a completion script for a shell
    #[command(
        after_help = "Example:\n  cargo migrate completions bash > ~/.local/share/bash-completion/completions/cargo-migrate"
    )]
    Completions { shell: clap_complete::Shell },
}

#[derive(clap::Subcommand)]
pub enum DatabaseCommand {
    /// Create the database, unless it exists
    Create,
    /// Back the database up, and drop it
    Drop {
        /// Confirm that the database is to be dropped
        #[arg(long, short)]
        yes: bool,
        /// End other sessions that keep PostgreSQL from dropping it
        #[arg(long, short)]
        force: bool,
    },
    /// Back the database up, empty it, and apply every migration
    Reset {
        /// Confirm that the database is to be emptied
        #[arg(long, short)]
        yes: bool,
        /// As in sqlx. Other sessions are not in the way of a reset.
        #[arg(long, short, hide = true)]
        force: bool,
    },
    /// As in sqlx: create the database, and apply what is pending.
    #[command(hide = true)]
    Setup,
}

/// Every command accepts these, and shows in its help those that it uses.
#[derive(Args)]
pub struct Options {
    /// The migration folder [env: MIGRATE_SOURCE] [default: the nearest `migrations`]
    #[arg(long, global = true, value_name = "DIR")]
    pub source: Option<PathBuf>,
    /// The database [env: DATABASE_URL]
    #[arg(long, global = true, alias = "database-url", short = 'D')]
    pub dsn: Option<String>,
    /// Read no `.env` file
    #[arg(long, global = true)]
    pub no_dotenv: bool,
    /// Where backups go [env: MIGRATE_BACKUP_DIR] [default: migrate/backups in the user's state directory]
    #[arg(long, global = true, value_name = "DIR")]
    pub backup_dir: Option<PathBuf>,
    /// The file of the backup key, if a `.env` file in another folder names it.
    #[arg(skip)]
    pub key_file: Option<PathBuf>,
    /// Take no backup and no snapshot
    #[arg(long, global = true)]
    pub no_backup: bool,
    /// Copy the whole database (`full`), or only what an undo could need (`affected`)
    #[arg(long, global = true, value_name = "SCOPE")]
    pub backup_scope: Option<migrate_runtime::BackupScope>,
    /// Accept a backup that leaves out what it cannot capture
    #[arg(long, global = true)]
    pub allow_incomplete_backup: bool,
    /// Go ahead where a run would wait for an operator
    #[arg(long, global = true)]
    pub retry: bool,
    /// Close an unfinished run, and keep the files that it completed
    #[arg(long, global = true)]
    pub keep_committed: bool,
    /// How long to wait for another run to end [default: 600]
    #[arg(long, global = true, value_name = "SECONDS")]
    pub lock_timeout: Option<u32>,
    /// Print every statement with its time
    #[arg(long, short, global = true)]
    pub verbose: bool,
    /// How to print the result
    #[arg(long, global = true, default_value = "text")]
    pub format: Format,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Format {
    Text,
    Json,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Dialect {
    Sqlite,
    #[value(alias = "postgresql")]
    Postgres,
    #[value(alias = "mariadb")]
    Mysql,
}
