//! What `build.rs` and the macro share. Both run unoptimised, so the folder is analysed once: [`watch`] leaves its
//! result in `OUT_DIR`, and the macro takes it from there while it is current.

mod cache;

use std::env;
use std::path::{Path, PathBuf};

use crate::check::check;
use crate::folder::listing::list_files;
use crate::folder::settings::{self, Config};

/// Makes cargo rebuild when a file in the migration folder is added, edited or deleted, and prints lint warnings.
///
/// Call it from `build.rs` with the path given to `embed_migrations!`, relative to `Cargo.toml`. Errors are left to
/// the macro, so that each is reported once.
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
        // The file outlives a removed `watch` line, and the variable does not.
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

/// A plan in the form that the runtime takes.
#[derive(Debug)]
pub struct Embedded {
    /// The history table's schema.
    pub schema: Option<String>,
    /// The history table.
    pub table: String,
    /// Each migration's name and checksum.
    pub index: Vec<(String, String)>,
    /// The whole plan.
    pub json: Json,
}

/// Where the plan's JSON is.
#[derive(Debug)]
pub enum Json {
    /// Here.
    Text(String),
    /// In this file, so that it need not pass through the macro.
    File(PathBuf),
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

type Analysis = Result<Embedded, Vec<String>>;

fn resolve(folder: &Path) -> PathBuf {
    env::var_os("CARGO_MANIFEST_DIR")
        .map_or_else(|| folder.to_owned(), |root| Path::new(&root).join(folder))
}

/// The outcome, and the warnings as rendered.
fn analyse(folder: &Path) -> (Analysis, Vec<String>) {
    let checked = check(folder);
    let root = env::var_os("CARGO_MANIFEST_DIR").unwrap_or_default();
    let (mut errors, mut warnings) = (Vec::new(), Vec::new());
    for diagnostic in checked.diagnostics() {
        let mut diagnostic = diagnostic.clone();
        if let Ok(short) = Path::new(&diagnostic.file).strip_prefix(&root) {
            diagnostic.file = short.display().to_string();
        }
        // The compiler and cargo put the severity in front themselves.
        let text = diagnostic.render(false);
        let text = text
            .trim_start_matches(char::is_alphabetic)
            .replacen("]:", "]", 1);
        if diagnostic.is_error() {
            errors.push(text)
        } else {
            warnings.push(text)
        }
    }
    let Some(plan) = checked.into_plan() else {
        return (Err(errors), warnings);
    };
    let analysis = serde_json::to_string(&plan)
        .map_err(|error| vec![format!("cannot encode the plan: {error}")])
        .map(|json| Embedded {
            schema: plan.settings.table.schema,
            table: plan.settings.table.name,
            index: plan
                .migrations
                .into_iter()
                .map(|migration| (migration.name, migration.checksum))
                .collect(),
            json: Json::Text(json),
        });
    (analysis, warnings)
}

fn files(folder: &Path) -> Vec<PathBuf> {
    let ignore = Config::read(folder)
        .map(|config| config.ignore)
        .unwrap_or_default();
    let mut names = list_files(folder, &ignore).unwrap_or_default();
    names.insert(settings::FILE_NAME.to_owned());
    names
        .into_iter()
        .map(|name| folder.join(name))
        .filter(|path| path.is_file())
        .collect()
}
