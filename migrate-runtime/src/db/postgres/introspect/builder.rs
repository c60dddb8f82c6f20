//! Turning the rows of the catalog's queries into objects.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use migrate_plan::{Name, ObjectKind};

use super::catalog_row::{Annotations, CatalogRow};
use super::extension_members::ExtensionMembers;
use super::links::{Dependency, Links};
use super::other_owners::OtherOwners;
use super::query::LOSSY;
use super::stamp::Stamp;
use super::timescale::Timescale;
use crate::db::postgres::ddl::{Class, ObjectDdl, ObjectKey, RELATIONS};
use crate::db::postgres::quote::{identifier, qualified};
use crate::model::{Catalog, Externals, Object, ObjectId, PartsDigest, Table};

/// This goes up whenever the queries list objects of a new sort. Each query gives the revision that
/// its objects came with.
const REVISION: u32 = 1;

#[derive(Default)]
pub(super) struct CatalogBuilder {
    /// The stamp of the moment that the rows show.
    pub stamp: Option<Stamp>,
    pub extensions: ExtensionMembers,
    #[expect(clippy::vec_box, reason = "each is freed as its object is made")]
    rows: Vec<Box<CatalogRow>>,
    dependencies: Vec<Dependency>,
    /// The routines and operators that the externals name.
    opaque_routines: HashSet<ObjectKey>,
    details: Details,
}

/// What the queries say about objects, apart from the objects' own rows.
#[derive(Default)]
struct Details {
    annotations: Annotations,
    externals: Externals,
    /// The objects whose text would not survive the conversion to UTF-8 and back.
    lossy: HashSet<ObjectKey>,
    other_owners: OtherOwners,
    timescale: Option<Timescale>,
}

impl CatalogBuilder {
    pub fn add(&mut self, tag: &str, json: &str) -> serde_json::Result<()> {
        let details = &mut self.details;
        let is_lossy = tag.starts_with(LOSSY);
        match tag.trim_start_matches(LOSSY) {
            "object" => {
                let row: Box<CatalogRow> = serde_json::from_str(json)?;
                if is_lossy {
                    details.lossy.extend([row.key, row.own_key()]);
                }
                self.extensions.add(&row);
                self.rows.push(row);
            }
            "dependency" => self.dependencies.push(serde_json::from_str(json)?),
            "other role" => {
                details
                    .other_owners
                    .roles
                    .insert(serde_json::from_str(json)?);
            }
            "stamp" => self.stamp = Some(serde_json::from_str(json)?),
            "externals" => (self.opaque_routines, details.externals) = serde_json::from_str(json)?,
            "timescale" => details.timescale = Some(serde_json::from_str(json)?),
            "comment" => {
                let (key, column, text) = serde_json::from_str(json)?;
                if is_lossy {
                    details.lossy.insert(key);
                }
                details.annotations.add(key, column, "COMMENT".into(), text);
            }
            _ => {
                let (key, column, provider, text): (_, _, String, _) = serde_json::from_str(json)?;
                let command = format!("SECURITY LABEL FOR {}", identifier(&provider));
                details.annotations.add(key, column, command, text);
            }
        }
        Ok(())
    }

    pub fn has_timescale(&self) -> bool {
        self.details.timescale.is_some()
    }

    /// An object that is as `earlier` has it is shared with that, so that many catalogs take the
    /// memory of one.
    pub fn build(mut self, earlier: Catalog) -> Catalog {
        if let Some(timescale) = &mut self.details.timescale {
            timescale.adapt(&mut self.rows);
        }
        self.details.other_owners.note_wholes(&self.rows);
        let links = Links::new(&self.rows, &self.dependencies);
        let mut assembler = ObjectAssembler {
            opaque: links.users_of(&self.opaque_routines, &self.dependencies),
            needs: links.needs(&self.dependencies),
            tables: links.tables(&self.rows),
            links: &links,
            details: self.details,
        };
        drop(self.dependencies);

        let earlier = Vec::<Arc<Object>>::from(earlier);
        let mut catalog = Catalog::default();
        for row in self.rows {
            let Some(object) = assembler.assemble(*row) else {
                continue;
            };
            match earlier.binary_search_by(|known| known.id.cmp(&object.id)) {
                Ok(position) if *earlier[position] == object => {
                    catalog.insert(earlier[position].clone())
                }
                _ => catalog.insert(object),
            };
        }
        catalog
    }
}

struct ObjectAssembler<'a> {
    links: &'a Links,
    details: Details,
    /// The objects that use a routine whose code cannot be read.
    opaque: HashSet<ObjectKey>,
    needs: HashMap<ObjectKey, Vec<&'a ObjectId>>,
    tables: HashMap<Name, Table>,
}

impl<'a> ObjectAssembler<'a> {
    /// Returns `None` for a part of something that belongs to an extension.
    fn assemble(&mut self, mut row: CatalogRow) -> Option<Object> {
        let key = row.own_key();
        let mut object = Object::new(self.links.id_for(&row)?, String::new());
        object.part_of = self.relation_of(&row).map(|relation| relation.name.clone());
        object.depends_on = self.dependencies_of(&row, &object.id);
        object.opaque = self.opaque.contains(&key);
        object.revision = row.revision;
        object.parts_digest = row.members_digest.take().map(|digest| PartsDigest {
            instance: format!("{key:?}"),
            digest,
        });
        object.built_in = row.built_in || is_public_schema(&object.id);
        object.body = std::mem::take(&mut row.body);
        let mut ids = row.ids();
        ids.facts.has_lossy_text = self.details.lossy.contains(&key);
        ids.facts.other_owner = self.details.other_owners.of(&row);
        object.has_other_owner = ids.facts.other_owner.is_some();
        object.detail = ids.detail();
        let denied = row.denied.unwrap_or_default();

        let ddl = self.ddl_of(row, &object.id);
        object.definition = ddl.definition();
        object.is_invalid_index = ddl.invalid;
        if object.id.kind == ObjectKind::Table {
            let mut table = self.tables.remove(&object.id.name).unwrap_or_default();
            table.columns = ddl
                .columns
                .iter()
                .map(|column| column.name.clone())
                .collect();
            table.denied = denied;
            object.table = Some(table);
        }
        match ddl.class {
            Class::View | Class::Rule => object.body = ddl.create,
            Class::Default => object.body = called_routines(&object),
            Class::Database => {
                object.built_in = true;
                object.revision = REVISION;
                object.externals = Some(Box::new(self.details.externals.clone()));
            }
            _ => {}
        }
        Some(object)
    }

    fn relation_of(&self, row: &CatalogRow) -> Option<&'a ObjectId> {
        self.links.id_of(ObjectKey(RELATIONS, row.part_of?))
    }

    fn dependencies_of(&mut self, row: &CatalogRow, id: &ObjectId) -> Vec<ObjectId> {
        let mut needed = self.needs.remove(&row.own_key()).unwrap_or_default();
        needed.extend(row.needs.iter().filter_map(|&key| self.links.id_of(key)));
        // A sequence can exist without the table that owns it.
        if row.class != Class::Sequence {
            needed.extend(self.relation_of(row));
        }
        needed.retain(|&needed| needed != id);
        needed.sort();
        needed.dedup();
        needed.into_iter().cloned().collect()
    }

    fn ddl_of(&self, row: CatalogRow, id: &ObjectId) -> ObjectDdl {
        let key = row.own_key();
        let part_of = row.part_of;
        let parent = row.parent.and_then(|key| self.links.id_of(key)).cloned();
        let inherits = row
            .inherits
            .iter()
            .flatten()
            .filter_map(|&key| self.links.name_of(key))
            .collect();
        let mut ddl = ObjectDdl {
            parent,
            inherits,
            ..row.into_ddl(&qualified(&id.name), &self.details.annotations)
        };
        if let Some(timescale) = &self.details.timescale {
            timescale.complete(key, part_of, &mut ddl);
        }
        ddl
    }
}

fn is_public_schema(id: &ObjectId) -> bool {
    id.kind == ObjectKind::Schema && *id == ObjectId::new(ObjectKind::Schema, Name::bare("public"))
}

fn called_routines(object: &Object) -> String {
    let routines = object
        .depends_on
        .iter()
        .filter(|id| id.kind == ObjectKind::Routine);
    let names: Vec<_> = routines.map(|id| qualified(&id.name)).collect();
    names.join(" ")
}
