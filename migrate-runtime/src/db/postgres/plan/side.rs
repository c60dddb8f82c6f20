//! One of a plan's two catalogs, with its recipes read.

use std::collections::BTreeMap;
use std::ops::Index;
use std::rc::Rc;

use migrate_plan::Name;

use crate::db::postgres::catalog::{Class, Facts, Ids, Recipe};
use crate::error::Result;
use crate::model::{Catalog, Object, ObjectId};

pub(super) struct Side<'a> {
    catalog: &'a Catalog,
    recipes: BTreeMap<&'a ObjectId, Rc<Recipe>>,
    /// Each partition's bond to its parent.
    bonds: BTreeMap<&'a Name, &'a ObjectId>,
    /// For each table, the triggers that must be made before its first generated column.
    pub early_triggers: BTreeMap<&'a Name, Vec<&'a ObjectId>>,
    /// Stands in for an object that a damaged catalog refers to but lacks.
    nothing: Recipe,
}

impl<'a> Side<'a> {
    /// A recipe that `other` has read already is shared with it.
    pub fn new(catalog: &'a Catalog, other: Option<&Self>) -> Result<Self> {
        let (mut recipes, mut bonds) = (BTreeMap::new(), BTreeMap::new());
        let mut early_triggers = BTreeMap::<_, Vec<_>>::new();
        for object in catalog.objects() {
            let recipe = match other.and_then(|other| other.recipe_for(object)) {
                Some(known) => known,
                None => Rc::new(Recipe::of(object)?),
            };
            if let Some(table) = object
                .part_of
                .as_ref()
                .filter(|_| recipe.class == Class::Partition)
            {
                bonds.insert(table, &object.id);
            }
            if recipe.class == Class::Trigger
                && let Some(table) = &object.part_of
                && Ids::of(object).facts.precedes_generated
            {
                early_triggers.entry(table).or_default().push(&object.id);
            }
            recipes.insert(&object.id, recipe);
        }
        Ok(Self {
            catalog,
            recipes,
            bonds,
            early_triggers,
            nothing: Recipe::default(),
        })
    }

    fn recipe_for(&self, object: &Object) -> Option<Rc<Recipe>> {
        let own = self
            .catalog
            .get(&object.id)
            .filter(|own| own.definition == object.definition)?;
        self.recipes.get(&own.id).cloned()
    }

    pub fn has(&self, id: &ObjectId) -> bool {
        self.recipes.contains_key(id)
    }

    /// The catalog's own copy of `id`.
    pub fn find(&self, id: &ObjectId) -> Option<&'a ObjectId> {
        self.catalog.get(id).map(|object| &object.id)
    }

    pub fn all(&self) -> impl Iterator<Item = (&'a ObjectId, &Recipe)> {
        self.recipes.iter().map(|(id, recipe)| (*id, &**recipe))
    }

    pub fn of_class(&self, class: Class) -> impl Iterator<Item = &'a ObjectId> {
        self.all()
            .filter(move |(_, recipe)| recipe.class == class)
            .map(|(id, _)| id)
    }

    pub fn needs(&self, id: &ObjectId) -> &'a [ObjectId] {
        self.catalog
            .get(id)
            .map_or(&[], |object| &object.depends_on)
    }

    pub fn facts(&self, id: &ObjectId) -> Facts {
        let object = self.catalog.get(id);
        object
            .map(|object| Ids::of(object).facts)
            .unwrap_or_default()
    }

    /// Whether a check may refuse rows that its table, or a column of its domain, once held.
    pub fn may_refuse_old_rows(&self, check: &ObjectId) -> bool {
        let facts = self.facts(check);
        self[check].unchecked || facts.unstable || facts.violations > 0
    }

    pub fn holder(&self, id: &ObjectId) -> Option<&'a Name> {
        self.catalog.get(id)?.part_of.as_ref()
    }

    pub fn bond(&self, table: &Name) -> Option<&'a ObjectId> {
        self.bonds.get(table).copied()
    }

    pub fn is_partition(&self, table: &Name) -> bool {
        self.bonds.contains_key(table)
    }

    /// The tables that it is a partition or an heir of, however indirectly.
    pub fn ancestors(&self, table: &Name) -> Vec<&Name> {
        let parents = |table: &Name| {
            let partitioned = self
                .bond(table)
                .and_then(|bond| self[bond].parent.as_ref())
                .map(|parent| &parent.name);
            self[&ObjectId::table(table)]
                .inherits
                .iter()
                .chain(partitioned)
        };
        let mut found: Vec<_> = parents(table).collect();
        let mut next = 0;
        while let Some(&ancestor) = found.get(next) {
            let new: Vec<_> = parents(ancestor)
                .filter(|parent| !found.contains(parent))
                .collect();
            found.extend(new);
            next += 1;
        }
        found
    }
}

impl Index<&ObjectId> for Side<'_> {
    type Output = Recipe;

    fn index(&self, id: &ObjectId) -> &Recipe {
        self.recipes.get(id).map_or(&self.nothing, |recipe| recipe)
    }
}
