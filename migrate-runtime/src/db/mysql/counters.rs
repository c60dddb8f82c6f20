//! `AUTO_INCREMENT` counters, and MariaDB's sequences.

use serde::{Deserialize, Serialize};
use sqlx::MySqlConnection;

use super::wire::{each, quoted, rows, send, text};
use crate::error::Result;
use crate::model::Counters;
use crate::support::warnings::Warnings;

const TABLE_KEY: &str = "table:";
const SEQUENCE_KEY: &str = "sequence:";

/// How far a sequence has come.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Position {
    next: i128,
    cycles: u64,
}

impl Position {
    /// `None` for each sequence that cannot be read.
    pub async fn read(
        connection: &mut MySqlConnection,
        sequences: &[&str],
    ) -> Result<Vec<Option<Self>>> {
        let query = |name: &&str| {
            format!(
                "SELECT next_not_cached_value, cycle_count FROM {}",
                quoted(name)
            )
        };
        let answers = each(connection, &sequences.iter().map(query).collect::<Vec<_>>()).await?;
        let rows = answers.into_iter().map(|answer| answer.ok().flatten());
        Ok(rows
            .map(|row| row.and_then(|row| Self::parse(&text(&row, 0), &text(&row, 1))))
            .collect())
    }

    fn parse(next: &str, cycles: &str) -> Option<Self> {
        Some(Self {
            next: next.parse().ok()?,
            cycles: cycles.parse().ok()?,
        })
    }

    /// The statement that moves a sequence here. The server ignores it if the sequence is further on.
    pub fn advance(self, sequence: &str) -> String {
        format!(
            "DO SETVAL({}, {}, 0, {})",
            quoted(sequence),
            self.next,
            self.cycles
        )
    }
}

pub(super) async fn read(
    connection: &mut MySqlConnection,
    warnings: &Warnings,
) -> Result<Counters> {
    let sql = "SELECT table_name, table_type, auto_increment FROM information_schema.tables \
               WHERE table_schema = DATABASE() AND table_type <> 'VIEW'";
    let tables = rows(connection, sql).await?;
    let counter = |row: &crate::model::Row| {
        Some((
            format!("{TABLE_KEY}{}", row.text(0)),
            row.get(2)?.to_owned(),
        ))
    };
    let mut counters: Counters = tables.iter().filter_map(counter).collect();
    let sequences: Vec<_> = tables
        .iter()
        .filter(|row| row.text(1) == "SEQUENCE")
        .map(|row| row.text(0))
        .collect();
    for (name, position) in sequences
        .iter()
        .zip(Position::read(connection, &sequences).await?)
    {
        if position.is_none() {
            warnings.add(format!(
                "sequence `{name}` cannot be read, so an undo cannot keep it from going back"
            ));
        }
        counters.extend(position.map(|at| {
            (
                format!("{SEQUENCE_KEY}{name}"),
                format!("{} {}", at.next, at.cycles),
            )
        }));
    }
    Ok(counters)
}

pub(super) async fn raise(
    connection: &mut MySqlConnection,
    floor: &Counters,
    warnings: &Warnings,
) -> Result<()> {
    if floor.is_empty() {
        return Ok(());
    }
    for (key, now) in read(connection, warnings).await? {
        let Some(wanted) = floor.get(&key).filter(|wanted| **wanted != now) else {
            continue;
        };
        if let (Some(table), Ok(wanted)) = (key.strip_prefix(TABLE_KEY), wanted.parse::<u64>()) {
            if now.parse().is_ok_and(|now: u64| now < wanted) {
                send(
                    connection,
                    format!("ALTER TABLE {} AUTO_INCREMENT = {wanted}", quoted(table)),
                )
                .await?;
            }
        } else if let Some(sequence) = key.strip_prefix(SEQUENCE_KEY)
            && let Some(position) = wanted
                .split_once(' ')
                .and_then(|(next, cycles)| Position::parse(next, cycles))
        {
            send(connection, position.advance(sequence)).await?;
        }
    }
    Ok(())
}
