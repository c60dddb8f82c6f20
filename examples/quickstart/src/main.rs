//! `cargo run -p quickstart` migrates `quickstart.db`. With `-- fail` it then shows a failing run being undone.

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

    if std::env::args().nth(1).is_some() {
        println!(
            "\nNow two more migrations. The first overwrites every title, and the second fails.\n"
        );
        match FAILING.run(&pool).await {
            Ok(report) => println!("{report}"),
            Err(error) => println!("{error}"),
        }
        show_books(&pool).await?;
    }
    pool.close().await;
    Ok(())
}

async fn show_books(pool: &SqlitePool) -> sqlx::Result<()> {
    let titles: Vec<String> = sqlx::query_scalar("SELECT title FROM book ORDER BY id")
        .fetch_all(pool)
        .await?;
    println!("\nBooks: {}", titles.join(", "));
    Ok(())
}
