//! How statements get along with transactions and `LOCK TABLES` where each change of schema commits
//! by itself, as on MySQL.

use std::collections::BTreeSet;

use migrate_plan::sql::{Cursor, SqlText};
use migrate_plan::{Dialect, Effect, Fact, ObjectKind, Statement, StatementKind, Verb, Write};

use super::table_references::table_references;

/// Whether `statement` is sure to commit an open transaction before it does anything.
pub(crate) fn commits_implicitly(statement: &Statement) -> bool {
    let is_ddl = |effect: &Effect| match effect {
        Effect::Write { how, .. } => matches!(how, Write::Truncate { .. }),
        Effect::Call { .. } | Effect::Unknown | Effect::RenumberRows => false,
        _ => true,
    };
    statement.kind == StatementKind::Schema
        && !is_block(statement)
        && (statement.effects.iter().any(is_ddl) || locks_tables(statement))
}

/// Whether the body of a routine or a block may end the transaction that it runs in.
pub(crate) fn code_may_commit(sql: &str) -> bool {
    const PHRASES: &[&str] = &[
        "commit",
        "rollback",
        "start transaction",
        "xa",
        "autocommit",
        "execute",
        "create",
        "alter",
        "drop",
        "rename",
        "truncate",
        "grant",
        "revoke",
        "analyze",
        "optimize",
        "repair",
        "flush",
        "check table",
        "lock table",
        "lock tables",
        "unlock",
        // Such a handler would go on after a deadlock has rolled the transaction back.
        "sqlexception",
    ];
    let text = SqlText::new(sql, Dialect::MySql);
    let tokens = text.tokens();
    let mut rest = Cursor::new(&tokens, Dialect::MySql);
    while let Some(token) = rest.tokens.first() {
        let is_harmless = rest.key_at(1) == "temporary" || rest.at("truncate (");
        let has_phrase = PHRASES.iter().any(|phrase| rest.at(phrase));
        if (has_phrase && !is_harmless) || token.is("@@autocommit") {
            return true;
        }
        rest.advance();
    }
    false
}

/// Whether the server takes such a statement under a `LOCK TABLES` that has all its tables, or the
/// lock can stand in for it.
pub(crate) fn fits_table_lock(statement: &Statement) -> bool {
    if statement.repeat || is_block(statement) {
        return false;
    }
    if statement.kind != StatementKind::Schema {
        return !statement.effects.contains(&Effect::Unknown) && can_list_tables(statement);
    }
    if statement.effects.is_empty() {
        let sets = statement.facts.verb == Verb::Set;
        return sets || locks_tables(statement) || unlocks_tables(statement);
    }
    // This runs one statement, which the server refuses whole if the lock does not allow it.
    if starts_with(statement, "execute") {
        return true;
    }
    statement.effects.iter().all(|effect| match effect {
        Effect::Write { .. } | Effect::Call { .. } => true,
        Effect::Alter { kind, .. } | Effect::Rename { kind, .. } => *kind == ObjectKind::Table,
        Effect::Drop {
            kind: ObjectKind::Table,
            ..
        } => true,
        Effect::Create { kind, .. } | Effect::Drop { kind, .. } => {
            matches!(kind, ObjectKind::Index | ObjectKind::Trigger)
        }
        Effect::Unknown | Effect::RenumberRows => false,
    })
}

/// A lock lists each name once, and ours has no table of another database.
fn can_list_tables(statement: &Statement) -> bool {
    let mut names = BTreeSet::new();
    table_references(&statement.sql)
        .into_iter()
        .all(|used| match &used.table.schema {
            Some(database) => database.eq_ignore_ascii_case("information_schema"),
            None => names.insert(used.used_as),
        })
}

/// Whether it changes no row or column of any table that it leaves.
pub(crate) fn only_renames_or_drops_tables(statement: &Statement) -> bool {
    let is_such = |effect: &Effect| match effect {
        Effect::Rename { kind, .. } | Effect::Drop { kind, .. } => *kind == ObjectKind::Table,
        _ => false,
    };
    statement.effects.iter().all(is_such)
}

pub(crate) fn renames_table(statement: &Statement) -> bool {
    statement.effects.iter().any(|effect| match effect {
        Effect::Rename { kind, .. } => *kind == ObjectKind::Table,
        _ => false,
    })
}

/// Whether the journal must not be written through the session after it, because the write would
/// be refused or would not reach the replicas as the rest of the journal does.
pub(crate) fn unfits_session_for_journal(statement: &Statement) -> bool {
    const WORDS: [&str; 5] = [
        "sql_log_bin",
        "gtid_",
        "skip_replication",
        "read only",
        "read_only",
    ];
    if statement.facts.verb != Verb::Set {
        return false;
    }
    let sql = statement.sql.to_lowercase();
    WORDS.iter().any(|word| sql.contains(word))
}

/// Whether it is one of MariaDB's compound statements outside a routine.
pub(crate) fn is_block(statement: &Statement) -> bool {
    statement.facts.has(Fact::Compound) && !statement.facts.is_definition()
}

pub(crate) fn locks_tables(statement: &Statement) -> bool {
    starts_with(statement, "lock table") || starts_with(statement, "lock tables")
}

pub(crate) fn unlocks_tables(statement: &Statement) -> bool {
    starts_with(statement, "unlock table") || starts_with(statement, "unlock tables")
}

fn starts_with(statement: &Statement, phrase: &str) -> bool {
    // This spares the long statements of a seed from being read.
    if statement.kind != StatementKind::Schema || statement.facts.verb != Verb::Other {
        return false;
    }
    let text = SqlText::new(&statement.sql, Dialect::MySql);
    Cursor::new(&text.tokens(), Dialect::MySql).at(phrase)
}
