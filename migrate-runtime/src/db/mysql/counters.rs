//! `AUTO_INCREMENT` counters, and MariaDB's sequences.

use serde::{Deserialize, Serialize};
use sqlx::MySqlConnection;

use super::connection::{execute, fetch_each, fetch_rows, text};
use super::quote::quoted;
use crate::error::Result;
use crate::model::Counters;
use crate::support::warnings::Warnings;

const TABLE_KEY: &str = "table:";
const SEQUENCE_KEY: &str = "sequence:";

pub(super) async fn counters(
    connection: &mut MySqlConnection,
    warnings: &Warnings,
) -> Result<Counters> {
    let sql = "SELECT table_name, table_type, auto_increment FROM information_schema.tables \
               WHERE table_schema = DATABASE() AND table_type <> 'VIEW'";
    let tables = fetch_rows(connection, sql).await?;
    let mut counters = Counters::new();
    let mut sequences = Vec::new();
    for table in &tables {
        let name = table.text(0);
        if let Some(next) = table.get(2) {
            counters.insert(format!("{TABLE_KEY}{name}"), next.to_owned());
        }
        if table.text(1) == "SEQUENCE" {
            sequences.push(name);
        }
    }
    let positions = SequencePosition::read(connection, &sequences).await?;
    for (name, position) in sequences.iter().zip(positions) {
        if let Some(SequencePosition { next, cycles }) = position {
            counters.insert(format!("{SEQUENCE_KEY}{name}"), format!("{next} {cycles}"));
        } else {
            warnings.add(format!(
                "sequence `{name}` cannot be read, so an undo cannot keep it from going back"
            ));
        }
    }
    Ok(counters)
}

pub(super) async fn raise_counters(
    connection: &mut MySqlConnection,
    floor: &Counters,
    warnings: &Warnings,
) -> Result<()> {
    if floor.is_empty() {
        return Ok(());
    }
    for (key, now) in counters(connection, warnings).await? {
        if let Some(wanted) = floor.get(&key)
            && *wanted != now
            && let Some(statement) = raise_statement(&key, &now, wanted)
        {
            execute(connection, statement).await?;
        }
    }
    Ok(())
}

fn raise_statement(key: &str, now: &str, wanted: &str) -> Option<String> {
    if let Some(sequence) = key.strip_prefix(SEQUENCE_KEY) {
        let (next, cycles) = wanted.split_once(' ')?;
        return Some(SequencePosition::parse(next, cycles)?.advance_statement(sequence));
    }
    let table = key.strip_prefix(TABLE_KEY)?;
    let wanted: u64 = wanted.parse().ok()?;
    if now.parse::<u64>().ok()? >= wanted {
        return None;
    }
    Some(format!(
        "ALTER TABLE {} AUTO_INCREMENT = {wanted}",
        quoted(table)
    ))
}

/// How far a sequence has come.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct SequencePosition {
    next: i128,
    cycles: u64,
}

impl SequencePosition {
    /// Gives `None` for each sequence that cannot be read.
    pub async fn read(
        connection: &mut MySqlConnection,
        sequences: &[&str],
    ) -> Result<Vec<Option<Self>>> {
        let queries: Vec<_> = sequences
            .iter()
            .map(|name| {
                format!(
                    "SELECT next_not_cached_value, cycle_count FROM {}",
                    quoted(name)
                )
            })
            .collect();
        let mut positions = Vec::new();
        for answer in fetch_each(connection, &queries).await? {
            positions.push(match answer {
                Ok(Some(row)) => Self::parse(&text(&row, 0), &text(&row, 1)),
                Ok(None) | Err(_) => None,
            });
        }
        Ok(positions)
    }

    fn parse(next: &str, cycles: &str) -> Option<Self> {
        Some(Self {
            next: next.parse().ok()?,
            cycles: cycles.parse().ok()?,
        })
    }

    /// Moves a sequence here. The server ignores the statement if the sequence is further on.
    pub fn advance_statement(self, sequence: &str) -> String {
        let Self { next, cycles } = self;
        format!("DO SETVAL({}, {next}, 0, {cycles})", quoted(sequence))
    }
}
