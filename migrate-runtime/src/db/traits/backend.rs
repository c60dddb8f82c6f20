//! All the jobs together.

use super::capture::Capture;
use super::catalog::ReadCatalog;
use super::dump::Dump;
use super::load::Load;
use super::lock::Lock;
use super::merge::Merge;
use super::query::Query;
use super::revert::Revert;
use super::session::Session;

/// One command's connection to a database.
///
/// Dropping it without [`Lock::close`] must still release its lock, and keep a used session out of
/// the pool.
pub(crate) trait Backend:
    Query + Lock + ReadCatalog + Dump + Load + Session + Capture + Merge + Revert
{
}

impl<T: Query + Lock + ReadCatalog + Dump + Load + Session + Capture + Merge + Revert> Backend
    for T
{
}
