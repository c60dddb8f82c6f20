//! Asking the server for definitions, many in one round trip.

use migrate_plan::{Name, ObjectKind};
use sqlx::MySqlConnection;
use sqlx::mysql::MySqlRow;

use super::literals::{as_utf8, recover_question_marks};
use super::qualifier::requalified;
use super::{
    Detail, Histogram, LIBRARY, Program, REVISION, ROUTINE_TYPES, Role, STAGING_PREFIX, Shape,
    collations, id, is_library, keyword,
};
use crate::db::mysql::dump::stores_zoned_values;
use crate::db::mysql::errors::{GONE, is_one_of};
use crate::db::mysql::lexer::{Kind, tokens};
use crate::db::mysql::server::Server;
use crate::db::mysql::wire::{
    RAW_RESULTS, bytes, each, literal, one_row, quoted, raw_rows, rows, send, text,
};
use crate::error::{ErrorKind, Result};
use crate::model::{Catalog, ForeignKey, Object, ObjectId, Row, Table};

pub(in crate::db::mysql) struct Reader<'a> {
    connection: &'a mut MySqlConnection,
    server: &'a Server,
}

/// The tables, views and sequences.
pub(in crate::db::mysql) async fn list_relations(
    connection: &mut MySqlConnection,
) -> Result<Vec<ObjectId>> {
    let mut found: Vec<_> = rows(connection, "SHOW FULL TABLES")
        .await?
        .iter()
        .filter_map(relation)
        .collect();
    found.sort();
    Ok(found)
}

fn relation(row: &Row) -> Option<ObjectId> {
    let kind = match row.text(1) {
        _ if row.text(0).starts_with(STAGING_PREFIX) => return None,
        "TEMPORARY" | "TEMPORARY TABLE" => return None,
        "VIEW" => ObjectKind::View,
        "SEQUENCE" => ObjectKind::Sequence,
        _ => ObjectKind::Table,
    };
    Some(id(kind, row.text(0)))
}

impl<'a> Reader<'a> {
    pub async fn new(connection: &'a mut MySqlConnection, server: &'a Server) -> Result<Self> {
        send(connection, RAW_RESULTS).await?;
        Ok(Self { connection, server })
    }

    pub async fn everything(&mut self) -> Result<Catalog> {
        let relations = list_relations(self.connection).await?;
        let mut objects = vec![self.database().await?];
        objects.extend(
            self.describe(
                relations
                    .into_iter()
                    .map(|id| Object::new(id, String::new()))
                    .collect(),
            )
            .await?,
        );
        objects.extend(self.triggers(None).await?);
        objects.extend(self.routines_and_events(None).await?);
        objects.extend(Histogram::read(self.connection, self.server, None).await?);
        Ok(objects.into_iter().collect())
    }

    pub async fn database(&mut self) -> Result<Object> {
        let sql = "SELECT default_character_set_name, default_collation_name /*M!100500 , QUOTE(schema_comment) */ \
                   /*!80016 , default_encryption */ FROM information_schema.schemata WHERE schema_name = DATABASE()";
        let row = one_row(self.connection, sql).await?;
        let option = match row.get(2) {
            None => String::new(),
            Some(comment) if self.server.is_mariadb => {
                format!(" /*M!100500 COMMENT {} */", comment.replace("*/", "*\\/"))
            }
            Some(encrypted) => format!(" /*!80016 ENCRYPTION '{encrypted:.1}' */"),
        };
        let (charset, collation) = (quoted(row.text(0)), quoted(row.text(1)));
        let definition =
            format!("ALTER DATABASE CHARACTER SET {charset} COLLATE {collation}{option}");
        Ok(Object {
            built_in: true,
            revision: REVISION,
            ..Object::new(id(ObjectKind::Database, ""), definition)
        })
    }

    /// The table, view or sequence of this name, if there is one, and its triggers and histograms.
    pub async fn relation(&mut self, name: &str) -> Result<Vec<Object>> {
        let sql = format!(
            "SELECT table_name, table_type FROM information_schema.tables WHERE table_schema = {} AND table_name = {}",
            literal(&self.server.database),
            literal(name)
        );
        let found = rows(self.connection, sql).await?;
        let mut objects = self
            .describe(
                found
                    .iter()
                    .filter_map(relation)
                    .map(|id| Object::new(id, String::new()))
                    .collect(),
            )
            .await?;
        if let Some(table) = objects.iter().find(|object| object.table.is_some()) {
            let triggers = self.triggers(Some(&table.id.name.name)).await?;
            let histograms =
                Histogram::read(self.connection, self.server, Some(&table.id.name.name)).await?;
            objects.extend(triggers.into_iter().chain(histograms));
        }
        Ok(objects)
    }

    pub async fn triggers(&mut self, table: Option<&str>) -> Result<Vec<Object>> {
        let sql = format!(
            "SELECT trigger_name, event_object_table, action_order, action_statement FROM information_schema.triggers \
             WHERE event_object_schema = {}{}",
            literal(&self.server.database),
            only("event_object_table", table)
        );
        let outline = |row: &Row| {
            let object = Object::new(id(ObjectKind::Trigger, row.text(0)), String::new());
            let object = Object {
                part_of: Some(Name::bare(row.text(1))),
                body: row.text(3).into(),
                ..object
            };
            let program = Some(Program::at_position(row.number(2).unwrap_or(0)));
            Detail {
                program,
                ..Detail::default()
            }
            .attach_to(object)
        };
        let found = rows(self.connection, sql).await?;
        self.describe(
            found
                .iter()
                .filter(|row| !row.text(1).starts_with(STAGING_PREFIX))
                .map(outline)
                .collect(),
        )
        .await
    }

    /// Those with this name in any letter case, or all.
    pub async fn routines_and_events(&mut self, name: Option<&str>) -> Result<Vec<Object>> {
        let mut sql = format!(
            "SELECT routine_name, LOWER(routine_type), routine_definition, routine_schema \
             FROM information_schema.routines WHERE routine_schema = {database}{}; \
             SELECT event_name, 'event', NULL, event_schema FROM information_schema.events \
             WHERE event_schema = {database}{}",
            only("routine_name", name),
            only("event_name", name),
            database = literal(&self.server.database),
        );
        if self.server.is_mysql_since([9, 2, 0]) {
            sql += &format!(
                "; SELECT library_name, '{LIBRARY}', NULL, library_schema FROM information_schema.libraries \
                 WHERE library_schema = {}{}",
                literal(&self.server.database),
                only("library_name", name),
            );
        }
        let outline = |row: &Row| {
            let id = match row.text(1) {
                "event" => id(ObjectKind::Event, row.text(0)),
                sort => ObjectId {
                    qualifier: sort.into(),
                    ..id(ObjectKind::Routine, row.text(0))
                },
            };
            Object {
                body: row.text(2).into(),
                revision: if is_library(&id) { REVISION } else { 0 },
                ..Object::new(id, String::new())
            }
        };
        let found = rows(self.connection, sql).await?;
        self.describe(
            found
                .iter()
                .filter(|row| self.server.is_home(row.text(3)))
                .map(outline)
                .collect(),
        )
        .await
    }

    /// Gives each object its definition, and leaves out those that have gone meanwhile.
    async fn describe(&mut self, outlines: Vec<Object>) -> Result<Vec<Object>> {
        let is_known = |object: &Object| {
            object.id.kind != ObjectKind::Routine
                || ROUTINE_TYPES.contains(&object.id.qualifier.as_str())
        };
        let (outlines, unknown): (Vec<_>, Vec<_>) = outlines.into_iter().partition(is_known);
        let query = |object: &Object| {
            format!(
                "SHOW CREATE {} {}",
                keyword(&object.id),
                quoted(&object.id.name.name)
            )
        };
        let answers = each(
            self.connection,
            &outlines.iter().map(query).collect::<Vec<_>>(),
        )
        .await?;
        let mut objects: Vec<_> = unknown
            .into_iter()
            .map(|object| unreadable(object, "this release does not know its kind".into()))
            .collect();
        for (object, answer) in outlines.into_iter().zip(answers) {
            objects.push(match (answer, object.id.kind) {
                (Ok(Some(row)), ObjectKind::Table) => {
                    match self.table(object.clone(), &row).await {
                        Err(problem) if problem.kind == ErrorKind::Unsupported => {
                            unreadable(object, problem.message)
                        }
                        table => table?,
                    }
                }
                (Ok(Some(row)), ObjectKind::Sequence) => Object {
                    definition: text(&row, 1),
                    ..object
                },
                (Ok(Some(row)), _) => self.program(object, &row).await?,
                (Ok(None), _) => continue,
                // The same error can be about something that the object needs.
                (Err(problem), _)
                    if is_one_of(&problem, GONE)
                        && !list_relations(self.connection).await?.contains(&object.id) =>
                {
                    continue;
                }
                (Err(problem), _) => unreadable(object, problem.message),
            });
        }
        Ok(objects)
    }

    /// A table's definition as it is now, and its next `AUTO_INCREMENT` value.
    pub async fn shape(&mut self, table: &str) -> Result<(Shape, Option<u64>)> {
        let answer = raw_rows(
            self.connection,
            format!("SHOW CREATE TABLE {}", quoted(table)),
        )
        .await?;
        self.parse_shape(
            table,
            answer
                .first()
                .and_then(|row| bytes(row, 1))
                .unwrap_or_default(),
        )
        .await
    }

    async fn parse_shape(&mut self, table: &str, create: &[u8]) -> Result<(Shape, Option<u64>)> {
        let mut shape = Shape::parse(&requalified(
            &as_utf8(create),
            "",
            &self.server.database,
            None,
        ))?;
        recover_question_marks(self.connection, table, &mut shape).await?;
        collations::leave_out_inherited(&mut shape);
        if !self.server.is_mariadb {
            collations::add_implied(self.connection, &mut shape).await?;
        }
        let counter = shape.take_counter();
        Ok((shape, counter))
    }

    async fn table(&mut self, object: Object, row: &MySqlRow) -> Result<Object> {
        let name = &object.id.name.name;
        let (shape, counter) = self
            .parse_shape(name, bytes(row, 1).unwrap_or_default())
            .await?;
        let foreign_keys = shape
            .all(Role::ForeignKey)
            .map(|key| key.reference())
            .map(|key| ForeignKey {
                columns: key.columns,
                parent: Name {
                    schema: key.database,
                    name: key.parent,
                },
                parent_columns: key.parent_columns,
                acts_on_delete: key.acts_on_delete,
                acts_on_update: key.acts_on_update,
                validated: false,
            });
        let merged = tokens(shape.option("UNION").unwrap_or_default());
        let merged = merged
            .iter()
            .filter(|token| token.kind == Kind::QuotedName)
            .filter_map(|token| token.name());
        let table = Table {
            columns: shape
                .all(Role::Column)
                .map(|column| column.name.clone())
                .collect(),
            foreign_keys: foreign_keys.collect(),
            children: merged.map(Name::bare).collect(),
            recomputed_by_alter: stores_zoned_values(&shape),
            ignores_rollback: !shape.is_transactional(),
            ..Table::default()
        };
        let object = Object {
            definition: shape.create(name, None),
            table: Some(table),
            ..object
        };
        Ok(Detail {
            counter,
            ..Detail::default()
        }
        .attach_to(object))
    }

    async fn program(&mut self, mut object: Object, row: &MySqlRow) -> Result<Object> {
        let Some(mut program) = Program::from_answer(object.id.kind, row, &self.server.database)
        else {
            let why = "the server shows its body only to its definer or an administrator";
            return Ok(unreadable(object, why.into()));
        };
        program.position = Detail::of(&object)
            .program
            .map_or(0, |outline| outline.position);
        if object.id.kind == ObjectKind::View && !self.server.is_mariadb {
            let mut columns = Vec::new();
            if program.has_doubtful_aliases() {
                let sql = format!(
                    "SELECT column_name FROM information_schema.columns WHERE table_schema = {} AND table_name = {}",
                    literal(&self.server.database),
                    literal(&object.id.name.name)
                );
                columns.extend(
                    rows(self.connection, sql)
                        .await?
                        .iter()
                        .map(|row| row.text(0).to_owned()),
                );
            }
            program.mend_view(&columns);
        }
        object.definition = program.definition();
        if object.id.kind == ObjectKind::View {
            object.body = program.query();
        }
        let detail = Detail {
            program: Some(program),
            ..Detail::default()
        };
        Ok(detail.attach_to(object))
    }
}

fn only(column: &str, value: Option<&str>) -> String {
    value
        .map(|value| format!(" AND {column} = {}", literal(value)))
        .unwrap_or_default()
}

fn unreadable(mut object: Object, why: String) -> Object {
    object.definition = "-- cannot be read".into();
    object.table = (object.id.kind == ObjectKind::Table).then(Table::default);
    Detail {
        unreadable: Some(why),
        ..Detail::default()
    }
    .attach_to(object)
}
