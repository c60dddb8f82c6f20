//! Which database a DSN or a pool names, as far as that is known without connecting.

use std::fmt;

/// The `identity` that [`super::DatabaseInfo`] and a backup of the database have.
#[derive(Clone, Debug)]
pub(crate) struct DatabaseAddress(pub String);

impl DatabaseAddress {
    /// Whether `identity` is this database, by any of the names for the local host.
    pub fn is(&self, identity: &str) -> bool {
        let plain = |text: &str| {
            text.replacen("://localhost:", "://127.0.0.1:", 1).replacen(
                "://[::1]:",
                "://127.0.0.1:",
                1,
            )
        };
        plain(&self.0) == plain(identity)
    }
}

impl fmt::Display for DatabaseAddress {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}
