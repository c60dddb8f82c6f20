//! One of a plan's two catalogs, with its definitions parsed.

use std::collections::BTreeMap;
use std::ops::Index;
use std::rc::Rc;

use migrate_plan::Name;

use crate::db::postgres::ddl::{Class, ObjectDdl, ObjectFacts, ServerIds};
use crate::error::Result;
use crate::model::{Catalog, Object, ObjectId};

pub(super) struct IndexedCatalog<'a> {
    catalog: &'a Catalog,
    definitions: BTreeMap<&'a ObjectId, Rc<ObjectDdl>>,
    /// For each partition, the object that attaches it to its parent.
    partition_links: BTreeMap<&'a Name, &'a ObjectId>,
    /// For each table, the triggers that must be made before its first generated column.
    pub early_triggers: BTreeMap<&'a Name, Vec<&'a ObjectId>>,
    /// This stands in for an object that a damaged catalog refers to but lacks.
    nothing: ObjectDdl,
}

impl<'a> IndexedCatalog<'a> {
    /// A definition that `other` has parsed already is shared with it.
    pub fn new(catalog: &'a Catalog, other: Option<&Self>) -> Result<Self> {
        let mut definitions = BTreeMap::new();
        let mut partition_links = BTreeMap::new();
        let mut early_triggers = BTreeMap::<_, Vec<_>>::new();
        for object in catalog.objects() {
            let ddl = match other.and_then(|other| other.parsed_definition(object)) {
                Some(known) => known,
                None => Rc::new(ObjectDdl::of(object)?),
            };
            if let Some(table) = &object.part_of {
                if ddl.class == Class::Partition {
                    partition_links.insert(table, &object.id);
                } else if ddl.class == Class::Trigger
                    && ServerIds::of(object).facts.precedes_generated
                {
                    early_triggers.entry(table).or_default().push(&object.id);
                }
            }
            definitions.insert(&object.id, ddl);
        }
        Ok(Self {
            catalog,
            definitions,
            partition_links,
            early_triggers,
            nothing: ObjectDdl::default(),
        })
    }

    fn parsed_definition(&self, object: &Object) -> Option<Rc<ObjectDdl>> {
        let own = self
            .catalog
            .get(&object.id)
            .filter(|own| own.definition == object.definition)?;
        self.definitions.get(&own.id).cloned()
    }

    pub fn has(&self, id: &ObjectId) -> bool {
        self.definitions.contains_key(id)
    }

    /// The catalog's own copy of `id`.
    pub fn find(&self, id: &ObjectId) -> Option<&'a ObjectId> {
        self.catalog.get(id).map(|object| &object.id)
    }

    pub fn all(&self) -> impl Iterator<Item = (&'a ObjectId, &ObjectDdl)> {
        self.definitions.iter().map(|(id, ddl)| (*id, &**ddl))
    }

    pub fn of_class(&self, class: Class) -> impl Iterator<Item = &'a ObjectId> {
        self.all()
            .filter(move |(_, ddl)| ddl.class == class)
            .map(|(id, _)| id)
    }

    pub fn needs(&self, id: &ObjectId) -> &'a [ObjectId] {
        self.catalog
            .get(id)
            .map_or(&[], |object| &object.depends_on)
    }

    pub fn has_other_owner(&self, id: &ObjectId) -> bool {
        self.catalog.has_other_owner(id)
    }

    pub fn facts(&self, id: &ObjectId) -> ObjectFacts {
        let object = self.catalog.get(id);
        object
            .map(|object| ServerIds::of(object).facts)
            .unwrap_or_default()
    }

    /// Whether a check may refuse rows that its table, or a column of its domain, once held.
    pub fn may_refuse_old_rows(&self, check: &ObjectId) -> bool {
        let facts = self.facts(check);
        self[check].unchecked || facts.unstable || facts.violations > 0
    }

    pub fn table_of(&self, id: &ObjectId) -> Option<&'a Name> {
        self.catalog.get(id)?.part_of.as_ref()
    }

    pub fn partition_link(&self, table: &Name) -> Option<&'a ObjectId> {
        self.partition_links.get(table).copied()
    }

    pub fn is_partition(&self, table: &Name) -> bool {
        self.partition_links.contains_key(table)
    }

    /// The tables that it is a partition or an heir of, however indirectly.
    pub fn ancestors(&self, table: &Name) -> Vec<&Name> {
        let mut ancestors: Vec<_> = self.parents(table).collect();
        let mut next = 0;
        while let Some(&ancestor) = ancestors.get(next) {
            let new: Vec<_> = self
                .parents(ancestor)
                .filter(|parent| !ancestors.contains(parent))
                .collect();
            ancestors.extend(new);
            next += 1;
        }
        ancestors
    }

    fn parents<'s>(&'s self, table: &Name) -> impl Iterator<Item = &'s Name> + use<'s> {
        let partitioned = self
            .partition_link(table)
            .and_then(|link| self[link].parent.as_ref());
        let inherited = self[&ObjectId::table(table)].inherits.iter();
        inherited.chain(partitioned.map(|parent| &parent.name))
    }
}

impl Index<&ObjectId> for IndexedCatalog<'_> {
    type Output = ObjectDdl;

    fn index(&self, id: &ObjectId) -> &ObjectDdl {
        self.definitions.get(id).map_or(&self.nothing, |ddl| ddl)
    }
}
