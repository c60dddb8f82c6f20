//! Where one file has to commit, and which of its statements run inside a transaction.

use std::ops::Range;

use migrate_plan::{Change, Effect, Fact, Script, Statement, StatementKind};

use crate::model::{Capabilities, can_destroy_rows};

/// How many transactions one file may be cut into before neighbours share one. Each costs a
/// checkpoint, and a file with more is a seed and not a series of careful steps.
const MOST_ISOLATED_STATEMENTS: usize = 64;

/// Statements of one file that fall into the same stage.
pub(super) struct Segment {
    pub range: Range<usize>,
    pub atomic: bool,
    /// Whether the file does not ask for that transaction, which only serves to capture its rows.
    pub is_isolated: bool,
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
    let has_rollback = statements
        .iter()
        .any(|statement| statement.kind == StatementKind::Rollback);
    let can_be_one_transaction =
        capabilities.has_transactional_ddl || statements.iter().all(changes_only_rows);
    // A file's own ROLLBACK must not take other files with it, so it gets no transaction of ours.
    if !script.transactional || has_rollback || !can_be_one_transaction {
        if takes_snapshots && !has_rollback && !statements.is_empty() {
            return isolate_row_changes(script, capabilities).unwrap_or_else(|| whole_file(false));
        }
        return whole_file(false);
    }
    if !capabilities.has_transactional_ddl {
        return whole_file(true);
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

/// Gives the statements that can change rows transactions of their own, in which they do just what
/// they would have done, and what they did can be captured. `None` if the file's own transactions
/// rule that out.
fn isolate_row_changes(script: &Script, capabilities: Capabilities) -> Option<Vec<Segment>> {
    let statements = &script.statements;
    let mut units = Vec::new();
    let mut start = 0;
    while start < statements.len() {
        let end = start + unit_length(&statements[start..])?;
        let unit = &statements[start..end];
        let mut segment = Segment::alone(start..end, false);
        if unit.iter().any(may_change_rows) && fits_transaction(unit, capabilities) {
            segment.atomic = true;
            segment.is_isolated = true;
        }
        units.push(segment);
        start = end;
    }
    // A file that says `no-transaction` has been cut into steps so as not to keep writers waiting.
    let isolated = units.iter().filter(|unit| unit.atomic).count();
    let neighbours_share = script.transactional || isolated > MOST_ISOLATED_STATEMENTS;
    let is_batch = |segment: &Segment| statements[segment.range.start].repeat;
    let mut segments: Vec<Segment> = Vec::new();
    for unit in units {
        let joins = |last: &Segment| {
            let are_alike = last.atomic == unit.atomic && !is_batch(last) && !is_batch(&unit);
            are_alike && (!unit.atomic || neighbours_share)
        };
        match segments.last_mut() {
            Some(last) if joins(last) => last.range.end = unit.range.end,
            _ => segments.push(unit),
        }
    }
    Some(segments)
}

/// How many of `statements` commit together with the first. `None` if their words do not tell.
fn unit_length(statements: &[Statement]) -> Option<usize> {
    let first = statements.first()?;
    if first.facts.controls_savepoint() || first.facts.has(Fact::SetsAutocommit) {
        return None;
    }
    if first.kind != StatementKind::Begin {
        return Some(1);
    }
    let is_commit = |statement: &Statement| statement.kind == StatementKind::Commit;
    let commit = statements.iter().position(is_commit)?;
    if statements[commit].facts.has(Fact::AndChain) {
        return None;
    }
    Some(commit + 1)
}

fn may_change_rows(statement: &Statement) -> bool {
    let runs_queries = statement.kind == StatementKind::Data || statement.facts.may_commit();
    statement.effects.iter().any(|effect| match effect {
        Effect::Write { .. } => true,
        Effect::Call { .. } | Effect::Unknown => runs_queries,
        _ => can_destroy_rows(effect),
    })
}

/// Whether statements mean the same inside a transaction of ours as outside, unless the code that
/// they call commits. Only the catalog can tell that.
fn fits_transaction(unit: &[Statement], capabilities: Capabilities) -> bool {
    unit.iter().all(|statement| {
        if !capabilities.has_transactional_ddl {
            return changes_only_rows(statement);
        }
        let is_known = !statement.effects.contains(&Effect::Unknown)
            || statement.kind == StatementKind::Data
            || statement.facts.may_commit();
        is_known && !statement.repeat && statement.kind != StatementKind::OutsideTransaction
    })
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
            is_isolated: false,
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
