//! `mariadb` and `mariadb-dump`, or the programs that `MYSQL_CLIENT` and `MYSQL_DUMP` name.

use std::process::Command;

use url::Url;

use super::{Database, HISTORY, decode};
use crate::tool::{chosen_tool, pipe};
use crate::{Dialect, Dump, Vendor};

pub(super) fn client(url: &Url) -> Command {
    let mut client = logged_in(chosen_tool("MYSQL_CLIENT", "mariadb"), url);
    client.args([
        "--batch",
        "--raw",
        "--skip-column-names",
        "--unbuffered",
        "--comments",
    ]);
    client.args(Some(decode(url.path().trim_start_matches('/'))).filter(|name| !name.is_empty()));
    client
}

pub(super) fn dumper(url: &Url) -> Command {
    let mut dumper = logged_in(chosen_tool("MYSQL_DUMP", "mariadb-dump"), url);
    if Vendor::current() == Vendor::Oracle {
        // GTIDs are the whole server's, and the statement for a histogram says when it was made.
        dumper.args(["--set-gtid-purged=OFF", "--skip-column-statistics"]);
    }
    dumper
}

fn logged_in(mut command: Command, url: &Url) -> Command {
    command.args([
        "--no-defaults",
        "--protocol=tcp",
        "--default-character-set=utf8mb4",
        "--max-allowed-packet=1G",
    ]);
    command
        .arg(format!("--host={}", url.host_str().unwrap()))
        .arg(format!("--port={}", url.port().unwrap_or(3306)));
    command
        .arg(format!("--user={}", decode(url.username())))
        .env("MYSQL_PWD", decode(url.password().unwrap_or("")));
    command
}

pub(super) fn dump(database: &Database) -> Dump {
    let name = database.name();
    let mut dumper = database.dumper();
    dumper.args([
        "--compact",
        "--routines",
        "--events",
        "--triggers",
        "--hex-blob",
        "--skip-extended-insert",
    ]);
    let columns = Column::all_of(database);
    let mut undumped = String::from(DEFAULTS);
    if Vendor::current() == Vendor::Oracle {
        undumped += HISTOGRAMS_AND_LIBRARIES;
    }
    for columns in columns.chunk_by(|one, next| one.table == next.table) {
        let table = &columns[0].table;
        if table.starts_with(HISTORY) {
            // The option splits at the first dot, so it cannot name a table of a database with a
            // dot in its name.
            assert!(
                !name.contains('.'),
                "the dump cannot leave out the history of {name}"
            );
            dumper.arg(format!("--ignore-table={name}.{table}"));
        } else {
            undumped += &undumped_values(columns);
        }
    }

    let mut dump = Dump {
        history: database.history_rows("filename, checksum"),
        ..Dump::default()
    };
    let mut table = String::new();
    for line in pipe(&mut dumper, b"").unwrap() {
        let mut line = line.replace(&Dialect::MySql.quote(name), "`database`");
        if line.starts_with("CREATE TABLE ") {
            table.clone_from(&line);
        } else if line.starts_with("  `") {
            line = without_implied_character_set(&line);
        } else if let Some((head, rest)) = line
            .split_once(" AUTO_INCREMENT=")
            .filter(|_| line.starts_with(") "))
        {
            let (value, tail) = rest.split_once(' ').unwrap();
            dump.counters.insert(table.clone(), value.parse().unwrap());
            line = format!("{head} {tail}");
        } else if let Some(call) = line
            .strip_prefix("DO SETVAL(")
            .or(line.strip_prefix("SELECT SETVAL("))
        {
            let [_, value, sequence] = call.rsplitn(3, ", ").collect::<Vec<_>>()[..] else {
                panic!("{line}")
            };
            dump.counters
                .insert(sequence.into(), value.parse().unwrap());
            continue;
        }
        dump.lines.push(line);
    }
    let is_row = |line: &String| line.starts_with("INSERT INTO `");
    dump.lines
        .chunk_by_mut(|one, next| is_row(one) && is_row(next))
        .for_each(<[String]>::sort);
    let mut undumped = database.sql(&undumped);
    undumped.sort();
    dump.lines.extend(undumped);
    dump
}

const DEFAULTS: &str = "
    SET time_zone = '+00:00';
    SELECT 'defaults', default_character_set_name, default_collation_name
    FROM information_schema.schemata WHERE schema_name = DATABASE();";

/// A histogram can be loaded only from text, which turns bounds such as 2.500 and 10.0 into 2.5 and 10.
/// So the same is done to them here.
const HISTOGRAMS_AND_LIBRARIES: &str = r#"
    SELECT 'histogram', table_name, column_name,
        REPLACE(CAST(CONCAT(JSON_REMOVE(histogram, '$."last-updated"')) AS JSON), '.0,', ',')
    FROM information_schema.column_statistics WHERE schema_name = DATABASE();
    SELECT 'library', library_name, language, sql_mode, library_comment, library_definition
    FROM information_schema.libraries WHERE library_schema = DATABASE();"#;

/// Oracle's MySQL shows a column's character set only if its collation was ever spelt out, which
/// loading a dump does. The collation alone says both.
fn without_implied_character_set(column: &str) -> String {
    if let Some((head, rest)) = column.split_once(" CHARACTER SET ")
        && let Some((character_set, tail)) = rest.split_once(' ')
        && tail.starts_with(&format!("COLLATE {character_set}_"))
    {
        return format!("{head} {tail}");
    }
    column.into()
}

struct Column {
    table: String,
    name: String,
    data_type: String,
    is_key: bool,
    is_stored_generated: bool,
}

impl Column {
    /// The columns of every table, a table's together and in their order.
    fn all_of(database: &Database) -> Vec<Self> {
        let rows = database.sql(
            "SELECT JSON_ARRAY(table_name, column_name, CONCAT(data_type), CONCAT(column_key), extra)
             FROM information_schema.columns
             WHERE table_schema = DATABASE() AND CAST(table_name AS BINARY) NOT IN (
                 SELECT CAST(table_name AS BINARY) FROM information_schema.views WHERE table_schema = DATABASE())
             ORDER BY CAST(table_name AS BINARY), ordinal_position;",
        );
        let parse = |row: &String| {
            let [table, name, data_type, key, extra]: [String; 5] =
                serde_json::from_str(row).unwrap();
            Self {
                table,
                name,
                data_type,
                is_key: key == "PRI",
                is_stored_generated: extra.contains("STORED GENERATED"),
            }
        };
        rows.iter().map(parse).collect()
    }
}

/// Queries for what the dump of one table rounds or leaves out. Each value comes with its row's
/// primary key.
fn undumped_values(columns: &[Column]) -> String {
    let quote = |name: &str| Dialect::MySql.quote(name);
    let table = quote(&columns[0].table);
    let key: String = columns
        .iter()
        .filter(|column| column.is_key)
        .map(|column| format!(", HEX(t.{})", quote(&column.name)))
        .collect();
    let mut queries = String::new();
    for column in columns {
        let label = Dialect::MySql.literal(&format!("{}.{}", column.table, column.name));
        let select = |what: &str, join: &str| {
            format!("SELECT {label}{key}, {what} FROM {table} AS t{join};")
        };
        let value = format!("t.{}", quote(&column.name));
        if column.is_stored_generated {
            queries += &select(&format!("QUOTE(CAST({value} AS BINARY))"), "");
        }
        match column.data_type.as_str() {
            // The dump has six digits of it.
            "float" => queries += &select(&format!("CAST({value} AS DOUBLE)"), ""),
            // The value that stands for an error reads as '', and so may a member.
            "enum" => queries += &select(&format!("{value} + 0"), ""),
            // As text, a decimal reads like a double, and a date or bytes like a string. MariaDB
            // has only the text.
            "json" => {
                for path in ["$**[*]", "$**.*"] {
                    let parts = format!(
                        ", JSON_TABLE(JSON_ARRAY({value}), '{path}' COLUMNS (n FOR ORDINALITY, v JSON PATH '$')) AS part"
                    );
                    queries += &select(&format!("'{path}', part.n, JSON_TYPE(part.v)"), &parts);
                }
            }
            _ => {}
        }
    }
    queries
}
