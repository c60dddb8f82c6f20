//! Undo cannot put a table's rows back one by one.

use migrate_plan::Name;

use super::journal::HOW_TO_KEEP;
use super::kind::ErrorKind;
use super::run_error::Diagnosis;

#[derive(Debug, thiserror::Error)]
pub(crate) enum MergeError {
    #[error(
        "rows of `{0}` refer to rows that do not fit the old schema, \
         and it has no key to take them out by"
    )]
    KeylessChild(Name),
    #[error("the survey of `{0}` gave no row")]
    NoSurvey(Name),
}

impl Diagnosis for MergeError {
    fn kind(&self) -> ErrorKind {
        ErrorKind::Other
    }

    fn help(&self) -> Option<String> {
        match self {
            Self::KeylessChild(_) => Some(format!("move those rows away, or {HOW_TO_KEEP}")),
            Self::NoSurvey(_) => None,
        }
    }
}
