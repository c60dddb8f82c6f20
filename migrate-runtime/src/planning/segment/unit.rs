//! The smallest pieces that a file can be cut into where each change of schema commits.

use std::cell::OnceCell;
use std::ops::Range;

use migrate_plan::{Effect, Fact, Statement, StatementKind, Verb};

use crate::model::implicit_commit::{
    code_may_commit, commits_implicitly, fits_table_lock, is_block, locks_tables,
    only_renames_or_drops_tables, renames_table, unfits_session_for_journal, unlocks_tables,
};
use crate::model::{can_destroy_rows, controls_transaction};

/// Statements between which nothing of ours may run: one alone, or those in one of the file's own
/// transactions or under its own `LOCK TABLES`.
pub(super) struct Unit<'a> {
    pub range: Range<usize>,
    pub statements: &'a [Statement],
    pub role: Role,
    fits_table_lock: OnceCell<bool>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    /// It changes nothing in the database, inside a transaction or outside.
    Neutral,
    /// It changes only rows, and a transaction of ours can hold it.
    Rows,
    /// It calls a procedure. Only the catalog tells whether a transaction can hold that.
    Call,
    Batch,
    /// It can change rows, but not inside a transaction of ours, so writers have to be held off.
    Held,
    /// It changes no rows, and cannot run inside a transaction.
    Definition,
}

pub(super) fn units(statements: &[Statement]) -> Vec<Unit<'_>> {
    let first_unfit = statements.iter().position(unfits_session_for_journal);
    let mut ranges: Vec<Range<usize>> = Vec::new();
    let mut session = SessionState::default();
    for (position, statement) in statements.iter().enumerate() {
        let is_tied = session.ties(statement)
            || (reads_last_result(statement) && position > 0 && !statements[position - 1].repeat);
        match ranges.last_mut() {
            Some(last) if is_tied => last.end += 1,
            _ => ranges.push(position..position + 1),
        }
        session.follow(statement);
    }
    let mut units = Vec::new();
    for range in ranges {
        let statements = &statements[range.clone()];
        let can_write_journal = first_unfit.is_none_or(|first| first >= range.end);
        units.push(Unit {
            role: role(statements, can_write_journal),
            fits_table_lock: OnceCell::new(),
            range,
            statements,
        });
    }
    units
}

/// Whether a rollback takes the statement back even where each change of schema commits.
pub(super) fn changes_only_rows(statement: &Statement) -> bool {
    let commits = statement.repeat
        || matches!(
            statement.kind,
            StatementKind::Schema | StatementKind::OutsideTransaction
        );
    !commits && only_writes_or_calls(statement)
}

impl Unit<'_> {
    pub fn effects(&self) -> impl Iterator<Item = &Effect> {
        let statements = self.statements.iter();
        statements.flat_map(|statement| &statement.effects)
    }

    /// Finding out means reading the statements, which most files never need.
    pub fn fits_table_lock(&self) -> bool {
        let fits = || self.statements.iter().all(fits_table_lock);
        *self.fits_table_lock.get_or_init(fits)
    }

    pub fn renames_table(&self) -> bool {
        self.statements.iter().any(renames_table)
    }

    /// MariaDB unlocks a table that it renames, so no row may change after that in the same stage.
    pub fn may_follow_rename(&self) -> bool {
        self.statements.iter().all(only_renames_or_drops_tables)
    }
}

fn role(statements: &[Statement], can_write_journal: bool) -> Role {
    if matches!(statements, [only] if only.repeat) {
        return Role::Batch;
    }
    let mut effects = statements.iter().flat_map(|statement| &statement.effects);
    if can_write_journal && statements.iter().all(fits_transaction) {
        return if statements.iter().any(is_call) {
            Role::Call
        } else if effects.next().is_some() {
            Role::Rows
        } else {
            Role::Neutral
        };
    }
    let changes_rows = |effect: &Effect| {
        matches!(effect, Effect::Write { .. } | Effect::Unknown) || can_destroy_rows(effect)
    };
    if effects.any(changes_rows) {
        Role::Held
    } else {
        Role::Definition
    }
}

fn fits_transaction(statement: &Statement) -> bool {
    if statement.repeat || statement.kind == StatementKind::Rollback {
        return false;
    }
    if is_block(statement) {
        let mut effects = statement.effects.iter();
        let calls = effects.any(|effect| matches!(effect, Effect::Call { .. }))
            && statement.sql.to_lowercase().contains("call");
        return only_writes_or_calls(statement) && !calls && !code_may_commit(&statement.sql);
    }
    is_call(statement) || changes_only_rows(statement)
}

fn is_call(statement: &Statement) -> bool {
    statement.facts.verb == Verb::Call
}

fn only_writes_or_calls(statement: &Statement) -> bool {
    let mut effects = statement.effects.iter();
    effects.all(|effect| matches!(effect, Effect::Write { .. } | Effect::Call { .. }))
}

/// Whether it asks about the statement just before it. `LAST_INSERT_ID()` outlasts ours.
fn reads_last_result(statement: &Statement) -> bool {
    const WORDS: [&str; 4] = ["row_count", "found_rows", "warning_count", "diagnostics"];
    if !statement.facts.has(Fact::ReadsEarlierResult) && !statement.facts.has(Fact::UsesVariables) {
        return false;
    }
    let sql = statement.sql.to_lowercase();
    WORDS.iter().any(|word| sql.contains(word))
}

/// What the file's statements so far may have left open.
#[derive(Default)]
struct SessionState {
    has_begun: bool,
    may_lack_autocommit: bool,
    /// Whether statements may have run without autocommit since the last commit.
    has_uncommitted: bool,
    has_table_locks: bool,
}

impl SessionState {
    /// Whether a commit or a lock of ours just before `statement` would change what the file does.
    fn ties(&self, statement: &Statement) -> bool {
        let commits_first = commits_implicitly(statement) || statement.kind == StatementKind::Begin;
        let is_in_transaction = self.has_begun || self.has_uncommitted;
        self.has_table_locks || (is_in_transaction && !commits_first)
    }

    fn follow(&mut self, statement: &Statement) {
        if controls_transaction(statement) || commits_implicitly(statement) {
            self.has_begun =
                statement.kind == StatementKind::Begin || statement.facts.has(Fact::AndChain);
            self.has_uncommitted = false;
        } else if statement.facts.has(Fact::SetsAutocommit) && statement.facts.verb == Verb::Set {
            self.may_lack_autocommit = !only_turns_autocommit_on(statement);
            self.has_uncommitted &= self.may_lack_autocommit;
        } else {
            self.has_uncommitted |= self.may_lack_autocommit;
        }
        if statement.kind == StatementKind::Begin || unlocks_tables(statement) {
            self.has_table_locks = false;
        }
        self.has_table_locks |= locks_tables(statement);
    }
}

fn only_turns_autocommit_on(statement: &Statement) -> bool {
    let sql = statement.sql.to_lowercase();
    sql.split_once('=').is_some_and(|(target, value)| {
        target.contains("autocommit") && matches!(value.trim(), "1" | "on" | "true")
    })
}
