//! Writing backups: a file of tables, a file of rows for each, and a file of stored programs.

mod digest;
mod encoding;
mod json;
mod output;
mod rows;
mod script;
mod view;
mod zone;

use std::collections::BTreeSet;

use migrate_plan::{Name, ObjectKind};
use sqlx::{MySqlConnection, MySqlPool};

pub(super) use self::digest::{Likeness, TableDigest};
use self::output::Output;
pub(super) use self::rows::Layout;
pub(super) use self::view::with_positions;
use self::view::{is_plain, open_view};
pub(super) use self::zone::{depends_on_zone, stores_zoned_values};
use super::catalog::{Detail, Shape, default_collation, is_readable};
use super::errors::{BEYOND_THE_LOCK, BROKEN_REFERENCE, is_one_of};
use super::grants::Grants;
use super::server::Server;
use super::wire::{each, hang_up, quoted, send};
use crate::error::Result;
use crate::format::Content;
use crate::model::{Catalog, Object};
use crate::storage::Draft;

/// The connections that rows can be read through.
pub(super) struct Readers<'a> {
    pub server: &'a Server,
    pub control: &'a mut MySqlConnection,
    /// A session under `LOCK TABLES`. Nobody else can count on reading what it has locked.
    pub holder: Option<&'a mut MySqlConnection>,
}

/// Writes the whole database as it is at one moment, and returns its catalog. `expected` is a guess at that.
pub(super) async fn back_up(
    pool: &MySqlPool,
    control: &mut MySqlConnection,
    server: &Server,
    expected: &Catalog,
    draft: &mut Draft,
) -> Result<Catalog> {
    draft.omit(Grants::ask(control, server).await?.blind_spots())?;
    let mut holder = None;
    let written = async {
        let catalog = open_view(pool, control, server, expected, &mut holder).await?;
        let objects = capturable(catalog.objects(), server, draft)?;
        let broken = broken_views(control, &objects).await?;
        write_tables(&objects, draft).await?;
        // Writers wait for the tables that have no transactions, so those go first.
        let tables = objects.iter().filter(|object| object.table.is_some());
        let (plain, transactional): (Vec<&Object>, Vec<&Object>) =
            tables.partition(|object| is_plain(object));
        let mut inexact = Readers {
            server,
            control,
            holder: holder.as_mut(),
        }
        .write_rows(&plain, draft)
        .await?;
        if let Some(holder) = holder.take() {
            hang_up(holder).await;
        }
        let also_inexact = Readers {
            server,
            control,
            holder: None,
        }
        .write_rows(&transactional, draft)
        .await?;
        inexact.extend(also_inexact);
        draft.omit(inexact)?;
        write_programs(&objects, &catalog, &broken, draft).await?;
        Ok(catalog)
    };
    let written: Result<Catalog> = written.await;
    let ended = send(control, "COMMIT").await;
    written.and_then(|catalog| ended.map(|_| catalog))
}

/// Declares what cannot be captured, and returns the rest.
fn capturable<'a>(
    objects: impl Iterator<Item = &'a Object>,
    server: &Server,
    draft: &mut Draft,
) -> Result<Vec<&'a Object>> {
    let (readable, unreadable): (Vec<_>, Vec<_>) = objects.partition(|object| is_readable(object));
    let describe = |object: &&Object| {
        format!(
            "{}: {}",
            object.id,
            Detail::of(object).unreadable.unwrap_or_default()
        )
    };
    let mut omitted: Vec<_> = unreadable.iter().map(describe).collect();
    for table in readable
        .iter()
        .filter(|object| object.table.is_some() && object.definition.contains("VERSIONING"))
    {
        let why = Layout::lost_history(&Shape::parse(&table.definition)?, server);
        omitted.extend(why.map(|why| format!("the row history of {}: {why}", table.id)));
    }
    draft.omit(omitted)?;
    Ok(readable)
}

async fn broken_views(control: &mut MySqlConnection, objects: &[&Object]) -> Result<Vec<String>> {
    let views: Vec<_> = objects
        .iter()
        .filter(|object| object.id.kind == ObjectKind::View)
        .map(|view| &view.id.name.name)
        .collect();
    let answers = each(
        control,
        &views
            .iter()
            .map(|view| format!("SHOW COLUMNS FROM {}", quoted(view)))
            .collect::<Vec<_>>(),
    )
    .await?;
    let is_broken = |answer: &Result<_>| {
        answer
            .as_ref()
            .is_err_and(|problem| is_one_of(problem, BROKEN_REFERENCE))
    };
    Ok(views
        .into_iter()
        .zip(&answers)
        .filter(|(_, answer)| is_broken(answer))
        .map(|(view, _)| view.clone())
        .collect())
}

async fn write_tables(objects: &[&Object], draft: &mut Draft) -> Result<()> {
    write_script("tables", script::tables(objects)?.as_bytes(), draft).await
}

async fn write_programs(
    objects: &[&Object],
    catalog: &Catalog,
    broken: &[String],
    draft: &mut Draft,
) -> Result<()> {
    let script = script::programs(
        objects,
        &default_collation(catalog).unwrap_or_default(),
        broken,
    );
    if script.is_empty() {
        Ok(())
    } else {
        write_script("programs", &script, draft).await
    }
}

async fn write_script(label: &str, script: &[u8], draft: &mut Draft) -> Result<()> {
    let mut file = draft.create_file(label, "sql");
    file.write(script).await?;
    draft.add(file, Content::default()).await
}

impl Readers<'_> {
    /// Writes `tables` with their triggers, or if none are given, everything.
    pub async fn copy(
        &mut self,
        catalog: &Catalog,
        tables: Option<&[Name]>,
        draft: &mut Draft,
    ) -> Result<()> {
        let tables: Option<BTreeSet<_>> = tables.map(|tables| tables.iter().collect());
        let is_wanted = |object: &&Object| {
            tables
                .as_ref()
                .is_none_or(|tables| object.owner().is_some_and(|own| tables.contains(own)))
        };
        let objects = capturable(catalog.objects().filter(is_wanted), self.server, draft)?;
        write_tables(&objects, draft).await?;
        send(self.control, "START TRANSACTION WITH CONSISTENT SNAPSHOT").await?;
        let tables: Vec<_> = objects
            .iter()
            .copied()
            .filter(|object| object.table.is_some())
            .collect();
        let written = self.write_rows(&tables, draft).await;
        let committed = send(self.control, "COMMIT").await;
        // The run's backup has refused these unless they were accepted, and an undo must not stop at its rescue copy.
        for inexact in written? {
            self.server
                .warnings
                .add(format!("a copy leaves out {inexact}"));
        }
        committed?;
        write_programs(&objects, catalog, &[], draft).await
    }

    /// Returns what could not be written exactly.
    async fn write_rows(&mut self, tables: &[&Object], draft: &mut Draft) -> Result<Vec<String>> {
        let mut inexact = Vec::new();
        for table in tables {
            let name = &table.id.name;
            let layout = Layout::of(&Shape::parse(&table.definition)?, self.server);
            let mut file = draft.create_file(&name.name, "sql");
            file.write(script::preamble(layout.with_history).as_bytes())
                .await?;
            let mut output = Output::new(&mut file, self.server);
            let digest = self.read(&layout, &name.name, Some(&mut output)).await?;
            for column in output.inexact_columns {
                inexact.push(format!(
                    "the types of some values inside the documents in {column} of table `{name}`, \
                     which come back as plain strings and numbers"
                ));
            }
            draft.add(file, digest.content(name)).await?;
        }
        Ok(inexact)
    }

    pub async fn digest(&mut self, table: &Object) -> Result<TableDigest> {
        let layout = Layout::of(&Shape::parse(&table.definition)?, self.server);
        self.read(&layout, &table.id.name.name, None).await
    }

    async fn read(
        &mut self,
        layout: &Layout,
        table: &str,
        mut output: Option<&mut Output<'_>>,
    ) -> Result<TableDigest> {
        let mut read = None;
        if let Some(holder) = &mut self.holder {
            read = Some(layout.read(holder, table, output.as_deref_mut()).await);
        }
        match read.filter(|read| {
            !read
                .as_ref()
                .is_err_and(|problem| is_one_of(problem, BEYOND_THE_LOCK))
        }) {
            Some(read) => read,
            None => layout.read(self.control, table, output).await,
        }
        .map_err(|problem| problem.during(format_args!("reading table `{table}`")))
    }
}
