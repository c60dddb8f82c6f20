//! Constraints that count as validated although rows break them.
//!
//! That happens where a key was switched off for a while, or where a check reads the clock. The
//! server will not add such a constraint as valid again, so it is added as `NOT VALID` and then
//! marked, which takes a superuser.

use super::goal::Copies;
use crate::db::postgres::client::Client;
use crate::db::postgres::connection::Connection;
use crate::db::postgres::ddl::{Class, ObjectDdl, ServerIds};
use crate::db::postgres::quote::{literal, qualified};
use crate::db::postgres::rows::RowFormat;
use crate::error::{ErrorKind, Result};
use crate::format::FileEntry;
use crate::model::{Catalog, Object, ObjectId};

/// This continues a `WITH` that defines `k` as one row of `pg_constraint`. It gives the queries
/// that count the rows which break `k`, in the tables that this account can read. A key with a
/// period is left out, since it does not match rows by equality.
const COUNTING_QUERIES: &str = include_str!("count_violations.sql");

/// How many rows break `constraint` now. The inner error says why they could not be counted.
pub(crate) async fn count_violations(
    connection: &mut Connection,
    constraint: &Object,
) -> Result<Result<u64>> {
    let condition = condition_for(constraint)?;
    let sql =
        format!("WITH k AS (SELECT * FROM pg_constraint WHERE {condition}), {COUNTING_QUERIES}");
    let mut violations = 0;
    for query in connection.values(sql).await? {
        let rows = match connection.attempt(&query).await? {
            Ok(rows) => rows,
            Err(error) => return Ok(Err(error)),
        };
        if let Some(row) = rows.first() {
            violations += row.number::<u64>(0)?;
        }
    }
    Ok(Ok(violations))
}

/// Runs `sql`, which adds `constraint` as validated. Rows may break it only if they did so before.
pub(super) async fn add_constraint(
    client: &mut Client,
    sql: &str,
    constraint: &Object,
    has_only_old_rows: bool,
) -> Result<()> {
    let connection = &mut client.connection;
    let known_violations = ServerIds::of(constraint).facts.violations;
    if !has_only_old_rows && known_violations == 0 {
        return connection.run(sql).await.map(drop);
    }
    let Err(refusal) = connection.attempt(sql).await? else {
        return Ok(());
    };
    let rows_break_it = matches!(
        refusal.kind,
        ErrorKind::ForeignKey | ErrorKind::CheckViolation
    );
    let unvalidated = format!("{sql} NOT VALID");
    if !rows_break_it || connection.attempt(&unvalidated).await?.is_err() {
        return Err(refusal);
    }
    if !has_only_old_rows && count_violations(connection, constraint).await?? > known_violations {
        return Err(refusal);
    }
    mark_as_validated(client, constraint).await
}

/// As [`add_constraint`], for a restore that leaves one of the constraint's tables as it is. The
/// rows at the two ends of a foreign key are then from different moments.
pub(super) async fn add_constraint_over_kept_rows(
    client: &mut Client,
    sql: &str,
    constraint: &Object,
) -> Result<()> {
    let Err(refusal) = client.connection.attempt(sql).await? else {
        return Ok(());
    };
    let unvalidated = format!("{sql} NOT VALID");
    if refusal.kind != ErrorKind::ForeignKey
        || client.connection.attempt(&unvalidated).await?.is_err()
    {
        return Err(refusal);
    }
    client.warnings.add(format!(
        "{} is back as NOT VALID: rows break it, because only one of its tables was restored",
        constraint.id
    ));
    Ok(())
}

async fn mark_as_validated(client: &mut Client, constraint: &Object) -> Result<()> {
    if !client.baseline().await?.is_superuser {
        client.warnings.add(format!(
            "{} is back as NOT VALID: old rows break it, and only a superuser can mark it as \
             validated",
            constraint.id
        ));
        return Ok(());
    }
    // Its copies on partitions and heirs were made by the same subtransaction.
    let sql = format!(
        "UPDATE pg_catalog.pg_constraint SET convalidated = true \
         WHERE NOT convalidated AND xmin = (SELECT xmin FROM pg_catalog.pg_constraint WHERE {})",
        condition_for(constraint)?
    );
    client.connection.run(sql).await.map(drop)
}

/// The condition that picks the constraint's row of `pg_constraint`.
fn condition_for(constraint: &Object) -> Result<String> {
    let domain = ObjectDdl::of(constraint)?.parent;
    let is_on_target = if let Some(table) = &constraint.part_of {
        let table = literal(&qualified(table));
        format!("conrelid = pg_catalog.to_regclass({table})")
    } else if let Some(domain) = domain {
        let domain = literal(&qualified(&domain.name));
        format!("contypid = pg_catalog.to_regtype({domain})")
    } else {
        "false".into()
    };
    let name = literal(&constraint.id.name.name);
    Ok(format!("conname = {name} AND {is_on_target}"))
}

/// Whether all the rows that `constraint` is about come from one copy, and so were there together
/// with it.
pub(super) fn has_only_old_rows(
    constraint: &Object,
    wanted: &Catalog,
    copies: &Copies<'_>,
) -> Result<bool> {
    let ddl = ObjectDdl::of(constraint)?;
    let mut waiting = if ddl.class == Class::DomainCheck {
        Vec::from_iter(wanted.with_dependents(ddl.parent))
    } else {
        constraint.depends_on.clone()
    };
    let mut sources = Vec::new();
    while let Some(id) = waiting.pop() {
        let Some(object) = wanted.get(&id) else {
            continue;
        };
        let Some(table) = &object.table else { continue };
        waiting.extend(table.children.iter().map(ObjectId::table));
        if ObjectDdl::of(object)?.class.holds_rows() {
            let is_merged = |file: &FileEntry| RowFormat::of(&file.content).is_merged;
            match copies.get(&id.name) {
                Some(copy) if !copy.file_of(&id.name).is_some_and(is_merged) => {
                    sources.push(copy.path())
                }
                _ => return Ok(false),
            }
        }
    }
    Ok(sources.windows(2).all(|pair| pair[0] == pair[1]))
}
