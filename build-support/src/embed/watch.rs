//! The build script's entry, and the macro's.

use std::env;
use std::path::{Path, PathBuf};

use super::analysis::{Embedded, analyse, files};
use super::cache;

/// Makes cargo rebuild when a file in the migration folder is added, edited or deleted, and prints
/// lint warnings.
///
/// Call it from `build.rs` with the path given to `embed_migrations!`, relative to `Cargo.toml`.
/// Errors are left to the macro, so that each is reported once.
pub fn watch(folder: impl AsRef<Path>) {
    let folder = resolve(folder.as_ref());
    println!("cargo::rerun-if-changed={}", folder.display());
    let fingerprint = cache::fingerprint(&folder);
    let (analysis, warnings) = analyse(&folder);
    for line in warnings.iter().flat_map(|warning| warning.lines()) {
        println!("cargo::warning={line}");
    }
    let Some(out_dir) = env::var_os("OUT_DIR") else {
        return;
    };
    let variable = cache::variable(&folder);
    let cache = Path::new(&out_dir).join(variable.to_ascii_lowercase());
    match cache::store(&cache, fingerprint, &analysis) {
        // The macro goes by the variable, because the file would outlive a removed `watch` line.
        Ok(()) => println!("cargo::rustc-env={variable}={}", cache.display()),
        Err(error) => println!("cargo::warning=cannot write {}: {error}", cache.display()),
    }
}

/// What the macro expands to.
#[derive(Debug)]
pub struct Embedding {
    /// The plan, or each error as rendered.
    pub analysis: Result<Embedded, Vec<String>>,
    /// Whether `build.rs` calls [`watch`] for this folder.
    pub is_watched: bool,
    /// Files whose edits the compiler must track by itself.
    pub files: Vec<PathBuf>,
}

/// The result for a folder: from [`watch`] if that is current, and otherwise made now.
pub fn embedding(folder: &Path) -> Embedding {
    let folder = resolve(folder);
    let cache = env::var_os(cache::variable(&folder)).map(PathBuf::from);
    let is_watched = cache.is_some();
    let analysis = cache
        .and_then(|cache| cache::load(&cache, cache::fingerprint(&folder)))
        .unwrap_or_else(|| analyse(&folder).0);
    let files = if is_watched || analysis.is_err() {
        Vec::new()
    } else {
        files(&folder)
    };
    Embedding {
        analysis,
        is_watched,
        files,
    }
}

fn resolve(folder: &Path) -> PathBuf {
    env::var_os("CARGO_MANIFEST_DIR")
        .map_or_else(|| folder.to_owned(), |root| Path::new(&root).join(folder))
}
