//! Ties a migration folder into its crate's build.

use std::fs;
use std::path::{Path, PathBuf};

use toml::de::{DeTable, DeValue};

use super::{Initialised, Refusal, create, replace};

/// The nearest `Cargo.toml` above a folder.
pub(super) struct Manifest {
    root: PathBuf,
    pub text: String,
    /// The migration folder as seen from `root`.
    folder: String,
}

impl Manifest {
    pub fn above(folder: &Path) -> Option<Self> {
        let absolute = fs::canonicalize(folder)
            .or_else(|_| std::path::absolute(folder))
            .ok()?;
        let root = absolute
            .ancestors()
            .find(|directory| directory.join("Cargo.toml").is_file())?;
        let parts: Vec<_> = absolute
            .strip_prefix(root)
            .ok()?
            .iter()
            .map(|part| part.to_string_lossy())
            .collect();
        let folder = if parts.is_empty() {
            ".".to_owned()
        } else {
            parts.join("/")
        };
        Some(Self {
            text: fs::read_to_string(root.join("Cargo.toml")).ok()?,
            root: root.to_owned(),
            folder,
        })
    }

    /// Adds the `watch` line and its dependency, or a note where that cannot be done safely.
    pub fn wire(&self, done: &mut Initialised) -> Result<(), Refusal> {
        let call = format!("build_support::watch({:?});", self.folder);
        let table = DeTable::parse(&self.text)
            .map(|table| DeValue::Table(table.into_inner()))
            .ok();
        let Some((table, package)) = table
            .as_ref()
            .and_then(|table| Some((table, field(table, "package")?)))
        else {
            done.notes.push(format!(
                "{} is no package: call `build_support::watch` in the build.rs of the crate that embeds the folder",
                self.root.join("Cargo.toml").display()
            ));
            return Ok(());
        };
        let build = field(package, "build");
        let script = self
            .root
            .join(build.and_then(DeValue::as_str).unwrap_or("build.rs"));
        let existing = script
            .exists()
            .then(|| fs::read_to_string(&script).unwrap_or_default());
        match existing {
            _ if build.and_then(DeValue::as_bool) == Some(false) => done.notes.push(format!(
                "remove `build = false` from Cargo.toml, and call `{call}` in build.rs"
            )),
            Some(text)
                if text.lines().any(|line| {
                    !line.trim_start().starts_with("//")
                        && line.contains(&format!("watch({:?})", self.folder))
                }) => {}
            Some(text) => match with_call(&text, &call) {
                Some(edited) => {
                    replace(&script, &edited)?;
                    done.written.push(script);
                }
                None => done
                    .notes
                    .push(format!("add `{call}` to `main` in {}", script.display())),
            },
            None => {
                create(&script, &format!("fn main() {{\n    {call}\n}}\n"))?;
                done.written.push(script);
            }
        }
        self.add_dependency(table, done)
    }

    fn add_dependency(&self, table: &DeValue<'_>, done: &mut Initialised) -> Result<(), Refusal> {
        let dependency = |section, name| field(field(table, section)?, name);
        if dependency("build-dependencies", "build-support").is_some() {
            return Ok(());
        }
        let edited = dependency("dependencies", "migrate-runtime")
            .and_then(sibling_source)
            .map(|source| self.with_dependency(&source));
        match edited.filter(|edited| DeTable::parse(edited).is_ok()) {
            Some(edited) => {
                let path = self.root.join("Cargo.toml");
                replace(&path, &edited)?;
                done.written.push(path);
            }
            None => done.notes.push("Cargo.toml needs `migrate-runtime` under [dependencies], and `build-support` from the same source under [build-dependencies]".to_owned()),
        }
        Ok(())
    }

    fn with_dependency(&self, source: &str) -> String {
        const SECTION: &str = "[build-dependencies]";
        let newline = line_ending(&self.text);
        let line = format!("build-support = {source}{newline}");
        match self.text.split_once(&format!("{SECTION}{newline}")) {
            Some((before, after)) if before.is_empty() || before.ends_with('\n') => {
                format!("{before}{SECTION}{newline}{line}{after}")
            }
            _ => format!(
                "{}{newline}{newline}{SECTION}{newline}{line}",
                self.text.trim_end()
            ),
        }
    }
}

fn field<'a>(value: &'a DeValue<'a>, key: &str) -> Option<&'a DeValue<'a>> {
    value.get(key).map(toml::Spanned::get_ref)
}

fn line_ending(text: &str) -> &'static str {
    if text.contains("\r\n") { "\r\n" } else { "\n" }
}

/// Where `build-support` comes from, given where `migrate-runtime` does.
fn sibling_source(runtime: &DeValue<'_>) -> Option<String> {
    if let Some(version) = runtime.as_str() {
        return Some(format!("{version:?}"));
    }
    let mut keys = Vec::new();
    for key in ["version", "registry", "git", "branch", "tag", "rev", "path"] {
        let Some(value) = field(runtime, key).and_then(DeValue::as_str) else {
            continue;
        };
        let value = match key {
            "path" => format!(
                "{}build-support",
                value
                    .trim_end_matches('/')
                    .strip_suffix("migrate-runtime")?
            ),
            _ => value.to_owned(),
        };
        keys.push(format!("{key} = {value:?}"));
    }
    (!keys.is_empty()).then(|| format!("{{ {} }}", keys.join(", ")))
}

/// The script with `call` as the first statement of its only `main`.
fn with_call(script: &str, call: &str) -> Option<String> {
    let opens_line = |at: &usize| {
        matches!(
            script[..*at].rsplit('\n').next(),
            Some("" | "pub " | "async " | "\u{feff}")
        )
    };
    let mut mains = script
        .match_indices("fn main(")
        .map(|(at, _)| at)
        .filter(opens_line);
    let main = mains.next().filter(|_| mains.next().is_none())?;
    let (head, body) = script.split_at(main + script[main..].find('{')? + 1);
    if body.trim_start().starts_with("#!") || head[main..].contains('/') {
        return None;
    }
    let newline = line_ending(script);
    let gap = if body.starts_with(newline) {
        ""
    } else {
        newline
    };
    // Once a script names one path to watch, cargo stops rerunning it for all the others.
    let keeps_reruns = if script.contains("rerun-if-")
        || script.contains("watch(")
        || body.trim() == "}"
    {
        String::new()
    } else {
        format!(
            "{newline}    // Name here what else this script reads, as in: println!(\"cargo::rerun-if-changed=proto\");"
        )
    };
    Some(format!(
        "{head}{newline}    {call}{keeps_reruns}{gap}{body}"
    ))
}
