//! PostgreSQL's grammar, by squawk.

use squawk_syntax::SourceFile;

pub(super) fn first_error(sql: &str) -> Option<(usize, String)> {
    let errors = SourceFile::parse(&format!("{sql}\n;")).errors();
    let error = errors.first()?;
    let (first, rest) = error.message().split_at_checked(1)?;
    Some((error.range().start().into(), format!("{}{}", first.to_lowercase(), rest.trim_end_matches('.'))))
}
