//! Cutting a run into stages: what commits together.

use std::ops::Range;

use migrate_plan::{Change, Dialect, Effect, Migration, Script, Statement, StatementKind};

use crate::model::{Capabilities, StageOutline, can_destroy_rows, controls_transaction};
use crate::support::sql::starts_with_word;

/// Each costs a snapshot. A file with more has been cut into small steps so as not to keep writers waiting.
const MOST_HELD_STATEMENTS: usize = 8;

/// A file of the run: a migration's up script, or its down script.
#[derive(Clone, Copy)]
pub(crate) struct File<'a> {
    pub migration: &'a Migration,
    pub script: &'a Script,
}

#[derive(Clone)]
pub(crate) struct Stage<'a> {
    /// One transaction if set; otherwise each statement commits by itself.
    pub atomic: bool,
    /// Never empty.
    pub parts: Vec<Part<'a>>,
}

/// The statements of one file that fall into one stage.
#[derive(Clone)]
pub(crate) struct Part<'a> {
    pub file: File<'a>,
    /// The file's position in the run.
    pub number: usize,
    range: Range<usize>,
}

pub(crate) fn cut<'a>(
    dialect: Dialect,
    files: &[File<'a>],
    takes_snapshots: bool,
) -> Vec<Stage<'a>> {
    let mut stages: Vec<Stage<'a>> = Vec::new();
    let mut last_is_open = false;
    for (number, &file) in files.iter().enumerate() {
        for piece in pieces(dialect, file.script, takes_snapshots) {
            let part = Part {
                file,
                number,
                range: piece.range,
            };
            match stages.last_mut() {
                Some(stage) if last_is_open && piece.atomic && !piece.commit_before => {
                    stage.parts.push(part)
                }
                _ => stages.push(Stage {
                    atomic: piece.atomic,
                    parts: vec![part],
                }),
            }
            last_is_open = piece.atomic && !piece.commit_after;
        }
    }
    stages
}

struct Piece {
    range: Range<usize>,
    atomic: bool,
    commit_before: bool,
    commit_after: bool,
}

fn pieces(dialect: Dialect, script: &Script, takes_snapshots: bool) -> Vec<Piece> {
    let statements = &script.statements;
    let capabilities = Capabilities::of(dialect);
    let whole = |atomic| {
        vec![Piece {
            range: 0..statements.len(),
            atomic,
            commit_before: true,
            commit_after: true,
        }]
    };
    let has_no_transaction = !script.transactional && !statements.iter().any(controls_transaction);
    if capabilities.locks_need_transaction && has_no_transaction && takes_snapshots {
        return around_losses(statements).unwrap_or_else(|| whole(false));
    }
    // A file's own ROLLBACK must not take other files with it, so such a file controls its transactions itself.
    if !script.transactional
        || statements
            .iter()
            .any(|statement| statement.kind == StatementKind::Rollback)
    {
        return whole(false);
    }
    if !capabilities.has_transactional_ddl {
        return whole(statements.iter().all(rolls_back_on_mysql));
    }
    let mut pieces: Vec<Piece> = Vec::new();
    let mut is_open = false;
    for (position, statement) in statements.iter().enumerate() {
        let continues = is_open && !statement.commit_before && !statement.repeat;
        match pieces.last_mut() {
            Some(last) if continues => last.range.end += 1,
            _ => pieces.push(Piece {
                range: position..position + 1,
                atomic: !statement.repeat,
                commit_before: true,
                commit_after: true,
            }),
        }
        // PostgreSQL files commit midway for what only a commit does; on SQLite a commit changes nothing for a file.
        let commits = capabilities.commit_is_observable && statement.kind == StatementKind::Commit;
        is_open = !statement.repeat && !commits;
    }
    if pieces.is_empty() {
        pieces = whole(true);
    }
    let has = |piece: &Piece, change: Change| {
        statements[piece.range.clone()]
            .iter()
            .any(|statement| statement.has_change(&change))
    };
    // A validation should not scan under the locks of earlier files, and later files may use a new enum value.
    if let Some(first) = pieces.first_mut() {
        first.commit_before = has(first, Change::ValidateConstraint);
    }
    if let Some(last) = pieces.last_mut() {
        last.commit_after = script.commit_after || has(last, Change::AddEnumValue);
    }
    pieces
}

/// PostgreSQL holds writers off only inside a transaction. So in a file that has none, each statement that can destroy
/// rows gets one to itself, where it does just what it would have done.
fn around_losses(statements: &[Statement]) -> Option<Vec<Piece>> {
    let is_held = |statement: &Statement| {
        let may_commit = ["do", "call"]
            .iter()
            .any(|word| starts_with_word(&statement.sql, word));
        matches!(statement.kind, StatementKind::Data | StatementKind::Schema)
            && !(may_commit || statement.repeat || statement.effects.contains(&Effect::Unknown))
            && statement.effects.iter().any(can_destroy_rows)
    };
    let mut pieces: Vec<Piece> = Vec::new();
    for (position, statement) in statements.iter().enumerate() {
        let atomic = is_held(statement);
        match pieces.last_mut() {
            Some(last) if !last.atomic && !atomic => last.range.end += 1,
            _ => pieces.push(Piece {
                range: position..position + 1,
                atomic,
                commit_before: true,
                commit_after: true,
            }),
        }
    }
    (1..=MOST_HELD_STATEMENTS)
        .contains(&pieces.iter().filter(|piece| piece.atomic).count())
        .then_some(pieces)
}

fn rolls_back_on_mysql(statement: &Statement) -> bool {
    !statement.repeat
        && !matches!(
            statement.kind,
            StatementKind::Schema | StatementKind::OutsideTransaction
        )
        && statement
            .effects
            .iter()
            .all(|effect| matches!(effect, Effect::Write { .. } | Effect::Call { .. }))
}

impl<'a> Part<'a> {
    pub fn statements(&self) -> &'a [Statement] {
        &self.file.script.statements[self.range.clone()]
    }

    /// Those of its file that earlier stages ran.
    pub fn earlier_statements(&self) -> &'a [Statement] {
        &self.file.script.statements[..self.range.start]
    }

    pub fn opens_file(&self) -> bool {
        self.range.start == 0
    }

    pub fn closes_file(&self) -> bool {
        self.range.end == self.file.script.statements.len()
    }
}

impl<'a> Stage<'a> {
    pub fn statements(&self) -> impl Iterator<Item = &'a Statement> {
        self.parts.iter().flat_map(Part::statements)
    }

    pub fn outline(&self) -> StageOutline<'a> {
        StageOutline {
            atomic: self.atomic,
            statements: self.statements().collect(),
        }
    }
}

impl File<'_> {
    /// `FILE:LINE`.
    pub fn location(&self, line: u32) -> Option<String> {
        Some(format!("{}:{line}", self.script.file))
    }
}
