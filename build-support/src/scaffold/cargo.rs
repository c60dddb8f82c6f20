//! Ties a migration folder into its crate's build.

use std::fs;
use std::path::{Path, PathBuf};

use toml_edit::{DocumentMut, InlineTable, Item, Value};

use super::files::{create, replace};
use super::initialised::Initialised;
use super::project::workspace_root;
use super::refusal::Refusal;

const RUNTIME: &str = "migrate-runtime";
const SUPPORT: &str = "build-support";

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
    pub fn add_watch(&self, done: &mut Initialised) -> Result<(), Refusal> {
        let document = self.text.parse::<DocumentMut>().ok();
        let Some(document) = document.filter(|document| document.contains_key("package")) else {
            done.notes.push(format!(
                "{} is no package: call `build_support::watch` in the build.rs of the crate that \
                 embeds the folder",
                self.root.join("Cargo.toml").display()
            ));
            return Ok(());
        };
        self.add_call(document["package"].get("build"), done)?;
        self.add_dependency(document, done)
    }

    /// `build` is the package's key of that name, which may move the build script or turn it off.
    fn add_call(&self, build: Option<&Item>, done: &mut Initialised) -> Result<(), Refusal> {
        let watch = format!("watch({:?})", self.folder);
        let call = format!("build_support::{watch};");
        if build.and_then(Item::as_bool) == Some(false) {
            done.notes.push(format!(
                "remove `build = false` from Cargo.toml, and call `{call}` in build.rs"
            ));
            return Ok(());
        }
        let script = self
            .root
            .join(build.and_then(Item::as_str).unwrap_or("build.rs"));
        if !script.exists() {
            create(&script, &format!("fn main() {{\n    {call}\n}}\n"))?;
            done.written.push(script);
            return Ok(());
        }
        let text = fs::read_to_string(&script).unwrap_or_default();
        let mut code = text
            .lines()
            .filter(|line| !line.trim_start().starts_with("//"));
        if code.any(|line| line.contains(&watch)) {
            return Ok(());
        }
        match with_call(&text, &call) {
            Some(edited) => {
                replace(&script, &edited)?;
                done.written.push(script);
            }
            None => done
                .notes
                .push(format!("add `{call}` to `main` in {}", script.display())),
        }
        Ok(())
    }

    fn add_dependency(
        &self,
        mut document: DocumentMut,
        done: &mut Initialised,
    ) -> Result<(), Refusal> {
        if dependency(document.as_item(), "build-dependencies", SUPPORT).is_some() {
            return Ok(());
        }
        let runtime = dependency(document.as_item(), "dependencies", RUNTIME);
        let source = if runtime.is_some_and(|runtime| runtime.get("workspace").is_some()) {
            self.source_in_workspace(&mut document, done)?
        } else {
            runtime.and_then(sibling_source)
        };
        let section = document
            .entry("build-dependencies")
            .or_insert_with(toml_edit::table);
        let (Some(source), Some(section)) = (source, section.as_table_like_mut()) else {
            let note = "Cargo.toml needs `migrate-runtime` under [dependencies], and \
                        `build-support` from the same source under [build-dependencies]";
            done.notes.push(note.to_owned());
            return Ok(());
        };
        section.insert(SUPPORT, Item::Value(source));
        save(&self.root, &document, &self.text, done)
    }

    /// Sees to it that the workspace has `build-support` too, and gives what then refers to that.
    /// `own` is this package's manifest, which may also be the workspace's.
    fn source_in_workspace(
        &self,
        own: &mut DocumentMut,
        done: &mut Initialised,
    ) -> Result<Option<Value>, Refusal> {
        let is_shared = match workspace_root(&self.root) {
            Some(root) if root == self.root => share_dependency(own).is_some(),
            Some(root) => {
                let text = fs::read_to_string(root.join("Cargo.toml")).unwrap_or_default();
                let mut document = text.parse::<DocumentMut>().unwrap_or_default();
                let is_new = share_dependency(&mut document);
                if is_new == Some(true) {
                    save(root, &document, &text, done)?;
                }
                is_new.is_some()
            }
            None => false,
        };
        if !is_shared {
            return Ok(None);
        }
        Ok(Some(InlineTable::from_iter([("workspace", true)]).into()))
    }
}

fn dependency<'a>(manifest: &'a Item, section: &str, name: &str) -> Option<&'a Item> {
    manifest.get(section)?.get(name)
}

/// Adds `build-support` to a workspace's dependencies, and returns whether it was missing. `None`
/// if they do not say where `migrate-runtime` comes from.
fn share_dependency(manifest: &mut DocumentMut) -> Option<bool> {
    let workspace = manifest.get_mut("workspace")?;
    if dependency(workspace, "dependencies", SUPPORT).is_some() {
        return Some(false);
    }
    let source = sibling_source(dependency(workspace, "dependencies", RUNTIME)?)?;
    let section = workspace.get_mut("dependencies")?.as_table_like_mut()?;
    section.insert(SUPPORT, Item::Value(source));
    Some(true)
}

/// Writes the `Cargo.toml` in `root`, with the line endings of its `former` text.
fn save(
    root: &Path,
    manifest: &DocumentMut,
    former: &str,
    done: &mut Initialised,
) -> Result<(), Refusal> {
    let text = manifest.to_string().replace("\r\n", "\n");
    let path = root.join("Cargo.toml");
    replace(&path, text.replace('\n', line_ending(former)))?;
    done.written.push(path);
    Ok(())
}

/// Where `build-support` comes from, given where `migrate-runtime` does.
fn sibling_source(runtime: &Item) -> Option<Value> {
    if let Some(version) = runtime.as_str() {
        return Some(version.into());
    }
    let mut source = InlineTable::new();
    for key in ["version", "registry", "git", "branch", "tag", "rev"] {
        if let Some(value) = runtime.get(key).and_then(Item::as_str) {
            source.insert(key, value.into());
        }
    }
    if let Some(path) = runtime.get("path").and_then(Item::as_str) {
        let parent = path.trim_end_matches('/').strip_suffix("migrate-runtime")?;
        source.insert("path", format!("{parent}build-support").into());
    }
    if source.is_empty() {
        None
    } else {
        Some(source.into())
    }
}

fn line_ending(text: &str) -> &'static str {
    if text.contains("\r\n") { "\r\n" } else { "\n" }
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
    let (Some(main), None) = (mains.next(), mains.next()) else {
        return None;
    };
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
    let keeps_reruns =
        if script.contains("rerun-if-") || script.contains("watch(") || body.trim() == "}" {
            String::new()
        } else {
            format!(
                "{newline}    // Name here what else this script reads, as in: \
                 println!(\"cargo::rerun-if-changed=proto\");"
            )
        };
    Some(format!(
        "{head}{newline}    {call}{keeps_reruns}{gap}{body}"
    ))
}
