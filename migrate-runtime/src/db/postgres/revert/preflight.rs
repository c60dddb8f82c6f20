//! Refusing, before the first change, a run that an undo could not take back exactly.

use std::collections::BTreeSet;

use migrate_plan::{Name, ObjectKind};

use crate::db::postgres::Postgres;
use crate::db::postgres::catalog::{Class, Ids, Recipe};
use crate::db::postgres::plan::Phase;
use crate::db::postgres::quote::{identifier, qualified};
use crate::db::postgres::site::NEWEST_VERSION;
use crate::error::{ErrorKind, Result, RunError};
use crate::model::{Catalog, Object, ObjectId};

impl Postgres {
    /// Refuses a run that may change what cannot be made again as it is. It also notes which constraints are broken
    /// already, so that an undo can tell those rows from the application's new ones.
    pub(in crate::db::postgres) async fn check_remakable(
        &mut self,
        catalog: &Catalog,
        objects: &[&Object],
    ) -> Result<()> {
        self.begin_reading().await?;
        let obstacles = self.find_obstacles(catalog, objects).await;
        let obstacles = self.end_reading(obstacles).await?;
        if obstacles.is_empty() {
            return Ok(());
        }
        let message = format!(
            "if the run failed, these could not be put back exactly:\n  {}",
            obstacles.join("\n  ")
        );
        Err(RunError::new(ErrorKind::Unsupported, message).help(
            "apply the file that changes them in a run of its own, where one transaction covers it; or, to go on \
             knowingly, set `allow_incomplete_backup = true` in migrate.toml",
        ))
    }

    async fn find_obstacles(
        &mut self,
        catalog: &Catalog,
        objects: &[&Object],
    ) -> Result<Vec<String>> {
        let baseline = self.baseline().await?;
        let (path, is_superuser) = (baseline.loading_path.clone(), baseline.is_superuser);
        self.wire
            .run(format!("SET LOCAL search_path = {path}"))
            .await?;
        self.compute_as(&Vec::new(), Phase::Loading).await?;
        self.catalogs.violations.clear();

        let mut obstacles = Vec::new();
        let version = self.wire.major_version();
        if version > NEWEST_VERSION {
            obstacles.push(format!(
                "whatever PostgreSQL {version} added to the objects that the run changes, as this release knows \
                 versions up to {NEWEST_VERSION}"
            ));
        }
        for object in with_domain_checks(catalog, objects) {
            let (id, recipe) = (&object.id, Recipe::of(object)?);
            let calls_a_routine = object
                .depends_on
                .iter()
                .any(|id| id.kind == ObjectKind::Routine);
            let may_be_broken = recipe.class == Class::ForeignKey
                || calls_a_routine
                || Ids::of(object).facts.unstable;
            if Ids::of(object).facts.has_lossy_text {
                obstacles.push(format!(
                    "{id}, whose definition has characters that UTF-8 does not tell apart"
                ));
            }
            if recipe.is_hypertable() {
                obstacles.push(format!(
                    "{id}, a TimescaleDB hypertable, whose chunks and policies no copy holds"
                ));
            } else if recipe.is_timescales {
                obstacles.push(format!("TimescaleDB's {id}, which no copy holds"));
            } else if recipe.is_validated_constraint() && may_be_broken {
                let violations = self.count_violations(object).await?;
                let violations = self.or_warn(object, violations);
                if violations > 0 {
                    self.catalogs.violations.push((id.clone(), violations));
                }
                // Before version 18, such a key cannot be added as `NOT VALID`.
                let is_partitioned_key =
                    recipe.class == Class::ForeignKey && is_on_partitioned_table(catalog, object)?;
                if violations > 0 && is_partitioned_key && version < 18 {
                    obstacles.push(format!("{id}, which {violations} of the rows break"));
                } else if violations > 0 && !is_superuser {
                    obstacles.push(format!(
                        "{id}, which {violations} of the rows break, so that only a superuser can add it as validated"
                    ));
                }
            } else if recipe.class == Class::Table && calls_a_routine {
                for column in self.outdated_columns(object, &recipe).await? {
                    obstacles.push(format!(
                        "the generated column `{column}` of {id}, whose expression no longer gives the stored values"
                    ));
                }
            }
        }
        Ok(obstacles)
    }

    /// A function that is declared immutable may have been replaced, or may depend on a setting after all.
    async fn outdated_columns(&mut self, table: &Object, recipe: &Recipe) -> Result<Vec<String>> {
        let mut outdated = Vec::new();
        for column in recipe.computed_columns() {
            let Some(expression) = column.stored_expression() else {
                continue;
            };
            let sql = format!(
                "SELECT FROM ONLY {} WHERE {}::text COLLATE \"C\" IS DISTINCT FROM ({expression}::{})::text COLLATE \"C\" \
                 LIMIT 1",
                qualified(&table.id.name),
                identifier(&column.name),
                column.r#type
            );
            let rows = self.wire.attempt(&sql).await?;
            if !self.or_warn(table, rows).is_empty() {
                outdated.push(column.name.clone());
            }
        }
        Ok(outdated)
    }

    /// A look that fails is no reason to refuse the run. The proof would still find what it missed.
    fn or_warn<T: Default>(&self, object: &Object, looked: Result<T>) -> T {
        looked.unwrap_or_else(|problem| {
            self.warnings.add(format!(
                "it could not be checked whether an undo can put back {}: {}",
                object.id, problem.message
            ));
            T::default()
        })
    }

    /// Refuses a run that may change what this account could not put back.
    pub(in crate::db::postgres) async fn check_ownership(
        &mut self,
        objects: &[&Object],
    ) -> Result<()> {
        let sql =
            "SELECT rolname FROM pg_catalog.pg_roles WHERE pg_catalog.pg_has_role(oid, 'USAGE')";
        let roles: BTreeSet<_> = self
            .wire
            .rows(sql)
            .await?
            .into_iter()
            .map(|row| row.text(0).to_owned())
            .collect();
        let mut foreign = Vec::new();
        for object in objects {
            let recipe = Recipe::of(object)?;
            let owner = recipe
                .access
                .map(|access| access.owner)
                .filter(|owner| !roles.contains(owner));
            if let Some(owner) = owner.filter(|_| recipe.class != Class::Schema) {
                foreign.push(format!(
                    "{}, which belongs to {}",
                    object.id,
                    qualified(&Name::bare(owner))
                ));
            }
        }
        if foreign.is_empty() {
            return Ok(());
        }
        let message = format!(
            "if the run failed, this account could not put back:\n  {}",
            foreign.join("\n  ")
        );
        Err(RunError::new(ErrorKind::Permission, message)
            .help("run as their owner, or grant the owner's role to this account"))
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
        Some(table) => Ok(Recipe::of(table)?.class == Class::PartitionedTable),
        None => Ok(false),
    }
}
