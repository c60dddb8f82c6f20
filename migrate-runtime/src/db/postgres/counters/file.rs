//! The file of a backup that holds one `setval` for each sequence.

use std::collections::{BTreeMap, BTreeSet};

use migrate_plan::ObjectKind;

use crate::db::postgres::client::Client;
use crate::db::postgres::quote::{literal, qualified};
use crate::db::traits::Restore;
use crate::error::Result;
use crate::format::{Content, FileEntry};
use crate::model::{Catalog, Counters};
use crate::storage::{Backup, Draft};

const FILE_LABEL: &str = "sequences";

/// The account's own sequences, and those of extensions' tables whose rows it may replace.
const SETTABLE: &str = "
    SELECT nspname, relname
    FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
    WHERE relkind = 'S' AND (pg_catalog.pg_has_role(relowner, 'USAGE')
        OR pg_catalog.has_table_privilege(c.oid, 'UPDATE')
            AND EXISTS (SELECT FROM pg_catalog.pg_depend
                WHERE classid = c.tableoid AND objid = c.oid AND deptype = 'e')
            AND NOT EXISTS (SELECT FROM pg_catalog.pg_depend
                JOIN pg_catalog.pg_attrdef d ON d.tableoid = classid AND d.oid = objid
                WHERE refclassid = c.tableoid AND refobjid = c.oid
                    AND (pg_catalog.row_security_active(adrelid)
                        OR NOT pg_catalog.has_table_privilege(adrelid, 'INSERT')
                        OR NOT pg_catalog.has_table_privilege(adrelid, 'DELETE'))))";

pub(crate) async fn write_file(counters: &Counters, draft: &mut Draft) -> Result<()> {
    let mut file = draft.create_file(FILE_LABEL, "sql");
    for (sequence, value) in counters {
        let line = format!("{}, {value});\n", setval_prefix(sequence));
        file.write(line.as_bytes()).await?;
    }
    draft.add(file, Content::default()).await
}

/// Gives each sequence the value that the backup has for it, such that a rollback takes that back. A
/// sequence whose value was knowingly left out keeps the one it has, as does another role's.
pub(crate) async fn load_file(
    client: &mut Client,
    restore: &Restore<'_>,
    previous: &Catalog,
) -> Result<()> {
    let backup = restore.backup;
    let suffix = format!("-{FILE_LABEL}.sql.zst");
    let mut files = backup.manifest.files.iter();
    let Some(file) =
        files.find(|file| file.content.table.is_none() && file.clear_name().ends_with(&suffix))
    else {
        return Ok(());
    };
    let mut setvals = read_setvals(backup, file).await?;
    let settable = client.connection.names(SETTABLE).await?;
    let settable: BTreeSet<_> = settable
        .iter()
        .map(|it| setval_prefix(&qualified(it)))
        .collect();
    setvals.retain(|prefix, _| settable.contains(prefix));
    for id in restore
        .kept
        .iter()
        .filter(|id| id.kind == ObjectKind::Sequence)
    {
        setvals.remove(&setval_prefix(&qualified(&id.name)));
    }
    let mut restarts = String::new();
    for sequence in restore.wanted.of_kind(ObjectKind::Sequence) {
        let name = qualified(&sequence.id.name);
        if previous.get(&sequence.id).is_some() && setvals.contains_key(&setval_prefix(&name)) {
            // `RESTART` gives a sequence new storage, which lasts only if the transaction does.
            restarts.push_str(&format!("ALTER SEQUENCE {name} RESTART;"));
        }
    }
    client.run_with_retries(&restarts).await?;
    let setvals: String = setvals.into_values().collect();
    client.run_with_retries(&setvals).await
}

fn setval_prefix(sequence: &str) -> String {
    format!("SELECT pg_catalog.setval({}", literal(sequence))
}

/// The statements of `file`, each under its [`setval_prefix`].
async fn read_setvals(backup: &Backup, file: &FileEntry) -> Result<BTreeMap<String, String>> {
    let mut reader = backup.read(file)?;
    let mut bytes = Vec::new();
    while let Some(chunk) = reader.next_chunk().await? {
        bytes.extend(chunk);
    }
    let text = String::from_utf8_lossy(&bytes);
    let with_prefix = |line: &str| Some((line.rsplitn(3, ", ").nth(2)?.into(), line.into()));
    Ok(text.lines().filter_map(with_prefix).collect())
}
