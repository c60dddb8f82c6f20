//! Which objects of one catalog can be used as they were while the database has another.

use std::collections::BTreeSet;

use migrate_plan::sql::SqlText;
use migrate_plan::{Dialect, Name, ObjectKind};

use crate::db::postgres::ddl::{Class, ObjectDdl};
use crate::model::{Catalog, Object, ObjectId};

#[derive(Clone, Copy)]
pub(crate) struct Survivors<'a> {
    pub catalog: &'a Catalog,
    pub now: &'a Catalog,
}

impl<'a> Survivors<'a> {
    /// Whether the object, and all that it needs, still means the same. Its owner, privileges and
    /// comments do not matter.
    pub fn includes(&self, id: &'a ObjectId) -> bool {
        if std::ptr::eq(self.catalog, self.now) {
            return true;
        }
        let mut seen = BTreeSet::new();
        let mut waiting = vec![id];
        while let Some(id) = waiting.pop() {
            let Some(object) = self.catalog.get(id) else {
                continue;
            };
            if !seen.insert(id) {
                continue;
            }
            if !self.means_the_same(object) {
                return false;
            }
            // An identity's sequence gives values whatever has become of its table.
            if id.kind != ObjectKind::Sequence {
                waiting.extend(&object.depends_on);
            }
        }
        true
    }

    fn means_the_same(&self, object: &Object) -> bool {
        let Some(present) = self.now.get(&object.id) else {
            return false;
        };
        let (Ok(old), Ok(new)) = (ObjectDdl::of(object), ObjectDdl::of(present)) else {
            return false;
        };
        let attributes = |ddl: &ObjectDdl| -> Vec<_> {
            let columns = ddl.columns.iter();
            columns
                .map(|column| (column.name.clone(), column.r#type.clone()))
                .collect()
        };
        match old.class {
            Class::Schema | Class::Sequence | Class::Identity => true,
            Class::Extension => old.home == new.home,
            // A domain inside an array or another type applies its constraints in staging too.
            Class::Type => {
                let conditions = |catalog| -> Vec<_> {
                    let checks = domain_checks(catalog, &object.id);
                    checks.map(|check| &check.definition).collect()
                };
                old.create == new.create
                    && old.settings == new.settings
                    && conditions(self.catalog) == conditions(self.now)
            }
            _ => old.create == new.create && attributes(&old) == attributes(&new),
        }
    }

    /// Whether all that `part` needs has survived, apart from the `whole` that it belongs to.
    pub(super) fn can_evaluate(&self, part: &'a Object, whole: &ObjectId) -> bool {
        let mut needs = part.depends_on.iter();
        needs.all(|id| id == whole || self.includes(id))
    }

    /// Whether all that `sql` names has survived. It is a type or an expression in `user`.
    pub(super) fn can_evaluate_text(&self, sql: &str, user: &'a Object) -> bool {
        qualified_names(sql).iter().all(|name| {
            let needs = || user.depends_on.iter();
            if needs().any(|id| id.name == *name) {
                return needs().all(|id| id.name != *name || self.includes(id));
            }
            // The catalog lists neither an extension's members nor a range's multirange.
            let may_hold_it = |id: &ObjectId| {
                let is_its_range = |range: &Object| range.definition.contains(&name.name);
                id.kind == ObjectKind::Extension
                    || (id.kind == ObjectKind::Type
                        && self.catalog.get(id).is_some_and(is_its_range))
            };
            needs().all(|id| !may_hold_it(id) || self.includes(id))
        })
    }
}

pub(super) fn domain_checks<'a>(
    catalog: &'a Catalog,
    domain: &ObjectId,
) -> impl Iterator<Item = &'a Object> + use<'a> {
    let qualifier = format!("constraint on domain {}", domain.name.name);
    let schema = domain.name.schema.clone();
    catalog
        .of_kind(ObjectKind::Other)
        .filter(move |check| check.id.qualifier == qualifier && check.id.name.schema == schema)
}

/// The server prints a schema with each name that is not built in.
pub(super) fn qualified_names(sql: &str) -> Vec<Name> {
    let text = SqlText::new(sql, Dialect::Postgres);
    let mut names = Vec::new();
    for tokens in text.tokens().windows(3) {
        if tokens[1].key == "."
            && let (Some(schema), Some(name)) = (tokens[0].name(), tokens[2].name())
            && schema != "pg_catalog"
        {
            names.push(Name::qualified(schema, name));
        }
    }
    names
}
