//! What a file's statements ask of a lock. No I/O.

use std::cell::LazyCell;
use std::collections::BTreeSet;

use migrate_plan::{Effect, Name, ObjectKind, Statement, StatementKind, Write};

use crate::db::mysql::lexer::{Token, tokens};
use crate::db::mysql::server::Server;
use crate::model::{Catalog, ForeignKey, can_destroy_rows, controls_transaction};

/// Those up to the last one that can destroy a row. After that, a window does no harm.
pub(super) fn at_risk<'a>(statements: &'a [&'a Statement]) -> &'a [&'a Statement] {
    let last = statements
        .iter()
        .rposition(|statement| statement.effects.iter().any(can_destroy_rows));
    &statements[..last.map_or(0, |last| last + 1)]
}

/// The first statements, as far as they can run while others have `guarded` locked for reading. They may drop or
/// rename those tables, for which they take a lock themselves, and insert into tables that they have made.
pub(super) fn opening<'a>(
    statements: &'a [&'a Statement],
    guarded: &BTreeSet<String>,
    catalog: &Catalog,
    server: &Server,
) -> &'a [&'a Statement] {
    let guarded: BTreeSet<_> = guarded.iter().map(|table| server.fold(table)).collect();
    let known = LazyCell::new(|| {
        BTreeSet::from_iter(
            catalog
                .objects()
                .map(|object| server.fold(&object.id.name.name)),
        )
    });
    let mut made = BTreeSet::new();
    let mut can_run = |effect: &Effect| match effect {
        Effect::Create {
            kind: ObjectKind::Table,
            name,
            ..
        } => {
            made.extend(Some(server.fold(&name.name)).filter(|name| !known.contains(name)));
            true
        }
        Effect::Create {
            kind: ObjectKind::Trigger,
            on: Some(table),
            ..
        } => {
            made.remove(&server.fold(&table.name));
            true
        }
        // An `UPDATE` or `DELETE` can ask for a writer's lock on a table that it only joins.
        Effect::Write { table, how } => {
            *how == Write::Insert && made.contains(&server.fold(&table.name))
        }
        _ => altered_table(effect).is_none_or(|table| !guarded.contains(&server.fold(&table.name))),
    };
    let end = statements.iter().position(|statement| {
        manages_locks_itself(statement)
            || reads_for_update(statement)
            || !statement.effects.iter().all(&mut can_run)
    });
    &statements[..end.unwrap_or(statements.len())]
}

/// Adds each table that a cascade from one of `tables` reaches.
pub(super) fn add_cascades(tables: &mut BTreeSet<String>, catalog: &Catalog) {
    loop {
        let acts = |key: &ForeignKey| {
            (key.acts_on_delete || key.acts_on_update)
                && key.parent.schema.is_none()
                && tables.contains(&key.parent.name)
        };
        let children = catalog
            .tables()
            .filter(|(_, table)| table.foreign_keys.iter().any(acts));
        let found: Vec<_> = children
            .map(|(name, _)| name.name.clone())
            .filter(|name| !tables.contains(name))
            .collect();
        if found.is_empty() {
            return;
        }
        tables.extend(found);
    }
}

/// Whether `statement` seems to read what no lock is taken for: a view, a new or qualified table, a table twice.
pub(super) fn reads_more_than_tables(statement: &Statement, catalog: &Catalog) -> bool {
    let is_target = |table: &str| {
        statement.effects.iter().any(
            |effect| matches!(effect, Effect::Write { table: target, .. } if target.name == table),
        )
    };
    let mut seen = BTreeSet::new();
    statement.kind == StatementKind::Data
        && names_in_use(&statement.sql)
            .into_iter()
            .filter(|(name, table)| name == table)
            .any(|(_, table)| {
                !(is_target(&table) || catalog.table(&Name::bare(&table)).is_some())
                    || !seen.insert(table)
            })
}

pub(super) fn reads_rows(statement: &Statement) -> bool {
    statement.kind == StatementKind::Data
        || tokens(&statement.sql)
            .iter()
            .any(|token| token.is("select"))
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

/// Each name under which `sql` may use a table, with that table. A keyword taken for an alias does no harm.
pub(super) fn names_in_use(sql: &str) -> Vec<(String, String)> {
    let tokens = tokens(sql);
    let (mut found, mut in_table_list) = (Vec::new(), false);
    for (at, token) in tokens.iter().enumerate() {
        let opens_list = token.is_any(&["from", "join", "update", "into", "using"]);
        in_table_list = opens_list
            || in_table_list && !token.is_any(&["select", "set", "where", "on", "by", "("]);
        if !(opens_list || in_table_list && token.is(",")) {
            continue;
        }
        let Some(table) = tokens.get(at + 1).and_then(Token::name) else {
            continue;
        };
        let alias = tokens[at + 2..]
            .iter()
            .find(|token| !token.is("as"))
            .and_then(Token::name);
        found.extend(
            alias
                .into_iter()
                .chain([table.clone()])
                .map(|name| (name, table.clone())),
        );
    }
    found
}

/// Such a read takes the lock of a writer.
fn reads_for_update(statement: &Statement) -> bool {
    tokens(&statement.sql)
        .windows(2)
        .any(|pair| pair[0].is("for") && pair[1].is("update"))
}

/// Whether it ends an open transaction before it does anything.
pub(super) fn surely_commits(statement: &Statement) -> bool {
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

/// Whether from here on the file may have locks or a transaction that we cannot follow, and that ours would end.
pub(super) fn manages_locks_itself(statement: &Statement) -> bool {
    let calls_only = statement
        .effects
        .iter()
        .all(|effect| matches!(effect, Effect::Call { .. }));
    match statement.kind {
        StatementKind::Data => statement.repeat || statement.effects.contains(&Effect::Unknown),
        StatementKind::Schema => calls_only || statement.effects.contains(&Effect::Unknown),
        StatementKind::Session => statement.sql.to_ascii_lowercase().contains("autocommit"),
        _ => !controls_transaction(statement),
    }
}
