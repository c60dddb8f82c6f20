//! `psql` and `pg_dump`.

use std::process::Command;

use url::Url;

use super::{Database, HISTORY};
use crate::Dump;
use crate::tool::{chosen_tool, pipe};

pub(super) fn client(url: &Url) -> Command {
    let mut psql = chosen_tool("PSQL", "psql");
    psql.args(["-XqAt", "-v", "ON_ERROR_STOP=1", url.as_str()])
        .env("PGCLIENTENCODING", "UTF8");
    psql
}

pub(super) fn dumper() -> Command {
    chosen_tool("PG_DUMP", "pg_dump")
}

/// What `pg_dump` passes over in silence.
const UNDUMPED: &str = "
    SELECT 'invalid index ' || indexrelid::regclass FROM pg_index WHERE NOT indisvalid
    UNION ALL
    SELECT 'setting ' || unnest(setconfig) FROM pg_db_role_setting
    WHERE setdatabase = (SELECT oid FROM pg_database WHERE datname = current_database())
    ORDER BY 1;";

/// `pg_dump` leaves out the values of stored generated columns, so the tables that have one are
/// read whole. As `SQL_ASCII`, the text arrives in the database's own encoding.
const GENERATED_VALUES: &str = r#"
    SET client_encoding = 'SQL_ASCII'; SET search_path = pg_catalog; SET TimeZone = 'UTC'; SET DateStyle = 'ISO';
    SET IntervalStyle = 'postgres'; SET extra_float_digits = 3; SET bytea_output = 'hex';
    SELECT format('SELECT %L || ROW(t.*)::text COLLATE "C" FROM ONLY %s AS t ORDER BY 1',
        'whole row of ' || oid::regclass || ': ', oid::regclass)
    FROM pg_class
    WHERE relkind = 'r' AND relpersistence <> 't' AND oid IN (SELECT attrelid FROM pg_attribute WHERE attgenerated = 's')
    ORDER BY oid::regclass::text COLLATE "C" \gexec"#;

pub(super) fn dump(database: &Database) -> Dump {
    let text = pipe(
        dumper()
            .arg(format!("--exclude-table=*.{HISTORY}*"))
            .arg(database.dsn()),
        b"",
    )
    .unwrap();
    let mut dump = Dump {
        history: database.history_rows("filename, checksum"),
        ..Dump::default()
    };
    let mut text = text.into_iter();
    while let Some(line) = text.next() {
        if let Some(call) = line.strip_prefix("SELECT pg_catalog.setval('") {
            let (name, state) = call.rsplit_once("', ").unwrap();
            let (value, used) = state.split_once(", ").unwrap();
            // Doubled, so that having handed out the value counts as half a step.
            let value: i128 = value.parse().unwrap();
            dump.counters.insert(
                name.into(),
                value * 2 + value.signum() * i128::from(used.starts_with("true")),
            );
        } else if line.starts_with("COPY ") && line.ends_with("FROM stdin;") {
            let mut rows: Vec<String> = text.by_ref().take_while(|row| row != "\\.").collect();
            rows.sort();
            let table = line["COPY ".len()..].split(" (").next().unwrap().to_owned();
            dump.lines.push(line);
            dump.lines
                .extend(rows.into_iter().map(|row| format!("{table}: {row}")));
        } else if !(line.is_empty()
            || ["--", "\\restrict", "\\unrestrict"]
                .iter()
                .any(|it| line.starts_with(it)))
        {
            dump.lines.push(line);
        }
    }
    dump.lines
        .extend(database.sql(&format!("{UNDUMPED}{GENERATED_VALUES}\n")));
    dump
}
