//! Pieces of migrations that many tests share.

use migrate_tests::Dialect;

/// Fails on every database, and only when it is run.
pub const FAIL: &str = "INSERT INTO no_such_table VALUES (1);";

/// A file that no rollback can take back.
pub fn committed(file: &str) -> String {
    format!("-- no-transaction\n{file}")
}

/// A statement that changes nothing and takes about this long. SQLite cannot sleep, so it counts.
pub fn pause(dialect: Dialect, seconds: f64) -> String {
    let rows = (seconds * 1e6) as u64;
    dialect.pick(
        format!(
            "WITH RECURSIVE c(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM c WHERE n < {rows}) SELECT max(n) FROM c;"
        ),
        format!("SELECT pg_sleep({seconds});"),
        format!("SELECT SLEEP({seconds});"),
    )
}
