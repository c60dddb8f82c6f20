//! How a command ends when it does not succeed.

use super::proof::Proof;
use crate::error::RunError;
use crate::model::{RecoveryStep, Undone};

/// A failure, and the state that it leaves the database in.
///
/// There is no conversion from [`RunError`] on purpose: `?` must not get to say that nothing was
/// changed.
pub(crate) struct Stopped {
    pub error: RunError,
    pub state: Box<EndState>,
}

pub(crate) enum EndState {
    /// The command has changed nothing.
    Unchanged,
    RolledBack {
        undone: Vec<Undone>,
        _proof: Proof,
    },
    NeedsOperator(Handover),
}

/// What an operator is told of a database that is neither as before nor as wanted.
#[derive(Default)]
pub(crate) struct Handover {
    pub undone: Vec<Undone>,
    pub differences: Vec<String>,
    pub recovery: Vec<RecoveryStep>,
}

impl Stopped {
    pub fn refused(error: impl Into<RunError>) -> Self {
        Self::new(error.into(), EndState::Unchanged)
    }

    pub fn rolled_back(error: RunError, undone: Vec<Undone>, proof: Proof) -> Self {
        Self::new(
            error,
            EndState::RolledBack {
                undone,
                _proof: proof,
            },
        )
    }

    pub fn needs_operator(error: impl Into<RunError>) -> Self {
        Self::handed_over(error, Handover::default())
    }

    pub fn handed_over(error: impl Into<RunError>, handover: Handover) -> Self {
        Self::new(error.into(), EndState::NeedsOperator(handover))
    }

    fn new(error: RunError, state: EndState) -> Self {
        Self {
            error,
            state: Box::new(state),
        }
    }
}
