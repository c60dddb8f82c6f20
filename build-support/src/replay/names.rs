//! What a name refers to, by each dialect's rules for letter case and schemas.

use migrate_plan::{Dialect, Name, ObjectKind, glob};

use super::schema::{Key, Namespace, Relation, shortened};
use super::state::Replay;

use crate::sql::effects::is_catalog;

impl Replay<'_> {
    /// The table or view that a name means, if the model has it.
    pub fn relation(&self, name: &Name) -> Option<&Relation> {
        self.schema.get(&self.find(name, false)?)
    }

    /// Whether the script being replayed made this table, so that it holds no live data.
    pub fn is_new(&self, name: &Name) -> bool {
        self.relation(name)
            .is_some_and(|relation| relation.created_by == Some(self.script))
    }

    pub(super) fn namespace(&self, schema: &str) -> Namespace {
        match (self.dialect, schema.to_ascii_lowercase().as_str()) {
            (Dialect::Sqlite, "main") => Namespace::Default,
            (Dialect::Sqlite, "temp") | (Dialect::Postgres, "pg_temp") => Namespace::Temporary,
            (Dialect::Sqlite, lower) => Namespace::Named(lower.to_owned()),
            (Dialect::Postgres, _) if schema == "public" => Namespace::Default,
            _ => Namespace::Named(schema.to_owned()),
        }
    }

    pub(super) fn key_in(&self, schema: Namespace, name: &str, is_type: bool) -> Key {
        let exact = match self.dialect {
            Dialect::Sqlite => name.to_ascii_lowercase(),
            Dialect::Postgres => shortened(name).to_owned(),
            Dialect::MySql => name.to_owned(),
        };
        Key {
            lower: exact.to_ascii_lowercase(),
            schema,
            exact,
            is_type,
        }
    }

    /// Where a new object of this name goes.
    pub(super) fn new_key(&self, name: &Name, is_type: bool) -> Key {
        let schema = match &name.schema {
            Some(schema) => self.namespace(schema),
            None => self
                .session
                .search_path
                .iter()
                .flatten()
                .next()
                .cloned()
                .unwrap_or_default(),
        };
        self.key_in(schema, &name.name, is_type)
    }

    pub(super) fn find(&self, name: &Name, is_type: bool) -> Option<Key> {
        let mut key = self.new_key(name, is_type);
        if name.schema.is_some() {
            // MySQL's temporary tables may be named with their database.
            if self.dialect == Dialect::MySql && self.schema.get(&key).is_none() {
                key.schema = Namespace::Temporary;
            }
            return if self.schema.get(&key).is_some() {
                Some(key)
            } else {
                None
            };
        }
        let unknown_path = [Namespace::Default];
        let path = self.session.search_path.as_deref().unwrap_or(&unknown_path);
        for schema in std::iter::once(&Namespace::Temporary).chain(path) {
            key.schema.clone_from(schema);
            if self.schema.get(&key).is_some() {
                return Some(key);
            }
        }
        None
    }

    /// Like `find`, but gives nothing if the search path is unknown, since the name may then mean
    /// another relation.
    pub(super) fn find_on_known_path(&self, name: &Name) -> Option<Key> {
        if self.is_path_unknown(name) {
            return None;
        }
        self.find(name, false)
    }

    /// Like `find`, for a statement that changes the object. Namesakes that it may mean instead are
    /// no longer sure.
    pub(super) fn find_to_change(&mut self, name: &Name, is_type: bool) -> Option<Key> {
        let known = self.find(name, is_type);
        if known.is_none() || self.is_path_unknown(name) {
            let namesakes: Vec<_> = self.possible_meanings(name).cloned().collect();
            for key in namesakes.iter() {
                self.doubt_relation(key);
            }
        }
        known
    }

    pub(super) fn is_path_unknown(&self, name: &Name) -> bool {
        name.schema.is_none() && self.session.search_path.is_none()
    }

    /// The pool may have its own search path or database, and MySQL's letter case depends on its
    /// host.
    pub(super) fn possible_meanings(&self, name: &Name) -> impl Iterator<Item = &Key> {
        let wanted = self.new_key(name, false);
        let is_qualified = name.schema.is_some();
        self.schema
            .namesakes(wanted.lower.clone())
            .filter(move |key| {
                let has_name = key.exact == wanted.exact || self.dialect == Dialect::MySql;
                let either_is_default =
                    key.schema == Namespace::Default || wanted.schema == Namespace::Default;
                has_name && (!is_qualified || either_is_default || key.schema == wanted.schema)
            })
    }

    pub(super) fn sure_kind(&self, key: &Key) -> Option<ObjectKind> {
        self.schema
            .get(key)
            .filter(|relation| self.schema.is_sure(relation))
            .map(|relation| relation.kind)
    }

    pub(super) fn doubt_relation(&mut self, key: &Key) {
        if let Some(relation) = self.schema.edit(key) {
            relation.known_at = None;
        }
    }

    pub(super) fn is_history(&self, name: &Name) -> bool {
        let history = &self.config.settings.table;
        let schema = || {
            history
                .schema
                .as_deref()
                .map(|schema| self.namespace(schema))
                .unwrap_or_default()
        };
        // The runner keeps its journal beside the history.
        ["", "_journal"].into_iter().any(|suffix| {
            name.name.len() == history.name.len() + suffix.len()
                && self.new_key(name, false)
                    == self.key_in(schema(), &format!("{}{suffix}", history.name), false)
        })
    }

    pub(super) fn is_external(&self, name: &Name) -> bool {
        let full = format!(
            "{}.{}",
            name.schema.as_deref().unwrap_or("public"),
            name.name
        );
        self.config
            .external_tables
            .iter()
            .any(|pattern| glob::matches(pattern, &name.name) || glob::matches(pattern, &full))
    }

    /// Whether a relation that the model lacks may exist all the same.
    pub fn may_exist(&self, name: &Name) -> bool {
        let lower = name.name.to_ascii_lowercase();
        let is_implied = match self.dialect {
            Dialect::Sqlite => {
                let is_shadow = lower
                    .rsplit_once('_')
                    .and_then(|(owner, _)| self.relation(&Name::bare(owner)))
                    .is_some_and(|owner| owner.is_open);
                let is_attached = name
                    .schema
                    .as_ref()
                    .is_some_and(|schema| matches!(self.namespace(schema), Namespace::Named(_)));
                is_shadow
                    || is_attached
                    || lower == "dbstat"
                    || ["sqlite_", "pragma_", "json_"]
                        .iter()
                        .any(|prefix| lower.starts_with(prefix))
            }
            Dialect::Postgres => {
                let stem = lower.trim_end_matches(|digit: char| digit.is_ascii_digit());
                ["_seq", "_pkey", "_key", "_idx"]
                    .iter()
                    .any(|suffix| stem.ends_with(suffix))
                    || self.schema.index_owners(&lower).next().is_some()
                    || self.unplaced_indexes.contains(&lower)
            }
            // MariaDB's sequence engine.
            Dialect::MySql => lower.starts_with("seq_") && lower.contains("_to_"),
        };
        is_implied
            || self.schema.doubt.may_hold_more
            || is_catalog(name, self.dialect)
            || lower.starts_with(&self.config.settings.table.name.to_ascii_lowercase())
            || self.is_external(name)
            || self.possible_meanings(name).next().is_some()
    }
}

pub(super) fn is_system_column(name: &str, dialect: Dialect) -> bool {
    let names: &[&str] = match dialect {
        Dialect::Sqlite => &["rowid", "oid", "_rowid_"],
        Dialect::Postgres => &[
            "ctid", "xmin", "xmax", "cmin", "cmax", "tableoid", "excluded", "old", "new",
        ],
        Dialect::MySql => &["_rowid", "row_start", "row_end", "nextval", "currval"],
    };
    names.iter().any(|system| system.eq_ignore_ascii_case(name))
}
