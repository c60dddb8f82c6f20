//! Telling a mistyped name from another name.

/// The name in lower case and without punctuation, so that `sslMode`, `ssl-mode` and `ssl_mode` are
/// one.
pub(crate) fn folded(name: &str) -> String {
    name.chars()
        .filter(|letter| letter.is_alphanumeric())
        .flat_map(char::to_lowercase)
        .collect()
}

/// Whether `written` is `known`, or a slip of the hand away from it. Short names differ too little
/// to tell.
pub(crate) fn resembles(written: &str, known: &str) -> bool {
    let written: Vec<_> = folded(written).chars().collect();
    let known: Vec<_> = folded(known).chars().collect();
    let slips = match known.len() {
        0..=4 => 0,
        5..=9 => 1,
        _ => 2,
    };
    is_within(&written, &known, slips)
}

/// A slip is a letter too many, too few or wrong, or two letters swapped.
fn is_within(left: &[char], right: &[char], slips: usize) -> bool {
    let common = left.iter().zip(right).take_while(|(a, b)| a == b).count();
    let (left, right) = (&left[common..], &right[common..]);
    if left.is_empty() || right.is_empty() {
        return left.len() + right.len() <= slips;
    }
    let Some(slips) = slips.checked_sub(1) else {
        return false;
    };
    let is_swap = left.get(1) == right.first() && right.get(1) == left.first();
    is_within(&left[1..], right, slips)
        || is_within(left, &right[1..], slips)
        || is_within(&left[1..], &right[1..], slips)
        || (is_swap && is_within(&left[2..], &right[2..], slips))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slips_are_told_from_other_names() {
        for written in ["Dry_Run", "dry-rnu", "dry-ru", "dry-runs", "dry-ran"] {
            assert!(resembles(written, "dry-run"), "{written}");
        }
        assert!(!resembles("dry", "dry-run"));
        assert!(!resembles("post", "port"));
    }
}
