//! The model: what the files so far have made, and how sure that is.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::rc::Rc;

use migrate_plan::{Dialect, Name, ObjectKind};

use crate::sql::action::Column;

/// An object's identity. Ordered so that objects of one name, in any schema and letter case, are
/// neighbours.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Key {
    /// The name in lower case.
    pub lower: String,
    pub schema: Namespace,
    /// The name as the dialect compares it.
    pub exact: String,
    pub is_type: bool,
}

/// The schema, or on MySQL and SQLite the database, that an object is in.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Namespace {
    /// The one that a new session starts in, such as `public` or `main`.
    #[default]
    Default,
    Temporary,
    Named(String),
}

/// A table, view, sequence or type.
#[derive(Clone, Debug)]
pub(crate) struct Relation {
    pub name: Name,
    pub kind: ObjectKind,
    pub columns: Vec<Rc<Column>>,
    /// Whether it may have columns beyond those.
    pub is_open: bool,
    pub constraints: Vec<Rc<Constraint>>,
    /// For a view: what it reads, with the columns that it surely uses.
    pub reads: Vec<(Key, Vec<String>)>,
    pub partition_of: Option<Key>,
    pub is_partitioned: bool,
    /// The number of the script that made it, if one did.
    pub created_by: Option<usize>,
    /// When all this was last known to be true. It is `None` after a block that may have changed
    /// it.
    pub known_at: Option<Moment>,
}

/// An index or a constraint.
#[derive(Clone, Debug)]
pub(crate) struct Constraint {
    pub name: Option<String>,
    pub kind: ModelledKind,
    pub columns: Vec<String>,
    pub is_primary: bool,
    /// False once something may have dropped it, or if it was perhaps never made.
    pub is_sure: bool,
}

/// The kinds of index and constraint that the model tells apart.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum ModelledKind {
    /// `is_plain` if it reads only its listed columns.
    Index {
        is_plain: bool,
    },
    /// A primary key or a unique constraint.
    Unique,
    ForeignKey {
        parent: Key,
        columns: Vec<String>,
    },
    /// `CHECK (column IS NOT NULL)`.
    NotNull {
        is_valid: bool,
    },
    Other,
}

/// A point in the replay, told by how often the model could not follow until then.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Moment {
    /// Statements that may have changed anything.
    pub unknown_statements: usize,
    /// Drops that may have taken views with them.
    pub cascades: usize,
}

/// What the model cannot say.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Doubt {
    pub now: Moment,
    /// Whether objects may exist that it has not seen.
    pub may_hold_more: bool,
}

#[derive(Default)]
pub(crate) struct Schema {
    relations: BTreeMap<Key, Rc<Relation>>,
    /// Every relation that has ever referred to a relation. Readers check each again, so an entry
    /// never has to be removed.
    dependents: HashMap<Key, BTreeSet<Key>>,
    /// Likewise, every table that has ever had an index of a name.
    index_owners: HashMap<String, BTreeSet<Key>>,
    /// The state before each first change since [`Schema::take_changes`]: cheaper than a copy for
    /// each file.
    changes: Changes,
    pub doubt: Doubt,
}

pub(crate) type Changes = BTreeMap<Key, Option<Rc<Relation>>>;

impl Schema {
    pub fn get(&self, key: &Key) -> Option<&Relation> {
        self.relations.get(key).map(Rc::as_ref)
    }

    pub fn all(&self) -> impl Iterator<Item = &Relation> {
        self.relations.values().map(Rc::as_ref)
    }

    /// The keys with this name, in any schema and letter case.
    pub fn namesakes(&self, lower: String) -> impl Iterator<Item = &Key> {
        self.relations
            .range(
                Key {
                    lower: lower.clone(),
                    ..Key::default()
                }..,
            )
            .map(|(key, _)| key)
            .take_while(move |key| key.lower == lower)
    }

    pub fn edit(&mut self, key: &Key) -> Option<&mut Relation> {
        self.note(key);
        self.relations.get_mut(key).map(Rc::make_mut)
    }

    pub fn insert(&mut self, key: Key, relation: Relation) {
        self.note(&key);
        for constraint in &relation.constraints {
            self.link_constraint(&key, constraint);
        }
        for used in relation
            .reads
            .iter()
            .map(|(used, _)| used)
            .chain(&relation.partition_of)
        {
            self.link(&key, used);
        }
        self.relations.insert(key, Rc::new(relation));
    }

    pub fn remove(&mut self, key: &Key) -> Option<Relation> {
        self.note(key);
        self.relations.remove(key).map(Rc::unwrap_or_clone)
    }

    pub fn add_constraint(&mut self, key: &Key, constraint: Constraint) {
        self.link_constraint(key, &constraint);
        if let Some(relation) = self.edit(key) {
            relation.constraints.push(Rc::new(constraint));
        }
    }

    fn link_constraint(&mut self, key: &Key, constraint: &Constraint) {
        match (&constraint.kind, &constraint.name) {
            (ModelledKind::ForeignKey { parent, .. }, _) => self.link(key, parent),
            (ModelledKind::Index { .. } | ModelledKind::Unique, Some(name)) => {
                self.index_owners
                    .entry(shortened(name).to_lowercase())
                    .or_default()
                    .insert(key.clone());
            }
            _ => {}
        }
    }

    pub fn link(&mut self, dependent: &Key, used: &Key) {
        self.dependents
            .entry(used.clone())
            .or_default()
            .insert(dependent.clone());
    }

    /// The relations that may refer to `key`.
    pub fn dependents(&self, key: &Key) -> impl Iterator<Item = (&Key, &Relation)> {
        self.dependents
            .get(key)
            .into_iter()
            .flatten()
            .filter_map(|dependent| Some((dependent, self.get(dependent)?)))
    }

    /// The keys of [`Self::dependents`], for a caller that goes on to change them.
    pub fn dependent_keys(&self, key: &Key) -> Vec<Key> {
        self.dependents(key).map(|(key, _)| key.clone()).collect()
    }

    /// The relations that may have an index of this name.
    pub fn index_owners(&self, name: &str) -> impl Iterator<Item = (&Key, &Relation)> {
        self.index_owners
            .get(&shortened(name).to_lowercase())
            .into_iter()
            .flatten()
            .filter_map(|owner| Some((owner, self.get(owner)?)))
    }

    fn note(&mut self, key: &Key) {
        if !self.changes.contains_key(key) {
            self.changes
                .insert(key.clone(), self.relations.get(key).cloned());
        }
    }

    pub fn changed_keys(&self) -> impl Iterator<Item = &Key> {
        self.changes.keys()
    }

    pub fn take_changes(&mut self) -> Changes {
        std::mem::take(&mut self.changes)
    }

    pub fn revert(&mut self, changes: Changes) {
        for (key, before) in changes {
            match before {
                Some(relation) => self.relations.insert(key, relation),
                None => self.relations.remove(&key),
            };
        }
    }

    /// Whether a relation surely exists, and is as the model has it.
    pub fn is_sure(&self, relation: &Relation) -> bool {
        let now = self.doubt.now;
        relation.known_at.is_some_and(|then| {
            then.unknown_statements == now.unknown_statements
                && (relation.kind == ObjectKind::Table || then.cascades == now.cascades)
        })
    }

    pub fn knows_columns(&self, relation: &Relation) -> bool {
        self.is_sure(relation) && !relation.is_open
    }

    /// The relation under `key`, if all of its columns are known.
    pub fn with_known_columns(&self, key: &Key) -> Option<&Relation> {
        self.get(key).filter(|table| self.knows_columns(table))
    }

    /// Admits that anything may have happened.
    pub fn lose_track(&mut self) {
        self.doubt.now.unknown_statements += 1;
        self.doubt.may_hold_more = true;
    }
}

impl Relation {
    pub fn column(&self, name: &str, dialect: Dialect) -> Option<&Column> {
        self.columns
            .iter()
            .map(Rc::as_ref)
            .find(|column| same_name(&column.name.text, name, dialect))
    }

    pub fn constraint(&self, name: &str, dialect: Dialect) -> Option<&Constraint> {
        self.constraints
            .iter()
            .map(Rc::as_ref)
            .find(|constraint| constraint.is_named(name, dialect))
    }
}

impl Constraint {
    pub fn is_named(&self, name: &str, dialect: Dialect) -> bool {
        self.name
            .as_ref()
            .is_some_and(|own| same_name(own, name, dialect))
    }

    pub fn covers(&self, column: &str, dialect: Dialect) -> bool {
        self.columns
            .iter()
            .any(|own| same_name(own, column, dialect))
    }

    pub fn refers_to(&self, table: &Key) -> bool {
        matches!(&self.kind, ModelledKind::ForeignKey { parent, .. } if parent == table)
    }

    pub fn is_index(&self) -> bool {
        matches!(self.kind, ModelledKind::Index { .. } | ModelledKind::Unique)
    }
}

/// Whether two names of columns, indexes or constraints mean the same one.
pub(crate) fn same_name(left: &str, right: &str, dialect: Dialect) -> bool {
    match dialect {
        Dialect::Postgres => shortened(left) == shortened(right),
        _ if left.len() != right.len() => false,
        Dialect::Sqlite => left.eq_ignore_ascii_case(right),
        Dialect::MySql => {
            left.eq_ignore_ascii_case(right)
                || (!left.is_ascii() && left.to_lowercase() == right.to_lowercase())
        }
    }
}

/// A name as PostgreSQL keeps it.
pub(crate) fn shortened(name: &str) -> &str {
    if name.len() <= 63 {
        name
    } else {
        &name[..name.floor_char_boundary(63)]
    }
}
