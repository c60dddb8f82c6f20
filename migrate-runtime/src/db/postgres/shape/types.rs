//! The type that a staging table holds a column's values in.

use migrate_plan::ObjectKind;

use super::expression::{applied_to_column, condition_of_check, constant_in};
use super::survivors::{Survivors, domain_checks, qualified_names};
use crate::db::postgres::ddl::{Column, ObjectDdl, ServerIds, Setting};
use crate::db::postgres::quote::{identifier, list, literal};
use crate::error::Result;
use crate::model::{Object, ObjectId};

/// Holds the values of a type that is gone or has changed.
pub(crate) const TEXT: &str = "text";

/// A domain is replaced by its base type, since a staging table must take NULL and values that do
/// not fit. What the domain demands is listed instead.
#[derive(Default)]
pub(super) struct StagedType {
    pub data_type: String,
    /// Whether text stands in for the real type, so that expressions cannot read the column.
    pub is_stand_in: bool,
    pub refuses_null: bool,
    pub default: Option<String>,
    /// The conditions on the column that its type implies.
    pub conditions: Vec<String>,
}

impl StagedType {
    pub fn of<'a>(column: &Column, table: &'a Object, survivors: Survivors<'a>) -> Result<Self> {
        let mut staged = Self::default();
        let (base, collation) = split_collation(&column.r#type);
        let mut base = base.to_owned();
        let mut collation = collation.map(|name| (name.to_owned(), table));
        let mut user = table;
        let mut labels = Vec::new();
        while let Some(object) = listed_type(&base, survivors) {
            let ddl = ObjectDdl::of(object)?;
            let Some(definition) = base_of_domain(&ddl) else {
                labels = ddl.labels;
                break;
            };
            staged.add_domain(&column.name, object, &ddl, survivors)?;
            let (inner, own_collation) = split_collation(definition);
            base = inner.to_owned();
            collation = collation.or(own_collation.map(|name| (name.to_owned(), object)));
            user = object;
        }
        if !survivors.can_evaluate_text(&base, user) {
            return Ok(staged.into_stand_in(&column.name, &labels));
        }
        staged.data_type = match collation {
            Some((name, user)) if survivors.can_evaluate_text(&name, user) => {
                format!("{base} COLLATE {name}")
            }
            _ => base,
        };
        Ok(staged)
    }

    fn add_domain<'a>(
        &mut self,
        column: &str,
        domain: &'a Object,
        ddl: &ObjectDdl,
        survivors: Survivors<'a>,
    ) -> Result<()> {
        let sets_default = format!("ALTER {} SET DEFAULT ", ddl.target);
        for Setting(set, unset) in &ddl.settings {
            self.refuses_null |= unset.ends_with(" DROP NOT NULL");
            if let Some(default) = set.strip_prefix(&sets_default)
                && (survivors.can_evaluate(domain, &domain.id) || constant_in(default).is_some())
            {
                self.default.get_or_insert_with(|| default.to_owned());
            }
        }
        for check in domain_checks(survivors.catalog, &domain.id) {
            let check_ddl = ObjectDdl::of(check)?;
            if holds_for_every_row(check, &check_ddl)
                && survivors.can_evaluate(check, &domain.id)
                && let Some(condition) = condition_of_check(&check_ddl.create)
            {
                self.conditions.push(applied_to_column(condition, column));
            }
        }
        Ok(())
    }

    fn into_stand_in(self, column: &str, labels: &[String]) -> Self {
        let mut conditions = Vec::new();
        if !labels.is_empty() {
            let labels = list(labels.iter().map(|label| literal(label)));
            conditions.push(format!("({} IN ({labels}))", identifier(column)));
        }
        Self {
            data_type: TEXT.into(),
            is_stand_in: true,
            refuses_null: self.refuses_null,
            default: self
                .default
                .as_deref()
                .and_then(constant_in)
                .map(Into::into),
            conditions,
        }
    }
}

/// Whether the rows that were there together with `check` are sure to pass it now.
pub(super) fn holds_for_every_row(check: &Object, ddl: &ObjectDdl) -> bool {
    let facts = ServerIds::of(check).facts;
    !ddl.unchecked && !facts.unstable && facts.violations == 0
}

/// A column's type without its collation, and the collation.
pub(crate) fn split_collation(data_type: &str) -> (&str, Option<&str>) {
    match data_type.rsplit_once(" COLLATE ") {
        Some((base, collation)) => (base, Some(collation)),
        None => (data_type, None),
    }
}

/// Whether every database has the type.
pub(crate) fn is_built_in(data_type: &str) -> bool {
    qualified_names(data_type).is_empty()
}

/// The user's type of this name, unless the name is that of an array.
fn listed_type<'a>(data_type: &str, survivors: Survivors<'a>) -> Option<&'a Object> {
    if data_type.ends_with("[]") {
        return None;
    }
    let name = qualified_names(data_type).into_iter().next()?;
    survivors
        .catalog
        .get(&ObjectId::new(ObjectKind::Type, name))
}

fn base_of_domain(ddl: &ObjectDdl) -> Option<&str> {
    if !ddl.target.starts_with("DOMAIN ") {
        return None;
    }
    ddl.create
        .strip_prefix(&format!("CREATE {} AS ", ddl.target))
}
