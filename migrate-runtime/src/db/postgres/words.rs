//! Looking for words in SQL, where the plan does not say enough and a false match costs little.

/// Whether the two words stand next to each other in `text`.
pub(super) fn has_words(text: &str, first: &str, second: &str) -> bool {
    text.match_indices(second)
        .any(|(at, _)| text[..at].trim_end().ends_with(first))
}

pub(super) fn mentions(text: &str, word: &str) -> bool {
    text.as_bytes()
        .windows(word.len())
        .any(|window| window.eq_ignore_ascii_case(word.as_bytes()))
}

/// Whether a `COPY` takes its rows from the client.
pub(super) fn reads_input(copy: &str) -> bool {
    let words: Vec<_> = copy
        .split(|letter: char| letter.is_whitespace() || "()".contains(letter))
        .filter(|word| !word.is_empty())
        .collect();
    words
        .windows(2)
        .any(|pair| pair[0].eq_ignore_ascii_case("from") && pair[1].eq_ignore_ascii_case("stdin"))
}

/// The dotted names that follow `SET` or `set_config` in a text in lower case.
pub(super) fn custom_settings(text: &str) -> impl Iterator<Item = String> {
    text.match_indices("set").filter_map(|(at, word)| {
        let rest = &text[at + word.len()..];
        let rest = rest
            .strip_prefix("_config")
            .or_else(|| rest.strip_prefix(char::is_whitespace))?
            .trim_start();
        let rest = ["local ", "session "]
            .iter()
            .find_map(|scope| rest.strip_prefix(scope))
            .unwrap_or(rest);
        let rest =
            rest.trim_start_matches(|letter: char| letter.is_whitespace() || "('".contains(letter));
        let name = rest.chars().filter(|&letter| letter != '"');
        let name: String = name
            .take_while(|&letter| letter.is_alphanumeric() || "_.$".contains(letter))
            .collect();
        let is_word =
            |part: &str| part.starts_with(|letter: char| letter.is_alphabetic() || letter == '_');
        (name.contains('.') && name.split('.').all(is_word)).then_some(name)
    })
}

#[cfg(test)]
mod tests {
    use super::custom_settings;

    #[test]
    fn custom_settings_are_found_however_they_are_set() {
        let sql = "set a.b = 1; set local \"c\".d to 2; perform set_config( 'e.f', 'x', true); set x = 1.5; offset 1.5";
        assert_eq!(
            custom_settings(sql).collect::<Vec<_>>(),
            ["a.b", "c.d", "e.f"]
        );
    }
}
