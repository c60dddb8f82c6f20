//! Backups, snapshots and restores. Each is one compressed database file.

use std::io::{Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use migrate_plan::Name;
use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use sqlx::sqlite::SqliteConnectOptions;
use tokio::sync::oneshot;

use super::catalog::{self, Detail};
use super::connection::Connection;
use super::{quoted, text};
use crate::ErrorKind;
use crate::backend::Rescue;
use crate::catalog::{Catalog, ObjectId};
use crate::problem::{Problem, Result};
use crate::store::{Backup, Content, Draft, Scratch};
use crate::task::blocking;

const COPY_SCHEMA: &str = "migrate_backup";

/// Copies the pages as one read transaction sees them, which includes the WAL and keeps every rowid.
pub(super) async fn back_up(live: &Connection, draft: &mut Draft, check: bool) -> Result<Catalog> {
    let scratch = draft.scratch()?;
    let (path, _) = scratch.file("copy.db")?;
    let copy = Connection::to_scratch_file(&path).await?;
    copy.raw_with(live, |copy, live| copy.overwrite_with(live, || Ok(())))
        .await?;
    copy.close().await?;

    let mut file = draft.create_file("database", "db");
    let inspecting = async {
        if check {
            check_integrity(live, &path).await?;
        }
        let copy = Connection::to_unpacked_copy(&path).await?;
        let catalog = catalog::Reader::default().read(&copy).await?;
        let rows = count_rows(&copy, &catalog).await?;
        copy.close().await.map(|()| (catalog, rows))
    };
    let (written, inspected) = tokio::join!(file.write_file(&path), inspecting);
    written?;
    // A damaged database is the best reason to restore, and its bytes are still worth saving.
    let (catalog, rows) = if check {
        inspected?
    } else {
        inspected.unwrap_or_default()
    };
    draft
        .add(
            file,
            Content {
                rows,
                ..Content::default()
            },
        )
        .await?;
    Ok(catalog)
}

/// Checks the copy through the application's connection, which has the collations and functions that takes.
async fn check_integrity(live: &Connection, copy: &Path) -> Result<()> {
    let uri = format!(
        "file:{}?mode=ro&immutable=1",
        percent_encode(copy.as_os_str().as_encoded_bytes(), NON_ALPHANUMERIC)
    );
    let ignored = live.value("PRAGMA ignore_check_constraints").await?;
    live.execute(format!("ATTACH {} AS {COPY_SCHEMA}", text(&uri)))
        .await?;
    // A row that breaks a CHECK is no damage, and may be just what the migration mends.
    let findings = live
        .query(format!(
            "PRAGMA ignore_check_constraints = ON; PRAGMA {COPY_SCHEMA}.quick_check(5)"
        ))
        .await;
    live.execute(format!(
        "PRAGMA ignore_check_constraints = {ignored}; DETACH {COPY_SCHEMA}"
    ))
    .await?;
    let findings = match findings {
        Ok(findings) => findings
            .iter()
            .map(|finding| finding.text(0))
            .collect::<Vec<_>>()
            .join("; "),
        Err(problem) if problem.code.as_deref() == Some("11") => problem.message,
        Err(problem) => {
            return Err(problem.during("its integrity cannot be checked").help(
                "if the schema needs a function or collation of the application, run the application's own binary",
            ));
        }
    };
    if findings == "ok" {
        return Ok(());
    }
    Err(Problem::new(
        ErrorKind::BadBackup,
        format!("the database fails SQLite's integrity check: {findings}"),
    )
    .help("restore an earlier backup, or repair it with the sqlite3 shell's `.recover`"))
}

async fn count_rows(copy: &Connection, catalog: &Catalog) -> Result<u64> {
    let tables = catalog
        .tables()
        .filter(|(_, table)| !table.columns.is_empty());
    let counts: String = tables
        .map(|(name, _)| format!("SELECT count(*) FROM {};", quoted(&name.name)))
        .collect();
    copy.query(counts)
        .await?
        .iter()
        .map(|row| row.number::<u64>(0))
        .sum()
}

/// The copies have the tables' columns and rowids, but no types or constraints: every value stays as it is stored,
/// and any `sqlite3` can read them without the application's functions.
pub(super) async fn copy_tables(
    live: &Connection,
    catalog: &Catalog,
    tables: &[Name],
    draft: &mut Draft,
) -> Result<()> {
    let scratch = draft.scratch()?;
    let (path, _) = scratch.file("tables.db")?;
    let copy = Connection::to_scratch_file(&path).await?;
    copy.execute("BEGIN; PRAGMA user_version = 0").await?;
    let mut rows = 0;
    for table in tables
        .iter()
        .filter_map(|table| catalog.get(&ObjectId::table(table)))
    {
        let detail = Detail::of(table);
        if !detail.is_virtual {
            let columns: Vec<_> = detail.stored.iter().map(|column| quoted(column)).collect();
            copy.execute(format!(
                "CREATE TABLE {} ({})",
                quoted(&table.id.name.name),
                columns.join(", ")
            ))
            .await?;
            rows += copy_rows(&copy, live, &table.id.name, &detail).await?;
        }
    }
    copy.execute("COMMIT").await?;
    copy.close().await?;
    let mut file = draft.create_file("tables", "db");
    file.write_file(&path).await?;
    draft
        .add(
            file,
            Content {
                rows,
                ..Content::default()
            },
        )
        .await
}

pub(super) fn select_rows(table: &Name, detail: &Detail) -> String {
    format!(
        "SELECT {} FROM main.{} NOT INDEXED",
        detail.row(),
        quoted(&table.name)
    )
}

pub(super) async fn copy_rows(
    into: &Connection,
    from: &Connection,
    table: &Name,
    detail: &Detail,
) -> Result<u64> {
    let places = vec!["?"; detail.stored.len() + usize::from(detail.rowid.is_some())].join(", ");
    let insert = format!(
        "INSERT OR ABORT INTO main.{} ({}) VALUES ({places})",
        quoted(&table.name),
        detail.row()
    );
    let select = select_rows(table, detail);
    into.raw_with(from, move |into, from| {
        into.copy_rows(&insert, from, &select)
    })
    .await
}

/// A backup's database file, decompressed and open for reading.
pub(super) struct Unpacked {
    pub connection: Connection,
    path: PathBuf,
    scratch: Scratch,
}

impl Unpacked {
    pub async fn new(backup: &Backup) -> Result<Self> {
        let [entry] = backup.manifest.files.as_slice() else {
            let message = format!(
                "{} does not hold exactly one database file",
                backup.path().display()
            );
            return Err(Problem::new(ErrorKind::BadBackup, message));
        };
        let scratch = backup.scratch()?;
        let (path, mut file) = scratch.file("unpacked.db")?;
        let failed = |error| Problem::storage("write", &path, error);
        let mut reader = backup.read(entry)?;
        while let Some(chunk) = reader.next_chunk().await? {
            file = blocking(move || Ok(file.write_all(&chunk).map(|()| file)))
                .await?
                .map_err(failed)?;
        }
        // These two bytes of the header say WAL or not. Cleared, they leave the choice to the database restored into.
        if entry.uncompressed_bytes > 0 {
            file.seek(SeekFrom::Start(18))
                .and_then(|_| file.write_all(&[1, 1]))
                .map_err(failed)?;
        }
        Ok(Self {
            connection: Connection::to_unpacked_copy(&path).await?,
            path,
            scratch,
        })
    }

    /// A database in WAL mode or in memory takes only pages of its own size. `VACUUM INTO` keeps the rowids.
    async fn with_page_size(self, bytes: &str) -> Result<Self> {
        if self.connection.value("PRAGMA page_size").await? == bytes {
            return Ok(self);
        }
        let (path, _) = self.scratch.file("resized.db")?;
        let writable = Connection::to_scratch_file(&self.path).await?;
        writable
            .execute(format!(
                "PRAGMA page_size = {bytes}; VACUUM INTO {}",
                text(&path.to_string_lossy())
            ))
            .await?;
        writable.close().await?;
        Ok(Self {
            connection: Connection::to_unpacked_copy(&path).await?,
            path,
            scratch: self.scratch,
        })
    }
}

/// Goes through SQLite's own pager and locks, so other connections see the old database or the new, never a mix.
pub(super) async fn restore(
    live: &Connection,
    options: &SqliteConnectOptions,
    backup: &Backup,
    rescue: Option<&mut dyn Rescue>,
) -> Result<()> {
    let mode = live.value("PRAGMA journal_mode").await?;
    let mut source = Unpacked::new(backup).await?;
    if mode == "wal" || mode == "memory" {
        source = source
            .with_page_size(&live.value("PRAGMA page_size").await?)
            .await?;
    }
    let save = async |from: &Connection, rescue: &mut dyn Rescue| {
        let catalog = back_up(from, rescue.draft(), false).await?;
        rescue.keep(&catalog).await
    };
    match rescue {
        // While the restore holds the write lock, a second connection can still read what is there.
        Some(rescue) if mode == "wal" => {
            let reader = Connection::private(options).await?;
            let ((locked, is_locked), (saved, is_saved)) = (oneshot::channel(), oneshot::channel());
            let wait_for_rescue = move || {
                let _ = locked.send(());
                is_saved.blocking_recv().unwrap_or_else(|_| {
                    Err(Problem::new(
                        ErrorKind::Cancelled,
                        "the restore was stopped",
                    ))
                })
            };
            let overwriting = live.raw_with(&source.connection, |live, source| {
                live.overwrite_with(source, wait_for_rescue)
            });
            let saving = async {
                if is_locked.await.is_ok() {
                    let _ = saved.send(save(&reader, rescue).await);
                }
            };
            return tokio::join!(overwriting, saving)
                .0
                .and(reader.close().await);
        }
        // Without WAL, the exclusive locking mode keeps the lock from the rescue copy to the next write.
        Some(rescue) => {
            let locking = live.value("PRAGMA locking_mode").await?;
            let held = live
                .execute("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT")
                .await;
            let saved = if held.is_ok() {
                save(live, rescue).await
            } else {
                held.map(drop)
            };
            live.execute(format!("PRAGMA locking_mode = {locking}"))
                .await?;
            saved?;
        }
        None => {}
    }
    live.raw_with(&source.connection, |live, source| {
        live.overwrite_with(source, || Ok(()))
    })
    .await
}
