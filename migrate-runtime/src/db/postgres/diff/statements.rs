//! The statements for one object.

use super::indexed_catalog::IndexedCatalog;
use super::table;
use crate::db::postgres::ddl::{Class, ObjectDdl, Setting, with_preserving_casts};
use crate::db::postgres::quote::{identifier, list};
use crate::model::ObjectId;

pub(super) fn create(catalog: &IndexedCatalog<'_>, id: &ObjectId, exact_text: bool) -> Vec<String> {
    let ddl = &catalog[id];
    let mut statements = if ddl.class.lists_columns() {
        table::create(catalog, id, exact_text)
    } else if let Some(enable) = table::enable_early_trigger(catalog, id) {
        vec![enable]
    } else {
        vec![create_statement(ddl, exact_text)]
    };
    statements.extend(settings(ddl).map(|Setting(set, _)| set.clone()));
    statements.extend(give_owner(None, ddl));
    statements
}

/// The first half of a change in place, which is done while what the object needs is still there.
pub(super) fn take_away(
    present: &ObjectDdl,
    wanted: &ObjectDdl,
    keeps_own_columns: bool,
) -> Vec<String> {
    let target = &present.target;
    let wanted_settings: Vec<_> = settings(wanted).collect();
    let unwanted = settings(present).filter(|setting| !wanted_settings.contains(setting));
    let mut statements: Vec<_> = unwanted.map(|Setting(_, unset)| unset.clone()).collect();
    // A parent that gets its NOT NULL back would leave the heir's own in place beside it.
    for (present_column, column) in present.columns.iter().zip(&wanted.columns) {
        if let (Some(is), Some(should)) = (&present_column.not_null, &column.not_null)
            && should.only_inherited
            && !is.only_inherited
        {
            let name = identifier(&column.name);
            statements.push(format!("ALTER {target} ALTER COLUMN {name} DROP NOT NULL"));
        }
    }
    // A column that a parent or a type gave goes when that drops it.
    if !keeps_own_columns || (is_typed_table(present) && is_typed_table(wanted)) {
        return statements;
    }
    let added = present.columns.iter().skip(wanted.columns.len());
    for column in added.rev().filter(|column| !column.only_inherited) {
        let name = identifier(&column.name);
        if present.class == Class::Composite {
            statements.push(format!("ALTER {target} DROP ATTRIBUTE {name} CASCADE"));
        } else {
            statements.push(format!("ALTER {target} DROP COLUMN IF EXISTS {name}"));
        }
    }
    statements
}

/// The second half of a change in place.
pub(super) fn alter(
    present: &ObjectDdl,
    wanted: &ObjectDdl,
    is_settled: bool,
    exact_text: bool,
) -> Vec<String> {
    let mut statements = Vec::new();
    if present.create != wanted.create && !is_settled {
        match &wanted.replace {
            Some(replace) => statements.push(replace.clone()),
            None => statements.push(create_statement(wanted, exact_text)),
        }
    }
    for (present_column, column) in present.columns.iter().zip(&wanted.columns) {
        let not_null = present_column.not_null.as_ref();
        statements.extend(table::set_not_null(&wanted.target, not_null, column));
    }
    let present_settings: Vec<_> = settings(present).collect();
    let missing = settings(wanted).filter(|setting| !present_settings.contains(setting));
    statements.extend(missing.map(|Setting(set, _)| set.clone()));
    statements.extend(give_owner(Some(present), wanted));
    statements
}

/// A relation's privileges and row-level security. They could keep even the owner from loading it,
/// and so come last.
pub(super) fn restrict(
    present: Option<&ObjectDdl>,
    wanted: &ObjectDdl,
    was_loaded: bool,
) -> Vec<String> {
    let target = &wanted.target;
    let mut statements = Vec::new();
    if is_relation(wanted) {
        statements.extend(grants(present, wanted));
    }
    let is_secured = present.is_some_and(|present| present.secured);
    if is_secured != wanted.secured {
        let action = if wanted.secured { "ENABLE" } else { "DISABLE" };
        statements.push(format!("ALTER {target} {action} ROW LEVEL SECURITY"));
    }
    // Emptying a table for a load has lifted its `FORCE`.
    let is_forced = present.is_some_and(|present| present.forced) && !was_loaded;
    if is_forced != wanted.forced {
        let action = if wanted.forced { "FORCE" } else { "NO FORCE" };
        statements.push(format!("ALTER {target} {action} ROW LEVEL SECURITY"));
    }
    statements
}

pub(super) fn drop(ddl: &ObjectDdl) -> Vec<String> {
    let mut statements = Vec::new();
    for Setting(set, unset) in &ddl.settings {
        // A table would go on looking for its replica identity in an index that is gone.
        if ddl.class == Class::Index && set.starts_with("ALTER TABLE ONLY") {
            statements.push(unset.clone());
        }
    }
    statements.push(ddl.drop_statement());
    statements
}

/// Replaces a view with one that has the same columns and depends on nothing.
pub(super) fn stub(view: &ObjectDdl) -> String {
    let columns = view
        .columns
        .iter()
        .map(|column| format!("NULL::{} AS {}", column.r#type, identifier(&column.name)));
    format!(
        "CREATE OR REPLACE {} AS SELECT {}",
        view.target,
        list(columns)
    )
}

fn create_statement(ddl: &ObjectDdl, exact_text: bool) -> String {
    if exact_text && ddl.class.is_deparsed() {
        with_preserving_casts(&ddl.create)
    } else {
        ddl.create.clone()
    }
}

fn is_typed_table(ddl: &ObjectDdl) -> bool {
    ddl.settings
        .iter()
        .any(|Setting(_, unset)| unset.ends_with(" NOT OF"))
}

fn settings(ddl: &ObjectDdl) -> impl Iterator<Item = &Setting> {
    ddl.settings
        .iter()
        .chain(ddl.columns.iter().flat_map(|column| &column.settings))
}

/// Privileges on anything but a relation come at once, since the owner of a table needs them on its
/// schema and its types.
fn give_owner(present: Option<&ObjectDdl>, wanted: &ObjectDdl) -> Vec<String> {
    let Some(access) = &wanted.access else {
        return Vec::new();
    };
    let mut statements = Vec::new();
    let present_access = present.and_then(|present| present.access.as_ref());
    if present_access.is_none_or(|present| present.owner != access.owner) {
        let owner = identifier(&access.owner);
        statements.push(format!("ALTER {} OWNER TO {owner}", wanted.target));
    }
    if !is_relation(wanted) {
        statements.extend(grants(present, wanted));
    }
    statements
}

fn grants(present: Option<&ObjectDdl>, wanted: &ObjectDdl) -> Vec<String> {
    let present = present.and_then(|present| present.access.as_ref());
    wanted
        .access
        .as_ref()
        .map(|access| access.grant_all(present, &wanted.target))
        .unwrap_or_default()
}

fn is_relation(ddl: &ObjectDdl) -> bool {
    (Class::PartitionedTable..=Class::MaterializedView).contains(&ddl.class)
}
