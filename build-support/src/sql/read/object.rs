//! Statements that treat every sort of object alike: `DROP`, `COMMENT ON` and `GRANT`.

use migrate_plan::sql::{Cursor, Object};
use migrate_plan::{ObjectKind, StatementKind};

use super::reader::{Outcome, Reader};
use crate::sql::action::{Action, Drop};

/// The sorts of object that have a plain name. Roles, casts, operators and the like are of unknown
/// effect.
const SORTS: &[(&str, ObjectKind)] = &[
    ("table", ObjectKind::Table),
    ("index", ObjectKind::Index),
    ("view", ObjectKind::View),
    ("trigger", ObjectKind::Trigger),
    ("function", ObjectKind::Routine),
    ("procedure", ObjectKind::Routine),
    ("routine", ObjectKind::Routine),
    ("aggregate function", ObjectKind::Routine),
    ("aggregate", ObjectKind::Routine),
    ("type", ObjectKind::Type),
    ("domain", ObjectKind::Type),
    ("sequence", ObjectKind::Sequence),
    ("schema", ObjectKind::Schema),
    ("extension", ObjectKind::Extension),
    ("materialized view", ObjectKind::MaterializedView),
    ("foreign table", ObjectKind::Table),
    ("tables", ObjectKind::Table),
    ("rule", ObjectKind::Trigger),
    ("event trigger", ObjectKind::Other),
    ("event", ObjectKind::Event),
    ("library", ObjectKind::Routine),
    ("json duality view", ObjectKind::View),
    ("json relational duality view", ObjectKind::View),
    ("policy", ObjectKind::Other),
    ("collation", ObjectKind::Other),
    ("statistics", ObjectKind::Other),
    ("publication", ObjectKind::Other),
    ("text search configuration", ObjectKind::Other),
    ("text search dictionary", ObjectKind::Other),
];

/// Consumes the words that say what sort of object follows.
pub(super) fn object_kind(cursor: &mut Cursor<'_>) -> Option<(ObjectKind, &'static str)> {
    let (sort, kind) = SORTS.iter().find(|(sort, _)| cursor.eat(sort))?;
    // MySQL's schema is a whole database.
    if *kind != ObjectKind::Schema || cursor.is_postgres() {
        Some((*kind, sort))
    } else {
        None
    }
}

/// The table of `[schema.]table.column`.
pub(super) fn table_of_column(mut cursor: Cursor<'_>) -> Option<Object> {
    let mut path = cursor;
    cursor.object()?;
    let length = path.tokens.len() - cursor.tokens.len();
    path.take(length.checked_sub(2)?).object()
}

impl Reader {
    pub(super) fn drop(&mut self, mut cursor: Cursor<'_>) -> Outcome {
        if cursor.at("prepare") {
            return Some(StatementKind::Session);
        }
        if cursor.is_postgres()
            && matches!(cursor.key(), "database" | "tablespace" | "subscription")
        {
            self.push(Action::Unknown);
            return Some(StatementKind::OutsideTransaction);
        }
        let temporary = cursor.eat("temporary");
        let (kind, _) = object_kind(&mut cursor)?;
        let concurrently = cursor.eat("concurrently");
        let if_exists = cursor.eat("if exists");
        let cascade = cursor.is_postgres() && cursor.has("cascade");
        for mut item in cursor.split(",") {
            let object = item.object()?;
            let on = if item.eat("on") {
                Some(item.object()?)
            } else {
                None
            };
            self.push(Action::Drop(Drop {
                kind,
                object,
                on,
                if_exists,
                cascade,
                concurrently,
                temporary,
            }));
        }
        if concurrently {
            return Some(StatementKind::OutsideTransaction);
        }
        if kind == ObjectKind::Extension {
            return None;
        }
        Some(StatementKind::Schema)
    }

    pub(super) fn comment(&mut self, mut cursor: Cursor<'_>) -> Outcome {
        cursor = cursor.after("on")?;
        let (kind, object) = match cursor.eat_any(&[
            "column",
            "database",
            "constraint",
            "trigger",
            "rule",
            "policy",
        ]) {
            Some("column") => (ObjectKind::Table, table_of_column(cursor)?),
            Some("database") => (ObjectKind::Database, Object::default()),
            Some(_) => {
                cursor = cursor.after("on")?;
                (
                    if cursor.eat("domain") {
                        ObjectKind::Type
                    } else {
                        ObjectKind::Table
                    },
                    cursor.object()?,
                )
            }
            None => (object_kind(&mut cursor)?.0, cursor.object()?),
        };
        self.push(Action::Annotate { kind, object });
        Some(StatementKind::Schema)
    }

    pub(super) fn grant(&mut self, mut cursor: Cursor<'_>) -> Outcome {
        cursor = cursor.after("on")?;
        if cursor.eat("database") {
            self.push(Action::Annotate {
                kind: ObjectKind::Database,
                object: Object::default(),
            });
            return Some(StatementKind::Schema);
        }
        let mut targets = cursor.take_until(&["to", "from"]);
        let is_named = targets.tokens.len() > 1 && !matches!(targets.key_at(1), "," | ".");
        let kind = if is_named {
            object_kind(&mut targets)?.0
        } else {
            ObjectKind::Table
        };
        for mut target in targets.split(",") {
            let object = target.object()?;
            // MySQL's `database.*` names no one object.
            if target.at(".") {
                return None;
            }
            self.push(Action::Annotate { kind, object });
        }
        Some(StatementKind::Schema)
    }
}
