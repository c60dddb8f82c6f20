//! Keeping staging tables from holding on to the types and functions that a revert drops.

use crate::db::Reversal;
use crate::db::postgres::client::Client;
use crate::db::postgres::ddl::{RELATIONS, ServerIds};
use crate::db::postgres::quote::{list, literal};
use crate::db::postgres::shape::Survivors;
use crate::db::postgres::staging::Staging;
use crate::error::Result;

/// This continues a `WITH` that defines `staged` as the ids of tables, and `changed` as the keys of
/// objects. It gives the statements that free those tables from all that may be dropped.
const DEPENDENCIES: &str = "
    , doomed(class, id) AS (
        SELECT class::oid, id::oid FROM changed
        UNION SELECT classid, objid FROM doomed
        JOIN pg_depend ON refclassid = class AND refobjid = id AND deptype IN ('i', 'e'))
    SELECT 1, format('ALTER TABLE %s ALTER COLUMN %I DROP %s', id, attname,
        CASE attgenerated WHEN '' THEN 'DEFAULT' ELSE 'EXPRESSION' END)
    FROM staged JOIN pg_attribute ON attrelid = id WHERE atthasdef
    UNION
    SELECT 2, format('ALTER TABLE %s DROP COLUMN %I', staged.id, attname)
    FROM staged JOIN pg_depend ON classid = 'pg_class'::regclass AND objid = staged.id
    JOIN pg_attribute ON attrelid = objid AND attnum = objsubid
    JOIN doomed ON class = refclassid AND doomed.id = refobjid
    ORDER BY 1";

/// Drops the staging tables that the edits do not read, and returns the others.
pub(super) async fn release(
    client: &mut Client,
    staging: &Staging,
    reversal: &Reversal<'_>,
) -> Result<Vec<String>> {
    let is_read = |name: &str| {
        reversal.edits.iter().any(|edits| {
            let writes = [&edits.delete, &edits.update, &edits.insert];
            let mut statements = writes.into_iter().flatten().chain([&edits.check]);
            statements.any(|sql| sql.contains(name))
        })
    };
    let connection = &mut client.connection;
    let mut kept = Vec::new();
    for name in staging.names() {
        if is_read(name) {
            kept.push(name.to_owned());
        } else {
            connection.run(format!("DROP TABLE {name}")).await?;
        }
    }
    if kept.is_empty() {
        return Ok(kept);
    }
    let sql = format!(
        "WITH RECURSIVE staged(id) AS (SELECT unnest(ARRAY[{}]::regclass[])), \
         changed(class, id) AS (VALUES {}) {DEPENDENCIES}",
        list(kept.iter().map(|name| literal(name))),
        list(keys_of_changed_objects(reversal))
    );
    for row in connection.rows(sql).await? {
        connection.run(row.text(1)).await?;
    }
    Ok(kept)
}

/// The edits read only columns whose types are the same as before. The list is never empty.
fn keys_of_changed_objects(reversal: &Reversal<'_>) -> Vec<String> {
    let mut keys = vec![format!("({RELATIONS}, 0)")];
    let survivors = Survivors {
        catalog: reversal.now,
        now: reversal.before,
    };
    for id in &reversal.objects {
        if !survivors.includes(id)
            && let Some(object) = reversal.now.get(id)
        {
            let key = ServerIds::of(object).key;
            keys.push(format!("({}, {})", key.0, key.1));
        }
    }
    keys
}
