//! Where the runner commits in the middle of a file that runs in a transaction.
//!
//! A file means what it means as one transaction. So a commit is added only where the file asks for
//! one (a batch), where it provably changes nothing but how long locks are held, or where the
//! server has refused the file as one transaction because it uses an enum value that it adds.

use migrate_plan::sql::{Cursor, Span};
use migrate_plan::{Change, Dialect, StatementKind};

use super::action::{Action, Alteration, Reading};
use super::transaction_state::TransactionState;

/// One statement of the file.
pub(crate) struct Step<'a> {
    pub tokens: Cursor<'a>,
    pub reading: &'a Reading,
    pub is_batch: bool,
}

/// The commits of one file. Positions count its statements from 0.
#[derive(Debug, Default)]
pub(crate) struct Commits {
    /// The statements that start a new transaction, apart from batches and what follows them.
    pub before: Vec<usize>,
    /// The statements that do so only if the server refuses the use of a new enum value.
    pub before_if_needed: Vec<usize>,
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

pub(crate) fn place(steps: &[Step<'_>], dialect: Dialect) -> Commits {
    // MySQL's client commits each statement, and so does the runner in a file that has a batch.
    if dialect == Dialect::MySql {
        return Commits::default();
    }
    let only_defines = steps.iter().all(only_defines);
    let mut transaction = Transaction::default();
    for (position, step) in steps.iter().enumerate() {
        if step.is_batch {
            transaction.carry_over(Need::Batch, position);
            transaction.commit();
            continue;
        }
        let may_validate_alone = only_defines && position > 0 && transaction.held.is_empty();
        if may_validate_alone && validates(step.reading) {
            transaction.commits.before.push(position);
            transaction.commit();
        } else if transaction.has_new_enum_value && !leaves_nothing(step.reading) {
            transaction.offer_commit_for_enum_value(position);
        }
        transaction.take_in(&steps[position..], position);
    }
    let mut commits = transaction.commits;
    // If no such commit can change anything, the server need not be asked first.
    if !transaction.enum_commit_matters {
        commits.before.append(&mut commits.before_if_needed);
    }
    commits
}

/// Follows a file's transaction from statement to statement.
#[derive(Default)]
struct Transaction {
    commits: Commits,
    held: Vec<Held>,
    has_new_enum_value: bool,
    /// Whether it has taken locks or run code, which may have left state that the file does not
    /// show.
    has_begun_work: bool,
    /// Whether the file has committed already, so that it can no longer be started again.
    follows_a_commit: bool,
    enum_commit_matters: bool,
}

impl Transaction {
    /// `steps` begins with the statement at `position`.
    fn take_in(&mut self, steps: &[Step<'_>], position: usize) {
        let step = &steps[0];
        if step.reading.kind == StatementKind::Commit {
            self.held.clear();
            return self.commit();
        }
        self.held
            .retain(|held| !held.state.is_ended_by(step.tokens));
        for state in &step.reading.transaction_state {
            self.held.push(Held {
                state: state.clone(),
                position,
                scoping_words: scoping_words(steps),
            });
        }
        self.has_begun_work |= !leaves_nothing(step.reading);
        self.has_new_enum_value |= step
            .reading
            .actions
            .iter()
            .any(|action| matches!(action, Action::AddEnumValue { .. }));
    }

    fn commit(&mut self) {
        self.has_new_enum_value = false;
        self.has_begun_work = false;
        self.follows_a_commit = true;
    }

    /// Only the server can tell whether the statement at `position`, or a later one, uses the
    /// value.
    fn offer_commit_for_enum_value(&mut self, position: usize) {
        let is_free = !self.has_begun_work && self.held.is_empty();
        if !self.carry_over(Need::NewEnumValue, position) {
            return;
        }
        self.has_new_enum_value = false;
        if self.follows_a_commit {
            self.commits.before.push(position);
        } else {
            self.commits.before_if_needed.push(position);
            self.enum_commit_matters |= !is_free;
        }
    }
    /// Makes what is held outlast a commit before `position`. Returns false, and notes why, if that
    /// cannot be done.
    fn carry_over(&mut self, need: Need, position: usize) -> bool {
        if let Some(blocker) = self.held.iter().find(|held| held.scoping_words.is_none()) {
            self.commits.conflicts.push(Conflict {
                need,
                position,
                state: blocker.state.clone(),
                held_since: blocker.position,
            });
            return false;
        }
        let omissions = self
            .held
            .drain(..)
            .filter_map(|held| Some((held.position, held.scoping_words?)));
        self.commits.omissions.extend(omissions);
        true
    }
}

/// The `LOCAL` of `SET LOCAL` or the `ON COMMIT DROP` in the first of `steps`, if the end of the
/// file is where that state would have ended.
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

/// Whether a statement takes no lock on a table and writes no row, so that a commit after it
/// changes nothing.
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

/// Whether a statement moves no rows and runs no code of the user's, so that it does not rely on
/// earlier locks.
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
