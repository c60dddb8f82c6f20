//! What the replay remembers from one statement to the next.

use std::cell::Cell;
use std::collections::{BTreeSet, HashMap, HashSet};

use migrate_plan::Dialect;
use migrate_plan::sql::{Cursor, Ident, Object, Quoting, Span};

use super::schema::{Key, Namespace, Schema};
use crate::diagnostic::Finding;
use crate::folder::config::Config;
use crate::sql::action::Action;
use crate::sql::read::read;
use crate::sql::split::{Piece, split};

pub(crate) struct Replay<'c> {
    pub schema: Schema,
    pub dialect: Dialect,
    pub config: &'c Config,
    /// The number of the script being replayed.
    pub(super) script: usize,
    /// The session as `session_sql` leaves it.
    pub(super) initial: Session,
    pub(super) session: Session,
    /// The routines that the files define, in lower case, and whether each may change the schema
    /// when called.
    pub(super) routines: HashMap<String, bool>,
    /// In lower case, new names of indexes whose table is not known.
    pub(super) unplaced_indexes: HashSet<String>,
    /// Tables with an index on an expression, or a generated column.
    pub(super) computed: BTreeSet<Key>,
    /// Whether an extension has brought routines that may change the schema.
    pub(super) has_foreign_routines: bool,
    pub has_triggers: bool,
    /// Whether the statement being replayed is a block, whose actions may or may not happen.
    pub(super) is_tentative: bool,
    /// What is allowed for now, but must be mended by the end of the script.
    pub(super) pending: Vec<Pending>,
    /// What is wrong in SQLite's views, unless a later statement of the script mends it.
    pub(super) view_faults: Vec<Finding>,
    pub(super) findings: Vec<Finding>,
    /// How often a similar name has been looked for.
    pub(super) suggestions: Cell<usize>,
}

#[derive(Clone)]
pub(super) struct Session {
    /// Where unqualified names are made and looked for, if known.
    pub(super) search_path: Option<Vec<Namespace>>,
    /// Whether the server refuses at once what leaves a foreign key without its table.
    pub(super) guards_foreign_keys: bool,
    /// SQLite's `legacy_alter_table`, under which references may not follow a rename.
    pub(super) renames_loosely: bool,
}

pub(super) enum Pending {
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
            search_path: Some(vec![Namespace::Default]),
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

    pub(super) fn follow_session(&mut self, cursor: Cursor<'_>, actions: &[Action]) {
        for action in actions {
            if let Action::SearchPath(schemas) = action {
                let usable = |schema: &&String| {
                    !matches!(schema.as_str(), "$user" | "pg_catalog" | "pg_temp")
                };
                let path = schemas.as_ref().map(|schemas| {
                    schemas
                        .iter()
                        .filter(usable)
                        .map(|schema| self.namespace(schema))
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
        // The checks are never taken to be on again, because a dump restores a value that it saved.
        self.session.guards_foreign_keys &= !names("foreign_key_checks");
        self.session.renames_loosely |= names("legacy_alter_table");
    }

    pub(super) fn report(
        &mut self,
        rule: &'static str,
        span: Span,
        message: String,
        help: impl Into<String>,
    ) {
        self.findings
            .push(Finding::error(rule, span, message, help));
    }
}
