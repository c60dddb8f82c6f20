//! Reading the catalog, and keeping it for as long as the server shows that nothing has changed.

use migrate_plan::Dialect;
use migrate_plan::sql::SqlText;

use super::builder::CatalogBuilder;
use super::extension_members::ExtensionMembers;
use super::query::{self, RelationLocks};
use super::stamp::{self, Stamp};
use crate::db::postgres::client::{Client, Transaction};
use crate::db::postgres::connection::Connection;
use crate::db::postgres::ddl::{Lineage, ObjectDdl, ObjectFacts, ServerIds};
use crate::db::postgres::error::catalog_changed;
use crate::db::postgres::read_scope;
use crate::db::postgres::retries::Retries;
use crate::error::Result;
use crate::model::{Catalog, ObjectId};

/// Below this many rows in the system catalogs, a read is mostly planning, and no plan is slow.
/// Above it, a plan that was made for fewer objects could be.
const FEW_ROWS: usize = 15_000;

/// The second list is NULL if it is empty.
const RELATION_LOCKS: &str = "
    SELECT coalesce(array_agg(relation) FILTER (WHERE pid = pg_backend_pid()), '{}'),
        array_agg(relation) FILTER (WHERE pid IS DISTINCT FROM pg_backend_pid() AND granted
            AND mode = 'AccessExclusiveLock')
    FROM pg_locks WHERE locktype = 'relation'
        AND database = (SELECT oid FROM pg_database WHERE datname = current_database())";

#[derive(Default)]
pub(crate) struct CatalogReader {
    /// How many rows broke each of these constraints before the run. It goes into each catalog, so
    /// that the journal and the backups have it.
    pub violations: Vec<(ObjectId, u64)>,
    pub lineage: Lineage,
    stamp_query: Option<String>,
    last: Catalog,
    last_extensions: ExtensionMembers,
    /// The stamp of the moment that `last` shows, if that is known.
    last_stamp: Option<Stamp>,
}

impl CatalogReader {
    /// Reads the catalog in a read scope of its own.
    pub async fn catalog(&mut self, client: &mut Client) -> Result<Catalog> {
        let mut retries = Retries::within(client.wait_limit);
        loop {
            read_scope::begin(client).await?;
            let result = self.read_in_scope(client).await;
            match read_scope::end(client, result).await {
                Ok(catalog) => return Ok(self.lineage.with_source_definitions(catalog)),
                Err(error) if retries.pause_after(&error).await => {}
                Err(error) => return Err(error),
            }
        }
    }

    /// This needs a read scope, whose empty `search_path` makes the server print every name with
    /// its schema.
    pub async fn read_in_scope(&mut self, client: &mut Client) -> Result<Catalog> {
        if client.transaction == Transaction::Stage
            && let Some(locks) = locks_in_the_way(&mut client.connection).await?
        {
            return self.read_around(&mut client.connection, &locks).await;
        }
        self.refresh(client).await?;
        self.last_with_facts(client)
    }

    /// The catalog as [`Self::catalog`] last gave it, without a look at the server.
    pub fn last_read(&self, client: &Client) -> Result<Catalog> {
        let catalog = self.last_with_facts(client)?;
        Ok(self.lineage.with_source_definitions(catalog))
    }

    fn last_with_facts(&self, client: &Client) -> Result<Catalog> {
        let mut catalog = self.last.clone();
        for (id, violations) in &self.violations {
            edit_facts(&mut catalog, id, |facts| facts.violations = *violations);
            mark_key_as_broken(&mut catalog, id)?;
        }
        if let Some(database) = self.last.database() {
            edit_facts(&mut catalog, &database.id, |facts| {
                facts.locale.clone_from(&client.locale)
            });
        }
        Ok(catalog)
    }

    /// A stage asks only about its own tables. If it waited for another session's change of schema
    /// it would keep their writers waiting too, and two sets of migrations would wait for each
    /// other.
    async fn read_around(
        &self,
        connection: &mut Connection,
        locks: &RelationLocks,
    ) -> Result<Catalog> {
        let in_use = connection.values(query::probe()).await?;
        let objects = query::for_version(connection.major_version(), &in_use, Some(locks));
        let builder = collect(connection, query::marking_lossy_text(&objects)).await?;
        Ok(builder.build(self.last.clone()))
    }

    async fn refresh(&mut self, client: &mut Client) -> Result<()> {
        let connection = &mut client.connection;
        let stamp_query = match &self.stamp_query {
            Some(known) => known,
            None => self.stamp_query.insert(stamp::query(connection).await?),
        };
        let stamp = stamp::read(connection, stamp_query).await?;
        if stamp.is_some() && stamp == self.last_stamp {
            return Ok(());
        }
        let probe = connection.prepare(&query::probe()).await?;
        let in_use = connection.values(probe).await?;
        let objects = query::for_version(connection.major_version(), &in_use, None);
        let mut sql = query::marking_lossy_text(&format!("{objects} UNION ALL {stamp_query}"));
        if stamp.as_ref().is_some_and(|stamp| stamp.rows < FEW_ROWS) {
            sql = connection.prepare(&sql).await?;
        }

        let mut builder = collect(connection, sql).await?;
        // Somebody may have changed something between the two queries. And no stamp covers
        // TimescaleDB's own tables.
        let stamp_describes_read = builder.stamp == stamp && !builder.has_timescale();
        self.last_stamp = if stamp_describes_read { stamp } else { None };
        let extensions = std::mem::take(&mut builder.extensions);
        extensions.warn_of_changes_since(&self.last_extensions, &client.warnings);
        self.last_extensions = extensions;
        self.last = builder.build(std::mem::take(&mut self.last));
        Ok(())
    }
}

async fn collect(connection: &mut Connection, sql: String) -> Result<CatalogBuilder> {
    let mut builder = CatalogBuilder::default();
    connection
        .each_row(sql, |row| {
            builder
                .add(row.text(0), row.text(1))
                .map_err(catalog_changed)
        })
        .await?;
    Ok(builder)
}

async fn locks_in_the_way(connection: &mut Connection) -> Result<Option<RelationLocks>> {
    let row = connection.row(RELATION_LOCKS).await?.unwrap_or_default();
    Ok(row.get(1).map(|others| RelationLocks {
        own: row.text(0).to_owned(),
        others: others.to_owned(),
    }))
}

fn edit_facts(catalog: &mut Catalog, id: &ObjectId, edit: impl FnOnce(&mut ObjectFacts)) {
    if let Some(mut object) = catalog.get(id).cloned() {
        let mut ids = ServerIds::of(&object);
        edit(&mut ids.facts);
        object.detail = ids.detail();
        catalog.insert(object);
    }
}

/// If `constraint` is a foreign key, its table then lists it as one that rows may break. An undo
/// would otherwise take an old orphan for a row whose parent the application has deleted.
fn mark_key_as_broken(catalog: &mut Catalog, constraint: &ObjectId) -> Result<()> {
    let Some(constraint) = catalog.get(constraint) else {
        return Ok(());
    };
    let holder = constraint.part_of.as_ref().map(ObjectId::table);
    let Some(mut holder) = holder.and_then(|id| catalog.get(&id)).cloned() else {
        return Ok(());
    };
    let statement = ObjectDdl::of(constraint)?.create;
    let text = SqlText::new(&statement, Dialect::Postgres);
    let tokens = text.tokens();
    let own_side = tokens.iter().take_while(|token| token.key != "references");
    let listed = own_side.filter(|token| token.depth > 0);
    let columns: Vec<_> = listed.filter_map(|token| token.name()).collect();
    for key in holder.table.iter_mut().flat_map(|it| &mut it.foreign_keys) {
        let has_its_parent = constraint
            .depends_on
            .contains(&ObjectId::table(&key.parent));
        if has_its_parent && key.columns == columns {
            key.validated = false;
        }
    }
    catalog.insert(holder);
    Ok(())
}
