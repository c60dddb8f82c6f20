//! What `build.rs` and the macro share. Both run unoptimised, so the folder is analysed once: [`watch`] leaves its
//! result in `OUT_DIR`, and the macro takes it from there while it is current.

use std::fmt::Write as _;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::{env, fs, io};

use crate::check::check;
use crate::folder::discover::list_files;
use crate::folder::settings::Config;

/// Makes cargo rebuild when a file in the migration folder is added, edited or deleted, and prints lint warnings.
///
/// Call it from `build.rs` with the path given to `embed_migrations!`, relative to `Cargo.toml`. Errors are left to
/// the macro, so that each is reported once.
pub fn watch(folder: impl AsRef<Path>) {
    let folder = resolve(folder.as_ref());
    println!("cargo::rerun-if-changed={}", folder.display());
    let fingerprint = fingerprint(&folder);
    let (analysis, warnings) = analyse(&folder);
    for line in warnings.iter().flat_map(|warning| warning.lines()) {
        println!("cargo::warning={line}");
    }
    let Some(out_dir) = env::var_os("OUT_DIR") else { return };
    let variable = cache_variable(&folder);
    let cache = Path::new(&out_dir).join(variable.to_ascii_lowercase());
    match store(&cache, fingerprint, &analysis) {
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
    let cache = env::var_os(cache_variable(&folder)).map(PathBuf::from);
    let is_watched = cache.is_some();
    let analysis = cache.and_then(|cache| load(&cache, fingerprint(&folder))).unwrap_or_else(|| analyse(&folder).0);
    let files = if is_watched || analysis.is_err() { Vec::new() } else { files(&folder) };
    Embedding { analysis, is_watched, files }
}

type Analysis = Result<Embedded, Vec<String>>;

fn resolve(folder: &Path) -> PathBuf {
    env::var_os("CARGO_MANIFEST_DIR").map_or_else(|| folder.to_owned(), |root| Path::new(&root).join(folder))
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
        let text = text.trim_start_matches(char::is_alphabetic).replacen("]:", "]", 1);
        if diagnostic.is_error() { errors.push(text) } else { warnings.push(text) }
    }
    let Some(plan) = checked.into_plan() else { return (Err(errors), warnings) };
    let analysis =
        serde_json::to_string(&plan).map_err(|error| vec![format!("cannot encode the plan: {error}")]).map(|json| {
            Embedded {
                schema: plan.settings.table.schema,
                table: plan.settings.table.name,
                index: plan.migrations.into_iter().map(|migration| (migration.name, migration.checksum)).collect(),
                json: Json::Text(json),
            }
        });
    (analysis, warnings)
}

fn files(folder: &Path) -> Vec<PathBuf> {
    let ignore = Config::read(folder).map(|config| config.ignore).unwrap_or_default();
    let mut names = list_files(folder, &ignore).unwrap_or_default();
    names.insert(crate::folder::settings::FILE_NAME.to_owned());
    names.into_iter().map(|name| folder.join(name)).filter(|path| path.is_file()).collect()
}

/// Changes with any file's name, size or time, and with the parsers that are built in.
fn fingerprint(folder: &Path) -> u64 {
    let mut hasher = DefaultHasher::new();
    (env!("CARGO_PKG_VERSION"), cfg!(feature = "sqlite"), cfg!(feature = "postgres")).hash(&mut hasher);
    for path in files(folder) {
        fs::metadata(&path).ok().map(|metadata| (metadata.len(), metadata.modified().ok())).hash(&mut hasher);
        path.as_os_str().hash(&mut hasher);
    }
    hasher.finish()
}

/// The environment variable that leads the macro to a folder's result.
fn cache_variable(folder: &Path) -> String {
    let mut hasher = DefaultHasher::new();
    fs::canonicalize(folder).unwrap_or_else(|_| folder.to_owned()).hash(&mut hasher);
    format!("MIGRATE_PLAN_{:016X}", hasher.finish())
}

/// Writes fields that each end in a NUL, which no name or message holds: far quicker to read back than JSON.
fn store(cache: &Path, fingerprint: u64, analysis: &Analysis) -> io::Result<()> {
    let mut fields = format!("{fingerprint}\0");
    let mut push = |field: &str| write!(fields, "{}\0", field.replace('\0', "")).map_err(io::Error::other);
    match analysis {
        Ok(Embedded { schema, table, index, json }) => {
            if let Json::Text(json) = json {
                fs::write(cache.with_extension("json"), json)?;
            }
            let names = index.iter().flat_map(|(name, checksum)| [name.as_str(), checksum]);
            ["plan", schema.as_deref().unwrap_or_default(), table].into_iter().chain(names).try_for_each(push)?;
        }
        Err(errors) => {
            push("errors")?;
            errors.iter().try_for_each(|error| push(error))?;
        }
    }
    fs::write(cache, fields)
}

fn load(cache: &Path, fingerprint: u64) -> Option<Analysis> {
    let text = fs::read_to_string(cache).ok()?;
    let mut fields = text.strip_suffix('\0')?.split('\0').map(str::to_owned);
    if fields.next()? != fingerprint.to_string() {
        return None;
    }
    if fields.next()? == "errors" {
        return Some(Err(fields.collect()));
    }
    let (schema, table) = (fields.next().filter(|schema| !schema.is_empty()), fields.next()?);
    let index = std::iter::from_fn(|| Some((fields.next()?, fields.next()?))).collect();
    Some(Ok(Embedded { schema, table, index, json: Json::File(cache.with_extension("json")) }))
}
