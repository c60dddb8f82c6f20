//! libpq's `host=db dbname=shop password='a b'` form of a DSN.

#[cfg(feature = "postgres")]
use super::connect_error::DsnError;
#[cfg(feature = "postgres")]
use crate::error::Result;

/// Any DSN of this form has one of these, and the name of a file hardly does.
const USUAL_KEYWORDS: &str = "host hostaddr port dbname user password service sslmode";

/// Whether `dsn` is meant to have this form, even if it has a mistake.
pub(super) fn is_keyword_dsn(dsn: &str) -> bool {
    let is_keyword = |word: &str| {
        word.chars()
            .all(|letter| letter.is_ascii_alphanumeric() || matches!(letter, '_' | '-' | '.'))
    };
    let is_usual = |before_equals: &str| {
        let word = before_equals.split_ascii_whitespace().next_back();
        USUAL_KEYWORDS.split(' ').any(|usual| Some(usual) == word)
    };
    let Some((keywords, _)) = dsn.rsplit_once('=') else {
        return false;
    };
    let first = keywords.split('=').next().unwrap_or_default();
    is_keyword(first.trim_ascii()) && keywords.split('=').any(is_usual)
}

/// Each keyword with its value. As in libpq, the last value of a keyword counts, and an empty one
/// leaves the default.
#[cfg(feature = "postgres")]
pub(super) fn read_keywords(dsn: &str) -> Result<Vec<(String, String)>> {
    let mut pairs: Vec<(String, String)> = Vec::new();
    let mut rest = dsn.trim_ascii_start();
    let mut position = 0;
    while !rest.is_empty() {
        position += 1;
        let mistake = |problem| DsnError::MalformedKeywords { position, problem };
        let (keyword, after) = rest.split_once('=').unwrap_or_default();
        let keyword = keyword.trim_ascii_end();
        if keyword.is_empty() || keyword.contains(|letter: char| letter.is_ascii_whitespace()) {
            return Err(mistake("is not of the form `keyword=value`").into());
        }
        let (value, after) =
            read_value(after.trim_ascii_start()).ok_or(mistake("has no closing quote"))?;
        // After `user= password=…` the server would repeat the password as the name of a role.
        if keyword != "password" && value.to_ascii_lowercase().contains("password=") {
            return Err(mistake("runs on into the password").into());
        }
        // The server would repeat the whole URL, with its password, as the name of a database.
        if keyword == "dbname" && value.contains("://") {
            return Err(mistake("is a URL, which must be the whole DSN").into());
        }
        pairs.retain(|(known, _)| known != keyword);
        if !value.is_empty() {
            pairs.push((keyword.to_owned(), value));
        }
        rest = after.trim_ascii_start();
    }
    Ok(pairs)
}

/// The value that `text` begins with, and what follows it. `None` if a quote is not closed.
#[cfg(feature = "postgres")]
fn read_value(text: &str) -> Option<(String, &str)> {
    let is_quoted = text.starts_with('\'');
    let mut letters = text[usize::from(is_quoted)..].chars();
    let mut value = String::new();
    loop {
        match letters.next() {
            Some('\\') => value.extend(letters.next()),
            Some('\'') if is_quoted => break,
            Some(letter) if !is_quoted && letter.is_ascii_whitespace() => break,
            Some(letter) => value.push(letter),
            None if is_quoted => return None,
            None => break,
        }
    }
    Some((value, letters.as_str()))
}
