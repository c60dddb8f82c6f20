//! The schema's triggers and procedures.

use migrate_tests::Dialect;

use super::schema::Table;
use crate::faults::generated::model::Model;

pub fn create(model: &mut Model, tables: &[Table]) {
    if tables.iter().any(|table| table.has_triggers) {
        model.say("CREATE TABLE trail (event VARCHAR(40) NOT NULL PRIMARY KEY)");
        model.say("CREATE TABLE tally (id INT PRIMARY KEY, by_application INT, by_run INT)");
        model.say("INSERT INTO tally VALUES (1, 0, 0)");
    }
    for table in tables {
        if table.has_triggers {
            create_triggers(model, table);
        }
        if table.has_procedure {
            create_procedure(model, table);
        }
    }
}

/// An event names its row and no counter, so the twin's trail gets the same one. In `tally`, the
/// application and the run write to one row.
fn create_triggers(model: &mut Model, table: &Table) {
    let (dialect, number) = (model.dialect, table.number);
    let record = |what: &str, parts: &[&str]| {
        let event = match dialect {
            Dialect::MySql => format!("CONCAT_WS(' ', '{what} {number}', {})", parts.join(", ")),
            _ => format!("'{what} {number} ' || {}", parts.join(" || ' ' || ")),
        };
        let from = dialect.pick("", "", " FROM DUAL");
        format!("INSERT INTO trail SELECT {event}{from}")
    };
    let on_update = format!(
        "{} WHERE NEW.hits <> OLD.hits; \
         UPDATE tally SET by_application = by_application + 1 WHERE NEW.hits <> OLD.hits; \
         UPDATE tally SET by_run = by_run + 1 WHERE NEW.score <> OLD.score",
        record("edit", &["NEW.n", "NEW.hits"])
    );
    for (event, body) in [
        ("INSERT", record("insert", &["NEW.n"])),
        ("UPDATE", on_update),
        ("DELETE", record("delete", &["OLD.n"])),
    ] {
        let name = format!("on_{}_{number}", event.to_lowercase());
        let head = format!(
            "CREATE TRIGGER {name} AFTER {event} ON {} FOR EACH ROW",
            table.name
        );
        if dialect == Dialect::Postgres {
            model.say(format!(
                "CREATE FUNCTION {name}() RETURNS trigger LANGUAGE plpgsql \
                 AS $$ BEGIN {body}; RETURN NULL; END $$"
            ));
            model.say(format!("{head} EXECUTE FUNCTION {name}()"));
        } else {
            model.say(compound(dialect, &format!("{head} BEGIN {body}; END")));
        }
    }
}

fn create_procedure(model: &mut Model, table: &Table) {
    let head = format!("CREATE PROCEDURE rework_{}(amount INT)", table.number);
    let body = format!(
        "BEGIN UPDATE {0} SET score = score + amount WHERE n % 2 = 0; \
         DELETE FROM {0} WHERE lane <> 'a' AND n % 4 = amount; END",
        table.name
    );
    model.say(match model.dialect {
        Dialect::Postgres => format!("{head} LANGUAGE plpgsql AS $$ {body} $$"),
        dialect => compound(dialect, &format!("{head} {body}")),
    });
}

/// A statement with semicolons inside, as the vendor's client takes it when one more follows.
fn compound(dialect: Dialect, statement: &str) -> String {
    match dialect {
        Dialect::MySql => format!("DELIMITER //\n{statement} //\nDELIMITER "),
        _ => statement.into(),
    }
}
