//! The embedded plan.

use std::sync::Arc;

use migrate_plan::{DEFAULT_HISTORY_TABLE, Name, Plan};

use super::embedded_plan::EmbeddedPlan;
use crate::error::{HistoryError, Result};
use crate::run::probe::{HistoryProbe, NewerRows};

/// A folder of migrations, checked and embedded by [`embed_migrations!`](crate::embed_migrations).
#[derive(Clone)]
pub struct Migrations(Source);

#[derive(Clone)]
enum Source {
    /// The index alone answers a start-up with nothing to do; the plan is decoded only when there
    /// is work.
    Embedded {
        schema: Option<&'static str>,
        table: &'static str,
        index: &'static [(&'static str, &'static str)],
        /// A function and not a reference, so that `Migrations` can be a `const` although the plan
        /// is a cell.
        plan: fn() -> &'static EmbeddedPlan,
    },
    Loaded(Arc<Plan>),
    /// For the commands that need no migration folder.
    Absent(Name),
}

impl Migrations {
    #[doc(hidden)]
    pub const fn __embedded(
        schema: Option<&'static str>,
        table: &'static str,
        index: &'static [(&'static str, &'static str)],
        plan: fn() -> &'static EmbeddedPlan,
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
            Source::Embedded { plan, .. } => plan().decoded(),
            Source::Loaded(plan) => Ok(plan.clone()),
            Source::Absent(_) => Err(HistoryError::NoPlan.into()),
        }
    }

    pub(crate) async fn are_all_applied(&self, probe: &mut HistoryProbe, newer: NewerRows) -> bool {
        match &self.0 {
            Source::Embedded { index, .. } => probe.is_up_to_date(index, newer).await,
            Source::Loaded(plan) => {
                let index: Vec<_> = plan
                    .migrations
                    .iter()
                    .map(|file| (&*file.name, &*file.checksum))
                    .collect();
                probe.is_up_to_date(&index, newer).await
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
