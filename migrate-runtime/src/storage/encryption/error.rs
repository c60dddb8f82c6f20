//! The key cannot be used, or is not the one that a copy needs. No message repeats what was given
//! as the key, because a mistyped secret is still a secret.

use std::io;

use crate::error::{Diagnosis, ErrorKind};

#[derive(Debug, thiserror::Error)]
#[cfg_attr(not(feature = "encryption"), expect(dead_code))]
pub(in crate::storage) enum KeyError {
    #[cfg(not(feature = "encryption"))]
    #[error("MIGRATE_BACKUP_KEY is set, but this program is built without encryption")]
    NotBuiltIn,
    #[error("{place} holds no age identity")]
    Empty { place: String },
    #[error("line {line} of {place} is not an age identity")]
    NotAnIdentity { place: String, line: usize },
    #[error("{place} holds a public key, with which no copy could be checked or used for an undo")]
    PublicKey { place: String },
    #[error("{setting} is neither an age identity nor the path of a readable file: {error}")]
    NoFile {
        setting: &'static str,
        error: io::Error,
    },
    #[error("cannot read {place}: {error}")]
    Unreadable { place: String, error: io::Error },
    #[error("{what} is encrypted to {}, and no backup key is set", listed(needed))]
    Missing { what: String, needed: Vec<String> },
    #[error(
        "{what} is encrypted to {}, but the backup key is that of {}",
        listed(needed),
        listed(given)
    )]
    Wrong {
        what: String,
        needed: Vec<String>,
        given: Vec<String>,
    },
}

fn listed(labels: &[String]) -> String {
    format!("{}…", labels.join("… and "))
}

impl Diagnosis for KeyError {
    fn kind(&self) -> ErrorKind {
        ErrorKind::BackupKey
    }

    fn help(&self) -> Option<String> {
        let help = match self {
            _ if !cfg!(feature = "encryption") => {
                "turn on the feature `encryption` of migrate-runtime, or use `cargo migrate`"
            }
            Self::Missing { .. } | Self::Wrong { .. } => {
                "give that key's identity, or the path of its file, in MIGRATE_BACKUP_KEY or \
                 `Runner::backup_key`; a file may hold several"
            }
            Self::Unreadable { .. } => "see that the file is there, and this account may read it",
            _ => {
                "give the line `AGE-SECRET-KEY-…` that `age-keygen` writes, or the path of a file \
                 with it; passphrases, SSH keys and plugins are not supported"
            }
        };
        Some(help.into())
    }
}
