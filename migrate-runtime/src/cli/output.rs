//! Printing a command's result.

use std::fmt::Display;
use std::io::Write;

use serde::Serialize;

use super::terminal;
use crate::api::Error;
use crate::run::status::Status;

/// A command's result, for people and as JSON.
pub(super) struct CommandOutput {
    text: String,
    json: String,
    exit_code: u8,
}

impl CommandOutput {
    pub fn of_status(status: &Status, is_check: bool) -> Self {
        let mut output = Self::from(status);
        if terminal::takes_colour(&std::io::stdout()) {
            output.text = status.coloured();
        }
        if is_check && !status.is_up_to_date() {
            output.exit_code = 1;
        }
        output
    }
}

impl<T: Display + Serialize> From<T> for CommandOutput {
    fn from(value: T) -> Self {
        let json = serde_json::to_string_pretty(&value)
            .unwrap_or_else(|error| serde_json::json!({ "error": error.to_string() }).to_string());
        Self {
            text: value.to_string(),
            json,
            exit_code: 0,
        }
    }
}

/// Prints the result, and returns the exit code. JSON goes to standard output whatever the outcome.
pub(super) fn print_result(result: Result<CommandOutput, Error>, as_json: bool) -> u8 {
    match result {
        Ok(output) => {
            print(if as_json { &output.json } else { &output.text });
            output.exit_code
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
