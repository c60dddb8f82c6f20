//! What stands in for a key in a build without the feature `encryption`.

use std::ffi::OsStr;
use std::io::{self, Read, Write};

use super::error::KeyError;
use crate::storage::checksum::Checksum;
use crate::storage::place::NewFile;

#[derive(Clone)]
pub(in crate::storage) enum Key {}

impl Key {
    pub fn load(_setting: &'static str, _value: &OsStr) -> Result<Self, KeyError> {
        Err(KeyError::NotBuiltIn)
    }

    pub fn recipient_labels(&self) -> Vec<String> {
        match *self {}
    }

    pub fn identity_labels(&self) -> Vec<String> {
        match *self {}
    }

    pub fn decrypt<R: Read>(&self, _stored: R) -> io::Result<R> {
        match *self {}
    }
}

pub(in crate::storage) enum EncryptedFile {}

impl EncryptedFile {
    pub fn new(_file: Box<dyn NewFile>, key: &Key) -> io::Result<Self> {
        match *key {}
    }

    pub fn finish(self) -> io::Result<(Checksum, String)> {
        match self {}
    }
}

impl Write for EncryptedFile {
    fn write(&mut self, _bytes: &[u8]) -> io::Result<usize> {
        match *self {}
    }

    fn flush(&mut self) -> io::Result<()> {
        match *self {}
    }
}
