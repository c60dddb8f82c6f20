//! Foreign keys around a file: off where a table rebuild would cascade, and checked wherever they were off.

use std::collections::{BTreeSet, HashMap, HashSet};

use migrate_plan::{Effect, Name, ObjectKind, Script, Statement, Write};

use super::connection::Connection;
use super::raw::Switch;
use super::{quoted, text};
use crate::error::{ErrorKind, Result, RunError};

#[derive(Default)]
pub(super) struct ForeignKeys {
    /// Whether the pool's connections enforce them.
    as_acquired: bool,
    /// Whether the current file wants them enforced.
    wanted: bool,
    enforced: bool,
    /// The current file's tables, folded; `None` if it may change any.
    scope: Option<HashSet<String>>,
    /// The names whose `DROP TABLE` in the current file is part of a rebuild.
    rebuilt: HashSet<String>,
    /// How many renames to each name the stage still holds.
    renames_ahead: HashMap<String, usize>,
    /// Tables that were dropped for a rebuild, and that a later file will rename a table to.
    awaited: HashSet<String>,
    /// The violations from before they first went unenforced, and where those were looked for.
    baseline: Option<(Option<HashSet<String>>, Vec<Violation>)>,
}

struct Violation {
    child: String,
    parent: String,
    rowid: String,
    key: String,
}

impl ForeignKeys {
    pub async fn read(connection: &Connection) -> Result<Self> {
        let on = connection
            .raw(|raw| raw.switch(Switch::ForeignKeys, None))
            .await?;
        Ok(Self {
            as_acquired: on,
            wanted: on,
            enforced: on,
            ..Self::default()
        })
    }

    pub fn begin_stage(&mut self, statements: &[&Statement]) {
        self.renames_ahead.clear();
        for name in statements
            .iter()
            .flat_map(|statement| renamed_to(statement))
        {
            *self.renames_ahead.entry(name).or_default() += 1;
        }
    }

    pub fn start_file(&mut self, script: &Script) {
        self.wanted = self.as_acquired;
        let (mut tables, mut unknown) = (HashSet::new(), false);
        // A table goes when it is dropped under any name it has had in the file.
        let (mut vacated, mut former_names) = (HashSet::new(), HashMap::new());
        self.rebuilt.clear();
        for effect in script
            .statements
            .iter()
            .flat_map(|statement| &statement.effects)
        {
            let (gone, made) = match effect {
                Effect::Drop {
                    kind: ObjectKind::Table,
                    name,
                    ..
                } => (Some(name), None),
                Effect::Create {
                    kind: ObjectKind::Table,
                    name,
                    ..
                } => (None, Some(name)),
                Effect::Rename {
                    kind: ObjectKind::Table,
                    from,
                    to,
                } => {
                    former_names.insert(folded(to), folded(from));
                    (Some(from), Some(to))
                }
                Effect::Write { table: name, .. } | Effect::Alter { name, .. } => {
                    tables.insert(folded(name));
                    continue;
                }
                other => {
                    unknown |= matches!(
                        other,
                        Effect::Unknown
                            | Effect::Create {
                                kind: ObjectKind::Trigger,
                                ..
                            }
                    );
                    continue;
                }
            };
            tables.extend(gone.iter().chain(&made).map(|name| folded(name)));
            if let Some(name) = made.map(folded).filter(|name| vacated.remove(name)) {
                self.rebuilt.insert(name);
            }
            vacated.extend(gone.map(folded));
        }
        let set_aside = former_names
            .iter()
            .filter(|(_, former)| self.rebuilt.contains(*former));
        let set_aside: Vec<_> = set_aside.map(|(name, _)| name.clone()).collect();
        self.rebuilt.extend(set_aside);
        self.scope = Some(tables).filter(|_| !unknown);
    }

    /// `PRAGMA foreign_keys`, which takes hold with the next statement.
    pub fn want(&mut self, enforce: bool) {
        self.wanted = enforce;
    }

    pub async fn prepare_for(
        &mut self,
        connection: &Connection,
        statement: &Statement,
    ) -> Result<()> {
        let mut rebuilds = false;
        for effect in &statement.effects {
            match effect {
                Effect::Drop {
                    kind: ObjectKind::Table,
                    name,
                    ..
                } if self.rebuilt.contains(&folded(name)) => rebuilds = true,
                Effect::Drop {
                    kind: ObjectKind::Table,
                    name,
                    ..
                } if self.renames_ahead.contains_key(&folded(name)) => {
                    rebuilds = true;
                    self.scope = None;
                    self.awaited.insert(folded(name));
                }
                // Copying the rows over must not trip on violations that they had all along.
                Effect::Write {
                    how: Write::Insert, ..
                } => rebuilds |= !self.rebuilt.is_empty(),
                _ => {}
            }
        }
        for name in renamed_to(statement) {
            self.awaited.remove(&name);
            if self
                .renames_ahead
                .get_mut(&name)
                .is_some_and(|left| std::mem::replace(left, *left - 1) == 1)
            {
                self.renames_ahead.remove(&name);
            }
        }
        let enforce = self.wanted && !rebuilds;
        let only_creates = statement
            .effects
            .iter()
            .all(|effect| matches!(effect, Effect::Create { .. } | Effect::Call { .. }));
        if !enforce && !only_creates {
            self.take_baseline(connection).await?;
        }
        self.enforce(connection, enforce).await
    }

    /// From here on SQLite may miss a violation, so the end of the file looks for them.
    pub async fn take_baseline(&mut self, connection: &Connection) -> Result<()> {
        if self.baseline.is_none() {
            // A trigger can write anywhere.
            let triggers = connection
                .query("SELECT lower(tbl_name) FROM main.sqlite_schema WHERE type = 'trigger'")
                .await?;
            let scope = self
                .scope
                .clone()
                .filter(|tables| !triggers.iter().any(|on| tables.contains(on.text(0))));
            let found = violations(connection, scope.as_ref()).await?;
            self.baseline = Some((scope, found));
        }
        Ok(())
    }

    pub async fn enforce(&mut self, connection: &Connection, on: bool) -> Result<()> {
        if self.enforced != on {
            self.enforced = connection
                .raw(|raw| raw.switch(Switch::ForeignKeys, Some(on)))
                .await?;
        }
        Ok(())
    }

    /// Fails on the violations that the file has introduced.
    pub async fn finish_file(&mut self, connection: &Connection) -> Result<()> {
        if connection.raw(|raw| raw.has_deferred_violations()).await? {
            let found = violations(connection, None).await?;
            return Err(introduced(&found.iter().collect::<Vec<_>>()));
        }
        let Some((scope, earlier)) = self.baseline.take_if(|_| self.awaited.is_empty()) else {
            return Ok(());
        };
        let found = violations(connection, scope.as_ref()).await?;
        // A rebuild may renumber an old violation, and an update may change its key, but hardly both.
        let keys: HashSet<_> = earlier.iter().map(|old| &old.key).collect();
        let places: HashSet<_> = earlier.iter().map(|old| (&old.child, &old.rowid)).collect();
        let is_new = |found: &&Violation| {
            !keys.contains(&found.key) && !places.contains(&(&found.child, &found.rowid))
        };
        let mut new: Vec<_> = found.iter().filter(is_new).collect();
        if new.is_empty() {
            new.extend(found.iter().skip(earlier.len()));
        }
        if new.is_empty() {
            Ok(())
        } else {
            Err(introduced(&new))
        }
    }

    /// Back to how the connection was acquired. After a rollback, nothing is left to check.
    pub async fn reset(&mut self, connection: &Connection, rolled_back: bool) -> Result<()> {
        if rolled_back {
            self.baseline = None;
            self.awaited.clear();
        }
        self.enforce(connection, self.as_acquired).await
    }
}

fn folded(name: &Name) -> String {
    name.name.to_ascii_lowercase()
}

fn renamed_to(statement: &Statement) -> impl Iterator<Item = String> {
    statement.effects.iter().filter_map(|effect| match effect {
        Effect::Rename {
            kind: ObjectKind::Table,
            to,
            ..
        } => Some(folded(to)),
        _ => None,
    })
}

fn introduced(violations: &[&Violation]) -> RunError {
    let pairs: BTreeSet<_> = violations
        .iter()
        .map(|found| format!("`{}` to `{}`", found.child, found.parent))
        .collect();
    let message = format!(
        "the file leaves {} pointing to no row, from {}",
        crate::support::wording::counted(violations.len(), "row"),
        Vec::from_iter(pairs).join(", ")
    );
    let help = "keep the parent rows, or delete or update the rows that point to them; in a rebuild, create the new table \
                under another name, drop the old one, and only then rename";
    let problem = RunError::new(ErrorKind::ForeignKey, message).help(help);
    RunError {
        code: Some(libsqlite3_sys::SQLITE_CONSTRAINT_FOREIGNKEY.to_string()),
        ..problem
    }
}

/// The violations in and into `scope`, or with `None` everywhere.
async fn violations(
    connection: &Connection,
    scope: Option<&HashSet<String>>,
) -> Result<Vec<Violation>> {
    let condition = scope.map_or("1".to_owned(), |tables| {
        let tables = tables
            .iter()
            .map(|table| text(table))
            .collect::<Vec<_>>()
            .join(", ");
        format!("lower(t.name) IN ({tables}) OR lower(k.\"table\") IN ({tables})")
    });
    let keys = format!(
        "SELECT t.name, k.id, k.\"table\", k.\"from\" FROM main.sqlite_schema t, pragma_foreign_key_list(t.name, 'main') k \
         WHERE t.type = 'table' AND t.rootpage > 0 AND ({condition})"
    );
    let mut found = Vec::new();
    for keys in connection
        .query(keys)
        .await?
        .chunk_by(|left, right| left.text(0) == right.text(0))
    {
        let child = keys[0].text(0);
        let rows = match connection
            .query(format!("PRAGMA main.foreign_key_check({})", quoted(child)))
            .await
        {
            // A key to columns that are not unique cannot be checked; SQLite reports that when a row is written.
            Err(problem) if problem.code.as_deref() == Some("1") => continue,
            rows => rows?,
        };
        for row in rows {
            let columns = keys.iter().filter(|key| key.text(1) == row.text(3));
            let values: Vec<_> = columns
                .map(|key| format!("hex({})", quoted(key.text(3))))
                .collect();
            let key = match row.get(1) {
                Some(rowid) => {
                    let values = values.join(" || ',' || ");
                    connection
                        .value(format!(
                            "SELECT {values} FROM main.{} WHERE _rowid_ = {rowid}",
                            quoted(child)
                        ))
                        .await?
                }
                None => String::new(),
            };
            found.push(Violation {
                child: child.into(),
                parent: row.text(2).into(),
                rowid: row.text(1).into(),
                key,
            });
        }
    }
    Ok(found)
}
