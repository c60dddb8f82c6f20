//! Runs `cargo-migrate`.

use std::ffi::OsStr;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::{env, fmt, fs};

use serde_json::Value;
use tempfile::TempDir;

use crate::{Stepped, wait_until};

/// A command line for `cargo-migrate`. It runs with a home folder of its own and no `PATH`, so that
/// no client of a database can help it.
pub struct Cli {
    /// For what the methods here do not cover.
    pub command: Command,
    scratch: TempDir,
}

impl Cli {
    /// The binary with these arguments.
    pub fn new(args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        Self::of(Self::binary(), args)
    }

    /// Another program, such as a wrapper around [`Self::binary`].
    pub fn of(
        program: impl AsRef<OsStr>,
        args: impl IntoIterator<Item = impl AsRef<OsStr>>,
    ) -> Self {
        let scratch = TempDir::new().unwrap();
        let mut command = Command::new(program);
        command
            .args(args)
            .env_clear()
            .env("PATH", "")
            .env("NO_COLOR", "1")
            .env("HOME", scratch.path());
        command.current_dir(scratch.path()).stdin(Stdio::null());
        Self { command, scratch }
    }

    /// The binary under test: `MIGRATE_BIN`, or else the one built with the suite.
    pub fn binary() -> PathBuf {
        match env::var_os("MIGRATE_BIN") {
            Some(path) => fs::canonicalize(path).expect("MIGRATE_BIN names a file"),
            // A test runs from `target/debug/deps`.
            None => env::current_exe()
                .unwrap()
                .parent()
                .unwrap()
                .with_file_name("migrate-under-test"),
        }
    }

    /// Adds an argument.
    pub fn arg(mut self, arg: impl AsRef<OsStr>) -> Self {
        self.command.arg(arg);
        self
    }

    /// Adds arguments.
    pub fn args(mut self, args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        self.command.args(args);
        self
    }

    /// Sets an environment variable.
    pub fn env(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.command.env(name, value);
        self
    }

    /// Runs it to its end.
    #[track_caller]
    pub fn run(self) -> Run {
        self.spawn().wait()
    }

    /// Starts it so that it waits at each fault point.
    pub fn stepped(self) -> Stepped {
        Stepped::start(self.command, self.scratch)
    }

    /// Starts it.
    pub fn spawn(mut self) -> Running {
        let [stdout, stderr] = ["stdout", "stderr"]
            .map(|name| fs::File::create(self.scratch.path().join(name)).unwrap());
        let child = (self.command.stdout(stdout).stderr(stderr).spawn()).unwrap_or_else(|error| {
            panic!("cannot start {:?}: {error}", self.command.get_program())
        });
        Running {
            child,
            scratch: self.scratch,
        }
    }
}

/// A process that is killed if it is dropped.
pub struct Running {
    child: Child,
    scratch: TempDir,
}

impl Running {
    /// Whether it has ended.
    pub fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    /// Sends it a signal, such as `TERM`.
    pub fn signal(&mut self, name: &str) {
        if !self.has_ended() {
            let kill = format!("kill -s {name} {}", self.child.id());
            assert!(
                Command::new("sh")
                    .args(["-c", &kill])
                    .status()
                    .unwrap()
                    .success()
            );
        }
    }

    /// `kill -9`.
    pub fn kill(mut self) -> Run {
        self.child.kill().unwrap();
        self.wait()
    }

    /// What it has written to standard error so far.
    pub fn stderr(&self) -> String {
        self.read("stderr")
    }

    /// Waits for its end.
    #[track_caller]
    pub fn wait(mut self) -> Run {
        wait_until("cargo-migrate ends", || self.has_ended());
        let (stdout, stderr) = (self.read("stdout"), self.read("stderr"));
        let report = serde_json::from_str(&stdout).unwrap_or_default();
        Run {
            code: self.child.wait().unwrap().code(),
            report,
            stdout,
            stderr,
        }
    }

    fn read(&self, stream: &str) -> String {
        String::from_utf8_lossy(&fs::read(self.scratch.path().join(stream)).unwrap()).into_owned()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if !self.has_ended() {
            let _ = self.child.kill();
            let _ = self.child.wait();
            eprintln!(
                "a process was still running. It had said:\n{}",
                self.stderr()
            );
        }
    }
}

/// How a process ended. `Display` shows all of it, for the message of an assertion.
pub struct Run {
    /// Its exit code; none if a signal ended it.
    pub code: Option<i32>,
    /// Its standard output as JSON, or null.
    pub report: Value,
    /// Its standard output.
    pub stdout: String,
    /// Its standard error.
    pub stderr: String,
}

impl Run {
    /// Asserts the exit code.
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert!(
            self.code == Some(code),
            "expected exit code {code}, but got {self}"
        );
        self
    }

    /// Asserts the exit code and the report's `outcome`.
    #[track_caller]
    pub fn ends(self, code: i32, outcome: &str) -> Self {
        assert!(
            self.outcome() == outcome,
            "expected the outcome {outcome}, but got {self}"
        );
        self.exits(code)
    }

    /// Asserts that either stream holds `words`.
    #[track_caller]
    pub fn mentions(self, words: &str) -> Self {
        assert!(
            self.says(words),
            "expected a mention of {words:?}, but got {self}"
        );
        self
    }

    /// Asserts the place, `FILE:LINE`, that the report blames.
    #[track_caller]
    pub fn failed_at(self, location: &str) -> Self {
        assert!(
            self.report["failed"]["location"] == location,
            "expected a failure at {location}, but got {self}"
        );
        self
    }

    /// Whether either stream holds `words`.
    pub fn says(&self, words: &str) -> bool {
        self.stdout.contains(words) || self.stderr.contains(words)
    }

    /// The report's `outcome`, or nothing.
    pub fn outcome(&self) -> &str {
        self.report["outcome"].as_str().unwrap_or_default()
    }

    /// One field of each entry in one of the report's lists, as in `each("undone", "migration")`.
    pub fn each(&self, list: &str, field: &str) -> Vec<&str> {
        let entries = self.report[list].as_array().into_iter().flatten();
        entries
            .map(|entry| {
                entry[field]
                    .as_str()
                    .unwrap_or_else(|| panic!("no {field} in {entry}"))
            })
            .collect()
    }

    /// The backup that the report names.
    #[track_caller]
    pub fn backup(&self) -> PathBuf {
        assert!(
            self.report["backup"].is_string(),
            "expected a backup, but got {self}"
        );
        self.report["backup"].as_str().unwrap().into()
    }
}

impl fmt::Display for Run {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let end = self.code.map_or("death by a signal".into(), |code| {
            format!("exit code {code}")
        });
        let stdout = if self.report.is_null() {
            self.stdout.trim_end().into()
        } else {
            self.report.to_string()
        };
        write!(
            formatter,
            "{end}\n-- stderr\n{}\n-- stdout\n{stdout}",
            self.stderr.trim_end()
        )
    }
}
