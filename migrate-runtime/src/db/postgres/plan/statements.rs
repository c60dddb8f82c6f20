//! The statements for one object.

use super::side::Side;
use super::table;
use crate::db::postgres::catalog::{Class, Recipe, Setting};
use crate::db::postgres::quote::{identifier, list};
use crate::db::postgres::spelling;
use crate::model::ObjectId;

pub(super) fn create(side: &Side<'_>, id: &ObjectId, to_the_letter: bool) -> Vec<String> {
    let recipe = &side[id];
    let mut statements = match recipe.class.lists_columns() {
        true => table::create(side, id, to_the_letter),
        false => {
            let enable = table::enable_early_trigger(side, id);
            vec![enable.unwrap_or_else(|| spelled(recipe, to_the_letter))]
        }
    };
    statements.extend(settings(recipe).map(|Setting(set, _)| set.clone()));
    statements.extend(give_owner(None, recipe));
    statements
}

/// The first half of a change in place, done while what it needs is still there.
pub(super) fn take_away(present: &Recipe, wanted: &Recipe, keeps_own_columns: bool) -> Vec<String> {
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
            statements.push(format!(
                "ALTER {} ALTER COLUMN {name} DROP NOT NULL",
                present.target
            ));
        }
    }
    // A column that a parent or a type gave goes when that drops it.
    let is_typed = |recipe: &Recipe| {
        recipe
            .settings
            .iter()
            .any(|Setting(_, unset)| unset.ends_with(" NOT OF"))
    };
    let keeps_own_columns = keeps_own_columns && !(is_typed(present) && is_typed(wanted));
    let added = present
        .columns
        .iter()
        .skip(wanted.columns.len())
        .rev()
        .filter(|column| keeps_own_columns && !column.only_inherited);
    statements.extend(added.map(|column| identifier(&column.name)).map(
        |name| match present.class {
            Class::Composite => format!("ALTER {} DROP ATTRIBUTE {name} CASCADE", present.target),
            _ => format!("ALTER {} DROP COLUMN IF EXISTS {name}", present.target),
        },
    ));
    statements
}

/// The second half of a change in place.
pub(super) fn alter(
    present: &Recipe,
    wanted: &Recipe,
    is_settled: bool,
    to_the_letter: bool,
) -> Vec<String> {
    let mut statements = Vec::new();
    if present.create != wanted.create && !is_settled {
        statements.push(
            wanted
                .replace
                .clone()
                .unwrap_or_else(|| spelled(wanted, to_the_letter)),
        );
    }
    for (present_column, column) in present.columns.iter().zip(&wanted.columns) {
        statements.extend(table::set_not_null(
            &wanted.target,
            present_column.not_null.as_ref(),
            column,
        ));
    }
    let present_settings: Vec<_> = settings(present).collect();
    let missing = settings(wanted).filter(|setting| !present_settings.contains(setting));
    statements.extend(missing.map(|Setting(set, _)| set.clone()));
    statements.extend(give_owner(Some(present), wanted));
    statements
}

/// What could keep even the owner from loading a relation, and so comes last: privileges and row-level security.
pub(super) fn restrict(present: Option<&Recipe>, wanted: &Recipe, was_loaded: bool) -> Vec<String> {
    let mut statements = if is_relation(wanted) {
        grants(present, wanted)
    } else {
        Vec::new()
    };
    let mut switch = |is: bool, should: bool, [on, off]: [&str; 2]| {
        let word = if should { on } else { off };
        statements.extend(
            (is != should).then(|| format!("ALTER {} {word} ROW LEVEL SECURITY", wanted.target)),
        );
    };
    switch(
        present.is_some_and(|present| present.secured),
        wanted.secured,
        ["ENABLE", "DISABLE"],
    );
    switch(
        present.is_some_and(|present| present.forced) && !was_loaded,
        wanted.forced,
        ["FORCE", "NO FORCE"],
    );
    statements
}

pub(super) fn drop(recipe: &Recipe) -> Vec<String> {
    // A table would go on looking for its replica identity in an index that is gone.
    let on_table = recipe.settings.iter().filter(|Setting(set, _)| {
        recipe.class == Class::Index && set.starts_with("ALTER TABLE ONLY")
    });
    on_table
        .map(|Setting(_, unset)| unset.clone())
        .chain([recipe.drop_statement()])
        .collect()
}

pub(super) fn stub(view: &Recipe) -> String {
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

fn spelled(recipe: &Recipe, to_the_letter: bool) -> String {
    match to_the_letter && spelling::is_deparsed(recipe.class) {
        true => spelling::preserving(&recipe.create),
        false => recipe.create.clone(),
    }
}

fn settings(recipe: &Recipe) -> impl Iterator<Item = &Setting> {
    recipe
        .settings
        .iter()
        .chain(recipe.columns.iter().flat_map(|column| &column.settings))
}

/// Privileges on anything but a relation come at once: who owns a table needs them on its schema and its types.
fn give_owner(present: Option<&Recipe>, wanted: &Recipe) -> Vec<String> {
    let Some(access) = &wanted.access else {
        return Vec::new();
    };
    let owner = present
        .and_then(|present| present.access.as_ref())
        .map(|access| &access.owner);
    let change = format!(
        "ALTER {} OWNER TO {}",
        wanted.target,
        identifier(&access.owner)
    );
    let change = Some(change).filter(|_| owner != Some(&access.owner));
    change
        .into_iter()
        .chain(if is_relation(wanted) {
            Vec::new()
        } else {
            grants(present, wanted)
        })
        .collect()
}

fn grants(present: Option<&Recipe>, wanted: &Recipe) -> Vec<String> {
    let present = present.and_then(|present| present.access.as_ref());
    wanted
        .access
        .as_ref()
        .map(|access| access.grant_all(present, &wanted.target))
        .unwrap_or_default()
}

fn is_relation(recipe: &Recipe) -> bool {
    (Class::PartitionedTable..=Class::MaterializedView).contains(&recipe.class)
}
