//! The changes that only one database knows.

use migrate_tests::Dialect;

use super::changes::{Change, remove_table};
use super::extensions::{call_writing_routine, create_extension, edit_pairs};
use super::model::{Kind, Model, Sort};
use super::values::change_time_zone;

/// Those that always succeed, and the rest.
pub fn changes(dialect: Dialect) -> (&'static [Change], &'static [Change]) {
    match dialect {
        Dialect::Sqlite => (&[set_user_version], &[reset_counters, renumber_rows]),
        Dialect::Postgres => (
            &[
                adorn_table,
                adorn_column,
                create_materialized_view,
                create_policy,
            ],
            &[
                call_writing_routine,
                call_writing_routine,
                call_writing_routine,
                edit_pairs,
                create_extension,
                change_time_zone,
                add_mood,
                refresh,
                move_table,
                replace_function,
                rename_index,
                write_in_with,
                write_in_block,
                drop_dynamically,
            ],
        ),
        Dialect::MySql => (
            &[adorn_column, update_histogram],
            &[
                change_time_zone,
                alter_mysql_table,
                alter_database,
                several_clauses,
                update_two_tables,
                create_or_replace,
                drop_dynamically,
            ],
        ),
    }
}

fn set_user_version(model: &mut Model) -> Option<()> {
    let version = model.new_id();
    model.say(format!("PRAGMA user_version = {version}"))
}

fn reset_counters(model: &mut Model) -> Option<()> {
    model.say("UPDATE sqlite_sequence SET seq = 0 WHERE name = 'guard'")
}

fn renumber_rows(model: &mut Model) -> Option<()> {
    let (table, shift) = (model.table(|table| !table.keyed)?, model.new_id() * 1000);
    model.say(format!("UPDATE {} SET rowid = rowid + {shift}", table.name))
}

fn adorn_table(model: &mut Model) -> Option<()> {
    let table = model.table(|table| table.ordinary)?;
    let statement = model.one_of(&[
        "COMMENT ON TABLE @ IS 'it''s; noted'",
        "COMMENT ON TABLE @ IS NULL",
        "GRANT SELECT, INSERT ON @ TO PUBLIC",
        "GRANT UPDATE (id) ON @ TO PUBLIC",
        "REVOKE ALL ON @ FROM PUBLIC",
        "ALTER TABLE @ SET (fillfactor = 55)",
        "ALTER TABLE @ REPLICA IDENTITY FULL",
        "ALTER TABLE @ ENABLE ROW LEVEL SECURITY",
        "ALTER TABLE @ DISABLE TRIGGER USER",
        "ALTER TABLE @ ALTER id SET NOT NULL",
        "ALTER TABLE @ ALTER id SET STATISTICS 50",
    ])?;
    model.say(statement.replace('@', &table.name))
}

fn adorn_column(model: &mut Model) -> Option<()> {
    let (table, column) =
        model.column(|_, kind| !matches!(kind, Kind::Generated | Kind::Reference))?;
    // Oracle's MySQL refuses SET DEFAULT on a JSON column.
    let takes_no_default = column.kind == Kind::Json && model.dialect.is_oracle();
    let change = if model.dice.bool() || takes_no_default {
        "DROP DEFAULT".into()
    } else {
        format!("SET DEFAULT {}", model.value(column.kind))
    };
    model.say(format!(
        "ALTER TABLE {} ALTER COLUMN {} {change}",
        table.name, column.name
    ))
}

fn create_materialized_view(model: &mut Model) -> Option<()> {
    let (table, column) = model.column(|_, _| true)?;
    let (name, filled) = (model.name("m"), model.one_of(&["", " WITH NO DATA"])?);
    model.attach(Sort::MaterializedView, &name, &table, &[&column.name]);
    model.say(format!(
        "CREATE MATERIALIZED VIEW {name} AS SELECT {} FROM {}{filled}",
        column.name, table.name
    ))
}

fn create_policy(model: &mut Model) -> Option<()> {
    let ((table, column), name) = (model.column(|_, _| true)?, model.name("y"));
    model.attach(Sort::Policy, &name, &table, &[&column.name]);
    model.say(format!(
        "CREATE POLICY {name} ON {} USING ({} IS NULL)",
        table.name, column.name
    ))
}

fn add_mood(model: &mut Model) -> Option<()> {
    let (value, place) = (model.new_id(), model.one_of(&["", " BEFORE 'cross'"])?);
    model.say(format!("ALTER TYPE mood ADD VALUE 'mood {value}'{place}"))
}

fn refresh(model: &mut Model) -> Option<()> {
    let view = model.dependent(&[Sort::MaterializedView])?;
    model.say(format!("REFRESH MATERIALIZED VIEW {}", view.name))
}

/// Later statements leave it alone.
fn move_table(model: &mut Model) -> Option<()> {
    let table = model.table(|_| true)?;
    model.clear_away(&table.name)?;
    model.tables.retain(|it| it.name != table.name);
    let schema = model.name("s");
    model.say(format!("CREATE SCHEMA {schema}"));
    model.say(format!("ALTER TABLE {} SET SCHEMA {schema}", table.name))
}

fn replace_function(model: &mut Model) -> Option<()> {
    model.say("CREATE OR REPLACE FUNCTION write_log() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END'")
}

fn rename_index(model: &mut Model) -> Option<()> {
    let (index, name) = (model.dependent(&[Sort::Index])?, model.name("i"));
    model
        .dependents
        .iter_mut()
        .filter(|it| it.name == index.name)
        .for_each(|it| it.name.clone_from(&name));
    model.say(format!("ALTER INDEX {} RENAME TO {name}", index.name))
}

fn write_in_with(model: &mut Model) -> Option<()> {
    let (table, rows) = (model.table(|_| true)?, model.some_rows());
    model.say(format!(
        "WITH gone AS (DELETE FROM {} WHERE {rows} RETURNING id) SELECT count(*) FROM gone",
        table.name
    ))
}

fn write_in_block(model: &mut Model) -> Option<()> {
    let (table, rows) = (model.table(|_| true)?, model.some_rows());
    model.say(format!(
        "DO $$ BEGIN IF true THEN DELETE FROM {} WHERE {rows}; END IF; END $$",
        table.name
    ))
}

/// The statement's text is put together only when it runs.
fn drop_dynamically(model: &mut Model) -> Option<()> {
    remove_table(model)?;
    let statement = model.statements.pop()?;
    let text = format!(
        "REVERSE({})",
        model
            .dialect
            .literal(&statement.chars().rev().collect::<String>())
    );
    if model.dialect == Dialect::Postgres {
        return model.say(format!("DO $$ BEGIN EXECUTE {text}; END $$"));
    }
    model.say(format!("SET @text = {text}"));
    model.say("PREPARE statement FROM @text");
    model.say("EXECUTE statement")
}

fn alter_mysql_table(model: &mut Model) -> Option<()> {
    let table = model.table(|_| true)?;
    let change = model.one_of(&[
        "CONVERT TO CHARACTER SET utf8mb4 COLLATE utf8mb4_unicode_ci",
        "DEFAULT COLLATE utf8mb4_swedish_ci",
        "COMMENT 'changed'",
        "AUTO_INCREMENT = 1",
        "ROW_FORMAT = DYNAMIC",
        "ENGINE = InnoDB",
        "FORCE",
    ])?;
    model.say(format!("ALTER TABLE {} {change}", table.name))
}

fn alter_database(model: &mut Model) -> Option<()> {
    model.say("ALTER DATABASE COLLATE utf8mb4_unicode_520_ci")
}

fn several_clauses(model: &mut Model) -> Option<()> {
    let (table, old) = model.column(|_, kind| kind == Kind::Text)?;
    model.clear_away(&old.name)?;
    let ((added, definition), name) = (model.new_column(), model.name("c"));
    model.renamed(&old.name, &name);
    model.table_mut(&table.name).columns.push(added);
    // CHAR drops trailing spaces.
    model.say(format!(
        "ALTER TABLE {} ADD {definition}, CHANGE {} {name} CHAR(40) FIRST",
        table.name, old.name
    ))
}

fn update_two_tables(model: &mut Model) -> Option<()> {
    let (table, column) = model.column(|_, kind| kind == Kind::Integer)?;
    model.say(format!(
        "UPDATE {} AS a JOIN guard AS b SET a.{} = 77, b.twin = 2",
        table.name, column.name
    ))
}

fn update_histogram(model: &mut Model) -> Option<()> {
    if !model.dialect.is_oracle() {
        return None;
    }
    let (table, column) = model.column(|_, kind| kind != Kind::Json)?;
    model.say(format!(
        "ANALYZE TABLE {} UPDATE HISTOGRAM ON {}",
        table.name, column.name
    ))
}

fn create_or_replace(model: &mut Model) -> Option<()> {
    if model.dialect.is_oracle() {
        return None;
    }
    let name = remove_table(model)?;
    model.statements.pop();
    model.say(format!("CREATE OR REPLACE TABLE {name} (id INT)"))
}
