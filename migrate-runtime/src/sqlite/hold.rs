//! Keeping writers off a file that runs outside a transaction: each statement gets one of ours, back to back.

use migrate_plan::{Effect, Statement, StatementKind, Write};

/// How many statements from the start the hold must last: through the last one that can destroy a row, but not
/// into one that would fail, or do something else, inside a transaction.
pub(super) fn length(statements: &[&Statement]) -> usize {
    let indifferent = statements.iter().take_while(|statement| !minds_a_transaction(statement));
    let destroying = indifferent.enumerate().filter(|(_, statement)| statement.effects.iter().any(may_destroy));
    destroying.last().map_or(0, |(position, _)| position + 1)
}

fn may_destroy(effect: &Effect) -> bool {
    !matches!(effect, Effect::Create { .. } | Effect::Call { .. } | Effect::Write { how: Write::Insert, .. })
}

fn minds_a_transaction(statement: &Statement) -> bool {
    let opens_with =
        |keyword: &str| statement.sql.get(..keyword.len()).is_some_and(|word| word.eq_ignore_ascii_case(keyword));
    match statement.kind {
        StatementKind::ForeignKeys { .. } => false,
        StatementKind::Data | StatementKind::Schema | StatementKind::Session => {
            opens_with("PRAGMA") || opens_with("SAVEPOINT")
        }
        _ => true,
    }
}
