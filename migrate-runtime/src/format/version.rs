//! The versions of the stored formats. A release reads every version up to its own, and refuses a
//! later one.
//!
//! | Version | Differs from the one before |
//! |---|---|
//! | 1 | |
//! | 2 | The journal names copies by id, and the rows that stages changed. Catalogs cover more. |
//! | 3 | The copy is encrypted. Other copies, and the journal, stay at 2. |

/// The version of a manifest, and of the files beside it.
pub(crate) const MANIFEST: u32 = 2;

/// The same for an encrypted copy. It is the newest that this release reads.
pub(crate) const ENCRYPTED_MANIFEST: u32 = 3;

/// The version of an unfinished run's entries in the journal.
pub(crate) const JOURNAL_ENTRIES: u32 = 2;

/// The version of the journal's rows 0 and -1. Row 0 outlives the run, so raising this would keep
/// an earlier release from starting on the database.
pub(crate) const JOURNAL_STATE: u32 = 1;
