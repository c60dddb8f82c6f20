//! The other tools' checksums. Each function says whether `theirs` is that of `file` with `text`.

use std::hash::Hasher;

use migrate_plan::Migration;
use sha2::{Digest, Sha256, Sha384};

use crate::planning::comparison::BYTE_ORDER_MARK;

/// sqlx first takes out its `ignored-chars`, which in practice are some of the white space.
pub(super) fn sqlx(_: &Migration, text: &str, theirs: &str) -> bool {
    const IGNORED_CHARS: [&str; 8] = ["", " ", "\t", " \t", "\n", " \n", "\t\n", " \t\n"];
    let theirs = theirs.trim_start_matches("\\x");
    IGNORED_CHARS.iter().any(|ignored| {
        let text = text.replace(|letter| ignored.contains(letter), "");
        hex::encode(Sha384::digest(text)).eq_ignore_ascii_case(theirs)
    })
}

/// SipHash-1-3 of the name, the version and the text, as Rust's `Hash` feeds them.
pub(super) fn refinery(file: &Migration, text: &str, theirs: &str) -> bool {
    const END_OF_STRING: &[u8] = &[0xff];
    let name = match file.name.split_once("__") {
        Some((_, rest)) => rest.rsplit_once('.').map_or(rest, |(stem, _)| stem),
        None => "",
    };
    let Ok(version) = file.version.parse::<i64>() else {
        return false;
    };
    // The version has four bytes, or eight with refinery's `int8-versions` feature.
    [4, 8].into_iter().any(|width| {
        let mut hasher = siphasher::sip::SipHasher13::new();
        hasher.write(name.as_bytes());
        hasher.write(END_OF_STRING);
        hasher.write(&version.to_le_bytes()[..width]);
        hasher.write(text.as_bytes());
        hasher.write(END_OF_STRING);
        hasher.finish().to_string() == theirs
    })
}

/// CRC-32 of the lines without their endings, as a signed number.
pub(super) fn flyway(_: &Migration, text: &str, theirs: &str) -> bool {
    let lines = text
        .trim_start_matches(BYTE_ORDER_MARK)
        .replace(['\r', '\n'], "");
    let checksum = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC).checksum(lines.as_bytes());
    checksum.cast_signed().to_string() == theirs
}

/// Prisma and drizzle hash the text as it is.
pub(super) fn sha256(_: &Migration, text: &str, theirs: &str) -> bool {
    hex::encode(Sha256::digest(text)) == theirs
}
