//! Which tables a stage leaves open to a second connection. No I/O.
//!
//! Nobody else can read a table that the stage has locked as for a change of schema.

use std::collections::{BTreeSet, HashSet};

use migrate_plan::{Blocks, Effect, Name, ObjectKind, Statement, Verb, Write};

use crate::model::{Catalog, Object};

/// Code with one of these words may take such a lock, or keep the server from counting its writes.
const RISKY_WORDS: [&str; 10] = [
    "alter",
    "cluster",
    "drop",
    "lock",
    "policy",
    "refresh",
    "reindex",
    "rule",
    "track_counts",
    "truncate",
];

/// Those of `tables` that `statements` are not expected to lock readers out of. A statement of
/// unknown effect is given the benefit of the doubt only if its stage `can_start_again`.
pub(super) fn trackable(
    catalog: &Catalog,
    tables: &[Name],
    statements: &[&Statement],
    can_start_again: bool,
) -> Vec<Name> {
    let mut locked = BTreeSet::new();
    for statement in statements {
        if !add_locked_tables(statement, can_start_again, &mut locked) {
            return Vec::new();
        }
    }
    if may_run_risky_code(catalog, tables, statements) {
        return Vec::new();
    }
    let locked = with_relatives(catalog, &locked);
    let mut tables = tables.to_vec();
    tables.retain(|table| !locked.contains(table));
    tables
}

/// Adds the bare names, in lower case, of the tables that `statement` may redefine or empty.
/// Returns false if it may do that to others too.
fn add_locked_tables(
    statement: &Statement,
    can_start_again: bool,
    locked: &mut BTreeSet<String>,
) -> bool {
    let mut names = Vec::new();
    for effect in &statement.effects {
        match effect {
            Effect::Write { table, how } => match how {
                Write::Truncate { cascade: true } => return false,
                Write::Truncate { .. } => names.push(table),
                _ => {}
            },
            Effect::Create { kind, on, .. } => match kind {
                ObjectKind::Extension => return false,
                _ => names.extend(on),
            },
            Effect::Alter { kind, name, .. } if *kind == ObjectKind::Table => names.push(name),
            Effect::Rename { kind, from, to } if *kind == ObjectKind::Table => {
                names.extend([from, to])
            }
            Effect::Drop {
                kind: ObjectKind::Table,
                name,
                cascade: false,
                ..
            } => names.push(name),
            Effect::Call { .. } => {}
            Effect::Unknown if can_start_again => {}
            _ => return false,
        }
    }
    let blocks_readers = statement
        .lock
        .is_some_and(|lock| lock.blocks == Blocks::ReadsAndWrites);
    let is_lock = words(&statement.sql).next().as_deref() == Some("lock");
    if is_lock || (blocks_readers && names.is_empty()) {
        return false;
    }
    locked.extend(names.iter().map(|name| name.name.to_lowercase()));
    // It may lock a second table that it names, as `ATTACH PARTITION` does.
    if !names.is_empty() {
        locked.extend(words(&statement.sql));
    }
    !statement.facts.changes_setting("track_counts")
}

/// Follows the words of the statements, and of the tables' triggers and defaults, through the
/// routines that they may call.
fn may_run_risky_code(catalog: &Catalog, tables: &[Name], statements: &[&Statement]) -> bool {
    // Audit triggers often run dynamic SQL. That alone must not cost a batch its tracking, since
    // its writers cannot be held instead.
    let is_plain_batch = statements
        .iter()
        .all(|it| it.repeat && !has_risky_words(&it.sql));
    let is_risky = |code: &str| {
        has_risky_words(code) || (!is_plain_batch && words(code).any(|word| word == "execute"))
    };
    let mut mentioned = HashSet::new();
    for statement in statements {
        let makes_routine = |effect: &Effect| match effect {
            Effect::Create { kind, .. } => *kind == ObjectKind::Routine,
            _ => false,
        };
        let has_code =
            statement.facts.verb == Verb::Do || statement.effects.iter().any(makes_routine);
        if has_code && is_risky(&statement.sql) {
            return true;
        }
        mentioned.extend(words(&statement.sql));
    }
    mentioned.extend(tables.iter().flat_map(|table| words(&table.name)));
    let mut unread: Vec<&Object> = catalog.objects().filter(|it| !it.body.is_empty()).collect();
    loop {
        let is_reached = |object: &&Object| {
            let name = object.part_of.as_ref().unwrap_or(&object.id.name);
            words(&name.name).all(|word| mentioned.contains(&word))
        };
        let (reached, rest): (Vec<_>, Vec<_>) = unread.into_iter().partition(is_reached);
        if reached.is_empty() {
            return false;
        }
        for object in reached {
            if object.id.kind == ObjectKind::Routine && is_risky(&object.body) {
                return true;
            }
            mentioned.extend(words(&object.body));
        }
        unread = rest;
    }
}

/// The tables of these names, their families, and the tables that their foreign keys lead to or
/// come from. Dropping a key locks both its ends.
fn with_relatives<'a>(catalog: &'a Catalog, names: &BTreeSet<String>) -> BTreeSet<&'a Name> {
    let tables = catalog.tables().map(|(name, _)| name);
    let mut family: BTreeSet<_> = tables
        .filter(|it| names.contains(&it.name.to_lowercase()))
        .collect();
    add_families(catalog, &mut family);
    let mut relatives = family.clone();
    for (name, table) in catalog.tables() {
        for key in &table.foreign_keys {
            if family.contains(name) || family.contains(&key.parent) {
                relatives.extend([name, &key.parent]);
            }
        }
    }
    add_families(catalog, &mut relatives);
    relatives
}

fn add_families<'a>(catalog: &'a Catalog, tables: &mut BTreeSet<&'a Name>) {
    let mut known = 0;
    while known < tables.len() {
        known = tables.len();
        for (name, table) in catalog.tables() {
            if tables.contains(name) || table.children.iter().any(|it| tables.contains(it)) {
                tables.insert(name);
                tables.extend(&table.children);
            }
        }
    }
}

fn has_risky_words(code: &str) -> bool {
    let words: Vec<_> = words(code).collect();
    words
        .iter()
        .any(|word| RISKY_WORDS.contains(&word.as_str()))
        || words.windows(2).any(|pair| pair == ["partition", "of"])
}

/// Strings and comments count too, since routines keep their code in strings.
fn words(text: &str) -> impl Iterator<Item = String> {
    text.split(|letter: char| !letter.is_alphanumeric() && letter != '_')
        .filter(|word| !word.is_empty())
        .map(str::to_lowercase)
}
