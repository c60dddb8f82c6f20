//! A section → its script in the plan.

use migrate_plan::sql::{Cursor, Quoting, Span};
use migrate_plan::{Blocks, Change, Check, Dialect, Lock, Script, Statement, StatementKind};

use super::marker::Marker;
use super::section::Section;
use crate::source::Source;
use crate::sql::action::Reading;
use crate::sql::commits::{self, Commits, Step};
use crate::sql::effects::Effects;
use crate::sql::split::{Piece, split};

/// `file` is the path inside the folder, and `locks` has an entry for each statement.
pub(crate) fn script(
    section: &Section<'_>,
    source: &Source,
    file: &str,
    dialect: Dialect,
    locks: &[Option<Lock>],
) -> Script {
    let mut effects = Effects::new(dialect);
    let mut statements: Vec<_> = section
        .statements
        .iter()
        .zip(locks)
        .map(|(statement, lock)| {
            let tokens = Cursor::new(&statement.tokens, dialect);
            let (kind, effects) = effects.of(&statement.reading, tokens);
            Statement {
                sql: statement.span.of(&source.text).to_owned(),
                line: source.line_number(statement.span.start),
                kind,
                effects,
                facts: statement.facts.clone(),
                lock: *lock,
                repeat: statement.repeat,
                commit_before: false,
                commit_before_if_needed: false,
                server_wide: statement.reading.is_server_wide,
                copy_data: statement
                    .copy_data
                    .map(|rows| rows.of(&source.text).to_owned()),
            }
        })
        .collect();
    let commits = commits(section, dialect);
    for position in commits.before {
        statements[position].commit_before = true;
    }
    for position in commits.before_if_needed {
        statements[position].commit_before_if_needed = true;
    }
    for (position, words) in commits.omissions {
        let start = section.statements[position].span.start;
        statements[position]
            .sql
            .replace_range(words.start - start..words.end - start, "");
    }
    if is_transactional(section) {
        carry_locks_to_validations(&mut statements);
    }
    let checks = section
        .header
        .verifications
        .iter()
        .map(|verification| Check {
            description: verification.description.clone(),
            sql: verification.sql.clone(),
            line: source.line_number(verification.span.start),
        });
    Script {
        file: file.to_owned(),
        transactional: is_transactional(section),
        commit_after: section.statements.iter().any(|statement| {
            let words = Cursor::new(&statement.tokens, dialect);
            words.at("set constraints") || words.at("attach")
        }),
        is_template: false,
        declared_tables: section
            .header
            .tables
            .iter()
            .map(|table| table.name.clone())
            .collect(),
        statements,
        checks: checks.collect(),
        differs_without_backslash_escapes: false,
        differs_with_ansi_quotes: false,
    }
}

fn is_transactional(section: &Section<'_>) -> bool {
    let refuses_one = |reading: &Reading| {
        reading.kind == StatementKind::OutsideTransaction || reading.needs_autocommit
    };
    !section.no_transaction
        && !section
            .statements
            .iter()
            .any(|statement| refuses_one(&statement.reading))
}

/// Where the runner commits in the middle of `section`.
pub(crate) fn commits(section: &Section<'_>, dialect: Dialect) -> Commits {
    let rolls_back = section
        .statements
        .iter()
        .any(|statement| statement.reading.kind == StatementKind::Rollback);
    // The runner opens no transaction for such a file, so it has none to commit.
    if rolls_back || !is_transactional(section) {
        return Commits::default();
    }
    let steps: Vec<_> = section
        .statements
        .iter()
        .map(|statement| Step {
            tokens: Cursor::new(&statement.tokens, dialect),
            reading: &statement.reading,
            is_batch: statement.repeat,
        })
        .collect();
    commits::place(&steps, dialect)
}

/// `VALIDATE CONSTRAINT` blocks nobody, but the locks of its transaction last while it scans, and
/// `plan` must say so.
fn carry_locks_to_validations(statements: &mut [Statement]) {
    let mut held = Blocks::Nothing;
    for statement in statements {
        if statement.commit_before || statement.repeat || statement.kind == StatementKind::Commit {
            held = Blocks::Nothing;
        }
        let validates = statement.has_change(&Change::ValidateConstraint);
        if let Some(lock) = &mut statement.lock {
            held = held.max(lock.blocks);
            if validates {
                lock.blocks = held;
            }
        }
    }
}

/// What the folder's `session_sql` makes of a session that starts as `quoting`.
pub(crate) fn session_quoting(
    session_sql: &[String],
    dialect: Dialect,
    initial: Quoting,
) -> Quoting {
    let mut quoting = initial;
    for sql in session_sql {
        split(
            sql,
            &sql.to_ascii_lowercase(),
            dialect,
            quoting,
            |_| false,
            &mut |piece| {
                if let Piece::Statement(statement) = piece {
                    quoting = quoting.after(&statement.tokens, dialect, initial);
                }
            },
        );
    }
    quoting
}

/// Notes whether a MySQL server with another `sql_mode` would cut the file differently.
pub(crate) fn mark_mode_dependence(script: &mut Script, source: &Source, session_sql: &[String]) {
    if !source.text.contains("\\'") && !source.text.contains("\\\"") {
        return;
    }
    let spans = |initial| {
        let mut spans: Vec<Option<Span>> = Vec::new();
        let quoting = session_quoting(session_sql, Dialect::MySql, initial);
        split(
            &source.text,
            &source.lower,
            Dialect::MySql,
            quoting,
            Marker::is_boundary,
            &mut |piece| match piece {
                Piece::Statement(statement) => spans.push(Some(statement.span)),
                Piece::Fault(_) => spans.push(None),
                Piece::Comment { .. } => {}
            },
        );
        spans
    };
    let usual = Quoting::of(Dialect::MySql);
    let expected = spans(usual);
    script.differs_without_backslash_escapes = spans(Quoting {
        backslash_escapes: false,
        ..usual
    }) != expected;
    script.differs_with_ansi_quotes = spans(Quoting {
        ansi_quotes: true,
        ..usual
    }) != expected;
}
