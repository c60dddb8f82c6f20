//! The next version, in the same form as the folder's others.

use migrate_plan::Version;

/// How versions follow each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Numbering {
    /// Each is one more than the last.
    Sequential,
    /// Each is the time at which it was made.
    Timestamp,
}

/// The version after `last`. Without `numbering`, it keeps to the form of `last`.
pub(super) fn choose(last: Option<&str>, numbering: Option<Numbering>, now: u64) -> String {
    let last = last.unwrap_or("0000").trim_end_matches(char::is_alphabetic);
    let time = timestamp(now);
    let may_turn_to_time =
        by_clock(last, now).is_none() && Version::parse(&time) > Version::parse(last);
    match numbering {
        Some(Numbering::Sequential) => incremented(last),
        Some(Numbering::Timestamp) if may_turn_to_time => time,
        _ => next(last, now),
    }
}

/// The version after `last`, at `now` seconds since 1970.
fn next(last: &str, now: u64) -> String {
    let last = last.trim_end_matches(char::is_alphabetic);
    let clock = by_clock(last, now).filter(|clock| Version::parse(clock) > Version::parse(last));
    clock.unwrap_or_else(|| incremented(last))
}

/// The time in the shape of `last`, if that is a time.
fn by_clock(last: &str, now: u64) -> Option<String> {
    let digits = last.bytes().filter(u8::is_ascii_digit).count();
    let is_date = digits >= 8 && (last.starts_with("20") || last.starts_with("00000000000000"));
    let time = match digits {
        _ if is_date => timestamp(now),
        10 | 13 | 16 | 19 if last.starts_with('1') => now.to_string(),
        _ => return None,
    };
    let mut time = time.chars();
    Some(
        last.chars()
            .map(|old| {
                if old.is_ascii_digit() {
                    time.next().unwrap_or('0')
                } else {
                    old
                }
            })
            .collect(),
    )
}

/// One more in the last number, at the same width.
fn incremented(last: &str) -> String {
    let head = last.trim_end_matches('9');
    let zeros = "0".repeat(last.len() - head.len());
    match head.bytes().last() {
        Some(digit @ b'0'..=b'8') => format!(
            "{}{}{zeros}",
            &head[..head.len() - 1],
            char::from(digit + 1)
        ),
        _ => format!("{head}1{zeros}"),
    }
}

/// `YYYYMMDDhhmmss` in UTC. A date crate would lengthen every application's build for this alone.
fn timestamp(seconds: u64) -> String {
    let is_leap = |year: u64| {
        year.is_multiple_of(4) && (!year.is_multiple_of(100) || year.is_multiple_of(400))
    };
    let mut year = 1970;
    let mut month = 1;
    let mut day = seconds / 86_400;
    loop {
        let length = match month {
            2 => 28 + u64::from(is_leap(year)),
            4 | 6 | 9 | 11 => 30,
            _ => 31,
        };
        if day < length {
            break;
        }
        day -= length;
        if month == 12 {
            year += 1;
            month = 1;
        } else {
            month += 1;
        }
    }
    format!(
        "{year}{month:02}{:02}{:02}{:02}{:02}",
        day + 1,
        seconds / 3600 % 24,
        seconds / 60 % 60,
        seconds % 60
    )
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_next_version_keeps_the_folders_shape() {
        let leap_day = 1_709_210_096;
        for (last, next) in [
            ("0009", "0010"),
            ("99", "100"),
            ("006b", "007"),
            ("1.9", "1.10"),
            ("1_2", "1_3"),
            ("20230101000000", "20240229123456"),
            ("20240229123456", "20240229123457"),
            ("2023-01-01-000000-0003", "2024-02-29-123456-0000"),
            ("20230101", "20240229"),
            ("1600000000", "1709210096"),
        ] {
            assert_eq!(super::next(last, leap_day), next);
        }
    }
}
