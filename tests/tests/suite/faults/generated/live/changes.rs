//! What a run does. It writes only its own cells, and leaves the application's lane its rows, keys
//! and links. It never gives a row a key that the application could ask for.

use migrate_tests::Dialect;

use super::rows::{FIRST_ROWS, Key, RUN_ROWS};
use super::schema::{Layout, Schema, Table, extra_column};

/// Writes statements about a table, or gives up if it is not of the right sort.
pub type Change = fn(&mut Schema, Table) -> Option<()>;

pub const CHANGES: &[Change] = &[
    update,
    update,
    insert,
    delete,
    delete,
    change_keys,
    swap_keys,
    replace_row,
    move_unique_values,
    move_unique_values,
    adopt_children,
    batch,
    call,
    do_block,
    add_and_backfill,
    drop_column,
    retype_column,
    rebuild,
    rename,
    empty_table,
    copy_table,
    add_index,
];

/// What marks a run that hands one row's key to another.
pub const SWAPS_KEYS: &str = "two rows swap their keys";

/// What marks a batch.
pub const REPEAT: &str = "-- batch: repeat\n";

fn require(condition: bool) -> Option<()> {
    if condition { Some(()) } else { None }
}

fn some_rows(schema: &mut Schema) -> &'static str {
    let conditions = ["n % 2 = 0", "n % 5 < 3", "n > 6", "n > 0", "n = 2"];
    schema.model.one_of(&conditions).unwrap()
}

fn new_row_number(schema: &mut Schema) -> usize {
    RUN_ROWS + schema.model.new_id()
}

fn update_statement(schema: &mut Schema, table: &Table) -> String {
    let fixed = ["score = score + 1", "score = 0, label = 'z'", "weight = 7"];
    let assignment = match schema.model.one_of(&table.extras) {
        Some((column, _)) if schema.model.dice.u8(..3) == 0 => {
            format!("{} = {}", column.name, schema.model.value(column.kind))
        }
        _ => schema.model.one_of(&fixed).unwrap().into(),
    };
    format!(
        "UPDATE {} SET {assignment} WHERE {}",
        table.name,
        some_rows(schema)
    )
}

fn update(schema: &mut Schema, table: Table) -> Option<()> {
    let statement = update_statement(schema, &table);
    schema.model.say(statement)
}

/// Inserts a row with this key and unique value, or with new ones. Returns its number.
fn insert_row(schema: &mut Schema, table: &Table, key: Option<usize>) -> usize {
    let n = new_row_number(schema);
    let row = schema.row(table, n, key.unwrap_or(n), n);
    // Its label has to fit a column that the run may have narrowed.
    schema
        .model
        .say(table.insert(&[row.replace(&format!("label {n}"), "i")]));
    n
}

fn insert(schema: &mut Schema, table: Table) -> Option<()> {
    insert_row(schema, &table, None);
    Some(())
}

/// Clears the links that would keep rows of `table`, and those that cascade, from being deleted.
fn detach_children(schema: &mut Schema, table: &Table) {
    let (mut reached, mut statements) = (vec![table.number], Vec::new());
    let mut next = 0;
    while let Some(&parent) = reached.get(next) {
        for (child, reference) in schema.references_to(parent) {
            if reference.on_delete == "NO ACTION" {
                let link = schema.link(reference, None);
                statements.push(format!(
                    "UPDATE {} SET {link} WHERE lane <> 'a'",
                    child.name
                ));
            } else if reference.on_delete == "CASCADE" && !reached.contains(&child.number) {
                reached.push(child.number);
            }
        }
        next += 1;
    }
    schema.model.statements.extend(statements);
}

fn delete_statement(schema: &mut Schema, table: &Table) -> String {
    detach_children(schema, table);
    format!(
        "DELETE FROM {} WHERE lane <> 'a' AND {}",
        table.name,
        some_rows(schema)
    )
}

fn delete(schema: &mut Schema, table: Table) -> Option<()> {
    let statement = delete_statement(schema, &table);
    schema.model.say(statement)
}

/// MySQL does not carry a change of key into the table that it started from.
fn can_change_keys(schema: &Schema, table: &Table) -> bool {
    let refers_to_itself = table.references.iter().any(|it| it.parent == table.number);
    !(refers_to_itself && schema.model.dialect == Dialect::MySql)
}

fn change_keys(schema: &mut Schema, table: Table) -> Option<()> {
    require(can_change_keys(schema, &table))?;
    let longer = schema
        .model
        .dialect
        .pick("id || 'x'", "id || 'x'", "CONCAT(id, 'x')");
    let (value, lanes) = match table.key {
        // To MySQL this is still the same key.
        Key::Text if schema.model.dice.bool() => ("upper(id)", "lane = 'r'"),
        Key::Text => (longer, "lane <> 'a'"),
        _ => ("id + 100000", "lane <> 'a'"),
    };
    let rows = some_rows(schema);
    schema.model.say(format!(
        "UPDATE {} SET id = {value} WHERE {lanes} AND {rows}",
        table.name
    ))
}

fn swap_keys(schema: &mut Schema, table: Table) -> Option<()> {
    require(can_change_keys(schema, &table))?;
    let spare = new_row_number(schema);
    schema.model.say(format!("SELECT '{SWAPS_KEYS}'"));
    for (from, to) in [(3, spare), (6, 3), (spare, 6)] {
        let (old, new) = (
            table.key.equations(from, " AND "),
            table.key.equations(to, ", "),
        );
        schema
            .model
            .say(format!("UPDATE {} SET {new} WHERE {old}", table.name));
    }
    Some(())
}

fn replace_row(schema: &mut Schema, table: Table) -> Option<()> {
    detach_children(schema, &table);
    let key = table.key.equations(9, " AND ");
    schema
        .model
        .say(format!("DELETE FROM {} WHERE {key}", table.name));
    insert_row(schema, &table, Some(9));
    Some(())
}

/// Each of the first rows takes the next one's value, so no order of single updates leads back.
fn move_unique_values(schema: &mut Schema, table: Table) -> Option<()> {
    require(table.has_unique_place)?;
    let name = &table.name;
    schema.model.say(format!(
        "UPDATE {name} SET place = -place WHERE place <= {FIRST_ROWS}"
    ));
    schema.model.say(format!(
        "UPDATE {name} SET place = (-place) % {FIRST_ROWS} + 1 WHERE place < 0"
    ))
}

/// Old rows come to refer to a row that the run has inserted.
fn adopt_children(schema: &mut Schema, table: Table) -> Option<()> {
    let reference = schema.model.one_of(&table.references)?;
    let parent = schema.tables[reference.parent].clone();
    let key = insert_row(schema, &parent, None);
    let (link, rows) = (schema.link(&reference, Some(key)), some_rows(schema));
    schema.model.say(format!(
        "UPDATE {} SET {link} WHERE lane <> 'a' AND {rows}",
        table.name
    ))
}

fn batch(schema: &mut Schema, table: Table) -> Option<()> {
    let name = &table.name;
    let (action, condition) = if schema.model.dice.u8(..3) == 0 {
        detach_children(schema, &table);
        (format!("DELETE FROM {name}"), "lane <> 'a'")
    } else {
        (format!("UPDATE {name} SET score = 77"), "score <> 77")
    };
    let round = format!("SELECT n FROM {name} WHERE {condition} ORDER BY n LIMIT 12");
    schema.model.say(format!(
        "{REPEAT}{action} WHERE n IN (SELECT n FROM ({round}) AS chosen)"
    ))
}

fn call(schema: &mut Schema, table: Table) -> Option<()> {
    require(table.has_procedure)?;
    detach_children(schema, &table);
    let amount = schema.model.dice.u8(1..4);
    schema
        .model
        .say(format!("CALL rework_{}({amount})", table.number))
}

fn do_block(schema: &mut Schema, table: Table) -> Option<()> {
    require(schema.model.dialect == Dialect::Postgres)?;
    let (update, delete) = (
        update_statement(schema, &table),
        delete_statement(schema, &table),
    );
    schema
        .model
        .say(format!("DO $$ BEGIN {update}; {delete}; END $$"))
}

fn add_and_backfill(schema: &mut Schema, table: Table) -> Option<()> {
    let (column, definition) = extra_column(&mut schema.model);
    let (name, value) = (&table.name, schema.model.value(column.kind));
    schema.model.say(format!(
        "ALTER TABLE {name} ADD COLUMN {} {definition}",
        column.name
    ));
    schema
        .model
        .say(format!("UPDATE {name} SET {} = {value}", column.name));
    schema.tables[table.number]
        .extras
        .push((column, definition));
    Some(())
}

fn drop_column(schema: &mut Schema, table: Table) -> Option<()> {
    let (column, _) = schema.tables[table.number].extras.pop()?;
    schema.model.say(format!(
        "ALTER TABLE {} DROP COLUMN {}",
        table.name, column.name
    ))
}

/// Widens a column of the application's, or narrows or converts one of the run's.
fn retype_column(schema: &mut Schema, mut table: Table) -> Option<()> {
    let (at, column, data_type, rest, value) = schema.model.one_of(&[
        (0, "hits", "BIGINT", "NOT NULL DEFAULT 0", "hits"),
        (
            1,
            "label",
            "VARCHAR(1)",
            "DEFAULT 'd'",
            "substr(label, 1, 1)",
        ),
        (2, "weight", "DECIMAL(12, 2)", "DEFAULT 3", "weight"),
        (2, "weight", "VARCHAR(20)", "DEFAULT 3", "weight"),
    ])?;
    // PostgreSQL's open sessions would keep plans for the old type in their trigger functions.
    require(
        !(at == 0 && table.has_triggers) && table.types[at] == ["INT", "VARCHAR(20)", "INT"][at],
    )?;
    table.types[at] = data_type;
    schema.tables[table.number] = table.clone();
    let alter = format!("ALTER TABLE {}", table.name);
    match schema.model.dialect {
        Dialect::Sqlite => rebuild_with(schema, &table, (column, value)),
        Dialect::Postgres => schema.model.say(format!(
            "{alter} ALTER {column} TYPE {data_type} USING {value}"
        )),
        Dialect::MySql => {
            schema.model.say("SET sql_mode = ''");
            schema
                .model
                .say(format!("{alter} MODIFY {column} {data_type} {rest}"))
        }
    }
}

fn rebuild(schema: &mut Schema, mut table: Table) -> Option<()> {
    if schema.model.dice.bool() {
        table.extras.pop();
        schema.tables[table.number] = table.clone();
    }
    rebuild_with(schema, &table, ("score", "score + 1"))
}

/// Copies the rows to a new table that takes the name, with one column computed anew.
fn rebuild_with(schema: &mut Schema, table: &Table, computed: (&str, &str)) -> Option<()> {
    let dialect = schema.model.dialect;
    let keeps_children =
        dialect == Dialect::Sqlite || schema.references_to(table.number).is_empty();
    require(keeps_children && !table.has_triggers && table.layout != Layout::Partitioned)?;
    let (name, new) = (&table.name, schema.model.name("new"));
    schema.create_table(table, &new);
    schema.add_foreign_keys(table, &new);

    let key = table.key.names();
    let mut columns = vec![
        key.as_str(),
        "n, lane, place, note",
        "hits",
        "score",
        "label",
        "weight",
    ];
    columns.extend(
        table
            .references
            .iter()
            .flat_map(|it| &it.columns)
            .map(String::as_str),
    );
    columns.extend(table.extras.iter().map(|(column, _)| column.name.as_str()));
    let mut values = columns.clone();
    values[columns.iter().position(|column| *column == computed.0)?] = computed.1;
    let (columns, values) = (columns.join(", "), values.join(", "));
    schema.model.say(format!(
        "INSERT INTO {new} ({columns}) SELECT {values} FROM {name}"
    ));
    if dialect == Dialect::MySql {
        let old = schema.model.name("old");
        schema
            .model
            .say(format!("RENAME TABLE {name} TO {old}, {new} TO {name}"));
        return schema.model.say(format!("DROP TABLE {old}"));
    }
    schema.model.say(format!("DROP TABLE {name}"));
    schema
        .model
        .say(format!("ALTER TABLE {new} RENAME TO {name}"))
}

/// The application's writes to a renamed table fail until the undo, but its cascades go on.
fn rename(schema: &mut Schema, table: Table) -> Option<()> {
    let (alter, new) = (
        format!("ALTER TABLE {}", table.name),
        schema.model.name("renamed"),
    );
    let renamed = &mut schema.tables[table.number];
    if !table.has_procedure && schema.model.dice.bool() {
        renamed.name.clone_from(&new);
        return schema.model.say(format!("{alter} RENAME TO {new}"));
    }
    let old = std::mem::replace(&mut renamed.extras.first_mut()?.0.name, new.clone());
    schema
        .model
        .say(format!("{alter} RENAME COLUMN {old} TO {new}"))
}

/// With no links, even the rows in the application's lane can go and come back.
fn empty_table(schema: &mut Schema, table: Table) -> Option<()> {
    require(table.references.is_empty() && schema.references_to(table.number).is_empty())?;
    let truncate = schema
        .model
        .dialect
        .pick("DELETE FROM", "TRUNCATE", "TRUNCATE");
    let verb = schema
        .model
        .one_of(&["DELETE FROM", truncate, "DROP TABLE"])?;
    schema.tables[table.number].is_dropped = verb == "DROP TABLE";
    schema.model.say(format!("{verb} {}", table.name))
}

fn copy_table(schema: &mut Schema, table: Table) -> Option<()> {
    let copy = schema.model.name("archive");
    schema.model.say(format!(
        "CREATE TABLE {copy} (n INT PRIMARY KEY, note VARCHAR(20))"
    ));
    schema.model.say(format!(
        "INSERT INTO {copy} SELECT n, 'copied' FROM {}",
        table.name
    ))
}

fn add_index(schema: &mut Schema, table: Table) -> Option<()> {
    let index = schema.model.name("index");
    schema.model.say(format!(
        "CREATE INDEX {index} ON {} (score, hits)",
        table.name
    ))
}
