//! What is found in one file, by all dialects together.

use crate::diagnostic::{Diagnostic, Finding, Severity};
use crate::folder::config::Config;
use crate::limits;
use crate::review::unused_allows;
use crate::script::UsedAllows;
use crate::source::Source;

/// What all dialects have found in one file.
#[derive(Default)]
pub(super) struct Notes {
    pub(super) findings: Vec<Finding>,
    pub(super) allows: UsedAllows,
}

impl Notes {
    pub(super) fn into_diagnostics(
        mut self,
        source: &Source,
        config: &Config,
        is_legacy: bool,
    ) -> Vec<Diagnostic> {
        if !is_legacy {
            self.findings.extend(unused_allows(self.allows, config));
        }
        ordered(self.findings)
            .into_iter()
            .map(|finding| finding.locate(source))
            .collect()
    }
}

/// A file's findings from top to bottom, with what several dialects found only once.
fn ordered(mut findings: Vec<Finding>) -> Vec<Finding> {
    Finding::sort(&mut findings);
    findings.dedup_by(|next, previous| {
        (next.span.start, next.rule, next.severity)
            == (previous.span.start, previous.rule, previous.severity)
    });
    if findings.len() > limits::DIAGNOSTICS_PER_FILE {
        let (errors, warnings): (Vec<_>, _) = findings
            .into_iter()
            .partition(|finding| finding.severity == Severity::Error);
        findings = [errors, warnings].concat();
        findings.truncate(limits::DIAGNOSTICS_PER_FILE);
    }
    findings
}
