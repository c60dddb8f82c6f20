//! Giving a table its old definition while it keeps its rows.

use sqlx::MySqlConnection;

use super::alter::{clauses, drop_clause};
use crate::db::mysql::catalog::{Item, Reader, Role, Shape};
use crate::db::mysql::lexer::tokens;
use crate::db::mysql::server::{LENIENT_MODE, Server, load_settings};
use crate::db::mysql::wire::{listed, quoted, send};
use crate::error::Result;
use crate::support::fault;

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
        Ok(Reader::new(self.connection, self.server)
            .await?
            .shape(self.table)
            .await?
            .0)
    }

    /// Strict, so that a value which does not fit stops the undo instead of being cut.
    async fn alter(&mut self, clauses: String) -> Result<()> {
        if clauses.is_empty() {
            return Ok(());
        }
        // A rebuild computes generated columns and checks in the session's zone. But our definitions give the default
        // of a `TIMESTAMP` in UTC.
        let has_timestamp = tokens(&clauses).iter().any(|token| token.is("timestamp"));
        let zone = if has_timestamp {
            "'+00:00'"
        } else {
            "@@global.time_zone"
        };
        let settings =
            format!("SET sql_mode = 'STRICT_ALL_TABLES,{LENIENT_MODE}', time_zone = {zone}");
        send(self.connection, settings).await?;
        let altered = send(
            self.connection,
            format!("ALTER TABLE {} {clauses}", quoted(self.table)),
        )
        .await;
        let reset = send(self.connection, load_settings()).await;
        altered
            .map_err(|problem| problem.during(format_args!("altering table `{}`", self.table)))
            .and(reset)?;
        fault::point("revert-altered");
        Ok(())
    }

    /// Each pair is a column's old name and its present one.
    pub async fn rename_columns(&mut self, pairs: &[(String, String)]) -> Result<()> {
        let renamed = pairs.iter().filter(|(old, present)| old != present);
        self.alter(listed(renamed.map(|(old, present)| {
            format!("RENAME COLUMN {} TO {}", quoted(present), quoted(old))
        })))
        .await
    }

    pub async fn drop_all(
        &mut self,
        role: Role,
        is_unwanted: impl Fn(&Item) -> bool,
    ) -> Result<()> {
        let (shape, is_mariadb) = (self.shape().await?, self.server.is_mariadb);
        let clauses = listed(
            shape
                .all(role)
                .filter(|item| is_unwanted(item))
                .map(|item| drop_clause(item, is_mariadb)),
        );
        self.alter(clauses).await
    }

    /// Adds the constraints in this role that it lacks. With `foreign_key_checks` off, a foreign key reads no rows.
    pub async fn add_all(&mut self, role: Role, wanted: &Shape) -> Result<()> {
        if wanted.all(role).next().is_none() {
            return Ok(());
        }
        let now = self.shape().await?;
        let missing = wanted
            .all(role)
            .filter(|item| now.find(role, &item.name).is_none());
        let clauses = listed(missing.map(|item| format!("ADD {}", item.text)));
        self.alter(clauses).await
    }

    /// Everything but the foreign keys.
    pub async fn converge(&mut self, wanted: &Shape) -> Result<()> {
        let mut last = None;
        for _ in 0..ROUNDS {
            let now = self.shape().await?;
            // MariaDB does nothing where the keys that are dropped and added look alike, in whatever order.
            let Some(clauses) = clauses(
                &now,
                wanted,
                self.server.is_mariadb,
                last.as_ref() == Some(&now),
            ) else {
                break;
            };
            self.alter(clauses).await?;
            last = Some(now);
        }
        Ok(())
    }
}
