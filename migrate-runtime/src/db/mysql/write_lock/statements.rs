//! What a stage's statements ask of a table lock. Nothing here does I/O.

use std::collections::BTreeSet;

use migrate_plan::sql::SqlText;
use migrate_plan::{
    Dialect, Effect, Fact, Name, ObjectKind, Statement, StatementKind, Verb, Write,
};

use super::table_lock::{WriteLock, removed_table};
use crate::db::mysql::server::Server;
use crate::db::mysql::tokens::{Token, find_phrase, is_at, tokens};
use crate::model::implicit_commit::{fits_table_lock, locks_tables};
use crate::model::{Catalog, Object, StageOutline, table_references};

/// The first statement for which the lock has to be lifted, and why.
pub(crate) fn first_obstacle(
    stage: &StageOutline<'_>,
    catalog: &Catalog,
    server: &Server,
) -> Option<(usize, String)> {
    // A gate would fail the application's writes in every deploy, and not only in an undo.
    if server.topology.is_galera {
        return Some((
            0,
            "a table lock does not reach the other nodes of a Galera cluster".into(),
        ));
    }
    for (position, statement) in stage.statements.iter().enumerate() {
        let reason = if statement.facts.verb == Verb::Call {
            "calls a procedure that cannot run inside a transaction"
        } else if !fits_table_lock(statement) {
            "cannot run under LOCK TABLES"
        } else if statement.effects.contains(&Effect::Unknown) && may_prepare_call(stage) {
            "may call a procedure"
        } else if called_routines(statement, catalog)
            .any(|routine| has_word(&routine.body, "handler"))
        {
            "calls a function that could take an error of the lock for its own"
        } else if own_locks(statement).any(|(table, _)| relation(catalog, &table).is_none()) {
            "locks a table that is not in this database"
        } else {
            continue;
        };
        return Some((position, format!("line {} {reason}", statement.line)));
    }
    None
}

/// The lock on `held` and on all else that `statements` seem to use.
pub(super) fn lock_for(
    held: &[Name],
    statements: &[&Statement],
    catalog: &Catalog,
    server: &Server,
) -> WriteLock {
    let mut lock = WriteLock::on(held);
    for statement in statements {
        add_tables_in_use(&mut lock, statement, catalog);
    }
    if !server.is_mariadb() {
        // MySQL locks these as well, and unless they are named nobody can read them for a copy.
        add_cascade_targets(&mut lock.tables, catalog);
    }
    // MariaDB does not truncate a partitioned table that is locked under two names.
    for effect in statements.iter().flat_map(|statement| &statement.effects) {
        if let Effect::Write {
            table,
            how: Write::Truncate { .. },
        } = effect
            && is_partitioned(table, catalog)
        {
            lock.aliases.retain(|_, aliased| *aliased != table.name);
        }
    }
    lock
}

fn add_tables_in_use(lock: &mut WriteLock, statement: &Statement, catalog: &Catalog) {
    let mut uses: Vec<_> = own_locks(statement).collect();
    let mut changed: Vec<_> = uses.iter().map(|(table, _)| table.clone()).collect();
    for effect in &statement.effects {
        changed.extend(changed_table(effect, catalog).cloned());
    }
    let mut texts: Vec<_> = called_routines(statement, catalog)
        .map(|routine| &routine.body)
        .collect();
    if statement.kind != StatementKind::Schema {
        texts.push(&statement.sql);
    }
    for sql in texts {
        let references = table_references(sql).into_iter();
        uses.extend(references.map(|reference| (reference.table, reference.used_as)));
        let sequences = catalog.of_kind(ObjectKind::Sequence);
        let names = sequences.map(|sequence| &sequence.id.name);
        changed.extend(names.filter(|name| has_word(sql, &name.name)).cloned());
    }
    for table in changed.iter().filter_map(|name| relation(catalog, name)) {
        lock.add_table(&table.id.name);
    }
    for (table, alias) in uses {
        if let Some(table) = relation(catalog, &table) {
            lock.add_alias(&alias, &table.id.name.name);
        }
    }
}

/// The first of `tables` whose name the file gives to a temporary table. Its session then cannot
/// read the lasting one.
pub(crate) fn hiding_temporary_table<'a>(
    tables: &'a [Name],
    stage: &StageOutline<'_>,
) -> Option<&'a Name> {
    let mut temporary = BTreeSet::new();
    for statement in stage.whole_file {
        if statement.facts.verb == Verb::Create && statement.facts.has(Fact::UsesTemporary) {
            let tokens = tokens(&statement.sql);
            let Some(at) = find_phrase(&tokens, &["temporary", "table"]) else {
                continue;
            };
            let skipped = if is_at(&tokens, at + 2, &["if"]) {
                5
            } else {
                2
            };
            temporary.extend(tokens.get(at + skipped).and_then(Token::name));
        }
    }
    let is_hidden = |table: &&Name| {
        let mut names = temporary.iter();
        names.any(|name| name.eq_ignore_ascii_case(&table.name))
    };
    tables.iter().find(is_hidden)
}

/// Warns if `stage` does away with a table whose rows an earlier stage of the file has copied. The
/// snapshot has what was written in between, but the file's own copy has not.
pub(crate) fn warn_of_stale_copies(stage: &StageOutline<'_>, server: &Server) {
    let mut removed = Vec::new();
    for effect in stage.statements.iter().flat_map(|each| &each.effects) {
        removed.extend(removed_table(effect));
    }
    let (Some(first), false) = (stage.statements.first(), removed.is_empty()) else {
        return;
    };
    let earlier = stage.whole_file.iter();
    for statement in earlier.take_while(|statement| !std::ptr::eq(*statement, *first)) {
        let fills = |effect: &Effect| match effect {
            Effect::Create { kind, .. } => *kind == ObjectKind::Table,
            Effect::Write { table, how } => *how == Write::Insert && !removed.contains(&table),
            _ => false,
        };
        if !statement.facts.has(Fact::Selects) || !statement.effects.iter().any(fills) {
            continue;
        }
        for reference in table_references(&statement.sql) {
            if removed.contains(&&reference.table) {
                server.warnings.add(format!(
                    "a row that is written to `{}` after line {} has copied it is left behind, \
                     and is only in the snapshot: writers cannot be held off while a table is \
                     created, so create the tables first and then fill them with INSERT … SELECT",
                    reference.table, statement.line
                ));
            }
        }
    }
}

/// The table that `effect` needs to have locked for writing.
fn changed_table<'a>(effect: &'a Effect, catalog: &'a Catalog) -> Option<&'a Name> {
    match effect {
        Effect::Alter {
            kind: ObjectKind::Table,
            name,
            ..
        }
        | Effect::Write { table: name, .. } => Some(name),
        Effect::Drop {
            kind: ObjectKind::Trigger,
            name,
            ..
        } => {
            let mut triggers = catalog.of_kind(ObjectKind::Trigger);
            let trigger = triggers.find(|trigger| trigger.id.name.name == name.name)?;
            trigger.part_of.as_ref()
        }
        Effect::Create { on: Some(on), .. } | Effect::Drop { on: Some(on), .. } => Some(on),
        _ => removed_table(effect),
    }
}

/// The table or view of this name. Only a server that ignores letter case runs a statement that
/// spells it otherwise.
fn relation<'a>(catalog: &'a Catalog, name: &Name) -> Option<&'a Object> {
    if name.schema.is_some() {
        return None;
    }
    let kinds = [ObjectKind::Table, ObjectKind::View, ObjectKind::Sequence];
    let relations = || kinds.into_iter().flat_map(|kind| catalog.of_kind(kind));
    let exact = relations().find(|object| object.id.name == *name);
    exact
        .or_else(|| relations().find(|object| object.id.name.name.eq_ignore_ascii_case(&name.name)))
}

fn is_partitioned(table: &Name, catalog: &Catalog) -> bool {
    relation(catalog, table).is_some_and(|table| table.definition.contains("PARTITION BY"))
}

/// The tables in the file's own `LOCK TABLES`, each with the name that it is locked under.
fn own_locks(statement: &Statement) -> impl Iterator<Item = (Name, String)> {
    let mut locks = Vec::new();
    if locks_tables(statement) {
        let tokens = tokens(&statement.sql);
        for item in tokens
            .get(2..)
            .unwrap_or_default()
            .split(|token| token.is(","))
        {
            let words = item.iter().filter(|token| !token.is("as"));
            let names: Vec<_> = words
                .take_while(|token| !token.is_any(&["read", "write", "low_priority"]))
                .filter_map(Token::name)
                .collect();
            match (names.as_slice(), is_at(item, 1, &["."])) {
                ([database, table, ..], true) => {
                    locks.push((Name::qualified(database, table), table.clone()));
                }
                ([table, alias], _) => locks.push((Name::bare(table), alias.clone())),
                ([table, ..], _) => locks.push((Name::bare(table), table.clone())),
                ([], _) => {}
            }
        }
    }
    locks.into_iter()
}

/// The stored routines that `statement` may run, however indirectly.
fn called_routines<'a>(
    statement: &Statement,
    catalog: &'a Catalog,
) -> impl Iterator<Item = &'a Object> + use<'a> {
    let mut called = Vec::new();
    let mut others = Vec::new();
    for routine in catalog.of_kind(ObjectKind::Routine) {
        let is_called = statement.effects.iter().any(|effect| {
            matches!(effect, Effect::Call { name }
                if name.name.eq_ignore_ascii_case(&routine.id.name.name))
        });
        if is_called {
            called.push(routine);
        } else {
            others.push(routine);
        }
    }
    let mut next = 0;
    while let Some(&caller) = called.get(next) {
        called
            .extend(others.extract_if(.., |routine| has_word(&caller.body, &routine.id.name.name)));
        next += 1;
    }
    called.into_iter()
}

fn has_word(sql: &str, word: &str) -> bool {
    let text = SqlText::new(sql, Dialect::MySql);
    let mut names = text.tokens().into_iter();
    names.any(|token| {
        token
            .name()
            .is_some_and(|name| name.eq_ignore_ascii_case(word))
    })
}

/// A procedure that the lock stops halfway cannot be run again.
fn may_prepare_call(stage: &StageOutline<'_>) -> bool {
    stage.whole_file.iter().any(|statement| {
        let may_hold_sql = statement.kind == StatementKind::Session
            || (statement.effects.contains(&Effect::Unknown) && statement.facts.verb != Verb::Call);
        may_hold_sql && statement.sql.to_lowercase().contains("call ")
    })
}

/// Adds each table that a cascade from one of `tables` can change.
fn add_cascade_targets(tables: &mut BTreeSet<String>, catalog: &Catalog) {
    loop {
        let count_before = tables.len();
        for (child, table) in catalog.tables() {
            for key in &table.foreign_keys {
                let cascades = key.acts_on_delete || key.acts_on_update;
                if cascades && key.parent.schema.is_none() && tables.contains(&key.parent.name) {
                    tables.insert(child.name.clone());
                }
            }
        }
        if tables.len() == count_before {
            return;
        }
    }
}
