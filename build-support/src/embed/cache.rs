//! How `watch` hands its result to the macro: a file in `OUT_DIR`, and a variable that points to
//! it.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::Path;
use std::{fs, io};

use migrate_plan::Dialect;

use super::analysis::{Analysis, Embedded, Json, files};
use crate::syntax::is_built_for;

/// Changes with any file's name, size or time, and with the parsers that are built in.
pub(super) fn fingerprint(folder: &Path) -> u64 {
    let mut hasher = DefaultHasher::new();
    (
        env!("CARGO_PKG_VERSION"),
        [Dialect::Sqlite, Dialect::Postgres, Dialect::MySql].map(is_built_for),
    )
        .hash(&mut hasher);
    for path in files(folder) {
        fs::metadata(&path)
            .ok()
            .map(|metadata| (metadata.len(), metadata.modified().ok()))
            .hash(&mut hasher);
        path.as_os_str().hash(&mut hasher);
    }
    hasher.finish()
}

/// The environment variable that leads the macro to a folder's result.
pub(super) fn variable(folder: &Path) -> String {
    let mut hasher = DefaultHasher::new();
    fs::canonicalize(folder)
        .unwrap_or_else(|_| folder.to_owned())
        .hash(&mut hasher);
    format!("MIGRATE_PLAN_{:016X}", hasher.finish())
}

/// Writes fields that each end in a NUL, which no name or message holds: far quicker to read back
/// than JSON.
pub(super) fn store(cache: &Path, fingerprint: u64, analysis: &Analysis) -> io::Result<()> {
    let fingerprint = fingerprint.to_string();
    let mut fields = vec![fingerprint.as_str()];
    match analysis {
        Ok(Embedded {
            schema,
            table,
            index,
            json,
        }) => {
            if let Json::Text(json) = json {
                fs::write(cache.with_extension("json"), json)?;
            }
            fields.extend(["plan", schema.as_deref().unwrap_or_default(), table]);
            for (name, checksum) in index {
                fields.extend([name.as_str(), checksum]);
            }
        }
        Err(errors) => {
            fields.push("errors");
            fields.extend(errors.iter().map(String::as_str));
        }
    }
    let mut text = String::new();
    for field in fields {
        text.push_str(&field.replace('\0', ""));
        text.push('\0');
    }
    fs::write(cache, text)
}

pub(super) fn load(cache: &Path, fingerprint: u64) -> Option<Analysis> {
    let text = fs::read_to_string(cache).ok()?;
    let mut fields = text.strip_suffix('\0')?.split('\0').map(str::to_owned);
    if fields.next()? != fingerprint.to_string() {
        return None;
    }
    if fields.next()? == "errors" {
        return Some(Err(fields.collect()));
    }
    let schema = fields.next().filter(|schema| !schema.is_empty());
    let table = fields.next()?;
    let index = std::iter::from_fn(|| Some((fields.next()?, fields.next()?))).collect();
    Some(Ok(Embedded {
        schema,
        table,
        index,
        json: Json::File(cache.with_extension("json")),
    }))
}
