//! Refusing, before the first change, a run that an undo could not take back exactly.

use std::collections::BTreeSet;

use migrate_plan::ObjectKind;

use crate::db::postgres::client::Client;
use crate::db::postgres::converge::count_violations;
use crate::db::postgres::ddl::{Class, ObjectDdl, ServerIds};
use crate::db::postgres::error::PostgresError;
use crate::db::postgres::introspect::CatalogReader;
use crate::db::postgres::locale::{self, Phase};
use crate::db::postgres::quote::{identifier, literal, qualified};
use crate::db::postgres::read_scope;
use crate::db::postgres::version::NEWEST_VERSION;
use crate::error::{Result, RunError};
use crate::model::{Catalog, Object, ObjectId};

/// This also tells `reader` which constraints are broken already, so that an undo can tell those
/// rows from the application's new ones.
pub(super) async fn check_restorable(
    client: &mut Client,
    reader: &mut CatalogReader,
    catalog: &Catalog,
    objects: &[&Object],
) -> Result<()> {
    read_scope::begin(client).await?;
    let preflight = Preflight {
        client,
        catalog,
        violations: &mut reader.violations,
        obstacles: Vec::new(),
    };
    let obstacles = preflight.find_obstacles(objects).await;
    let obstacles = read_scope::end(client, obstacles).await?;
    if !obstacles.is_empty() {
        return Err(PostgresError::NotRestorable(obstacles).into());
    }
    Ok(())
}

/// Collects what could not be made again as it is. It works inside a read scope.
struct Preflight<'a> {
    client: &'a mut Client,
    catalog: &'a Catalog,
    violations: &'a mut Vec<(ObjectId, u64)>,
    obstacles: Vec<String>,
}

impl Preflight<'_> {
    async fn find_obstacles(mut self, objects: &[&Object]) -> Result<Vec<String>> {
        self.compute_as_when_loading().await?;
        self.violations.clear();
        let version = self.client.connection.major_version();
        if version > NEWEST_VERSION {
            self.obstacles.push(format!(
                "whatever PostgreSQL {version} added to the objects that the run changes, as this \
                 release knows versions up to {NEWEST_VERSION}"
            ));
        }
        for object in with_domain_checks(self.catalog, objects) {
            // An undo never makes these again, and `rights` refuses a run after which it would have to.
            if !object.has_other_owner || object.table.is_some() {
                self.check_object(object).await?;
            }
        }
        Ok(self.obstacles)
    }

    async fn compute_as_when_loading(&mut self) -> Result<()> {
        let path = &self.client.baseline().await?.loading_path;
        let sql = format!("SET LOCAL search_path = {path}");
        let Client {
            connection,
            locale,
            warnings,
            ..
        } = &mut *self.client;
        connection.run(sql).await?;
        locale::apply(connection, locale, Phase::Loading, warnings).await
    }

    async fn check_object(&mut self, object: &Object) -> Result<()> {
        let id = &object.id;
        let ddl = ObjectDdl::of(object)?;
        let facts = ServerIds::of(object).facts;
        if facts.has_lossy_text {
            self.obstacles.push(format!(
                "{id}, whose definition has characters that UTF-8 does not tell apart"
            ));
        }
        let calls_a_routine = object
            .depends_on
            .iter()
            .any(|id| id.kind == ObjectKind::Routine);
        let may_be_broken = ddl.class == Class::ForeignKey || calls_a_routine || facts.unstable;
        if ddl.is_hypertable() {
            self.obstacles.push(format!(
                "{id}, a TimescaleDB hypertable, whose chunks and policies no copy holds"
            ));
        } else if ddl.is_timescales {
            self.obstacles
                .push(format!("TimescaleDB's {id}, which no copy holds"));
        } else if ddl.is_validated_constraint() && may_be_broken {
            self.check_constraint(object, ddl.class).await?;
        } else if ddl.class == Class::Table && calls_a_routine {
            self.check_generated_columns(object, &ddl).await?;
        } else if ddl.class == Class::Extension {
            self.check_extension(id).await?;
        }
        Ok(())
    }

    /// An account may own an extension, and so drop it, without the right to create it.
    async fn check_extension(&mut self, id: &ObjectId) -> Result<()> {
        if self.client.baseline().await?.is_superuser {
            return Ok(());
        }
        let can_only_drop = format!(
            "SELECT pg_has_role(extowner, 'USAGE') AND NOT EXISTS ( \
                 SELECT FROM pg_available_extension_versions v WHERE v.name = extname \
                     AND (NOT v.superuser \
                         OR v.trusted AND has_database_privilege(current_database(), 'CREATE'))) \
             FROM pg_extension WHERE extname = {}",
            literal(&id.name.name)
        );
        if self.client.connection.is_true(can_only_drop).await? {
            self.obstacles
                .push(format!("{id}, which this account may drop but not create"));
        }
        Ok(())
    }

    async fn check_constraint(&mut self, constraint: &Object, class: Class) -> Result<()> {
        let id = &constraint.id;
        let violations = match count_violations(&mut self.client.connection, constraint).await? {
            Ok(0) => return Ok(()),
            Ok(violations) => violations,
            Err(error) => {
                self.warn_unchecked(id, &error);
                return Ok(());
            }
        };
        self.violations.push((id.clone(), violations));
        // Before version 18, a partitioned table's foreign key cannot be added as `NOT VALID`.
        let must_be_valid = class == Class::ForeignKey
            && self.client.connection.major_version() < 18
            && is_on_partitioned_table(self.catalog, constraint)?;
        if must_be_valid {
            self.obstacles
                .push(format!("{id}, which {violations} of the rows break"));
        } else if !self.client.baseline().await?.is_superuser {
            self.obstacles.push(format!(
                "{id}, which {violations} of the rows break, so that only a superuser can add it \
                 as validated"
            ));
        }
        Ok(())
    }

    /// A function that is declared immutable may have been replaced, or may depend on a setting
    /// after all.
    async fn check_generated_columns(&mut self, table: &Object, ddl: &ObjectDdl) -> Result<()> {
        for column in &ddl.columns {
            let Some(expression) = column.stored_expression() else {
                continue;
            };
            let outdated_row = format!(
                "SELECT FROM ONLY {} WHERE {}::text COLLATE \"C\" \
                 IS DISTINCT FROM ({expression}::{})::text COLLATE \"C\" LIMIT 1",
                qualified(&table.id.name),
                identifier(&column.name),
                column.r#type
            );
            match self.client.connection.attempt(&outdated_row).await? {
                Ok(rows) if rows.is_empty() => {}
                Ok(_) => self.obstacles.push(format!(
                    "the generated column `{}` of {}, whose expression no longer gives the stored \
                     values",
                    column.name, table.id
                )),
                Err(error) => self.warn_unchecked(&table.id, &error),
            }
        }
        Ok(())
    }

    /// A check that cannot run is no reason to refuse. The proof after an undo would still find
    /// what it missed.
    fn warn_unchecked(&self, id: &ObjectId, error: &RunError) {
        self.client.warnings.add(format!(
            "it could not be checked whether an undo can put back {id}: {}",
            error.message
        ));
    }
}

/// `objects`, and the checks that their columns' domains apply to rows that are loaded.
fn with_domain_checks<'a>(catalog: &'a Catalog, objects: &[&'a Object]) -> Vec<&'a Object> {
    let tables = objects.iter().filter(|object| object.table.is_some());
    let types: BTreeSet<_> = tables
        .flat_map(|table| &table.depends_on)
        .filter(|id| id.kind == ObjectKind::Type)
        .collect();
    let listed: BTreeSet<_> = objects.iter().map(|object| &object.id).collect();
    let is_check = |object: &&Object| {
        let is_on_a_type =
            object.part_of.is_none() && object.depends_on.iter().any(|id| types.contains(id));
        is_on_a_type && !listed.contains(&object.id)
    };
    let checks = catalog.of_kind(ObjectKind::Other).filter(is_check);
    objects.iter().copied().chain(checks).collect()
}

fn is_on_partitioned_table(catalog: &Catalog, part: &Object) -> Result<bool> {
    let table = part
        .part_of
        .as_ref()
        .and_then(|name| catalog.get(&ObjectId::table(name)));
    match table {
        Some(table) => Ok(ObjectDdl::of(table)?.class == Class::PartitionedTable),
        None => Ok(false),
    }
}
