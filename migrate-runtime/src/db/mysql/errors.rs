//! The server's error numbers.

use crate::error::{ErrorKind, RunError};

const NO_SUCH_TABLE: u16 = 1146;
pub(super) const TABLE_CHANGED: u16 = 1412;
/// A session under `LOCK TABLES` asked for more than it has locked.
pub(super) const BEYOND_THE_LOCK: &[u16] = &[1099, 1100, 1192];
/// A setting cannot be changed while a transaction is open.
pub(super) const NOT_IN_TRANSACTION: &[u16] = &[1568, 1679, 1685, 1694, 1766, 1929, 1953];
/// `CREATE OR REPLACE` met a JSON duality view in place of a plain one, or the other way round.
pub(super) const OTHER_SORT_OF_VIEW: u16 = 6483;
/// With GTIDs enforced, no statement may write to tables with and without transactions.
pub(super) const MIXES_ENGINES: u16 = 1785;
/// No such table, routine, trigger or event.
pub(super) const GONE: &[u16] = &[NO_SUCH_TABLE, 1305, 1360, 1539];
/// A view or trigger names a table, column, function or sequence that is not there.
pub(super) const BROKEN_REFERENCE: &[u16] = &[1054, NO_SUCH_TABLE, 1305, 1356, 1630, 4089, 4091];

pub(super) fn is_one_of(problem: &RunError, numbers: &[u16]) -> bool {
    problem
        .code
        .as_ref()
        .and_then(|code| code.parse().ok())
        .is_some_and(|number| numbers.contains(&number))
}

/// Whether it says something of the moment, and not of the object that was asked for.
pub(super) fn is_passing(problem: &RunError) -> bool {
    problem.code.is_none()
        || matches!(
            problem.kind,
            ErrorKind::Connection | ErrorKind::LockTimeout | ErrorKind::Deadlock
        )
        || is_one_of(problem, &[1317, TABLE_CHANGED])
}
