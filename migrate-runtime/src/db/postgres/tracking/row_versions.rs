//! Copying the versions of one table's rows that the open transaction has made and ended.

use std::collections::HashSet;

use super::activity::VersionCounts;
use super::transaction_ids::TransactionIds;
use crate::db::postgres::connection::Connection;
use crate::db::postgres::rows::RowFile;
use crate::error::Result;

/// How many positions of rows are in memory at once.
const CHUNK: u64 = 20_000;
/// With more changed rows than this, shortcuts are not tried.
const MOST_BY_SHORTCUT: u64 = 100_000;

/// Both connections are in a transaction with the settings that copies are written under.
pub(super) struct RowVersions<'a> {
    pub own: &'a mut Connection,
    pub observer: &'a mut Connection,
    pub ids: TransactionIds,
    /// The table's quoted name.
    pub table: String,
    pub oldest_multixact: u32,
    /// `None` if the server does not count.
    pub at_most: Option<VersionCounts>,
    /// Conditions that an index can serve, and that likely pick all the changed rows together.
    pub shortcuts: Vec<String>,
    /// The search path on which the shortcuts find their operators.
    pub search_path: &'a str,
}

impl RowVersions<'_> {
    pub async fn copy_new(&mut self, file: &mut RowFile<'_>) -> Result<()> {
        let at_most = self.at_most.map(|counts| counts.new);
        if at_most == Some(0) {
            return Ok(());
        }
        let is_ours = self.ids.made_version();
        if let Some(sql) = self.by_shortcuts(&is_ours, at_most)
            && let Ok(rows) = self.own.attempt(&sql).await?
        {
            let mut positions: Vec<_> = rows.iter().map(|row| row.text(0).to_owned()).collect();
            // A frozen row that happens to bear one of our ids is no secret to the observer.
            if self.ids.may_have_wrapped() {
                let frozen = visible(self.observer, &self.table, &positions).await?;
                positions.retain(|position| !frozen.contains(position));
            }
            if Some(positions.len() as u64) == at_most {
                let select = self.select(file, &is_at(&positions));
                return file.append(self.own, &select).await;
            }
        }
        let mut condition = is_ours;
        if self.ids.may_have_wrapped() {
            let frozen = self.observer.values(self.positions(&condition)).await?;
            condition = format!("{condition} AND NOT {}", is_at(&frozen));
        }
        let select = self.select(file, &condition);
        file.append(self.own, &select).await
    }

    /// A version that the transaction no longer sees was ended by it, or by somebody who has since
    /// committed. The observer tells which, by looking again afterwards.
    pub async fn copy_old(&mut self, file: &mut RowFile<'_>) -> Result<()> {
        let at_most = self.at_most.map(|counts| counts.old);
        if at_most == Some(0) {
            return Ok(());
        }
        let is_candidate = self.ids.may_have_ended_version(self.oldest_multixact);
        // While its cursor is open, the place of no version that it sees is given to another row.
        let cursor = format!(
            "DECLARE candidates NO SCROLL CURSOR FOR {}",
            self.positions(&is_candidate)
        );
        self.observer.run(cursor).await?;
        if !self.copy_old_by_shortcuts(file, &is_candidate).await? {
            let fetch = format!("FETCH {CHUNK} FROM candidates");
            loop {
                let candidates = self.observer.values(fetch.as_str()).await?;
                if candidates.is_empty() {
                    break;
                }
                let ended = self.hidden_from_us(candidates).await?;
                let select = self.select(file, &is_at(&ended));
                file.append(self.observer, &select).await?;
            }
        }
        self.observer.run("CLOSE candidates").await.map(drop)
    }

    /// Returns whether the shortcuts led to all the old versions. If not, nothing is copied.
    async fn copy_old_by_shortcuts(
        &mut self,
        file: &mut RowFile<'_>,
        is_candidate: &str,
    ) -> Result<bool> {
        let at_most = self.at_most.map(|counts| counts.old);
        let Some(sql) = self.by_shortcuts(is_candidate, at_most) else {
            return Ok(false);
        };
        let Ok(rows) = self.observer.attempt(&sql).await? else {
            return Ok(false);
        };
        let candidates = rows.iter().map(|row| row.text(0).to_owned()).collect();
        let ended = self.hidden_from_us(candidates).await?;
        let ours = visible(self.observer, &self.table, &ended).await?;
        if Some(ours.len() as u64) != at_most {
            return Ok(false);
        }
        let select = self.select(file, &is_at(&Vec::from_iter(ours)));
        file.append(self.observer, &select).await?;
        Ok(true)
    }

    async fn hidden_from_us(&mut self, mut positions: Vec<String>) -> Result<Vec<String>> {
        let seen = visible(self.own, &self.table, &positions).await?;
        positions.retain(|position| !seen.contains(position));
        Ok(positions)
    }

    /// The query for the positions of the rows that a shortcut leads to and that meet `condition`.
    fn by_shortcuts(&self, condition: &str, at_most: Option<u64>) -> Option<String> {
        if self.shortcuts.is_empty() || at_most? > MOST_BY_SHORTCUT {
            return None;
        }
        let mut queries = Vec::new();
        for shortcut in &self.shortcuts {
            queries.push(self.positions(&format!("{shortcut} AND {condition}")));
        }
        Some(format!(
            "SET LOCAL search_path = {}; {} LIMIT {}; SET LOCAL search_path = ''",
            self.search_path,
            queries.join(" UNION "),
            2 * MOST_BY_SHORTCUT
        ))
    }

    fn positions(&self, condition: &str) -> String {
        format!("SELECT ctid FROM ONLY {} WHERE {condition}", self.table)
    }

    fn select(&self, file: &RowFile<'_>, condition: &str) -> String {
        let columns = file.columns().join(", ");
        format!(
            "SELECT {columns} FROM ONLY {} WHERE {condition}",
            self.table
        )
    }
}

/// Those of `positions` at which `connection` sees a row.
async fn visible(
    connection: &mut Connection,
    table: &str,
    positions: &[String],
) -> Result<HashSet<String>> {
    let sql = format!("SELECT ctid FROM ONLY {table} WHERE {}", is_at(positions));
    Ok(HashSet::from_iter(connection.values(sql).await?))
}

/// `positions` are as the server prints them, such as `(7,12)`.
fn is_at(positions: &[String]) -> String {
    if positions.is_empty() {
        return "false".into();
    }
    format!("ctid = ANY ('{{\"{}\"}}'::tid[])", positions.join("\",\""))
}
