//! The facts that follow from how a statement opens.

use super::types::{CopyDirection, Fact, Facts, IsolationLevel, Pragma, Verb};
use crate::dialect::Dialect;
use crate::sql::{Cursor, Token};

pub(super) fn read(statement: Cursor<'_>) -> Facts {
    let mut facts = Facts {
        verb: verb(statement.key()),
        ..Facts::default()
    };
    let rest = statement.from(1);
    match statement.key() {
        "commit" | "end" | "rollback" | "abort" if rest.has("and chain") => {
            facts.add(Fact::AndChain)
        }
        "create" if rest.at("event trigger") => facts.add(Fact::CreatesEventTrigger),
        "discard" => facts.add(Fact::ReleasesAdvisoryLocks),
        "begin" | "start" if rest.is_postgres() => facts.isolation = isolation_level(rest),
        "set" if rest.is_postgres() && sets_transaction(rest) => {
            facts.isolation = isolation_level(rest)
        }
        "copy" => facts.copy = Some(copy_direction(rest)),
        "pragma" if rest.dialect == Dialect::Sqlite => facts.pragma = pragma(rest),
        _ => {}
    }
    facts
}

fn verb(word: &str) -> Verb {
    match word.as_bytes() {
        b"create" => Verb::Create,
        b"alter" => Verb::Alter,
        b"drop" => Verb::Drop,
        b"rename" => Verb::Rename,
        b"comment" => Verb::Comment,
        b"grant" => Verb::Grant,
        b"revoke" => Verb::Revoke,
        b"do" => Verb::Do,
        b"call" => Verb::Call,
        b"set" => Verb::Set,
        b"reset" => Verb::Reset,
        b"discard" => Verb::Discard,
        b"declare" => Verb::Declare,
        b"savepoint" => Verb::Savepoint,
        b"release" => Verb::Release,
        b"rollback" => Verb::Rollback,
        b"pragma" => Verb::Pragma,
        b"attach" => Verb::Attach,
        b"detach" => Verb::Detach,
        _ => Verb::Other,
    }
}

fn sets_transaction(mut setting: Cursor<'_>) -> bool {
    setting.eat_any(&["local", "session"]);
    matches!(setting.key(), "transaction" | "transaction_isolation")
}

/// The level is given in keywords, or as the value of `transaction_isolation`.
fn isolation_level(modes: Cursor<'_>) -> Option<IsolationLevel> {
    let words: Vec<String> = modes.tokens.iter().map(Token::unquoted).collect();
    let text = words.join(" ").to_ascii_uppercase();
    let levels = [
        IsolationLevel::ReadCommitted,
        IsolationLevel::ReadUncommitted,
        IsolationLevel::RepeatableRead,
        IsolationLevel::Serializable,
    ];
    levels
        .into_iter()
        .find(|level| text.contains(level.as_sql()))
}

fn copy_direction(mut copy: Cursor<'_>) -> CopyDirection {
    copy.take_until(&["from", "to"]);
    if !copy.eat("from") {
        return CopyDirection::Out;
    }
    match copy.key() {
        // PostgreSQL takes either word to mean the client.
        "stdin" | "stdout" => CopyDirection::FromClient,
        _ => CopyDirection::FromServer,
    }
}

fn pragma(mut cursor: Cursor<'_>) -> Option<Pragma> {
    let name = cursor.object()?.name.name.to_ascii_lowercase();
    let mut value = None;
    if cursor.eat_any(&["=", "("]).is_some() {
        // SQLite also takes `==`, which is two tokens here.
        cursor.eat("=");
        let tokens = cursor.take_until(&[")", ";"]).tokens;
        value = Some(tokens.iter().map(Token::unquoted).collect());
    }
    Some(Pragma { name, value })
}
