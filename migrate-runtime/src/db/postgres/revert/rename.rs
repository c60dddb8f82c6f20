//! Giving objects their old names back. That keeps their rows, and all that depends on them follows
//! by itself.
//!
//! Everything passes through a temporary name, so that swaps work. An object that has taken an old
//! name keeps its temporary one, and is dropped under that afterwards.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use migrate_plan::ObjectKind;

use super::rename_relations::{Originals, RelationRenamer, SchemaNames, temporary_name};
use crate::db::postgres::ddl::{Class, Lineage, ObjectDdl, ServerIds};
use crate::db::postgres::quote::{identifier, literal};
use crate::db::{Reversal, Rows};
use crate::error::Result;
use crate::model::{Object, ObjectId};

/// The old name for each present one.
type OldNames<'a> = BTreeMap<&'a str, &'a str>;

pub(super) fn statements(reversal: &Reversal<'_>, lineage: &Lineage) -> Result<Vec<String>> {
    let originals = Originals::new(reversal, lineage);
    let mut renamer = Renamer {
        reversal,
        lineage,
        originals: &originals,
        statements: Vec::new(),
    };
    renamer.rename_columns()?;
    for object in changed(reversal, ObjectKind::Type) {
        renamer.rename_members(object)?;
    }
    let schemas = renamer.rename_schemas();
    let relations = RelationRenamer::new(reversal, &originals, &schemas);
    renamer.statements.extend(relations.statements());
    for extension in changed(reversal, ObjectKind::Extension) {
        renamer.move_extension(extension, &schemas)?;
    }
    Ok(renamer.statements)
}

struct Renamer<'a> {
    reversal: &'a Reversal<'a>,
    lineage: &'a Lineage,
    originals: &'a Originals<'a>,
    statements: Vec<String>,
}

impl Renamer<'_> {
    fn rename_columns(&mut self) -> Result<()> {
        let now = self.reversal.now;
        let children: BTreeSet<_> = now
            .tables()
            .flat_map(|(_, table)| &table.children)
            .collect();
        for table in &self.reversal.tables {
            let (Rows::Kept { columns }, Some(name)) = (&table.rows, &table.now) else {
                continue;
            };
            let Some(object) = now.get(&ObjectId::table(name)) else {
                continue;
            };
            let ddl = ObjectDdl::of(object)?;
            // A partition's columns, and those that an heir inherits, are renamed with its
            // parent's.
            let is_partition = children.contains(name) && ddl.inherits.is_empty();
            if is_partition {
                continue;
            }
            let own_columns = ddl.columns.iter().filter(|column| !column.inherited);
            let present: Vec<_> = own_columns.map(|column| &*column.name).collect();
            let old_names = columns
                .iter()
                .map(|(before, now)| (&**now, &**before))
                .collect();
            for (from, to) in renames(&present, &old_names) {
                self.statements.push(format!(
                    "ALTER {} RENAME COLUMN {} TO {}",
                    ddl.target,
                    identifier(&from),
                    identifier(&to)
                ));
            }
        }
        Ok(())
    }

    /// Renames an enum's labels, or a composite type's attributes.
    fn rename_members(&mut self, object: &Object) -> Result<()> {
        let same_type = self.originals.of(object);
        let Some(original) = same_type.or_else(|| self.reversal.before.get(&object.id)) else {
            return Ok(());
        };
        let now = ObjectDdl::of(object)?;
        let before = ObjectDdl::of(original)?;
        let now_names = member_names(&now);
        let before_names = member_names(&before);
        let mut old_names = OldNames::new();
        if same_type.is_some() {
            let by_id: HashMap<_, _> = ServerIds::of(original)
                .members
                .into_iter()
                .zip(before_names)
                .collect();
            let ids = self.lineage.original_ids(object).members;
            for (id, name) in ids.iter().zip(&now_names) {
                if let Some(old_name) = by_id.get(id) {
                    old_names.insert(name, old_name);
                }
            }
        } else if now.class == before.class && now_names.len() == before_names.len() {
            // An undo that was then interrupted has made the type again, with its members in their
            // old places.
            old_names.extend(now_names.iter().copied().zip(before_names));
        }
        for (from, to) in renames(&now_names, &old_names) {
            let action = if now.class == Class::Enum {
                format!("RENAME VALUE {} TO {}", literal(&from), literal(&to))
            } else {
                format!(
                    "RENAME ATTRIBUTE {} TO {} CASCADE",
                    identifier(&from),
                    identifier(&to)
                )
            };
            self.statements
                .push(format!("ALTER {} {action}", now.target));
        }
        Ok(())
    }

    fn rename_schemas(&mut self) -> SchemaNames {
        let mut present = Vec::new();
        let mut old_names = OldNames::new();
        for schema in self.reversal.now.of_kind(ObjectKind::Schema) {
            let name = schema.id.name.name.as_str();
            present.push(name);
            if let Some(original) = self.originals.of(schema) {
                old_names.insert(name, &original.id.name.name);
            }
        }
        let mut schemas = SchemaNames::new(&present);
        for (from, to) in renames(&present, &old_names) {
            self.statements.push(schemas.rename(&from, &to));
        }
        schemas
    }

    fn move_extension(&mut self, extension: &Object, schemas: &SchemaNames) -> Result<()> {
        let Some(original) = self.originals.of(extension) else {
            return Ok(());
        };
        let now = ObjectDdl::of(extension)?;
        let present_schema = now.home.as_deref().and_then(|home| schemas.get(home));
        if let Some(schema) = &ObjectDdl::of(original)?.home
            && present_schema != Some(schema)
        {
            self.statements.extend(schemas.create_if_missing(schema));
            self.statements.push(format!(
                "ALTER {} SET SCHEMA {}",
                now.target,
                identifier(schema)
            ));
        }
        Ok(())
    }
}

/// The present objects of one kind that the run has changed.
fn changed<'a>(reversal: &'a Reversal<'_>, kind: ObjectKind) -> impl Iterator<Item = &'a Object> {
    let ids = reversal.objects.iter().filter(move |id| id.kind == kind);
    ids.filter_map(|id| reversal.now.get(id))
}

fn member_names(ddl: &ObjectDdl) -> Vec<&str> {
    let attributes = ddl.columns.iter().map(|column| &column.name);
    ddl.labels
        .iter()
        .chain(attributes)
        .map(String::as_str)
        .collect()
}

/// The renames, each from one name to another, that give each of `present` its old name.
fn renames(present: &[&str], old_names: &OldNames<'_>) -> Vec<(String, String)> {
    let target_of = |name: &str| old_names.get(name).copied().filter(|&old| old != name);
    let targets: BTreeSet<_> = present.iter().filter_map(|name| target_of(name)).collect();
    let mut aside = Vec::new();
    let mut back = Vec::new();
    for (number, &name) in (0..).zip(present) {
        let target = target_of(name);
        if target.is_some() || targets.contains(name) {
            aside.push((name.to_owned(), temporary_name(number)));
        }
        if let Some(target) = target {
            back.push((temporary_name(number), target.to_owned()));
        }
    }
    aside.extend(back);
    aside
}
