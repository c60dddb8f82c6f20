//! Giving a table its old definition while it keeps its rows.

use sqlx::MySqlConnection;

use super::super::catalog::{Item, Reader, Role, Shape};
use super::super::server::{LENIENT_MODE, Server};
use super::super::wire::{listed, quoted, send};
use super::alter::{clauses, drop_clause};
use crate::fault;
use crate::problem::Result;

/// The server adds and drops some indexes and options by itself, which a further round puts right.
const ROUNDS: usize = 3;

pub(super) struct Reshaper<'a> {
    pub connection: &'a mut MySqlConnection,
    pub server: &'a Server,
    /// Its name at this moment.
    pub table: &'a str,
}

impl Reshaper<'_> {
    pub async fn shape(&mut self) -> Result<Shape> {
        Ok(Reader::new(self.connection, self.server).await?.shape(self.table).await?.0)
    }

    /// Strict, so that a value which does not fit stops the undo instead of being cut.
    async fn alter(&mut self, clauses: String) -> Result<()> {
        if clauses.is_empty() {
            return Ok(());
        }
        send(self.connection, format!("SET sql_mode = 'STRICT_ALL_TABLES,{LENIENT_MODE}'")).await?;
        let altered = send(self.connection, format!("ALTER TABLE {} {clauses}", quoted(self.table))).await;
        let reset = send(self.connection, format!("SET sql_mode = '{LENIENT_MODE}'")).await;
        altered.map_err(|problem| problem.during(format_args!("altering table `{}`", self.table))).and(reset)?;
        fault::point("revert-altered");
        Ok(())
    }

    /// Each pair is a column's old name and its present one.
    pub async fn rename_columns(&mut self, pairs: &[(String, String)]) -> Result<()> {
        let renamed = pairs.iter().filter(|(old, present)| old != present);
        self.alter(listed(
            renamed.map(|(old, present)| format!("RENAME COLUMN {} TO {}", quoted(present), quoted(old))),
        ))
        .await
    }

    pub async fn drop_all(&mut self, role: Role, is_unwanted: impl Fn(&Item) -> bool) -> Result<()> {
        let (shape, is_mariadb) = (self.shape().await?, self.server.is_mariadb);
        let clauses =
            listed(shape.all(role).filter(|item| is_unwanted(item)).map(|item| drop_clause(item, is_mariadb)));
        self.alter(clauses).await
    }

    /// With `foreign_key_checks` off, this reads no rows.
    pub async fn add_foreign_keys(&mut self, wanted: &Shape) -> Result<()> {
        if wanted.all(Role::ForeignKey).next().is_none() {
            return Ok(());
        }
        let now = self.shape().await?;
        let missing = wanted.all(Role::ForeignKey).filter(|key| !now.items.contains(key));
        let clauses = listed(missing.map(|key| format!("ADD {}", key.text)));
        self.alter(clauses).await
    }

    /// Everything but the foreign keys.
    pub async fn converge(&mut self, wanted: &Shape) -> Result<()> {
        for _ in 0..ROUNDS {
            let Some(clauses) = clauses(&self.shape().await?, wanted, self.server.is_mariadb) else { break };
            self.alter(clauses).await?;
        }
        Ok(())
    }
}
