//! Renames, and the references that follow them.

use std::rc::Rc;

use migrate_plan::sql::{Ident, Object};
use migrate_plan::{Dialect, Name, ObjectKind};

use super::create::unknown_relation;
use super::schema::{Key, ModelledKind, same_name};
use super::state::Replay;

impl Replay<'_> {
    pub(super) fn rename(&mut self, kind: ObjectKind, from: &Object, to: &Object, if_exists: bool) {
        match kind {
            ObjectKind::Index => return self.rename_index(from, to),
            ObjectKind::Schema => return self.schema.lose_track(),
            ObjectKind::Routine => {
                self.routines.insert(
                    to.name.name.to_lowercase(),
                    self.restructures(&from.name.name.to_lowercase()),
                );
                return;
            }
            ObjectKind::Table
            | ObjectKind::View
            | ObjectKind::MaterializedView
            | ObjectKind::Sequence
            | ObjectKind::Type => {}
            _ => return,
        }
        self.rename_relation(kind, from, to, if_exists);
    }

    fn rename_relation(&mut self, kind: ObjectKind, from: &Object, to: &Object, if_exists: bool) {
        let is_type = kind == ObjectKind::Type;
        let old = if matches!(kind, ObjectKind::Table | ObjectKind::View) {
            self.table_to_change(from, if_exists)
        } else {
            self.find_to_change(&from.name, is_type)
        };
        let Some(old) = old else {
            if kind == ObjectKind::Sequence {
                self.schema.insert(
                    self.new_key(&to.name, false),
                    unknown_relation(&to.name, kind),
                );
            }
            return;
        };
        let new = self.key_in(
            to.name
                .schema
                .as_ref()
                .map_or_else(|| old.schema.clone(), |schema| self.namespace(schema)),
            &to.name.name,
            is_type,
        );
        let is_sure = |key| {
            self.schema
                .get(key)
                .is_some_and(|relation| self.schema.is_sure(relation))
        };
        if new != old && is_sure(&new) && (is_sure(&old) || !if_exists) {
            self.report(
                "duplicate",
                to.span,
                format!("`{}` exists already", to.name),
                "choose another name, or drop the old one first",
            );
        }
        if self.is_tentative {
            self.doubt_relation(&old);
        }
        let moved = if self.is_tentative {
            self.schema.get(&old).cloned()
        } else {
            self.schema.remove(&old)
        };
        let Some(mut relation) = moved else { return };
        relation.name = Name {
            schema: to.name.schema.clone().or(relation.name.schema),
            name: to.name.name.clone(),
        };
        for column in &relation.columns {
            self.link_type(&new, column);
        }
        self.schema.insert(new.clone(), relation);
        self.retarget(&old, &new);
    }

    pub(super) fn rename_column(&mut self, key: &Key, from: &Ident, to: &Ident) {
        let dialect = self.dialect;
        if !same_name(&from.text, &to.text, dialect) {
            self.refuse_duplicate_column(key, to);
        }
        let is_known = self.has_column(key, from);
        self.change_column(key, from, |column| column.name = to.clone());
        if !is_known {
            return self.doubt_relation(key);
        }
        let rename = |names: &mut Vec<String>| {
            for name in names
                .iter_mut()
                .filter(|name| same_name(name, &from.text, dialect))
            {
                name.clone_from(&to.text);
            }
        };
        for constraint in self
            .schema
            .edit(key)
            .into_iter()
            .flat_map(|table| &mut table.constraints)
            .filter(|constraint| constraint.covers(&from.text, dialect))
        {
            rename(&mut Rc::make_mut(constraint).columns);
        }
        if from.text != to.text {
            self.edit_references(key, |_, columns| rename(columns));
        }
    }

    /// Makes what referred to a renamed relation follow it, as far as the server does.
    fn retarget(&mut self, old: &Key, new: &Key) {
        let dependents = if self.session.renames_loosely {
            Vec::new()
        } else {
            self.edit_references(old, |used, _| used.clone_from(new))
        };
        for dependent in dependents {
            self.schema.link(&dependent, new);
            let is_mysql = self.dialect == Dialect::MySql;
            let Some(relation) = self.schema.edit(&dependent) else {
                continue;
            };
            // MySQL's views keep the old name.
            relation.reads.retain(|(used, _)| !is_mysql || used != new);
            for column in relation
                .columns
                .iter_mut()
                .filter(|column| old.is_type && column.data_type.name == old.lower)
            {
                Rc::make_mut(column).data_type.name.clone_from(&new.lower);
            }
        }
    }

    /// Edits each foreign key's and view's reference to a relation: its key, and the columns it
    /// uses.
    fn edit_references(
        &mut self,
        key: &Key,
        edit: impl Fn(&mut Key, &mut Vec<String>),
    ) -> Vec<Key> {
        let dependents: Vec<_> = self.schema.dependent_keys(key);
        for dependent in &dependents {
            let Some(relation) = self.schema.edit(dependent) else {
                continue;
            };
            for (used, columns) in relation.reads.iter_mut().filter(|(used, _)| used == key) {
                edit(used, columns);
            }
            for parent in relation
                .partition_of
                .iter_mut()
                .filter(|parent| *parent == key)
            {
                edit(parent, &mut Vec::new());
            }
            for constraint in relation
                .constraints
                .iter_mut()
                .filter(|constraint| constraint.refers_to(key))
            {
                if let ModelledKind::ForeignKey { parent, columns } =
                    &mut Rc::make_mut(constraint).kind
                {
                    edit(parent, columns);
                }
            }
        }
        dependents
    }
}
