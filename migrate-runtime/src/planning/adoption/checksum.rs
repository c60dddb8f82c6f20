//! The other tools' checksums.

use std::hash::Hasher;

use migrate_plan::Migration;
use sha2::{Digest, Sha256, Sha384};

use crate::support::sql::hex;

const BYTE_ORDER_MARK: char = '\u{feff}';

/// Tries the file as it is saved, then with either line ending: the other tool may have run on another checkout.
pub(crate) fn any_form(file: &Migration, matches: impl Fn(&Migration, &str) -> bool) -> bool {
    if matches(file, &file.source) {
        return true;
    }
    let unix = file
        .source
        .trim_start_matches(BYTE_ORDER_MARK)
        .replace("\r\n", "\n");
    let forms = [unix.replace('\n', "\r\n"), unix];
    forms
        .iter()
        .any(|form| matches(file, form) || matches(file, &format!("{BYTE_ORDER_MARK}{form}")))
}

/// sqlx first takes out its `ignored-chars`, which in practice are some of the white space.
pub(crate) fn sqlx(_: &Migration, text: &str, theirs: &str) -> bool {
    let theirs = theirs.trim_start_matches("\\x");
    let ignorable = [' ', '\t', '\n'];
    (0..1 << ignorable.len()).any(|choice: usize| {
        let is_ignored = |letter: char| {
            ignorable
                .iter()
                .enumerate()
                .any(|(bit, &space)| space == letter && choice >> bit & 1 == 1)
        };
        hex(&Sha384::digest(text.replace(is_ignored, ""))).eq_ignore_ascii_case(theirs)
    })
}

/// SipHash-1-3 of the name, the version and the text, as Rust's `Hash` feeds them.
pub(crate) fn refinery(file: &Migration, text: &str, theirs: &str) -> bool {
    let name = file.name.split_once("__").map_or("", |(_, rest)| {
        rest.rsplit_once('.').map_or(rest, |(stem, _)| stem)
    });
    let Ok(version) = file.version.parse::<i64>() else {
        return false;
    };
    // Its `int8-versions` feature widens the version.
    [&version.to_le_bytes()[..4], &version.to_le_bytes()]
        .iter()
        .any(|version| {
            let mut hasher = siphasher::sip::SipHasher13::new();
            [name.as_bytes(), &[0xff], version, text.as_bytes(), &[0xff]]
                .iter()
                .for_each(|part| hasher.write(part));
            hasher.finish().to_string() == theirs
        })
}

/// CRC-32 of the lines without their endings, as a signed number.
pub(crate) fn flyway(_: &Migration, text: &str, theirs: &str) -> bool {
    let lines = text
        .trim_start_matches(BYTE_ORDER_MARK)
        .replace(['\r', '\n'], "");
    crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC)
        .checksum(lines.as_bytes())
        .cast_signed()
        .to_string()
        == theirs
}

/// Prisma's and drizzle's.
pub(crate) fn sha256(_: &Migration, text: &str, theirs: &str) -> bool {
    hex(&Sha256::digest(text)) == theirs
}
