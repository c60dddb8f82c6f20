//! A checked folder in the form that the macro needs.

use std::env;
use std::path::{Path, PathBuf};

use crate::check::check;
use crate::folder::config;
use crate::folder::listing::list_files;
use crate::settings::read_config;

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

/// The plan, or each error as it is rendered.
pub(super) type Analysis = Result<Embedded, Vec<String>>;

/// The outcome, and the warnings as rendered.
pub(super) fn analyse(folder: &Path) -> (Analysis, Vec<String>) {
    let checked = check(folder);
    let root = env::var_os("CARGO_MANIFEST_DIR").unwrap_or_default();
    let mut errors = Vec::new();
    let mut warnings = Vec::new();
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

pub(super) fn files(folder: &Path) -> Vec<PathBuf> {
    let ignore = read_config(folder)
        .map(|config| config.ignore)
        .unwrap_or_default();
    let mut names = list_files(folder, &ignore).unwrap_or_default();
    names.insert(config::FILE_NAME.to_owned());
    names
        .into_iter()
        .map(|name| folder.join(name))
        .filter(|path| path.is_file())
        .collect()
}
