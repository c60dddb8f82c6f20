//! Showing a statement to people, without the password that it may set.

use std::borrow::Cow;

/// A statement on one line, cut to `width` characters, and at a password that it sets.
pub(crate) fn summary(sql: &str, width: usize) -> String {
    let mut line = String::new();
    for word in without_password(sql).split_whitespace() {
        // No character takes more than four bytes, so the line is long enough by now.
        if line.len() > width * 4 {
            break;
        }
        if !line.is_empty() {
            line.push(' ');
        }
        line.push_str(word);
    }
    match line.char_indices().nth(width) {
        Some((end, _)) => format!("{}…", &line[..end]),
        None => line,
    }
}

/// `sql` up to the first place where it could give a password as a literal.
///
/// This searches the text and not its tokens, because a password can also stand inside a string, a
/// routine's body or a comment.
pub(crate) fn without_password(sql: &str) -> Cow<'_, str> {
    let lower = sql.to_ascii_lowercase();
    let password = end_of_keyword(&lower, "password", starts_with_value);
    let identified = end_of_keyword(&lower, "identified", starts_with_method);
    match password.into_iter().chain(identified).min() {
        Some(end) => format!("{} …", &sql[..end]).into(),
        None => sql.into(),
    }
}

/// The end of the first `keyword` in `text` that is followed by something that `accepts` takes.
fn end_of_keyword(text: &str, keyword: &str, accepts: fn(&str) -> bool) -> Option<usize> {
    text.match_indices(keyword)
        .map(|(start, _)| start + keyword.len())
        .find(|&end| accepts(&text[end..]))
}

fn starts_with_value(text: &str) -> bool {
    let is_padding = |letter: char| letter.is_whitespace() || "=(".contains(letter);
    let value = text.trim_start_matches(is_padding);
    text.starts_with('=') || value.starts_with(['\'', '$']) || value.starts_with("e'")
}

fn starts_with_method(text: &str) -> bool {
    ["by", "with", "via"]
        .iter()
        .any(|word| text.trim_start().starts_with(word))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_statement_is_shown_without_the_password_it_sets() {
        assert_eq!(
            summary("CREATE ROLE app\n  LOGIN PASSWORD 'hunter2'", 80),
            "CREATE ROLE app LOGIN PASSWORD …"
        );
        assert_eq!(
            summary("CREATE USER app IDENTIFIED BY 'hunter2'", 80),
            "CREATE USER app IDENTIFIED …"
        );
        assert_eq!(
            summary("ALTER TABLE t ADD password TEXT", 80),
            "ALTER TABLE t ADD password TEXT"
        );
        assert_eq!(summary("SELECT '雪雪雪'", 9), "SELECT '雪…");
    }
}
