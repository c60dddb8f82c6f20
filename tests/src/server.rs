//! A server that one test has to itself.

use std::process::Command;

use tempfile::TempDir;

use crate::Dialect;
use crate::tool::pipe;

/// A private server, started by `scripts/servers` and ended on drop.
/// It has the version that `POSTGRES_SERVER` or `MYSQL_SERVER` chooses, as the shared one does.
pub struct Server {
    dialect: Dialect,
    url: String,
    home: TempDir,
    mysql_options: Option<String>,
}

impl Server {
    /// Makes and starts one, which takes a few seconds.
    pub fn start(dialect: Dialect) -> Self {
        Self::start_with(dialect, None)
    }

    /// A MySQL or MariaDB server with these options, which are separated by spaces.
    pub fn with_mysql_options(options: &str) -> Self {
        Self::start_with(Dialect::MySql, Some(options.into()))
    }

    fn start_with(dialect: Dialect, mysql_options: Option<String>) -> Self {
        let mut server = Self {
            dialect,
            url: String::new(),
            home: TempDir::new().unwrap(),
            mysql_options,
        };
        server.url = server.control("start").unwrap()[0]
            .split_once('=')
            .unwrap()
            .1
            .into();
        server
    }

    /// Its superuser's URL, for [`crate::Database::on_server`].
    pub fn url(&self) -> &str {
        &self.url
    }

    /// Ends it with no shutdown, and waits until it has recovered.
    pub fn crash_and_restart(&self) {
        self.control("stop").unwrap();
        self.control("start").unwrap();
    }

    fn control(&self, command: &str) -> Result<Vec<String>, String> {
        let mut script = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../scripts/servers"));
        script
            .arg(command)
            .arg(self.home.path())
            .arg(self.dialect.name());
        // The harness has one client for MySQL, so a private server must be of the same vendor as
        // the shared one.
        if self.dialect.is_oracle() && std::env::var_os("MYSQL_SERVER").is_none() {
            script.env("MYSQL_SERVER", "mysql-9.7");
        }
        if let Some(options) = &self.mysql_options {
            script.env("MYSQL_OPTIONS", options);
            // Only the machine's own MariaDB has Galera beside it.
            if options.contains("wsrep") {
                script.env_remove("MYSQL_SERVER");
            }
        }
        pipe(
            script.env_remove("POSTGRES_PORT").env_remove("MYSQL_PORT"),
            b"",
        )
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if let Err(error) = self.control("stop") {
            eprintln!("a server was left running: {error}");
        }
    }
}
