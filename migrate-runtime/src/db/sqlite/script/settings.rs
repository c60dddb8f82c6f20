//! Setting a connection's pragmas back, and removing the temporary objects and attached databases
//! that were added to it.

use std::collections::BTreeSet;

use migrate_plan::{Dialect, Fact, Facts, Verb};

use crate::db::sqlite::connection::Connection;
use crate::db::sqlite::pragma::{self, CONNECTION_PRAGMAS};
use crate::db::sqlite::quote::{identifier, literal};
use crate::db::sqlite::scratch::OWN_PREFIX;
use crate::error::Result;

/// Remembers how the connection was before some statements, so that it can be made so again.
#[derive(Default)]
pub(in crate::db::sqlite) struct Settings {
    /// Each pragma that was set, with its value from before.
    pragmas: Vec<(String, String)>,
    /// What the connection had before the first statement that could add such an object.
    earlier_objects: Option<BTreeSet<SessionObject>>,
    awaits_commit: bool,
}

/// A temporary object, or an attached database.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct SessionObject {
    /// The type in `sqlite_schema`, or `database`.
    kind: String,
    name: String,
}

impl Settings {
    /// Runs a pragma of ours, which [`Self::reset`] will take back.
    pub async fn set(&mut self, connection: &Connection, pragma: &str) -> Result<()> {
        let facts = Facts::of_sql(pragma, Dialect::Sqlite);
        self.prepare_for(connection, &facts).await?;
        connection.execute(pragma).await?;
        Ok(())
    }

    /// Notes what is needed to take a statement back, before it runs.
    pub async fn prepare_for(&mut self, connection: &Connection, facts: &Facts) -> Result<()> {
        if let Some((name, _)) = pragma::setting(facts) {
            return self.remember_pragma(connection, name).await;
        }
        let may_add_object = facts.has(Fact::UsesTemporary) || facts.verb == Verb::Attach;
        if may_add_object && self.earlier_objects.is_none() {
            self.earlier_objects = Some(session_objects(connection).await?);
        }
        Ok(())
    }

    async fn remember_pragma(&mut self, connection: &Connection, name: &str) -> Result<()> {
        if self.pragmas.iter().any(|(known, _)| known == name) {
            return Ok(());
        }
        let query = if name == "case_sensitive_like" {
            // This pragma cannot be read, so its effect has to tell.
            "SELECT 'a' NOT LIKE 'A'".to_owned()
        } else if pragma::is_one_of(name, CONNECTION_PRAGMAS) {
            format!("PRAGMA {name}")
        } else {
            return Ok(());
        };
        let value = connection.value(query).await?;
        self.pragmas.push((name.to_owned(), value));
        Ok(())
    }

    /// Takes everything back, but for what [`Self::awaits_commit`] then reports.
    pub async fn reset(&mut self, connection: &Connection) -> Result<()> {
        self.awaits_commit = false;
        self.reset_pragmas(connection).await?;
        self.remove_objects(connection).await
    }

    /// Whether the open transaction keeps a database attached or a pragma set. Another
    /// [`Self::reset`] takes that back once the transaction has ended.
    pub fn awaits_commit(&self) -> bool {
        self.awaits_commit
    }

    async fn reset_pragmas(&mut self, connection: &Connection) -> Result<()> {
        for position in (0..self.pragmas.len()).rev() {
            let (name, earlier) = &self.pragmas[position];
            if reset_pragma(connection, name, earlier).await? {
                self.pragmas.remove(position);
            } else {
                self.awaits_commit = true;
            }
        }
        Ok(())
    }

    async fn remove_objects(&mut self, connection: &Connection) -> Result<()> {
        let Some(earlier) = self.earlier_objects.take() else {
            return Ok(());
        };
        let present = session_objects(connection).await?;
        for SessionObject { kind, name } in present.difference(&earlier) {
            let name = identifier(name);
            if kind != "database" {
                let sql = format!("DROP {kind} IF EXISTS temp.{name}");
                connection.execute(sql).await?;
            } else if let Err(error) = connection.execute(format!("DETACH {name}")).await {
                if !connection.in_transaction().await? {
                    return Err(error);
                }
                self.earlier_objects = Some(earlier.clone());
                self.awaits_commit = true;
            }
        }
        Ok(())
    }
}

/// Returns false if it has to wait until the open transaction has ended.
async fn reset_pragma(connection: &Connection, name: &str, earlier: &str) -> Result<bool> {
    if name == "journal_mode" {
        let present = connection.value("PRAGMA journal_mode").await?;
        // Being in WAL mode or not is stored in the database, so a file may mean to change it.
        if earlier == "wal" || present == "wal" {
            return Ok(true);
        }
        if connection.in_transaction().await? {
            return Ok(present == earlier);
        }
    }
    let pragma = format!("PRAGMA {name} = {}", literal(earlier));
    let Err(error) = connection.execute(pragma).await else {
        return Ok(true);
    };
    if pragma::is_one_of(name, "synchronous temp_store") && connection.in_transaction().await? {
        return Ok(false);
    }
    Err(error)
}

async fn session_objects(connection: &Connection) -> Result<BTreeSet<SessionObject>> {
    let sql = "SELECT type, name FROM temp.sqlite_schema \
               WHERE name NOT LIKE 'sqlite\\_%' ESCAPE '\\' \
               UNION ALL SELECT 'database', name FROM pragma_database_list \
               WHERE name NOT IN ('main', 'temp')";
    let mut objects = BTreeSet::new();
    for row in connection.query(sql).await? {
        if row.text(1).starts_with(OWN_PREFIX) {
            continue;
        }
        objects.insert(SessionObject {
            kind: row.text(0).to_owned(),
            name: row.text(1).to_owned(),
        });
    }
    Ok(objects)
}
