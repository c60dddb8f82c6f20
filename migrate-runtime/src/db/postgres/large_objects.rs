//! Large objects. The catalog shows them all as one table, whose rows are the statements that make
//! them.

use migrate_plan::Name;

use super::connection::Connection;
use super::ddl::{Access, Setting};
use super::quote::identifier;
use crate::error::Result;
use crate::model::Row;
use crate::storage::{FileWriter, RowDigest};

const PIECE_BYTES: usize = 256 * 1024;
/// No undo or restore could remove those of other roles, or make them again.
const OWNED: &str = "pg_has_role(lomowner, 'USAGE')";

pub(super) fn table() -> Name {
    Name::qualified("pg_catalog", "pg_largeobject_metadata")
}

/// Describes the large objects that a copy must leave out, if there are any.
pub(super) async fn of_other_roles(connection: &mut Connection) -> Result<Option<String>> {
    let sql = format!(
        "SELECT count(*), min(oid) FROM pg_largeobject_metadata \
         WHERE NOT {OWNED} HAVING count(*) > 0"
    );
    let Some(row) = connection.row(sql).await? else {
        return Ok(None);
    };
    Ok(Some(format!(
        "{} large objects of other roles, such as {}",
        row.text(0),
        row.text(1)
    )))
}

/// Whether the account may write to a large object of another role.
pub(super) async fn may_write_others(connection: &mut Connection) -> Result<bool> {
    let sql = format!(
        "SELECT EXISTS (SELECT FROM pg_largeobject_metadata, aclexplode(lomacl) \
         WHERE NOT {OWNED} AND privilege_type = 'UPDATE' \
             AND (grantee = 0 OR pg_has_role(grantee, 'USAGE')))"
    );
    connection.is_true(sql).await
}

pub(super) async fn read(
    connection: &mut Connection,
    file: Option<&mut FileWriter>,
) -> Result<RowDigest> {
    // Only an object of more than one piece is opened to learn its size, as each stays open for the
    // transaction.
    let sql = format!(
        "SELECT m.oid, start, encode(lo_get(m.oid, start, {PIECE_BYTES}), 'hex'), \
             pg_get_userbyid(lomowner), \
             to_json(nullif(lomacl::text, acldefault('L', lomowner)::text)::text[]), \
             obj_description(m.oid, 'pg_largeobject') \
         FROM (SELECT * FROM pg_largeobject_metadata WHERE {OWNED} ORDER BY oid OFFSET 0) m \
         CROSS JOIN LATERAL generate_series(0, \
             CASE WHEN lo_get(m.oid, {PIECE_BYTES}, 1) = '' THEN 0 \
             ELSE lo_lseek64(lo_open(m.oid, x'40000'::int), 0, 2) - 1 END, {PIECE_BYTES}) start"
    );
    let mut digest = RowDigest::default();
    let render = |row: Row| {
        let text = statements(&row)
            .iter()
            .map(|statement| format!("{statement};\n"))
            .collect::<String>();
        digest.add(text.as_bytes());
        text
    };
    connection.write_rows(sql, file, render).await?;
    Ok(digest)
}

/// The statements for one piece. Those for the first piece also make the object.
fn statements(row: &Row) -> Vec<String> {
    let id = row.text(0);
    let start = row.text(1);
    let put = format!(
        "SELECT pg_catalog.lo_put({id}, {start}, '\\x{}')",
        row.text(2)
    );
    if start != "0" {
        return vec![put];
    }
    let target = format!("LARGE OBJECT {id}");
    let acl = row
        .get(4)
        .and_then(|items| serde_json::from_str(items).ok());
    let access = Access {
        owner: row.text(3).to_owned(),
        acl,
        columns: Vec::new(),
    };
    let mut statements = vec![format!("SELECT pg_catalog.lo_create({id})"), put];
    statements.push(format!(
        "ALTER {target} OWNER TO {}",
        identifier(&access.owner)
    ));
    statements.extend(access.grant_all(None, &target));
    if let Some(comment) = row.get(5) {
        statements.push(Setting::annotation("COMMENT", &target, comment).0);
    }
    statements
}
