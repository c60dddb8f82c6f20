//! The command line's grammar.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Args, Parser, ValueEnum};

const EXAMPLES: &str = "\
Examples:
  cargo migrate init --dialect postgres
  cargo migrate new add orders
  cargo migrate plan --dsn postgres://app@localhost/shop
  cargo migrate up --dsn sqlite://app.db
  cargo migrate restore BACKUP --yes --dsn sqlite://app.db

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
    },
    /// Write the next migration file, with its header ready to fill in
    #[command(after_help = "Example:\n  cargo migrate new add order notes")]
    New {
        /// What it does, in a few words
        #[arg(required = true)]
        name: Vec<String>,
    },
    /// Check the files as `cargo build` does, with no database
    #[command(after_help = "Example:\n  cargo migrate check --deny-warnings --format json")]
    Check {
        /// Fail on warnings too
        #[arg(long)]
        deny_warnings: bool,
    },
    /// Add the files' checksums to migrate.lock, so that editing one fails the build
    Lock,
    /// Back up, apply what is pending and verify it; on a failure undo it all
    #[command(
        after_help = "Example:\n  cargo migrate up --dsn postgres://app@localhost/shop --to 42"
    )]
    Up {
        /// Stop after this version
        #[arg(long, value_name = "VERSION")]
        to: Option<String>,
        /// First take over another tool's history, if ours is empty
        #[arg(long)]
        adopt: bool,
        /// Show what would be done, as `plan` does, and write nothing
        #[arg(long)]
        dry_run: bool,
    },
    /// Show which migrations are applied, pending, changed, unknown or interrupted
    Status,
    /// Show what `up` would do, and write nothing
    Plan {
        /// Stop after this version
        #[arg(long, value_name = "VERSION")]
        to: Option<String>,
    },
    /// Run the down scripts of everything after a version
    #[command(after_help = "Examples:\n  cargo migrate down --to 41\n  cargo migrate down --to 0")]
    Down {
        /// The last version to keep, or 0 for none
        #[arg(long, value_name = "VERSION")]
        to: String,
    },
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
    /// List the backups and rescue copies
    Backups,
    /// Replace the database with a backup, after saving what it holds
    #[command(after_help = "Example:\n  cargo migrate restore shop-20260101T120000.000Z --yes")]
    Restore {
        /// The backup's folder, or its name in the backup directory
        backup: PathBuf,
        /// Confirm that the database is to be replaced
        #[arg(long)]
        yes: bool,
    },
    /// Print a completion script for a shell
    #[command(
        after_help = "Example:\n  cargo migrate completions bash > ~/.local/share/bash-completion/completions/cargo-migrate"
    )]
    Completions { shell: clap_complete::Shell },
}

#[derive(Args)]
#[command(next_help_heading = "Options of every command")]
pub struct Options {
    /// The migration folder
    #[arg(long, global = true, value_name = "DIR", default_value = "migrations")]
    pub source: PathBuf,
    /// The database
    #[arg(long, global = true, env = "DATABASE_URL", hide_env_values = true)]
    pub dsn: Option<String>,
    /// Where backups go [env: MIGRATE_BACKUP_DIR] [default: migrate/backups in the user's state directory]
    #[arg(long, global = true, value_name = "DIR")]
    pub backup_dir: Option<PathBuf>,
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

impl Arguments {
    /// Exits on a mistake, `--help` or `--version`.
    pub fn from_process() -> Self {
        let mut arguments: Vec<OsString> = std::env::args_os().collect();
        // Cargo passes the subcommand's own name first.
        if arguments.get(1).is_some_and(|first| first == "migrate") {
            arguments.remove(1);
        }
        Self::try_parse_from(&arguments).unwrap_or_else(|_| {
            // The message repeats the argument at fault, which may be a misplaced DSN.
            let hidden = arguments.iter().enumerate().map(|(position, argument)| {
                let text = argument.to_string_lossy();
                match text
                    .split_once('=')
                    .filter(|(flag, _)| flag.starts_with('-'))
                {
                    _ if position == 0 || !may_hold_a_secret(&text) => argument.clone(),
                    Some((flag, _)) => format!("{flag}=<DSN>").into(),
                    None => "<DSN>".into(),
                }
            });
            let error = Self::try_parse_from(hidden).err();
            error
                .unwrap_or_else(|| clap::Error::new(clap::error::ErrorKind::InvalidValue))
                .exit()
        })
    }
}

fn may_hold_a_secret(argument: &str) -> bool {
    let argument = argument.to_ascii_lowercase();
    ["@", "password=", "key=", "key("]
        .iter()
        .any(|mark| argument.contains(mark))
}
