//! The peers, and this project as a library, in one release binary: `peers COMMAND DSN [FOLDER]`.

use std::error::Error;
use std::time::Instant;

use migrate_runtime::{Migrations, embed_migrations};
use sqlx::migrate::Migrator;

static OURS: Migrations = embed_migrations!("migrations");
static SQLX: Migrator = sqlx::migrate!("./migrations");

#[tokio::main(flavor = "current_thread")]
async fn with_sqlx(command: &str, dsn: &str, folder: &str) -> Result<(), Box<dyn Error>> {
    macro_rules! on {
        ($pool:ty) => {{
            let pool = <$pool>::connect(dsn).await?;
            let start = Instant::now();
            match command {
                "embedded-ours" => drop(OURS.run(&pool).await?),
                "embedded-sqlx" => SQLX.run(&pool).await?,
                // What `sqlx migrate run` does.
                _ => Migrator::new(std::path::Path::new(folder)).await?.run(&pool).await?,
            }
            println!("{}", start.elapsed().as_secs_f64());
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
