//! MyBatis's `-- @DELIMITER`.

use migrate_plan::sql::Span;

use super::draft::{Draft, comment_text};

/// Each `-- @DELIMITER` holds until the next.
pub(super) fn read(draft: &mut Draft<'_>) {
    let source = draft.source;
    let mut changes = Vec::new();
    for line in source.lines(draft.whole()) {
        let comment = comment_text(line.of(&source.text)).unwrap_or_default();
        let mut words = comment.trim_start_matches('/').split_whitespace();
        if let (Some(keyword), Some(delimiter)) = (words.next(), words.next())
            && keyword.eq_ignore_ascii_case("@delimiter")
        {
            changes.push((line, delimiter));
        }
    }
    let mut end = source.text.len();
    for (line, delimiter) in changes.into_iter().rev() {
        draft.use_delimiter(Span::new(line.end, end), delimiter);
        end = line.start;
    }
}
