//! The flags of the application's own binary, and what they ask for.

use std::path::PathBuf;

use super::command::Action;
use super::error::UsageError;
use crate::model::BackupScope;

pub(super) const HELP: &str = "\
Migration flags:
  --migrate-dsn DSN                Connect to this database, apply what is pending, and exit
  --migrate-up                     The same for the database in DATABASE_URL
  --migrate-status                 Show which migrations are applied, in place of migrating
  --migrate-plan, --dry-run        Show what a run would do, in place of migrating
  --migrate-down-to VERSION        Run the down scripts of everything after this version
  --migrate-redo                   Take back the newest migration, and apply it as it is now
  --migrate-backups                List the backups and rescue copies
  --migrate-restore BACKUP --yes   Replace the database with this backup
  --migrate-adopt                  Take over another tool's history before migrating
  --migrate-adopt-through VERSION  Record everything up to this version as applied, and run nothing
  --migrate-retry                  Go ahead where a run would wait for an operator
  --migrate-keep-committed         Close an unfinished run, and keep the files that it completed
  --migrate-format json            Print the result as JSON
  --backup-dir DIR                 Where backups go
  --backup-scope full|affected     Copy the whole database, or only what an undo could need
  --no-backup                      Take no backup and no snapshot
  --allow-incomplete-backup        Accept a backup that leaves out what it cannot capture
  --verbose                        Print every statement with its time

Without --migrate-dsn, the database is the one in DATABASE_URL.
Nothing was done. Without the --migrate-* flags, the arguments are the application's own.";

/// The `--migrate-*` flags, to flatten into an application's own `clap` arguments.
///
/// ```no_run
/// # #[cfg(feature = "clap")] mod example {
/// #[derive(clap::Parser)]
/// struct Arguments {
///     #[command(flatten)]
///     migrate: migrate_runtime::MigrateArgs,
/// }
///
/// async fn start(migrations: &migrate_runtime::Migrations) {
///     let arguments = <Arguments as clap::Parser>::parse();
///     arguments.migrate.handle(migrations).await;
/// }
/// # }
/// ```
#[derive(Clone, Default)]
#[cfg_attr(test, derive(PartialEq))]
#[cfg_attr(feature = "clap", derive(clap::Args))]
#[cfg_attr(feature = "clap", command(about = None, long_about = None, next_help_heading = "Migrations"))]
pub struct MigrateArgs {
    /// Connect to this database, apply what is pending, and exit
    #[cfg_attr(feature = "clap", arg(long, value_name = "DSN"))]
    pub(super) migrate_dsn: Option<String>,
    /// Apply what is pending, and exit; without --migrate-dsn, these flags use DATABASE_URL
    #[cfg_attr(feature = "clap", arg(long))]
    pub(super) migrate_up: bool,
    /// Show which migrations are applied, and exit
    #[cfg_attr(feature = "clap", arg(long))]
    pub(super) migrate_status: bool,
    /// Show what a run would do, and exit
    #[cfg_attr(feature = "clap", arg(long))]
    pub(super) migrate_plan: bool,
    /// Run the down scripts of everything after this version, and exit
    #[cfg_attr(feature = "clap", arg(long, value_name = "VERSION"))]
    pub(super) migrate_down_to: Option<String>,
    /// Take back the newest migration, apply it as it is now, and exit
    #[cfg_attr(feature = "clap", arg(long))]
    pub(super) migrate_redo: bool,
    /// List the backups and rescue copies, and exit
    #[cfg_attr(feature = "clap", arg(long))]
    pub(super) migrate_backups: bool,
    /// Replace the database with this backup, and exit; needs --yes
    #[cfg_attr(feature = "clap", arg(long, value_name = "BACKUP"))]
    pub(super) migrate_restore: Option<PathBuf>,
    /// Take over another tool's history before migrating
    #[cfg_attr(feature = "clap", arg(long))]
    pub(super) migrate_adopt: bool,
    /// Record everything up to this version as applied, run nothing, and exit
    #[cfg_attr(feature = "clap", arg(long, value_name = "VERSION"))]
    pub(super) migrate_adopt_through: Option<String>,
    /// Go ahead where a run would wait for an operator
    #[cfg_attr(feature = "clap", arg(long))]
    pub(super) migrate_retry: bool,
    /// Close an unfinished run, and keep the files that it completed
    #[cfg_attr(feature = "clap", arg(long))]
    pub(super) migrate_keep_committed: bool,
    /// How to print the result
    #[cfg_attr(feature = "clap", arg(long, value_name = "FORMAT", value_parser = ["text", "json"]))]
    pub(super) migrate_format: Option<String>,
    /// Where backups go
    #[cfg_attr(
        feature = "clap",
        arg(id = "migrate_backup_dir", long = "backup-dir", value_name = "DIR")
    )]
    pub(super) backup_dir: Option<PathBuf>,
    /// Copy the whole database (`full`), or only what an undo could need (`affected`)
    #[cfg_attr(
        feature = "clap",
        arg(
            id = "migrate_backup_scope",
            long = "backup-scope",
            value_name = "SCOPE"
        )
    )]
    pub(super) backup_scope: Option<BackupScope>,
    /// Take no backup and no snapshot
    #[cfg_attr(feature = "clap", arg(id = "migrate_no_backup", long = "no-backup"))]
    pub(super) no_backup: bool,
    /// Accept a backup that leaves out what it cannot capture
    #[cfg_attr(
        feature = "clap",
        arg(
            id = "migrate_allow_incomplete_backup",
            long = "allow-incomplete-backup"
        )
    )]
    pub(super) allow_incomplete_backup: bool,
    /// Print every statement with its time
    #[cfg_attr(feature = "clap", arg(id = "migrate_verbose", long = "verbose"))]
    pub(super) verbose: bool,
    /// Confirm --migrate-restore, or the restore that --migrate-redo needs
    #[cfg_attr(feature = "clap", arg(id = "migrate_yes", long = "yes"))]
    pub(super) yes: bool,
}

impl MigrateArgs {
    /// `None` if no flag asks for anything, so that the application starts as usual.
    pub(super) fn action(&self) -> Result<Option<Action>, UsageError> {
        let mut actions = Vec::new();
        if self.migrate_up {
            actions.push(Action::Up);
        }
        if self.migrate_redo {
            actions.push(Action::Redo);
        }
        if self.migrate_backups {
            actions.push(Action::Backups);
        }
        if self.migrate_status {
            actions.push(Action::Status);
        }
        if self.migrate_plan {
            actions.push(Action::Plan);
        }
        if let Some(to) = self.migrate_down_to.clone() {
            actions.push(Action::Down { to });
        }
        if self.migrate_adopt_through.is_some() {
            actions.push(Action::Adopt {
                through: self.migrate_adopt_through.clone(),
            });
        }
        if let Some(backup) = self.migrate_restore.clone() {
            actions.push(Action::Restore {
                backup,
                confirmed: self.yes,
            });
        }
        if actions.len() > 1 {
            return Err(UsageError::SeveralActions);
        }
        let implies_a_run = self.migrate_dsn.is_some()
            || self.migrate_adopt
            || self.migrate_retry
            || self.migrate_keep_committed;
        match actions.pop() {
            None if implies_a_run => Ok(Some(Action::Up)),
            None if self.migrate_format.is_some() => Err(UsageError::NoAction),
            action => Ok(action),
        }
    }

    /// The database to work on. The variable alone never asks for an action.
    pub(super) fn dsn(&self) -> Option<String> {
        let from_variable = || {
            std::env::var("DATABASE_URL")
                .ok()
                .filter(|dsn| !dsn.is_empty())
        };
        self.migrate_dsn.clone().or_else(from_variable)
    }

    pub(super) fn wants_json(&self) -> bool {
        self.migrate_format.as_deref() == Some("json")
    }
}

impl std::fmt::Debug for MigrateArgs {
    /// Leaves out the DSN, which may hold a password.
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("MigrateArgs")
            .field("action", &self.action().ok().flatten())
            .finish_non_exhaustive()
    }
}
