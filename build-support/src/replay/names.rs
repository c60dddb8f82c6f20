//! What a name refers to, by each dialect's rules for letter case and schemas.

use migrate_plan::sql::{Ident, Object};
use migrate_plan::{Dialect, Name, ObjectKind};

use super::schema::{Key, Relation, TEMPORARY, shortened};
use super::state::Replay;
use crate::folder::glob;
use crate::limits;
use crate::sql::effects::is_catalog;
use crate::suggest::closest;

impl Replay<'_> {
    /// The table or view that a name means, if the model has it.
    pub fn relation(&self, name: &Name) -> Option<&Relation> {
        self.schema.get(&self.find(name, false)?)
    }

    /// Whether the script being replayed made this table, so that it holds no live data.
    pub fn is_new(&self, name: &Name) -> bool {
        self.relation(name)
            .is_some_and(|relation| relation.born == self.script)
    }

    pub(super) fn schema_key(&self, schema: &str) -> String {
        match (self.dialect, schema.to_ascii_lowercase().as_str()) {
            (Dialect::Sqlite, "main") => String::new(),
            (Dialect::Sqlite, "temp") | (Dialect::Postgres, "pg_temp") => TEMPORARY.to_owned(),
            (Dialect::Sqlite, lower) => lower.to_owned(),
            (Dialect::Postgres, _) if schema == "public" => String::new(),
            _ => schema.to_owned(),
        }
    }

    pub(super) fn key_in(&self, schema: String, name: &str, is_type: bool) -> Key {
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
            Some(schema) => self.schema_key(schema),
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
                TEMPORARY.clone_into(&mut key.schema);
            }
            return self.schema.get(&key).is_some().then_some(key);
        }
        let unknown_path = [String::new()];
        let path = self.session.search_path.as_deref().unwrap_or(&unknown_path);
        for schema in std::iter::once(TEMPORARY).chain(path.iter().map(String::as_str)) {
            schema.clone_into(&mut key.schema);
            if self.schema.get(&key).is_some() {
                return Some(key);
            }
        }
        None
    }

    /// Like `find`, for a statement that changes the object. Namesakes that it may mean instead are no longer sure.
    pub(super) fn find_to_change(&mut self, name: &Name, is_type: bool) -> Option<Key> {
        let found = self.find(name, is_type);
        if found.is_none() || self.is_path_unknown(name) {
            let namesakes: Vec<_> = self.possible_meanings(name).cloned().collect();
            namesakes.iter().for_each(|key| self.doubt_relation(key));
        }
        found
    }

    pub(super) fn is_path_unknown(&self, name: &Name) -> bool {
        name.schema.is_none() && self.session.search_path.is_none()
    }

    /// The pool may have its own search path or database, and MySQL's letter case depends on its host.
    fn possible_meanings(&self, name: &Name) -> impl Iterator<Item = &Key> {
        let wanted = self.new_key(name, false);
        let is_qualified = name.schema.is_some();
        self.schema
            .namesakes(wanted.lower.clone())
            .filter(move |key| {
                (key.exact == wanted.exact || self.dialect == Dialect::MySql)
                    && (!is_qualified
                        || key.schema.is_empty()
                        || wanted.schema.is_empty()
                        || key.schema == wanted.schema)
            })
    }

    pub(super) fn sure_kind(&self, key: &Key) -> Option<ObjectKind> {
        self.schema
            .get(key)
            .filter(|relation| self.schema.is_sure(relation))
            .map(|relation| relation.kind)
    }

    /// Reports a statement that takes an object of `kind` for something else.
    pub(super) fn wrong_kind(&mut self, object: &Object, kind: ObjectKind, help: &str) {
        let what = match kind {
            ObjectKind::Table => "a table",
            ObjectKind::View => "a view",
            ObjectKind::MaterializedView => "a materialized view",
            _ => return,
        };
        self.report(
            "unknown-table",
            object.span,
            format!("`{}` is {what}", object.name),
            help,
        );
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
                .map(|schema| self.schema_key(schema))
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
                let is_attached = name.schema.as_ref().is_some_and(|schema| {
                    !matches!(self.schema_key(schema).as_str(), "" | TEMPORARY)
                });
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

    /// Reports a table that the model lacks, unless it may exist.
    pub(super) fn missing_table(&mut self, object: &Object) {
        let name = &object.name;
        if self.may_exist(name) {
            return self.warn_of_letter_case(object);
        }
        let tables = self
            .schema
            .all()
            .filter(|relation| relation.kind != ObjectKind::Type);
        let help = match self.closest(
            &name.name,
            tables.map(|relation| relation.name.name.as_str()),
        ) {
            Some(other) => self.suggestion(other),
            None => format!(
                "create it first; or, if it is made outside these files, add `external_tables = [\"{name}\"]` to migrate.toml"
            ),
        };
        self.report(
            "unknown-table",
            object.span,
            format!("there is no table `{name}` at this point"),
            help,
        );
    }

    fn warn_of_letter_case(&mut self, Object { name, span }: &Object) {
        let other = self
            .possible_meanings(name)
            .find(|key| key.exact != name.name)
            .filter(|_| self.dialect == Dialect::MySql);
        if let Some(other) = other.map(|key| key.exact.clone()) {
            let message = format!("`{name}` and `{other}` are different tables on Linux");
            self.report(
                "table-name-case",
                *span,
                message,
                format!("did you mean `{other}`?"),
            );
        }
    }

    /// Reports a column that a table surely lacks.
    pub(super) fn require_column(&mut self, key: &Key, column: &Ident) {
        let Some(table) = self
            .schema
            .get(key)
            .filter(|table| self.schema.knows_columns(table))
        else {
            return;
        };
        // PostgreSQL lets `row.function` stand for `function(row)`.
        let may_be_call =
            || self.dialect == Dialect::Postgres && self.is_routine(&Name::bare(&column.text));
        if table.column(&column.text, self.dialect).is_none()
            && !is_system_column(&column.text, self.dialect)
            && !may_be_call()
        {
            let (message, help) = (
                format!(
                    "`{}` has no column `{}` at this point",
                    table.name, column.text
                ),
                self.column_help(&[table], &column.text),
            );
            self.report("unknown-column", column.span, message, help);
        }
    }

    pub(super) fn column_help(&self, tables: &[&Relation], wanted: &str) -> String {
        let names = || {
            tables
                .iter()
                .flat_map(|table| &table.columns)
                .map(|column| column.name.text.as_str())
        };
        match self.closest(wanted, names()) {
            Some(other) => self.suggestion(other),
            None => format!(
                "the columns are {}{}",
                names().take(12).collect::<Vec<_>>().join(", "),
                if names().nth(12).is_some() {
                    " and more"
                } else {
                    ""
                }
            ),
        }
    }

    pub(super) fn closest<'n>(
        &self,
        wanted: &str,
        names: impl Iterator<Item = &'n str>,
    ) -> Option<&'n str> {
        self.suggestions.set(self.suggestions.get() + 1);
        (self.suggestions.get() <= limits::SUGGESTIONS)
            .then(|| closest(wanted, names))
            .flatten()
    }

    fn suggestion(&self, name: &str) -> String {
        match self.dialect == Dialect::Postgres
            && name.contains(|letter: char| letter.is_ascii_uppercase())
        {
            true => format!("did you mean `\"{name}\"`? Capitals need the quotes"),
            false => format!("did you mean `{name}`?"),
        }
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
