//! Cutting one file into segments.

use migrate_plan::{Change, Effect, Fact, Script, Statement, StatementKind};

use super::boundary::{MOST_ISOLATED_STATEMENTS, Segment};
use super::mixed_file::cut_mixed_file;
use super::rebuild::{frees_table_name, rebuild_length};
use super::unit::changes_only_rows;
use crate::model::{Capabilities, can_destroy_rows};

/// Covers the statements of `script`, in order. Even an empty file has one segment.
pub(crate) fn segments(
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
        return if !takes_snapshots || statements.is_empty() {
            whole_file(false)
        } else if !capabilities.has_transactional_ddl {
            cut_mixed_file(script)
        } else if has_rollback {
            whole_file(false)
        } else {
            isolate_row_changes(script, capabilities).unwrap_or_else(|| whole_file(false))
        };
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
            may_start_again || has_change(first, statements, &Change::ValidateConstraint);
    }
    // Later files may use a new enum value, which they can only do after a commit.
    if let Some(last) = segments.last_mut() {
        last.commit_after =
            script.commit_after || has_change(last, statements, &Change::AddEnumValue);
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
    // Looking ahead from each statement is only worth it in a file that drops or renames a table.
    let mut effects = statements.iter().flat_map(|statement| &statement.effects);
    let joins_rebuilds = !capabilities.commit_is_observable && effects.any(frees_table_name);
    let mut units = Vec::new();
    let mut start = 0;
    while start < statements.len() {
        let mut end = start + unit_length(&statements[start..])?;
        if joins_rebuilds {
            end = end.max(start + rebuild_length(&statements[start..], fits_transaction));
        }
        let unit = &statements[start..end];
        if unit.iter().any(may_change_rows) && unit.iter().all(fits_transaction) {
            units.push(Segment::isolated(start..end));
        } else {
            units.push(Segment::alone(start..end, false));
        }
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

/// Whether a statement means the same inside a transaction of ours as outside, unless the code that
/// it calls commits. Only the catalog can tell that.
fn fits_transaction(statement: &Statement) -> bool {
    let is_known = !statement.effects.contains(&Effect::Unknown)
        || statement.kind == StatementKind::Data
        || statement.facts.may_commit();
    is_known && !statement.repeat && statement.kind != StatementKind::OutsideTransaction
}

fn has_change(segment: &Segment, statements: &[Statement], change: &Change) -> bool {
    statements[segment.range.clone()]
        .iter()
        .any(|statement| statement.has_change(change))
}
