//! `ALTER`.

use migrate_plan::sql::{Cursor, Object};
use migrate_plan::{Change, ObjectKind, StatementKind};

use super::alter_clause::{LOSSY, alterations, moved};
use super::object::object_kind;
use super::options::{skip_view_options, turns_off};
use super::reader::{Outcome, Reader};
use crate::sql::action::{Action, AlterTable, Alteration, Clause, Create};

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
        self.alter_object(cursor)
    }

    fn alter_object(&mut self, mut cursor: Cursor<'_>) -> Outcome {
        let (kind, sort) = object_kind(&mut cursor)?;
        let if_exists = cursor.eat("if exists");
        if cursor.at("all in") {
            return None;
        }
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
            if cursor.eat("rename to") {
                Some(cursor)
            } else {
                None
            }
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
        if kind == ObjectKind::Type
            && let Some(check) = cursor.after("check")
        {
            self.calls(check);
        }
        let changes_other_objects =
            kind == ObjectKind::Extension || (kind == ObjectKind::Type && cursor.has("cascade"));
        if changes_other_objects {
            return None;
        }
        Some(StatementKind::Schema)
    }

    fn alter_table(&mut self, mut cursor: Cursor<'_>, ignores_duplicates: bool) -> Outcome {
        let if_exists = cursor.eat("if exists");
        if cursor.at("all in") {
            return None;
        }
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
        if !is_understood {
            return None;
        }
        Some(if is_concurrent {
            StatementKind::OutsideTransaction
        } else {
            StatementKind::Schema
        })
    }

    pub(super) fn rename_tables(&mut self, mut cursor: Cursor<'_>) -> Outcome {
        cursor.eat_any(&["table", "tables"])?;
        let if_exists = cursor.eat("if exists");
        for mut pair in cursor.split(",") {
            let from = pair.object()?;
            let to = pair.after("to")?.object()?;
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
