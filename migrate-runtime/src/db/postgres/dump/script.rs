//! Writing a copy's files, which `psql` can run in the order of their names.

use std::slice;

use migrate_plan::Name;

use super::omissions::Readable;
use crate::db::postgres::client::{Client, Transaction};
use crate::db::postgres::ddl::{Class, ObjectDdl};
use crate::db::postgres::diff::{self, DiffOptions, Step};
use crate::db::postgres::locale::{self, Phase};
use crate::db::postgres::quote::qualified;
use crate::db::postgres::read_scope::{self, TEXT_SETTINGS};
use crate::db::postgres::roles;
use crate::db::postgres::rows::{RowFormat, TableReader};
use crate::error::Result;
use crate::format::Content;
use crate::model::{Catalog, Object, ObjectId};
use crate::storage::{Draft, FileWriter};

/// Writes the statements that turn `start` into `catalog`, with the rows of `tables` among them.
pub(super) async fn write_script(
    client: &mut Client,
    draft: &mut Draft,
    start: &Catalog,
    catalog: &Catalog,
    tables: Readable,
) -> Result<()> {
    let options = DiffOptions {
        reload: tables.keys().cloned().collect(),
        ..DiffOptions::default()
    };
    let plan = diff::between(start, catalog, &options)?;
    let mut writer = ScriptWriter {
        client,
        draft,
        schema_file: None,
    };
    writer.write_settings().await?;
    for step in plan.steps {
        match step {
            Step::Sql { sql, .. } => {
                writer
                    .write_sql(&format!("\n{};\n", sql.trim_end()))
                    .await?
            }
            Step::Edit | Step::Replace { .. } => {}
            Step::Load(name) => {
                if let Some(table) = catalog.get(&ObjectId::table(&name)) {
                    let role = tables.get(&name).and_then(Option::as_deref);
                    writer.write_rows(table, role).await?;
                }
            }
        }
    }
    writer.finish_schema_file().await
}

/// Writes the statements that make the objects of `catalog`, for rows that follow them.
pub(crate) async fn write_definitions(
    client: &mut Client,
    draft: &mut Draft,
    catalog: &Catalog,
) -> Result<()> {
    write_script(client, draft, &Catalog::default(), catalog, Readable::new()).await
}

struct ScriptWriter<'a> {
    client: &'a mut Client,
    draft: &'a mut Draft,
    /// The file for the statements since the last table's rows.
    schema_file: Option<FileWriter>,
}

impl ScriptWriter<'_> {
    async fn write_settings(&mut self) -> Result<()> {
        let mut settings = TEXT_SETTINGS.map(String::from).to_vec();
        let path = &self.client.baseline().await?.loading_path;
        settings.push(format!("search_path = {path}"));
        settings.extend(locale::assignments(&self.client.locale, Phase::Loading));
        for setting in settings {
            self.write_sql(&format!("SET {setting};\n")).await?;
        }
        Ok(())
    }

    async fn write_sql(&mut self, sql: &str) -> Result<()> {
        let file = self
            .schema_file
            .get_or_insert_with(|| self.draft.create_file("schema", "sql"));
        file.write(sql.as_bytes()).await
    }

    /// `role` is the one to read it as, if not the usual one.
    async fn write_rows(&mut self, table: &Object, role: Option<&str>) -> Result<()> {
        let name = &table.id.name;
        let ddl = ObjectDdl::of(table)?;
        if ddl.class == Class::ExtensionTable {
            // The copy also has the rows that the extension comes with.
            self.write_sql(&format!("\nDELETE FROM ONLY {};\n", qualified(name)))
                .await?;
        }
        self.finish_schema_file().await?;

        let mut file = self.draft.create_file(&name.to_string(), "sql");
        let content = if role.is_some() || (ddl.secured && ddl.forced) {
            self.read_guarded_rows(name, &ddl, role, &mut file).await
        } else {
            self.read_rows(name, &ddl, &mut file).await
        };
        let content =
            content.map_err(|error| error.during(format_args!("cannot copy `{name}`")))?;
        self.draft.add(file, content).await
    }

    /// Works in a savepoint, so that the lock which lifts a policy lasts only for this table's copy.
    async fn read_guarded_rows(
        &mut self,
        table: &Name,
        ddl: &ObjectDdl,
        role: Option<&str>,
        file: &mut FileWriter,
    ) -> Result<Content> {
        let switch = role.map(roles::switch_to).unwrap_or_default();
        let begin = format!("SAVEPOINT migrate_rows; {switch}");
        self.client.connection.run(begin).await?;
        let has_locked = read_scope::see_all_rows(self.client, slice::from_ref(table)).await?;
        if has_locked && self.client.transaction == Transaction::None {
            self.client.warnings.add(format!(
                "readers and writers of `{table}` waited while it was copied, because it forces \
                 row-level security on its owner; with BYPASSRLS this account would need no lock"
            ));
        }
        let content = self.read_rows(table, ddl, file).await?;
        let end = "ROLLBACK TO SAVEPOINT migrate_rows; RELEASE SAVEPOINT migrate_rows";
        self.client.connection.run(end).await?;
        Ok(content)
    }

    async fn read_rows(
        &mut self,
        table: &Name,
        ddl: &ObjectDdl,
        file: &mut FileWriter,
    ) -> Result<Content> {
        let encoding = &self.client.baseline().await?.encoding;
        let format = RowFormat::for_new_copy(ddl, encoding);
        let reader = TableReader::new(table, ddl, format, encoding);
        reader.read(&mut self.client.connection, Some(file)).await
    }

    async fn finish_schema_file(&mut self) -> Result<()> {
        match self.schema_file.take() {
            Some(file) => self.draft.add(file, Content::default()).await,
            None => Ok(()),
        }
    }
}
