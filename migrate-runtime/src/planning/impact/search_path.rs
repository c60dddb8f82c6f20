//! What an existing routine does to PostgreSQL's search path.

use migrate_plan::{Dialect, Fact, Facts};

use super::words::Words;

/// How many bytes after the start of a setting are taken to be its value.
const LONGEST_SETTING: usize = 1000;

/// `SET SCHEMA` sets the path, and the role decides what `"$user"` in the path stands for.
const OTHER_PATH_SETTINGS: [&str; 3] = ["schema", "role", "authorization"];

/// Whether a routine's body may leave its caller with another search path.
pub(super) fn is_changed_by_body(body: &str, dialect: Dialect) -> bool {
    let facts = Facts::of_sql(body, dialect);
    // The setting's name may come to `set_config` in a variable.
    let may_pass_its_name = facts.has(Fact::CallsSetConfig) && Words::new(body).has("search_path");
    facts.changes_setting("search_path") || may_pass_its_name
}

/// The words after each point where a routine's definition may set the path. A definition is in its
/// backend's stored form and not in SQL, so the lexer cannot read it.
pub(super) fn settings_in(definition: &str) -> Vec<Words> {
    let lower = definition.to_ascii_lowercase();
    let mut starts = Vec::new();
    for (start, _) in lower.match_indices("search_path") {
        starts.push(start);
    }
    for (start, keyword) in lower.match_indices("set") {
        let rest = &lower[start + keyword.len()..];
        if OTHER_PATH_SETTINGS.iter().any(|name| sets(rest, name)) {
            starts.push(start);
        }
    }
    starts
        .into_iter()
        .map(|start| {
            let end = definition.floor_char_boundary(start + LONGEST_SETTING);
            Words::new(&definition[start..end])
        })
        .collect()
}

/// Whether the text after a `SET` goes on with `setting`.
fn sets(after_set: &str, setting: &str) -> bool {
    after_set
        .split_whitespace()
        .find(|word| !matches!(*word, "local" | "session"))
        .is_some_and(|word| word.starts_with(setting))
}
