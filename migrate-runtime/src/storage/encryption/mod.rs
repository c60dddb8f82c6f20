//! Encrypting copies with an age key. `docs/encryption.md` describes what is encrypted, and how.
//!
//! Without the feature `encryption` no [`Key`] can exist, so the code that uses one needs no `cfg`.

#[cfg(feature = "encryption")]
mod encrypted_file;
mod error;
#[cfg(feature = "encryption")]
mod key;
#[cfg(not(feature = "encryption"))]
mod no_key;
mod setting;

#[cfg(feature = "encryption")]
pub(super) use encrypted_file::EncryptedFile;
pub(super) use error::KeyError;
#[cfg(feature = "encryption")]
pub(super) use key::Key;
#[cfg(not(feature = "encryption"))]
pub(super) use no_key::{EncryptedFile, Key};
pub(crate) use setting::KeySetting;
