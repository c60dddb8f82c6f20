//! PostgreSQL's grammar, by squawk.

use squawk_syntax::SourceFile;

pub(super) fn first_error(sql: &str) -> Option<(usize, String)> {
    let errors = SourceFile::parse(&format!("{sql}\n;")).errors();
    let error = errors.first()?;
    let message = error.message().trim_end_matches('.');
    let message = match message.strip_prefix("expected command") {
        Some(_) => "no statement starts like this".to_owned(),
        None => message
            .split(' ')
            .map(plain_word)
            .collect::<Vec<_>>()
            .join(" "),
    };
    Some((error.range().start().into(), message))
}

/// The parser names tokens as its own source does.
fn plain_word(word: &str) -> String {
    let (name, comma) = word
        .strip_suffix(',')
        .map_or((word, ""), |name| (name, ","));
    let symbol = match name {
        "L_PAREN" => "(",
        "R_PAREN" => ")",
        "SEMICOLON" => ";",
        "COMMA" => ",",
        "EQ" => "=",
        "IDENT" => return format!("a name{comma}"),
        "Expected" | "Missing" | "Invalid" => return word.to_lowercase(),
        _ if name.ends_with("_KW") => name.trim_end_matches("_KW"),
        _ => return word.to_owned(),
    };
    format!("`{symbol}`{comma}")
}
