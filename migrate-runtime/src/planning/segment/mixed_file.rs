//! Cutting a file that cannot be one transaction, where each change of schema commits.
//!
//! Row statements get transactions, in which their rows can be tracked. What destroys rows outside
//! one shares a stage, and so a table lock, with the statements that copy those rows. A statement
//! that the lock forbids is in no such stage, so the lock never has to be lifted for it.

use std::ops::Range;

use migrate_plan::Script;

use super::boundary::{MOST_ISOLATED_STATEMENTS, Segment};
use super::held_span::held_spans;
use super::unit::{Role, units};

pub(super) fn cut_mixed_file(script: &Script) -> Vec<Segment> {
    let units = units(&script.statements);
    let mut roles: Vec<_> = units.iter().map(|unit| unit.role).collect();
    let mut shares_lock = vec![false; units.len()];
    for span in held_spans(&units) {
        roles[span.clone()].fill(Role::Held);
        shares_lock[span.start + 1..span.end].fill(true);
    }
    // A file that says `no-transaction` has been cut into steps so as not to keep writers waiting.
    let isolated = roles.iter().filter(|role| **role == Role::Rows).count();
    let rows_share = script.transactional || isolated > MOST_ISOLATED_STATEMENTS;

    let mut pieces: Vec<(Role, Range<usize>)> = Vec::new();
    let mut has_renamed = false;
    for ((unit, role), shares_lock) in units.iter().zip(roles).zip(shares_lock) {
        let shares_lock = shares_lock && (!has_renamed || unit.may_follow_rename());
        has_renamed = (has_renamed && shares_lock) || unit.renames_table();
        if let Some((last_role, last)) = pieces.last_mut()
            && let Some(joint) = joint_role(*last_role, role, rows_share, shares_lock)
        {
            *last_role = joint;
            last.end = unit.range.end;
        } else {
            pieces.push((role, unit.range.clone()));
        }
    }
    let to_segment = |(role, range)| match role {
        Role::Rows | Role::Call => Segment::isolated(range),
        _ => Segment::alone(range, false),
    };
    pieces.into_iter().map(to_segment).collect()
}

/// The role of two neighbours together, if they can share a stage.
fn joint_role(first: Role, second: Role, rows_share: bool, shares_lock: bool) -> Option<Role> {
    use Role::{Definition, Held, Neutral, Rows};
    match (first, second) {
        (Held, Held) if shares_lock => Some(Held),
        (Neutral, Neutral) => Some(Neutral),
        (Neutral | Rows, Neutral | Rows) if rows_share => Some(Rows),
        (Neutral | Definition, Neutral | Definition) => Some(Definition),
        _ => None,
    }
}
