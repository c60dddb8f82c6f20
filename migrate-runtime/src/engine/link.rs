//! The engine's backend, which is absent between losing a connection and getting another.

use std::ops::{Deref, DerefMut};

use crate::backend::Backend;

/// After a reconnect that failed, the engine asks [`Self::is_connected`] before each use, and only reports.
pub(super) struct Link(pub Option<Box<dyn Backend>>);

impl Link {
    pub fn is_connected(&self) -> bool {
        self.0.is_some()
    }
}

impl Deref for Link {
    type Target = dyn Backend;

    fn deref(&self) -> &Self::Target {
        self.0
            .as_deref()
            .expect("the engine does not use a lost connection")
    }
}

impl DerefMut for Link {
    fn deref_mut(&mut self) -> &mut Self::Target {
        self.0
            .as_deref_mut()
            .expect("the engine does not use a lost connection")
    }
}
