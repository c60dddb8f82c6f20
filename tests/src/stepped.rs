//! A run that waits at each fault point, so that a test can act at an exact moment.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::{fs, thread};

use tempfile::TempDir;

use crate::Run;
use crate::tool::PATIENCE;

/// A process under `MIGRATE_FAULT=step`. It is killed if it is dropped.
pub struct Stepped {
    child: Child,
    lines: Receiver<String>,
    stderr: String,
    passed: HashMap<String, usize>,
    is_waiting: bool,
    scratch: TempDir,
}

impl Stepped {
    pub(crate) fn start(mut command: Command, scratch: TempDir) -> Self {
        let stdout = fs::File::create(scratch.path().join("stdout")).unwrap();
        command.env("MIGRATE_FAULT", "step").stdin(Stdio::piped());
        command.stdout(stdout).stderr(Stdio::piped());
        let mut child = command.spawn().unwrap();
        let stderr = BufReader::new(child.stderr.take().unwrap());
        let (sender, lines) = channel();
        thread::spawn(move || {
            let mut said = stderr.lines().map_while(Result::ok);
            said.try_for_each(|line| sender.send(line))
        });
        Self {
            child,
            lines,
            stderr: String::new(),
            passed: HashMap::new(),
            is_waiting: false,
            scratch,
        }
    }

    /// Lets it go on to the next point, and returns that as `NAME:K`. `None` once it has ended.
    #[track_caller]
    pub fn step(&mut self) -> Option<String> {
        if std::mem::take(&mut self.is_waiting) {
            // A process that has died shows that by closing its standard error.
            let _ = self.child.stdin.as_mut().unwrap().write_all(b"\n");
        }
        loop {
            let line = match self.lines.recv_timeout(PATIENCE) {
                Ok(line) => line,
                Err(RecvTimeoutError::Disconnected) => return None,
                Err(RecvTimeoutError::Timeout) => panic!("the run hangs:\n{}", self.stderr),
            };
            if let Some(name) = line.strip_prefix("fault point: ") {
                let count = self.passed.entry(name.into()).or_default();
                *count += 1;
                self.is_waiting = true;
                return Some(format!("{name}:{count}"));
            }
            self.stderr += &(line + "\n");
        }
    }

    /// Lets it go on to `point`, which is `NAME:K`, or `NAME` for the next of that name.
    #[track_caller]
    pub fn reach(mut self, point: &str) -> Self {
        while let Some(reached) = self.step() {
            if reached == point || reached.split(':').next() == Some(point) {
                return self;
            }
        }
        panic!("the run never reached {point}: {}", self.finish())
    }

    /// `kill -9`, where it stands.
    pub fn kill(mut self) -> Run {
        self.child.kill().unwrap();
        self.finish()
    }

    /// Lets it run to its end.
    #[track_caller]
    pub fn finish(mut self) -> Run {
        while self.step().is_some() {}
        let code = self.child.wait().unwrap().code();
        let stdout = fs::read_to_string(self.scratch.path().join("stdout")).unwrap();
        Run {
            code,
            report: serde_json::from_str(&stdout).unwrap_or_default(),
            stdout,
            stderr: std::mem::take(&mut self.stderr),
        }
    }
}

impl Drop for Stepped {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
