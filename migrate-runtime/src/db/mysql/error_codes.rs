//! The server's error numbers, grouped by what they mean to us.

use crate::error::{ErrorKind, Result, RunError};

const NO_SUCH_TABLE: u16 = 1146;
const QUERY_INTERRUPTED: &[u16] = &[1317];
/// A table was altered after the transaction's snapshot was taken.
pub(super) const TABLE_CHANGED: &[u16] = &[1412];
/// A session under `LOCK TABLES` asked for more than it has locked.
pub(super) const NOT_LOCKED: &[u16] = &[1099, 1100, 1192];
/// A setting cannot be changed while a transaction is open.
pub(super) const NOT_IN_TRANSACTION: &[u16] = &[1568, 1679, 1685, 1694, 1766, 1929, 1953];
/// `CREATE OR REPLACE` met a JSON duality view in place of a plain one, or the other way round.
pub(super) const OTHER_KIND_OF_VIEW: &[u16] = &[6483];
/// With GTIDs enforced, no statement may write to tables with and without transactions.
pub(super) const MIXES_ENGINES: &[u16] = &[1785];
/// MySQL does not drop a table that a foreign key refers to.
pub(super) const STILL_REFERENCED: &[u16] = &[3730];
/// A column, key or constraint that is to be dropped was not found.
pub(super) const NOTHING_TO_DROP: &[u16] = &[1091];
/// A row does not pass a `CHECK`.
pub(super) const CHECK_VIOLATED: &[u16] = &[3819, 4025];
/// A value does not fit its column, or an expression cannot be computed from it.
pub(super) const VALUE_REFUSED: &[u16] = &[
    1048, 1263, 1264, 1265, 1292, 1300, 1364, 1365, 1366, 1367, 1406, 1411, 1416, 1525, 1690, 1916,
    1917, 1918, 1977, 3037, 3140, 3141, 3144, 3146, 3156, 3157, 3643, 3854, 3988, 4078, 4079, 6136,
    6138,
];
/// A strict mode has met a value that only a lenient one stores, such as an `ENUM`'s error value.
pub(super) const ODD_VALUE: &[u16] = &[1265, 1292];
/// A table's columns are too wide for one row.
pub(super) const ROW_TOO_LARGE: &[u16] = &[1118];
/// The server runs with `--skip-grant-tables`.
pub(super) const NO_GRANT_TABLES: &[u16] = &[1290];
/// There is no such table, routine, trigger or event.
pub(super) const NO_SUCH_OBJECT: &[u16] = &[NO_SUCH_TABLE, 1305, 1360, 1539];
/// A view or trigger names a table, column, function or sequence that is not there.
pub(super) const BROKEN_REFERENCE: &[u16] = &[1054, NO_SUCH_TABLE, 1305, 1356, 1630, 4089, 4091];

pub(super) fn is_one_of(error: &RunError, numbers: &[u16]) -> bool {
    let Some(code) = &error.code else {
        return false;
    };
    code.parse().is_ok_and(|number| numbers.contains(&number))
}

pub(super) fn failed_with<T>(outcome: &Result<T>, numbers: &[u16]) -> bool {
    matches!(outcome, Err(error) if is_one_of(error, numbers))
}

/// Whether the error is about the moment, and says nothing of the object that was asked for.
pub(super) fn is_transient(error: &RunError) -> bool {
    error.code.is_none()
        || error.kind == ErrorKind::Connection
        || error.is_lock_conflict()
        || is_one_of(error, QUERY_INTERRUPTED)
        || is_one_of(error, TABLE_CHANGED)
}
