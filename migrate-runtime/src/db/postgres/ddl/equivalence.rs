//! Whether two texts that the server printed differ only by what its parser folds.
//!
//! The parser flattens `(a AND b) AND c`, moves the cast of a list of strings onto its items, and
//! names a selected constant after its type. Since version 16, a view of one table is printed
//! without that table's name before each column. Every other difference counts.

use migrate_plan::Dialect;
use migrate_plan::sql::SqlText;

use super::object::ObjectDdl;

/// Whether `made`, which the server has just made from `wanted`, differs only in how the server
/// prints it.
pub(super) fn is_same_object(mut made: ObjectDdl, wanted: &ObjectDdl) -> bool {
    adopt_if_same(&mut made.create, &wanted.create);
    adopt_if_same(&mut made.suffix, &wanted.suffix);
    for (made, wanted) in made.columns.iter_mut().zip(&wanted.columns) {
        if let (Some(made), Some(wanted)) = (&mut made.generated, &wanted.generated) {
            adopt_if_same(made, wanted);
        }
        // A server before version 18 gave these constraints no name.
        let was_unnamed = wanted
            .not_null
            .as_ref()
            .is_some_and(|old| old.name.is_none());
        if was_unnamed && made.not_null.is_some() {
            made.not_null.clone_from(&wanted.not_null);
        }
    }
    made == *wanted
}

fn adopt_if_same(made: &mut String, wanted: &str) {
    if is_same_text(made, wanted) {
        wanted.clone_into(made);
    }
}

#[derive(Clone, Debug, PartialEq)]
enum Node<'a> {
    Token(&'a str),
    /// What stands in parentheses.
    Group(Vec<Node<'a>>),
    /// What stands in square brackets.
    List(Vec<Node<'a>>),
}

/// Deeper nesting counts as a difference, which keeps the comparison of two trees within the stack.
const DEEPEST: usize = 500;

fn is_same_text(made: &str, wanted: &str) -> bool {
    if made == wanted {
        return true;
    }
    let made = SqlText::new(made, Dialect::Postgres);
    let wanted = SqlText::new(wanted, Dialect::Postgres);
    match (parse(&made), parse(&wanted)) {
        (Some(made), Some(wanted)) => is_same_tree(&made, &wanted),
        _ => false,
    }
}

fn is_same_tree(mut made: &[Node<'_>], mut wanted: &[Node<'_>]) -> bool {
    while let Some((node, rest)) = made.split_first() {
        let Some(matched) = matching_length(node, rest, wanted) else {
            return false;
        };
        made = rest;
        wanted = &wanted[matched..];
    }
    wanted.is_empty()
}

/// How many nodes at the start of `wanted` say the same as `node`, which `rest` follows.
fn matching_length(node: &Node<'_>, rest: &[Node<'_>], wanted: &[Node<'_>]) -> Option<usize> {
    use Node::{Group, List, Token};
    let is_qualifier = rest.first() == Some(&Token("."));
    match (node, wanted) {
        (Token(column), [Token(_), Token("."), Token(qualified), ..])
            if column == qualified && !is_qualifier =>
        {
            Some(3)
        }
        (Token(left), [Token(right), ..]) if left == right => Some(1),
        (Group(left), [Group(right), ..]) | (List(left), [List(right), ..])
            if is_same_tree(left, right) =>
        {
            Some(1)
        }
        _ => None,
    }
}

/// Returns `None` if the brackets do not match.
fn parse<'a>(text: &'a SqlText<'_>) -> Option<Vec<Node<'a>>> {
    let mut outer = Vec::new();
    let mut nodes = Vec::new();
    for token in text.lexer().map(|token| token.text) {
        match token {
            "(" | "[" if outer.len() == DEEPEST => return None,
            "(" | "[" => outer.push(std::mem::take(&mut nodes)),
            ")" | "]" => {
                let inner = simplified(std::mem::replace(&mut nodes, outer.pop()?));
                nodes.push(if token == ")" {
                    Node::Group(inner)
                } else {
                    Node::List(inner)
                });
            }
            _ => nodes.push(Node::Token(token)),
        }
    }
    if outer.is_empty() {
        Some(simplified(nodes))
    } else {
        None
    }
}

/// Brings what the parser folds into one form.
fn simplified(nodes: Vec<Node<'_>>) -> Vec<Node<'_>> {
    use Node::{Group, List, Token};
    let mut simple = Vec::new();
    let mut rest = &nodes[..];
    loop {
        rest = match rest {
            [] => return simple,
            // `(a AND b) AND c`
            [Group(inner), junction @ Token("AND" | "OR"), ..]
                if simple.is_empty() && inner.contains(junction) =>
            {
                simple.extend(inner.iter().cloned());
                &rest[1..]
            }
            // `('a'::character varying)::text`
            [Group(inner), Token("::"), Token("text"), after @ ..]
                if is_varchar_constant(inner) =>
            {
                simple.extend(inner.iter().cloned());
                after
            }
            // `(ARRAY['a'::character varying])::text[]`
            [
                Group(inner),
                Token("::"),
                Token("text"),
                List(empty),
                after @ ..,
            ] if empty.is_empty() && matches!(inner[..], [Token("ARRAY"), List(_)]) => {
                simple.extend(inner.iter().cloned());
                after
            }
            // `'a'::text AS text`. The names of a view's own columns are compared apart from its
            // query.
            [Token("AS"), Token(name), after @ ..] if is_default_name(&simple, name) => after,
            [node, after @ ..] => {
                simple.push(node.clone());
                after
            }
        };
    }
}

fn is_varchar_constant(nodes: &[Node<'_>]) -> bool {
    use Node::Token;
    let [
        literal @ ..,
        Token("::"),
        Token("character"),
        Token("varying"),
    ] = nodes
    else {
        return false;
    };
    literal
        .iter()
        .all(|node| matches!(node, Token(text) if text.ends_with('\'') || *text == "NULL"))
}

/// Whether `name` is what the server calls an output column that ends with `before` and has no name
/// of its own.
fn is_default_name(before: &[Node<'_>], name: &str) -> bool {
    use Node::Token;
    let name = name.trim_matches('"');
    let type_name = match before {
        [.., Token("::"), Token("character"), Token("varying")] => "varchar",
        [.., Token("::"), Token("integer")] => "int4",
        [.., Token("::"), Token("bigint")] => "int8",
        [.., Token("::"), Token("boolean")] => "bool",
        [.., Token("::"), Token(type_name)]
        | [.., Token("::"), Token(type_name), Node::Group(_)] => type_name,
        _ => return name == "?column?",
    };
    name == type_name || name == "?column?"
}

#[cfg(test)]
mod tests {
    use super::is_same_text;

    #[test]
    fn what_the_parser_folds_is_the_same() {
        for (made, wanted) in [
            (
                "CHECK (((a > 1) AND (a < 3) AND b))",
                "CHECK ((((a > 1) AND (a < 3)) AND b))",
            ),
            (
                "ANY (ARRAY[('a'::character varying)::text])",
                "ANY ((ARRAY['a'::character varying])::text[])",
            ),
            (
                "SELECT sum(n) AS n FROM s.t",
                "SELECT sum(t.n) AS n FROM s.t",
            ),
            ("( SELECT 'x'::text AS text)", "( SELECT 'x'::text)"),
        ] {
            assert!(is_same_text(made, wanted), "{made}");
        }
    }

    #[test]
    fn anything_else_differs() {
        for (made, wanted) in [
            ("CHECK ((a > 1))", "CHECK ((a > 2))"),
            ("((a OR b) AND c)", "(a OR b AND c)"),
            ("((a)::text = 'x')", "(a = 'x')"),
            ("(a = 'x  y')", "(a = 'x y')"),
            ("SELECT a.n FROM a, b", "SELECT b.n FROM a, b"),
            ("SELECT a AS b", "SELECT a"),
        ] {
            assert!(!is_same_text(made, wanted), "{made}");
        }
    }
}
