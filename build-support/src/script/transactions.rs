//! A new file leaves transactions to the runner, and says so if it cannot run in one.

use migrate_plan::sql::{Cursor, Span};
use migrate_plan::{Dialect, StatementKind};

use super::section::{Section, Statement};
use crate::diagnostic::Finding;
use crate::sql::action::Action;

/// Checks what a script does with transactions. `is_notx` is for a file named `…_notx.sql`.
pub(crate) fn check(section: &Section<'_>, dialect: Dialect, is_notx: bool) -> Vec<Finding> {
    let check = |(index, statement)| {
        if is_notx && !section.no_transaction {
            notx_fault(statement, dialect)
        } else {
            transaction_fault(section, index, dialect)
        }
    };
    let mut findings: Vec<_> = section
        .statements
        .iter()
        .enumerate()
        .filter_map(check)
        .collect();
    // A misplaced BEGIN and its COMMIT are one mistake.
    findings.dedup_by(|next, previous| next.message == CONTROL && previous.message == CONTROL);
    findings
}

const CONTROL: &str = "a migration may not start or end transactions of its own";

fn transaction_fault(section: &Section<'_>, index: usize, dialect: Dialect) -> Option<Finding> {
    let statement = &section.statements[index];
    let wrong = |span: Span, message: &str, help: &str| {
        Some(Finding::error("transaction", span, message, help))
    };
    let words = Cursor::new(&statement.tokens, dialect);
    let leaves_one_open = words.at("xa")
        || words.at("prepare transaction")
        || (statement.reading.kind == StatementKind::Commit && words.has("and chain"));
    match statement.reading.kind {
        _ if section.no_transaction => None,
        _ if leaves_one_open => wrong(
            statement.head(),
            CONTROL,
            "remove it: the runner commits the file",
        ),
        StatementKind::Begin | StatementKind::Commit
            if wrapper(section).is_some_and(|(first, last)| index == first || index == last) =>
        {
            None
        }
        StatementKind::Begin | StatementKind::Commit | StatementKind::Rollback => wrong(
            statement.head(),
            CONTROL,
            "remove it: the file runs in a transaction. To commit midway, split the file, or open \
             it with `-- no-transaction`",
        ),
        StatementKind::OutsideTransaction => {
            let is_index = dialect == Dialect::Postgres
                && statement
                    .reading
                    .actions
                    .iter()
                    .any(|action| matches!(action, Action::CreateIndex(_) | Action::Drop(_)));
            let help = if is_index {
                "move it to a file of its own whose name ends in `_notx.sql`, or open this file \
                 with `-- no-transaction`"
            } else {
                "move it to a file of its own that opens with `-- no-transaction`"
            };
            wrong(
                statement.head(),
                "this statement cannot run inside a transaction",
                help,
            )
        }
        _ => None,
    }
}

/// The `BEGIN` and `COMMIT` around a whole file. Settings may stand outside them, as SQLite's
/// pragmas must.
fn wrapper(section: &Section<'_>) -> Option<(usize, usize)> {
    let works = |statement: &Statement<'_>| {
        !matches!(
            statement.reading.kind,
            StatementKind::Session | StatementKind::ForeignKeys { .. }
        )
    };
    let first = section.statements.iter().position(works)?;
    let last = section.statements.iter().rposition(works)?;
    let kind = |index: usize| section.statements[index].reading.kind;
    if kind(first) == StatementKind::Begin && kind(last) == StatementKind::Commit {
        Some((first, last))
    } else {
        None
    }
}

fn notx_fault(statement: &Statement<'_>, dialect: Dialect) -> Option<Finding> {
    let mut cursor = Cursor::new(&statement.tokens, dialect);
    let (message, help) = match cursor.eat_any(&[
        "create index concurrently",
        "create unique index concurrently",
        "drop index concurrently",
    ]) {
        Some(_) if cursor.at("if not exists") || cursor.at("if exists") => return None,
        Some("drop index concurrently") => (
            "this could not be run again after an interruption",
            "write `DROP INDEX CONCURRENTLY IF EXISTS`",
        ),
        Some(_) => (
            "this could not be run again after an interruption",
            "write `CREATE INDEX CONCURRENTLY IF NOT EXISTS`, and name the index",
        ),
        None => (
            "a `_notx` file may hold only `CREATE INDEX CONCURRENTLY IF NOT EXISTS` and `DROP \
             INDEX CONCURRENTLY IF EXISTS`",
            "move this statement to another file, or open this one with `-- no-transaction`",
        ),
    };
    Some(Finding::error(
        "transaction",
        statement.head(),
        message,
        help,
    ))
}
