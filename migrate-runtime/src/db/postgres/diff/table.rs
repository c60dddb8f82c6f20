//! Making a table, and keeping its rows while it is rebuilt.

use migrate_plan::Name;

use super::indexed_catalog::IndexedCatalog;
use crate::db::postgres::ddl::{Class, Column, NotNull, ObjectDdl, with_preserving_casts};
use crate::db::postgres::error::PostgresError;
use crate::db::postgres::quote::{identifier, list, qualified};
use crate::error::Result;
use crate::model::ObjectId;

pub(super) fn create(catalog: &IndexedCatalog<'_>, id: &ObjectId, exact_text: bool) -> Vec<String> {
    let table = &catalog[id];
    let early_triggers = catalog.early_triggers.get(&id.name);
    let mut statements = if let Some(triggers) = early_triggers
        && table.inherits.is_empty()
    {
        create_around_triggers(catalog, table, triggers)
    } else if exact_text && !has_inherited_order(catalog, id) {
        create_in_own_order(&id.name, table)
    } else {
        vec![create_at_once(table)]
    };
    if exact_text {
        for statement in &mut statements {
            *statement = with_preserving_casts(statement);
        }
    }
    // A column that the table does not declare may still have a NOT NULL of the table's own.
    for column in table.columns.iter().filter(|column| column.only_inherited) {
        statements.extend(set_not_null(&table.target, None, column));
    }
    statements.extend(table.dimensions.iter().cloned());
    statements
}

fn create_at_once(table: &ObjectDdl) -> String {
    let mut declarations = Vec::new();
    for column in table.columns.iter().filter(|column| !column.only_inherited) {
        let mut column = column.clone();
        if column.inherited {
            // An heir has its parent's generating expression, and may not repeat it.
            column.generated = None;
        }
        declarations.push(format!("\n    {}", column.declaration()));
    }
    // Later on, the server would have given such a constraint the name of the parent's.
    for column in table.columns.iter().filter(|column| column.only_inherited) {
        if let Some(own) = &column.not_null
            && own.name.is_some()
            && !own.only_inherited
        {
            declarations.push(format!("\n    {}", own.clause(Some(&column.name))));
        }
    }
    let mut sql = format!("{} ({}\n)", table.create, declarations.join(","));
    if !table.inherits.is_empty() {
        let parents = list(table.inherits.iter().map(qualified));
        sql.push_str(&format!(" INHERITS ({parents})"));
    }
    sql + &table.suffix
}

/// The server refuses a `BEFORE` trigger that compares whole rows once the table has a generated
/// column, but lets a table with such a trigger gain one. The triggers stay off until the rows are
/// loaded.
fn create_around_triggers(
    catalog: &IndexedCatalog<'_>,
    table: &ObjectDdl,
    triggers: &[&ObjectId],
) -> Vec<String> {
    let plain = table
        .columns
        .iter()
        .take_while(|column| column.generated.is_none());
    let (first, rest) = table.columns.split_at(plain.count());
    let declarations = list(first.iter().map(Column::declaration));
    let mut statements = vec![format!("{} ({declarations}){}", table.create, table.suffix)];
    for trigger in triggers {
        let name = identifier(&trigger.name.name);
        statements.push(catalog[trigger].create.clone());
        statements.push(format!("ALTER {} DISABLE TRIGGER {name}", table.target));
    }
    for column in rest {
        statements.push(format!(
            "ALTER {} ADD COLUMN {}",
            table.target,
            column.declaration()
        ));
    }
    statements
}

/// Switches on a trigger that [`create`] has made with its table. Returns `None` for any other
/// object.
pub(super) fn enable_early_trigger(catalog: &IndexedCatalog<'_>, id: &ObjectId) -> Option<String> {
    let name = catalog.table_of(id)?;
    let is_early = catalog.early_triggers.get(name)?.contains(&id);
    let table = &catalog[&ObjectId::table(name)];
    if !is_early || !table.inherits.is_empty() {
        return None;
    }
    Some(format!(
        "ALTER {} ENABLE TRIGGER {}",
        table.target,
        identifier(&id.name.name)
    ))
}

/// Whether `INHERITS` gives the columns their present order. It does not once a parent has gained a
/// column.
pub(super) fn has_inherited_order(catalog: &IndexedCatalog<'_>, id: &ObjectId) -> bool {
    let table = &catalog[id];
    let inherited = table
        .inherits
        .iter()
        .flat_map(|parent| &catalog[&ObjectId::table(parent)].columns);
    let mut given = Vec::new();
    for column in inherited {
        if !given.contains(&&column.name) {
            given.push(&column.name);
        }
    }
    given
        .into_iter()
        .zip(&table.columns)
        .all(|(given, column)| *given == column.name)
}

/// Adds the columns one by one, the inherited ones through a parent that stands in for the real
/// ones meanwhile.
fn create_in_own_order(name: &Name, table: &ObjectDdl) -> Vec<String> {
    let stand_in = qualified(&Name {
        schema: name.schema.clone(),
        name: working_name(name),
    });
    let mut statements = vec![
        format!("CREATE TABLE {stand_in} ()"),
        format!("{} () INHERITS ({stand_in}){}", table.create, table.suffix),
    ];
    for column in &table.columns {
        let declaring_table = if column.only_inherited {
            format!("TABLE {stand_in}")
        } else {
            table.target.clone()
        };
        let mut column = column.clone();
        if let Some(not_null) = &mut column.not_null {
            not_null.only_inherited = false;
        }
        let declaration = column.declaration();
        statements.push(format!("ALTER {declaring_table} ADD COLUMN {declaration}"));
    }
    for parent in table.inherits.iter().map(qualified) {
        statements.push(format!("ALTER {} INHERIT {parent}", table.target));
    }
    statements.extend([
        format!("ALTER {} NO INHERIT {stand_in}", table.target),
        format!("DROP TABLE {stand_in}"),
    ]);
    statements
}

/// The statements that turn a column's `present` constraint into the one that `column` has.
pub(super) fn set_not_null(
    target: &str,
    present: Option<&NotNull>,
    column: &Column,
) -> Vec<String> {
    let name = identifier(&column.name);
    let remove = || format!("ALTER {target} ALTER COLUMN {name} DROP NOT NULL");
    let add = |wanted: &NotNull| match wanted.name {
        Some(_) => format!("ALTER {target} ADD {}", wanted.clause(Some(&column.name))),
        None => format!("ALTER {target} ALTER COLUMN {name} SET NOT NULL"),
    };
    match (present, &column.not_null) {
        (None, None) => Vec::new(),
        (Some(_), None) => vec![remove()],
        (None, Some(wanted)) if wanted.only_inherited => Vec::new(),
        (None, Some(wanted)) => vec![add(wanted)],
        (Some(present), Some(wanted)) if present.no_inherit != wanted.no_inherit => {
            vec![remove(), add(wanted)]
        }
        (Some(present), Some(wanted)) => Vec::from_iter(rename_not_null(target, present, wanted)),
    }
}

/// The statements that drop each `NOT NULL` which `wanted` lacks.
pub(super) fn allow_nulls(present: &ObjectDdl, wanted: &ObjectDdl) -> Vec<String> {
    let mut statements = Vec::new();
    for (present_column, column) in present.columns.iter().zip(&wanted.columns) {
        if column.not_null.is_none() {
            let not_null = present_column.not_null.as_ref();
            statements.extend(set_not_null(&wanted.target, not_null, column));
        }
    }
    statements
}

fn rename_not_null(target: &str, present: &NotNull, wanted: &NotNull) -> Option<String> {
    let from = identifier(present.name.as_ref()?);
    let to = identifier(wanted.name.as_ref()?);
    if from == to {
        return None;
    }
    Some(format!("ALTER {target} RENAME CONSTRAINT {from} TO {to}"))
}

/// Copies the rows to a temporary table as text, which depends on no type that is about to be
/// dropped.
pub(super) fn set_rows_aside(
    id: &ObjectId,
    present: &ObjectDdl,
    wanted: &ObjectDdl,
) -> Result<Vec<String>> {
    let is_present = |wanted: &Column| present.columns.iter().any(|it| it.name == wanted.name);
    if present.class != Class::Table || !wanted.stored_columns().all(is_present) {
        return Err(PostgresError::RebuildWithoutCopy(id.clone()).into());
    }
    let as_text = |column: &Column| {
        let name = identifier(&column.name);
        let text = format!("pg_catalog.format('%s', {name}) COLLATE pg_catalog.\"C\"");
        format!("CASE WHEN pg_catalog.num_nulls({name}) = 0 THEN {text} END AS {name}")
    };
    let table = qualified(&id.name);
    let values = list(wanted.stored_columns().map(as_text));
    let only = present.only();
    Ok(vec![
        format!("ALTER TABLE {only}{table} NO FORCE ROW LEVEL SECURITY"),
        format!(
            "CREATE TEMPORARY TABLE {} AS SELECT {values} FROM {only}{table}",
            working_name(&id.name)
        ),
    ])
}

pub(super) fn put_rows_back(id: &ObjectId, table: &ObjectDdl) -> Vec<String> {
    let mut names = Vec::new();
    let mut values = Vec::new();
    for column in table.stored_columns() {
        let name = identifier(&column.name);
        values.push(format!("{name}::{}", column.r#type));
        names.push(name);
    }
    let mut into = qualified(&id.name);
    if !names.is_empty() {
        into = format!("{into} ({}) OVERRIDING SYSTEM VALUE", list(names));
    }
    let aside = format!("pg_temp.{}", working_name(&id.name));
    vec![
        format!("INSERT INTO {into} SELECT {} FROM {aside}", list(values)),
        format!("DROP TABLE {aside}"),
    ]
}

fn working_name(table: &Name) -> String {
    format!(
        "_migrate_{:032x}",
        xxhash_rust::xxh3::xxh3_128(qualified(table).as_bytes())
    )
}
