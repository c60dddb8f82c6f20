//! A service that connects, migrates, and only then listens.
//!
//!     DATABASE_URL=sqlite://service.db cargo run -p service
//!
//! `LISTEN` is its address, 127.0.0.1:3000 by default. With `--migrate-up` it only migrates.

mod api;
mod suppliers;

use std::time::Duration;

use migrate_runtime::{Database, Migrations, embed_migrations};

static PORTABLE: Migrations = embed_migrations!("migrations/portable");
static MARIADB: Migrations = embed_migrations!("migrations/mariadb");

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    Migrations::handle_flags_of(&[&PORTABLE, &MARIADB]).await;

    let dsn = std::env::var("DATABASE_URL")
        .map_err(|_| "set DATABASE_URL, for example to sqlite://service.db")?;
    let database = migrate_runtime::connect_within(&dsn, Duration::from_secs(30)).await?;
    let migrations = if matches!(database, Database::MySql(_)) {
        &MARIADB
    } else {
        &PORTABLE
    };
    eprintln!("{}", migrations.run(&database).await?);

    let address = std::env::var("LISTEN").unwrap_or_else(|_| "127.0.0.1:3000".into());
    let listener = tokio::net::TcpListener::bind(address).await?;
    eprintln!("listening on {}", listener.local_addr()?);
    Ok(axum::serve(listener, api::router(database, migrations)).await?)
}
