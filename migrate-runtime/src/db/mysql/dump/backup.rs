//! Writing the whole database as it is at one moment, while the application goes on.

use migrate_plan::ObjectKind;
use sqlx::MySqlConnection;

use super::collisions::colliding_rows;
use super::consistent_read::{ConsistentRead, ignores_rollback};
use super::copy::capturable;
use super::row_reader::RowReader;
use super::script;
use crate::db::mysql::connection::{disconnect, execute, fetch_each};
use crate::db::mysql::error_codes::{BROKEN_REFERENCE, failed_with};
use crate::db::mysql::grants::Grants;
use crate::db::mysql::quote::quoted;
use crate::db::mysql::server::Server;
use crate::error::Result;
use crate::model::{Catalog, Object};
use crate::storage::Draft;

/// Returns the catalog of what it has written. `expected` is a guess at that.
pub(super) async fn back_up(
    control: &mut MySqlConnection,
    server: &Server,
    expected: &Catalog,
    draft: &mut Draft,
) -> Result<Catalog> {
    draft.omit(Grants::read(control, server).await?.hidden_objects())?;
    let written = write_database(control, server, expected, draft).await;
    let committed = execute(control, "COMMIT").await;
    let catalog = written?;
    committed?;
    Ok(catalog)
}

/// Leaves a transaction open on `control`.
async fn write_database(
    control: &mut MySqlConnection,
    server: &Server,
    expected: &Catalog,
    draft: &mut Draft,
) -> Result<Catalog> {
    let ConsistentRead {
        catalog,
        mut lock_holder,
    } = ConsistentRead::start(control, server, expected).await?;
    let objects = capturable(catalog.objects().collect(), server, draft)?;
    let broken_views = broken_views(control, &objects).await?;
    script::write_tables(&objects, draft).await?;

    // Writers wait for the tables that have no transactions, so those go first.
    let (locked, others): (Vec<&Object>, Vec<&Object>) =
        objects.iter().partition(|object| ignores_rollback(object));
    let mut reader = RowReader {
        server,
        control,
        lock_holder: lock_holder.as_mut(),
    };
    let mut inexact = reader.write_rows(&locked, draft).await?;
    if let Some(holder) = lock_holder {
        disconnect(holder).await;
    }
    let mut reader = RowReader {
        server,
        control,
        lock_holder: None,
    };
    inexact.extend(reader.write_rows(&others, draft).await?);
    draft.omit(inexact)?;
    draft.omit_in_part(colliding_rows(control, server, &objects).await?)?;

    script::write_programs(&objects, &catalog, &broken_views, draft).await?;
    Ok(catalog)
}

/// The views among `objects` that name something which is not there.
async fn broken_views(control: &mut MySqlConnection, objects: &[&Object]) -> Result<Vec<String>> {
    let mut views = Vec::new();
    let mut queries = Vec::new();
    for object in objects {
        if object.id.kind == ObjectKind::View {
            views.push(&object.id.name.name);
            queries.push(format!(
                "SHOW COLUMNS FROM {}",
                quoted(&object.id.name.name)
            ));
        }
    }
    let mut broken = Vec::new();
    for (view, answer) in views.into_iter().zip(fetch_each(control, &queries).await?) {
        if failed_with(&answer, BROKEN_REFERENCE) {
            broken.push(view.clone());
        }
    }
    Ok(broken)
}
