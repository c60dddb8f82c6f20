//! The header: the tables a file affects, how to recover from it, and the queries that verify it.

use migrate_plan::sql::{Cursor, Lexer, Object, Quoting, Span};
use migrate_plan::{Dialect, Recovery};

use super::directive::{Directive, Key};
use super::verify::Verification;
use crate::diagnostic::Finding;
use crate::source::Source;

#[derive(Default)]
pub(crate) struct Header<'a> {
    /// The `Tables affected` line, if there is one.
    pub tables_line: Option<Span>,
    /// What follows the colon on that line.
    pub tables_value: Span,
    /// The first of the `recovery.*` lines.
    pub recovery_line: Option<Span>,
    pub tables: Vec<Object>,
    recovery: [Option<String>; 3],
    pub verifications: Vec<Verification<'a>>,
    /// Whether a key is misspelt or out of place, so that its absence is no second mistake.
    pub is_excused: bool,
}

const RECOVERY_KEYS: [Key; 3] = [Key::NotStarted, Key::Partial, Key::Completed];

impl<'a> Header<'a> {
    pub fn add(
        &mut self,
        directive: &Directive,
        source: &'a Source,
        dialect: Dialect,
    ) -> Result<(), Finding> {
        let wrong = |message: String, help: &str| {
            Err(Finding::error("header", directive.span, message, help))
        };
        let key = directive.key.name();
        if let Some(index) = RECOVERY_KEYS.iter().position(|key| *key == directive.key) {
            self.recovery_line.get_or_insert(directive.span);
            let text = directive.value(&source.text);
            if self.recovery[index].is_some() {
                return wrong(
                    format!("`{key}` is given twice"),
                    "keep one, and carry it on over indented comment lines",
                );
            }
            let is_empty = text.is_empty();
            self.recovery[index] = Some(text);
            return if is_empty {
                wrong(
                    format!("`{key}` is empty"),
                    "say what an operator must do, or `No action required.`",
                )
            } else {
                Ok(())
            };
        }
        if directive.key == Key::Verify {
            self.verifications
                .push(Verification::read(directive, source, dialect)?);
            return Ok(());
        }
        if self.tables_line.is_none() {
            self.tables_line = Some(directive.span);
            self.tables_value = directive.lines[0];
        }
        for line in &directive.lines {
            self.add_tables(*line, source, dialect);
        }
        Ok(())
    }

    /// Takes each name of a list, and passes over remarks in parentheses.
    fn add_tables(&mut self, line: Span, source: &Source, dialect: Dialect) {
        if says_none(line.of(&source.lower)) {
            return;
        }
        let tokens =
            Lexer::new(&source.text, &source.lower, dialect, Quoting::of(dialect)).tokens_in(line);
        let mut cursor = Cursor::new(&tokens, dialect);
        while !cursor.is_empty() {
            match cursor.object() {
                Some(table) if !table.name.name.eq_ignore_ascii_case("and") => {
                    self.tables.push(table)
                }
                Some(_) => {}
                None => cursor.skip(),
            }
        }
    }

    pub fn recovery(&self) -> Option<Recovery> {
        let [not_started, partial, completed] =
            self.recovery.clone().map(Option::unwrap_or_default);
        if !self.recovery.iter().any(Option::is_some) {
            return None;
        }
        Some(Recovery {
            not_started,
            partial,
            completed,
        })
    }

    pub fn is_absent(&self) -> bool {
        self.tables_line.is_none() && self.recovery.iter().all(Option::is_none)
    }

    /// The `recovery.*` keys that are not given.
    pub fn missing_recovery(&self) -> Vec<&'static str> {
        RECOVERY_KEYS
            .iter()
            .zip(&self.recovery)
            .filter(|(_, text)| text.is_none())
            .map(|(key, _)| key.name())
            .collect()
    }
}

/// Whether a line of `Tables affected`, in lower case, says in words that there are none.
pub(super) fn says_none(line: &str) -> bool {
    let text = line.trim_matches(['(', ')', '.']);
    text == "n/a" || text == "none" || text.starts_with("none ")
}
