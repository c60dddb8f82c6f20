//! What a file's statements ask of a table lock. Nothing here does I/O.

use std::cell::LazyCell;
use std::collections::BTreeSet;

use migrate_plan::{Effect, Fact, Name, ObjectKind, Statement, StatementKind, Write};

use crate::db::mysql::server::Server;
use crate::db::mysql::tokens::{Token, tokens};
use crate::model::{Catalog, can_destroy_rows, controls_transaction};

/// The statements up to the last one that can destroy a row. After it, writers do no harm.
pub(super) fn up_to_last_destructive<'a>(statements: &'a [&'a Statement]) -> &'a [&'a Statement] {
    let is_destructive = |statement: &&Statement| statement.effects.iter().any(can_destroy_rows);
    match statements.iter().rposition(is_destructive) {
        Some(last) => &statements[..=last],
        None => &[],
    }
}

/// The first statements, as far as they can run while others have `guarded` locked for reading.
/// They may drop or rename those tables, for which they take a lock themselves, and insert into
/// tables that they have created.
pub(super) fn guardable_prefix<'a>(
    statements: &'a [&'a Statement],
    guarded: &BTreeSet<String>,
    catalog: &Catalog,
    server: &Server,
) -> &'a [&'a Statement] {
    let fold = |name: &Name| server.fold(&name.name);
    let guarded: BTreeSet<_> = guarded.iter().map(|table| server.fold(table)).collect();
    let existing: LazyCell<BTreeSet<_>, _> = LazyCell::new(|| {
        catalog
            .objects()
            .map(|object| fold(&object.id.name))
            .collect()
    });
    // These are the new tables without triggers, an insert into which touches nothing else.
    let mut created = BTreeSet::new();
    for (position, statement) in statements.iter().enumerate() {
        // A locking read takes the lock of a writer.
        let mut is_guardable =
            !manages_locks_itself(statement) && !statement.facts.has(Fact::LockingRead);
        for effect in &statement.effects {
            match effect {
                Effect::Create {
                    kind: ObjectKind::Table,
                    name,
                    ..
                } => {
                    if !existing.contains(&fold(name)) {
                        created.insert(fold(name));
                    }
                }
                Effect::Create {
                    kind: ObjectKind::Trigger,
                    on: Some(table),
                    ..
                } => {
                    created.remove(&fold(table));
                }
                // An `UPDATE` or `DELETE` can ask for a writer's lock on a table that it only
                // joins.
                Effect::Write { table, how } => {
                    is_guardable &= *how == Write::Insert && created.contains(&fold(table));
                }
                _ => {
                    if let Some(table) = altered_table(effect) {
                        is_guardable &= !guarded.contains(&fold(table));
                    }
                }
            }
        }
        if !is_guardable {
            return &statements[..position];
        }
    }
    statements
}

/// Whether `statement` may be tried while the session has `locked` under `LOCK TABLES`.
pub(super) fn may_run_under_lock(statement: &Statement, locked: &BTreeSet<String>) -> bool {
    let is_allowed = |effect: &Effect| match effect {
        Effect::Write { .. } | Effect::Call { .. } => true,
        Effect::Alter { kind, .. } | Effect::Rename { kind, .. } => *kind == ObjectKind::Table,
        Effect::Drop {
            kind: ObjectKind::Table,
            name,
            ..
        } => locked.contains(&name.name),
        Effect::Create { kind, .. } | Effect::Drop { kind, .. } => *kind == ObjectKind::Index,
        _ => false,
    };
    !controls_transaction(statement) && statement.effects.iter().all(is_allowed)
}

/// The positions of the statements that drop several tables which a foreign key may link.
///
/// Under `LOCK TABLES`, MySQL drops such tables and then reports that the child does not exist.
pub(super) fn drops_of_linked_tables(
    statements: &[&Statement],
    catalog: &Catalog,
    server: &Server,
) -> BTreeSet<usize> {
    let fold = |name: &Name| server.fold(&name.name);
    let mut positions = BTreeSet::new();
    // The catalog does not show the keys or names that the file has given to these.
    let mut redefined = BTreeSet::new();
    for (position, statement) in statements.iter().enumerate() {
        let mut dropped = BTreeSet::new();
        for effect in &statement.effects {
            match effect {
                Effect::Drop {
                    kind: ObjectKind::Table,
                    name,
                    ..
                } => {
                    dropped.insert(fold(name));
                }
                Effect::Create {
                    kind: ObjectKind::Table,
                    name,
                    ..
                }
                | Effect::Alter {
                    kind: ObjectKind::Table,
                    name,
                    ..
                }
                | Effect::Rename {
                    kind: ObjectKind::Table,
                    to: name,
                    ..
                } => {
                    redefined.insert(fold(name));
                }
                _ => {}
            }
        }
        let has_dropped_parent = |child: &String| {
            let table = catalog.table(&Name::bare(child));
            let mut keys = table.iter().flat_map(|table| &table.foreign_keys);
            keys.any(|key| fold(&key.parent) != *child && dropped.contains(&fold(&key.parent)))
        };
        let may_be_linked =
            !dropped.is_disjoint(&redefined) || dropped.iter().any(has_dropped_parent);
        if dropped.len() > 1 && may_be_linked {
            positions.insert(position);
        }
    }
    positions
}

/// Whether `statement` seems to read what no lock is taken for: a view, a new or qualified table,
/// or one table twice.
pub(super) fn reads_unlocked_names(statement: &Statement, catalog: &Catalog) -> bool {
    if statement.kind != StatementKind::Data {
        return false;
    }
    let mut seen = BTreeSet::new();
    for TableReference { name, table } in table_references(&statement.sql) {
        if name != table {
            continue;
        }
        let is_written = statement.effects.iter().any(
            |effect| matches!(effect, Effect::Write { table: target, .. } if target.name == table),
        );
        let is_locked = is_written || catalog.table(&Name::bare(&table)).is_some();
        if !is_locked || !seen.insert(table) {
            return true;
        }
    }
    false
}

/// The table whose definition `effect` changes.
pub(super) fn altered_table(effect: &Effect) -> Option<&Name> {
    match effect {
        Effect::Alter {
            kind: ObjectKind::Table,
            name,
            ..
        } => Some(name),
        Effect::Create {
            kind: ObjectKind::Index,
            on,
            ..
        }
        | Effect::Drop {
            kind: ObjectKind::Index,
            on,
            ..
        } => on.as_ref(),
        _ => None,
    }
}

/// A name under which a statement may use a table: an alias, or the table's own.
pub(super) struct TableReference {
    pub name: String,
    pub table: String,
}

/// This may take a keyword for an alias, which does no harm.
pub(super) fn table_references(sql: &str) -> Vec<TableReference> {
    let tokens = tokens(sql);
    let mut references = Vec::new();
    let mut in_table_list = false;
    for (at, token) in tokens.iter().enumerate() {
        let opens_list = token.is_any(&["from", "join", "update", "into", "using"]);
        if opens_list {
            in_table_list = true;
        } else if token.is_any(&["select", "set", "where", "on", "by", "("]) {
            in_table_list = false;
        }
        let precedes_table = opens_list || (in_table_list && token.is(","));
        if precedes_table && let Some(table) = tokens.get(at + 1).and_then(Token::name) {
            let following = tokens[at + 2..].iter().find(|token| !token.is("as"));
            let alias = following.and_then(Token::name);
            for name in alias.into_iter().chain([table.clone()]) {
                let table = table.clone();
                references.push(TableReference { name, table });
            }
        }
    }
    references
}

pub(super) fn reads_rows(statement: &Statement) -> bool {
    statement.kind == StatementKind::Data || statement.facts.has(Fact::Selects)
}

/// Whether it is sure to end an open transaction before it does anything.
pub(super) fn commits_implicitly(statement: &Statement) -> bool {
    let is_ddl = |effect: &Effect| {
        matches!(
            effect,
            Effect::Create { .. }
                | Effect::Alter { .. }
                | Effect::Rename { .. }
                | Effect::Drop { .. }
        )
    };
    statement.kind == StatementKind::Schema && statement.effects.iter().any(is_ddl)
}

/// Whether from here on the file may have locks or a transaction that we cannot follow, and that
/// our lock would end.
pub(super) fn manages_locks_itself(statement: &Statement) -> bool {
    let effects = &statement.effects;
    let is_unknown = effects.contains(&Effect::Unknown);
    let only_calls = effects
        .iter()
        .all(|effect| matches!(effect, Effect::Call { .. }));
    match statement.kind {
        StatementKind::Data => statement.repeat || is_unknown,
        StatementKind::Schema => only_calls || is_unknown,
        StatementKind::Session => statement.facts.has(Fact::SetsAutocommit),
        _ => !controls_transaction(statement),
    }
}
