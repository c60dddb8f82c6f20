//! Cutting a run into stages: what commits together.

use std::ops::Range;

use migrate_plan::{Dialect, Migration, Script, Statement};

use super::segment::segments;
use crate::model::{Capabilities, Catalog, StageOutline, WriteSet};

/// Cuts the files of a run into stages. Files share a transaction wherever they can, because a
/// rollback is the cheapest and safest undo.
pub(crate) fn cut<'a>(
    dialect: Dialect,
    files: &[File<'a>],
    takes_snapshots: bool,
) -> Vec<Stage<'a>> {
    let capabilities = Capabilities::of(dialect);
    let mut stages: Vec<Stage<'a>> = Vec::new();
    let mut transaction_is_open = false;
    for (number, &file) in files.iter().enumerate() {
        for segment in segments(file.script, capabilities, takes_snapshots) {
            let joins_last_stage = transaction_is_open && segment.atomic && !segment.commit_before;
            transaction_is_open = segment.atomic && !segment.commit_after;
            let part = Part {
                file,
                number,
                range: segment.range,
            };
            match stages.last_mut() {
                Some(stage) if joins_last_stage => stage.parts.push(part),
                _ => stages.push(Stage {
                    atomic: segment.atomic,
                    is_isolated: segment.is_isolated,
                    parts: vec![part],
                }),
            }
        }
    }
    stages
}

/// A file of the run: a migration's up script, or its down script.
#[derive(Clone, Copy)]
pub(crate) struct File<'a> {
    pub migration: &'a Migration,
    pub script: &'a Script,
}

/// Statements that commit together, or a run of statements that commit one by one.
#[derive(Clone)]
pub(crate) struct Stage<'a> {
    /// Whether it is one transaction. If not, each statement commits by itself.
    pub atomic: bool,
    /// Whether the file does not ask for that transaction, which only serves to capture its rows.
    pub is_isolated: bool,
    /// There is always at least one.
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

impl<'a> Part<'a> {
    pub fn statements(&self) -> &'a [Statement] {
        &self.file.script.statements[self.range.clone()]
    }

    /// The statements of its file that earlier stages ran.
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

    /// Whether it runs as one transaction, now that the `catalog` shows what it can change.
    pub fn is_atomic_given(&self, write_set: &WriteSet, catalog: &Catalog) -> bool {
        if self.is_isolated {
            let changes_rows =
                write_set.rewritten().next().is_some() || write_set.unknown_at.is_some();
            let calls_code = self
                .statements()
                .any(|statement| statement.facts.may_commit());
            if !changes_rows || (calls_code && write_set.may_commit) {
                return false;
            }
        }
        self.atomic && write_set.rolls_back(catalog)
    }

    pub fn has_batch(&self) -> bool {
        self.statements().any(|statement| statement.repeat)
    }

    /// The stage as one round of its batch, if a batch is all that it has.
    pub fn as_round(&self) -> Option<Self> {
        let is_one_batch = self.statements().count() == 1 && self.has_batch();
        if !is_one_batch {
            return None;
        }
        Some(Self {
            atomic: true,
            is_isolated: true,
            parts: self.parts.clone(),
        })
    }

    /// Whether the plan offers commits inside it, for a file that the server refuses as one
    /// transaction.
    pub fn can_be_split(&self) -> bool {
        let is_start_of_one_file = matches!(&self.parts[..], [only] if only.opens_file());
        // After a split, an offered commit can only stand at the start of a stage.
        let has_offer = self
            .statements()
            .skip(1)
            .any(|statement| statement.commit_before_if_needed);
        self.atomic && is_start_of_one_file && has_offer
    }

    /// The stages that it falls into when each commit that the plan offers is made.
    pub fn split(&self) -> Vec<Self> {
        let mut pieces: Vec<Part<'a>> = Vec::new();
        for part in &self.parts {
            for (position, statement) in part.range.clone().zip(part.statements()) {
                let starts_piece =
                    statement.commit_before_if_needed || position == part.range.start;
                match pieces.last_mut() {
                    Some(last) if !starts_piece => last.range.end += 1,
                    _ => pieces.push(Part {
                        range: position..position + 1,
                        ..part.clone()
                    }),
                }
            }
        }
        pieces
            .into_iter()
            .map(|piece| Self {
                atomic: true,
                is_isolated: self.is_isolated,
                parts: vec![piece],
            })
            .collect()
    }

    pub fn outline(&self) -> StageOutline<'a> {
        StageOutline {
            atomic: self.atomic,
            statements: self.statements().collect(),
            whole_file: &self.parts[0].file.script.statements,
        }
    }
}

impl File<'_> {
    /// `FILE:LINE`.
    pub fn location(&self, line: u32) -> Option<String> {
        Some(format!("{}:{line}", self.script.file))
    }
}
