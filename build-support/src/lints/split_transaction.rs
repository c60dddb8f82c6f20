//! A file needs a commit in its middle, and holds something across it that the commit would end.

use std::collections::HashSet;

use super::lint::{Check, Hit, Lint};
use super::new_enum_value;
use crate::diagnostic::{Finding, Severity};
use crate::replay::Replay;
use crate::script::{Section, plan};
use crate::sql::commits::{Conflict, Need};

pub(super) const LINT: Lint = Lint {
    name: "split-transaction",
    level: Severity::Error,
    check: Check::Elsewhere,
};

/// Legacy files and down scripts are held to this too, since it is our commit that would change
/// their meaning.
pub(crate) fn check(section: &Section<'_>, text: &str, replay: &Replay<'_>) -> Vec<Finding> {
    let mut conflicts = plan::commits(section, replay.dialect).conflicts;
    if conflicts.is_empty() {
        return Vec::new();
    }
    // A word that only looks like the new value needs no commit, and the file then runs as one
    // transaction.
    let uses = new_enum_value::certain_uses(section, replay);
    conflicts.retain(|conflict| {
        let span = section.statements[conflict.position].span;
        let is_inside = |hit: &Hit| (span.start..span.end).contains(&hit.span.start);
        conflict.need == Need::Batch || uses.iter().any(is_inside)
    });
    let mut reported = HashSet::new();
    conflicts.retain(|conflict| reported.insert(conflict.held_since));
    conflicts
        .iter()
        .map(|conflict| finding(conflict, section, text))
        .collect()
}

fn finding(conflict: &Conflict, section: &Section<'_>, text: &str) -> Finding {
    let held_since = section.statements[conflict.held_since].span.start;
    let line = text[..held_since].matches('\n').count() + 1;
    let state = conflict.state.description();
    let (need, help) = match conflict.need {
        Need::Batch => (
            "a batch commits",
            "move the batch to a migration of its own, or remove `-- batch: repeat`",
        ),
        Need::NewEnumValue => (
            "the new enum value must be committed before this uses it",
            "move `ALTER TYPE … ADD VALUE` to a migration of its own, before this one",
        ),
    };
    Finding::error(
        LINT.name,
        section.statements[conflict.position].head(),
        format!("{need}, and that would end {state} of line {line}"),
        help,
    )
}
