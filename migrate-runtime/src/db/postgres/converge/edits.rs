//! Taking rows back with ordinary writes, which fire no trigger, rule or foreign key action.

use std::collections::BTreeSet;

use migrate_plan::{Name, ObjectKind};

use super::hindrances::{self, CascadeWatch};
use crate::db::postgres::client::Client;
use crate::db::postgres::ddl::{ServerIds, referenced_by_others};
use crate::db::postgres::diff::Clearance;
use crate::db::postgres::error::PostgresError;
use crate::db::postgres::policies;
use crate::db::postgres::quote::{list, literal};
use crate::db::postgres::shape::{self, Survivors};
use crate::db::{Reversal, RowEdits};
use crate::error::Result;
use crate::model::ObjectId;

pub(crate) struct Edits<'a> {
    pub reversal: &'a Reversal<'a>,
    /// The statement that lets the edits find their operators.
    pub set_search_path: String,
    /// The staging tables that the edits read, which are dropped after them.
    pub staging_tables: Vec<String>,
}

impl Edits<'_> {
    pub fn tables(&self) -> BTreeSet<Name> {
        self.all().map(|edits| edits.table.clone()).collect()
    }

    /// The tables that get rows back.
    pub fn refilled_tables(&self) -> impl Iterator<Item = &Name> {
        let inserting = self.all().filter(|edits| edits.insert.is_some());
        inserting.map(|edits| &edits.table)
    }

    /// What must make way from the start. Only a superuser can keep foreign keys from acting, and
    /// for anybody else they would act on a value that leaves one row and enters another.
    pub fn clearance(&self, is_superuser: bool) -> Result<Clearance> {
        for edits in self.all() {
            let keys_would_act =
                !is_superuser && (edits.replaces_rows || self.may_move_referenced_values(edits)?);
            if keys_would_act || self.has_broken_constraint(&edits.table) {
                return Ok(Clearance::ForeignKeys);
            }
        }
        Ok(Clearance::Nothing)
    }

    /// The merge does not see to a foreign key that old rows break. Adding it again refuses any
    /// orphan beyond those.
    fn has_broken_constraint(&self, table: &Name) -> bool {
        let family = self.with_ancestors(table);
        let is_in_family =
            |id: &ObjectId| id.kind == ObjectKind::Table && family.contains(&&id.name);
        let mut constraints = self.reversal.before.of_kind(ObjectKind::Other);
        constraints.any(|constraint| {
            constraint.depends_on.iter().any(is_in_family)
                && ServerIds::of(constraint).facts.violations > 0
        })
    }

    fn with_ancestors<'s>(&'s self, table: &'s Name) -> Vec<&'s Name> {
        let catalog = self.reversal.before;
        let mut family = vec![table];
        while let Some((parent, _)) = catalog.tables().find(|(name, table)| {
            !family.contains(name) && table.children.iter().any(|child| family.contains(&child))
        }) {
            family.push(parent);
        }
        family
    }

    fn may_move_referenced_values(&self, edits: &RowEdits) -> Result<bool> {
        let catalog = self.reversal.before;
        let now = catalog;
        let shape = shape::of_table(&edits.table, Survivors { catalog, now })?;
        let family = self.with_ancestors(&edits.table);
        let exchanges_rows = edits.delete.is_some() && edits.insert.is_some();
        let mut keys = catalog.tables().flat_map(|(_, table)| &table.foreign_keys);
        Ok(keys.any(|key| {
            let columns = &key.parent_columns;
            let is_updated = |name: &String| {
                let is_generated = shape.column(name).is_some_and(|it| !it.is_stored());
                edits.update.is_some() && (is_generated || edits.updated_columns.contains(name))
            };
            family.contains(&&key.parent)
                && (columns.iter().any(is_updated)
                    || (exchanges_rows && shape.keys.first() != Some(columns)))
        }))
    }

    pub async fn run(&self, client: &mut Client, clearance: Clearance) -> Result<()> {
        let is_superuser = client.baseline().await?.is_superuser;
        let tables = self.tables();
        let writes: Vec<_> = self.all().flat_map(writes_of).collect();
        let mut restore = policies::lift_for(client, &writes.join(" ")).await?;
        restore += &hindrances::remove(client, &tables, is_superuser).await?;
        restore += &format!(
            "SET LOCAL row_security = on; SET LOCAL search_path = {};",
            client.baseline().await?.loading_path
        );
        // A check that is still pending would keep its table from being altered.
        let mut prepare = format!(
            "{} SET LOCAL row_security = off; SET CONSTRAINTS ALL IMMEDIATE;",
            self.set_search_path
        );
        let connection = &mut client.connection;
        if is_superuser {
            let role = connection.value("SHOW session_replication_role").await?;
            let role = literal(&role.unwrap_or_default());
            prepare.push_str("SET LOCAL session_replication_role = replica;");
            restore = format!("SET LOCAL session_replication_role = {role}; {restore}");
        }
        connection.run(prepare).await?;
        let watch = CascadeWatch::start(connection).await?;
        if is_superuser || (clearance != Clearance::Nothing && !self.meet_keys_of_others()) {
            connection.run(writes.join(";\n")).await?;
        } else if !writes.is_empty() {
            connection.run(as_one_statement(&writes)).await?;
        }
        watch.check(connection, &tables).await?;
        for edits in self.all() {
            if connection.row(edits.check.as_str()).await?.is_some() {
                return Err(PostgresError::EditsMissed(edits.table.clone()).into());
            }
        }
        for table in &self.staging_tables {
            restore.push_str(&format!("DROP TABLE {table};"));
        }
        connection.run(restore).await.map(drop)
    }

    /// Whether an edited table is at either end of a foreign key that cannot make way.
    fn meet_keys_of_others(&self) -> bool {
        let now = self.reversal.now;
        let referenced = referenced_by_others(now);
        self.all().any(|edits| {
            referenced.contains_key(&edits.table)
                || now.has_other_owner(&ObjectId::table(&edits.table))
        })
    }

    fn all(&self) -> impl Iterator<Item = &RowEdits> {
        self.reversal.edits.iter()
    }
}

fn writes_of(edits: &RowEdits) -> impl Iterator<Item = &str> {
    let writes = [&edits.delete, &edits.update, &edits.insert];
    writes.into_iter().filter_map(Option::as_deref)
}

/// Foreign keys are checked, and act, only at the end of a statement. By then the rows of all
/// tables fit together again. The server runs each write when the query first asks for its rows.
fn as_one_statement(writes: &[&str]) -> String {
    let mut steps = Vec::new();
    let mut counts = Vec::new();
    for (number, write) in writes.iter().enumerate() {
        steps.push(format!("write_{number} AS ({write} RETURNING 1)"));
        counts.push(format!("(SELECT count(*) FROM write_{number})"));
    }
    format!("WITH {} SELECT ARRAY[{}]", list(steps), list(counts))
}
