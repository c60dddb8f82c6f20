//! Writing backups, snapshots and rescue copies: a script for `psql`, with each table's rows in a file of their own.

use std::collections::BTreeSet;

use migrate_plan::{Name, ObjectKind};

use super::catalog::{self, Access, Class, Ids, Recipe};
use super::hold::lock_statements;
use super::plan::{self, Phase, Step, Wishes};
use super::quote::qualified;
use super::reading::TEXT_SETTINGS;
use super::rows::{self, RowFormat};
use super::site::NEWEST_VERSION;
use super::transaction::Open;
use super::{Postgres, Retries, large_objects, locale, lock};
use crate::error::Result;
use crate::format::Content;
use crate::model::{Catalog, Counters, Object, ObjectId};
use crate::storage::{Backup, Draft};

/// What a backup knows before it copies the first row.
struct Survey {
    catalog: Catalog,
    readable: BTreeSet<Name>,
    counters: Counters,
    omitted: Vec<String>,
    /// What is omitted without stopping a run, since a run that could change it is refused.
    gaps: Vec<String>,
}

impl Postgres {
    pub(super) async fn dump_database(&mut self, draft: &mut Draft) -> Result<Catalog> {
        const TABLES: &str = "SELECT nspname, relname \
            FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace \
            WHERE c.oid >= 16384 AND relkind IN ('r', 'p') AND relpersistence <> 't' \
            AND pg_catalog.has_table_privilege(c.oid, 'SELECT') AND pg_catalog.has_schema_privilege(n.oid, 'USAGE')";
        let mut retries = Retries::within(self.patience);
        let Survey {
            catalog,
            readable,
            counters,
            omitted,
            gaps,
        } = loop {
            let listed = self.wire.rows(TABLES).await?;
            self.begin_reading().await?;
            match self
                .survey(
                    listed
                        .iter()
                        .map(|row| Name::qualified(row.text(0), row.text(1)))
                        .collect(),
                )
                .await
            {
                Ok(survey) => break survey,
                Err(problem) => {
                    self.end_reading(Ok(())).await?;
                    if !retries.pause_after(&problem).await {
                        return Err(problem);
                    }
                }
            }
        };
        let written = async {
            draft.omit(omitted)?;
            draft.omit_in_part(gaps)?;
            let founder = self
                .wire
                .row("SELECT pg_get_userbyid(10)")
                .await?
                .unwrap_or_default();
            let stock = stock_catalog(&catalog, self.wire.major_version(), founder.text(0))?;
            self.write_script(&stock, &catalog, readable, draft).await?;
            super::counters::write(&counters, draft).await
        };
        let written = written.await;
        self.end_reading(written).await.map(|()| catalog)
    }

    /// Locks the tables before the snapshot is taken: one that is emptied or rewritten later would read as empty.
    async fn survey(&mut self, listed: BTreeSet<Name>) -> Result<Survey> {
        self.wire
            .run(lock_statements(&listed, "ACCESS SHARE") + &lock::announce_backup())
            .await?;
        let catalog = self.catalogs.read(&mut self.wire).await?;
        let tables: Vec<_> = catalog.tables().map(|(name, _)| name).collect();
        if self.open == Open::Undo {
            self.see_all_rows(&tables).await?;
        }
        let (mut omitted, mut gaps) = (Vec::new(), Vec::new());
        for object in catalog.objects() {
            let recipe = Recipe::of(object)?;
            if let Some(gap) = timescale_gap(object, &recipe) {
                gaps.push(gap);
            } else if recipe.uncapturable {
                omitted.push(object.id.to_string());
            } else if Ids::of(object).facts.has_lossy_text {
                gaps.push(format!(
                    "the exact bytes of some characters in the definition of {}",
                    object.id
                ));
            }
        }
        let version = self.wire.major_version();
        if version > NEWEST_VERSION {
            gaps.push(format!(
                "whatever PostgreSQL {version} can hold that {NEWEST_VERSION}, the newest this release knows, cannot"
            ));
        }
        let readable = self.readable(&catalog, &tables, &mut omitted).await?;
        self.wire
            .run(lock_statements(
                readable.difference(&listed),
                "ACCESS SHARE",
            ))
            .await?;
        let counters = self.read_counters(None, &mut omitted).await?;
        Ok(Survey {
            catalog,
            readable,
            counters,
            omitted,
            gaps,
        })
    }

    /// The copy also makes the tables, and the types and functions that they need, so that it loads anywhere.
    pub(super) async fn dump_tables(
        &mut self,
        catalog: &Catalog,
        tables: &[Name],
        draft: &mut Draft,
    ) -> Result<()> {
        let tables: Vec<_> = tables.iter().collect();
        let mut needed = Catalog::default();
        let mut waiting: Vec<_> = tables
            .iter()
            .filter_map(|table| catalog.get(&ObjectId::table(table)))
            .collect();
        while let Some(object) = waiting.pop() {
            if needed.get(&object.id).is_none() {
                waiting.extend(object.depends_on.iter().filter_map(|id| catalog.get(id)));
                needed.insert(object.clone());
            }
        }
        let mut stock = needed.clone();
        stock.retain(|object| object.built_in);

        self.begin_reading().await?;
        let written = async {
            self.open_tables(&tables).await?;
            let mut omitted = Vec::new();
            let readable = self.readable(catalog, &tables, &mut omitted).await?;
            draft.omit(omitted)?;
            self.write_script(&stock, &needed, readable, draft).await
        };
        let written = written.await;
        self.end_reading(written).await
    }

    pub(super) async fn has_rows_of(&mut self, table: &Object, copy: &Backup) -> Result<bool> {
        let recipe = Recipe::of(table)?;
        let Some(file) = copy.file_of(&table.id.name) else {
            return Ok(!recipe.class.holds_rows());
        };
        self.begin_reading().await?;
        let digest = async {
            self.open_tables(&[&table.id.name]).await?;
            let encoding = self.baseline().await?.encoding.clone();
            let format = RowFormat::of(&file.content);
            rows::read(
                &mut self.wire,
                &table.id.name,
                &recipe,
                &format,
                &encoding,
                None,
            )
            .await
        };
        let digest = digest.await;
        Ok(self.end_reading(digest).await? == file.content)
    }

    /// The lock comes before the first query, which fixes the view: a table that is emptied or rewritten in between
    /// would read as empty.
    async fn open_tables(&mut self, tables: &[&Name]) -> Result<()> {
        self.patiently(&lock_statements(tables.iter().copied(), "ACCESS SHARE"))
            .await?;
        self.see_all_rows(tables).await
    }

    /// The tables whose every row this account can read. The others are added to `omitted`.
    async fn readable(
        &mut self,
        catalog: &Catalog,
        tables: &[&Name],
        omitted: &mut Vec<String>,
    ) -> Result<BTreeSet<Name>> {
        let mut readable: BTreeSet<_> = tables.iter().map(|&table| table.clone()).collect();
        let sql = "SELECT nspname, relname, row_security_active(c.oid) \
            FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace \
            WHERE c.oid >= 16384 AND relkind = 'r' AND relpersistence <> 't' \
                AND (relrowsecurity AND row_security_active(c.oid) \
                    OR NOT has_table_privilege(c.oid, 'SELECT') OR NOT has_schema_privilege(n.oid, 'USAGE'))";
        for row in self.wire.rows(sql).await? {
            let table = Name::qualified(row.text(0), row.text(1));
            let why = match row.text(2) {
                "t" => {
                    "row-level security hides them from this account; a role with BYPASSRLS sees them"
                }
                _ => "this account may not read them",
            };
            omitted.extend(
                readable
                    .remove(&table)
                    .then(|| format!("the rows of table `{table}` ({why})")),
            );
        }
        if catalog.table(&large_objects::table()).is_some()
            && readable.contains(&large_objects::table())
        {
            omitted.extend(large_objects::unreadable(&mut self.wire).await?);
        }
        Ok(readable)
    }

    async fn write_script(
        &mut self,
        stock: &Catalog,
        catalog: &Catalog,
        reload: BTreeSet<Name>,
        draft: &mut Draft,
    ) -> Result<()> {
        let plan = plan::between(
            stock,
            catalog,
            &Wishes {
                reload,
                ..Wishes::default()
            },
        )?;
        let mut script = Some(draft.create_file("schema", "sql"));
        if let Some(file) = &mut script {
            let path = format!("search_path = {}", self.baseline().await?.loading_path);
            for setting in TEXT_SETTINGS.into_iter().chain([path.as_str()]) {
                file.write(format!("SET {setting};\n").as_bytes()).await?;
            }
            for setting in locale::assignments(&self.catalogs.locale, Phase::Loading) {
                file.write(format!("SET {setting};\n").as_bytes()).await?;
            }
        }
        let encoding = self.baseline().await?.encoding.clone();
        for step in plan.steps {
            match step {
                Step::Sql { sql, .. } => {
                    let file = script.get_or_insert_with(|| draft.create_file("schema", "sql"));
                    file.write(format!("\n{};\n", sql.trim_end()).as_bytes())
                        .await?;
                }
                Step::Load(table) => {
                    let Some(object) = catalog.get(&ObjectId::table(&table)) else {
                        continue;
                    };
                    let recipe = Recipe::of(object)?;
                    if recipe.class == Class::ExtensionTable {
                        // The copy also has the rows that the extension comes with.
                        let file = script.get_or_insert_with(|| draft.create_file("schema", "sql"));
                        let delete = format!("\nDELETE FROM ONLY {};\n", qualified(&table));
                        file.write(delete.as_bytes()).await?;
                    }
                    if let Some(file) = script.take() {
                        draft.add(file, Content::default()).await?;
                    }
                    let mut file = draft.create_file(&table.to_string(), "sql");
                    let format = RowFormat::for_new_copy(&recipe, &encoding);
                    let content = rows::read(
                        &mut self.wire,
                        &table,
                        &recipe,
                        &format,
                        &encoding,
                        Some(&mut file),
                    )
                    .await
                    .map_err(|problem| problem.during(format_args!("cannot copy `{table}`")))?;
                    draft.add(file, content).await?;
                }
            }
        }
        match script {
            Some(file) => draft.add(file, Content::default()).await,
            None => Ok(()),
        }
    }
}

/// What a backup holds of TimescaleDB's objects only in part, or not at all.
fn timescale_gap(object: &Object, recipe: &Recipe) -> Option<String> {
    if recipe.is_hypertable() {
        let id = &object.id;
        Some(format!(
            "the chunk layout, compression and partitioning functions of TimescaleDB's {id} (it is restored as a \
             hypertable with its dimensions and all its rows)"
        ))
    } else if recipe.is_timescales {
        Some(format!("TimescaleDB's {}", object.id))
    } else {
        None
    }
}

/// What a new database of this version holds, so that the script says only what differs from that.
/// `founder` is the server's first superuser.
fn stock_catalog(catalog: &Catalog, major_version: u32, founder: &str) -> Result<Catalog> {
    let as_new = |object: &Object| {
        let mut recipe = Recipe {
            settings: Vec::new(),
            ..Recipe::of(object)?
        };
        if object.id.kind == ObjectKind::Schema {
            let (owner, everybody) = if major_version >= 15 {
                ("pg_database_owner", "U")
            } else {
                (founder, "UC")
            };
            let acl = vec![
                format!("{owner}=UC/{owner}"),
                format!("={everybody}/{owner}"),
            ];
            recipe.access = Some(Access {
                owner: owner.into(),
                acl: Some(acl),
                columns: Vec::new(),
            });
            recipe.settings = vec![catalog::note(
                "COMMENT",
                &recipe.target,
                "standard public schema",
            )];
        }
        Ok(Object::new(object.id.clone(), recipe.definition()))
    };
    catalog
        .objects()
        .filter(|object| object.built_in && object.id.kind != ObjectKind::Other)
        .map(as_new)
        .collect()
}
