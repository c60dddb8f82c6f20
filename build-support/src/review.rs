//! Takes one dialect's scripts in order through the syntax check, the replay and the lints.

use std::collections::HashMap;

use migrate_plan::sql::{Cursor, Span, Token};
use migrate_plan::{Dialect, Lock, ObjectKind, StatementKind, Write};

use crate::diagnostic::{Finding, Severity};
use crate::echoes::drop_echoes;
use crate::folder::config::Config;
use crate::lints::context::{Context, Place, Script};
use crate::lints::{self, LINTS};
use crate::replay::{Checkpoint, Differences, Replay, locks};
use crate::script::{Section, Statement, UsedAllows};
use crate::sql::action::Action;
use crate::syntax::{Syntax, is_built_for};

pub(crate) struct Review<'c> {
    replay: Replay<'c>,
    /// Each up script leaves one, for its down script to be compared with.
    checkpoint: Option<Checkpoint>,
}

/// What the review of a script found.
pub(crate) struct Verdict {
    pub findings: Vec<Finding>,
    /// The lock of each statement.
    pub locks: Vec<Option<Lock>>,
}

/// How much a script is held to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scrutiny {
    /// It is replayed only so that later files can be judged.
    Legacy,
    /// What the replay finds in up scripts is reported.
    Replay,
    /// The syntax check, the replay and the lints all report.
    Full,
}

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
        let script = if scrutiny == Scrutiny::Full && !section.is_broken {
            Some(Script::new(section, place))
        } else {
            None
        };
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

    /// `script` is given if the lints are to run.
    fn script(
        &mut self,
        section: &Section<'_>,
        text: &str,
        scrutiny: Scrutiny,
        script: Option<&Script<'_>>,
    ) -> Verdict {
        let dialect = self.replay.dialect;
        let is_judged = scrutiny != Scrutiny::Legacy && !section.is_broken;
        let checks_syntax = is_judged && scrutiny != Scrutiny::Replay;
        let mut syntax = Syntax::default();
        let mut findings = Vec::new();
        let mut locks = Vec::new();
        for statement in &section.statements {
            locks.push(locks::of(statement, &self.replay));
            let tokens = Cursor::new(&statement.tokens, dialect);
            let span = statement.span;
            if checks_syntax
                && !statement.is_abridged
                && let Some(fault) = syntax.check(
                    tokens,
                    span.of(text),
                    span.start,
                    statement.unpaired_bracket,
                )
            {
                findings.push(fault);
                self.replay.statement(statement);
                self.skip();
            } else if is_judged {
                findings.extend(self.statement(statement, script));
            } else {
                let mut faults = self.replay.statement(statement);
                faults.retain(|fault| fault.rule == "history-table" && destroys(statement));
                findings.extend(faults);
            }
        }
        if is_judged {
            findings.extend(self.verifications(section, &mut syntax, script));
        }
        if let Some(script) = script {
            let context = self.context(script, &[], &[], section.opening);
            findings.extend(lints::of_script(&context));
        }
        if findings
            .iter()
            .all(|finding| finding.rule != "new-enum-value")
        {
            findings.extend(lints::split_transaction::check(section, text, &self.replay));
        }
        let dangling = self.replay.end_script();
        if is_judged {
            findings.extend(dangling);
        }
        if section.is_broken {
            self.skip();
        }
        Verdict { findings, locks }
    }

    fn statement(
        &mut self,
        statement: &Statement<'_>,
        script: Option<&Script<'_>>,
    ) -> Vec<Finding> {
        // The lints must see the schema as it was before the statement.
        let mut advice = Vec::new();
        if let Some(script) = script
            && !statement.reading.is_block
        {
            let actions = &statement.reading.actions;
            let context = self.context(script, &statement.tokens, actions, statement.head());
            advice = lints::of_statement(&context);
        }
        let mut findings = self.replay.statement(statement);
        findings.extend(advice);
        findings
    }

    fn verifications(
        &mut self,
        section: &Section<'_>,
        syntax: &mut Syntax,
        script: Option<&Script<'_>>,
    ) -> Vec<Finding> {
        let mut findings = Vec::new();
        for query in &section.header.verifications {
            let tokens = Cursor::new(&query.tokens, self.replay.dialect);
            match syntax.check(tokens, &query.sql, query.span.start, None) {
                Some(fault) => findings.push(fault),
                None => findings.extend(self.replay.verification(tokens)),
            }
            if let Some(script) = script {
                let context = self.context(script, &query.tokens, &[], query.span);
                findings.extend(lints::of_verification(&context));
            }
        }
        findings
    }

    fn context<'a>(
        &'a self,
        script: &'a Script<'a>,
        tokens: &'a [Token<'a>],
        actions: &'a [Action],
        head: Span,
    ) -> Context<'a> {
        Context {
            replay: &self.replay,
            script,
            tokens: Cursor::new(tokens, self.replay.dialect),
            actions,
            head,
        }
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
            let allow = if is_about_script {
                section
                    .allows
                    .iter()
                    .find(|allow| allow.rule == finding.rule)
                    .map(|allow| &allow.span)
            } else {
                allows.get(&(finding.rule, statement))
            };
            if let Some(span) = allow {
                used.insert((*span, finding.rule), true);
                return false;
            }
            let Some(level) = level(self.replay.config, finding.rule) else {
                return false;
            };
            finding.severity = level;
            true
        });
        drop_echoes(&mut verdict.findings, section, used);
        verdict
    }
}

fn down_fault(
    down: &Section<'_>,
    Differences { left_behind, other }: Differences,
) -> Option<Finding> {
    // A script that changes nothing says on purpose that the migration cannot be taken back.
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
    if listed.is_empty() {
        return None;
    }
    let first = down.statements.first()?;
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
