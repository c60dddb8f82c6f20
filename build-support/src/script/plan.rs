//! A section → its script in the plan.

use migrate_plan::{Check, Dialect, Lock, Script, Statement, StatementKind};

use super::Section;
use super::marker::Marker;
use crate::source::{Source, Span};
use crate::sql::cursor::Cursor;
use crate::sql::effects::Effects;
use crate::sql::quoting::Quoting;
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
    let statements: Vec<_> = section
        .statements
        .iter()
        .zip(locks)
        .map(|(statement, lock)| {
            let (kind, effects) =
                effects.of(&statement.reading, Cursor::new(&statement.tokens, dialect));
            Statement {
                sql: statement.span.of(&source.text).to_owned(),
                line: source.line_number(statement.span.start),
                kind,
                effects,
                lock: *lock,
                repeat: statement.repeat,
                copy_data: statement
                    .copy_data
                    .map(|rows| rows.of(&source.text).to_owned()),
            }
        })
        .collect();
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
        transactional: !section.no_transaction
            && statements
                .iter()
                .all(|statement| statement.kind != StatementKind::OutsideTransaction),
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
