//! Backups, snapshots and restores. Each is one compressed database file.

use std::io::{Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use migrate_plan::Name;
use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use tokio::sync::oneshot;

use super::catalog::{self, Detail};
use super::connection::Connection;
use super::connector::Connector;
use super::{is_sql_error, quoted, text};
use crate::db::Rescue;
use crate::error::{ErrorKind, Result, RunError};
use crate::format::Content;
use crate::model::{Catalog, ObjectId};
use crate::storage::{Backup, Draft, Scratch};
use crate::support::task::blocking;

const COPY_SCHEMA: &str = "migrate_backup";

/// The fact in a manifest that says how the copy is encrypted.
const ENCRYPTION: &str = "encryption";

/// Copies the pages as one read transaction sees them, which includes the WAL and keeps every rowid.
pub(super) async fn back_up(
    live: &Connection,
    connector: &Connector,
    draft: &mut Draft,
    check: bool,
) -> Result<Catalog> {
    let scratch = draft.scratch()?;
    let (path, _) = scratch.file("copy.db")?;
    let copy = open_new_copy(&path, connector, draft).await?;
    copy.raw_with(live, |copy, live| copy.overwrite_with(live, || Ok(())))
        .await?;

    let mut file = draft.create_file("database", "db");
    let inspect = async |copy: &Connection| {
        let mut catalog = catalog::Reader::default().read(copy).await?;
        let mut extensions = catalog::Extensions::default();
        extensions.describe(&mut catalog, live, connector).await?;
        let rows = count_rows(copy, &catalog).await?;
        Ok::<_, RunError>((catalog, rows))
    };
    let inspected = if connector.is_encrypted {
        // The copy has a salt of its own, so only this connection can read it. It has the application's functions.
        if check {
            check_integrity(&copy, "main").await?;
        }
        let inspected = inspect(&copy).await;
        copy.close().await?;
        file.write_file(&path).await?;
        inspected
    } else {
        copy.close().await?;
        let inspecting = async {
            if check {
                check_attached(live, &path).await?;
            }
            let copy = Connection::to_unpacked_copy(&path).await?;
            let inspected = inspect(&copy).await;
            copy.close().await.and(inspected)
        };
        let (written, inspected) = tokio::join!(file.write_file(&path), inspecting);
        written?;
        inspected
    };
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

async fn open_new_copy(
    path: &Path,
    connector: &Connector,
    draft: &mut Draft,
) -> Result<Connection> {
    if connector.is_encrypted {
        draft.note(ENCRYPTION, "sqlcipher");
        draft.withhold_detail(catalog::samples_id());
    }
    connector.open_copy(path).await
}

async fn open_encrypted(path: &Path, connector: &Connector) -> Result<Connection> {
    let help = "restore it from a program built with SQLCipher, into a database that is opened with the same key";
    if !connector.is_encrypted {
        let message = "the backup is encrypted, and this database is not";
        return Err(RunError::new(ErrorKind::BadBackup, message).help(help));
    }
    let opening = async {
        let copy = connector.open_copy(path).await?;
        copy.query("SELECT count(*) FROM main.sqlite_schema")
            .await?;
        Ok(copy)
    };
    opening.await.map_err(|problem: RunError| {
        let message = format!(
            "the backup does not open with this database's key: {}",
            problem.message
        );
        RunError::new(ErrorKind::BadBackup, message).help(help)
    })
}

/// Checks the copy through the application's connection, which has the collations and functions that takes.
async fn check_attached(live: &Connection, copy: &Path) -> Result<()> {
    let uri = format!(
        "file:{}?mode=ro&immutable=1",
        percent_encode(copy.as_os_str().as_encoded_bytes(), NON_ALPHANUMERIC)
    );
    live.execute(format!("ATTACH {} AS {COPY_SCHEMA}", text(&uri)))
        .await?;
    let checked = check_integrity(live, COPY_SCHEMA).await;
    live.execute(format!("DETACH {COPY_SCHEMA}")).await?;
    checked
}

async fn check_integrity(connection: &Connection, schema: &str) -> Result<()> {
    let ignored = connection.value("PRAGMA ignore_check_constraints").await?;
    // A row that breaks a CHECK is no damage, and may be just what the migration mends.
    let findings = connection
        .query(format!(
            "PRAGMA ignore_check_constraints = ON; PRAGMA {schema}.quick_check(5)"
        ))
        .await;
    connection
        .execute(format!("PRAGMA ignore_check_constraints = {ignored}"))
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
    Err(RunError::new(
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
    connector: &Connector,
    catalog: &Catalog,
    tables: &[Name],
    draft: &mut Draft,
) -> Result<()> {
    let scratch = draft.scratch()?;
    let (path, _) = scratch.file("tables.db")?;
    let copy = open_new_copy(&path, connector, draft).await?;
    copy.execute("BEGIN; PRAGMA user_version = 0").await?;
    let mut rows = 0;
    for table in tables
        .iter()
        .filter_map(|table| catalog.get(&ObjectId::table(table)))
    {
        let detail = Detail::of(table).with_computed();
        if !detail.has_own_rows() {
            continue;
        }
        let name = quoted(&table.id.name.name);
        let columns: Vec<_> = detail.stored.iter().map(|column| quoted(column)).collect();
        // The pool's `after_connect` may have made a table of that name in an encrypted copy.
        let removal = format!("DROP TABLE IF EXISTS main.{name}");
        copy.execute(format!(
            "{removal}; CREATE TABLE main.{name} ({})",
            columns.join(", ")
        ))
        .await?;
        match copy_rows(&copy, live, &table.id.name, &detail).await {
            // Not every module can list its rows. Without a copy, no undo will call the table unchanged.
            Err(problem) if detail.is_virtual && is_sql_error(&problem) => {
                copy.execute(removal).await?;
            }
            copied => rows += copied?,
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
    is_encrypted: bool,
    path: PathBuf,
    scratch: Scratch,
}

impl Unpacked {
    pub async fn new(backup: &Backup, connector: &Connector) -> Result<Self> {
        let [entry] = backup.manifest.files.as_slice() else {
            let message = format!(
                "{} does not hold exactly one database file",
                backup.path().display()
            );
            return Err(RunError::new(ErrorKind::BadBackup, message));
        };
        let scratch = backup.scratch()?;
        let (path, mut file) = scratch.file("unpacked.db")?;
        let failed = |error| RunError::storage("write", &path, error);
        let mut reader = backup.read(entry)?;
        while let Some(chunk) = reader.next_chunk().await? {
            file = blocking(move || Ok(file.write_all(&chunk).map(|()| file)))
                .await?
                .map_err(failed)?;
        }
        let is_encrypted = backup.manifest.facts.contains_key(ENCRYPTION);
        let connection = if is_encrypted {
            open_encrypted(&path, connector).await?
        } else {
            // These two bytes of the header say WAL or not. Cleared, they leave the choice to the database restored into.
            if entry.uncompressed_bytes > 0 {
                file.seek(SeekFrom::Start(18))
                    .and_then(|_| file.write_all(&[1, 1]))
                    .map_err(failed)?;
            }
            Connection::to_unpacked_copy(&path).await?
        };
        Ok(Self {
            connection,
            is_encrypted,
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
            ..self
        })
    }
}

/// Goes through SQLite's own pager and locks, so other connections see the old database or the new, never a mix.
pub(super) async fn restore(
    live: &Connection,
    connector: &Connector,
    backup: &Backup,
    rescue: Option<&mut dyn Rescue>,
) -> Result<()> {
    let mode = live.value("PRAGMA journal_mode").await?;
    let mut source = Unpacked::new(backup, connector).await?;
    if connector.is_encrypted && !source.is_encrypted {
        let message = "this database is encrypted, and the backup is not";
        return Err(RunError::new(ErrorKind::BadBackup, message).help(
            "restore it into a database with no key, and encrypt that with `sqlcipher_export`",
        ));
    }
    // An encrypted copy opens only with the database's own page size.
    if !source.is_encrypted && (mode == "wal" || mode == "memory") {
        source = source
            .with_page_size(&live.value("PRAGMA page_size").await?)
            .await?;
    }
    let save = async |from: &Connection, rescue: &mut dyn Rescue| {
        let catalog = back_up(from, connector, rescue.draft(), false).await?;
        rescue.keep(&catalog).await
    };
    match rescue {
        // While the restore holds the write lock, a second connection can still read what is there.
        Some(rescue) if mode == "wal" => {
            let reader = connector.connect_again().await?;
            let ((locked, is_locked), (saved, is_saved)) = (oneshot::channel(), oneshot::channel());
            let wait_for_rescue = move || {
                let _ = locked.send(());
                is_saved.blocking_recv().unwrap_or_else(|_| {
                    Err(RunError::new(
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
