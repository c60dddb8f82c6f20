//! What a lint is made of.

use migrate_plan::sql::{Object, Span};

use super::context::Context;
use crate::diagnostic::Severity;
use crate::sql::action::{Action, Clause, Column};

pub(crate) struct Lint {
    pub name: &'static str,
    /// Its level, unless `[lints]` sets another.
    pub level: Severity,
    pub(super) check: Check,
}

/// What a lint looks at. The schema is as it was before the statement, or for the last two, after
/// the script.
pub(super) enum Check {
    Statement(fn(&Context<'_>) -> Option<Hit>),
    Action(fn(&Context<'_>, &Action) -> Option<Hit>),
    /// Each clause that changes a table which an earlier file made.
    Clause(fn(&Context<'_>, &Object, &Clause) -> Option<Hit>),
    /// Each new column, also of a new table.
    Column(fn(&Context<'_>, &Column) -> Option<Hit>),
    Verification(fn(&Context<'_>) -> Option<Hit>),
    Script(fn(&Context<'_>) -> Vec<Hit>),
    /// The syntax check, the replay or the review raises it.
    Elsewhere,
}

/// A place where a lint applies.
pub(super) struct Hit {
    pub(super) span: Span,
    pub(super) message: String,
    pub(super) help: String,
}

impl Hit {
    pub(super) fn new(span: Span, message: impl Into<String>, help: impl Into<String>) -> Self {
        Self {
            span,
            message: message.into(),
            help: help.into(),
        }
    }
}
