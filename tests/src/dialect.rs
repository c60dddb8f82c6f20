//! The three databases, and tests that run on several of them.

use crate::Vendor;

/// Turns functions of a [`Dialect`] into tests named `FUNCTION::DIALECT`. Those that need a server
/// are `#[ignore]`d, which `scripts/test` overrides.
///
/// `test_on!(all: first, second);` or `test_on!([postgres, mysql]: third);`
///
/// In place of `mysql`, `oracle` or `mariadb` makes a test for that [`Vendor`] alone,
/// `FUNCTION::VENDOR::mysql`. The scripts skip every test in a module that is named after the other
/// vendor.
#[macro_export]
macro_rules! test_on {
    (all: $($test:ident),+ $(,)?) => { $crate::test_on!([sqlite, postgres, mysql]: $($test),+); };
    ($dialects:tt: $($test:ident),+ $(,)?) => { $(mod $test { $crate::test_on!(@each $test $dialects); })+ };
    (@each $test:ident [$($dialect:ident),+]) => { $($crate::test_on!(@one $test $dialect);)+ };
    (@one $test:ident sqlite) => {
        #[test]
        fn sqlite() { super::$test($crate::Dialect::Sqlite) }
    };
    (@one $test:ident postgres) => {
        #[test]
        #[ignore = "needs PostgreSQL: run scripts/test"]
        fn postgres() { super::$test($crate::Dialect::Postgres) }
    };
    (@one $test:ident mysql) => {
        #[test]
        #[ignore = "needs MySQL or MariaDB: run scripts/test"]
        fn mysql() { super::$test($crate::Dialect::MySql) }
    };
    (@one $test:ident oracle) => { $crate::test_on!(@vendor $test oracle Oracle); };
    (@one $test:ident mariadb) => { $crate::test_on!(@vendor $test mariadb MariaDb); };
    (@vendor $test:ident $module:ident $vendor:ident) => {
        mod $module {
            #[test]
            #[ignore = "needs this vendor's server: see docs/testing.md"]
            fn mysql() {
                assert_eq!($crate::Vendor::current(), $crate::Vendor::$vendor);
                super::super::$test($crate::Dialect::MySql)
            }
        }
    };
}

/// A database to test on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    /// A file.
    Sqlite,
    /// The server at `TEST_POSTGRES_URL`.
    Postgres,
    /// The server at `TEST_MYSQL_URL`.
    MySql,
}

impl Dialect {
    /// The spelling in `migrate.toml`.
    pub fn name(self) -> &'static str {
        self.pick("sqlite", "postgres", "mysql")
    }

    /// Whether this is MySQL, and the server is Oracle's rather than MariaDB.
    pub fn is_oracle(self) -> bool {
        self == Self::MySql && Vendor::current() == Vendor::Oracle
    }

    /// The argument that is meant for this dialect.
    pub fn pick<T>(self, sqlite: T, postgres: T, mysql: T) -> T {
        match self {
            Self::Sqlite => sqlite,
            Self::Postgres => postgres,
            Self::MySql => mysql,
        }
    }

    /// `name` as a quoted identifier.
    pub fn quote(self, name: &str) -> String {
        let mark = self.pick("\"", "\"", "`");
        format!("{mark}{}{mark}", name.replace(mark, &mark.repeat(2)))
    }

    /// `text` as a string literal.
    pub fn literal(self, text: &str) -> String {
        format!(
            "'{}'",
            text.replace('\\', self.pick("\\", "\\", "\\\\"))
                .replace('\'', "''")
        )
    }
}
