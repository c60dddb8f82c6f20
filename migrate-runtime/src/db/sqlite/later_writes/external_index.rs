//! A full-text index whose texts are in another table.

use libsqlite3_sys as ffi;
use migrate_plan::sql::{Cursor, SqlText};
use migrate_plan::{Dialect, Name, ObjectKind};

use crate::db::sqlite::connection::Connection;
use crate::db::sqlite::error::{is_sql_error, primary_code};
use crate::db::sqlite::quote::{identifier, in_main};
use crate::error::Result;
use crate::model::{Catalog, Object};
use crate::support::warnings::Warnings;

pub(super) struct ExternalIndex {
    name: Name,
    content: String,
    is_fts5: bool,
    /// Whether its triggers leave some rows out, which a rebuild would put in.
    pub is_partial: bool,
}

impl ExternalIndex {
    pub fn new(catalog: &Catalog, name: &Name, content: String, is_fts5: bool) -> Self {
        let is_partial = triggers_on(catalog, &content).any(|own| writes_selectively(own, name));
        Self {
            name: name.clone(),
            content,
            is_fts5,
            is_partial,
        }
    }

    /// Whether undo reloads the content, or brings back triggers that have missed writes to it.
    pub fn loses_track(&self, before: &Catalog, now: &Catalog, reloaded: &[Name]) -> bool {
        let is_content = |table: &Name| table.name.eq_ignore_ascii_case(&self.content);
        let was_changed = |trigger: &Object| {
            let present = now.get(&trigger.id);
            present.is_none_or(|present| present.definition != trigger.definition)
        };
        reloaded.iter().any(is_content) || triggers_on(before, &self.content).any(was_changed)
    }

    /// Rebuilds the index if it does not agree with its content.
    pub async fn bring_up_to_date(&self, live: &Connection, warnings: &Warnings) -> Result<()> {
        let Self { name, content, .. } = self;
        let (table, command) = (in_main(name), identifier(&name.name));
        let check = if self.is_fts5 {
            format!("INSERT INTO {table} ({command}, rank) VALUES ('integrity-check', 1)")
        } else {
            format!("INSERT INTO {table} ({command}) VALUES ('integrity-check')")
        };
        let Err(error) = live.execute(check).await else {
            return Ok(());
        };
        let disagrees = primary_code(&error) == Some(ffi::SQLITE_CORRUPT);
        if disagrees && !self.is_partial {
            let rebuild = format!("INSERT INTO {table} ({command}) VALUES ('rebuild')");
            return live.execute(rebuild).await.map(drop);
        }
        // This program may lack the index's tokenizer.
        if !disagrees && !is_sql_error(&error) {
            return Err(error);
        }
        warnings.add(format!(
            "the full-text index `{name}` may lack what the application has written to \
             `{content}` during the run; fill the index again"
        ));
        Ok(())
    }
}

fn triggers_on<'a>(catalog: &'a Catalog, table: &'a str) -> impl Iterator<Item = &'a Object> {
    catalog.of_kind(ObjectKind::Trigger).filter(move |trigger| {
        let on = trigger.part_of.as_ref();
        on.is_some_and(|on| on.name.eq_ignore_ascii_case(table))
    })
}

/// Whether `trigger` adds new rows to `index` only under a condition.
fn writes_selectively(trigger: &Object, index: &Name) -> bool {
    let text = SqlText::new(&trigger.definition, Dialect::Sqlite);
    let tokens = text.tokens();
    let mut body = Cursor::new(&tokens, Dialect::Sqlite);
    let head = body.take_until(&["begin"]);
    let mut words = body.tokens.iter();
    let names_index = words.any(|word| word.unquoted().eq_ignore_ascii_case(&index.name));
    head.has("insert on") && names_index && (head.has("when") || body.has("where"))
}
