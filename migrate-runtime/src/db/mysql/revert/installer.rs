//! Dropping objects, and creating those without rows: sequences, routines, views and the like.

use migrate_plan::ObjectKind;
use sqlx::MySqlConnection;

use super::routine_grants::RoutineGrants;
use crate::db::mysql::connection::execute;
use crate::db::mysql::counters::SequencePosition;
use crate::db::mysql::error_codes::{BROKEN_REFERENCE, OTHER_KIND_OF_VIEW, failed_with, is_one_of};
use crate::db::mysql::schema::{
    CatalogReader, ObjectDetail, Program, default_collation, default_collation_statement,
    drop_statement, in_creation_order, is_package,
};
use crate::db::mysql::server::{Server, load_settings};
use crate::error::Result;
use crate::model::{Catalog, Object, ObjectId};
use crate::support::fault;

pub(super) struct Installer<'a> {
    connection: &'a mut MySqlConnection,
    server: &'a Server,
}

impl<'a> Installer<'a> {
    pub fn new(connection: &'a mut MySqlConnection, server: &'a Server) -> Self {
        Self { connection, server }
    }

    pub async fn remove(&mut self, id: &ObjectId) -> Result<()> {
        if is_package(id) {
            execute(self.connection, "SET sql_mode = 'ORACLE'").await?;
        }
        let sql = format!("{}; {}", drop_statement(id), load_settings());
        let dropped = execute(self.connection, sql).await;
        dropped.map_err(|error| error.during(format_args!("dropping {id}")))?;
        fault::point("revert-dropped");
        Ok(())
    }

    /// Creates or replaces a sequence. With `never_lower` it repeats no value that it has given.
    pub async fn install_sequence(&mut self, sequence: &Object, never_lower: bool) -> Result<()> {
        let name = sequence.id.name.name.as_str();
        let mut positions = vec![ObjectDetail::of(sequence).position];
        if never_lower {
            positions.extend(SequencePosition::read(self.connection, &[name]).await?);
        }
        let mut statements = vec![or_replace(&sequence.definition)];
        for position in positions.into_iter().flatten() {
            statements.push(position.advance_statement(name));
        }
        let created = execute(self.connection, statements.join("; ")).await;
        created.map_err(|error| error.during(&sequence.id))?;
        Ok(())
    }

    /// Creates or replaces routines, views and events.
    pub async fn install_programs(&mut self, objects: Vec<&Object>) -> Result<()> {
        let collation = self.default_collation().await?;
        for (object, program) in in_creation_order(objects) {
            let mut sql = program.sql_in(Some(&self.server.database));
            let mut grants = RoutineGrants::default();
            if self.server.is_mariadb() || object.id.kind == ObjectKind::View {
                sql = or_replace(&sql);
            } else {
                if object.id.kind == ObjectKind::Routine {
                    grants = RoutineGrants::read(self.connection, self.server, &object.id).await?;
                }
                self.remove(&object.id).await?;
            }
            self.install(&object.id, &program, &sql, &collation).await?;
            grants.grant_again(self.connection, self.server).await?;
        }
        Ok(())
    }

    pub async fn default_collation(&mut self) -> Result<String> {
        let database = CatalogReader::new(self.connection, self.server)
            .await?
            .database()
            .await?;
        Ok(default_collation(&Catalog::from_iter([database])).unwrap_or_default())
    }

    /// Runs `sql`, which creates `program`. `collation` is the database's default.
    pub async fn install(
        &mut self,
        id: &ObjectId,
        program: &Program,
        sql: &str,
        collation: &str,
    ) -> Result<()> {
        let mut created = self
            .create_with_own_collation(id, program, sql, collation)
            .await;
        if failed_with(&created, OTHER_KIND_OF_VIEW) {
            self.remove(id).await?;
            created = self
                .create_with_own_collation(id, program, sql, collation)
                .await;
        }
        match created {
            Ok(()) => Ok(()),
            // It may work once an earlier stage is undone. Until then the proof shows it as
            // changed.
            Err(error) if is_one_of(&error, BROKEN_REFERENCE) => {
                let warning = format!("{id} could not be created when its turn came: {error}");
                self.server.warnings.add(warning);
                Ok(())
            }
            Err(error) => Err(error.during(format_args!("creating {id}"))),
        }
    }

    /// A program takes the database's default collation, so that has to be its own for the moment.
    async fn create_with_own_collation(
        &mut self,
        id: &ObjectId,
        program: &Program,
        sql: &str,
        collation: &str,
    ) -> Result<()> {
        let Some(own) = program.other_collation(collation) else {
            return self.put_in_place(id, program, sql).await;
        };
        execute(self.connection, default_collation_statement(own)).await?;
        let created = self.put_in_place(id, program, sql).await;
        let reset = execute(self.connection, default_collation_statement(collation)).await;
        created.and(reset)?;
        Ok(())
    }

    /// Other programs have made room already, or `sql` replaces them.
    async fn put_in_place(&mut self, id: &ObjectId, program: &Program, sql: &str) -> Result<()> {
        if id.kind == ObjectKind::Trigger {
            self.drop_and_create(id, program, sql).await
        } else {
            self.create(program, sql).await
        }
    }

    /// Drops `id`, and runs `sql` as [`Self::create`] does. The server gets both statements at once,
    /// so that it runs the second even if this process dies.
    pub async fn drop_and_create(
        &mut self,
        id: &ObjectId,
        program: &Program,
        sql: &str,
    ) -> Result<()> {
        // The program's own character set is in force for both.
        if id.name.name.is_ascii() && !program.bytewise {
            let both = format!("{}; {sql}", drop_statement(id));
            return self.create(program, &both).await;
        }
        self.remove(id).await?;
        self.create(program, sql).await
    }

    /// Runs `sql` under the settings that `program` was first created with.
    pub async fn create(&mut self, program: &Program, sql: &str) -> Result<()> {
        let statement = match String::from_utf8(program.encode(sql)) {
            Ok(statement) => statement,
            // sqlx sends only UTF-8.
            Err(raw) => format!(
                "EXECUTE IMMEDIATE _binary X'{}'",
                hex::encode(raw.as_bytes())
            ),
        };
        execute(self.connection, program.settings()).await?;
        let created = execute(self.connection, statement).await;
        let reset = execute(self.connection, load_settings()).await;
        created.and(reset)?;
        fault::point("revert-created");
        Ok(())
    }
}

pub(super) fn or_replace(create: &str) -> String {
    create.replacen("CREATE ", "CREATE OR REPLACE ", 1)
}
