//! Printing a command's result.

use std::fmt::{self, Display};
use std::io::Write;

use serde::Serialize;

use super::terminal;
use crate::api::Error;
use crate::run::backup::BackupInfo;

/// A command's result, for people and as JSON.
pub(super) struct CommandOutput {
    text: String,
    json: String,
}

impl<T: Display + Serialize> From<T> for CommandOutput {
    fn from(value: T) -> Self {
        let json = serde_json::to_string_pretty(&value)
            .unwrap_or_else(|error| serde_json::json!({ "error": error.to_string() }).to_string());
        Self {
            text: value.to_string(),
            json,
        }
    }
}

/// Prints the result, and returns the exit code. JSON goes to standard output whatever the outcome.
pub(super) fn print_result(result: Result<CommandOutput, Error>, as_json: bool) -> u8 {
    match result {
        Ok(output) => {
            print(if as_json { &output.json } else { &output.text });
            0
        }
        Err(error) => {
            let output = CommandOutput::from(error.report());
            terminal::print_error(&output.text);
            if as_json {
                print(&output.json);
            }
            error.exit_code()
        }
    }
}

pub(super) fn print(text: &str) {
    // A reader that has gone away must not change the exit code.
    let _ = writeln!(std::io::stdout(), "{text}");
}

#[derive(Serialize)]
pub(super) struct BackupList {
    pub backups: Vec<BackupInfo>,
}

impl Display for BackupList {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.backups.is_empty() {
            return formatter.write_str("There are no backups.");
        }
        let lines: Vec<_> = self.backups.iter().map(BackupInfo::to_string).collect();
        formatter.write_str(&lines.join("\n"))
    }
}
