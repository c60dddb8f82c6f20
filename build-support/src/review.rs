//! Takes one dialect's scripts in order through the syntax check, the replay and the lints.

use std::collections::{BTreeMap, HashMap};

use migrate_plan::sql::{Cursor, Span};
use migrate_plan::{Dialect, Lock, ObjectKind, StatementKind, Write};

use crate::diagnostic::{Finding, Severity};
use crate::folder::config::Config;
use crate::lints::context::{Context, Place, Script};
use crate::lints::{self, LINTS};
use crate::replay::{Checkpoint, Differences, Replay, locks};
use crate::script::{Section, Statement};
use crate::sql::action::Action;
use crate::syntax::{Syntax, is_built_for};

pub(crate) struct Review<'c> {
    replay: Replay<'c>,
    /// Set by each up script, for its down.
    checkpoint: Option<Checkpoint>,
}

/// What the review of a script found.
pub(crate) struct Verdict {
    pub findings: Vec<Finding>,
    /// For each statement.
    pub locks: Vec<Option<Lock>>,
}

/// How much a script is held to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scrutiny {
    /// It is replayed only so that later files can be judged.
    Legacy,
    /// The replay of up scripts.
    Replay,
    /// Syntax, replay and lints.
    Full,
}

/// The `allow` comments that have silenced something, by their place and rule.
pub(crate) type UsedAllows = BTreeMap<(Span, &'static str), bool>;

impl<'c> Review<'c> {
    pub fn new(dialect: Dialect, config: &'c Config) -> Self {
        Self {
            replay: Replay::new(dialect, config),
            checkpoint: None,
        }
    }

    /// Admits that a file could not be read, so that its absence causes no further errors.
    pub fn skip(&mut self) {
        self.replay.schema.lose_track();
    }

    pub fn up(
        &mut self,
        section: &Section<'_>,
        text: &str,
        scrutiny: Scrutiny,
        place: Place<'_>,
        allows: &mut UsedAllows,
    ) -> Verdict {
        let script =
            (scrutiny == Scrutiny::Full && !section.is_broken).then(|| Script::new(section, place));
        let verdict = self.script(section, text, scrutiny, script.as_ref());
        self.checkpoint = Some(self.replay.checkpoint());
        self.judge(verdict, section, allows)
    }

    /// Reviews the down script of the last up, and leaves the model as that up left it.
    pub fn down(
        &mut self,
        section: &Section<'_>,
        text: &str,
        scrutiny: Scrutiny,
        allows: &mut UsedAllows,
    ) -> Verdict {
        let scrutiny = if scrutiny == Scrutiny::Replay {
            Scrutiny::Legacy
        } else {
            scrutiny
        };
        let mut verdict = self.script(section, text, scrutiny, None);
        let differences = self
            .checkpoint
            .take()
            .map(|checkpoint| self.replay.leave_down(checkpoint))
            .unwrap_or_default();
        if verdict.findings.is_empty() && scrutiny != Scrutiny::Legacy {
            verdict.findings.extend(down_fault(section, differences));
        }
        self.judge(verdict, section, allows)
    }

    fn script(
        &mut self,
        section: &Section<'_>,
        text: &str,
        scrutiny: Scrutiny,
        script: Option<&Script<'_>>,
    ) -> Verdict {
        let dialect = self.replay.dialect;
        let (mut findings, mut locks, mut syntax) = (Vec::new(), Vec::new(), Syntax::default());
        let is_judged = scrutiny != Scrutiny::Legacy && !section.is_broken;
        for statement in &section.statements {
            let tokens = Cursor::new(&statement.tokens, dialect);
            locks.push(locks::of(statement, &self.replay));
            if is_judged
                && scrutiny != Scrutiny::Replay
                && !statement.is_abridged
                && let Some(fault) = syntax.check(
                    tokens,
                    statement.span.of(text),
                    statement.span.start,
                    statement.unpaired_bracket,
                )
            {
                findings.push(fault);
                self.replay.statement(statement);
                self.skip();
                continue;
            }
            let advice = script
                .filter(|_| !statement.reading.is_block)
                .map(|script| {
                    lints::of_statement(&Context {
                        replay: &self.replay,
                        script,
                        tokens,
                        actions: &statement.reading.actions,
                        head: statement.head(),
                    })
                });
            let faults = self.replay.statement(statement);
            if is_judged {
                findings.extend(faults.into_iter().chain(advice.into_iter().flatten()));
            } else {
                findings.extend(
                    faults
                        .into_iter()
                        .filter(|fault| fault.rule == "history-table" && destroys(statement)),
                );
            }
        }
        for query in section.header.verifications.iter().filter(|_| is_judged) {
            let tokens = Cursor::new(&query.tokens, dialect);
            match syntax.check(tokens, &query.sql, query.span.start, None) {
                Some(fault) => findings.push(fault),
                None => findings.extend(self.replay.verification(tokens)),
            }
            findings.extend(script.into_iter().flat_map(|script| {
                lints::of_verification(&Context {
                    replay: &self.replay,
                    script,
                    tokens,
                    actions: &[],
                    head: query.span,
                })
            }));
        }
        if let Some(script) = script {
            let tokens = Cursor::new(&[], dialect);
            findings.extend(lints::of_script(&Context {
                replay: &self.replay,
                script,
                tokens,
                actions: &[],
                head: section.opening,
            }));
        }
        if findings
            .iter()
            .all(|finding| finding.rule != "new-enum-value")
        {
            findings.extend(lints::split_transaction::check(section, text, &self.replay));
        }
        findings.extend(self.replay.end_script().into_iter().filter(|_| is_judged));
        if section.is_broken {
            self.skip();
        }
        Verdict { findings, locks }
    }

    /// Drops what is allowed, and gives the rest their levels.
    fn judge(&self, mut verdict: Verdict, section: &Section<'_>, used: &mut UsedAllows) -> Verdict {
        let mut allows = HashMap::new();
        for allow in &section.allows {
            allows.insert((allow.rule, allow.statement), allow.span);
            used.entry((allow.span, allow.rule))
                .or_insert(section.is_broken);
        }
        verdict.findings.retain_mut(|finding| {
            // What lies before the first statement belongs to it.
            let statement = section
                .statements
                .partition_point(|statement| statement.span.start <= finding.span.start)
                .saturating_sub(1);
            let is_about_script = matches!(
                finding.rule,
                "missing-down"
                    | "version-gap"
                    | "untouched-table"
                    | "incomplete-down"
                    | "inexact-down"
                    | "mixed-ddl-backfill"
            );
            let allow = match is_about_script {
                true => section
                    .allows
                    .iter()
                    .find(|allow| allow.rule == finding.rule)
                    .map(|allow| &allow.span),
                false => allows.get(&(finding.rule, statement)),
            };
            if let Some(span) = allow {
                used.insert((*span, finding.rule), true);
                return false;
            }
            level(self.replay.config, finding.rule)
                .map(|level| finding.severity = level)
                .is_some()
        });
        verdict
    }
}

fn down_fault(
    down: &Section<'_>,
    Differences { left_behind, other }: Differences,
) -> Option<Finding> {
    // A script that changes nothing says on purpose that there is no way back.
    let tries = down
        .statements
        .iter()
        .any(|statement| statement.reading.kind == StatementKind::Schema);
    let rule = if tries && !left_behind.is_empty() {
        "incomplete-down"
    } else {
        "inexact-down"
    };
    let listed: Vec<_> = left_behind.into_iter().chain(other).take(5).collect();
    let first = down.statements.first().filter(|_| !listed.is_empty())?;
    let message = format!(
        "this down script does not undo its up: {}",
        listed.join("; ")
    );
    Some(Finding::error(
        rule,
        first.head(),
        message,
        "take back each change of the up script, last first",
    ))
}

/// A rule's level in this folder; `None` if it is turned off.
fn level(config: &Config, rule: &str) -> Option<Severity> {
    config.lints.get(rule).copied().unwrap_or_else(|| {
        LINTS
            .iter()
            .find(|lint| lint.name == rule)
            .map(|lint| lint.level)
    })
}

/// Call once every dialect has reviewed a file.
pub(crate) fn unused_allows(used: UsedAllows, config: &Config) -> impl Iterator<Item = Finding> {
    let severity = level(config, "unused-allow");
    // Without its parser, a dialect cannot tell whether `syntax` was needed.
    let judges_syntax = config
        .settings
        .dialects
        .iter()
        .all(|dialect| is_built_for(*dialect));
    let is_unused =
        move |((_, rule), is_used): &(_, bool)| !is_used && (*rule != "syntax" || judges_syntax);
    used.into_iter()
        .filter(is_unused)
        .filter_map(move |((span, rule), _)| {
            let finding = Finding::error(
                "unused-allow",
                span,
                format!("`{rule}` has nothing to say about the next statement"),
                "remove this line, or move it directly before the statement it is for",
            );
            Some(Finding {
                severity: severity?,
                ..finding
            })
        })
}

/// Even a legacy file may not take the history away from under the run.
fn destroys(statement: &Statement<'_>) -> bool {
    !statement.reading.is_block
        && statement.reading.actions.iter().any(|action| match action {
            Action::Drop(drop) => drop.kind == ObjectKind::Table,
            Action::Write(write) => !write.is_bounded && write.how != Write::Insert,
            Action::CreateTable(create) => !create.if_not_exists,
            _ => action.renamed_table().is_some(),
        })
}
