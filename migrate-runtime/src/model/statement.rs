//! What planning and the backends both need to know about statements.

use migrate_plan::{Change, Effect, ObjectKind, Statement, StatementKind, Write};
use serde::{Deserialize, Serialize};

/// What a backend needs to know of the stage that is about to run.
pub(crate) struct StageOutline<'a> {
    /// Whether it is one transaction. If not, each statement commits by itself.
    pub atomic: bool,
    pub statements: Vec<&'a Statement>,
    /// All statements of its first file, in whichever stage.
    #[cfg_attr(not(feature = "mysql"), expect(dead_code))]
    pub whole_file: &'a [Statement],
}

/// Which of the statements after a checkpoint may have had an effect. Positions count from the
/// checkpoint.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(from = "usize", into = "usize")]
pub(crate) enum Executed {
    /// Only those before this position.
    Before(usize),
    All,
}

impl Executed {
    pub fn includes(self, position: usize) -> bool {
        match self {
            Self::Before(end) => position < end,
            Self::All => true,
        }
    }
}

/// The journal stores a position, and the largest one for [`Executed::All`].
impl From<usize> for Executed {
    fn from(stored: usize) -> Self {
        if stored == usize::MAX {
            Self::All
        } else {
            Self::Before(stored)
        }
    }
}

impl From<Executed> for usize {
    fn from(executed: Executed) -> Self {
        match executed {
            Executed::Before(end) => end,
            Executed::All => Self::MAX,
        }
    }
}

/// Whether `effect` can delete or overwrite what the application has written.
pub(crate) fn can_destroy_rows(effect: &Effect) -> bool {
    match effect {
        Effect::Write { how, .. } => *how != Write::Insert,
        Effect::Alter { change, .. } => {
            matches!(change, Change::Lossy | Change::RestateColumn { .. })
        }
        Effect::Drop { kind, cascade, .. } => *kind == ObjectKind::Table || *cascade,
        _ => false,
    }
}

pub(crate) fn controls_transaction(statement: &Statement) -> bool {
    matches!(
        statement.kind,
        StatementKind::Begin | StatementKind::Commit | StatementKind::Rollback
    )
}
