//! The embedded plan.

use std::sync::Arc;

use migrate_plan::{DEFAULT_HISTORY_TABLE, Name, Plan};

use crate::engine::Contact;
use crate::problem::{Problem, Result};
use crate::{Database, Error, ErrorKind, Report, Runner};

/// A folder of migrations, checked and embedded by [`embed_migrations!`](crate::embed_migrations).
#[derive(Clone)]
pub struct Migrations(Source);

#[derive(Clone)]
enum Source {
    /// The index alone answers a start-up with nothing to do; the plan is decoded only when there is work.
    Embedded {
        schema: Option<&'static str>,
        table: &'static str,
        index: &'static [(&'static str, &'static str)],
        plan: &'static str,
    },
    Loaded(Arc<Plan>),
    /// For the commands that need no migration folder.
    Absent(Name),
}

impl Migrations {
    /// Applies what is pending: backs up, migrates and verifies, and on any failure undoes the whole run.
    ///
    /// With nothing pending it costs one query, takes no lock and writes nothing. If the future is dropped, the
    /// run stops and is undone in the background.
    ///
    /// # Errors
    ///
    /// If the run is refused or fails. The error's [`report`](Error::report) says what state the database is in.
    pub async fn run(&self, database: impl Into<Database>) -> Result<Report, Error> {
        self.runner().run(database).await
    }

    /// A run with options, and the operator's commands.
    pub fn runner(&self) -> Runner {
        Runner::new(self.clone())
    }

    /// If the program was started with a `--migrate-*` flag, does what that asks and exits. Otherwise returns,
    /// and leaves the arguments alone.
    pub async fn handle_flags(&self) {
        Self::handle_flags_of(&[self]).await;
    }

    /// As [`handle_flags`](Self::handle_flags), for a program with a folder for each sort of database: the first of
    /// `sets` that was checked for the DSN's dialect takes the flags.
    pub async fn handle_flags_of(sets: &[&Self]) {
        crate::command::handle_process_arguments(sets).await;
    }

    /// For a health check: succeeds if the database answers, nothing is pending and no run is unfinished.
    /// A healthy database costs one query.
    ///
    /// # Errors
    ///
    /// With the first thing that is wrong.
    pub async fn check_health(&self, database: impl Into<Database>) -> Result<(), Error> {
        self.runner().check_health(database.into()).await
    }

    #[doc(hidden)]
    pub const fn __embedded(
        schema: Option<&'static str>,
        table: &'static str,
        index: &'static [(&'static str, &'static str)],
        plan: &'static str,
    ) -> Self {
        Self(Source::Embedded {
            schema,
            table,
            index,
            plan,
        })
    }

    #[doc(hidden)]
    pub fn __from_plan(plan: Plan) -> Self {
        Self(Source::Loaded(Arc::new(plan)))
    }

    #[doc(hidden)]
    pub fn __without_plan(history_table: Option<Name>) -> Self {
        Self(Source::Absent(
            history_table.unwrap_or_else(|| Name::bare(DEFAULT_HISTORY_TABLE)),
        ))
    }

    pub(crate) fn history_table(&self) -> Name {
        match &self.0 {
            Source::Embedded { schema, table, .. } => Name {
                schema: schema.map(Into::into),
                name: (*table).into(),
            },
            Source::Loaded(plan) => plan.settings.table.clone(),
            Source::Absent(table) => table.clone(),
        }
    }

    pub(crate) fn has_plan(&self) -> bool {
        !matches!(self.0, Source::Absent(_))
    }

    pub(crate) fn plan(&self) -> Result<Arc<Plan>> {
        match &self.0 {
            Source::Embedded { plan, .. } => serde_json::from_str(plan).map_err(|error| {
                Problem::new(
                    ErrorKind::Other,
                    format!("the embedded plan cannot be read: {error}"),
                )
                .help("build with build-support and migrate-runtime of the same release")
            }),
            Source::Loaded(plan) => Ok(plan.clone()),
            Source::Absent(_) => Err(Problem::new(
                ErrorKind::Usage,
                "this command needs a migration folder",
            )),
        }
    }

    pub(crate) async fn are_all_applied(&self, contact: &mut Contact) -> bool {
        match &self.0 {
            Source::Embedded { index, .. } => contact.is_up_to_date(index).await,
            Source::Loaded(plan) => {
                let index: Vec<_> = plan
                    .migrations
                    .iter()
                    .map(|file| (&*file.name, &*file.checksum))
                    .collect();
                contact.is_up_to_date(&index).await
            }
            Source::Absent(_) => false,
        }
    }
}

impl std::fmt::Debug for Migrations {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter
            .debug_struct("Migrations")
            .field("table", &self.history_table().to_string())
            .finish_non_exhaustive()
    }
}
