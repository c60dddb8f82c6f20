//! The server's error numbers.

use crate::ErrorKind;
use crate::problem::Problem;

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

/// MariaDB and MySQL share the numbers below 1900. Above, each has ranges of its own, but for those from 4000 on.
pub(crate) fn error_kind(number: u16) -> ErrorKind {
    match number {
        1022 | 1062 | 1169 | 1586 | 1761 | 1762 | 1859 => ErrorKind::DuplicateKey,
        1216 | 1217 | 1451 | 1452 | 1701 | 3730 => ErrorKind::ForeignKey,
        1048 | 1138 | 1263 | 1364 => ErrorKind::NotNull,
        3819 | 4025 => ErrorKind::CheckViolation,
        1264 | 1265 | 1292 | 1365 | 1366 | 1367 | 1406 | 1411 | 1690 | 3140 => {
            ErrorKind::InvalidValue
        }
        1064 | 1149 => ErrorKind::Syntax,
        1051 | 1109 | NO_SUCH_TABLE => ErrorKind::UnknownTable,
        1054 | 1072 => ErrorKind::UnknownColumn,
        1007 | 1050 | 1060 | 1061 | 1304 | 1359 | 1537 | 1826 => ErrorKind::AlreadyExists,
        1205 | 3572 => ErrorKind::LockTimeout,
        1213 | 3058 => ErrorKind::Deadlock,
        1044 | 1045 | 1130 | 1142 | 1143 | 1227 | 1290 | 1370 | 1419 | 1698 | 1820 | 1862
        | 3118 => ErrorKind::Permission,
        1040 | 1049 | 1053 | 1152..=1161 | 1184 | 1203 | 1927 | 4031 => ErrorKind::Connection,
        _ => ErrorKind::Other,
    }
}

pub(super) fn is_one_of(problem: &Problem, numbers: &[u16]) -> bool {
    problem
        .code
        .as_ref()
        .and_then(|code| code.parse().ok())
        .is_some_and(|number| numbers.contains(&number))
}

/// Whether it says something of the moment, and not of the object that was asked for.
pub(super) fn is_passing(problem: &Problem) -> bool {
    problem.code.is_none()
        || matches!(
            problem.kind,
            ErrorKind::Connection | ErrorKind::LockTimeout | ErrorKind::Deadlock
        )
        || is_one_of(problem, &[1317, TABLE_CHANGED])
}
