//! The server does not always read an expression that it printed back into the same tree.
//!
//! The meaning stays, but the text differs from then on, and undo promises the same dump.

use super::catalog::{Class, Recipe};
use super::equivalence::is_same_text;

/// Whether the server prints the object's statement from a tree.
pub(super) fn is_deparsed(class: Class) -> bool {
    use Class::{
        Attachment, Check, Default, DomainCheck, Index, MaterializedView, Rule, Trigger, View,
    };
    matches!(
        class,
        Attachment
            | Check
            | Default
            | DomainCheck
            | Index
            | MaterializedView
            | Rule
            | Trigger
            | View
    )
}

/// Adds casts that change nothing and leave no trace, but keep the parser from folding what the server printed:
/// the list of `IN` on a `varchar`, and the `AND` of a `BETWEEN` inside another `AND`. It also keeps a constant
/// that is selected without a name from being named after its type.
pub(super) fn preserving(sql: &str) -> String {
    const LIST_END: &str = "::character varying]";
    let mut spelled = String::with_capacity(sql.len());
    let mut groups = Vec::new();
    let (mut quote, mut unnamed_until) = (None, None);
    for (at, letter) in sql.char_indices() {
        if quote.is_none()
            && unnamed_until.is_none()
            && matches!(letter, '\'' | 'N')
            && opens_output(&sql[..at])
        {
            unnamed_until = unnamed_constant(&sql[at..]).map(|length| at + length);
        }
        spelled.push(letter);
        if unnamed_until
            .take_if(|end| *end == at + letter.len_utf8())
            .is_some()
        {
            spelled.push_str(" AS \"?column?\"");
        }
        let (before, rest) = sql.split_at(at + letter.len_utf8());
        match (letter, quote) {
            (_, Some(open)) => quote = Some(open).filter(|_| letter != open),
            ('\'' | '"', None) => quote = Some(letter),
            (']', None) if before.ends_with(LIST_END) && rest.starts_with(")::text[]") => {
                spelled.push_str("::character varying[]");
            }
            ('(', None) => groups.push(Group {
                leads: before.ends_with("(("),
                joined_by: None,
            }),
            (' ', None) => {
                if let (Some(group), Some(word)) = (groups.last_mut(), junction(&sql[at..])) {
                    group.joined_by = Some(word);
                }
            }
            (')', None) => {
                let joined_by = groups
                    .pop()
                    .filter(|group| group.leads)
                    .and_then(|group| group.joined_by);
                if joined_by.is_some() && joined_by == junction(rest) {
                    spelled.push_str("::boolean");
                }
            }
            _ => {}
        }
    }
    spelled
}

/// A pair of parentheses.
struct Group {
    /// Whether it comes first in the group around it.
    leads: bool,
    joined_by: Option<&'static str>,
}

/// The server puts each output column but the first on a line of its own.
fn opens_output(before: &str) -> bool {
    ["SELECT", "SELECT DISTINCT", ",\n"]
        .iter()
        .any(|opening| before.trim_end_matches(' ').ends_with(opening))
}

/// The length of the `'text'::type` or `NULL::type` that `text` begins with, if no name follows.
fn unnamed_constant(text: &str) -> Option<usize> {
    let mut quoted = false;
    let value = text.find(|letter| {
        quoted ^= letter == '\'';
        !quoted && letter == ':'
    })?;
    let mut depth = 0;
    let is_end = |letter| {
        depth += i32::from(letter == '(') - i32::from(letter == ')');
        depth < 0 || depth == 0 && matches!(letter, ',' | '\n' | ';')
    };
    let end = text[value..]
        .find(is_end)
        .map_or(text.len(), |length| value + length);
    let end = text[..end]
        .strip_suffix(" WITH NO DATA")
        .map_or(end, str::len);
    let is_constant =
        text[..value].ends_with('\'') && text.starts_with('\'') || &text[..value] == "NULL";
    (is_constant && !text[value..end].contains(" AS ")).then_some(end)
}

fn junction(text: &str) -> Option<&'static str> {
    [" AND ", " OR "]
        .into_iter()
        .find(|word| text.starts_with(word))
}

/// Whether `made`, which the server has just made from `wanted`, differs only in how the server prints it.
pub(super) fn is_same_object(mut made: Recipe, wanted: Recipe) -> bool {
    let take_if_same = |made: &mut String, wanted: &String| {
        if is_same_text(made, wanted) {
            made.clone_from(wanted);
        }
    };
    take_if_same(&mut made.create, &wanted.create);
    take_if_same(&mut made.suffix, &wanted.suffix);
    for (made, wanted) in made.columns.iter_mut().zip(&wanted.columns) {
        if let (Some(made), Some(wanted)) = (&mut made.generated, &wanted.generated) {
            take_if_same(made, wanted);
        }
        // A server before version 18 gave these constraints no name.
        let is_unnamed = wanted.not_null.as_ref().is_some_and(|it| it.name.is_none());
        if is_unnamed && made.not_null.is_some() {
            made.not_null.clone_from(&wanted.not_null);
        }
    }
    made == wanted
}

#[cfg(test)]
mod tests {
    use super::preserving;

    #[test]
    fn only_what_the_parser_would_fold_gets_a_cast() {
        assert_eq!(
            preserving("CHECK ((((a > 1) AND (a < 3)) AND b))"),
            "CHECK ((((a > 1) AND (a < 3))::boolean AND b))"
        );
        assert_eq!(
            preserving("ANY ((ARRAY['a'::character varying])::text[])"),
            "ANY ((ARRAY['a'::character varying]::character varying[])::text[])"
        );
        assert_eq!(
            preserving("( SELECT 'a:''b'::text,\n    NULL::numeric(8,2),\n    'c'::text AS c)"),
            "( SELECT 'a:''b'::text AS \"?column?\",\n    NULL::numeric(8,2) AS \"?column?\",\n    'c'::text AS c)"
        );
        for unchanged in [
            "(((a AND b) OR c))",
            "(c AND (a AND b) AND d)",
            "(t = '((a AND b) AND c)')",
        ] {
            assert_eq!(preserving(unchanged), unchanged);
        }
    }
}
