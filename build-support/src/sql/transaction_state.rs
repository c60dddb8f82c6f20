//! What a statement asks to keep until its transaction ends, so that a commit in between would
//! change its meaning.

use migrate_plan::sql::{Cursor, Kind};

/// State that a commit ends.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum TransactionState {
    /// `SET LOCAL`, or `set_config` with `is_local`.
    LocalSetting,
    /// An isolation level, an access mode or the timing of constraints.
    Mode,
    /// `LOCK`, `SELECT … FOR UPDATE`, or an advisory lock of the transaction.
    Lock,
    Savepoint(String),
    /// A cursor without `WITH HOLD`.
    Cursor(String),
    /// A temporary table with `ON COMMIT DROP` or `ON COMMIT DELETE ROWS`.
    TemporaryTable(String),
    /// An open large object, or an exported snapshot.
    Handle,
}

impl TransactionState {
    /// The state that `statement` asks for by its own words. See [`Self::of_calls`] for its
    /// functions.
    pub fn of_statement(mut statement: Cursor<'_>) -> Option<Self> {
        if statement.eat("savepoint") {
            return Some(Self::Savepoint(folded_name(statement)?));
        }
        if !statement.is_postgres() {
            return None;
        }
        match statement.advance()?.key {
            "set" => {
                let scope = statement.eat_any(&["local", "session"]);
                let sets_mode = matches!(
                    statement.key(),
                    "constraints"
                        | "transaction"
                        | "transaction_isolation"
                        | "transaction_read_only"
                );
                match scope {
                    _ if sets_mode => Some(Self::Mode),
                    Some("local") => Some(Self::LocalSetting),
                    _ => None,
                }
            }
            "begin" | "start" if statement.has("isolation level") => Some(Self::Mode),
            "lock" => Some(Self::Lock),
            "select" | "perform" if locks_rows(statement) => Some(Self::Lock),
            "declare" if statement.has("cursor") && !statement.has("with hold") => {
                Some(Self::Cursor(folded_name(statement)?))
            }
            "create" if statement.has("on commit drop") || statement.has("on commit delete") => {
                let mut table = statement.after("table")?;
                table.eat("if not exists");
                Some(Self::TemporaryTable(
                    table.object()?.name.name.to_lowercase(),
                ))
            }
            _ => None,
        }
    }

    /// The state that a built-in function in `expression` leaves.
    pub fn of_calls(expression: Cursor<'_>) -> Option<Self> {
        if !expression.is_postgres() {
            return None;
        }
        let tokens = expression.tokens;
        (1..tokens.len())
            .filter(|&at| tokens[at].key == "(")
            .find_map(|at| match tokens[at - 1].key {
                "set_config" if may_be_local(expression.from(at)) => Some(Self::LocalSetting),
                "lo_open" | "pg_export_snapshot" => Some(Self::Handle),
                function if function.contains("advisory_xact_lock") => Some(Self::Lock),
                _ => None,
            })
    }

    /// Whether `statement` gives this state up before the transaction ends.
    pub fn is_ended_by(&self, statement: Cursor<'_>) -> bool {
        let (verb, name) = match self {
            Self::Savepoint(name) => ("release", name),
            Self::Cursor(_) if statement.at("close all") => return true,
            Self::Cursor(name) => ("close", name),
            Self::TemporaryTable(name) => ("drop table", name),
            _ => return false,
        };
        statement.at(verb)
            && statement.tokens.iter().any(|token| {
                matches!(token.kind, Kind::Word | Kind::QuotedName)
                    && token.unquoted().to_lowercase() == *name
            })
    }

    /// For a message, as in "a commit would end {description}".
    pub fn description(&self) -> String {
        match self {
            Self::LocalSetting => "the local setting".into(),
            Self::Mode => "the transaction's mode".into(),
            Self::Lock => "the lock".into(),
            Self::Savepoint(name) => format!("the savepoint `{name}`"),
            Self::Cursor(name) => format!("the cursor `{name}`"),
            Self::TemporaryTable(name) => format!("the rows of `{name}`"),
            Self::Handle => "the handle".into(),
        }
    }
}

fn folded_name(mut cursor: Cursor<'_>) -> Option<String> {
    Some(cursor.ident()?.text.to_lowercase())
}

fn locks_rows(query: Cursor<'_>) -> bool {
    [
        "for update",
        "for no key update",
        "for share",
        "for key share",
    ]
    .iter()
    .any(|clause| query.mentions(clause))
}

/// Whether the last of `set_config`'s arguments is anything but a plain `false`.
fn may_be_local(mut arguments: Cursor<'_>) -> bool {
    let is_local = arguments.group().and_then(|list| list.split(",").nth(2));
    is_local.is_none_or(|flag| flag.tokens.len() != 1 || flag.switch() != Some(false))
}
