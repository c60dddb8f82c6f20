//! The registry of rules that `[lints]` and `-- allow:` can name. Each lint has a file of its own.

mod add_required_column;
mod algorithm_copy;
mod blocking_index;
mod blocking_lock;
mod blocking_unique;
mod change_column_type;
pub(crate) mod context;
mod drop_column;
mod drop_schema;
mod drop_table;
mod empty_migration;
mod enum_members_changed;
mod hard_delete;
mod inline_references;
mod long_identifier;
mod missing_down;
mod mixed_ddl_backfill;
mod modify_drops_attribute;
mod new_enum_value;
mod null_anti_join;
mod nullable_concat;
mod plain_personal_data;
mod rename_column;
mod rename_table;
mod set_not_null;
pub(crate) mod split_transaction;
mod table_rewrite;
mod truncate;
mod unbounded_update;
mod unchecked_cast;
mod unchecked_foreign_key;
mod unportable_type;
mod untouched_table;
mod validating_constraint;
mod version_gap;

use migrate_plan::sql::{Object, Span};

use self::context::{Context, clauses};
use crate::diagnostic::{Finding, Severity, closest, did_you_mean};
use crate::sql::action::{Action, Alteration, Clause, Column};

/// `docs/lints.md` has an entry for each.
pub(crate) const LINTS: &[Lint] = &[
    raised_elsewhere("syntax", Severity::Error),
    raised_elsewhere("unknown-table", Severity::Error),
    raised_elsewhere("unknown-column", Severity::Error),
    raised_elsewhere("unknown-index", Severity::Error),
    raised_elsewhere("unknown-constraint", Severity::Error),
    raised_elsewhere("unknown-type", Severity::Error),
    raised_elsewhere("value-count", Severity::Error),
    raised_elsewhere("duplicate", Severity::Error),
    raised_elsewhere("still-referenced", Severity::Error),
    raised_elsewhere("history-table", Severity::Error),
    raised_elsewhere("incomplete-down", Severity::Error),
    raised_elsewhere("inexact-down", Severity::Warning),
    raised_elsewhere("table-name-case", Severity::Warning),
    raised_elsewhere("unused-allow", Severity::Warning),
    add_required_column::LINT,
    change_column_type::LINT,
    rename_column::LINT,
    new_enum_value::LINT,
    split_transaction::LINT,
    blocking_index::LINT,
    validating_constraint::LINT,
    blocking_unique::LINT,
    set_not_null::LINT,
    table_rewrite::LINT,
    rename_table::LINT,
    drop_table::LINT,
    drop_column::LINT,
    drop_schema::LINT,
    truncate::LINT,
    hard_delete::LINT,
    unbounded_update::LINT,
    nullable_concat::LINT,
    unchecked_cast::LINT,
    unchecked_foreign_key::LINT,
    null_anti_join::LINT,
    empty_migration::LINT,
    missing_down::LINT,
    version_gap::LINT,
    untouched_table::LINT,
    plain_personal_data::LINT,
    long_identifier::LINT,
    algorithm_copy::LINT,
    blocking_lock::LINT,
    enum_members_changed::LINT,
    inline_references::LINT,
    modify_drops_attribute::LINT,
    mixed_ddl_backfill::LINT,
    unportable_type::LINT,
];

pub(crate) struct Lint {
    pub name: &'static str,
    /// Unless `[lints]` says otherwise.
    pub level: Severity,
    check: Check,
}

/// What a lint looks at. The schema is as it was before the statement, or for the last two, after the script.
enum Check {
    Statement(fn(&Context<'_>) -> Option<Hit>),
    Action(fn(&Context<'_>, &Action) -> Option<Hit>),
    /// Each clause that changes a table which an earlier file made.
    Clause(fn(&Context<'_>, &Object, &Clause) -> Option<Hit>),
    /// Each new column, also of a new table.
    Column(fn(&Context<'_>, &Column) -> Option<Hit>),
    Verification(fn(&Context<'_>) -> Option<Hit>),
    Script(fn(&Context<'_>) -> Vec<Hit>),
    /// The syntax check, the replay or the review raises it.
    Elsewhere,
}

struct Hit {
    span: Span,
    message: String,
    help: String,
}

impl Hit {
    fn new(span: Span, message: impl Into<String>, help: impl Into<String>) -> Self {
        Self {
            span,
            message: message.into(),
            help: help.into(),
        }
    }
}

const fn raised_elsewhere(name: &'static str, level: Severity) -> Lint {
    Lint {
        name,
        level,
        check: Check::Elsewhere,
    }
}

/// The rule of this name, or else a hint.
pub(crate) fn named(name: &str) -> Result<&'static str, String> {
    let name = name.to_ascii_lowercase().replace('_', "-");
    let names = || LINTS.iter().map(|lint| lint.name);
    let hint = "use the name in brackets in the warning, as in `warning[blocking-index]`";
    names()
        .find(|rule| *rule == name)
        .ok_or_else(|| did_you_mean(closest(&name, names()), hint))
}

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
    let (mut findings, mut hits) = (Vec::new(), Vec::new());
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
