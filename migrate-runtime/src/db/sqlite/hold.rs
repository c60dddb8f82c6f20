//! Keeping writers off a file that runs outside a transaction: one of ours lasts from its snapshot through the last
//! statement that can destroy a row. A failure undoes the whole run anyway, so the commits in between are not missed.

use migrate_plan::{Effect, Statement, StatementKind, Write};

use super::session::pragma_setting;
use crate::support::sql::starts_with_word;

/// The pragmas that do the same inside a transaction as outside one.
const INDIFFERENT_PRAGMAS: &str = "application_id busy_timeout cache_size foreign_key_check ignore_check_constraints \
    legacy_alter_table recursive_triggers user_version";

#[derive(Default)]
pub(super) struct Hold {
    statements_left: usize,
    /// Whether the file has begun a transaction of its own, which ours stands in for.
    file_has_begun: bool,
}

impl Hold {
    /// It does not reach into a statement that would fail, or do something else, inside our transaction.
    pub fn over(statements: &[&Statement]) -> Self {
        let rolls_back = statements
            .iter()
            .any(|statement| statement.kind == StatementKind::Rollback);
        let indifferent = statements
            .iter()
            .take_while(|statement| !minds_a_transaction(statement, rolls_back));
        let destroying = indifferent
            .enumerate()
            .filter(|(_, statement)| statement.effects.iter().any(may_destroy));
        Self {
            statements_left: destroying.last().map_or(0, |(position, _)| position + 1),
            file_has_begun: false,
        }
    }

    pub fn is_in_force(&self) -> bool {
        self.statements_left > 0
    }

    /// Counts a statement that has run. Returns whether it was held, and would have committed without the hold.
    pub fn pass(&mut self, statement: &Statement) -> bool {
        let Some(left) = self.statements_left.checked_sub(1) else {
            return false;
        };
        self.statements_left = left;
        match statement.kind {
            StatementKind::Begin => self.file_has_begun = true,
            StatementKind::Commit => self.file_has_begun = false,
            _ => {}
        }
        !self.file_has_begun
    }
}

fn may_destroy(effect: &Effect) -> bool {
    !matches!(
        effect,
        Effect::Create { .. }
            | Effect::Call { .. }
            | Effect::Write {
                how: Write::Insert,
                ..
            }
    )
}

fn minds_a_transaction(statement: &Statement, file_rolls_back: bool) -> bool {
    let opens_with = |keyword: &str| starts_with_word(&statement.sql, keyword);
    match statement.kind {
        StatementKind::ForeignKeys { .. } => false,
        StatementKind::Begin | StatementKind::Commit => file_rolls_back,
        StatementKind::Data | StatementKind::Schema | StatementKind::Session
            if opens_with("PRAGMA") =>
        {
            pragma_setting(&statement.sql)
                .is_none_or(|(name, _)| !INDIFFERENT_PRAGMAS.split(' ').any(|known| known == name))
        }
        // SQLite does not detach a database that the open transaction has used.
        StatementKind::Data | StatementKind::Schema | StatementKind::Session => {
            opens_with("SAVEPOINT") || opens_with("DETACH")
        }
        _ => true,
    }
}
