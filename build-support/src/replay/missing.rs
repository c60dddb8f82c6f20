//! Reports tables and columns that the model lacks, with the name that was probably meant.

use migrate_plan::sql::{Ident, Object};
use migrate_plan::{Dialect, Name, ObjectKind};

use super::names::is_system_column;
use super::schema::{Key, Relation};
use super::state::Replay;
use crate::limits;
use crate::suggest::closest;

impl Replay<'_> {
    /// Reports a table that the model lacks, unless it may exist.
    pub(super) fn missing_table(&mut self, object: &Object) {
        let name = &object.name;
        if self.may_exist(name) {
            return self.warn_of_letter_case(object);
        }
        let help = match self.meant_table(name) {
            Some(other) => self.suggestion(&other.name),
            None => format!(
                "create it first; or, if it is made outside these files, add `external_tables = \
                 [\"{name}\"]` to migrate.toml"
            ),
        };
        self.report(
            "unknown-table",
            object.span,
            format!("there is no table `{name}` at this point"),
            help,
        );
    }

    /// As [`Self::missing_table`], for a statement that changes the table. The one that was meant
    /// is no longer sure, so that what relies on the change is no second mistake.
    pub(super) fn missing_table_to_change(&mut self, object: &Object) {
        self.missing_table(object);
        if !self.may_exist(&object.name)
            && let Some(meant) = self.meant_table(&object.name)
            && let Some(key) = self.find(&meant, false)
        {
            self.doubt_relation(&key);
        }
    }

    fn meant_table(&self, written: &Name) -> Option<Name> {
        let tables = self
            .schema
            .all()
            .filter(|relation| relation.kind != ObjectKind::Type);
        let names = tables.map(|relation| relation.name.name.as_str());
        Some(Name {
            schema: written.schema.clone(),
            name: self.closest(&written.name, names)?.to_owned(),
        })
    }

    fn warn_of_letter_case(&mut self, Object { name, span }: &Object) {
        if self.dialect != Dialect::MySql {
            return;
        }
        let other = self
            .possible_meanings(name)
            .find(|key| key.exact != name.name);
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
        let Some(table) = self.schema.with_known_columns(key) else {
            return;
        };
        // PostgreSQL lets `row.function` stand for `function(row)`.
        let may_be_call =
            || self.dialect == Dialect::Postgres && self.is_routine(&Name::bare(&column.text));
        if table.column(&column.text, self.dialect).is_none()
            && !is_system_column(&column.text, self.dialect)
            && !may_be_call()
        {
            let message = format!(
                "`{}` has no column `{}` at this point",
                table.name, column.text
            );
            let help = self.column_help(&[table], &column.text);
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
        if self.suggestions.get() > limits::SUGGESTIONS {
            return None;
        }
        closest(wanted, names)
    }

    fn suggestion(&self, name: &str) -> String {
        if self.dialect == Dialect::Postgres
            && name.contains(|letter: char| letter.is_ascii_uppercase())
        {
            format!("did you mean `\"{name}\"`? Capitals need the quotes")
        } else {
            format!("did you mean `{name}`?")
        }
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
}
