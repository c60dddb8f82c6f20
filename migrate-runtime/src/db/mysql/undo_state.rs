//! What the backend remembers between `begin_undo` and the end of that undo.

use std::collections::HashMap;

use migrate_plan::Name;

use crate::format::Content;

#[derive(Default)]
pub(super) enum UndoState {
    #[default]
    Closed,
    Open {
        /// The tables that were reloaded and seen to hold these rows. They cannot be compared
        /// again later, because the application may be writing to them by then.
        verified: HashMap<Name, Content>,
    },
}

impl UndoState {
    pub fn open(&mut self) {
        let verified = HashMap::new();
        *self = Self::Open { verified };
    }

    pub fn close(&mut self) {
        *self = Self::Closed;
    }

    pub fn is_open(&self) -> bool {
        matches!(self, Self::Open { .. })
    }

    pub fn record_verified(&mut self, tables: Vec<(Name, Content)>) {
        if let Self::Open { verified } = self {
            verified.extend(tables);
        }
    }

    pub fn has_verified(&self, table: &Name, content: &Content) -> bool {
        match self {
            Self::Open { verified } => verified.get(table) == Some(content),
            Self::Closed => false,
        }
    }
}
