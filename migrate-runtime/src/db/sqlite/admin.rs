//! Creating and removing a database's file.

use std::io::ErrorKind;
use std::path::Path;

use async_trait::async_trait;
use sqlx::sqlite::SqliteConnectOptions;

use super::dsn::Dsn;
use super::pool::connect;
use crate::db::dsn::{DsnContext, Missing};
use crate::db::traits::Admin;
use crate::error::Result;
use crate::model::DatabaseAddress;
use crate::storage::StorageError;

struct DatabaseFile {
    text: String,
    dsn: Dsn,
    context: DsnContext,
}

pub(in crate::db) fn of(dsn: &str, context: &DsnContext) -> Result<Box<dyn Admin>> {
    Ok(Box::new(DatabaseFile {
        text: dsn.to_owned(),
        dsn: Dsn::parse(dsn, context)?,
        context: context.clone(),
    }))
}

/// The file's canonical path, or the one that it will have.
pub(in crate::db) fn address(options: &SqliteConnectOptions) -> DatabaseAddress {
    let given = options.get_filename();
    let path = std::path::absolute(given).unwrap_or_else(|_| given.to_owned());
    let by_folder = || Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?));
    let canonical = path.canonicalize().ok().or_else(by_folder);
    DatabaseAddress(canonical.unwrap_or(path).display().to_string())
}

#[async_trait]
impl Admin for DatabaseFile {
    fn address(&self) -> DatabaseAddress {
        if self.dsn.in_memory {
            return DatabaseAddress(":memory:".into());
        }
        address(&self.dsn.options)
    }

    async fn exists(&self) -> Result<bool> {
        Ok(!self.dsn.in_memory && self.path().exists())
    }

    async fn create(&self) -> Result<()> {
        if let Some(folder) = self.path().parent()
            && !self.dsn.in_memory
        {
            std::fs::create_dir_all(folder)
                .map_err(|error| StorageError::io("create the folder", folder, error))?;
        }
        let pool = connect(&self.text, Missing::Create, &self.context).await?;
        pool.close().await;
        Ok(())
    }

    async fn drop_database(&self, _force: bool) -> Result<()> {
        // SQLite keeps its other files beside the one that a link leads to.
        let path = self.path().canonicalize();
        let path = path.map_err(|error| StorageError::io("find", self.path(), error))?;
        for suffix in ["", "-wal", "-shm", "-journal"] {
            let mut file = path.clone();
            file.as_mut_os_string().push(suffix);
            match std::fs::remove_file(&file) {
                Err(error) if error.kind() != ErrorKind::NotFound => {
                    return Err(StorageError::io("remove", &file, error).into());
                }
                _ => {}
            }
        }
        Ok(())
    }
}

impl DatabaseFile {
    fn path(&self) -> &Path {
        self.dsn.options.get_filename()
    }
}
