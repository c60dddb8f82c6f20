//! The settings beside a script: diesel's `metadata.toml` and Flyway's `.sql.conf`.

use migrate_plan::sql::Span;

use crate::diagnostic::{Diagnostic, Finding};
use crate::source::Source;

/// Whether the file turns the transaction off. One that may keep its script from running is
/// refused.
pub(crate) fn forbids_transaction(source: &Source) -> Result<bool, Box<Diagnostic>> {
    let mut forbids = false;
    for line in source.lines(Span::new(0, source.text.len())) {
        let setting = line.of(&source.lower).split('#').next().unwrap_or_default();
        let Some((key, value)) = setting.split_once('=') else {
            continue;
        };
        match (key.trim(), value.trim()) {
            ("run_in_transaction" | "executeintransaction", "false") => forbids = true,
            ("shouldexecute", condition) if condition != "true" => {
                let finding = Finding::error(
                    "marker",
                    line,
                    "this condition would not be checked, so the script would run on every \
                     database",
                    "remove the line if the script is for all of them, or else list the script in \
                     `ignore`",
                );
                return Err(Box::new(finding.locate(source)));
            }
            _ => {}
        }
    }
    Ok(forbids)
}
