//! The run's own reads, which depend on no setting of the session and leave no trace in it.

use migrate_plan::Name;

use super::quote::{list, literal, qualified};
use super::transaction::{LOCK_TIMEOUT, Open};
use super::{Postgres, Retries, locale};
use crate::error::Result;
use crate::model::{Catalog, Row};

/// Under these, values and definitions are written, and read back, the same way on any server.
pub(super) const TEXT_SETTINGS: [&str; 17] = [
    "client_encoding = 'UTF8'",
    "standard_conforming_strings = on",
    "datestyle = 'ISO, MDY'",
    "intervalstyle = postgres",
    "timezone = 'UTC'",
    "extra_float_digits = 3",
    "bytea_output = hex",
    "lc_monetary = 'C'",
    "array_nulls = on",
    "xmloption = content",
    "quote_all_identifiers = off",
    "check_function_bodies = off",
    "default_tablespace = ''",
    "default_table_access_method = heap",
    "client_min_messages = warning",
    "statement_timeout = 0",
    "idle_in_transaction_session_timeout = 0",
];

impl Postgres {
    /// Begins a stretch that leaves no trace: its settings, locks and changes all end with [`Self::end_reading`].
    pub(super) async fn begin_reading(&mut self) -> Result<()> {
        if self.catalogs.locale.is_empty() {
            self.catalogs.locale = locale::read(&mut self.wire).await?;
        }
        let (settings, role) = (self.own_settings().await?, self.role_as_acquired().await?);
        let begin = match self.open {
            Open::Nothing => "BEGIN ISOLATION LEVEL REPEATABLE READ",
            _ => "SAVEPOINT migrate_read",
        };
        self.wire
            .run(format!("{begin}; {role} {settings} SET LOCAL search_path = ''; SET LOCAL row_security = off"))
            .await
            .map(drop)
    }

    pub(super) async fn end_reading<T>(&mut self, result: Result<T>) -> Result<T> {
        let end = match self.open {
            Open::Nothing => "ROLLBACK",
            _ => "ROLLBACK TO SAVEPOINT migrate_read; RELEASE SAVEPOINT migrate_read",
        };
        let ended = self.wire.run(end).await;
        result.and_then(|value| ended.map(|_| value))
    }

    pub(super) async fn read_catalog(&mut self) -> Result<Catalog> {
        let mut retries = Retries::within(self.patience);
        loop {
            self.begin_reading().await?;
            let read = self.catalogs.read(&mut self.wire).await;
            match self.end_reading(read).await {
                Err(problem) if retries.pause_after(&problem).await => {}
                read => return read.map(|catalog| self.lineage.respell(catalog)),
            }
        }
    }

    /// In an undo the engine asks whether a table holds anything, and no policy may hide the answer.
    pub(super) async fn ask(&mut self, sql: &str) -> Result<Vec<Row>> {
        if self.open != Open::Undo || self.baseline().await?.bypasses_policies {
            return self.wire.rows(sql).await;
        }
        let (held, path) = (
            self.held.clone(),
            self.baseline().await?.loading_path.clone(),
        );
        self.begin_reading().await?;
        let rows = async {
            self.see_all_rows(
                &held
                    .iter()
                    .filter(|table| sql.contains(&qualified(table)))
                    .collect::<Vec<_>>(),
            )
            .await?;
            self.wire
                .rows(format!("SET LOCAL search_path = {path}; {sql}"))
                .await
        };
        let rows = rows.await;
        self.end_reading(rows).await
    }

    /// Lifts `FORCE ROW LEVEL SECURITY` from the account's own tables until the reading ends. Nobody else sees that,
    /// but it makes readers wait, so it is only for copies that a run under way cannot do without.
    pub(super) async fn see_all_rows(&mut self, tables: &[&Name]) -> Result<()> {
        if tables.is_empty() || self.baseline().await?.bypasses_policies {
            return Ok(());
        }
        let pair = |table: &&Name| {
            format!(
                "({}, {})",
                literal(table.schema.as_deref().unwrap_or_default()),
                literal(&table.name)
            )
        };
        let sql = format!(
            "SELECT 'ALTER TABLE ONLY ' || c.oid::regclass || ' NO FORCE ROW LEVEL SECURITY' \
             FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace \
             WHERE relforcerowsecurity AND relrowsecurity AND pg_has_role(relowner, 'USAGE') \
                 AND (nspname, relname) IN ({})",
            list(tables.iter().map(pair))
        );
        for row in self.wire.rows(sql).await? {
            self.patiently(row.text(0)).await?;
        }
        Ok(())
    }

    pub(super) async fn own_settings(&mut self) -> Result<String> {
        let text: String = TEXT_SETTINGS
            .iter()
            .map(|setting| format!("SET LOCAL {setting}; "))
            .collect();
        Ok(format!(
            "{text}{} SET LOCAL jit = off; SET LOCAL lock_timeout = {LOCK_TIMEOUT};",
            self.unlimited().await?
        ))
    }
}
