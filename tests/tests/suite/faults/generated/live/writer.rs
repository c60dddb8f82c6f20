//! The application's connection, on a thread of its own so that it can wait for a lock while the
//! run goes on. It uses a driver, because the vendors' clients end at their first error.

use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread;
use std::time::Duration;

use migrate_tests::{Database, Dialect};
use sqlx::{AssertSqlSafe, Connection as _, MySqlConnection, PgConnection, SqliteConnection};
use tokio::runtime::{Builder, Runtime};

/// How long a transaction that lingers stays open before it commits.
const LINGER: Duration = Duration::from_millis(15);

pub struct Transaction {
    pub statements: Vec<String>,
    /// Whether it stays open for a while, so that the run meets writes that are not committed yet.
    pub lingers: bool,
    /// The position in the script at which it began.
    pub began_at: usize,
}

pub struct Writer {
    requests: Sender<Transaction>,
    answers: Receiver<Transaction>,
    unanswered: usize,
    /// The committed transactions, each with only the statements that matched a row.
    acknowledged: Vec<Transaction>,
}

impl Writer {
    pub fn connect(database: &Database) -> Self {
        let (dialect, dsn) = (database.dialect(), database.dsn());
        let ((requests, queue), (replies, answers)) = (channel(), channel());
        thread::spawn(move || {
            let mut connection = Connection::open(dialect, &dsn);
            let mut done = queue.iter().map(|request| connection.commit(request));
            done.try_for_each(|answer| replies.send(answer).map_err(drop))
        });
        Self {
            requests,
            answers,
            unanswered: 0,
            acknowledged: Vec::new(),
        }
    }

    pub fn begin(&mut self, transaction: Transaction) {
        self.requests.send(transaction).unwrap();
        self.unanswered += 1;
    }

    /// Whether every transaction has ended within this time.
    pub fn settles_within(&mut self, patience: Duration) -> bool {
        while self.unanswered > 0 {
            let Ok(answer) = self.answers.recv_timeout(patience) else {
                return false;
            };
            self.unanswered -= 1;
            if !answer.statements.is_empty() {
                self.acknowledged.push(answer);
            }
        }
        true
    }

    /// Waits for every transaction, when no run can be in its way.
    pub fn settle(&mut self) {
        assert!(
            self.settles_within(Duration::from_secs(180)),
            "the application hangs"
        );
    }

    /// Takes the transactions that have changed rows since it was last asked, in their order.
    pub fn take_acknowledged(&mut self) -> Vec<Transaction> {
        self.settle();
        std::mem::take(&mut self.acknowledged)
    }
}

struct Connection {
    driver: Driver,
    runtime: Runtime,
}

enum Driver {
    Sqlite(SqliteConnection),
    Postgres(PgConnection),
    MySql(MySqlConnection),
}

impl Connection {
    fn open(dialect: Dialect, dsn: &str) -> Self {
        let runtime = Builder::new_current_thread().enable_all().build().unwrap();
        let driver = runtime.block_on(async {
            match dialect {
                Dialect::Sqlite => SqliteConnection::connect(dsn).await.map(Driver::Sqlite),
                Dialect::Postgres => PgConnection::connect(dsn).await.map(Driver::Postgres),
                Dialect::MySql => MySqlConnection::connect(dsn).await.map(Driver::MySql),
            }
        });
        let driver = driver.unwrap();
        let mut connection = Self { driver, runtime };
        if dialect == Dialect::Postgres {
            connection
                .execute("SET deadlock_timeout = '100ms'")
                .unwrap();
        }
        connection
    }

    /// Leaves in the transaction only the statements that have changed a row for good.
    fn commit(&mut self, mut transaction: Transaction) -> Transaction {
        transaction.statements = self.try_commit(&transaction).unwrap_or_else(|error| {
            assert!(error.as_database_error().is_some(), "{error}");
            // The server may have rolled back by itself.
            let _ = self.execute("ROLLBACK");
            Vec::new()
        });
        transaction
    }

    fn try_commit(&mut self, transaction: &Transaction) -> sqlx::Result<Vec<String>> {
        let is_explicit = transaction.lingers || transaction.statements.len() > 1;
        if is_explicit {
            let is_sqlite = matches!(self.driver, Driver::Sqlite(_));
            self.execute(if is_sqlite {
                "BEGIN IMMEDIATE"
            } else {
                "BEGIN"
            })?;
        }
        let mut matched = Vec::new();
        for statement in &transaction.statements {
            if self.execute(statement)? > 0 {
                matched.push(statement.clone());
            }
        }
        if transaction.lingers {
            thread::sleep(LINGER);
        }
        if is_explicit {
            self.execute("COMMIT")?;
        }
        Ok(matched)
    }

    fn execute(&mut self, sql: &str) -> sqlx::Result<u64> {
        let query = sqlx::raw_sql(AssertSqlSafe(sql));
        self.runtime.block_on(async {
            Ok(match &mut self.driver {
                Driver::Sqlite(it) => query.execute(it).await?.rows_affected(),
                Driver::Postgres(it) => query.execute(it).await?.rows_affected(),
                Driver::MySql(it) => query.execute(it).await?.rows_affected(),
            })
        })
    }
}
