//! The server does not always read an expression that it printed back into the same tree.
//!
//! The meaning stays, but the text differs from then on, although an undo promises the same dump.

use migrate_plan::Dialect;
use migrate_plan::sql::{Kind, SqlText, Token};

/// Adds casts that change nothing and leave no trace, but keep the parser from folding what the
/// server printed: the list of `IN` on a `varchar`, and the `AND` of a `BETWEEN` inside another
/// `AND`. It also keeps a constant that is selected without a name from being named after its type.
pub(crate) fn with_preserving_casts(sql: &str) -> String {
    let text = SqlText::new(sql, Dialect::Postgres);
    let tokens = text.tokens();
    let mut insertions = Vec::new();
    for position in 0..tokens.len() {
        let rest = &tokens[position..];
        if let Some(end) = end_of_unnamed_constant(sql, rest) {
            insertions.push((end, " AS \"?column?\""));
        } else if ends_varchar_list(sql, &rest[0]) {
            insertions.push((rest[0].span.end, "::character varying[]"));
        } else if let Some(end) = end_of_foldable_condition(sql, rest) {
            insertions.push((end, "::boolean"));
        }
    }
    insertions.sort_by_key(|&(offset, _)| offset);

    let mut preserving = String::with_capacity(sql.len());
    let mut copied = 0;
    for (offset, insertion) in insertions {
        preserving.push_str(&sql[copied..offset]);
        preserving.push_str(insertion);
        copied = offset;
    }
    preserving + &sql[copied..]
}

/// Whether `token` is the `]` of `(ARRAY[…::character varying])::text[]`.
fn ends_varchar_list(sql: &str, token: &Token<'_>) -> bool {
    let (before, after) = sql.split_at(token.span.end);
    token.is("]") && before.ends_with("::character varying]") && after.starts_with(")::text[]")
}

/// Where the inner parentheses end, if `tokens` begin at those of `((a AND b) AND c)`, or of the
/// same with `OR`.
fn end_of_foldable_condition(sql: &str, tokens: &[Token<'_>]) -> Option<usize> {
    let opening = tokens.first()?;
    if !opening.is("(") || !sql[..opening.span.start].ends_with('(') {
        return None;
    }
    let (inner, [closing, next, ..]) = tokens.split_at_checked(opening.group_length)? else {
        return None;
    };
    let is_own_junction =
        |token: &&Token<'_>| token.depth == opening.depth + 1 && matches!(token.text, "AND" | "OR");
    let junction = inner.iter().rfind(is_own_junction)?;
    if junction.text == next.text {
        Some(closing.span.end)
    } else {
        None
    }
}

/// Where the `'text'::type` or `NULL::type` ends that `tokens` begin with, if it is an output
/// column with no name.
fn end_of_unnamed_constant(sql: &str, tokens: &[Token<'_>]) -> Option<usize> {
    let [value, cast, ..] = tokens else {
        return None;
    };
    let is_string = value.kind == Kind::String && value.text.starts_with('\'');
    let is_constant = (is_string || value.text == "NULL") && cast.is("::");
    if !is_constant || !begins_output_column(&sql[..value.span.start]) {
        return None;
    }
    let mut end = cast.span.end;
    for token in &tokens[2..] {
        let begins_line = sql[end..token.span.start].contains('\n');
        let is_next_clause = begins_line || sql[token.span.start..].starts_with("WITH NO DATA");
        let ends_column =
            token.depth == value.depth && (is_next_clause || token.is_any(&[",", ";"]));
        if ends_column || token.depth < value.depth {
            break;
        }
        if token.text == "AS" {
            return None;
        }
        end = token.span.end;
    }
    Some(end)
}

/// The server puts each output column but the first on a line of its own.
fn begins_output_column(before: &str) -> bool {
    let before = before.trim_end_matches(' ');
    ["SELECT", "SELECT DISTINCT", ",\n"]
        .iter()
        .any(|opening| before.ends_with(opening))
}

#[cfg(test)]
mod tests {
    use super::with_preserving_casts;

    #[test]
    fn only_what_the_parser_would_fold_gets_a_cast() {
        assert_eq!(
            with_preserving_casts("CHECK ((((a > 1) AND (a < 3)) AND b))"),
            "CHECK ((((a > 1) AND (a < 3))::boolean AND b))"
        );
        assert_eq!(
            with_preserving_casts("ANY ((ARRAY['a'::character varying])::text[])"),
            "ANY ((ARRAY['a'::character varying]::character varying[])::text[])"
        );
        assert_eq!(
            with_preserving_casts(
                "( SELECT 'a:''b'::text,\n    NULL::numeric(8,2),\n    'c'::text AS c)"
            ),
            "( SELECT 'a:''b'::text AS \"?column?\",\n    \
             NULL::numeric(8,2) AS \"?column?\",\n    'c'::text AS c)"
        );
        for unchanged in [
            "(((a AND b) OR c))",
            "(c AND (a AND b) AND d)",
            "(t = '((a AND b) AND c)')",
        ] {
            assert_eq!(with_preserving_casts(unchanged), unchanged);
        }
    }
}
