//! Recognising a table rebuild: a table is dropped, and another takes its name.
//!
//! With foreign keys on, the `DROP TABLE` would delete the rows of the table's children. All names
//! here are in lower case.

use std::collections::{HashMap, HashSet};

use migrate_plan::{Effect, Name, ObjectKind, Script, Statement, Write};

#[derive(Default)]
pub(super) struct Rebuilds {
    /// The tables that the current file changes; `None` if it may change any.
    changed_tables: Option<HashSet<String>>,
    /// The names whose `DROP TABLE` in the current file is part of a rebuild.
    rebuilt: HashSet<String>,
    /// How many renames to each name are still to come in the stage.
    renames_ahead: HashMap<String, usize>,
    /// Tables that were dropped for a rebuild, and that a later file will rename a table to.
    awaiting_rename: HashSet<String>,
}

impl Rebuilds {
    pub fn begin(&mut self, stage: &[&Statement]) {
        self.renames_ahead.clear();
        for statement in stage {
            for name in new_table_names(statement) {
                *self.renames_ahead.entry(name).or_default() += 1;
            }
        }
    }

    pub fn start_file(&mut self, script: &Script) {
        self.changed_tables = changed_tables(script);
        self.rebuilt = rebuilt_tables(script);
    }

    /// Moves on to `statement`, and returns whether it is part of a rebuild.
    pub fn advance(&mut self, statement: &Statement) -> bool {
        let mut is_part_of_rebuild = false;
        for effect in &statement.effects {
            is_part_of_rebuild |= match effect {
                Effect::Drop {
                    kind: ObjectKind::Table,
                    name,
                    ..
                } => self.drop_table(folded(name)),
                // Copying the rows over must not fail on violations that they had all along.
                Effect::Write { how, .. } => *how == Write::Insert && !self.rebuilt.is_empty(),
                _ => false,
            };
        }
        for name in new_table_names(statement) {
            self.awaiting_rename.remove(&name);
            if let Some(left) = self.renames_ahead.remove(&name)
                && left > 1
            {
                self.renames_ahead.insert(name, left - 1);
            }
        }
        is_part_of_rebuild
    }

    /// Returns whether another table will take the name.
    fn drop_table(&mut self, name: String) -> bool {
        if self.rebuilt.contains(&name) {
            return true;
        }
        if !self.renames_ahead.contains_key(&name) {
            return false;
        }
        // The check waits for the file with the rename, and so has to cover the files up to it.
        self.changed_tables = None;
        self.awaiting_rename.insert(name);
        true
    }

    pub fn changed_tables(&self) -> Option<&HashSet<String>> {
        self.changed_tables.as_ref()
    }

    pub fn continues_in_later_file(&self) -> bool {
        !self.awaiting_rename.is_empty()
    }

    pub fn rollback(&mut self) {
        self.awaiting_rename.clear();
    }
}

/// The name that a table gives up, and the name that it takes.
#[derive(Default)]
struct NameChange {
    old: Option<String>,
    new: Option<String>,
}

impl NameChange {
    fn of(effect: &Effect) -> Self {
        let mut change = Self::default();
        match effect {
            Effect::Create { kind, name, .. } if *kind == ObjectKind::Table => {
                change.new = Some(folded(name));
            }
            Effect::Drop { kind, name, .. } if *kind == ObjectKind::Table => {
                change.old = Some(folded(name));
            }
            Effect::Rename { kind, from, to } if *kind == ObjectKind::Table => {
                change.old = Some(folded(from));
                change.new = Some(folded(to));
            }
            _ => {}
        }
        change
    }
}

fn changed_tables(script: &Script) -> Option<HashSet<String>> {
    let mut tables = HashSet::new();
    for effect in effects(script) {
        match effect {
            Effect::Unknown => return None,
            // A new trigger can write anywhere.
            Effect::Create { kind, .. } if *kind == ObjectKind::Trigger => return None,
            Effect::Write { table: name, .. } | Effect::Alter { name, .. } => {
                tables.insert(folded(name));
            }
            _ => {
                let change = NameChange::of(effect);
                tables.extend(change.old);
                tables.extend(change.new);
            }
        }
    }
    Some(tables)
}

fn rebuilt_tables(script: &Script) -> HashSet<String> {
    let mut rebuilt = HashSet::new();
    let mut vacated = HashSet::new();
    let mut former_names = HashMap::new();
    for NameChange { old, new } in effects(script).map(NameChange::of) {
        if let (Some(old), Some(new)) = (&old, &new) {
            former_names.insert(new.clone(), old.clone());
        }
        if let Some(new) = new
            && vacated.remove(&new)
        {
            rebuilt.insert(new);
        }
        vacated.extend(old);
    }
    // The old table may have been renamed out of the way, and is then dropped under that name.
    former_names.retain(|_, former| rebuilt.contains(former));
    rebuilt.extend(former_names.into_keys());
    rebuilt
}

fn effects(script: &Script) -> impl Iterator<Item = &Effect> {
    let statements = script.statements.iter();
    statements.flat_map(|statement| &statement.effects)
}

/// The names that `statement` renames tables to.
fn new_table_names(statement: &Statement) -> impl Iterator<Item = String> {
    statement.effects.iter().filter_map(|effect| match effect {
        Effect::Rename { kind, to, .. } if *kind == ObjectKind::Table => Some(folded(to)),
        _ => None,
    })
}

fn folded(name: &Name) -> String {
    name.name.to_ascii_lowercase()
}
