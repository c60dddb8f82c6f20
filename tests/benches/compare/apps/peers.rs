//! The peers, and this project as a library, in one release binary: `peers COMMAND DSN [FOLDER]`.

use std::error::Error;
use std::time::{Duration, Instant};

use migrate_runtime::{Migrations, embed_migrations};
use sqlx::migrate::Migrator;

static OURS: Migrations = embed_migrations!("migrations");
static SQLX: Migrator = sqlx::migrate!("./migrations");

#[tokio::main(flavor = "current_thread")]
async fn with_sqlx(command: &str, dsn: &str, folder: &str) -> Result<(), Box<dyn Error>> {
    macro_rules! on {
        ($pool:ty) => {{
            let pool = <$pool>::connect(dsn).await?;
            // A start-up is timed twice: on a new connection, and on one that has read the schema.
            for _ in 0..if folder.is_empty() { 2 } else { 1 } {
                let start = Instant::now();
                match command {
                    "embedded-ours" => drop(OURS.run(&pool).await?),
                    "embedded-sqlx" => SQLX.run(&pool).await?,
                    "one-query" => drop(sqlx::raw_sql("SELECT 1 FROM item_0 LIMIT 1").execute(&pool).await?),
                    // What `sqlx migrate run` does.
                    _ => Migrator::new(std::path::Path::new(folder)).await?.run(&pool).await?,
                }
                println!("{}", start.elapsed().as_secs_f64());
                // A connection returns to the pool in the background; too early, the next call
                // would open another.
                while pool.num_idle() == 0 && pool.size() > 0 {
                    tokio::time::sleep(Duration::from_millis(1)).await;
                }
            }
            pool.close().await;
        }};
    }
    match dsn.split(':').next() {
        Some("sqlite") => on!(sqlx::SqlitePool),
        Some("postgres") => on!(sqlx::PgPool),
        _ => on!(sqlx::MySqlPool),
    }
    Ok(())
}

fn with_refinery(dsn: &str, folder: &str) -> Result<(), Box<dyn Error>> {
    use refinery_core::{postgres, rusqlite};
    let runner = refinery::Runner::new(&refinery::load_sql_migrations(folder)?);
    match dsn.strip_prefix("sqlite://") {
        Some(path) => runner.run(&mut rusqlite::Connection::open(path)?)?,
        None => runner.run(&mut postgres::Client::connect(dsn, postgres::NoTls)?)?,
    };
    Ok(())
}

fn main() -> Result<(), Box<dyn Error>> {
    let argument = |number| std::env::args().nth(number).unwrap_or_default();
    match argument(1).as_str() {
        "refinery" => with_refinery(&argument(2), &argument(3)),
        command => with_sqlx(command, &argument(2), &argument(3)),
    }
}
