//! A table's columns, keys and checks.

use std::collections::BTreeSet;

use migrate_plan::{Name, ObjectKind};

use super::expression::{columns_in, condition_of_check, constant_in};
use super::survivors::Survivors;
use super::types::{StagedType, holds_for_every_row};
use super::unique_key::{self, ParsedKey};
use crate::db::postgres::ddl::{self, Class, ObjectDdl};
use crate::db::postgres::quote::{literal, qualified};
use crate::error::Result;
use crate::model::{CheckConstraint, Column, ColumnKind, Object, ObjectId, Relation, TableShape};

/// Takes the place of a generation clause that cannot be evaluated now.
const NEVER_COMPUTED: &str = "GENERATED ALWAYS AS (NULL) STORED";

/// The merge joins three states of a row, and a joined row may have 1,664 columns.
const MOST_MERGED_COLUMNS: usize = 500;

pub(crate) fn of_table(name: &Name, survivors: Survivors<'_>) -> Result<TableShape> {
    let Some(table) = survivors.catalog.get(&ObjectId::table(name)) else {
        return Ok(TableShape::default());
    };
    let ddl = ObjectDdl::of(table)?;
    let is_partitioned = ddl.class == Class::PartitionedTable;
    let only = if is_partitioned { "" } else { ddl.only() };
    let relation = Relation {
        name: qualified(name),
        own_rows: format!("{only}{}", qualified(name)),
    };
    let mut builder = ShapeBuilder {
        table,
        ddl: &ddl,
        survivors,
        unreadable: BTreeSet::new(),
        shape: TableShape {
            relation,
            ..TableShape::default()
        },
    };
    if is_partitioned {
        return Ok(builder.shape);
    }
    builder.add_columns()?;
    builder.add_defaults()?;
    builder.add_generation_clauses();
    builder.add_checks(table)?;
    builder.add_unique_keys()?;
    // An extension keeps records of its own about its rows, which edits would go past.
    let is_extensions = ddl.class != Class::Table || ddl.is_hypertable();
    if is_extensions || ddl.columns.len() > MOST_MERGED_COLUMNS {
        builder.shape.keys.clear();
    }
    Ok(builder.shape)
}

/// Whether the diff changes the table `now` into `before` without making it again.
pub(crate) fn keeps_rows_in_place(before: &Object, now: &Object) -> bool {
    let (Ok(before), Ok(now)) = (ObjectDdl::of(before), ObjectDdl::of(now)) else {
        return false;
    };
    let is_unlogged = |ddl: &ObjectDdl| ddl.create.starts_with("CREATE UNLOGGED ");
    let is_in_place = |(old, new): (&ddl::Column, &ddl::Column)| {
        let has_moved = old.name != new.name && now.columns.iter().any(|it| it.name == old.name);
        !has_moved
            && old.r#type == new.r#type
            && old.generated == new.generated
            && old.only_inherited == new.only_inherited
    };
    before.class == now.class
        && before.suffix == now.suffix
        && before.inherits == now.inherits
        && before.dimensions == now.dimensions
        && is_unlogged(&before) == is_unlogged(&now)
        && before.columns.len() <= now.columns.len()
        && before.columns.iter().zip(&now.columns).all(is_in_place)
}

struct ShapeBuilder<'a> {
    table: &'a Object,
    ddl: &'a ObjectDdl,
    survivors: Survivors<'a>,
    /// The columns that a staging table does not hold in their own type.
    unreadable: BTreeSet<&'a str>,
    shape: TableShape,
}

impl<'a> ShapeBuilder<'a> {
    fn add_columns(&mut self) -> Result<()> {
        for column in &self.ddl.columns {
            let staged = StagedType::of(column, self.table, self.survivors)?;
            if staged.is_stand_in {
                self.unreadable.insert(&column.name);
            }
            if column.generated.is_none() {
                let checks = staged.conditions.into_iter();
                self.shape
                    .checks
                    .extend(checks.map(|expression| CheckConstraint {
                        expression,
                        columns: vec![column.name.clone()],
                    }));
            }
            self.shape.columns.push(Column {
                name: column.name.clone(),
                data_type: staged.data_type,
                is_nullable: column.not_null.is_none() && !staged.refuses_null,
                default: staged.default,
                kind: ColumnKind::Plain,
            });
        }
        Ok(())
    }

    fn add_defaults(&mut self) -> Result<()> {
        let identities = self.parts(self.table, ObjectKind::Sequence);
        for part in identities.chain(self.parts(self.table, ObjectKind::Other)) {
            let ddl = ObjectDdl::of(part)?;
            let mut columns = self.shape.columns.iter_mut();
            let Some(column) = columns.find(|it| Some(&it.name) == ddl.column.as_ref()) else {
                continue;
            };
            if ddl.class == Class::Identity {
                if ddl.create.contains(" ADD GENERATED ALWAYS AS IDENTITY (") {
                    column.kind = ColumnKind::InsertOnly;
                }
                if self.survivors.includes(&part.id) {
                    let sequence = literal(&qualified(&part.id.name));
                    column.default = Some(format!("pg_catalog.nextval({sequence})"));
                }
            } else if let Some((_, expression)) = ddl.create.split_once(" SET DEFAULT ") {
                column.default = if self.unreadable.contains(&*column.name) {
                    constant_in(expression).map(Into::into)
                } else if self.survivors.can_evaluate(part, &self.table.id) {
                    Some(expression.to_owned())
                } else {
                    constant_in(expression).map(Into::into)
                };
            }
        }
        Ok(())
    }

    /// A virtual column is stored in a staging table, so that it can be indexed there.
    fn add_generation_clauses(&mut self) {
        for (position, column) in self.ddl.columns.iter().enumerate() {
            let Some(clause) = &column.generated else {
                continue;
            };
            let can_be_computed = !self.unreadable.contains(&*column.name)
                && self.survivors.can_evaluate_text(clause, self.table)
                && self.stored_columns_behind(clause).is_some();
            let staged = &mut self.shape.columns[position];
            staged.default = None;
            if can_be_computed {
                let clause = clause.strip_suffix(" STORED").unwrap_or(clause);
                staged.kind = ColumnKind::Generated(format!("{clause} STORED"));
            } else {
                staged.kind = ColumnKind::Generated(NEVER_COMPUTED.into());
                staged.is_nullable = true;
                self.unreadable.insert(&column.name);
            }
        }
    }

    /// Adds the checks that `holder` declares, and those that it inherits.
    fn add_checks(&mut self, holder: &'a Object) -> Result<()> {
        for check in self.parts(holder, ObjectKind::Other) {
            let ddl = ObjectDdl::of(check)?;
            let applies = holder.id == self.table.id || !ddl.create.ends_with(" NO INHERIT");
            if ddl.class == Class::Check
                && applies
                && holds_for_every_row(check, &ddl)
                && self.survivors.can_evaluate(check, &holder.id)
                && let Some(condition) = condition_of_check(&ddl.create)
                && let Some(columns) = self.stored_columns_behind(condition)
            {
                self.shape.checks.push(CheckConstraint {
                    expression: condition.to_owned(),
                    columns,
                });
            }
        }
        for parent in &ObjectDdl::of(holder)?.inherits {
            if let Some(parent) = self.survivors.catalog.get(&ObjectId::table(parent)) {
                self.add_checks(parent)?;
            }
        }
        Ok(())
    }

    fn add_unique_keys(&mut self) -> Result<()> {
        let mut keys = Vec::new();
        for index in self.parts(self.table, ObjectKind::Index) {
            let ddl = ObjectDdl::of(index)?;
            if !ddl.invalid
                && let Some(parsed) = unique_key::parse(&ddl.create)
            {
                keys.push((index, parsed));
            }
        }
        keys.sort_by_key(|(_, parsed)| !parsed.is_primary);
        for (index, parsed) in keys {
            self.add_unique_key(index, parsed);
        }
        Ok(())
    }

    fn add_unique_key(&mut self, index: &'a Object, parsed: ParsedKey) {
        let mut key = parsed.key;
        let shape = &mut self.shape;
        let is_stored = |name: &String| shape.column(name).is_some_and(Column::is_stored);
        // Text that stands in for a type still tells rows apart.
        if let Some(columns) = parsed.plain_columns
            && columns.iter().all(is_stored)
        {
            let refuses_null = |name: &String| shape.column(name).is_some_and(|it| !it.is_nullable);
            if columns.iter().all(refuses_null) && !shape.keys.contains(&columns) {
                shape.keys.push(columns.clone());
            }
            key.columns = columns;
            shape.unique_keys.push(key);
            return;
        }
        let mut expressions: Vec<_> = key.parts.iter().map(|part| &*part.expression).collect();
        expressions.extend(key.predicate.as_deref());
        // A partition's index also needs its parent's, which has no bearing on its expressions.
        let mut needs = index.depends_on.iter();
        let can_be_evaluated = needs.all(|id| {
            matches!(id.kind, ObjectKind::Table | ObjectKind::Index) || self.survivors.includes(id)
        });
        if can_be_evaluated
            && let Some(columns) = self.stored_columns_behind(&expressions.join(", "))
        {
            key.columns = columns;
            self.shape.unique_keys.push(key);
        }
    }

    /// The stored columns that `expression` depends on, if a staging table can evaluate it.
    fn stored_columns_behind(&self, expression: &str) -> Option<Vec<String>> {
        let mut stored = BTreeSet::new();
        for column in columns_in(expression, &self.ddl.columns)? {
            let sources = match &column.generated {
                Some(clause) => columns_in(clause, &self.ddl.columns)?,
                None => vec![column],
            };
            let is_unreadable = |column: &&ddl::Column| self.unreadable.contains(&*column.name);
            if is_unreadable(&column) || sources.iter().any(is_unreadable) {
                return None;
            }
            stored.extend(sources.iter().map(|source| source.name.clone()));
        }
        Some(Vec::from_iter(stored))
    }

    fn parts(
        &self,
        table: &'a Object,
        kind: ObjectKind,
    ) -> impl Iterator<Item = &'a Object> + use<'a> {
        let objects = self.survivors.catalog.of_kind(kind);
        objects.filter(|part| part.part_of.as_ref() == Some(&table.id.name))
    }
}
