//! Replays statements into a model of the schema, and reports what cannot work. Where unsure, it says nothing.

mod alter;
mod constraint;
mod create;
mod down;
mod drop;
mod dynamic;
mod expressions;
mod index;
pub(crate) mod locks;
mod names;
mod references;
pub(crate) mod schema;
pub(crate) mod types;
mod unknown_names;

use std::cell::Cell;
use std::collections::{BTreeSet, HashMap, HashSet};

use migrate_plan::sql::{Cursor, Ident, Object, Quoting, Span};
use migrate_plan::{Dialect, ObjectKind, StatementKind};

#[cfg(feature = "scaffold")]
pub(crate) use self::constraint::CHECKS_OFF;
pub(crate) use self::down::{Checkpoint, Differences};
use self::schema::{Key, Schema, TEMPORARY};
use crate::diagnostic::Finding;
use crate::folder::settings::Config;
use crate::script::Statement;
use crate::sql::action::Action;
use crate::sql::read::read;
use crate::sql::split::{Piece, split};

pub(crate) struct Replay<'c> {
    pub schema: Schema,
    pub dialect: Dialect,
    pub config: &'c Config,
    /// The number of the script being replayed.
    script: usize,
    /// The session as `session_sql` leaves it.
    initial: Session,
    session: Session,
    /// The routines that the files define, in lower case, and whether each may change the schema when called.
    routines: HashMap<String, bool>,
    /// In lower case, new names of indexes whose table is not known.
    unplaced_indexes: HashSet<String>,
    /// Tables with an index on an expression, or a generated column.
    computed: BTreeSet<Key>,
    /// Whether an extension has brought routines that may change the schema.
    has_foreign_routines: bool,
    pub has_triggers: bool,
    /// Whether the statement being replayed is a block, whose actions may or may not happen.
    is_tentative: bool,
    /// What is allowed for now, but must be mended by the end of the script.
    pending: Vec<Pending>,
    /// What is wrong in SQLite's views, unless a later statement of the script mends it.
    view_faults: Vec<Finding>,
    findings: Vec<Finding>,
    /// How often a similar name has been looked for.
    suggestions: Cell<usize>,
}

#[derive(Clone)]
struct Session {
    /// Where unqualified names are made and looked for, if known.
    search_path: Option<Vec<String>>,
    /// Whether the server refuses at once what leaves a foreign key without its table.
    guards_foreign_keys: bool,
    /// SQLite's `legacy_alter_table`, under which references may not follow a rename.
    renames_loosely: bool,
}

enum Pending {
    /// A foreign key's table, which does not exist yet.
    Parent(Key, Object),
    /// A column that a foreign key refers to.
    Column(Key, Ident),
    /// A dropped relation, which a rebuild may put back.
    Dropped(Key, Object),
}

impl<'c> Replay<'c> {
    pub fn new(dialect: Dialect, config: &'c Config) -> Self {
        let session = Session {
            search_path: Some(vec![String::new()]),
            guards_foreign_keys: dialect != Dialect::Sqlite,
            renames_loosely: false,
        };
        let mut replay = Self {
            schema: Schema::default(),
            dialect,
            config,
            script: 0,
            initial: session.clone(),
            session,
            routines: HashMap::new(),
            unplaced_indexes: HashSet::new(),
            computed: BTreeSet::new(),
            has_foreign_routines: false,
            has_triggers: false,
            is_tentative: false,
            pending: Vec::new(),
            view_faults: Vec::new(),
            findings: Vec::new(),
            suggestions: Cell::new(0),
        };
        for sql in &config.settings.session_sql {
            split(
                sql,
                &sql.to_ascii_lowercase(),
                dialect,
                Quoting::of(dialect),
                |_| false,
                &mut |piece| {
                    if let Piece::Statement(statement) = piece {
                        replay.follow_session(
                            Cursor::new(&statement.tokens, dialect),
                            &read(&statement.tokens, dialect).actions,
                        );
                    }
                },
            );
        }
        replay.initial = replay.session.clone();
        replay
    }

    /// Replays one statement, and gives what is wrong with it.
    pub fn statement(&mut self, statement: &Statement<'_>) -> Vec<Finding> {
        let cursor = Cursor::new(&statement.tokens, self.dialect);
        let actions = &statement.reading.actions;
        self.is_tentative = statement.reading.is_block;
        self.follow_session(cursor, actions);
        if statement.reading.kind == StatementKind::Rollback || cursor.at("rollback") {
            self.schema.lose_track();
        }
        let may_mend = |action: &Action| match action {
            Action::Create(create) => create.kind == ObjectKind::View,
            Action::CreateIndex(_) | Action::Write(_) | Action::Call(_) => false,
            _ => true,
        };
        if actions.iter().any(may_mend) {
            self.view_faults.clear();
        }
        let reads = self.check_references(statement);
        let dropped_together = self.dropped_keys(actions);
        for action in actions {
            self.guard_history(action);
            match action {
                Action::CreateTable(create) => self.create_table(create),
                Action::CreateIndex(index) => self.create_index(index),
                Action::Create(create) => self.create(create, &reads, cursor),
                Action::AlterTable(alter) => self.alter_table(alter),
                Action::Rename {
                    kind,
                    from,
                    to,
                    if_exists,
                } => self.rename(*kind, from, to, *if_exists),
                Action::Drop(drop) => self.drop(drop, &dropped_together),
                Action::Write(write) => self.check_write(write),
                Action::Annotate {
                    kind: ObjectKind::Table,
                    object,
                } if cursor.at("comment") => self.check_comment(object, cursor),
                Action::AddEnumValue { object, .. } if !self.is_tentative => {
                    self.require_type(object)
                }
                Action::Call(routine) => self.call(routine, cursor),
                Action::Unknown => self.unknown(cursor, actions),
                _ => {}
            }
        }
        if !self.is_tentative && self.findings.is_empty() {
            self.check_expressions(cursor, actions);
        }
        // A block may guard against anything but changing the history, which is always there.
        let changes_rows = actions
            .iter()
            .any(|action| matches!(action, Action::Write(_)));
        self.findings.retain(|finding| {
            !self.is_tentative || (finding.rule == "history-table" && changes_rows)
        });
        std::mem::take(&mut self.findings)
    }

    /// Ends a script: its session and its temporary objects go, and what it left dangling is reported.
    pub fn end_script(&mut self) -> Vec<Finding> {
        self.is_tentative = false;
        self.findings.append(&mut self.view_faults);
        for pending in std::mem::take(&mut self.pending) {
            self.check_dangling(&pending);
        }
        let temporary: Vec<_> = self
            .schema
            .changed_keys()
            .filter(|key| key.schema == TEMPORARY)
            .cloned()
            .collect();
        for key in temporary {
            self.schema.remove(&key);
        }
        self.session = self.initial.clone();
        self.script += 1;
        std::mem::take(&mut self.findings)
    }

    fn follow_session(&mut self, cursor: Cursor<'_>, actions: &[Action]) {
        for action in actions {
            if let Action::SearchPath(schemas) = action {
                let usable = |schema: &&String| {
                    !matches!(schema.as_str(), "$user" | "pg_catalog" | "pg_temp")
                };
                let path = schemas.as_ref().map(|schemas| {
                    schemas
                        .iter()
                        .filter(usable)
                        .map(|schema| self.schema_key(schema))
                        .collect()
                });
                self.session.search_path = path;
            }
        }
        if !matches!(cursor.key(), "set" | "pragma") {
            return;
        }
        let names = |setting: &str| {
            cursor
                .tokens
                .iter()
                .any(|token| token.text.to_ascii_lowercase().ends_with(setting))
        };
        // It is not turned on again: a saved value may be what comes back.
        self.session.guards_foreign_keys &= !names("foreign_key_checks");
        self.session.renames_loosely |= names("legacy_alter_table");
    }

    fn guard_history(&mut self, action: &Action) {
        let table = match action {
            Action::CreateTable(create) if !create.temporary => &create.table,
            Action::AlterTable(alter) => match action.renamed_table() {
                Some((_, to)) if self.is_history(&to.name) => to,
                _ => &alter.table,
            },
            Action::CreateIndex(index) => &index.table,
            Action::Write(write) if write.is_certain => &write.table,
            Action::Drop(drop) if drop.kind == ObjectKind::Table => &drop.object,
            Action::Rename {
                kind: ObjectKind::Table,
                from,
                to,
                ..
            } => {
                if self.is_history(&from.name) {
                    from
                } else {
                    to
                }
            }
            _ => return,
        };
        if self.is_history(&table.name) {
            let help = "leave that table to the runner; or give the history another name with `table = \"migration_history\"` in migrate.toml";
            self.report(
                "history-table",
                table.span,
                format!(
                    "this changes `{}`, the table that holds the migration history",
                    table.name
                ),
                help,
            );
        }
    }

    fn report(&mut self, rule: &'static str, span: Span, message: String, help: impl Into<String>) {
        self.findings
            .push(Finding::error(rule, span, message, help));
    }
}
