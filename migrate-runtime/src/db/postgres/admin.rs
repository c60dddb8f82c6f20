//! Creating and dropping a database, from the server's maintenance database.

use std::time::Duration;

use async_trait::async_trait;
use migrate_plan::Dialect;
use sqlx::postgres::PgConnectOptions;
use sqlx::{AssertSqlSafe, Connection, Executor, PgConnection};

use super::dsn::login;
use crate::db::dsn::DsnContext;
use crate::db::server_pool::{database_exists, first_connection};
use crate::db::traits::Admin;
use crate::error::{Diagnosis, ErrorKind, Result};
use crate::model::DatabaseAddress;
use crate::support::sql::identifier;

/// Whether this account may drop the database, and how many clients are connected to it.
const OBSTACLES: &str = "
    SELECT pg_catalog.pg_has_role(datdba, 'USAGE'),
        (SELECT count(*) FROM pg_catalog.pg_stat_activity a
         WHERE a.datid = d.oid AND a.usesysid IS NOT NULL)
    FROM pg_catalog.pg_database d WHERE datname = $1::name";

/// A session that has just been closed is listed for a moment longer.
const SESSION_POLLS: u32 = 20;
const POLL_PAUSE: Duration = Duration::from_millis(100);

struct Server {
    options: PgConnectOptions,
    timeout: Option<Duration>,
}

pub(in crate::db) fn of(dsn: &str, context: &DsnContext) -> Result<Box<dyn Admin>> {
    let (options, timeout) = login(dsn, context)?;
    Ok(Box::new(Server { options, timeout }))
}

pub(in crate::db) fn address(options: &PgConnectOptions) -> DatabaseAddress {
    let host = match options.get_socket() {
        Some(folder) => folder.to_string_lossy(),
        None => options.get_host().into(),
    };
    let (port, database) = (options.get_port(), name(options));
    DatabaseAddress(format!("postgres://{host}:{port}/{database}"))
}

fn name(options: &PgConnectOptions) -> &str {
    options.get_database().unwrap_or(options.get_username())
}

#[async_trait]
impl Admin for Server {
    fn address(&self) -> DatabaseAddress {
        address(&self.options)
    }

    async fn exists(&self) -> Result<bool> {
        database_exists(&self.options, self.timeout).await
    }

    async fn create(&self) -> Result<()> {
        self.run(format!("CREATE DATABASE {}", self.quoted())).await
    }

    async fn check_drop(&self, force: bool) -> Result<()> {
        let database = name(&self.options);
        let mut connection = self.connect().await?;
        for _ in 0..SESSION_POLLS {
            let query = sqlx::query_as(OBSTACLES).persistent(false).bind(database);
            let (is_owner, sessions): (bool, i64) = query.fetch_one(&mut connection).await?;
            if !is_owner {
                return Err(DropError::NotOwner(database.to_owned()).into());
            }
            if force || sessions == 0 {
                return Ok(connection.close().await?);
            }
            tokio::time::sleep(POLL_PAUSE).await;
        }
        Err(DropError::InUse(database.to_owned()).into())
    }

    async fn drop_database(&self, force: bool) -> Result<()> {
        let option = if force { " WITH (FORCE)" } else { "" };
        let sql = format!("DROP DATABASE {}{option}", self.quoted());
        self.run(sql).await
    }
}

impl Server {
    fn quoted(&self) -> String {
        identifier(Dialect::Postgres, name(&self.options))
    }

    /// Tries the databases that `createdb` does.
    async fn connect(&self) -> Result<PgConnection> {
        let options = |database| self.options.clone().database(database);
        if name(&self.options) != "postgres"
            && let Ok(connection) = first_connection(&options("postgres"), self.timeout).await
        {
            return Ok(connection);
        }
        first_connection(&options("template1"), self.timeout).await
    }

    async fn run(&self, sql: String) -> Result<()> {
        let mut connection = self.connect().await?;
        connection.execute(AssertSqlSafe(sql)).await?;
        // The work is done, whether or not the goodbye arrives.
        let _ = connection.close().await;
        Ok(())
    }
}

#[derive(Debug, thiserror::Error)]
enum DropError {
    #[error("this account does not own the database `{0}`, and so may not drop it")]
    NotOwner(String),
    #[error("other sessions are connected to the database `{0}`")]
    InUse(String),
}

impl Diagnosis for DropError {
    fn kind(&self) -> ErrorKind {
        match self {
            Self::NotOwner(_) => ErrorKind::Permission,
            Self::InUse(_) => ErrorKind::LockTimeout,
        }
    }

    fn help(&self) -> Option<String> {
        let step = match self {
            Self::NotOwner(_) => "log in as its owner",
            Self::InUse(_) => "close them, or end them with --force",
        };
        Some(format!(
            "{step}; or empty it with `cargo migrate database reset`"
        ))
    }
}
