//! MySQL's and MariaDB's error numbers.

use crate::error::kind::ErrorKind;

/// MariaDB and MySQL share the numbers below 1900. Above, each has ranges of its own, but for those
/// from 4000 on.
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
        1051 | 1109 | 1146 => ErrorKind::UnknownTable,
        1054 | 1072 => ErrorKind::UnknownColumn,
        1007 | 1050 | 1060 | 1061 | 1304 | 1359 | 1537 | 1826 => ErrorKind::AlreadyExists,
        1205 | 3572 => ErrorKind::LockTimeout,
        1213 | 3058 => ErrorKind::Deadlock,
        1044 | 1045 | 1130 | 1142 | 1143 | 1227 | 1290 | 1370 | 1419 | 1698 | 1820 | 1862
        | 3118 => ErrorKind::Permission,
        1040 | 1047 | 1049 | 1053 | 1152..=1161 | 1184 | 1203 | 1927 | 4031 => {
            ErrorKind::Connection
        }
        _ => ErrorKind::Other,
    }
}
