//! The one list of the rules that `[lints]` and `-- allow:` can name.

use super::lint::{Check, Lint};
use super::{
    add_required_column, algorithm_copy, blocking_index, blocking_lock, blocking_unique,
    change_column_type, drop_column, drop_schema, drop_table, empty_migration,
    enum_members_changed, hard_delete, inline_references, long_identifier, missing_down,
    mixed_ddl_backfill, modify_drops_attribute, new_enum_value, null_anti_join, nullable_concat,
    plain_personal_data, rename_column, rename_table, set_not_null, split_transaction,
    table_rewrite, truncate, unbounded_update, unchecked_cast, unchecked_foreign_key,
    unportable_type, untouched_table, validating_constraint, version_gap,
};
use crate::diagnostic::Severity;
use crate::suggest::{closest, did_you_mean};

/// `docs/lints.md` has an entry for each.
pub(crate) const LINTS: &[Lint] = &[
    raised_elsewhere("syntax", Severity::Error),
    raised_elsewhere("unknown-table", Severity::Error),
    raised_elsewhere("unknown-column", Severity::Error),
    raised_elsewhere("unknown-index", Severity::Error),
    raised_elsewhere("unknown-constraint", Severity::Error),
    raised_elsewhere("unknown-type", Severity::Error),
    raised_elsewhere("value-count", Severity::Error),
    raised_elsewhere("duplicate", Severity::Error),
    raised_elsewhere("still-referenced", Severity::Error),
    raised_elsewhere("history-table", Severity::Error),
    raised_elsewhere("incomplete-down", Severity::Error),
    raised_elsewhere("inexact-down", Severity::Warning),
    raised_elsewhere("table-name-case", Severity::Warning),
    raised_elsewhere("unused-allow", Severity::Warning),
    add_required_column::LINT,
    change_column_type::LINT,
    rename_column::LINT,
    new_enum_value::LINT,
    split_transaction::LINT,
    blocking_index::LINT,
    validating_constraint::LINT,
    blocking_unique::LINT,
    set_not_null::LINT,
    table_rewrite::LINT,
    rename_table::LINT,
    drop_table::LINT,
    drop_column::LINT,
    drop_schema::LINT,
    truncate::LINT,
    hard_delete::LINT,
    unbounded_update::LINT,
    nullable_concat::LINT,
    unchecked_cast::LINT,
    unchecked_foreign_key::LINT,
    null_anti_join::LINT,
    empty_migration::LINT,
    missing_down::LINT,
    version_gap::LINT,
    untouched_table::LINT,
    plain_personal_data::LINT,
    long_identifier::LINT,
    algorithm_copy::LINT,
    blocking_lock::LINT,
    enum_members_changed::LINT,
    inline_references::LINT,
    modify_drops_attribute::LINT,
    mixed_ddl_backfill::LINT,
    unportable_type::LINT,
];

const fn raised_elsewhere(name: &'static str, level: Severity) -> Lint {
    Lint {
        name,
        level,
        check: Check::Elsewhere,
    }
}

/// The rule of this name, or else a hint.
pub(crate) fn named(name: &str) -> Result<&'static str, String> {
    let name = name.to_ascii_lowercase().replace('_', "-");
    let names = || LINTS.iter().map(|lint| lint.name);
    let hint = "use the name in brackets in the warning, as in `warning[blocking-index]`";
    names()
        .find(|rule| *rule == name)
        .ok_or_else(|| did_you_mean(closest(&name, names()), hint))
}
