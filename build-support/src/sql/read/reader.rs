//! What has been learnt about a statement so far.

use std::collections::HashSet;

use migrate_plan::sql::Cursor;
use migrate_plan::{Name, StatementKind};

use super::calls::called_routines;
use crate::sql::action::Action;
use crate::sql::transaction_state::TransactionState;

#[derive(Default)]
pub(super) struct Reader {
    pub(super) actions: Vec<Action>,
    pub(super) called: HashSet<Name>,
    pub(super) is_block: bool,
    pub(super) transaction_state: Vec<TransactionState>,
    pub(super) is_server_wide: bool,
    pub(super) needs_autocommit: bool,
    pub(super) depth: usize,
    /// How many strings deep the SQL being read lies.
    pub(super) string_depth: usize,
}

/// The statement's kind, if it could be read.
pub(super) type Outcome = Option<StatementKind>;

impl Reader {
    pub(super) fn push(&mut self, action: Action) {
        self.actions.push(action);
    }

    pub(super) fn call(&mut self, name: Name) {
        if name.name.is_empty() {
            self.push(Action::Unknown);
        } else if self.called.insert(name.clone()) {
            self.push(Action::Call(name));
        }
    }

    /// Notes the routines in expressions that run now.
    pub(super) fn calls(&mut self, cursor: Cursor<'_>) {
        let names = called_routines(cursor);
        if !names.is_empty() {
            self.transaction_state
                .extend(TransactionState::of_calls(cursor));
        }
        if names.iter().any(|name| name.name == "set_config")
            && cursor
                .tokens
                .iter()
                .any(|token| token.text == "'search_path'")
        {
            self.push(Action::SearchPath(None));
        }
        for name in names {
            self.call(name);
        }
    }
}
