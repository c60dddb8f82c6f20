//! The file of a backup that holds one `setval` for each sequence.

use std::collections::BTreeSet;

use migrate_plan::ObjectKind;

use crate::db::postgres::client::Client;
use crate::db::postgres::loader::Loader;
use crate::db::postgres::quote::{literal, qualified};
use crate::error::Result;
use crate::format::{Content, FileEntry};
use crate::model::{Catalog, Counters};
use crate::storage::{Backup, Draft};

const FILE_LABEL: &str = "sequences";

pub(crate) async fn write_file(counters: &Counters, draft: &mut Draft) -> Result<()> {
    let mut file = draft.create_file(FILE_LABEL, "sql");
    for (sequence, value) in counters {
        let line = format!("{}, {value});\n", setval_prefix(sequence));
        file.write(line.as_bytes()).await?;
    }
    draft.add(file, Content::default()).await
}

/// Gives each sequence the value that `backup` has for it, such that a rollback takes that back. A
/// sequence whose value was knowingly left out keeps the one it has.
pub(crate) async fn load_file(
    client: &mut Client,
    backup: &Backup,
    restored: &Catalog,
    previous: &Catalog,
) -> Result<()> {
    let suffix = format!("-{FILE_LABEL}.sql.zst");
    let mut files = backup.manifest.files.iter();
    let Some(file) =
        files.find(|file| file.content.table.is_none() && file.clear_name().ends_with(&suffix))
    else {
        return Ok(());
    };
    let recorded = setval_prefixes(backup, file).await?;
    let mut restarts = String::new();
    for sequence in restored.of_kind(ObjectKind::Sequence) {
        let name = qualified(&sequence.id.name);
        if previous.get(&sequence.id).is_some() && recorded.contains(&setval_prefix(&name)) {
            // `RESTART` gives a sequence new storage, which lasts only if the transaction does.
            restarts.push_str(&format!("ALTER SEQUENCE {name} RESTART;"));
        }
    }
    client.run_with_retries(&restarts).await?;
    Loader::new(client, backup, file).run_statements().await
}

fn setval_prefix(sequence: &str) -> String {
    format!("SELECT pg_catalog.setval({}", literal(sequence))
}

/// The [`setval_prefix`] of each sequence that `file` has a value for.
async fn setval_prefixes(backup: &Backup, file: &FileEntry) -> Result<BTreeSet<String>> {
    let mut reader = backup.read(file)?;
    let mut bytes = Vec::new();
    while let Some(chunk) = reader.next_chunk().await? {
        bytes.extend(chunk);
    }
    let text = String::from_utf8_lossy(&bytes);
    let prefixes = text.lines().filter_map(|line| line.rsplitn(3, ", ").nth(2));
    Ok(prefixes.map(str::to_owned).collect())
}
