//! Runs the lints over a statement, a `verify` query or a whole script.

use super::context::{Context, clauses};
use super::lint::{Check, Hit};
use super::registry::LINTS;
use crate::diagnostic::Finding;
use crate::sql::action::{Action, Alteration, Column};

pub(crate) fn of_statement(context: &Context<'_>) -> Vec<Finding> {
    let live_clauses: Vec<_> = context
        .actions
        .iter()
        .flat_map(clauses)
        .filter(|(table, _)| context.is_live(table))
        .collect();
    let columns: Vec<_> = context.actions.iter().flat_map(new_columns).collect();
    run(|check, hits| match check {
        Check::Statement(check) => hits.extend(check(context)),
        Check::Action(check) => hits.extend(
            context
                .actions
                .iter()
                .filter_map(|action| check(context, action)),
        ),
        Check::Clause(check) if !live_clauses.is_empty() => hits.extend(
            live_clauses
                .iter()
                .filter_map(|(table, clause)| check(context, table, clause)),
        ),
        Check::Column(check) => {
            hits.extend(columns.iter().filter_map(|column| check(context, column)))
        }
        _ => {}
    })
}

pub(crate) fn of_verification(context: &Context<'_>) -> Vec<Finding> {
    run(|check, hits| {
        if let Check::Verification(check) = check {
            hits.extend(check(context))
        }
    })
}

pub(crate) fn of_script(context: &Context<'_>) -> Vec<Finding> {
    run(|check, hits| {
        if let Check::Script(check) = check {
            hits.extend(check(context))
        }
    })
}

fn run(apply: impl Fn(&Check, &mut Vec<Hit>)) -> Vec<Finding> {
    let mut findings = Vec::new();
    let mut hits = Vec::new();
    for lint in LINTS {
        apply(&lint.check, &mut hits);
        while let Some(hit) = hits.pop() {
            findings.push(Finding::error(lint.name, hit.span, hit.message, hit.help));
        }
    }
    findings
}

fn new_columns(action: &Action) -> Vec<&Column> {
    match action {
        Action::CreateTable(create) if !create.temporary => create.columns.iter().collect(),
        _ => clauses(action)
            .filter_map(|(_, clause)| {
                if let Alteration::AddColumn(column) = &clause.alteration {
                    Some(column)
                } else {
                    None
                }
            })
            .collect(),
    }
}
