//! What PostgreSQL or SQLite would take, with what MySQL has in its place.

use migrate_plan::sql::Cursor;

use crate::syntax::fault::Fault;

pub(super) fn check(statement: Cursor<'_>) -> Option<Fault> {
    let mut rest = statement;
    match rest.eat_any(&[
        "insert",
        "create index",
        "create unique index",
        "drop index",
        "alter table",
    ])? {
        "insert" => {
            let help = "write `ON DUPLICATE KEY UPDATE`, or `INSERT IGNORE`";
            rest.take_until(&["on conflict"]);
            if !rest.has("do nothing") && !rest.has("do update") {
                return None;
            }
            fault(rest, "`ON CONFLICT`", help)
        }
        "alter table" => {
            rest.object()?;
            rest.split(",").find_map(column_change)
        }
        _ if rest.at("concurrently") && !matches!(rest.key_at(1), "on" | "using" | "type") => {
            fault(
                rest,
                "`CONCURRENTLY`",
                "leave it out; `LOCK=NONE` asks for the same",
            )
        }
        _ if !rest.has("on") => fault(
            statement,
            "index without a table",
            "add `ON` and the table's name",
        ),
        _ => {
            rest.take_until(&["where"]);
            fault(
                rest,
                "partial indexes",
                "leave the `WHERE` out, or index a generated column",
            )
        }
    }
}

fn column_change(mut clause: Cursor<'_>) -> Option<Fault> {
    clause.eat_any(&["alter column", "alter"])?;
    clause.ident()?;
    let place = clause;
    let words = clause.eat_any(&["type", "set data type", "set not null", "drop not null"])?;
    // `ALTER INDEX type …` names an index.
    if matches!(
        clause.key(),
        "visible" | "invisible" | "ignored" | "not" | "enforced"
    ) {
        return None;
    }
    let what = format!("`ALTER COLUMN … {}`", words.to_uppercase());
    fault(
        place,
        &what,
        "write `MODIFY` with the column's whole definition",
    )
}

fn fault(place: Cursor<'_>, what: &str, help: &str) -> Option<Fault> {
    let span = place.tokens.first()?.span;
    Some(Fault::new(span, format!("MySQL has no {what}"), help))
}
