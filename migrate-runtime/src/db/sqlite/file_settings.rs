//! The settings of the database's file. Undo leaves them alone: to change one it would have to shut
//! every other connection out, or run a `VACUUM` that renumbers rows. So it reports each one that
//! is not as before.

use super::connection::Connection;
use crate::error::Result;
use crate::model::Counters;
use crate::support::warnings::Warnings;

/// The journal stores the settings among the counters, under names that no table may have.
const PREFIX: &str = "sqlite_pragma_";

pub(super) async fn read(connection: &Connection) -> Result<Counters> {
    let mut settings = Counters::new();
    for name in ["journal_mode", "page_size", "auto_vacuum"] {
        let mut value = connection.value(format!("PRAGMA main.{name}")).await?;
        // The file knows only whether it is in WAL mode. The other modes are each connection's own.
        if name == "journal_mode" && value != "wal" {
            value = "delete".into();
        }
        settings.insert(format!("{PREFIX}{name}"), value);
    }
    Ok(settings)
}

/// Takes the settings out of `before`, and warns of those that have changed since.
pub(super) async fn take_and_compare(
    connection: &Connection,
    before: &mut Counters,
    warnings: &Warnings,
) -> Result<()> {
    for (key, now) in read(connection).await? {
        if let Some(earlier) = before.remove(&key)
            && earlier != now
        {
            let name = key.trim_start_matches(PREFIX);
            warnings.add(format!(
                "`PRAGMA {name}` was {earlier} before the run and is {now} now; \
                 undo does not set it back"
            ));
        }
    }
    Ok(())
}
