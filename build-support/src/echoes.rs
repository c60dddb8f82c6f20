//! One misspelt name gives one diagnostic: what only follows from it is left out.

use std::collections::HashSet;

use crate::diagnostic::Finding;
use crate::script::{Section, UsedAllows};

/// Advice on a statement that names the wrong thing is premature, and the header may well name the
/// table that was meant.
pub(crate) fn drop_echoes(
    findings: &mut Vec<Finding>,
    section: &Section<'_>,
    used: &mut UsedAllows,
) {
    let statement_of = |finding: &Finding| {
        let statements = &section.statements;
        let next = statements.partition_point(|it| it.span.start <= finding.span.start);
        next.checked_sub(1)
    };
    let typos = || findings.iter().filter(|finding| is_typo(finding));
    let misspelt: HashSet<_> = typos().filter_map(statement_of).collect();
    let misses_a_table = typos().any(|finding| finding.rule == "unknown-table");
    for allow in &section.allows {
        if misspelt.contains(&allow.statement) {
            used.insert((allow.span, allow.rule), true);
        }
    }
    findings.retain(|finding| {
        if finding.rule == "untouched-table" {
            return !misses_a_table;
        }
        is_typo(finding) || !statement_of(finding).is_some_and(|it| misspelt.contains(&it))
    });
}

fn is_typo(finding: &Finding) -> bool {
    finding.is_error() && finding.rule.starts_with("unknown-")
}
