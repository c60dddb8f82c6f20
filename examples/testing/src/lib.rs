//! `cargo test -p testing` shows the ways to give a test a migrated database.

use migrate_runtime::{Migrations, embed_migrations};
use sqlx::SqlitePool;

/// The application's migrations.
pub static MIGRATIONS: Migrations = embed_migrations!("migrations");

/// The code under test.
pub async fn count_books(pool: &SqlitePool) -> sqlx::Result<i64> {
    sqlx::query_scalar("SELECT count(*) FROM book")
        .fetch_one(pool)
        .await
}

#[cfg(test)]
mod tests {
    use super::*;

    /// sqlx runs the files and loads the fixtures, and `run_for_test` takes over its history.
    #[sqlx::test(fixtures("books"))]
    async fn with_fixtures(pool: SqlitePool) {
        let report = MIGRATIONS.run_for_test(&pool).await.unwrap();
        assert_eq!(report.adopted, ["0001_create_book.sql"]);
        assert_eq!(report.backup, None);
        assert_eq!(count_books(&pool).await.unwrap(), 2);
    }

    /// The files run as they do in production, with their verify queries and batches.
    #[sqlx::test(migrations = false)]
    async fn as_in_production(pool: SqlitePool) {
        let report = MIGRATIONS.run_for_test(pool.clone()).await.unwrap();
        assert_eq!(report.applied, ["0001_create_book.sql"]);
        assert_eq!(count_books(&pool).await.unwrap(), 0);
    }
}
