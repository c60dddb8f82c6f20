//! The `sqlite3` shell.

use std::path::Path;
use std::process::Command;

use super::{Database, HISTORY};
use crate::{Dump, tool};

pub(super) fn client(path: &Path) -> Command {
    let mut shell = tool("sqlite3");
    shell
        .args([
            "-batch",
            "-bail",
            "-init",
            "/dev/null",
            "-cmd",
            ".timeout 60000",
        ])
        .arg(path);
    shell
}

/// Writes a query for each table's rows. The shell's `.dump` would not do: it cuts text at a NUL.
const ROW_QUERIES: &str = r#"
    SELECT format('SELECT ''row of'', %Q, %s%s FROM "%w";', list.name, iif(list.wr, '', 'ROWID'), (
        SELECT group_concat(replace(
            'iif(typeof(@) = ''text'' AND (instr(CAST(@ AS BLOB), x''00'') OR instr(@, char(10))),'
                || ' ''text '' || hex(@), quote(@))',
            '@', format('"%w"', name)), ', ')
        FROM pragma_table_xinfo(list.name)
    ), list.name)
    FROM pragma_table_list AS list
    WHERE schema = 'main' AND type IN ('table', 'shadow') AND name NOT IN ('sqlite_schema', 'sqlite_sequence')
        AND name NOT LIKE 'HISTORY%'
    UNION ALL
    SELECT 'SELECT ''counter'', seq, name FROM sqlite_sequence WHERE name NOT LIKE ''HISTORY%'';'
    FROM sqlite_schema WHERE name = 'sqlite_sequence';"#;

const SCHEMA: &str = "
    SELECT 'integrity', * FROM pragma_integrity_check;
    SELECT 'header', * FROM pragma_user_version, pragma_application_id, pragma_encoding;
    SELECT type, name, tbl_name, replace(sql, char(10), '\\n') FROM sqlite_schema
    WHERE tbl_name NOT LIKE 'HISTORY%' AND name <> 'sqlite_sequence';";

pub(super) fn dump(database: &Database) -> Dump {
    dump_with(database, "_rowid_, ")
}

pub(super) fn dump_without_rowids(database: &Database) -> Dump {
    dump_with(database, "")
}

fn dump_with(database: &Database, rowid: &str) -> Dump {
    let template = ROW_QUERIES.replace("HISTORY", HISTORY);
    let row_queries = database.sql(&template.replace("ROWID", rowid)).join("\n");
    let mut dump = Dump {
        history: database.history_rows("filename, checksum"),
        ..Dump::default()
    };
    for line in database.sql(&(SCHEMA.replace("HISTORY", HISTORY) + &row_queries)) {
        match line
            .strip_prefix("counter|")
            .and_then(|rest| rest.split_once('|'))
        {
            Some((value, table)) => {
                dump.counters.insert(table.into(), value.parse().unwrap());
            }
            None => dump.lines.push(line),
        }
    }
    dump.lines.sort();
    dump
}
