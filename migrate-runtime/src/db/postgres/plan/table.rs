//! Making a table, and keeping its rows while it is rebuilt.

use migrate_plan::Name;

use super::side::Side;
use crate::db::postgres::catalog::{Class, Column, NotNull, Recipe};
use crate::db::postgres::quote::{identifier, list, qualified};
use crate::db::postgres::spelling;
use crate::error::{ErrorKind, Result, RunError};
use crate::model::ObjectId;

pub(super) fn create(side: &Side<'_>, id: &ObjectId, to_the_letter: bool) -> Vec<String> {
    let table = &side[id];
    let early_triggers = side.early_triggers.get(&id.name);
    let mut statements = if let Some(triggers) = early_triggers
        && table.inherits.is_empty()
    {
        create_around_triggers(side, table, triggers)
    } else if to_the_letter && !has_inherited_order(side, id) {
        create_in_own_order(&id.name, table)
    } else {
        // An heir has its parent's generating expression, and may not repeat it.
        let declare = |column: &Column| Column {
            generated: column.generated.clone().filter(|_| !column.inherited),
            ..column.clone()
        };
        let own = table.columns.iter().filter(|column| !column.only_inherited);
        let columns: Vec<_> = own
            .map(|column| format!("\n    {}", declare(column).declaration()))
            .collect();
        let parents = list(table.inherits.iter().map(qualified));
        let inherits = if parents.is_empty() {
            parents
        } else {
            format!(" INHERITS ({parents})")
        };
        vec![format!(
            "{} ({}\n){inherits}{}",
            table.create,
            columns.join(","),
            table.suffix
        )]
    };
    if to_the_letter {
        statements = statements
            .iter()
            .map(|statement| spelling::preserving(statement))
            .collect();
    }
    let is_own = |column: &&Column| {
        column
            .not_null
            .as_ref()
            .is_some_and(|not_null| !not_null.only_inherited)
    };
    let undeclared = table
        .columns
        .iter()
        .filter(|column| column.only_inherited)
        .filter(is_own);
    statements.extend(undeclared.flat_map(|column| set_not_null(&table.target, None, column)));
    statements.extend(table.dimensions.iter().cloned());
    statements
}

/// The server refuses a `BEFORE` trigger that compares whole rows once the table has a generated column, but lets a
/// table with such a trigger gain one. The triggers stay off until the rows are loaded.
fn create_around_triggers(side: &Side<'_>, table: &Recipe, triggers: &[&ObjectId]) -> Vec<String> {
    let plain = table
        .columns
        .iter()
        .take_while(|column| column.generated.is_none());
    let (first, rest) = table.columns.split_at(plain.count());
    let declarations = list(first.iter().map(Column::declaration));
    let mut statements = vec![format!("{} ({declarations}){}", table.create, table.suffix)];
    for trigger in triggers {
        let name = identifier(&trigger.name.name);
        statements.push(side[trigger].create.clone());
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

/// Switches on a trigger that [`create`] has made with its table. `None` for any other object.
pub(super) fn enable_early_trigger(side: &Side<'_>, id: &ObjectId) -> Option<String> {
    let name = side.holder(id)?;
    let is_early = side.early_triggers.get(name)?.contains(&id);
    let table = &side[&ObjectId::table(name)];
    if !is_early || !table.inherits.is_empty() {
        return None;
    }
    Some(format!(
        "ALTER {} ENABLE TRIGGER {}",
        table.target,
        identifier(&id.name.name)
    ))
}

/// Whether `INHERITS` gives the columns their present order. It does not once a parent has gained a column.
pub(super) fn has_inherited_order(side: &Side<'_>, id: &ObjectId) -> bool {
    let table = &side[id];
    let inherited = table
        .inherits
        .iter()
        .flat_map(|parent| &side[&ObjectId::table(parent)].columns);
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

/// Adds the columns one by one, the inherited ones through a parent that stands in for the real ones meanwhile.
fn create_in_own_order(name: &Name, table: &Recipe) -> Vec<String> {
    let stand_in = qualified(&Name {
        schema: name.schema.clone(),
        name: working_name(name),
    });
    let mut statements = vec![
        format!("CREATE TABLE {stand_in} ()"),
        format!("{} () INHERITS ({stand_in}){}", table.create, table.suffix),
    ];
    for column in &table.columns {
        let holder = if column.only_inherited {
            format!("TABLE {stand_in}")
        } else {
            table.target.clone()
        };
        let not_null = column.not_null.clone().map(|not_null| NotNull {
            only_inherited: false,
            ..not_null
        });
        statements.push(format!(
            "ALTER {holder} ADD COLUMN {}",
            Column {
                not_null,
                ..column.clone()
            }
            .declaration()
        ));
    }
    statements.extend(
        table
            .inherits
            .iter()
            .map(|parent| format!("ALTER {} INHERIT {}", table.target, qualified(parent))),
    );
    statements.extend([
        format!("ALTER {} NO INHERIT {stand_in}", table.target),
        format!("DROP TABLE {stand_in}"),
    ]);
    statements
}

pub(super) fn set_not_null(
    target: &str,
    present: Option<&NotNull>,
    column: &Column,
) -> Vec<String> {
    let name = identifier(&column.name);
    let alter = |action: String| format!("ALTER {target} {action}");
    let remove = || alter(format!("ALTER COLUMN {name} DROP NOT NULL"));
    let add = |wanted: &NotNull| match wanted.name {
        Some(_) => alter(format!("ADD {}", wanted.clause(&name))),
        None => alter(format!("ALTER COLUMN {name} SET NOT NULL")),
    };
    match (present, &column.not_null) {
        (None, None) => Vec::new(),
        (Some(_), None) => vec![remove()],
        (None, Some(wanted)) if wanted.only_inherited => Vec::new(),
        (None, Some(wanted)) => vec![add(wanted)],
        (Some(present), Some(wanted)) if present.no_inherit != wanted.no_inherit => {
            vec![remove(), add(wanted)]
        }
        (
            Some(NotNull {
                name: Some(present),
                ..
            }),
            Some(NotNull {
                name: Some(wanted), ..
            }),
        ) if present != wanted => {
            vec![alter(format!(
                "RENAME CONSTRAINT {} TO {}",
                identifier(present),
                identifier(wanted)
            ))]
        }
        (Some(_), Some(_)) => Vec::new(),
    }
}

/// Copies the rows to a temporary table as text, which depends on no type that is about to be dropped.
pub(super) fn set_rows_aside(
    id: &ObjectId,
    present: &Recipe,
    wanted: &Recipe,
) -> Result<Vec<String>> {
    let is_missing = |wanted: &&Column| {
        present
            .columns
            .iter()
            .all(|column| column.name != wanted.name)
    };
    if present.class != Class::Table || wanted.stored_columns().any(|column| is_missing(&column)) {
        let message = format!("{id} must be rebuilt, and there is no copy to take its rows from");
        return Err(RunError::new(ErrorKind::Unsupported, message));
    }
    let as_text = |column: &Column| {
        let name = identifier(&column.name);
        let text = format!("pg_catalog.format('%s', {name}) COLLATE pg_catalog.\"C\"");
        format!("CASE WHEN pg_catalog.num_nulls({name}) = 0 THEN {text} END AS {name}")
    };
    let (table, values) = (
        qualified(&id.name),
        list(wanted.stored_columns().map(as_text)),
    );
    let only = present.only();
    Ok(vec![
        format!("ALTER TABLE {only}{table} NO FORCE ROW LEVEL SECURITY"),
        format!(
            "CREATE TEMPORARY TABLE {} AS SELECT {values} FROM {only}{table}",
            working_name(&id.name)
        ),
    ])
}

pub(super) fn put_rows_back(id: &ObjectId, table: &Recipe) -> Vec<String> {
    let names = list(
        table
            .stored_columns()
            .map(|column| identifier(&column.name)),
    );
    let names = if names.is_empty() {
        names
    } else {
        format!("({names}) OVERRIDING SYSTEM VALUE")
    };
    let values = list(
        table
            .stored_columns()
            .map(|column| format!("{}::{}", identifier(&column.name), column.r#type)),
    );
    let aside = format!("pg_temp.{}", working_name(&id.name));
    vec![
        format!(
            "INSERT INTO {} {names} SELECT {values} FROM {aside}",
            qualified(&id.name)
        ),
        format!("DROP TABLE {aside}"),
    ]
}

fn working_name(table: &Name) -> String {
    format!(
        "_migrate_{:032x}",
        xxhash_rust::xxh3::xxh3_128(qualified(table).as_bytes())
    )
}
