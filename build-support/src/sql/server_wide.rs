//! Statements that act on the server and not on one database, which no backup holds and no undo
//! takes back.

use migrate_plan::sql::Cursor;

/// Whether `statement` changes accounts, other databases, the server's settings or its files.
pub(crate) fn is_server_wide(mut statement: Cursor<'_>) -> bool {
    let is_mysql = statement.is_mysql();
    if !is_mysql && !statement.is_postgres() {
        return false;
    }
    let Some(verb) = statement.advance() else {
        return false;
    };
    match verb.key {
        "create" | "alter" | "drop" | "rename" => {
            statement.eat("or replace");
            match statement.key() {
                "user" => statement.key_at(1) != "mapping",
                "role" | "group" | "tablespace" | "system" => true,
                "database" if verb.key != "alter" => true,
                "database" if is_mysql => statement.has("rename to"),
                "database" => !changes_only_settings(statement.from(1)),
                "schema" => is_mysql && verb.key != "alter",
                "server" | "resource" | "logfile" | "undo" | "instance" => is_mysql,
                _ => statement.at("spatial reference") || is_mysql && statement.has("soname"),
            }
        }
        // Without `ON`, PostgreSQL grants one role to another.
        "grant" | "revoke" => is_mysql || statement.after("on").is_none_or(is_shared_object),
        "comment" | "security" => statement
            .after("on")
            .is_some_and(|object| matches!(object.key(), "role" | "tablespace" | "database")),
        "set" => is_mysql && statement.split(",").any(sets_server_variable),
        "install" | "uninstall" => is_mysql,
        "copy" => statement.has("to") && !statement.has("stdout") || statement.has("program"),
        "select" => is_mysql && (statement.has("into outfile") || statement.has("into dumpfile")),
        _ => false,
    }
}

/// Reads what follows PostgreSQL's `ALTER DATABASE`. A backup holds the database's settings, but
/// not its owner, limits or tablespace.
fn changes_only_settings(mut cursor: Cursor<'_>) -> bool {
    cursor.advance();
    matches!(cursor.key(), "set" | "reset") && !cursor.at("set tablespace")
}

fn is_shared_object(object: Cursor<'_>) -> bool {
    let is_named = !matches!(object.key_at(1), "to" | "from" | "," | ".");
    is_named && matches!(object.key(), "database" | "tablespace" | "parameter")
}

fn sets_server_variable(assignment: Cursor<'_>) -> bool {
    let scope = assignment.tokens.first().map_or("", |token| token.text);
    let scope = scope.strip_prefix("@@").unwrap_or(scope);
    assignment.at("default role")
        || ["global", "persist", "persist_only", "password"]
            .iter()
            .any(|word| scope.eq_ignore_ascii_case(word))
}
