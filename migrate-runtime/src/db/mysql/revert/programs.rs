//! Putting back what holds no rows: the database's defaults, sequences, routines, views, triggers and events.

use std::collections::{BTreeMap, BTreeSet};

use migrate_plan::{Name, ObjectKind};
use sqlx::MySqlConnection;

use crate::db::mysql::catalog::{
    Detail, Program, Reader, default_collation, default_collation_statement, drop_statement,
    in_creation_order,
};
use crate::db::mysql::counters::Position;
use crate::db::mysql::errors::{BROKEN_REFERENCE, OTHER_SORT_OF_VIEW, is_one_of};
use crate::db::mysql::grants::Grants;
use crate::db::mysql::hold::Hold;
use crate::db::mysql::server::{Server, load_settings};
use crate::db::mysql::wire::send;
use crate::error::Result;
use crate::model::{Catalog, Object, ObjectId};
use crate::support::fault;
use crate::support::sql::hex;

pub(super) struct Installer<'a> {
    pub connection: &'a mut MySqlConnection,
    pub server: &'a Server,
}

impl Installer<'_> {
    pub async fn remove(&mut self, id: &ObjectId) -> Result<()> {
        if id.qualifier.starts_with("package") {
            send(self.connection, "SET sql_mode = 'ORACLE'").await?;
        }
        let dropped = send(
            self.connection,
            format!("{}; {}", drop_statement(id), load_settings()),
        )
        .await;
        dropped.map_err(|problem| problem.during(format_args!("dropping {id}")))?;
        fault::point("revert-dropped");
        Ok(())
    }

    /// Creates or replaces a sequence. With `keep_ahead` it gives no value again that it has given since.
    pub async fn sequence(&mut self, sequence: &Object, keep_ahead: bool) -> Result<()> {
        let name = sequence.id.name.name.as_str();
        let present = if keep_ahead {
            Position::read(self.connection, &[name])
                .await?
                .pop()
                .flatten()
        } else {
            None
        };
        let advances = Detail::of(sequence)
            .position
            .into_iter()
            .chain(present)
            .map(|position| position.advance(name));
        let statements: Vec<_> = [or_replace(&sequence.definition)]
            .into_iter()
            .chain(advances)
            .collect();
        send(self.connection, statements.join("; "))
            .await
            .map_err(|problem| problem.during(&sequence.id))?;
        Ok(())
    }

    /// Creates or replaces routines, views and events.
    pub async fn programs(&mut self, objects: Vec<&Object>) -> Result<()> {
        let collation = self.default_collation().await?;
        for (object, program) in in_creation_order(objects) {
            let mut sql = program.sql_in(Some(&self.server.database));
            if self.server.is_mariadb || object.id.kind == ObjectKind::View {
                sql = or_replace(&sql);
            } else {
                self.remove(&object.id).await?;
            }
            self.install(&collation, &object.id, &program, &sql).await?;
        }
        Ok(())
    }

    /// Gives each table just the triggers that are listed with it, word for word and in their order.
    pub async fn triggers(&mut self, wanted: &BTreeMap<&Name, Vec<&Object>>) -> Result<()> {
        let mut differing = Vec::new();
        for (&table, triggers) in wanted {
            let mut present = Reader::new(self.connection, self.server)
                .await?
                .triggers(Some(&table.name))
                .await?;
            let names: BTreeSet<_> = triggers.iter().map(|trigger| &trigger.id).collect();
            // These go first, as one may have a name that another table needs.
            for surplus in present
                .extract_if(.., |trigger| !names.contains(&trigger.id))
                .collect::<Vec<_>>()
            {
                self.remove(&surplus.id).await?;
            }
            let text = |trigger: &Object| {
                Detail::of(trigger)
                    .program
                    .map(|it| it.sql_in(Some(&self.server.database)))
            };
            let is_there = |wanted: &&Object| {
                present
                    .iter()
                    .any(|it| it.definition == wanted.definition && text(it) == text(wanted))
            };
            if !triggers.iter().all(is_there) {
                differing.push((table, present, triggers));
            }
        }
        if differing.is_empty() {
            return Ok(());
        }
        let recreated = differing
            .iter()
            .flat_map(|(_, _, triggers)| triggers.iter().copied())
            .collect::<Vec<_>>();
        Grants::ask(self.connection, self.server)
            .await?
            .check_restorable(recreated)?;
        let collation = self.default_collation().await?;
        for (table, present, triggers) in differing {
            let programs = in_creation_order(triggers.iter().copied());
            // No write may slip through between dropping and creating; but under a lock the collation cannot change.
            let can_lock = programs
                .iter()
                .all(|(_, program)| program.database_collation == collation);
            let mut hold = Hold::of(can_lock.then_some(table));
            hold.take(self.connection, self.server).await?;
            let replaced = async {
                for trigger in &present {
                    self.remove(&trigger.id).await?;
                }
                for (trigger, program) in &programs {
                    self.install(
                        &collation,
                        &trigger.id,
                        program,
                        &program.sql_in(Some(&self.server.database)),
                    )
                    .await?;
                }
                Ok(())
            };
            let replaced: Result<()> = replaced.await;
            replaced.and(hold.end(self.connection).await)?;
        }
        Ok(())
    }

    async fn default_collation(&mut self) -> Result<String> {
        let database = Reader::new(self.connection, self.server)
            .await?
            .database()
            .await?;
        Ok(default_collation(&Catalog::from_iter([database])).unwrap_or_default())
    }

    async fn install(
        &mut self,
        collation: &str,
        id: &ObjectId,
        program: &Program,
        sql: &str,
    ) -> Result<()> {
        let mut created = self.create_under(collation, program, sql).await;
        if created
            .as_ref()
            .is_err_and(|problem| is_one_of(problem, &[OTHER_SORT_OF_VIEW]))
        {
            self.remove(id).await?;
            created = self.create_under(collation, program, sql).await;
        }
        match created {
            // It may work again once an earlier stage is undone. Until then the proof shows that it differs.
            Err(problem) if is_one_of(&problem, BROKEN_REFERENCE) => {
                self.server.warnings.add(format!(
                    "{id} could not be created when its turn came: {}",
                    problem.message
                ));
                Ok(())
            }
            created => created.map_err(|problem| problem.during(format_args!("creating {id}"))),
        }
    }

    /// A program takes the database's default collation, so that has to be its own for the moment.
    async fn create_under(&mut self, collation: &str, program: &Program, sql: &str) -> Result<()> {
        if program.database_collation.is_empty() || program.database_collation == collation {
            return self.create(program, sql).await;
        }
        send(
            self.connection,
            default_collation_statement(&program.database_collation),
        )
        .await?;
        let created = self.create(program, sql).await;
        created.and(
            send(self.connection, default_collation_statement(collation))
                .await
                .map(drop),
        )
    }

    pub async fn create(&mut self, program: &Program, sql: &str) -> Result<()> {
        // sqlx sends only UTF-8.
        let statement = String::from_utf8(program.encode(sql)).unwrap_or_else(|other| {
            format!("EXECUTE IMMEDIATE _binary X'{}'", hex(other.as_bytes()))
        });
        send(self.connection, program.settings()).await?;
        let created = send(self.connection, statement).await;
        created.and(send(self.connection, load_settings()).await)?;
        fault::point("revert-created");
        Ok(())
    }
}

fn or_replace(create: &str) -> String {
    create.replacen("CREATE ", "CREATE OR REPLACE ", 1)
}
