//! The two makers of a MySQL server.

use std::sync::OnceLock;

use crate::{Database, Dialect};

/// Whose server speaks [`Dialect::MySql`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Vendor {
    /// Oracle's MySQL.
    Oracle,
    /// MariaDB.
    MariaDb,
}

impl Vendor {
    /// The vendor of the server at `TEST_MYSQL_URL`, and so of every private [`crate::Server`].
    pub fn current() -> Self {
        static ANSWER: OnceLock<Vendor> = OnceLock::new();
        *ANSWER.get_or_init(|| {
            let version = Database::new(Dialect::MySql).value("SELECT VERSION();");
            if version.contains("MariaDB") {
                Self::MariaDb
            } else {
                Self::Oracle
            }
        })
    }

    /// The argument that is meant for this vendor.
    pub fn pick<T>(self, oracle: T, mariadb: T) -> T {
        match self {
            Self::Oracle => oracle,
            Self::MariaDb => mariadb,
        }
    }
}
