//! Transaction control, settings and maintenance.

use migrate_plan::sql::{Cursor, Object};
use migrate_plan::{Change, Dialect, ObjectKind, StatementKind as Kind};

use super::reader::{Outcome, Reader};
use crate::sql::action::Action;

/// The settings that MySQL or MariaDB refuses to change while a transaction is open.
const SET_BETWEEN_TRANSACTIONS: [&str; 8] = [
    "sql_log_bin",
    "binlog_format",
    "binlog_direct_non_transactional_updates",
    "gtid_next",
    "gtid_seq_no",
    "gtid_domain_id",
    "skip_replication",
    "session_track_gtids",
];

impl Reader {
    pub(super) fn utility(&mut self, verb: &str, mut cursor: Cursor<'_>) -> Outcome {
        Some(match verb {
            "begin" => Kind::Begin,
            "start" if cursor.at("transaction") => Kind::Begin,
            "prepare" if cursor.at("transaction") && cursor.is_postgres() => return None,
            "commit" | "rollback" if cursor.at("prepared") => {
                self.push(Action::Unknown);
                Kind::OutsideTransaction
            }
            "commit" | "end" => Kind::Commit,
            "rollback" if cursor.has("to") => Kind::Data,
            "rollback" | "abort" => Kind::Rollback,
            "savepoint" | "release" | "show" | "fetch" | "move" | "close" | "notify"
            | "checkpoint" | "signal" | "get" => Kind::Data,
            "reset" | "use" => {
                if verb == "use" || cursor.at("search_path") || cursor.at("all") {
                    self.push(Action::SearchPath(None));
                }
                if verb == "reset" && cursor.is_mysql() {
                    return None;
                } else {
                    Kind::Session
                }
            }
            "discard" if cursor.at("all") => Kind::OutsideTransaction,
            "prepare" | "deallocate" | "listen" | "unlisten" | "discard" | "load" => Kind::Session,
            // In MariaDB's Oracle mode it opens a whole block.
            "declare" if cursor.is_mysql() => return None,
            "declare" => {
                self.calls(cursor);
                Kind::Data
            }
            "lock" if cursor.is_postgres() => Kind::Data,
            "explain" | "describe" | "desc" => {
                let options = cursor.take_until(&[
                    "select", "insert", "update", "delete", "merge", "with", "create", "execute",
                    "replace", "refresh",
                ]);
                let runs = options
                    .tokens
                    .iter()
                    .any(|token| matches!(token.key, "analyze" | "analyse"));
                if runs {
                    self.statement(cursor)
                } else {
                    Kind::Data
                }
            }
            "attach" => Kind::Session,
            "detach" => Kind::OutsideTransaction,

            "execute" => {
                self.calls(cursor);
                return None;
            }
            _ => return self.maintenance(verb, cursor),
        })
    }

    fn maintenance(&mut self, verb: &str, mut cursor: Cursor<'_>) -> Outcome {
        Some(match verb {
            // MariaDB's ANALYZE runs the statement that follows it.
            "analyze" if cursor.is_mysql() && !cursor.has("table") && !cursor.has("tables") => {
                return None;
            }
            "analyze" if cursor.is_mysql() && cursor.has("histogram") => {
                let object = cursor.after("table").or(cursor.after("tables"))?.object()?;
                self.push(Action::Annotate {
                    kind: ObjectKind::Table,
                    object,
                });
                Kind::Schema
            }
            "vacuum" => {
                if cursor.dialect == Dialect::Sqlite && !cursor.has("into") {
                    self.push(Action::RenumberRows);
                }
                Kind::OutsideTransaction
            }
            "reindex" if cursor.is_postgres() => {
                let is_concurrent = cursor
                    .tokens
                    .iter()
                    .any(|token| token.key == "concurrently");
                cursor.group();
                if is_concurrent || matches!(cursor.key(), "database" | "system" | "schema") {
                    Kind::OutsideTransaction
                } else {
                    Kind::Schema
                }
            }
            "cluster" => {
                cursor.group();
                cursor.eat("verbose");
                if cursor.is_empty() {
                    return Some(Kind::OutsideTransaction);
                }
                // It marks the index that it is given.
                self.push(Action::Annotate {
                    kind: ObjectKind::Table,
                    object: cursor.after("on").unwrap_or(cursor).object()?,
                });
                Kind::Schema
            }
            "analyze" | "analyse" | "reindex" | "lock" | "unlock" | "optimize" | "check"
            | "checksum" | "flush" => Kind::Schema,
            _ => return None,
        })
    }

    pub(super) fn set(&mut self, mut cursor: Cursor<'_>) -> Outcome {
        if cursor.is_mysql() && cursor.eat("statement") {
            return Some(self.statement(cursor.after("for")?));
        }
        self.calls(cursor);
        if cursor.is_postgres() {
            cursor.eat_any(&["session", "local"]);
            if cursor
                .eat_any(&["search_path to", "search_path =", "schema"])
                .is_some()
            {
                let schemas = cursor.split(",").map(|mut schema| match schema.key() {
                    "default" => None,
                    _ => schema
                        .ident()
                        .map(|name| name.text)
                        .or_else(|| schema.advance().map(|token| token.unquoted())),
                });
                self.push(Action::SearchPath(schemas.collect()));
            }
            return Some(Kind::Session);
        }
        let mut kind = Kind::Session;
        for mut assignment in cursor.split(",") {
            let target = assignment.take_until(&["=", ":="]);
            let names = |word: &str| {
                target.tokens.iter().any(|token| {
                    token
                        .text
                        .strip_prefix("@@")
                        .unwrap_or(token.text)
                        .eq_ignore_ascii_case(word)
                })
            };
            if names("global")
                || names("persist")
                || names("persist_only")
                || target.at("password")
                || target.at("default role")
            {
                return None;
            }
            self.needs_autocommit |= target.at("transaction")
                || SET_BETWEEN_TRANSACTIONS
                    .iter()
                    .any(|setting| names(setting));
            // Turning it on commits.
            if names("autocommit") && assignment.switch() != Some(false) {
                kind = Kind::Schema;
            }
        }
        Some(kind)
    }

    pub(super) fn pragma(&mut self, mut cursor: Cursor<'_>) -> Outcome {
        let pragma = cursor.object()?.name.name.to_ascii_lowercase();
        let sets = !cursor.is_empty();
        let is_stored = matches!(
            pragma.as_str(),
            "user_version"
                | "application_id"
                | "schema_version"
                | "journal_mode"
                | "auto_vacuum"
                | "page_size"
                | "encoding"
                | "default_cache_size"
        );
        if sets && is_stored {
            self.push(Action::Alter {
                kind: ObjectKind::Database,
                object: Object::default(),
                change: Change::Definition,
            });
        }
        Some(match pragma.as_str() {
            "foreign_keys" if sets => Kind::ForeignKeys {
                enforce: cursor.switch().unwrap_or(false),
            },
            "writable_schema" if sets && cursor.switch() == Some(true) => {
                self.push(Action::Unknown);
                Kind::Session
            }
            "journal_mode" | "synchronous" | "temp_store" if sets => Kind::OutsideTransaction,
            "wal_checkpoint" => Kind::OutsideTransaction,
            "optimize" | "incremental_vacuum" => Kind::Schema,
            _ if sets && is_stored => Kind::Schema,
            _ => Kind::Session,
        })
    }
}
