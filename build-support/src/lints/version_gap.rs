//! A skipped number often means a file that was lost in a merge.

use super::context::Context;
use super::lint::{Check, Hit, Lint};
use crate::diagnostic::Severity;

pub(super) const LINT: Lint = Lint {
    name: "version-gap",
    level: Severity::Warning,
    check: Check::Script(check),
};

fn check(context: &Context<'_>) -> Vec<Hit> {
    // Longer numbers are dates, and round ones leave room on purpose.
    let number = |version: &str| {
        version
            .parse::<u32>()
            .ok()
            .filter(|number| *number < 100_000)
    };
    let place = &context.script.place;
    match (
        place.previous_version.and_then(number),
        number(place.version),
    ) {
        (Some(previous), Some(own))
            if own > previous + 1 && (own % 10 != 0 || previous % 10 != 0) =>
        {
            vec![Hit::new(
                context.script.section.opening,
                format!("version {own} follows version {previous}"),
                format!(
                    "restore what is missing, or number this one {}",
                    previous + 1
                ),
            )]
        }
        _ => Vec::new(),
    }
}
