//! Where one file has to commit, and which of its statements run inside a transaction.

use std::ops::Range;

use migrate_plan::{Change, Effect, Script, Statement, StatementKind};

use crate::model::{Capabilities, can_destroy_rows, controls_transaction};

/// How many statements of one file may get a transaction of their own. Each costs a snapshot, and a
/// file with more has been cut into small steps so as not to keep writers waiting.
const MOST_ISOLATED_STATEMENTS: usize = 8;

/// Statements of one file that fall into the same stage.
pub(super) struct Segment {
    pub range: Range<usize>,
    pub atomic: bool,
    /// Whether it must not share a transaction with what comes before it.
    pub commit_before: bool,
    /// Whether it must not share a transaction with what comes after it.
    pub commit_after: bool,
}

/// Covers the statements of `script`, in order. Even an empty file has one segment.
pub(super) fn segments(
    script: &Script,
    capabilities: Capabilities,
    takes_snapshots: bool,
) -> Vec<Segment> {
    let statements = &script.statements;
    let whole_file = |atomic| vec![Segment::alone(0..statements.len(), atomic)];
    if !script.transactional {
        let needs_transactions_for_locks = takes_snapshots
            && capabilities.locks_need_transaction
            && !statements.iter().any(controls_transaction);
        if needs_transactions_for_locks && let Some(segments) = isolate_destructive(statements) {
            return segments;
        }
        return whole_file(false);
    }
    // A file's own ROLLBACK must not take other files with it, so it gets no transaction of ours.
    let has_rollback = statements
        .iter()
        .any(|statement| statement.kind == StatementKind::Rollback);
    if has_rollback {
        return whole_file(false);
    }
    if !capabilities.has_transactional_ddl {
        return whole_file(statements.iter().all(changes_only_rows));
    }
    let mut segments = split_at_commits(statements, capabilities);
    if segments.is_empty() {
        segments = whole_file(true);
    }
    // A validation should not scan its table under the locks of earlier files.
    // A file that may have to be started again should not take earlier files with it.
    if let Some(first) = segments.first_mut() {
        let may_start_again = statements
            .iter()
            .any(|statement| statement.commit_before_if_needed);
        first.commit_before =
            may_start_again || first.has_change(statements, &Change::ValidateConstraint);
    }
    // Later files may use a new enum value, which they can only do after a commit.
    if let Some(last) = segments.last_mut() {
        last.commit_after =
            script.commit_after || last.has_change(statements, &Change::AddEnumValue);
    }
    segments
}

/// A batched statement commits after each round, so it stands alone and outside a transaction.
fn split_at_commits(statements: &[Statement], capabilities: Capabilities) -> Vec<Segment> {
    let mut segments: Vec<Segment> = Vec::new();
    let mut transaction_is_open = false;
    for (position, statement) in statements.iter().enumerate() {
        let continues = transaction_is_open && !statement.commit_before && !statement.repeat;
        match segments.last_mut() {
            Some(last) if continues => last.range.end += 1,
            _ => segments.push(Segment::alone(position..position + 1, !statement.repeat)),
        }
        let commits = capabilities.commit_is_observable && statement.kind == StatementKind::Commit;
        transaction_is_open = !statement.repeat && !commits;
    }
    segments
}

/// Gives each statement that can destroy rows a transaction to itself, in which writers can be
/// locked out and it does just what it would have done. `None` if there are none, or too many.
fn isolate_destructive(statements: &[Statement]) -> Option<Vec<Segment>> {
    let mut segments: Vec<Segment> = Vec::new();
    for (position, statement) in statements.iter().enumerate() {
        let atomic = statement.effects.iter().any(can_destroy_rows) && fits_transaction(statement);
        match segments.last_mut() {
            Some(last) if !last.atomic && !atomic => last.range.end += 1,
            _ => segments.push(Segment::alone(position..position + 1, atomic)),
        }
    }
    let isolated = segments.iter().filter(|segment| segment.atomic).count();
    if (1..=MOST_ISOLATED_STATEMENTS).contains(&isolated) {
        Some(segments)
    } else {
        None
    }
}

/// Whether a statement surely means the same inside a transaction as outside.
fn fits_transaction(statement: &Statement) -> bool {
    let may_commit = statement.facts.may_commit()
        || statement.repeat
        || statement.effects.contains(&Effect::Unknown);
    matches!(statement.kind, StatementKind::Data | StatementKind::Schema) && !may_commit
}

/// Whether a rollback takes the statement back even where each change of schema commits.
fn changes_only_rows(statement: &Statement) -> bool {
    let commits = statement.repeat
        || matches!(
            statement.kind,
            StatementKind::Schema | StatementKind::OutsideTransaction
        );
    let mut effects = statement.effects.iter();
    !commits && effects.all(|effect| matches!(effect, Effect::Write { .. } | Effect::Call { .. }))
}

impl Segment {
    fn alone(range: Range<usize>, atomic: bool) -> Self {
        Self {
            range,
            atomic,
            commit_before: true,
            commit_after: true,
        }
    }

    fn has_change(&self, statements: &[Statement], change: &Change) -> bool {
        statements[self.range.clone()]
            .iter()
            .any(|statement| statement.has_change(change))
    }
}
