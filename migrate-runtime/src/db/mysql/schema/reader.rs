//! Asking the server for definitions, many in one round trip.
//!
//! Objects are first listed as *outlines*, which have no definition yet, and then described.

use migrate_plan::{Name, ObjectKind};
use sqlx::MySqlConnection;
use sqlx::mysql::MySqlRow;

use super::detail::ObjectDetail;
use super::histogram::Histogram;
use super::objects::{
    LIBRARY, REVISION, is_known_kind, is_library, object_id, show_create_statement,
};
use super::program::Program;
use super::table_reader::describe_table;
use crate::db::mysql::connection::{
    RAW_RESULTS, execute, fetch_column, fetch_each, fetch_row, fetch_rows, text,
};
use crate::db::mysql::error_codes::{NO_SUCH_OBJECT, is_one_of};
use crate::db::mysql::quote::{literal, quoted};
use crate::db::mysql::server::Server;
use crate::db::mysql::staging::is_internal;
use crate::error::{ErrorKind, Result};
use crate::model::{Catalog, Object, ObjectId, Row, Table};

pub(crate) struct CatalogReader<'a> {
    connection: &'a mut MySqlConnection,
    server: &'a Server,
}

impl<'a> CatalogReader<'a> {
    pub async fn new(connection: &'a mut MySqlConnection, server: &'a Server) -> Result<Self> {
        execute(connection, RAW_RESULTS).await?;
        Ok(Self { connection, server })
    }

    pub async fn catalog(&mut self) -> Result<Catalog> {
        let relations = list_relations(self.connection).await?;
        let mut objects = vec![self.database().await?];
        objects.extend(
            self.describe(relations.into_iter().map(outline).collect())
                .await?,
        );
        objects.extend(self.triggers(None).await?);
        objects.extend(self.routines_and_events(None).await?);
        objects.extend(read_histograms(self.connection, self.server, None).await?);
        Ok(objects.into_iter().collect())
    }

    pub async fn database(&mut self) -> Result<Object> {
        let sql = "SELECT default_character_set_name, default_collation_name \
                   /*M!100500 , QUOTE(schema_comment) */ /*!80016 , default_encryption */ \
                   FROM information_schema.schemata WHERE schema_name = DATABASE()";
        let row = fetch_row(self.connection, sql).await?;
        let option = match row.get(2) {
            None => String::new(),
            Some(comment) if self.server.is_mariadb() => {
                format!(" /*M!100500 COMMENT {} */", comment.replace("*/", "*\\/"))
            }
            Some(encrypted) => format!(" /*!80016 ENCRYPTION '{encrypted:.1}' */"),
        };
        let definition = format!(
            "ALTER DATABASE CHARACTER SET {} COLLATE {}{option}",
            quoted(row.text(0)),
            quoted(row.text(1))
        );
        Ok(Object {
            built_in: true,
            revision: REVISION,
            ..Object::new(object_id(ObjectKind::Database, ""), definition)
        })
    }

    /// The table, view or sequence of this name, if there is one, with its triggers and histograms.
    pub async fn relation(&mut self, name: &str) -> Result<Vec<Object>> {
        let sql = format!(
            "SELECT table_name, table_type FROM information_schema.tables \
             WHERE table_schema = {} AND table_name = {}",
            literal(&self.server.database),
            literal(name)
        );
        let rows = fetch_rows(self.connection, sql).await?;
        let outlines = rows.iter().filter_map(relation_id).map(outline).collect();
        let mut objects = self.describe(outlines).await?;
        if let Some(table) = objects.iter().find(|object| object.table.is_some()) {
            let table = table.id.name.name.clone();
            objects.extend(self.triggers(Some(&table)).await?);
            objects.extend(read_histograms(self.connection, self.server, Some(&table)).await?);
        }
        Ok(objects)
    }

    /// The triggers of one table, or all.
    pub async fn triggers(&mut self, table: Option<&str>) -> Result<Vec<Object>> {
        let sql = format!(
            "SELECT trigger_name, event_object_table, action_order, action_statement \
             FROM information_schema.triggers WHERE event_object_schema = {}{}",
            literal(&self.server.database),
            optional_filter("event_object_table", table)
        );
        let mut rows = fetch_rows(self.connection, sql).await?;
        rows.retain(|row| !is_internal(row.text(0)) && !is_internal(row.text(1)));
        self.describe(rows.iter().map(trigger_outline).collect())
            .await
    }

    /// Those with this name in any letter case, or all.
    pub async fn routines_and_events(&mut self, name: Option<&str>) -> Result<Vec<Object>> {
        let database = literal(&self.server.database);
        let mut sql = format!(
            "SELECT routine_name, LOWER(routine_type), routine_definition, routine_schema \
             FROM information_schema.routines WHERE routine_schema = {database}{}; \
             SELECT event_name, 'event', NULL, event_schema FROM information_schema.events \
             WHERE event_schema = {database}{}",
            optional_filter("routine_name", name),
            optional_filter("event_name", name),
        );
        if self.server.version.is_mysql_since([9, 2, 0]) {
            sql += &format!(
                "; SELECT library_name, '{LIBRARY}', NULL, library_schema \
                 FROM information_schema.libraries WHERE library_schema = {database}{}",
                optional_filter("library_name", name),
            );
        }
        let mut rows = fetch_rows(self.connection, sql).await?;
        // These views may compare the database's name without regard to letter case.
        rows.retain(|row| self.server.is_own_database(row.text(3)));
        self.describe(rows.iter().map(routine_or_event_outline).collect())
            .await
    }

    /// Gives each outline its definition, and leaves out those that have been dropped meanwhile.
    async fn describe(&mut self, outlines: Vec<Object>) -> Result<Vec<Object>> {
        let (outlines, mut objects) = split_off_unknown_kinds(outlines);
        let queries: Vec<_> = outlines
            .iter()
            .map(|object| show_create_statement(&object.id))
            .collect();
        let answers = fetch_each(self.connection, &queries).await?;
        for (object, answer) in outlines.into_iter().zip(answers) {
            match answer {
                Ok(Some(row)) => objects.push(self.describe_one(object, &row).await?),
                Ok(None) => {}
                Err(error) => {
                    // The same error can be about something that the object needs.
                    let is_dropped = is_one_of(&error, NO_SUCH_OBJECT)
                        && !list_relations(self.connection).await?.contains(&object.id);
                    if !is_dropped {
                        objects.push(unreadable(object, error.message));
                    }
                }
            }
        }
        Ok(objects)
    }

    /// `row` is the answer to `SHOW CREATE`.
    async fn describe_one(&mut self, mut object: Object, row: &MySqlRow) -> Result<Object> {
        match object.id.kind {
            ObjectKind::Table => {
                match describe_table(self.connection, self.server, &object.id, row).await {
                    Err(error) if error.kind == ErrorKind::Unsupported => {
                        Ok(unreadable(object, error.message))
                    }
                    table => table,
                }
            }
            ObjectKind::Sequence => {
                object.definition = text(row, 1);
                Ok(object)
            }
            _ => self.describe_program(object, row).await,
        }
    }

    async fn describe_program(&mut self, mut object: Object, row: &MySqlRow) -> Result<Object> {
        let kind = object.id.kind;
        let Some(mut program) = Program::from_answer(kind, row, &self.server.database) else {
            let reason = "the server shows its body only to its definer or an administrator";
            return Ok(unreadable(object, reason.into()));
        };
        if let Some(outlined) = ObjectDetail::of(&object).program {
            program.position = outlined.position;
        }
        if kind == ObjectKind::View {
            if !self.server.is_mariadb() {
                self.repair_view(&object.id.name.name, &mut program).await?;
            }
            object.body = program.query();
        }
        object.definition = program.definition();
        Ok(with_program(object, program))
    }

    async fn repair_view(&mut self, view: &str, program: &mut Program) -> Result<()> {
        let mut columns = Vec::new();
        if program.has_doubtful_aliases() {
            let sql = format!(
                "SELECT column_name FROM information_schema.columns \
                 WHERE table_schema = {} AND table_name = {}",
                literal(&self.server.database),
                literal(view)
            );
            columns = fetch_column(self.connection, sql).await?;
        }
        program.repair_view(&columns);
        Ok(())
    }
}

/// The tables, views and sequences, in order.
pub(crate) async fn list_relations(connection: &mut MySqlConnection) -> Result<Vec<ObjectId>> {
    let rows = fetch_rows(connection, "SHOW FULL TABLES").await?;
    let mut relations: Vec<_> = rows.iter().filter_map(relation_id).collect();
    relations.sort();
    Ok(relations)
}

/// The histograms of one table, or all.
pub(crate) async fn read_histograms(
    connection: &mut MySqlConnection,
    server: &Server,
    table: Option<&str>,
) -> Result<Vec<Object>> {
    if !server.version.is_mysql_since([8, 0, 3]) {
        return Ok(Vec::new());
    }
    let sql = format!(
        "SELECT table_name, column_name, histogram->>'$.\"number-of-buckets-specified\"', \
         histogram->>'$.\"auto-update\"', histogram FROM information_schema.column_statistics \
         WHERE schema_name = {}{}",
        literal(&server.database),
        optional_filter("table_name", table)
    );
    let mut objects = Vec::new();
    for row in fetch_rows(connection, sql).await? {
        let table = row.text(0);
        if is_internal(table) {
            continue;
        }
        let mut histogram = Histogram {
            column: row.text(1).into(),
            buckets: row.number(2)?,
            updates_itself: row.text(3) == "true",
            data: None,
        };
        if !histogram.updates_itself && server.version.is_mysql_since([8, 0, 31]) {
            histogram.data = Some(row.text(4).into());
        }
        let object = histogram.to_object(table);
        let detail = ObjectDetail {
            histogram: Some(histogram),
            ..ObjectDetail::default()
        };
        objects.push(detail.attach_to(object));
    }
    Ok(objects)
}

/// `row` has a name and a table type. `None` if that is no part of the database.
fn relation_id(row: &Row) -> Option<ObjectId> {
    let name = row.text(0);
    if is_internal(name) {
        return None;
    }
    let kind = match row.text(1) {
        "TEMPORARY" | "TEMPORARY TABLE" => return None,
        "VIEW" => ObjectKind::View,
        "SEQUENCE" => ObjectKind::Sequence,
        _ => ObjectKind::Table,
    };
    Some(object_id(kind, name))
}

fn outline(id: ObjectId) -> Object {
    Object::new(id, String::new())
}

fn trigger_outline(row: &Row) -> Object {
    let mut trigger = outline(object_id(ObjectKind::Trigger, row.text(0)));
    trigger.part_of = Some(Name::bare(row.text(1)));
    trigger.body = row.text(3).into();
    with_program(trigger, Program::at_position(row.number(2).unwrap_or(0)))
}

fn routine_or_event_outline(row: &Row) -> Object {
    let mut object = outline(match row.text(1) {
        "event" => object_id(ObjectKind::Event, row.text(0)),
        routine_type => ObjectId {
            qualifier: routine_type.into(),
            ..object_id(ObjectKind::Routine, row.text(0))
        },
    });
    object.body = row.text(2).into();
    // An account may run a routine whose body it is not shown.
    object.opaque = object.body.is_empty();
    if is_library(&object.id) {
        object.revision = REVISION;
    }
    object
}

/// Returns the outlines that we can describe, and the others marked as unreadable.
fn split_off_unknown_kinds(outlines: Vec<Object>) -> (Vec<Object>, Vec<Object>) {
    let mut known = Vec::new();
    let mut unknown = Vec::new();
    for object in outlines {
        if is_known_kind(&object.id) {
            known.push(object);
        } else {
            unknown.push(unreadable(
                object,
                "this release does not know its kind".into(),
            ));
        }
    }
    (known, unknown)
}

fn with_program(object: Object, program: Program) -> Object {
    let detail = ObjectDetail {
        program: Some(program),
        ..ObjectDetail::default()
    };
    detail.attach_to(object)
}

fn unreadable(mut object: Object, reason: String) -> Object {
    object.definition = "-- cannot be read".into();
    if object.id.kind == ObjectKind::Table {
        object.table = Some(Table::default());
    }
    let detail = ObjectDetail {
        unreadable: Some(reason),
        ..ObjectDetail::default()
    };
    detail.attach_to(object)
}

fn optional_filter(column: &str, value: Option<&str>) -> String {
    match value {
        Some(value) => format!(" AND {column} = {}", literal(value)),
        None => String::new(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_routine_of_an_unknown_type_is_listed_as_unreadable() {
        let outlines = ["package body", "aggregate", "event"].map(|routine_type| {
            routine_or_event_outline(&Row(vec![Some("r".into()), Some(routine_type.into())]))
        });
        let (known, unknown) = split_off_unknown_kinds(outlines.into());
        assert_eq!((known.len(), unknown.len()), (2, 1));
        assert_eq!(unknown[0].id.qualifier, "aggregate");
        let reason = ObjectDetail::of(&unknown[0]).unreadable;
        assert_eq!(reason.unwrap(), "this release does not know its kind");
    }
}
