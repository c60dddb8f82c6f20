//! Reading a table's rows, for a copy or to compare them with one.

use migrate_plan::Name;

use super::catalog::{Class, Column, Recipe};
use super::large_objects;
use super::quote::{identifier, list, literal, qualified};
use super::wire::Wire;
use crate::error::Result;
use crate::format::Content;
use crate::storage::FileWriter;

/// The keys of [`Content::facts`].
const ENCODING: &str = "encoding";
const UNFILTERED: &str = "unfiltered";
const GENERATED_DIGEST: &str = "generated_digest";

/// How a copy holds a table. Rows are compared with a copy by reading them the way it was written.
pub(super) struct RowFormat {
    /// The encoding of the bytes, where that is not UTF-8. Converting them could change or refuse some.
    encoding: Option<String>,
    /// Whether it has all rows of an extension's table, and not only those that the extension wants dumped.
    pub unfiltered: bool,
    /// Whether it has a digest of the stored generated columns, whose values no file holds.
    covers_generated: bool,
}

impl RowFormat {
    pub fn for_new_copy(recipe: &Recipe, server_encoding: &str) -> Self {
        Self {
            encoding: Some(server_encoding.to_owned()).filter(|name| name != "UTF8"),
            unfiltered: recipe.class == Class::ExtensionTable,
            covers_generated: recipe.computed_columns().next().is_some(),
        }
    }

    pub fn of(content: &Content) -> Self {
        Self {
            encoding: content.facts.get(ENCODING).cloned(),
            unfiltered: content.facts.contains_key(UNFILTERED),
            covers_generated: content.facts.contains_key(GENERATED_DIGEST),
        }
    }
}

pub(super) async fn read(
    wire: &mut Wire,
    table: &Name,
    recipe: &Recipe,
    format: &RowFormat,
    server_encoding: &str,
    mut file: Option<&mut FileWriter>,
) -> Result<Content> {
    if recipe.class == Class::LargeObjects {
        return Ok(large_objects::read(wire, file).await?.content(table));
    }
    let name = qualified(table);
    let columns = names(recipe.stored_columns());
    let listed = if columns.is_empty() {
        name.clone()
    } else {
        format!("{name} ({columns})")
    };
    let is_filtered = recipe.class == Class::ExtensionTable && !format.unfiltered;
    let filter = if is_filtered { &*recipe.suffix } else { "" };
    let query = |columns: &str| format!("(SELECT {columns} FROM {}{name} {filter})", recipe.only());
    let source = if is_filtered || recipe.is_hypertable() {
        query(&columns)
    } else {
        listed.clone()
    };
    // The first release kept the bytes of such a database too, without recording it.
    let raw_bytes = Some(server_encoding).filter(|name| *name == "SQL_ASCII");
    let options = match format.encoding.as_deref().or(raw_bytes) {
        Some(encoding) => format!(" ENCODING {}", literal(encoding)),
        None => String::new(),
    };

    if let Some(file) = &mut file {
        let command = format!("COPY {listed} FROM stdin{options};\n");
        file.write(command.as_bytes()).await?;
    }
    let copy = format!("COPY {source} TO STDOUT{options}");
    let mut content = wire
        .copy_out(&copy, file.as_deref_mut())
        .await?
        .content(table);
    if let Some(file) = file {
        file.write(b"\\.\n").await?;
    }

    if let Some(encoding) = &format.encoding {
        content.facts.insert(ENCODING.into(), encoding.clone());
    }
    if format.unfiltered {
        content.facts.insert(UNFILTERED.into(), "true".into());
    }
    if format.covers_generated {
        let whole = query(&names(
            recipe.stored_columns().chain(recipe.computed_columns()),
        ));
        let digest = wire
            .copy_out(&format!("COPY {whole} TO STDOUT{options}"), None)
            .await?;
        let digest = digest.content(table).row_digest.unwrap_or_default();
        content.facts.insert(GENERATED_DIGEST.into(), digest);
    }
    Ok(content)
}

fn names<'a>(columns: impl Iterator<Item = &'a Column>) -> String {
    list(columns.map(|column| identifier(&column.name)))
}
