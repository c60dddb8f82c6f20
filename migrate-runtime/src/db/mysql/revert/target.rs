//! One table that a revert brings back.

use migrate_plan::Name;

use crate::db::mysql::error::MySqlError;
use crate::db::mysql::row_loader::Fidelity;
use crate::db::mysql::schema::{ObjectDetail, TableDefinition, is_readable};
use crate::error::Result;
use crate::model::{Catalog, ObjectId};
use crate::storage::Backup;

pub(super) struct Target<'a> {
    /// The name that it is to have.
    pub name: &'a Name,
    /// The name that it has, unless it was dropped.
    pub now: Option<&'a Name>,
    /// The name that it has while it is loaded.
    pub staging_name: String,
    pub definition: TableDefinition,
    pub counter: Option<u64>,
    /// Where its rows come from, unless it keeps them.
    pub copy: Option<&'a Backup>,
    /// If it keeps them, the old and present names of the columns that are not renamed back yet.
    pub columns: &'a [(String, String)],
    /// Whether its staging table was created before the undo began.
    pub is_prepared: bool,
    /// Set once its staging table is filled.
    pub loaded: Option<Fidelity>,
}

impl<'a> Target<'a> {
    /// A table that is to be as `before` has it, and keeps its rows.
    pub fn new(
        before: &Catalog,
        name: &'a Name,
        now: Option<&'a Name>,
        staging_name: String,
    ) -> Result<Self> {
        let object = before
            .get(&ObjectId::table(name))
            .filter(|object| is_readable(object))
            .ok_or_else(|| MySqlError::UnknownDefinition(name.clone()))?;
        Ok(Self {
            name,
            now,
            staging_name,
            definition: TableDefinition::parse(&object.definition)?,
            counter: ObjectDetail::of(object).counter,
            copy: None,
            columns: &[],
            is_prepared: false,
            loaded: None,
        })
    }

    pub fn is_reloaded(&self) -> bool {
        self.copy.is_some()
    }

    /// Replaces the present names in `columns` by the old ones.
    pub fn rename_back(&self, columns: &mut [String]) {
        for column in columns {
            if let Some((old, _)) = self.columns.iter().find(|(_, present)| present == column) {
                column.clone_from(old);
            }
        }
    }
}
