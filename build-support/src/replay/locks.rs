//! What a statement keeps the application from doing, judged against the schema before it.

use migrate_plan::sql::{Cursor, Object};
use migrate_plan::{Blocks, Dialect, Lock, ObjectKind, Write};

use super::state::Replay;
use super::types;
use crate::script::Statement;
use crate::sql::action::{Action, Alteration, Clause, ConstraintKind, CreateTable};

const GENTLE: Lock = Lock {
    blocks: Blocks::Nothing,
    rewrites_table: false,
};
const SHARED: Lock = Lock {
    blocks: Blocks::Writes,
    rewrites_table: false,
};
const EXCLUSIVE: Lock = Lock {
    blocks: Blocks::ReadsAndWrites,
    rewrites_table: false,
};

/// The strongest lock on a table that was there before the script.
pub(crate) fn of(statement: &Statement<'_>, replay: &Replay<'_>) -> Option<Lock> {
    let cursor = Cursor::new(&statement.tokens, replay.dialect);
    let lock = strongest(
        statement
            .reading
            .actions
            .iter()
            .filter_map(|action| of_action(action, cursor, replay)),
    )
    .or_else(|| of_maintenance(cursor))?;
    // SQLite has one writer for the whole database, and in WAL mode never holds up readers.
    Some(if replay.dialect == Dialect::Sqlite {
        Lock {
            blocks: Blocks::Writes,
            ..lock
        }
    } else {
        lock
    })
}

fn strongest(locks: impl Iterator<Item = Lock>) -> Option<Lock> {
    locks.reduce(|one, other| Lock {
        blocks: one.blocks.max(other.blocks),
        rewrites_table: one.rewrites_table || other.rewrites_table,
    })
}

fn rewriting(lock: Lock) -> Lock {
    Lock {
        rewrites_table: true,
        ..lock
    }
}

fn of_action(action: &Action, statement: Cursor<'_>, replay: &Replay<'_>) -> Option<Lock> {
    let is_mysql = replay.dialect == Dialect::MySql;
    let (table, lock) = match action {
        Action::AlterTable(alter) => (
            &alter.table,
            strongest(
                alter
                    .clauses
                    .iter()
                    .map(|clause| of_clause(clause, &alter.table, replay)),
            )?,
        ),
        Action::CreateIndex(index) => {
            let is_online = index.concurrently
                || (is_mysql && !matches!(statement.key_at(1), "fulltext" | "spatial"));
            let hints = index
                .hints
                .iter()
                .map(|hint| of_clause(hint, &index.table, replay));
            (
                &index.table,
                strongest(hints.chain([if is_online { GENTLE } else { SHARED }]))?,
            )
        }
        Action::CreateTable(create) => match &create.partition_of {
            Some(parent) => (parent, EXCLUSIVE),
            None => {
                return if statement.is_postgres() && refers_to_live_table(create, replay) {
                    Some(SHARED)
                } else {
                    None
                };
            }
        },
        Action::Create(create) => (
            create.on.as_ref()?,
            if statement.is_postgres() && create.kind == ObjectKind::Trigger {
                SHARED
            } else {
                EXCLUSIVE
            },
        ),
        Action::Drop(drop) if drop.kind == ObjectKind::Index => {
            return Some(if drop.concurrently || is_mysql {
                GENTLE
            } else {
                EXCLUSIVE
            });
        }
        Action::Drop(drop) if drop.kind == ObjectKind::Table => (&drop.object, EXCLUSIVE),
        Action::Drop(drop) => (drop.on.as_ref()?, EXCLUSIVE),
        Action::Rename {
            kind: ObjectKind::Table,
            from,
            ..
        } => (from, EXCLUSIVE),
        Action::Write(write) if statement.at("refresh") && !statement.has("concurrently") => {
            (&write.table, rewriting(EXCLUSIVE))
        }
        Action::Write(write) => (
            &write.table,
            if matches!(write.how, Write::Truncate { .. }) {
                EXCLUSIVE
            } else {
                GENTLE
            },
        ),
        _ => return None,
    };
    if replay.is_new(&table.name) {
        return None;
    }
    Some(lock)
}

fn refers_to_live_table(create: &CreateTable, replay: &Replay<'_>) -> bool {
    let mut constraints = create
        .columns
        .iter()
        .flat_map(|column| &column.constraints)
        .chain(&create.constraints);
    constraints.any(|constraint| {
        let ConstraintKind::ForeignKey { parent, .. } = &constraint.kind else {
            return false;
        };
        parent.name != create.table.name && !replay.is_new(&parent.name)
    })
}

fn of_clause(clause: &Clause, table: &Object, replay: &Replay<'_>) -> Lock {
    let dialect = replay.dialect;
    // MySQL changes a table online, or else copies it while readers go on.
    let (usual, copying) = if dialect == Dialect::MySql {
        (GENTLE, rewriting(SHARED))
    } else {
        (EXCLUSIVE, rewriting(EXCLUSIVE))
    };
    let old = |name: &str| {
        replay
            .relation(&table.name)
            .and_then(|table| table.column(name, dialect))
    };
    let is_free = |name: &str, new| {
        old(name).is_some_and(|old| types::is_free_change(&old.data_type, new, dialect))
    };
    match &clause.alteration {
        Alteration::AddColumn(column) if types::fills_every_row(column, dialect) => copying,
        Alteration::DropColumn { .. } if dialect == Dialect::Sqlite => copying,
        Alteration::SetType {
            column, data_type, ..
        } if !is_free(&column.text, data_type) => copying,
        Alteration::Redefine { from, column } if !is_free(&from.text, &column.data_type) => copying,
        Alteration::Redefine { from, column }
            if old(&from.text).is_some_and(|old| old.not_null != column.not_null) =>
        {
            rewriting(usual)
        }
        Alteration::AddConstraint(constraint) => match (&constraint.kind, dialect) {
            (ConstraintKind::ForeignKey { .. }, Dialect::Postgres) => SHARED,
            (ConstraintKind::ForeignKey { .. } | ConstraintKind::Check { .. }, Dialect::MySql) => {
                copying
            }
            (ConstraintKind::PrimaryKey, Dialect::MySql) => rewriting(usual),
            _ => usual,
        },
        Alteration::ValidateConstraint(_) => GENTLE,
        Alteration::RenameTo(_) => EXCLUSIVE,
        Alteration::Hint { value, .. } => match value.as_str() {
            "copy" => copying,
            "shared" => SHARED,
            "exclusive" => EXCLUSIVE,
            _ => usual,
        },
        Alteration::Other { rewrites: true, .. } => copying,
        _ => usual,
    }
}

fn of_maintenance(statement: Cursor<'_>) -> Option<Lock> {
    match statement.key() {
        "vacuum" if statement.is_postgres() && !statement.mentions("full") => Some(GENTLE),
        "vacuum" | "cluster" => Some(rewriting(EXCLUSIVE)),
        "optimize" => Some(rewriting(GENTLE)),
        "reindex" => Some(if statement.mentions("concurrently") {
            GENTLE
        } else {
            SHARED
        }),
        "lock"
            if statement.has("access exclusive")
                || statement.has("write")
                || !(statement.has("mode") || statement.has("read")) =>
        {
            Some(EXCLUSIVE)
        }
        "lock"
            if ["in access", "in row", "in share update"]
                .iter()
                .any(|mode| statement.has(mode)) =>
        {
            Some(GENTLE)
        }
        "lock" => Some(SHARED),
        _ => None,
    }
}
