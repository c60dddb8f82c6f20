//! Which key the user has chosen, if any.

use std::ffi::OsString;
use std::sync::OnceLock;

use super::error::KeyError;
#[cfg(feature = "encryption")]
use super::key::Key;
#[cfg(not(feature = "encryption"))]
use super::no_key::Key;
use crate::error::Result;

const VARIABLE: &str = "MIGRATE_BACKUP_KEY";

/// The caller's key, or else the environment's. It has no `Debug`, so that nothing can print it.
#[derive(Clone, Default)]
pub(crate) struct KeySetting {
    given: Option<OsString>,
    /// A command reads the key once, because its file may be a pipe, or be replaced in mid-run.
    loaded: OnceLock<Option<Key>>,
}

impl KeySetting {
    #[cfg(feature = "encryption")]
    pub fn given(value: OsString) -> Self {
        Self {
            given: Some(value),
            loaded: OnceLock::new(),
        }
    }

    /// Reads the key, and refuses one that cannot be used. Later clones have the same key.
    pub fn load(&self) -> Result<()> {
        self.key().map(drop)
    }

    /// What new copies are encrypted to. It is empty if they are not encrypted.
    pub fn labels(&self) -> Result<Vec<String>> {
        Ok(self.key()?.map(Key::recipient_labels).unwrap_or_default())
    }

    /// Refuses unless the key opens `what`, which is encrypted to the labels in `needed`.
    pub fn check_opens(&self, what: &str, needed: &[String]) -> Result<()> {
        if needed.is_empty() {
            return Ok(());
        }
        let (what, needed) = (what.to_owned(), needed.to_vec());
        let Some(key) = self.key()? else {
            return Err(KeyError::Missing { what, needed }.into());
        };
        let given = key.identity_labels();
        if given.iter().any(|label| needed.contains(label)) {
            return Ok(());
        }
        Err(KeyError::Wrong {
            what,
            needed,
            given,
        }
        .into())
    }

    pub(in crate::storage) fn key(&self) -> Result<Option<&Key>> {
        if let Some(key) = self.loaded.get() {
            return Ok(key.as_ref());
        }
        // An empty variable is refused too: it is what a secret that was not filled in looks like.
        let key = match (&self.given, std::env::var_os(VARIABLE)) {
            (Some(value), _) => Key::load("`Runner::backup_key`", value).map(Some)?,
            (None, Some(value)) => Key::load(VARIABLE, &value).map(Some)?,
            (None, None) => None,
        };
        Ok(self.loaded.get_or_init(|| key).as_ref())
    }
}
