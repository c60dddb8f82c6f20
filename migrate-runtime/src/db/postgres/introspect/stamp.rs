//! A stamp of the system catalogs, which is the same twice only if a read would find the same
//! objects.
//!
//! A change to a row leaves a new version of it, at a new place and with its transaction's id. The
//! stamp sums these over every system catalog, so it does not matter who made the change, or how.

use serde::Deserialize;

use crate::db::postgres::connection::Connection;
use crate::error::Result;

/// The system catalogs to sum: all but those that hold data or statistics, and those of the whole
/// server that say nothing of our objects. Three long ones come with the column that tells the
/// user's rows from those which no read looks at.
const CATALOGS: &str = "
    SELECT oid::regclass,
        CASE relname WHEN 'pg_attribute' THEN 'attrelid' WHEN 'pg_depend' THEN 'objid'
            WHEN 'pg_description' THEN 'objoid' END
    FROM pg_class
    WHERE oid < 16384 AND relnamespace = 'pg_catalog'::regnamespace AND relkind = 'r'
        AND has_table_privilege(oid, 'SELECT')
        AND (NOT relisshared OR relname IN ('pg_tablespace', 'pg_db_role_setting'))
        AND relname NOT IN ('pg_largeobject', 'pg_largeobject_metadata',
            'pg_statistic', 'pg_statistic_ext_data')";

/// These rows are summed by their values, since an account may not see their versions, and older
/// servers set index flags in place.
const VALUES: &str = "
    SELECT (oid, rolname, rolbypassrls, pg_has_role(oid, 'USAGE'))::text FROM pg_roles
    UNION ALL SELECT (umid, umoptions)::text FROM pg_user_mappings
    UNION ALL SELECT (subdbid, subname)::text FROM pg_subscription
    UNION ALL SELECT (indexrelid, indisvalid, indisready)::text FROM pg_index
        WHERE NOT (indisvalid AND indisready)
    UNION ALL SELECT (current_user, current_setting('is_superuser'))::text
    UNION ALL (SELECT 'large objects' FROM pg_largeobject_metadata LIMIT 1)";

#[derive(Deserialize, PartialEq)]
pub(super) struct Stamp {
    /// How many rows were summed.
    pub rows: usize,
    versions: String,
    values: String,
}

/// The query for this server. Like those of a read, it gives a tag and a JSON value.
pub(super) async fn query(connection: &mut Connection) -> Result<String> {
    let mut versions = Vec::new();
    for row in connection.rows(CATALOGS).await? {
        let mut sql = format!("SELECT tableoid, xmin, ctid FROM {}", row.text(0));
        if let Some(id) = row.get(1) {
            sql.push_str(&format!(" WHERE {id} >= 16384 OR {id} = 2200"));
        }
        versions.push(sql);
    }
    Ok(format!(
        "SELECT 'stamp', json_build_object('rows', count(*), \
             'versions', \
             sum(hashtidextended(ctid, tableoid::int8 << 32 | xmin::text::int8))::text, \
             'values', \
             (SELECT sum(hashtextextended(value, 0))::text FROM ({VALUES}) listed(value))) \
         FROM ({}) versions",
        versions.join(" UNION ALL ")
    ))
}

/// Runs what [`query`] gave.
pub(super) async fn read(connection: &mut Connection, query: &str) -> Result<Option<Stamp>> {
    let sql = connection.prepare(query).await?;
    let row = connection.row(sql).await?;
    Ok(row.and_then(|row| serde_json::from_str(row.text(1)).ok()))
}
