//! `ALTER`.

use migrate_plan::sql::{Cursor, Ident, Object};
use migrate_plan::{Change, Name, ObjectKind, StatementKind};

use super::column::{column, constraint, data_type, is_constraint};
use super::create::{skip_view_options, turns_off};
use super::object::object_kind;
use super::{Outcome, Reader};
use crate::sql::action::{Action, AlterTable, Alteration, Clause, Create};

const DEFINITION: Alteration = Alteration::Other {
    change: Change::Definition,
    rewrites: false,
};
const REWRITE: Alteration = Alteration::Other {
    change: Change::Definition,
    rewrites: true,
};
const LOSSY: Alteration = Alteration::Other {
    change: Change::Lossy,
    rewrites: false,
};

impl Reader {
    pub(super) fn alter(&mut self, mut cursor: Cursor<'_>) -> Outcome {
        skip_view_options(&mut cursor);
        cursor.eat("online");
        let ignores_duplicates = cursor.eat("ignore");
        if cursor.eat_any(&["table", "foreign table"]).is_some() {
            return self.alter_table(cursor, ignores_duplicates);
        }
        let refreshes = cursor.at("subscription")
            && cursor.key_at(3) == "publication"
            && !turns_off(cursor, &["refresh"]);
        if refreshes || cursor.at("system") {
            self.push(Action::Unknown);
            return Some(StatementKind::OutsideTransaction);
        }
        if cursor.at("database") || (cursor.is_mysql() && cursor.at("schema")) {
            self.push(Action::Alter {
                kind: ObjectKind::Database,
                object: Object::default(),
                change: Change::Definition,
            });
            if cursor.has("search_path") {
                self.push(Action::SearchPath(None));
            }
            return Some(if cursor.has("set tablespace") {
                StatementKind::OutsideTransaction
            } else {
                StatementKind::Schema
            });
        }
        let (kind, sort) = object_kind(&mut cursor)?;
        let if_exists = cursor.eat("if exists");
        (!cursor.at("all in")).then_some(())?;
        let object = cursor.object()?;
        cursor.group();
        if matches!(sort, "trigger" | "rule" | "policy") && cursor.eat("on") {
            self.push(Action::Annotate {
                kind: ObjectKind::Table,
                object: cursor.object()?,
            });
        }
        let renaming = if kind == ObjectKind::Event {
            cursor.take_until(&["do"]).after("rename to")
        } else {
            cursor.eat("rename to").then_some(cursor)
        };
        let action = if let Some(mut target) = renaming {
            Action::Rename {
                kind,
                from: object,
                to: target.object()?,
                if_exists,
            }
        } else if cursor.eat("set schema") {
            Action::Rename {
                kind,
                to: moved(&object, cursor.ident()?),
                from: object,
                if_exists,
            }
        } else if cursor.eat("add value") {
            cursor.eat("if not exists");
            Action::AddEnumValue {
                object,
                value: cursor.advance()?.unquoted(),
            }
        } else {
            let changes_values = kind == ObjectKind::Type
                && ["drop attribute", "alter attribute"]
                    .iter()
                    .any(|phrase| cursor.has(phrase));
            let is_lossy =
                changes_values || (kind == ObjectKind::Sequence && cursor.has("restart"));
            self.sequence_owner(cursor);
            Action::Alter {
                kind,
                object,
                change: if is_lossy {
                    Change::Lossy
                } else {
                    Change::Definition
                },
            }
        };
        self.push(action);
        // A domain's new check runs on every stored value.
        if let Some(check) = cursor.after("check").filter(|_| kind == ObjectKind::Type) {
            self.calls(check);
        }
        let reaches_further =
            kind == ObjectKind::Extension || (kind == ObjectKind::Type && cursor.has("cascade"));
        (!reaches_further).then_some(StatementKind::Schema)
    }

    fn alter_table(&mut self, mut cursor: Cursor<'_>, ignores_duplicates: bool) -> Outcome {
        let if_exists = cursor.eat("if exists");
        (!cursor.at("all in")).then_some(())?;
        if cursor.is_postgres() {
            cursor.eat("only");
        }
        let table = cursor.object()?;
        cursor.eat_any(&["*", "nowait"]);
        if cursor.eat("wait") {
            cursor.advance();
        }
        let mut clauses = Vec::new();
        if ignores_duplicates {
            clauses.push(Clause {
                alteration: LOSSY,
                is_guarded: false,
                span: table.span,
            });
        }
        let mut is_understood = true;
        for part in cursor.split(",") {
            let is_guarded = part.has("if exists") || part.has("if not exists");
            let alterations = alterations(part, &table).unwrap_or_else(|| {
                is_understood = false;
                vec![LOSSY]
            });
            clauses.extend(alterations.into_iter().map(|alteration| Clause {
                alteration,
                is_guarded,
                span: part.span(),
            }));
        }
        // The other changes are made to the table under its old name.
        if let Some(at) = clauses
            .iter()
            .rposition(|clause| matches!(clause.alteration, Alteration::RenameTo(_)))
        {
            let renaming = clauses.remove(at);
            clauses.push(renaming);
        }
        self.push(Action::AlterTable(AlterTable {
            table,
            if_exists,
            clauses,
        }));
        if cursor.at("convert partition") {
            let object = cursor.after("to table")?.object()?;
            self.push(Action::Create(Create {
                kind: ObjectKind::Table,
                object,
                on: None,
                temporary: false,
                if_not_exists: false,
                or_replace: false,
            }));
        }
        for mut part in cursor.split(",") {
            part.take_until(&["default", "using", "check", "as"]);
            self.calls(part);
        }
        let is_concurrent = cursor.at("detach partition") && cursor.has("concurrently");
        is_understood.then_some(if is_concurrent {
            StatementKind::OutsideTransaction
        } else {
            StatementKind::Schema
        })
    }

    pub(super) fn rename_tables(&mut self, mut cursor: Cursor<'_>) -> Outcome {
        cursor.eat_any(&["table", "tables"])?;
        let if_exists = cursor.eat("if exists");
        for mut pair in cursor.split(",") {
            let (from, to) = (pair.object()?, pair.after("to")?.object()?);
            self.push(Action::Rename {
                kind: ObjectKind::Table,
                from,
                to,
                if_exists,
            });
        }
        Some(StatementKind::Schema)
    }
}

fn moved(object: &Object, schema: Ident) -> Object {
    Object {
        name: Name::qualified(schema.text, &object.name.name),
        span: schema.span,
    }
}

fn alterations(mut cursor: Cursor<'_>, table: &Object) -> Option<Vec<Alteration>> {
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
        "validate" => cursor
            .eat("constraint")
            .then(|| cursor.ident())
            .flatten()
            .map(Alteration::ValidateConstraint)?,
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

/// Each `ALGORITHM = …` and `LOCK = …`.
pub(super) fn hints(cursor: Cursor<'_>) -> Vec<Clause> {
    let hint = |option| {
        let mut rest = cursor.after(option).filter(Cursor::is_mysql)?;
        rest.eat("=");
        let value = rest.advance()?;
        Some(Clause {
            alteration: Alteration::Hint {
                option,
                value: value.key.to_owned(),
            },
            is_guarded: false,
            span: value.span,
        })
    };
    ["algorithm", "lock"].into_iter().filter_map(hint).collect()
}

fn additions(mut cursor: Cursor<'_>) -> Option<Vec<Alteration>> {
    if cursor.is_mysql() && (cursor.at("partition") || cursor.at("system versioning")) {
        return Some(vec![if cursor.at("partition") {
            DEFINITION
        } else {
            LOSSY
        }]);
    }
    let addition = |element| match is_constraint(element) {
        true => constraint(element).map(Alteration::AddConstraint),
        false => column(element).map(Alteration::AddColumn),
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
    let (from, to) = (cursor.ident()?, cursor.after("to")?.ident()?);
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
