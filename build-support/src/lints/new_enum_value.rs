//! PostgreSQL refuses to use an enum value in the transaction that adds it.

use std::collections::{HashMap, HashSet};

use migrate_plan::sql::{Cursor, Kind};
use migrate_plan::{Name, ObjectKind};

use super::context::Context;
use super::lint::{Check, Hit, Lint};
use crate::diagnostic::Severity;
use crate::replay::Replay;
use crate::script::Section;
use crate::sql::action::Action;

pub(super) const LINT: Lint = Lint {
    name: "new-enum-value",
    level: Severity::Error,
    check: Check::Script(check),
};

fn check(context: &Context<'_>) -> Vec<Hit> {
    certain_uses(context.script.section, context.replay)
}

/// Each place where a script surely uses a value that it has added. `replay` holds the schema after
/// the script.
pub(super) fn certain_uses(section: &Section<'_>, replay: &Replay<'_>) -> Vec<Hit> {
    let (mut added, mut hits) = (HashMap::<String, &str>::new(), Vec::new());
    let mut new_types = HashSet::new();
    let statements = section
        .statements
        .iter()
        .map(|statement| (&statement.tokens, statement.reading.actions.as_slice()));
    let queries = section
        .header
        .verifications
        .iter()
        .map(|query| (&query.tokens, &[][..]));
    for (tokens, actions) in statements
        .chain(queries)
        .filter(|_| !section.no_transaction)
    {
        let statement = Cursor::new(tokens, replay.dialect);
        if !added.is_empty()
            && !statement.at("alter type")
            && !statement.at("comment")
            && !statement.at("create type")
        {
            let mut strings = tokens
                .iter()
                .filter(|token| token.kind == Kind::String)
                .filter_map(|token| Some((token, *added.get(&token.unquoted())?)));
            let used = strings
                .next()
                .filter(|(_, type_name)| involves_type(replay, statement, type_name));
            hits.extend(used.map(|(token, type_name)| {
                Hit::new(
                    token.span,
                    format!(
                        "{} is added to `{type_name}` in this file, and cannot be used \
                         before that commits",
                        token.text
                    ),
                    "move this to the next migration",
                )
            }));
        }
        for action in actions {
            match action {
                // From version 17 on, the values of a type that the same transaction made can be
                // used at once.
                Action::Create(create) if create.kind == ObjectKind::Type => {
                    new_types.insert(&create.object.name);
                }
                Action::AddEnumValue { object, value } if !new_types.contains(&object.name) => {
                    added.insert(value.clone(), object.name.name.as_str());
                }
                _ => {}
            }
        }
    }
    hits
}

/// The same word may be plain text for another column.
fn involves_type(replay: &Replay<'_>, statement: Cursor<'_>, type_name: &str) -> bool {
    if statement.mentions(":: text") || statement.mentions("pg_enum") {
        return false;
    }
    let type_name = type_name.to_lowercase();
    let names: HashSet<_> = (0..statement.tokens.len())
        .filter_map(|at| statement.from(at).ident())
        .map(|name| name.text)
        .collect();
    let fills_all_columns = statement.at("insert") && statement.from(3).at("values");
    let columns = names
        .iter()
        .filter_map(|name| replay.relation(&Name::bare(name)))
        .flat_map(|table| &table.columns);
    names.iter().any(|name| name.to_lowercase() == type_name)
        || columns
            .filter(|column| column.data_type.name == type_name)
            .any(|column| fills_all_columns || names.contains(&column.name.text))
}
