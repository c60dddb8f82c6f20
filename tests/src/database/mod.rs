//! Scratch databases.

mod mysql;
mod postgres;
mod session;
mod sqlite;

use std::hash::{BuildHasher, RandomState};
use std::path::{Path, PathBuf};
use std::process::Command;

use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use tempfile::TempDir;
use url::Url;

use crate::tool::pipe;
use crate::{Dialect, Dump};
pub use session::Session;

/// Tables whose names start with this are the product's own, and stay out of dumps.
const HISTORY: &str = "schema_migrations";

/// A new, empty database that is dropped with this value.
pub struct Database {
    dialect: Dialect,
    name: String,
    place: Place,
}

enum Place {
    File {
        path: PathBuf,
        _folder: TempDir,
    },
    Server {
        admin: Url,
        accounts: std::sync::Mutex<Vec<String>>,
    },
}

/// A login that has every right on one database, and none beyond it. It is dropped with that
/// database.
pub struct Account {
    /// The user name.
    pub name: String,
    /// A URL of the database that logs in as this account.
    pub dsn: String,
}

impl Database {
    /// A database with a random name.
    pub fn new(dialect: Dialect) -> Self {
        Self::named(dialect, "test")
    }

    /// A database whose name starts with `prefix`.
    pub fn named(dialect: Dialect, prefix: &str) -> Self {
        let name = unique(prefix);
        let (variable, default) = match dialect {
            Dialect::Postgres => (
                "TEST_POSTGRES_URL",
                "postgres://root@127.0.0.1:5432/postgres",
            ),
            Dialect::MySql => ("TEST_MYSQL_URL", "mysql://root@127.0.0.1:3306"),
            Dialect::Sqlite => {
                let folder = TempDir::new().unwrap();
                let path = folder.path().join(format!("{name}.db"));
                std::fs::write(&path, "").unwrap();
                return Self {
                    dialect,
                    name,
                    place: Place::File {
                        path,
                        _folder: folder,
                    },
                };
            }
        };
        Self::create(
            dialect,
            &std::env::var(variable).unwrap_or_else(|_| default.into()),
            name,
        )
    }

    /// A database on the server that the superuser's `url` reaches.
    pub fn on_server(dialect: Dialect, url: &str) -> Self {
        Self::create(dialect, url, unique("test"))
    }

    /// Another database on the same server.
    pub fn sibling(&self) -> Self {
        match &self.place {
            Place::File { .. } => Self::new(self.dialect),
            Place::Server { admin, .. } => Self::on_server(self.dialect, admin.as_str()),
        }
    }

    /// The same database, through another node of its cluster.
    pub fn through(&self, url: &str) -> Self {
        Self {
            dialect: self.dialect,
            name: self.name.clone(),
            place: Place::Server {
                admin: url.parse().expect("a server's URL"),
                accounts: Default::default(),
            },
        }
    }

    fn create(dialect: Dialect, url: &str, name: String) -> Self {
        let options = dialect.pick(
            "",
            "TEMPLATE template0 ENCODING 'UTF8'",
            "CHARACTER SET utf8mb4",
        );
        let create = format!("CREATE DATABASE {} {options};", dialect.quote(&name));
        let place = Place::Server {
            admin: url.parse().expect("a server's URL"),
            accounts: Default::default(),
        };
        let database = Self {
            dialect,
            name,
            place,
        };
        database
            .administer(&create)
            .unwrap_or_else(|error| panic!("no server (scripts/test starts one): {error}"));
        database
    }

    /// Which sort of database it is.
    pub fn dialect(&self) -> Dialect {
        self.dialect
    }

    /// Its name on the server, or its file's without `.db`.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The SQLite file.
    pub fn path(&self) -> &Path {
        match &self.place {
            Place::File { path, .. } => path,
            Place::Server { .. } => panic!("only a SQLite database has a path"),
        }
    }

    /// A URL that sqlx and the product accept; on a server it logs in as the superuser.
    pub fn dsn(&self) -> String {
        match &self.place {
            Place::File { path, .. } => format!(
                "sqlite://{}",
                encode(path.to_str().unwrap()).replace("%2F", "/")
            ),
            Place::Server { .. } => self.url().into(),
        }
    }

    /// [`Self::dsn`] of a server's database, to take apart or change.
    pub fn url(&self) -> Url {
        let Place::Server { admin, .. } = &self.place else {
            panic!("a SQLite database has no server")
        };
        let mut url = admin.clone();
        url.set_path(&encode(&self.name));
        url
    }

    /// Runs a script with the vendor's client, and returns the rows it selects, with `|` between
    /// columns. NULL reads as nothing on SQLite and PostgreSQL, and as `NULL` on MySQL.
    #[track_caller]
    pub fn sql(&self, script: &str) -> Vec<String> {
        match self.try_sql(script) {
            Ok(rows) => rows,
            Err(error) => panic!("{error}\nin: {script:.2000}"),
        }
    }

    /// Like [`Self::sql`], for a script that may fail. It stops at the first error.
    pub fn try_sql(&self, script: &str) -> Result<Vec<String>, String> {
        let rows = pipe(&mut self.client(), script.as_bytes())?;
        Ok(rows
            .into_iter()
            .map(|row| join_columns(self.dialect, row))
            .collect())
    }

    /// The one row that `query` returns.
    #[track_caller]
    pub fn value(&self, query: &str) -> String {
        let mut rows = self.sql(query);
        assert_eq!(rows.len(), 1, "{query} gave {rows:?}");
        rows.remove(0)
    }

    /// Feeds bytes to the vendor's client, as `… | psql` would.
    pub fn load(&self, script: &[u8]) -> Result<(), String> {
        pipe(&mut self.client(), script).map(drop)
    }

    /// Loads `tests/fixtures/<dialect>.sql`: a small shop, full of what backups tend to get wrong.
    /// Oracle's MySQL gets `mysql-oracle.sql`.
    pub fn load_fixture(&self) {
        if self.dialect.is_oracle() {
            self.sql(include_str!("../../fixtures/mysql-oracle.sql"));
            return;
        }
        self.sql(self.dialect.pick(
            include_str!("../../fixtures/sqlite.sql"),
            include_str!("../../fixtures/postgres.sql"),
            include_str!("../../fixtures/mysql.sql"),
        ));
    }

    /// A connection that stays open, to hold a lock or a transaction.
    pub fn session(&self) -> Session {
        Session::open(self.dialect, self.client())
    }

    /// Creates a login with this password. On PostgreSQL it becomes the database's owner.
    pub fn account(&self, password: &str) -> Account {
        let Place::Server { accounts, .. } = &self.place else {
            panic!("SQLite has no accounts")
        };
        let name = unique("user");
        let (database, secret) = (
            self.dialect.quote(&self.name),
            self.dialect.literal(password),
        );
        accounts.lock().unwrap().push(name.clone());
        self.sql(&if self.dialect == Dialect::Postgres {
            format!("CREATE ROLE {name} LOGIN PASSWORD {secret}; ALTER DATABASE {database} OWNER TO {name};")
        } else {
            format!("CREATE USER {name} IDENTIFIED BY {secret}; GRANT ALL ON {database}.* TO {name};")
        });
        let mut url = self.url();
        url.set_username(&name).unwrap();
        url.set_password(Some(&encode(password))).unwrap();
        Account {
            name,
            dsn: url.into(),
        }
    }

    /// Runs a script as `account`, which then owns what it creates.
    #[track_caller]
    pub fn sql_as(&self, account: &Account, script: &str) {
        pipe(
            &mut self.server_client(&account.dsn.parse().unwrap()),
            script.as_bytes(),
        )
        .unwrap();
    }

    /// Everything in the database.
    pub fn dump(&self) -> Dump {
        let dump: fn(&Self) -> Dump = self.dialect.pick(sqlite::dump, postgres::dump, mysql::dump);
        dump(self)
    }

    /// [`Self::dump`] without SQLite's hidden rowids, which depend on the order of past writes.
    pub fn dump_without_rowids(&self) -> Dump {
        match self.dialect {
            Dialect::Sqlite => sqlite::dump_without_rowids(self),
            _ => self.dump(),
        }
    }

    /// The names of the applied migrations, sorted as text.
    pub fn history(&self) -> Vec<String> {
        self.history_rows("filename")
    }

    fn history_rows(&self, columns: &str) -> Vec<String> {
        let catalog = "information_schema.columns WHERE column_name = 'filename' AND table_schema";
        let ours = self.sql(&self.dialect.pick(
            format!("SELECT 1 FROM pragma_table_info('{HISTORY}') WHERE name = 'filename';"),
            format!("SELECT 1 FROM pg_attribute WHERE attrelid = to_regclass('{HISTORY}') AND attname = 'filename';"),
            format!("SELECT 1 FROM {catalog} = DATABASE() AND table_name = '{HISTORY}';"),
        ));
        let mut rows = if ours.is_empty() {
            ours
        } else {
            self.sql(&format!("SELECT {columns} FROM {HISTORY};"))
        };
        rows.sort();
        rows
    }

    /// The vendor's client, set to read a script from its standard input and stop at the first
    /// error.
    pub fn client(&self) -> Command {
        match self.dialect {
            Dialect::Sqlite => sqlite::client(self.path()),
            _ => self.server_client(&self.url()),
        }
    }

    fn server_client(&self, url: &Url) -> Command {
        if self.dialect == Dialect::Postgres {
            postgres::client(url)
        } else {
            mysql::client(url)
        }
    }

    /// The vendor's dump program with its usual options, set to print this database.
    pub fn dumper(&self) -> Command {
        let (mut program, last) = match self.dialect {
            Dialect::Sqlite => (self.client(), ".dump".into()),
            Dialect::Postgres => (postgres::dumper(), self.dsn()),
            Dialect::MySql => (mysql::dumper(&self.url()), self.name.clone()),
        };
        program.arg(last);
        program
    }

    /// Runs a script on the server, outside this database.
    fn administer(&self, script: &str) -> Result<Vec<String>, String> {
        let Place::Server { admin, .. } = &self.place else {
            unreachable!()
        };
        pipe(&mut self.server_client(admin), script.as_bytes())
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        let Place::Server { accounts, .. } = &self.place else {
            return;
        };
        let name = self.dialect.quote(&self.name);
        let mut script = if self.dialect == Dialect::Postgres {
            format!("DROP DATABASE {name} WITH (FORCE);")
        } else {
            format!(
                "SET foreign_key_checks = 0, lock_wait_timeout = 10; DROP DATABASE IF EXISTS {name};"
            )
        };
        script.extend(
            accounts
                .lock()
                .unwrap()
                .iter()
                .map(|account| format!("DROP USER {account};")),
        );
        if let Err(error) = self.administer(&script) {
            eprintln!("the database {name} was left behind: {error}");
        }
    }
}

fn join_columns(dialect: Dialect, row: String) -> String {
    if dialect == Dialect::MySql {
        row.replace('\t', "|")
    } else {
        row
    }
}

fn unique(prefix: &str) -> String {
    format!("{prefix}_{:012x}", RandomState::new().hash_one(()) >> 16)
}

fn encode(text: &str) -> String {
    const RESERVED: &percent_encoding::AsciiSet =
        &NON_ALPHANUMERIC.remove(b'_').remove(b'.').remove(b'-');
    utf8_percent_encode(text, RESERVED).to_string()
}

fn decode(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}
