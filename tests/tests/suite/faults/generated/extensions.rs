//! PostgreSQL's extensions. `hstore` and `citext` come with every server, and a database's owner
//! may create them.

use super::model::{Kind, Model};

/// Routines that write, made part of an extension as pg_partman's are.
pub const SCHEMA: &str = "CREATE EXTENSION hstore;
CREATE FUNCTION sweep(target regclass, condition text) RETURNS int LANGUAGE plpgsql
    AS $$ BEGIN EXECUTE format('DELETE FROM %s WHERE %s', target, condition); RETURN 1; END $$;
CREATE PROCEDURE note_maintenance() LANGUAGE sql AS $$ INSERT INTO log VALUES ('upkeep') $$;
ALTER EXTENSION hstore ADD FUNCTION sweep(regclass, text);
ALTER EXTENSION hstore ADD PROCEDURE note_maintenance()";

pub fn call_writing_routine(model: &mut Model) -> Option<()> {
    let (table, rows) = (model.table(|_| true)?, model.some_rows());
    let sweep = format!("sweep({}, '{rows}')", model.dialect.literal(&table.name));
    let statement = model.one_of(&[
        format!("SELECT {sweep}"),
        format!("DO $$ BEGIN PERFORM {sweep}; END $$"),
        format!("UPDATE tally SET n = n + {sweep}"),
        "CALL note_maintenance()".into(),
    ])?;
    model.say(statement)
}

pub fn edit_pairs(model: &mut Model) -> Option<()> {
    let (table, column) = model.column(|_, kind| kind == Kind::Pairs)?;
    let edit = model.one_of(&["delete(@, 'k'::text)", "@ || hstore('k', id::text)"])?;
    let (edit, rows) = (edit.replace('@', &column.name), model.some_rows());
    model.say(format!(
        "UPDATE {} SET {} = {edit} WHERE {rows}",
        table.name, column.name
    ))
}

pub fn create_extension(model: &mut Model) -> Option<()> {
    model.say("CREATE EXTENSION IF NOT EXISTS citext")
}
