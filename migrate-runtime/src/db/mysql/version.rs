//! The server's vendor and release, and what follows from them.

use std::fmt;
use std::ops::RangeInclusive;

/// The release series whose kinds of objects are known.
const KNOWN_MYSQL: RangeInclusive<[u32; 2]> = [8, 0]..=[9, 7];
const KNOWN_MARIADB: RangeInclusive<[u32; 2]> = [10, 6]..=[11, 8];

#[derive(Clone, Debug)]
pub(super) struct Version {
    text: String,
    release: [u32; 3],
    is_mariadb: bool,
}

impl Version {
    /// Reads what `VERSION()` returns.
    pub fn parse(text: &str) -> Self {
        let mut release = [0; 3];
        let numbers = text.split(|letter: char| !letter.is_ascii_digit());
        for (part, number) in release.iter_mut().zip(numbers) {
            *part = number.parse().unwrap_or(0);
        }
        Self {
            text: text.to_owned(),
            release,
            is_mariadb: text.contains("MariaDB"),
        }
    }

    pub fn is_mariadb(&self) -> bool {
        self.is_mariadb
    }

    pub fn is_mysql_since(&self, release: [u32; 3]) -> bool {
        !self.is_mariadb && self.release >= release
    }

    /// Whether the history of a system-versioned table can be inserted.
    pub fn loads_row_history(&self) -> bool {
        self.is_mariadb && self.series() >= [10, 11]
    }

    pub fn is_newer_than_known(&self) -> bool {
        self.series() > *self.known_series().end()
    }

    /// What the user has to be told about a release that we do not know.
    pub fn warning(&self) -> Option<String> {
        if self.is_newer_than_known() {
            Some(format!(
                "the server ({self}) is newer than this release knows: \
                 a backup or an undo leaves out any new kind of object that it has"
            ))
        } else if self.series() < *self.known_series().start() {
            Some(format!(
                "the server ({self}) is older than MySQL 8.0 and MariaDB 10.6: \
                 a crash can leave its DDL half done"
            ))
        } else {
            None
        }
    }

    fn series(&self) -> [u32; 2] {
        let [major, minor, _] = self.release;
        [major, minor]
    }

    fn known_series(&self) -> RangeInclusive<[u32; 2]> {
        if self.is_mariadb {
            KNOWN_MARIADB
        } else {
            KNOWN_MYSQL
        }
    }
}

impl fmt::Display for Version {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_release_outside_its_vendors_known_series_gets_a_warning() {
        for known in ["8.0.11", "9.7.9-log", "10.6.0-MariaDB", "11.8.3-MariaDB-1"] {
            assert_eq!(Version::parse(known).warning(), None, "{known}");
        }
        for (unknown, expected) in [
            ("9.8.0", "newer"),
            ("10.11.0", "newer"),
            ("12.0.2-MariaDB", "newer"),
            ("5.7.44-log", "older"),
            ("10.5.29-MariaDB", "older"),
            ("unnumbered", "older"),
        ] {
            let warning = Version::parse(unknown).warning().unwrap();
            assert!(warning.contains(expected), "{warning}");
        }
    }
}
