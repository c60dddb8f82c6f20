//! The columns and clauses of `CREATE TABLE` and `ALTER TABLE`.

use migrate_plan::sql::{Cursor, Kind};

use super::gaps::missing_comma;
use super::typos::misspelt;
use super::words::{ALTERATIONS, PROPERTIES, RESERVED, TYPES};
use crate::sql::read::column::is_constraint;
use crate::syntax::fault::Fault;

pub(super) fn elements(list: Cursor<'_>) -> Option<Fault> {
    if matches!(list.key(), "like" | "select" | "with" | "(") {
        return None;
    }
    list.split(",").find_map(element)
}

pub(super) fn clause(mut clause: Cursor<'_>) -> Option<Fault> {
    let verb = clause.advance()?;
    match verb.key {
        "add" | "modify" | "change" => {
            clause.eat_all(&["column", "if not exists", "if exists"]);
            if matches!(clause.key(), "partition" | "system") {
                return None;
            }
            if verb.key == "change" {
                clause.advance();
            }
            match clause.group() {
                Some(list) => elements(list),
                None => element(clause),
            }
        }
        "drop"
            if clause.tokens.len() == 2 && !matches!(clause.key_at(1), "restrict" | "cascade") =>
        {
            misspelt(
                &clause.tokens[0],
                &[
                    "column",
                    "index",
                    "key",
                    "constraint",
                    "check",
                    "primary",
                    "partition",
                    "system",
                ],
            )
        }
        // After `DROP PARTITION a,` and `ORDER BY a,` comes a bare name, and a table option has an
        // `=`.
        _ if clause.is_empty()
            || matches!(clause.key(), "=" | "asc" | "desc" | "into" | "with") =>
        {
            None
        }
        _ => misspelt(verb, ALTERATIONS),
    }
}

fn element(mut element: Cursor<'_>) -> Option<Fault> {
    if let Some(fault) = reserved_name(element) {
        return Some(fault);
    }
    if is_constraint(element) {
        element.take_until(&["primary", "foreign"]);
        let is_foreign = element.advance()?.key == "foreign";
        return misspelt(element.tokens.first()?, &["key"]).or_else(|| {
            element.take_until(&["("]);
            if !is_foreign {
                return None;
            }
            element.group()?;
            misspelt(element.tokens.first()?, &["references"]).or_else(|| key_actions(element))
        });
    }
    let name = element.advance()?;
    let Some(data_type) = element.advance() else {
        return Some(Fault::new(
            name.span,
            "a column needs a name and a type",
            "add the one that is missing",
        ));
    };
    if matches!(data_type.key, "varchar" | "varbinary") && element.key() != "(" {
        return Some(Fault::new(
            data_type.span,
            "this type needs a length",
            "add one, as in `VARCHAR(255)`",
        ));
    }
    // A column of `CREATE TABLE … SELECT` may give properties without a type.
    if !TYPES.contains(&data_type.key) && element.key() != "." {
        let is_shifted = matches!(data_type.key, "key" | "(")
            || TYPES.contains(&element.key())
            || is_constraint(element);
        let keywords = [
            "column",
            "primary",
            "foreign",
            "unique",
            "constraint",
            "index",
        ];
        if is_shifted && let Some(fault) = misspelt(name, &keywords) {
            return Some(fault);
        }
        if PROPERTIES.contains(&data_type.key) {
            return None;
        }
        return misspelt(data_type, TYPES);
    }
    properties(element)
}

/// A column whose name needs quotes. `KEY name (column)` is an index, and `key VARCHAR(9)` is not.
fn reserved_name(element: Cursor<'_>) -> Option<Fault> {
    let [name, data_type, rest @ ..] = element.tokens else {
        return None;
    };
    let opens_column_list = match rest {
        [open, first, ..] => open.key == "(" && first.kind != Kind::Number,
        _ => false,
    };
    let lists_columns = opens_column_list
        || rest
            .iter()
            .any(|token| matches!(token.key, "using" | "type"));
    let is_reserved =
        RESERVED.contains(&name.key) || (matches!(name.key, "key" | "index") && !lists_columns);
    let help = format!(
        "put it in backticks, as `` `{}` ``, or choose another name",
        name.text
    );
    if is_reserved && TYPES.contains(&data_type.key) {
        Some(Fault::new(
            name.span,
            format!("`{}` is a reserved word", name.text),
            help,
        ))
    } else {
        None
    }
}

/// `ON DELETE CASCADE` and its kin.
fn key_actions(mut key: Cursor<'_>) -> Option<Fault> {
    loop {
        key = key.after("on")?;
        let [event, action, ..] = key.tokens else {
            return None;
        };
        let fault = misspelt(event, &["delete", "update"])
            .or_else(|| misspelt(action, &["cascade", "no", "restrict", "set"]));
        if fault.is_some() {
            return fault;
        }
    }
}

fn properties(mut rest: Cursor<'_>) -> Option<Fault> {
    while let Some(token) = rest.tokens.first() {
        rest.skip();
        match token.key {
            "references" | "collate" | "charset" | "after" | "constraint" | "for" | "." => {
                rest.object();
            }
            // MariaDB takes an expression here without parentheses.
            "default" if matches!(rest.key(), "case" | "interval" | "binary" | "not" | "-") => {
                return None;
            }
            "set" | "default" | "update" | "=" if rest.kind() == Some(Kind::Word) => rest.skip(),
            "partition" => return None,
            "foreign" => return Some(missing_comma(token, "a definition")),
            "key" | "unique" if rest.key() == "(" => {
                return Some(missing_comma(token, "a definition"));
            }
            word if token.kind == Kind::Symbol
                || PROPERTIES.contains(&word)
                || TYPES.contains(&word)
                || rest.key() == "=" => {}
            _ if matches!(token.kind, Kind::Word | Kind::QuotedName)
                && TYPES.contains(&rest.key())
                && !PROPERTIES.contains(&rest.key()) =>
            {
                return Some(missing_comma(token, "a column"));
            }
            _ if rest.kind() == Some(Kind::String) && token.text.starts_with(['_', 'n', 'N']) => {}
            _ => {
                if let Some(fault) = misspelt(token, PROPERTIES) {
                    return Some(fault);
                }
            }
        }
    }
    None
}
