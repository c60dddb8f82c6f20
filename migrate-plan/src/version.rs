//! Versions, as file and folder names give them.

use std::fmt;

/// A migration's place in the order. All forms of one version are equal: `42`, `0042` and `V42.0`,
/// or `2025-01-02-030405` and `20250102030405`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Version {
    /// Each number as its length and digits without leading zeros, which orders numbers of any
    /// size.
    numbers: Vec<(usize, String)>,
    letter: Option<char>,
}

/// A migration's name, cut into its parts.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct VersionedName<'a> {
    /// `V`, `v` or nothing.
    pub prefix: &'a str,
    /// The version as it is written, with its letter.
    pub version_text: &'a str,
    /// The version.
    pub version: Version,
    /// What follows: nothing, or a separator and more.
    pub rest: &'a str,
}

/// The digits of `YYYYMMDDhhmmss`.
const TIMESTAMP_DIGITS: usize = 14;

impl Version {
    /// Reads a version alone: `42`, `V1.10`, `1_10`, `006b` or `2025-01-02-030405`.
    pub fn parse(text: &str) -> Option<Self> {
        let dotted = text.trim().replace('_', ".");
        VersionedName::parse(&dotted)
            .filter(|name| name.rest.is_empty())
            .map(|name| name.version)
    }

    /// Reads the version that a migration's name opens with.
    pub fn of_migration(name: &str) -> Option<Self> {
        VersionedName::parse(name).map(|name| name.version)
    }

    /// Whether this is `limit` or earlier. A limit without a letter takes in all of its own: `6`
    /// covers `6b`.
    pub fn is_within(&self, limit: &Self) -> bool {
        self <= limit || (limit.letter.is_none() && self.numbers == limit.numbers)
    }

    fn new(digits: &str, letter: Option<char>) -> Self {
        let is_date = digits.contains('-');
        let joined = digits.replace('-', "");
        // Diesel compares dates as text. Its history drops the dashes, and may add a counter of
        // four digits.
        let has_counter = joined.len() == TIMESTAMP_DIGITS + 4 && joined.starts_with("20");
        let dotted = if is_date || (has_counter && !joined.contains(['.', '_'])) {
            let padded = format!("{joined:0<width$}", width = TIMESTAMP_DIGITS + 4);
            format!(
                "{}.{}",
                &padded[..TIMESTAMP_DIGITS],
                &padded[TIMESTAMP_DIGITS..]
            )
        } else {
            joined
        };
        let mut numbers: Vec<_> = dotted
            .split(['.', '_'])
            .map(|number| number.trim_start_matches('0'))
            .map(|number| (number.len(), number.to_owned()))
            .collect();
        while numbers.len() > 1 && numbers.last().is_some_and(|(length, _)| *length == 0) {
            numbers.pop();
        }
        Self {
            numbers,
            letter: letter.map(|letter| letter.to_ascii_lowercase()),
        }
    }
}

impl fmt::Display for Version {
    /// The shortest form.
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let numbers: Vec<_> = self
            .numbers
            .iter()
            .map(|(_, digits)| format!("{digits:0>1}"))
            .collect();
        formatter.write_str(&numbers.join("."))?;
        self.letter
            .map_or(Ok(()), |letter| write!(formatter, "{letter}"))
    }
}

impl<'a> VersionedName<'a> {
    /// Reads an optional `V`, a version and an optional letter, which the end or a separator must
    /// follow.
    pub fn parse(name: &'a str) -> Option<Self> {
        let (prefix, text) = name.split_at(usize::from(name.starts_with(['V', 'v'])));
        let bytes = text.as_bytes();
        let digits_end = |from: usize| {
            from + bytes[from..]
                .iter()
                .take_while(|byte| byte.is_ascii_digit())
                .count()
        };
        let is_boundary =
            |at: usize| matches!(bytes.get(at), None | Some(b'_' | b'-' | b'.' | b' '));
        let has_letter =
            |at: usize| bytes.get(at).is_some_and(u8::is_ascii_alphabetic) && is_boundary(at + 1);

        let mut end = digits_end(0);
        if end == 0 {
            return None;
        }
        let is_flyway = !prefix.is_empty()
            && text
                .split_once("__")
                .is_some_and(|(head, _)| head.bytes().all(|byte| b"0123456789._".contains(&byte)));
        let separators: &[u8] = if opens_with_date(bytes) {
            b"-"
        } else if is_flyway {
            b"._"
        } else {
            b"."
        };
        while bytes.get(end).is_some_and(|byte| separators.contains(byte)) {
            let next = digits_end(end + 1);
            if next == end + 1 || !(is_boundary(next) || has_letter(next)) {
                break;
            }
            end = next;
        }
        let letter = if has_letter(end) {
            Some(char::from(bytes[end]))
        } else {
            None
        };
        let (version_text, rest) = text.split_at(end + usize::from(letter.is_some()));
        if !is_boundary(version_text.len()) {
            return None;
        }
        Some(Self {
            prefix,
            version_text,
            version: Version::new(&text[..end], letter),
            rest,
        })
    }
}

fn opens_with_date(bytes: &[u8]) -> bool {
    let shape = b"9999-99-99";
    bytes.len() >= shape.len()
        && shape.iter().zip(bytes).all(|(wanted, byte)| {
            if *wanted == b'9' {
                byte.is_ascii_digit()
            } else {
                wanted == byte
            }
        })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(name: &str) -> Version {
        Version::of_migration(name).unwrap()
    }

    #[test]
    fn names_sort_in_their_layouts_order() {
        for names in [
            &[
                "9_a.sql",
                "010-b.sql",
                "10b_c.sql",
                "11.sql",
                "99999999999999999999999_d.sql",
            ][..],
            &["V1__a.sql", "V1.9__b.sql", "V1_10__c.sql", "V2.Name.up.sql"],
            &[
                "00000000000000_a",
                "2017-10-08-193512_b",
                "2018-01-01-000000-0001_c",
                "20190101000000_d",
                "2020-01-01_e",
            ],
        ] {
            assert!(
                names.windows(2).all(|pair| of(pair[0]) < of(pair[1])),
                "{names:?}"
            );
        }
    }

    #[test]
    fn forms_of_one_version_are_equal() {
        for (name, version) in [
            ("0042_a.sql", "42"),
            ("V1_10__a.sql", "1.10"),
            ("V3.0__a.sql", "V3"),
            ("001-2fa.sql", "1"),
            ("001.2fa.sql", "1"),
            ("7_8_a.sql", "7"),
            ("2025-01-02-030405_a", "20250102030405"),
            ("2025-01-02-030405-0001_a", "202501020304050001"),
        ] {
            assert_eq!(Some(of(name)), Version::parse(version), "{name}");
        }
    }

    #[test]
    fn other_text_is_no_version() {
        for text in ["", "V", "latest", "12ab", "1_a", "-1", "é"] {
            assert_eq!(Version::parse(text), None, "{text}");
        }
    }
}
