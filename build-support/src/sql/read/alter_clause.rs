//! One clause of `ALTER TABLE`.

use migrate_plan::sql::{Cursor, Ident, Object};
use migrate_plan::{Change, Name};

use super::column::{column, constraint, data_type, is_constraint};
use super::options::hints;
use crate::sql::action::Alteration;

const DEFINITION: Alteration = Alteration::Other {
    change: Change::Definition,
    rewrites: false,
};

const REWRITE: Alteration = Alteration::Other {
    change: Change::Definition,
    rewrites: true,
};

pub(super) const LOSSY: Alteration = Alteration::Other {
    change: Change::Lossy,
    rewrites: false,
};

pub(super) fn alterations(mut cursor: Cursor<'_>, table: &Object) -> Option<Vec<Alteration>> {
    let start = cursor;
    let alteration = match cursor.advance()?.key {
        "add" => return additions(cursor),
        "drop" => removal(cursor)?,
        "rename" => renaming(cursor)?,
        "alter" => column_change(cursor)?,
        verb @ ("modify" | "change") => {
            cursor.eat_all(&["column", "if exists"]);
            let from = if verb == "change" {
                Some(cursor.ident()?)
            } else {
                None
            };
            let column = column(cursor)?;
            Alteration::Redefine {
                from: from.unwrap_or_else(|| column.name.clone()),
                column,
            }
        }
        "validate" if cursor.eat("constraint") => Alteration::ValidateConstraint(cursor.ident()?),
        "validate" => return None,
        "set" if cursor.eat("schema") => Alteration::RenameTo(moved(table, cursor.ident()?)),
        "set"
            if matches!(
                cursor.key(),
                "logged" | "unlogged" | "tablespace" | "access"
            ) =>
        {
            REWRITE
        }
        "attach" | "detach" if cursor.eat("partition") => Alteration::Link {
            other: cursor.object()?,
            change: Change::Lossy,
        },
        "inherit" => Alteration::Link {
            other: cursor.object()?,
            change: Change::Definition,
        },
        "no" if cursor.eat("inherit") => Alteration::Link {
            other: cursor.object()?,
            change: Change::Definition,
        },
        "exchange" => Alteration::Link {
            other: cursor.after("with table")?.object()?,
            change: Change::Lossy,
        },
        "convert" if cursor.at("table") => return None,
        "convert" => Alteration::Other {
            change: Change::Lossy,
            rewrites: true,
        },
        "algorithm" | "lock" => {
            return Some(
                hints(start)
                    .into_iter()
                    .map(|hint| hint.alteration)
                    .collect(),
            );
        }
        "force" if cursor.is_mysql() => REWRITE,
        "set" | "reset" | "owner" | "enable" | "disable" | "force" | "no" | "cluster"
        | "replica" | "of" | "not" | "options" => DEFINITION,
        _ if cursor.is_mysql() => table_options(start),
        _ => return None,
    };
    Some(vec![alteration])
}

pub(super) fn moved(object: &Object, schema: Ident) -> Object {
    Object {
        name: Name::qualified(schema.text, &object.name.name),
        span: schema.span,
    }
}

/// MySQL's table options, which need no commas between them, and its partition commands.
fn table_options(cursor: Cursor<'_>) -> Alteration {
    let keeps_values = matches!(
        cursor.key(),
        "comment"
            | "auto_increment"
            | "default"
            | "character"
            | "charset"
            | "collate"
            | "row_format"
            | "engine"
            | "key_block_size"
    ) || cursor.key().starts_with("stats_");
    let changes_engine = cursor
        .after("engine")
        .is_some_and(|engine| !engine.at("innodb") && !engine.at("= innodb"));
    let is_lossy = !keeps_values || changes_engine || cursor.has("partition");
    Alteration::Other {
        change: if is_lossy {
            Change::Lossy
        } else {
            Change::Definition
        },
        rewrites: cursor.has("engine") || cursor.has("row_format") || cursor.has("partition by"),
    }
}

fn additions(mut cursor: Cursor<'_>) -> Option<Vec<Alteration>> {
    if cursor.is_mysql() && (cursor.at("partition") || cursor.at("system versioning")) {
        return Some(vec![if cursor.at("partition") {
            DEFINITION
        } else {
            LOSSY
        }]);
    }
    let addition = |element| {
        if is_constraint(element) {
            constraint(element).map(Alteration::AddConstraint)
        } else {
            column(element).map(Alteration::AddColumn)
        }
    };
    cursor.eat_all(&["column", "if not exists"]);
    match cursor.group() {
        Some(elements) => elements.split(",").map(addition).collect(),
        None => Some(vec![addition(cursor)?]),
    }
}

fn removal(mut cursor: Cursor<'_>) -> Option<Alteration> {
    let cascade = cursor.has("cascade");
    if cursor.is_mysql()
        && cursor
            .eat_any(&["partition", "system versioning", "period for"])
            .is_some()
    {
        return Some(LOSSY);
    }
    if cursor.at("primary key") {
        let name = Ident {
            text: "PRIMARY".to_owned(),
            span: cursor.span(),
        };
        return Some(Alteration::DropConstraint {
            name,
            is_index: false,
            cascade,
        });
    }
    let sorts: &[&str] = if cursor.is_mysql() {
        &["constraint", "foreign key", "check", "index", "key"]
    } else {
        &["constraint"]
    };
    let sort = cursor.eat_any(sorts);
    cursor.eat_all(&["column", "if exists"]);
    let name = cursor.ident()?;
    Some(match sort {
        Some(sort) => Alteration::DropConstraint {
            name,
            is_index: matches!(sort, "index" | "key"),
            cascade,
        },
        None => Alteration::DropColumn {
            column: name,
            cascade,
        },
    })
}

fn renaming(mut cursor: Cursor<'_>) -> Option<Alteration> {
    if cursor.eat_any(&["to", "as"]).is_some() || !cursor.has("to") {
        return cursor.object().map(Alteration::RenameTo);
    }
    let is_constraint = cursor.eat("constraint")
        || (cursor.is_mysql() && cursor.eat_any(&["index", "key"]).is_some());
    cursor.eat_all(&["column", "if exists"]);
    let from = cursor.ident()?;
    let to = cursor.after("to")?.ident()?;
    Some(if is_constraint {
        Alteration::RenameConstraint { from, to }
    } else {
        Alteration::RenameColumn { from, to }
    })
}

fn column_change(mut cursor: Cursor<'_>) -> Option<Alteration> {
    if cursor.at("constraint")
        || (cursor.is_mysql() && matches!(cursor.key(), "index" | "key" | "check"))
    {
        return Some(DEFINITION);
    }
    cursor.eat_all(&["column", "if exists"]);
    let column = cursor.ident()?;
    Some(
        match cursor.eat_any(&[
            "type",
            "set data type",
            "set not null",
            "drop not null",
            "set default",
            "drop default",
            "set expression",
        ]) {
            Some("type" | "set data type") => {
                let mut data_type = data_type(&mut cursor);
                data_type.collation = cursor
                    .after("collate")
                    .and_then(|mut name| name.object())
                    .map(|collation| collation.name.name.to_lowercase());
                Alteration::SetType { column, data_type }
            }
            Some(phrase @ ("set not null" | "drop not null")) => Alteration::SetNotNull {
                column,
                not_null: phrase.starts_with("set"),
            },
            Some("set expression") => Alteration::OtherOfColumn {
                column,
                change: Change::Lossy,
            },
            Some(phrase) => Alteration::SetDefault {
                column,
                has_default: phrase.starts_with("set"),
            },
            None => Alteration::OtherOfColumn {
                column,
                change: if cursor.has("restart") {
                    Change::Lossy
                } else {
                    Change::Definition
                },
            },
        },
    )
}
