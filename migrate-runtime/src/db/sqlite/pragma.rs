//! What we know of SQLite's pragmas.

use std::time::Duration;

use migrate_plan::sql::{SqlText, Token};
use migrate_plan::{Dialect, Facts};

/// The least time for which our statements wait for another connection's lock.
pub(super) const BUSY_TIMEOUT: Duration = Duration::from_secs(30);

/// The pragmas that belong to a connection, and that can be read without doing anything.
pub(super) const CONNECTION_PRAGMAS: &str = "analysis_limit automatic_index busy_timeout \
    cache_size cache_spill cell_size_check checkpoint_fullfsync count_changes defer_foreign_keys \
    full_column_names fullfsync ignore_check_constraints journal_mode journal_size_limit \
    legacy_alter_table locking_mode max_page_count mmap_size query_only read_uncommitted \
    recursive_triggers reverse_unordered_selects secure_delete short_column_names synchronous \
    temp_store threads trusted_schema wal_autocheckpoint writable_schema";

/// Whether `name` is one of `names`, which are separated by spaces.
pub(super) fn is_one_of(name: &str, names: &str) -> bool {
    names.split(' ').any(|known| known == name)
}

/// The name and the value of a pragma that is given a value.
pub(super) fn setting(facts: &Facts) -> Option<(&str, &str)> {
    let pragma = facts.pragma.as_ref()?;
    Some((&pragma.name, pragma.value.as_deref()?))
}

pub(super) fn is_on(value: &str) -> bool {
    is_one_of(&value.to_ascii_lowercase(), "1 on true yes")
}

/// With no journal a rollback damages the database, and with one in memory a crash does.
pub(super) fn is_unsafe_journal_mode(mode: &str) -> bool {
    // SQLite takes any prefix of a mode's name for that mode.
    let mode = mode.to_ascii_lowercase();
    !mode.is_empty() && ("off".starts_with(&mode) || "memory".starts_with(&mode))
}

/// The pragma `sql` with `value` in place of the one word or string that it is given.
pub(super) fn with_value(sql: &str, value: &str) -> String {
    let text = SqlText::new(sql, Dialect::Sqlite);
    let tokens = text.tokens();
    let is_operator = |token: &&Token<'_>| token.is_any(&["=", "("]);
    let mut from_operator = tokens.iter().skip_while(|token| !is_operator(token));
    let mut changed = sql.to_owned();
    if let Some(given) = from_operator.find(|token| !is_operator(token)) {
        changed.replace_range(given.span.range(), value);
    }
    changed
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_value_of_a_pragma_is_replaced() {
        let cases = [
            ("PRAGMA journal_mode == o", "PRAGMA journal_mode == DELETE"),
            (
                "PRAGMA a.journal_mode('off')",
                "PRAGMA a.journal_mode(DELETE)",
            ),
            (
                "PRAGMA journal_mode=off -- off",
                "PRAGMA journal_mode=DELETE -- off",
            ),
        ];
        for (sql, expected) in cases {
            assert_eq!(with_value(sql, "DELETE"), expected);
        }
    }
}
