//! Keeping the user's event triggers from taking an undo for a change of their concern.
//!
//! An extension's event triggers must still fire: they keep its own records in step with what the undo drops.

use super::Postgres;
use super::quote::{list, literal};
use crate::error::Result;

/// Each event trigger that fires only in an ordinary session, and whether it belongs to an extension.
const ORDINARY: &str = "SELECT evtname, EXISTS ( \
        SELECT FROM pg_catalog.pg_depend WHERE classid = e.tableoid AND objid = e.oid AND deptype = 'e') \
    FROM pg_catalog.pg_event_trigger e WHERE evtenabled = 'O'";

impl Postgres {
    /// Lasts until the transaction ends. Only a superuser can do it.
    pub(super) async fn silence_event_triggers(&mut self) -> Result<()> {
        if !self.baseline().await?.is_superuser {
            return Ok(());
        }
        let triggers = self.wire.rows(ORDINARY).await?;
        let (of_extensions, of_users): (Vec<_>, Vec<_>) =
            triggers.iter().partition(|trigger| trigger.text(1) == "t");
        if of_users.is_empty() {
            return Ok(());
        }
        self.wire
            .run("SET LOCAL session_replication_role = replica")
            .await?;
        let names: Vec<_> = of_extensions
            .iter()
            .map(|trigger| trigger.text(0).to_owned())
            .collect();
        self.switch_event_triggers(&names, "ENABLE ALWAYS").await?;
        self.forced_event_triggers.extend(names);
        Ok(())
    }

    /// Takes back the one part of the silence that a commit would keep.
    pub(super) async fn release_event_triggers(&mut self) -> Result<()> {
        let names = std::mem::take(&mut self.forced_event_triggers);
        self.switch_event_triggers(&names, "ENABLE").await
    }

    /// The undo may have dropped some of them since.
    async fn switch_event_triggers(&mut self, names: &[String], firing: &str) -> Result<()> {
        if names.is_empty() {
            return Ok(());
        }
        let existing = format!(
            "SELECT pg_catalog.quote_ident(evtname) FROM pg_catalog.pg_event_trigger WHERE evtname IN ({})",
            list(names.iter().map(|name| literal(name)))
        );
        for trigger in self.wire.rows(existing).await? {
            self.wire
                .run(format!("ALTER EVENT TRIGGER {} {firing}", trigger.text(0)))
                .await?;
        }
        Ok(())
    }
}
