//! A vendor's client that keeps its connection.

use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

use super::join_columns;
use crate::Dialect;

const END: &str = "<end of answer>";

/// One connection. Dropping it, or its first error, closes it and rolls back what is open.
pub struct Session {
    dialect: Dialect,
    client: Child,
    answers: BufReader<ChildStdout>,
}

impl Session {
    pub(super) fn open(dialect: Dialect, mut client: Command) -> Self {
        let mut client = client
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        Self {
            dialect,
            answers: BufReader::new(client.stdout.take().unwrap()),
            client,
        }
    }

    /// Runs statements, each closed by `;`, and returns their rows once the server has answered.
    #[track_caller]
    pub fn sql(&mut self, script: &str) -> Vec<String> {
        match self.try_sql(script) {
            Ok(rows) => rows,
            Err(error) => panic!("{error}\nin: {script}"),
        }
    }

    /// Like [`Self::sql`], for statements that may fail.
    pub fn try_sql(&mut self, script: &str) -> Result<Vec<String>, String> {
        let request = format!("{script}\nSELECT '{END}';\n");
        self.client
            .stdin
            .as_mut()
            .unwrap()
            .write_all(request.as_bytes())
            .map_err(|error| error.to_string())?;
        let mut rows = Vec::new();
        for line in self.answers.by_ref().lines().map_while(Result::ok) {
            if line == END {
                return Ok(rows);
            }
            rows.push(join_columns(self.dialect, line));
        }
        let mut complaint = String::new();
        self.client
            .stderr
            .as_mut()
            .unwrap()
            .read_to_string(&mut complaint)
            .unwrap();
        Err(complaint)
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        let _ = self.client.kill();
        let _ = self.client.wait();
    }
}
