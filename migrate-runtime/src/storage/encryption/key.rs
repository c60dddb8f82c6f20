//! The age identities that copies are encrypted to and opened with.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, BufReader, Read, Write};
use std::path::Path;
use std::sync::Arc;

use age::stream::{StreamReader, StreamWriter};
use age::{DecryptError, Decryptor, Encryptor, pq, x25519};

use super::error::KeyError;

const IDENTITY_PREFIX: &str = "AGE-SECRET-KEY-";
const RECIPIENT_PREFIX: &str = "age1";
const LONGEST_FILE_BYTES: u64 = 1 << 20;

/// A label is the start of a public key: enough to find its identity, too little to encrypt to.
const LABEL_LENGTH: usize = 20;

/// One identity or several. Clones share them.
#[derive(Clone)]
pub(in crate::storage) struct Key(Arc<[KeyPair]>);

struct KeyPair {
    identity: Box<dyn age::Identity + Send + Sync>,
    recipient: Box<dyn age::Recipient + Send + Sync>,
    label: String,
    is_post_quantum: bool,
}

impl Key {
    /// `value` is the text of an identity file, or the path of one. `setting` says whose it is.
    pub fn load(setting: &'static str, value: &OsStr) -> Result<Self, KeyError> {
        let (text, path) = (value.to_string_lossy(), Path::new(value));
        let is_text =
            text.contains(IDENTITY_PREFIX) || text.trim().is_empty() || is_public_key(&text);
        if is_text && !path.is_file() {
            return Self::parse(&text, setting.into());
        }
        let place = format!("the key file {} ({setting})", path.display());
        match read_file(path) {
            Ok(text) => Self::parse(&text, place),
            Err(error) if is_surely_a_path(path) => Err(KeyError::Unreadable { place, error }),
            Err(error) => Err(KeyError::NoFile { setting, error }),
        }
    }

    fn parse(text: &str, place: String) -> Result<Self, KeyError> {
        let mut pairs = Vec::new();
        for (content, line) in text.trim_start_matches('\u{feff}').lines().zip(1..) {
            let content = content.trim();
            if content.is_empty() || content.starts_with('#') {
                continue;
            }
            match KeyPair::parse(content) {
                Some(pair) => pairs.push(pair),
                None if is_public_key(content) => {
                    return Err(KeyError::PublicKey { place });
                }
                None => return Err(KeyError::NotAnIdentity { place, line }),
            }
        }
        if pairs.is_empty() {
            return Err(KeyError::Empty { place });
        }
        Ok(Self(pairs.into()))
    }

    /// Those that new files are encrypted to. A classic key would undo what a post-quantum key is
    /// for, so age does not mix them.
    fn recipients(&self) -> impl Iterator<Item = &KeyPair> {
        let has_post_quantum = self.0.iter().any(|pair| pair.is_post_quantum);
        let pairs = self.0.iter();
        pairs.filter(move |pair| pair.is_post_quantum == has_post_quantum)
    }

    pub fn recipient_labels(&self) -> Vec<String> {
        self.recipients().map(|pair| pair.label.clone()).collect()
    }

    pub fn identity_labels(&self) -> Vec<String> {
        self.0.iter().map(|pair| pair.label.clone()).collect()
    }

    /// Writes the header at once.
    pub(super) fn encrypt<W: Write>(&self, stored: W) -> io::Result<StreamWriter<W>> {
        let recipients = self
            .recipients()
            .map(|pair| &*pair.recipient as &dyn age::Recipient);
        let encryptor = Encryptor::with_recipients(recipients).map_err(io::Error::other)?;
        encryptor.wrap_output(stored)
    }

    /// Reads the header at once.
    pub fn decrypt<R: Read>(&self, stored: R) -> io::Result<StreamReader<BufReader<R>>> {
        let identities = self
            .0
            .iter()
            .map(|pair| &*pair.identity as &dyn age::Identity);
        let decryptor = Decryptor::new_buffered(BufReader::new(stored));
        match decryptor.and_then(|decryptor| decryptor.decrypt(identities)) {
            Ok(reader) => Ok(reader),
            Err(DecryptError::Io(error)) => Err(error),
            Err(_) => Err(io::Error::other("the backup key does not open its header")),
        }
    }
}

impl KeyPair {
    fn parse(line: &str) -> Option<Self> {
        if let Ok(identity) = line.parse::<x25519::Identity>() {
            return Some(Self::new(identity.to_public(), identity, false));
        }
        let identity = line.parse::<pq::Identity>().ok()?;
        Some(Self::new(identity.to_public(), identity, true))
    }

    fn new(
        recipient: impl age::Recipient + ToString + Send + Sync + 'static,
        identity: impl age::Identity + Send + Sync + 'static,
        is_post_quantum: bool,
    ) -> Self {
        Self {
            label: recipient.to_string().chars().take(LABEL_LENGTH).collect(),
            identity: Box::new(identity),
            recipient: Box::new(recipient),
            is_post_quantum,
        }
    }
}

/// The shortest kind has 62 characters, which tells it from a file called `age1.txt`.
fn is_public_key(text: &str) -> bool {
    let text = text.trim();
    text.starts_with(RECIPIENT_PREFIX)
        && text.len() >= 62
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric())
}

fn read_file(path: &Path) -> io::Result<String> {
    let mut bytes = Vec::new();
    let mut file = File::open(path)?.take(LONGEST_FILE_BYTES);
    file.read_to_end(&mut bytes)?;
    if file.limit() == 0 {
        return Err(io::ErrorKind::FileTooLarge.into());
    }
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

/// Whether the value may be shown. Anything else could be a secret of the wrong kind.
fn is_surely_a_path(path: &Path) -> bool {
    let is_named_folder = |folder: &Path| folder.file_name().is_some() && folder.is_dir();
    path.exists() || path.parent().is_some_and(is_named_folder)
}
