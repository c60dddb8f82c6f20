//! `mariadb` and `mariadb-dump`.

use std::process::Command;

use url::Url;

use super::{Database, HISTORY, decode};
use crate::tool::pipe;
use crate::{Dialect, Dump, tool};

pub(super) fn client(url: &Url) -> Command {
    let mut client = logged_in("mariadb", url);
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

pub(super) fn logged_in(program: &str, url: &Url) -> Command {
    let mut command = tool(program);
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
    // What the dump lacks: the database's defaults, and FLOAT beyond six digits.
    let mut extras = String::from(
        "SELECT default_character_set_name, default_collation_name FROM information_schema.schemata
         WHERE schema_name = DATABASE();",
    );
    let mut columns = database.sql(&format!(
        "SELECT table_name, column_name FROM information_schema.columns WHERE table_schema = DATABASE()
         AND (data_type = 'float' OR table_name LIKE '{HISTORY}%' AND ordinal_position = 1);"
    ));
    columns.sort();
    for (table, column) in columns.iter().map(|row| row.split_once('|').unwrap()) {
        if table.starts_with(HISTORY) {
            // The option splits at the first dot, so it cannot name a table of a database with a dot in its name.
            assert!(
                !name.contains('.'),
                "mariadb-dump cannot leave out the history of {name}"
            );
            dumper.arg(format!("--ignore-table={name}.{table}"));
        } else {
            let [table, column] = [table, column].map(|it| Dialect::MySql.quote(it));
            extras += &format!("SELECT CAST({column} AS DOUBLE) FROM {table} ORDER BY 1;");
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
    dump.lines.extend(database.sql(&extras));
    dump
}
