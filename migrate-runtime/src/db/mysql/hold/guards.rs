//! Holding writers off from other connections, while the session does what `LOCK TABLES` forbids.
//!
//! A guard has its table locked for reading. It lets go once the session waits for a stronger lock on it, which the
//! server grants before those of the waiting writers. The session asks for its tables one after another, so each has
//! a guard of its own.

use std::collections::BTreeSet;
use std::pin::pin;
use std::time::{Duration, Instant};

use sqlx::{MySqlConnection, MySqlPool};
use tokio::time::timeout;

use crate::db::mysql::server::Server;
use crate::db::mysql::wire::{hang_up, quoted, send, waits_for_a_table};
use crate::error::{ErrorKind, Result};
use crate::support::warnings::Warnings;

/// Each takes a connection.
const MOST_TABLES: usize = 16;
/// An attempt to get all the locks waits a second for each.
const ATTEMPTS: usize = 10;
/// How long the session may wait for something that no guard is seen to hold. It may be waiting for a transaction
/// that waits for a guard, and the server cannot see that deadlock.
const PATIENCE: Duration = Duration::from_secs(3);
const FIRST_PAUSE: Duration = Duration::from_millis(2);
const LONGEST_PAUSE: Duration = Duration::from_millis(50);

#[derive(Default)]
pub(super) struct Guards {
    posts: Vec<Post>,
    /// Watches the session, for as long as there are posts.
    lookout: Option<MySqlConnection>,
    session_id: u64,
    /// Set if the statement must rather time out than have writers let through.
    pub stand_firm: bool,
    /// The tables that were let go, and that may still be there for the application to write to.
    open: BTreeSet<String>,
    warnings: Warnings,
}

struct Post {
    table: String,
    connection: MySqlConnection,
}

impl Guards {
    /// Guards all of `tables`, or none if the server has no room or will not give the locks.
    pub async fn post(
        pool: &MySqlPool,
        server: &Server,
        session_id: u64,
        tables: &BTreeSet<String>,
    ) -> Self {
        let mut guards = Self {
            session_id,
            warnings: server.warnings.clone(),
            ..Self::default()
        };
        if tables.len() > MOST_TABLES {
            server.warnings.add(format!(
                "writers get through between statements: the file changes over {MOST_TABLES} tables"
            ));
        } else if let Err(problem) = guards.take_posts(pool, server, tables).await {
            server.warnings.add(format!(
                "writers get through between statements: {}",
                problem.message
            ));
            guards.dismiss().await;
        }
        guards
    }

    async fn take_posts(
        &mut self,
        pool: &MySqlPool,
        server: &Server,
        tables: &BTreeSet<String>,
    ) -> Result<()> {
        // All connections come first: once writers wait, they may use up the pool.
        let lookout = self.lookout.insert(server.connect(pool).await?);
        // MySQL has no shorter wait than a second.
        send(
            lookout,
            format!("SET lock_wait_timeout = {}", u8::from(!server.is_mariadb)),
        )
        .await?;
        for table in tables {
            let mut connection = server.connect(pool).await?;
            send(&mut connection, "SET lock_wait_timeout = 1").await?;
            self.posts.push(Post {
                table: table.clone(),
                connection,
            });
        }
        let (mut locked, mut attempts) = (0, 1);
        while let Some(post) = self.posts.get_mut(locked) {
            match send(
                &mut post.connection,
                format!("LOCK TABLES {} READ", quoted(&post.table)),
            )
            .await
            {
                Ok(_) => locked += 1,
                // Its writer may be waiting for an earlier table, so this one goes first next time.
                Err(problem) if problem.kind == ErrorKind::LockTimeout && attempts < ATTEMPTS => {
                    for post in &mut self.posts[..locked] {
                        send(&mut post.connection, "UNLOCK TABLES").await?;
                    }
                    self.posts[..=locked].rotate_right(1);
                    (locked, attempts) = (0, attempts + 1);
                }
                Err(problem) => return Err(problem),
            }
        }
        Ok(())
    }

    /// Whether they keep writers off all that is left of their tables.
    pub fn suffice(&self) -> bool {
        !self.posts.is_empty() && self.open.is_empty()
    }

    /// Takes note that the table of this name was dropped or renamed.
    pub fn note_gone(&mut self, table: &str, server: &Server) {
        self.open
            .retain(|open| server.fold(open) != server.fold(table));
    }

    pub async fn dismiss(&mut self) {
        for connection in self
            .posts
            .drain(..)
            .map(|post| post.connection)
            .chain(self.lookout.take())
        {
            hang_up(connection).await;
        }
    }

    /// Runs `sql` on the session, and hands it each table that it comes to wait for.
    pub async fn send(&mut self, session: &mut MySqlConnection, sql: &str) -> Result<u64> {
        let mut running = pin!(send(session, sql));
        let (mut pause, mut last_progress) = (FIRST_PAUSE, Instant::now());
        while !self.posts.is_empty() {
            if let Ok(outcome) = timeout(pause, &mut running).await {
                return outcome;
            }
            pause = LONGEST_PAUSE.min(pause * 2);
            // Without its lookout, the session is as stuck as behind a transaction.
            if self.make_way().await.unwrap_or(false) {
                last_progress = Instant::now();
            } else if !self.stand_firm && last_progress.elapsed() >= PATIENCE {
                self.warnings
                    .add("writers are let through, as a statement may be waiting for one of them");
                break;
            }
        }
        self.dismiss().await;
        running.await
    }

    /// Lets go of the table that the session waits for, if any. Returns whether the session can go on.
    async fn make_way(&mut self) -> Result<bool> {
        let Some(lookout) = &mut self.lookout else {
            return Ok(true);
        };
        if !waits_for_a_table(lookout, self.session_id).await? {
            return Ok(true);
        }
        for at in 0..self.posts.len() {
            // A guard lets readers in, but a request for a stronger lock keeps them out while it waits.
            match send(
                lookout,
                format!("SELECT 1 FROM {} LIMIT 0", quoted(&self.posts[at].table)),
            )
            .await
            {
                Ok(_) => {}
                Err(problem) if problem.kind == ErrorKind::LockTimeout => {
                    let Post { table, connection } = self.posts.remove(at);
                    self.open.insert(table);
                    hang_up(connection).await;
                    return Ok(true);
                }
                Err(problem) => return Err(problem),
            }
        }
        Ok(false)
    }
}
