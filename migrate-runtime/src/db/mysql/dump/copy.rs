//! Writing a snapshot or a rescue copy, whose catalog is known already.

use super::row_layout::RowLayout;
use super::row_reader::RowReader;
use super::script;
use crate::db::mysql::connection::execute;
use crate::db::mysql::schema::{ObjectDetail, TableDefinition, is_hidden_routine, is_readable};
use crate::db::mysql::server::Server;
use crate::error::Result;
use crate::model::{Catalog, Object};
use crate::storage::Draft;

/// Writes `objects`, which are of `catalog`, with the rows of the tables among them.
pub(crate) async fn copy_objects(
    reader: &mut RowReader<'_>,
    catalog: &Catalog,
    objects: Vec<&Object>,
    draft: &mut Draft,
) -> Result<()> {
    let objects = capturable(objects, reader.server, draft)?;
    script::write_tables(&objects, draft).await?;
    execute(reader.control, "START TRANSACTION WITH CONSISTENT SNAPSHOT").await?;
    let written = reader.write_rows(&objects, draft).await;
    let committed = execute(reader.control, "COMMIT").await;
    // The run's backup has refused these unless they were accepted, and an undo must not stop at
    // its rescue copy.
    for inexact in written? {
        reader
            .server
            .warnings
            .add(format!("a copy leaves out {inexact}"));
    }
    committed?;
    script::write_programs(&objects, catalog, &[], draft).await
}

/// Declares to `draft` what cannot be captured, and returns the rest.
pub(super) fn capturable<'a>(
    objects: Vec<&'a Object>,
    server: &Server,
    draft: &mut Draft,
) -> Result<Vec<&'a Object>> {
    let (readable, unreadable): (Vec<_>, Vec<_>) =
        objects.into_iter().partition(|object| is_readable(object));
    let mut omitted = Vec::new();
    for object in unreadable {
        let reason = ObjectDetail::of(object).unreadable.unwrap_or_default();
        let omission = format!("{}: {reason}", object.id);
        // It is another's and holds no rows, and a run that would drop it is refused.
        if is_hidden_routine(object) {
            draft.leave_out(vec![omission]);
        } else {
            omitted.push(omission);
        }
    }
    for object in &readable {
        if object.table.is_some() && object.definition.contains("VERSIONING") {
            let definition = TableDefinition::parse(&object.definition)?;
            if let Some(reason) = RowLayout::obstacle_to_history(&definition, server) {
                omitted.push(format!("the row history of {}: {reason}", object.id));
            }
        }
    }
    draft.omit(omitted)?;
    Ok(readable)
}
