//! Progress on standard error: a bar on a terminal, plain lines otherwise.

use std::io::{IsTerminal, Write};
use std::sync::Arc;

use crate::support::progress::{Event, Progress};

#[derive(Clone)]
pub(super) struct Terminal(Arc<Inner>);

struct Inner {
    verbose: bool,
    #[cfg(feature = "progress-bars")]
    bar: Option<bar::Bar>,
}

impl Terminal {
    pub fn new(verbose: bool) -> Self {
        Self(Arc::new(Inner {
            verbose,
            #[cfg(feature = "progress-bars")]
            bar: bar::Bar::new(),
        }))
    }

    pub fn progress(&self) -> Progress {
        let terminal = self.clone();
        Progress::new(move |event| terminal.show(event))
    }

    fn show(&self, event: Event<'_>) {
        if let Event::Statement {
            file,
            line,
            sql,
            took,
        } = event
            && self.0.verbose
        {
            return self.line(&format!(
                "  {file}:{line}  {took:>9.2?}  {}",
                crate::support::sql::summary(sql, 2000)
            ));
        }
        #[cfg(feature = "progress-bars")]
        if let Some(bar) = &self.0.bar {
            return bar.show(event);
        }
        match event {
            Event::Phase(phase) => self.line(phase),
            Event::Saved { what, path } => {
                self.line(&format!("saved a {what} in {}", path.display()))
            }
            Event::FileStarted { name, number, of } => {
                self.line(&format!("running {name} ({number} of {of})"))
            }
            _ => {}
        }
    }

    pub fn line(&self, text: &str) {
        let print = || drop(std::io::stderr().write_all(format!("{text}\n").as_bytes()));
        #[cfg(feature = "progress-bars")]
        if let Some(bar) = &self.0.bar {
            return bar.0.suspend(print);
        }
        print();
    }

    pub fn clear(&self) {
        #[cfg(feature = "progress-bars")]
        if let Some(bar) = &self.0.bar {
            bar.0.finish_and_clear();
        }
    }
}

/// Whether standard error is a terminal that wants colour.
pub fn wants_colour() -> bool {
    let is_set = |name| std::env::var_os(name).is_some_and(|value| !value.is_empty());
    std::io::stderr().is_terminal()
        && !is_set("NO_COLOR")
        && std::env::var_os("TERM").is_none_or(|term| term != "dumb")
}

pub(super) fn print_error(text: &str) {
    let label = if wants_colour() {
        "\x1b[1;31merror\x1b[0m"
    } else {
        "error"
    };
    let _ = writeln!(std::io::stderr(), "{label}: {text}");
}

#[cfg(feature = "progress-bars")]
mod bar {
    use std::time::Duration;

    use indicatif::{ProgressBar, ProgressStyle};

    use crate::support::progress::Event;

    pub(super) struct Bar(pub ProgressBar);

    impl Bar {
        /// `None` unless standard error is a terminal.
        pub fn new() -> Option<Self> {
            let bar = Self(ProgressBar::no_length());
            if bar.0.is_hidden() {
                return None;
            }
            bar.restyle("{spinner} {msg}", "connecting", 0);
            bar.0.enable_steady_tick(Duration::from_millis(100));
            Some(bar)
        }

        pub fn show(&self, event: Event<'_>) {
            match event {
                Event::Phase(phase) => {
                    self.0.reset_elapsed();
                    self.restyle("{spinner} {msg} ({elapsed})", phase, 0);
                }
                Event::ExpectBytes(total) => {
                    self.0.set_length(total);
                    self.restyle(
                        "{spinner} {msg} [{bar:24}] {bytes} of {total_bytes} ({elapsed})",
                        &self.0.message(),
                        0,
                    );
                }
                Event::Bytes(bytes) => self.0.inc(bytes),
                Event::FileStarted { name, number, of } => {
                    self.0.set_length(of as u64);
                    self.0.reset_elapsed();
                    self.restyle(
                        "{spinner} [{bar:24}] {pos} of {len} done ({elapsed}) {wide_msg}",
                        name,
                        number as u64 - 1,
                    );
                }
                _ => {}
            }
        }

        fn restyle(&self, template: &str, message: &str, position: u64) {
            if let Ok(style) = ProgressStyle::with_template(template) {
                self.0.set_style(style.progress_chars("=> "));
            }
            self.0.set_message(message.to_owned());
            self.0.set_position(position);
        }
    }
}
