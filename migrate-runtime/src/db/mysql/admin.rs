//! Creating and dropping a database.

use std::time::Duration;

use async_trait::async_trait;
use sqlx::mysql::MySqlConnectOptions;

use super::connection::{disconnect, execute};
use super::dsn::login;
use super::error::MySqlError;
use super::quote::quoted;
use super::server::LOCK_WAIT_SECONDS;
use crate::db::dsn::DsnContext;
use crate::db::server_pool::{database_exists, first_connection};
use crate::db::traits::Admin;
use crate::error::Result;
use crate::model::DatabaseAddress;

struct Server {
    options: MySqlConnectOptions,
    timeout: Option<Duration>,
    database: String,
}

pub(in crate::db) fn of(dsn: &str, context: &DsnContext) -> Result<Box<dyn Admin>> {
    let (options, timeout) = login(dsn, context)?;
    let database = options.get_database().ok_or(MySqlError::NoDatabase)?;
    Ok(Box::new(Server {
        database: database.to_owned(),
        options,
        timeout,
    }))
}

pub(in crate::db) fn address(options: &MySqlConnectOptions) -> DatabaseAddress {
    let server = match options.get_socket() {
        Some(socket) => socket.display().to_string(),
        None => format!("{}:{}", options.get_host(), options.get_port()),
    };
    let database = options.get_database().unwrap_or_default();
    DatabaseAddress(format!("mysql://{server}/{database}"))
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
        self.run("CREATE DATABASE").await
    }

    async fn drop_database(&self, _force: bool) -> Result<()> {
        self.run("DROP DATABASE").await
    }
}

impl Server {
    async fn run(&self, command: &str) -> Result<()> {
        // The driver cannot forget a database, and every account may use this one.
        let options = self.options.clone().database("information_schema");
        let mut connection = first_connection(&options, self.timeout).await?;
        let name = quoted(&self.database);
        let sql = format!("SET lock_wait_timeout = {LOCK_WAIT_SECONDS}; {command} {name}");
        execute(&mut connection, sql).await?;
        disconnect(connection).await;
        Ok(())
    }
}
