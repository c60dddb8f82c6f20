//! Where the runner commits in the middle of a file that runs in a transaction.
//!
//! A file means what it means as one transaction, so a commit is added only where the file asks for one (a batch),
//! where it cannot work without one (a new enum value that it uses), or where it provably changes nothing but how long
//! locks are held (before `VALIDATE CONSTRAINT` in a file of plain definitions).

use migrate_plan::sql::{Cursor, Span};
use migrate_plan::{Change, Dialect, StatementKind};

use super::action::{Action, Alteration, Reading};
use super::transaction_state::TransactionState;

/// One statement of the file.
pub(crate) struct Step<'a> {
    pub text: &'a str,
    pub tokens: Cursor<'a>,
    pub reading: &'a Reading,
    pub is_batch: bool,
}

/// The commits of one file. Positions count its statements from 0.
#[derive(Debug, Default)]
pub(crate) struct Commits {
    /// The statements that start a new transaction, apart from batches and what follows them.
    pub before: Vec<usize>,
    /// Words to leave out of a statement, so that what it sets up lasts to the end of the file.
    pub omissions: Vec<(usize, Span)>,
    /// Commits that the file needs, and that would end something it holds.
    pub conflicts: Vec<Conflict>,
}

#[derive(Debug)]
pub(crate) struct Conflict {
    pub need: Need,
    /// The statement that needs the commit.
    pub position: usize,
    pub state: TransactionState,
    /// The statement that set the state up.
    pub held_since: usize,
}

/// Why a file needs a commit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Need {
    Batch,
    NewEnumValue,
}

struct Held {
    state: TransactionState,
    position: usize,
    /// The words without which it lasts for the session. The runner ends that with the file.
    scoping_words: Option<Span>,
}

/// `queries` are the file's `verify` queries, which run in its last transaction.
pub(crate) fn place(steps: &[Step<'_>], queries: &[&str], dialect: Dialect) -> Commits {
    let mut commits = Commits::default();
    // MySQL's client commits each statement, and so does the runner in a file that has a batch.
    if dialect == Dialect::MySql {
        return commits;
    }
    let only_defines = steps.iter().all(only_defines);
    let mut held: Vec<Held> = Vec::new();
    let mut new_values: Vec<&str> = Vec::new();
    let mut has_begun_work = false;
    for (position, step) in steps.iter().enumerate() {
        let is_last = position + 1 == steps.len();
        let uses_new_value = new_values.iter().any(|value| {
            may_use(step, value) || is_last && queries.iter().any(|sql| mentions_label(sql, value))
        });
        let is_free = !has_begun_work && held.is_empty();
        let is_cut = if step.is_batch {
            commits.carry_over(&mut held, Need::Batch, position)
        } else if uses_new_value {
            commits.carry_over(&mut held, Need::NewEnumValue, position)
        } else if validates(step.reading) {
            only_defines && held.is_empty()
        } else {
            // A value can also be used without being named, as by a cast of stored text.
            is_free && !new_values.is_empty() && !leaves_nothing(step.reading)
        };
        if is_cut && !step.is_batch && position > 0 {
            commits.before.push(position);
        }
        if is_cut || step.is_batch || step.reading.kind == StatementKind::Commit {
            new_values.clear();
            has_begun_work = false;
        }
        if step.reading.kind == StatementKind::Commit {
            held.clear();
        }
        held.retain(|held| !held.state.is_ended_by(step.tokens));
        if !step.is_batch {
            has_begun_work |= !leaves_nothing(step.reading);
            held.extend(step.reading.transaction_state.iter().map(|state| Held {
                state: state.clone(),
                position,
                scoping_words: scoping_words(&steps[position..]),
            }));
        }
        new_values.extend(
            step.reading
                .actions
                .iter()
                .filter_map(|action| match action {
                    Action::AddEnumValue { value, .. } => Some(value.as_str()),
                    _ => None,
                }),
        );
    }
    commits
}

impl Commits {
    /// Makes what is held outlast a commit before `position`. Returns false, and notes why, if that cannot be done.
    fn carry_over(&mut self, held: &mut Vec<Held>, need: Need, position: usize) -> bool {
        if let Some(blocker) = held.iter().find(|held| held.scoping_words.is_none()) {
            self.conflicts.push(Conflict {
                need,
                position,
                state: blocker.state.clone(),
                held_since: blocker.position,
            });
            return false;
        }
        let omissions = held
            .drain(..)
            .filter_map(|held| Some((held.position, held.scoping_words?)));
        self.omissions.extend(omissions);
        true
    }
}

/// The `LOCAL` of `SET LOCAL` or the `ON COMMIT DROP` in the first of `steps`, if the end of the file is where that
/// state would have ended.
fn scoping_words(steps: &[Step<'_>]) -> Option<Span> {
    let (step, later) = steps.split_first()?;
    let mut statement = step.tokens;
    let words = match step.reading.transaction_state.as_slice() {
        [TransactionState::LocalSetting] if statement.eat("set") => statement.take(1),
        [TransactionState::TemporaryTable(_)] if statement.at("create") => {
            statement.take_until(&["on commit drop"]);
            statement.take(3)
        }
        _ => return None,
    };
    let before_last = later.split_last().map_or(later, |(_, earlier)| earlier);
    let commits_midway = before_last
        .iter()
        .any(|step| step.reading.kind == StatementKind::Commit);
    if words.is_empty() || commits_midway {
        return None;
    }
    Some(words.span())
}

/// Whether `step` may use the enum label `value`, which is empty if it is only known at run time.
fn may_use(step: &Step<'_>, value: &str) -> bool {
    !leaves_nothing(step.reading)
        && (value.is_empty()
            || mentions_label(step.text, value)
            || step.tokens.mentions("enum_range"))
}

/// Labels are written in a string, alone or as an element of an array, also inside a block's own string.
fn mentions_label(sql: &str, value: &str) -> bool {
    let label = value.replace('\'', "''");
    sql.match_indices(&label).any(|(at, _)| {
        sql[..at].trim_end().ends_with(['\'', '"', '$', '{', ','])
            && sql[at + label.len()..]
                .trim_start()
                .starts_with(['\'', '"', '$', '}', ','])
    })
}

/// Whether a statement takes no lock on a table and writes no row, so that a commit after it changes nothing.
fn leaves_nothing(reading: &Reading) -> bool {
    let is_harmless =
        |action: &Action| matches!(action, Action::AddEnumValue { .. } | Action::SearchPath(_));
    let is_query = reading.kind == StatementKind::Data;
    !is_query && reading.actions.iter().all(is_harmless)
}

fn validates(reading: &Reading) -> bool {
    reading.actions.iter().any(|action| match action {
        Action::AlterTable(alter) => alter
            .clauses
            .iter()
            .any(|clause| matches!(clause.alteration, Alteration::ValidateConstraint(_))),
        _ => false,
    })
}

/// Whether a statement moves no rows and runs no code of the user's, so that it does not rely on earlier locks.
fn only_defines(step: &Step<'_>) -> bool {
    let is_definition = |action: &Action| match action {
        Action::AlterTable(alter) => alter.clauses.iter().all(|clause| match &clause.alteration {
            Alteration::DropColumn { .. } | Alteration::SetType { .. } => false,
            Alteration::Link { change, .. }
            | Alteration::OtherOfColumn { change, .. }
            | Alteration::Other { change, .. } => *change == Change::Definition,
            _ => true,
        }),
        Action::CreateTable(create) => !create.has_other_columns,
        Action::CreateIndex(_)
        | Action::Annotate { .. }
        | Action::AddEnumValue { .. }
        | Action::SearchPath(_) => true,
        // A function in a check or a default is part of the definition.
        Action::Call(_) => step.reading.kind == StatementKind::Schema && !step.reading.is_block,
        _ => false,
    };
    step.reading.kind != StatementKind::Data && step.reading.actions.iter().all(is_definition)
}
