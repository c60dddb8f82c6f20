//! `cargo run -p quickstart` migrates `quickstart.db`. With `-- fail` it then runs migrations that
//! commit a loss of data and fail, and shows the data coming back.

use migrate_runtime::{Migrations, embed_migrations};
use sqlx::SqlitePool;

static MIGRATIONS: Migrations = embed_migrations!("migrations");
static FAILING: Migrations = embed_migrations!("failing");

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    MIGRATIONS.handle_flags().await;
    let pool = SqlitePool::connect("sqlite://quickstart.db?mode=rwc").await?;
    println!("{}", MIGRATIONS.run(&pool).await?);
    show_books(&pool).await?;

    if std::env::args().nth(1).as_deref() == Some("fail") {
        show_failing_run(&pool).await?;
    }
    pool.close().await;
    Ok(())
}

async fn show_failing_run(pool: &SqlitePool) -> sqlx::Result<()> {
    println!("\nNow two more migrations. The first cuts every title to one letter, and commits.");
    println!("The second fails.\n");
    // Files that needed a restore three times in a row are refused, unless the run is a retry.
    match FAILING.runner().retry(true).run(pool).await {
        Ok(report) => println!("{report}"),
        Err(error) => println!("{error}"),
    }
    show_books(pool).await
}

async fn show_books(pool: &SqlitePool) -> sqlx::Result<()> {
    let titles: Vec<String> = sqlx::query_scalar("SELECT title FROM book ORDER BY id")
        .fetch_all(pool)
        .await?;
    println!("\nBooks: {}", titles.join(", "));
    Ok(())
}
