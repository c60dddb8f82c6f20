//! What the stage did to a table, judged by its old and its new rows alone.

use std::collections::BTreeSet;

use super::sql::{Aliased, MergeSql, any, as_flag};
use super::state::{Source, Survey};
use crate::error::Result;
use crate::model::{Column, Row};

impl MergeSql<'_> {
    /// Fills the new rows with what retyping and dropping columns makes of the old.
    pub fn assume_new_rows(&self) -> String {
        let old = self.scope().add(&self.rows.old);
        let columns = self.paired_columns().map(|column| &*column.after.name);
        let values: Vec<_> = self
            .paired_columns()
            .map(|column| old.cell(column.before).sql)
            .collect();
        let select = format!("SELECT {} FROM {}", values.join(", "), old.from);
        self.syntax
            .insert_converting(&self.rows.new.relation, &self.quoted_list(columns), &select)
    }

    /// Queries that give a row if the key fails to identify one of the old or the new rows.
    pub fn key_flaws_in_copies(&self) -> Vec<String> {
        let before: Vec<_> = self.key().map(|key| key.before).collect();
        let after: Vec<_> = self.key().map(|key| key.after).collect();
        let is_enforced = self.table.is_enforced_key(&self.rows.key);
        let mut queries = self.key_flaws(&self.rows.old, &before, true);
        queries.extend(self.key_flaws(&self.rows.new, &after, is_enforced));
        queries
    }

    /// The same for the live rows. Those with NULL in the key only matter if all rows are merged.
    pub fn key_flaws_in_live_rows(&self) -> Vec<String> {
        let is_enforced = self.table.is_enforced_key(&self.rows.key);
        let Some(live) = &self.table.live else {
            return Vec::new();
        };
        if is_enforced && !self.table.is_rebuilt() {
            return Vec::new();
        }
        let now: Vec<_> = self.key().map(|key| key.now).collect();
        self.key_flaws(&live.source, &now, is_enforced)
    }

    fn key_flaws(&self, source: &Source, key: &[&Column], is_unique: bool) -> Vec<String> {
        let table = self.scope().add(source);
        let mut queries = Vec::new();
        if key.iter().any(|column| column.is_nullable) {
            let is_null = |column: &&Column| format!("{} IS NULL", table.cell(column).sql);
            let has_null = any(key.iter().map(is_null));
            queries.push(format!(
                "SELECT 1 FROM {} WHERE {has_null} LIMIT 1",
                table.from
            ));
        }
        if !is_unique {
            let values: Vec<_> = key.iter().map(|column| table.cell(column).sql).collect();
            queries.push(format!(
                "SELECT 1 FROM {} GROUP BY {} HAVING COUNT(*) > 1 LIMIT 1",
                table.from,
                values.join(", ")
            ));
        }
        queries
    }

    /// The query whose one row [`Self::read_survey`] takes.
    pub fn survey(&self) -> String {
        let mut scope = self.scope();
        let count = |table: Aliased| format!("(SELECT COUNT(*) FROM {})", table.from);
        let mut values = vec![
            count(scope.add(&self.rows.old)),
            count(scope.add(&self.rows.new)),
            "COUNT(*)".to_owned(),
        ];
        let old = scope.add(&self.rows.old);
        let new = scope.add(&self.rows.new);
        for column in self.paired_columns() {
            let is_same = self.is_equivalent(&new.cell(column.after), &old.cell(column.before));
            values.push(format!("MIN({})", as_flag(&is_same)));
        }
        format!(
            "SELECT {} FROM {} JOIN {} ON {}",
            values.join(", "),
            old.from,
            new.from,
            self.old_matches_new(&old, &new)
        )
    }

    pub fn read_survey(&self, row: &Row) -> Result<Survey> {
        let in_both: u64 = row.number(2)?;
        let mut changed_columns = BTreeSet::new();
        for (at, column) in (3..).zip(self.paired_columns()) {
            if row.get(at) == Some("0") && !column.column.is_doomed {
                changed_columns.insert(column.position);
            }
        }
        Ok(Survey {
            deleted_rows: row.number::<u64>(0)? > in_both,
            inserted_rows: row.number::<u64>(1)? > in_both,
            changed_columns,
            reused_keys: false,
        })
    }
}
