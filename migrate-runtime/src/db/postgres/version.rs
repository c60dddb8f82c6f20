//! The major versions of the server that this release supports.

pub(super) const OLDEST_VERSION: u32 = 13;

/// A later server may hold what the catalog's queries do not see.
pub(super) const NEWEST_VERSION: u32 = 18;
