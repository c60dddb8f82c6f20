//! Turns actions into the effects that the runtime snapshots and undoes by.

use migrate_plan::sql::{Cursor, Object};
use migrate_plan::{Change, Dialect, Effect, Name, ObjectKind, StatementKind};

use super::action::{Action, AlterTable, Alteration, ConstraintKind, Create, Reading};
use super::attached::MemoryDatabases;
use super::restatement::restatement;
use super::temporary::Temporaries;

/// Takes one script's statements in order.
pub(crate) struct Effects {
    dialect: Dialect,
    temporary: Temporaries,
    memory_databases: MemoryDatabases,
    /// Whether the script may have changed a table's collation, which a restated column would take
    /// on.
    has_table_options: bool,
}

impl Effects {
    pub fn new(dialect: Dialect) -> Self {
        Self {
            dialect,
            temporary: Temporaries::new(dialect),
            memory_databases: MemoryDatabases::default(),
            has_table_options: false,
        }
    }

    /// The next statement's kind and effects.
    pub fn of(&mut self, reading: &Reading, statement: Cursor<'_>) -> (StatementKind, Vec<Effect>) {
        self.temporary.enter(reading, statement);
        self.memory_databases.follow(statement);
        let mut effects = Vec::new();
        for action in &reading.actions {
            self.add(action, &mut effects);
        }
        effects.dedup_by(|next, previous| {
            next == previous && matches!(next, Effect::Unknown | Effect::Alter { .. })
        });
        // A data file has hundreds of thousands of statements.
        effects.shrink_to_fit();
        let only_calls = effects
            .iter()
            .all(|effect| matches!(effect, Effect::Call { .. }));
        let handles_temporary_table = match reading.actions.first() {
            Some(Action::CreateTable(_)) => true,
            // Without the word TEMPORARY, MySQL commits.
            Some(Action::Drop(drop)) => drop.temporary || self.dialect != Dialect::MySql,
            _ => false,
        };
        let is_session = only_calls
            && handles_temporary_table
            && !reading.is_block
            && reading.kind == StatementKind::Schema;
        let kind = if is_session {
            StatementKind::Session
        } else {
            reading.kind
        };
        effects.retain(|effect| !self.memory_databases.contain(effect));
        (kind, effects)
    }

    fn is_temporary_table(&self, name: &Name) -> bool {
        self.temporary.holds(ObjectKind::Table, name)
    }

    fn add(&mut self, action: &Action, effects: &mut Vec<Effect>) {
        let name_of = |object: &Option<Object>| object.as_ref().map(|object| object.name.clone());
        let effect = match action {
            Action::CreateTable(create)
                if self.temporary.create(
                    ObjectKind::Table,
                    &create.table.name,
                    create.temporary,
                ) =>
            {
                return;
            }
            Action::CreateTable(create) => Effect::Create {
                kind: ObjectKind::Table,
                name: create.table.name.clone(),
                on: name_of(&create.partition_of),
            },
            Action::CreateIndex(index) if self.is_temporary_table(&index.table.name) => return,
            Action::CreateIndex(index) => Effect::Create {
                kind: ObjectKind::Index,
                name: name_of(&index.name).unwrap_or_default(),
                on: Some(index.table.name.clone()),
            },
            Action::Create(create) => return effects.extend(self.create(create)),
            Action::AlterTable(alter) => return self.alter_table(alter, effects),
            Action::Alter { kind, object, .. } | Action::Annotate { kind, object }
                if self.temporary.holds(*kind, &object.name) =>
            {
                return;
            }
            Action::Alter {
                kind,
                object,
                change,
            } => Effect::Alter {
                kind: *kind,
                name: object.name.clone(),
                change: change.clone(),
            },
            Action::Annotate { kind, object } => Effect::Alter {
                kind: *kind,
                name: object.name.clone(),
                change: Change::Definition,
            },
            Action::AddEnumValue { object, .. } => Effect::Alter {
                kind: ObjectKind::Type,
                name: object.name.clone(),
                change: Change::AddEnumValue,
            },
            Action::Rename { kind, from, to, .. } => {
                return self.rename(*kind, &from.name, &to.name, effects);
            }
            Action::Drop(drop) => {
                let name = &drop.object.name;
                let is_temporary = drop.temporary || self.temporary.holds(drop.kind, name);
                self.temporary.forget(name);
                if is_temporary {
                    return;
                }
                Effect::Drop {
                    kind: drop.kind,
                    name: name.clone(),
                    on: name_of(&drop.on),
                    cascade: drop.cascade,
                }
            }
            Action::Write(write) if self.temporary.may_be_view(&write.table.name) => {
                Effect::Unknown
            }
            Action::Write(write) if self.is_temporary_table(&write.table.name) => return,
            Action::Write(write) if is_catalog(&write.table.name, self.dialect) => Effect::Unknown,
            Action::Write(write) => Effect::Write {
                table: write.table.name.clone(),
                how: write.how,
            },
            Action::Call(name) if self.temporary.holds(ObjectKind::Routine, name) => {
                Effect::Unknown
            }
            Action::Call(name) => Effect::Call { name: name.clone() },
            Action::SearchPath(_) => return,
            Action::RenumberRows => Effect::RenumberRows,
            Action::Unknown => Effect::Unknown,
        };
        effects.push(effect);
    }

    fn create(&mut self, create: &Create) -> Option<Effect> {
        let name = &create.object.name;
        let on = create.on.as_ref().map(|table| &table.name);
        let is_temporary = create.temporary
            || self.temporary.holds(ObjectKind::Trigger, name)
            || on.is_some_and(|table| self.temporary.may_hold(table));
        // Such a trigger may write lasting tables, and no catalog shows its body to the runtime.
        if create.kind == ObjectKind::Trigger && is_temporary {
            return Some(Effect::Unknown);
        }
        if self.temporary.create(create.kind, name, create.temporary) {
            return None;
        }
        Some(Effect::Create {
            kind: create.kind,
            name: name.clone(),
            on: on.cloned(),
        })
    }

    fn rename(&mut self, kind: ObjectKind, from: &Name, to: &Name, effects: &mut Vec<Effect>) {
        if !self.temporary.rename(kind, from, to) {
            effects.push(Effect::Rename {
                kind,
                from: from.clone(),
                to: to.clone(),
            });
        }
    }

    fn alter_table(&mut self, alter: &AlterTable, effects: &mut Vec<Effect>) {
        let table = &alter.table.name;
        let is_temporary = self.is_temporary_table(table);
        let altered = |name: &Name, change| Effect::Alter {
            kind: ObjectKind::Table,
            name: name.clone(),
            change,
        };
        self.has_table_options |= alter
            .clauses
            .iter()
            .any(|clause| matches!(clause.alteration, Alteration::Other { .. }));
        for clause in &alter.clauses {
            let change = match &clause.alteration {
                Alteration::RenameTo(to) => {
                    self.rename(ObjectKind::Table, table, &to.name, effects);
                    continue;
                }
                Alteration::Link { other, change } => {
                    effects.push(altered(&other.name, change.clone()));
                    change.clone()
                }
                _ if is_temporary => continue,
                Alteration::Hint { .. }
                    if alter
                        .clauses
                        .iter()
                        .any(|other| !matches!(other.alteration, Alteration::Hint { .. })) =>
                {
                    continue;
                }
                Alteration::AddColumn(column) => Change::AddColumn {
                    column: column.name.text.clone(),
                },
                Alteration::RenameColumn { from, to } => Change::RenameColumn {
                    from: from.text.clone(),
                    to: to.text.clone(),
                },
                Alteration::Redefine { from, column } => {
                    let change = match restatement(from, column) {
                        Some(change) if !self.has_table_options => change,
                        _ => Change::Lossy,
                    };
                    if from.text == column.name.text {
                        change
                    } else {
                        effects.push(altered(table, change));
                        Change::RenameColumn {
                            from: from.text.clone(),
                            to: column.name.text.clone(),
                        }
                    }
                }
                Alteration::DropColumn { .. } | Alteration::SetType { .. } => Change::Lossy,
                // Outside strict mode MySQL turns NULL into a zero value to fit a new primary key.
                Alteration::AddConstraint(constraint)
                    if self.dialect == Dialect::MySql
                        && matches!(constraint.kind, ConstraintKind::PrimaryKey) =>
                {
                    Change::Lossy
                }
                Alteration::ValidateConstraint(_) => Change::ValidateConstraint,
                Alteration::OtherOfColumn { change, .. } | Alteration::Other { change, .. } => {
                    change.clone()
                }
                Alteration::SetNotNull { .. }
                | Alteration::SetDefault { .. }
                | Alteration::AddConstraint(_)
                | Alteration::DropConstraint { .. }
                | Alteration::RenameConstraint { .. }
                | Alteration::Hint { .. } => Change::Definition,
            };
            if !is_temporary {
                effects.push(altered(table, change));
            }
            // CASCADE also drops views and other tables' foreign keys, which the statement does not
            // name.
            if matches!(
                clause.alteration,
                Alteration::DropColumn { cascade: true, .. }
                    | Alteration::DropConstraint { cascade: true, .. }
            ) && self.dialect == Dialect::Postgres
            {
                effects.push(Effect::Unknown);
            }
        }
    }
}

/// Whether a table is the server's own description of the schema.
pub(crate) fn is_catalog(name: &Name, dialect: Dialect) -> bool {
    let schema = name.schema.as_deref().map(str::to_ascii_lowercase);
    let table = name.name.to_ascii_lowercase();
    match (dialect, schema.as_deref()) {
        (Dialect::Sqlite, _) => {
            matches!(
                table.as_str(),
                "sqlite_master" | "sqlite_schema" | "sqlite_temp_master" | "sqlite_temp_schema"
            )
        }
        (Dialect::Postgres, None) => table.starts_with("pg_"),
        (Dialect::Postgres, Some(schema)) => matches!(schema, "pg_catalog" | "information_schema"),
        (Dialect::MySql, schema) => {
            matches!(
                schema,
                Some("mysql" | "information_schema" | "performance_schema" | "sys")
            )
        }
    }
}
