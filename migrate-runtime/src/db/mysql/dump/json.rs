//! MySQL's `JSON` documents as expressions that build them again exactly.
//!
//! A document can hold decimals, dates, times and bytes. The server prints them as plain numbers
//! and strings, and reads those back as such. So the type of each is asked for beside the text, and
//! the value is put in by its path.

use std::collections::BTreeMap;
use std::ops::Range;

use super::encoding::{Encoding, Expression};

/// The server reads a larger integer from text as unsigned, and any other as signed.
const LARGEST_READ_AS_SIGNED: u32 = u32::MAX;
/// The server's JSON parser can be off by a bit in a number with more digits, or with an exponent.
const EXACTLY_PARSED_DIGITS: usize = 15;
/// `FROM_BASE64` of a text up to this length has the type `VARBINARY`.
const LONGEST_VARBINARY_BASE64: usize = 8000;

/// Selects the values in `document` whose type does not follow from their text, as in
/// `m2:DATE,e1:DECIMAL`.
///
/// `r` is the document itself, `m` an object's member and `e` an array's element. Members and
/// elements are each numbered through the whole document, container by container.
pub(crate) fn select_types(document: &str) -> String {
    let is_unusual = |value: &str| {
        format!(
            "CASE JSON_TYPE({value}) WHEN 'INTEGER' THEN {value} > {LARGEST_READ_AS_SIGNED} \
             WHEN 'UNSIGNED INTEGER' THEN {value} <= {LARGEST_READ_AS_SIGNED} \
             ELSE JSON_TYPE({value}) \
             NOT IN ('OBJECT', 'ARRAY', 'STRING', 'DOUBLE', 'BOOLEAN', 'NULL') END"
        )
    };
    let inner = "IF(`~v`.m IS NULL, `~v`.ev, `~v`.mv)";
    format!(
        "CONCAT_WS(',', IF({}, CONCAT('r1:', JSON_TYPE({document})), NULL), (\
         SELECT GROUP_CONCAT(COALESCE(CONCAT('m', `~v`.m), CONCAT('e', `~v`.e)), \
         ':', JSON_TYPE({inner})) \
         FROM JSON_TABLE({document}, '$' COLUMNS (\
         NESTED PATH '$**.*' COLUMNS (m FOR ORDINALITY, mv JSON PATH '$'), \
         NESTED PATH '$**[*]' COLUMNS (e FOR ORDINALITY, ev JSON PATH '$'))) AS `~v` WHERE {}))",
        is_unusual(document),
        is_unusual(inner)
    )
}

/// How a document is written.
pub(super) enum Document {
    /// Its text says it all.
    Plain,
    Built(Expression),
    /// It holds a value that no expression gives.
    Inexpressible,
}

/// `types` is what [`select_types`] gave for the document that the server prints as `text`.
pub(super) fn document(text: &[u8], types: Option<&[u8]>) -> Document {
    let nodes = parse(text);
    let Some(replacements) = types.and_then(|types| replacements(text, &nodes, types)) else {
        return Document::Inexpressible;
    };
    if replacements.is_empty() {
        return Document::Plain;
    }
    // The outline is the document with a 0 for each value that is put in afterwards.
    let mut outline = Vec::new();
    let mut after = Vec::new();
    let mut copied = 0;
    for (&at, value) in &replacements {
        outline.extend_from_slice(&text[copied..nodes[at].span.start]);
        outline.push(b'0');
        copied = nodes[at].span.end;
        after.push(b',');
        Encoding::Utf8.append(&mut after, Some(&path(text, &nodes, at)));
        after.push(b',');
        after.extend_from_slice(value.as_bytes());
    }
    outline.extend_from_slice(&text[copied..]);
    after.push(b')');
    let subqueries = replacements
        .values()
        .filter(|value| value.starts_with("(SELECT"))
        .count();
    Document::Built(Expression {
        before: "JSON_REPLACE(",
        value: outline,
        after,
        subqueries,
    })
}

/// A value in a document.
struct Node {
    /// For an object or an array, only its opening bracket.
    span: Range<usize>,
    parent: Option<(usize, Step)>,
}

enum Step {
    /// Where the key is, with its quotes.
    Member(Range<usize>),
    Element(usize),
}

/// The values of a document that the server has printed, in the order of the text.
fn parse(text: &[u8]) -> Vec<Node> {
    let mut nodes: Vec<Node> = Vec::new();
    // Each open container, and how many values it has so far.
    let mut open: Vec<(usize, usize)> = Vec::new();
    let mut at = 0;
    let mut key = None;
    while let Some(&byte) = text.get(at) {
        let length = match byte {
            b' ' | b',' | b':' | b'}' | b']' => {
                if byte == b'}' || byte == b']' {
                    open.pop();
                }
                at += 1;
                continue;
            }
            b'{' | b'[' => 1,
            b'"' => string_length(&text[at..]),
            _ => text[at..]
                .iter()
                .take_while(|byte| !b",}]".contains(byte))
                .count(),
        };
        let span = at..at + length;
        at += length;
        if text.get(at) == Some(&b':') {
            key = Some(span);
            continue;
        }
        let parent = open.last_mut().map(|(container, count)| {
            let step = key.take().map_or(Step::Element(*count), Step::Member);
            *count += 1;
            (*container, step)
        });
        if byte == b'{' || byte == b'[' {
            open.push((nodes.len(), 0));
        }
        nodes.push(Node { span, parent });
    }
    nodes
}

fn string_length(text: &[u8]) -> usize {
    let mut at = 1;
    while let Some(&byte) = text.get(at) {
        match byte {
            b'"' => return at + 1,
            b'\\' => at += 2,
            _ => at += 1,
        }
    }
    text.len()
}

fn path(text: &[u8], nodes: &[Node], at: usize) -> Vec<u8> {
    let Some((parent, step)) = &nodes[at].parent else {
        return b"$".into();
    };
    let mut path = path(text, nodes, *parent);
    match step {
        Step::Member(key) => {
            path.push(b'.');
            path.extend_from_slice(&text[key.clone()]);
        }
        Step::Element(index) => path.extend_from_slice(format!("[{index}]").as_bytes()),
    }
    path
}

/// The expression for each node that needs one. `None` if one of them has none.
fn replacements(text: &[u8], nodes: &[Node], types: &[u8]) -> Option<BTreeMap<usize, String>> {
    let text_of = |at: usize| std::str::from_utf8(&text[nodes.get(at)?.span.clone()]).ok();
    let mut expressions = BTreeMap::new();
    for (at, node) in nodes.iter().enumerate() {
        if may_be_parsed_inexactly(&text[node.span.clone()]) {
            let number = text_of(at)?;
            let exponent = if number.contains('e') { "" } else { "e0" };
            expressions.insert(at, format!("{number}{exponent}"));
        }
    }
    if types.is_empty() {
        return Some(expressions);
    }
    let mut members = Vec::new();
    let mut elements = Vec::new();
    for (at, node) in nodes.iter().enumerate() {
        match node.parent {
            Some((container, Step::Member(_))) => members.push((container, at)),
            Some((container, Step::Element(_))) => elements.push((container, at)),
            None => {}
        }
    }
    members.sort_unstable();
    elements.sort_unstable();
    for entry in std::str::from_utf8(types).ok()?.split(',') {
        let (place, json_type) = entry.split_once(':')?;
        let (series, number) = place.split_at_checked(1)?;
        let index = number.parse::<usize>().ok()?.checked_sub(1)?;
        let at = match series {
            "m" => members.get(index)?.1,
            "e" => elements.get(index)?.1,
            _ => 0,
        };
        expressions.insert(at, typed_value(text_of(at)?, json_type)?);
    }
    Some(expressions)
}

fn may_be_parsed_inexactly(value: &[u8]) -> bool {
    let is_number = matches!(value.first(), Some(b'-' | b'0'..=b'9'));
    if !is_number {
        return false;
    }
    let digits = value.iter().filter(|byte| byte.is_ascii_digit()).count();
    value.contains(&b'e') || (value.contains(&b'.') && digits > EXACTLY_PARSED_DIGITS)
}

/// The SQL value of this JSON type that the server prints as `printed`.
fn typed_value(printed: &str, json_type: &str) -> Option<String> {
    let made_of = |text: &str, others: &str| {
        text.chars()
            .all(|letter| letter.is_ascii_digit() || others.contains(letter))
    };
    let Some(string) = printed.strip_prefix('"') else {
        return match json_type {
            _ if !made_of(printed, "-.") => None,
            "DECIMAL" if printed.contains('.') => Some(printed.to_owned()),
            "DECIMAL" => Some(format!("CAST({printed} AS DECIMAL(65))")),
            "INTEGER" => Some(format!("CAST({printed} AS SIGNED)")),
            "UNSIGNED INTEGER" => Some(format!("CAST({printed} AS UNSIGNED)")),
            _ => None,
        };
    };
    let string = string.strip_suffix('"')?;
    match json_type {
        "BLOB" | "BIT" | "OPAQUE" => opaque_value(string),
        _ if !made_of(string, "-.: ") => None,
        "DATE" => Some(format!("CAST('{string}' AS DATE)")),
        "TIME" | "DATETIME" => Some(format!("CAST('{string}' AS {json_type}(6))")),
        "TIMESTAMP" => Some(as_column_of("TIMESTAMP(6)", &format!("'{string}'"))),
        _ => None,
    }
}

/// Bytes are printed as `base64:type252:…`, with the protocol's number for the type of the column
/// they came from.
fn opaque_value(printed: &str) -> Option<String> {
    let (column_type, base64) = printed.strip_prefix("base64:type")?.split_once(':')?;
    let base64 = base64.replace("\\n", "").replace('\n', "");
    let is_base64 = |letter: char| letter.is_ascii_alphanumeric() || "+/=".contains(letter);
    if !base64.chars().all(is_base64) {
        return None;
    }
    let length = base64.trim_end_matches('=').len() * 3 / 4;
    let bytes = format!("FROM_BASE64('{base64}')");
    Some(match column_type {
        "15" if base64.len() <= LONGEST_VARBINARY_BASE64 => bytes,
        "15" if length <= 65_000 => as_column_of(&format!("VARBINARY({length})"), &bytes),
        "16" if (1..=8).contains(&length) => as_column_of(
            &format!("BIT({})", length * 8),
            &format!("CAST(CONV(HEX({bytes}), 16, 10) AS UNSIGNED)"),
        ),
        "249" => as_column_of("TINYBLOB", &bytes),
        "250" => as_column_of("MEDIUMBLOB", &bytes),
        "251" => as_column_of("LONGBLOB", &bytes),
        "252" => as_column_of("BLOB", &bytes),
        "254" if length <= 255 => as_column_of(&format!("BINARY({length})"), &bytes),
        _ => return None,
    })
}

/// `CAST` knows few types. `JSON_TABLE` gives a column of any.
fn as_column_of(column_type: &str, value: &str) -> String {
    format!(
        "(SELECT CAST(v AS JSON) FROM JSON_TABLE(JSON_ARRAY({value}), '$[0]' \
         COLUMNS (v {column_type} PATH '$' ERROR ON ERROR)) AS t)"
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    fn written(text: &str, types: &str) -> String {
        match document(text.as_bytes(), Some(types.as_bytes())) {
            Document::Plain => "plain".into(),
            Document::Inexpressible => "inexpressible".into(),
            Document::Built(built) => {
                String::from_utf8([built.value, built.after].concat()).unwrap()
            }
        }
    }

    #[test]
    fn values_are_found_by_the_servers_numbering() {
        assert_eq!(
            written(
                r#"{"a": {"x": 1.10}, "b": [[5], 1e300]}"#,
                "m3:DECIMAL,e3:DECIMAL"
            ),
            concat!(
                r#"{"a": {"x": 0}, "b": [[0], 0]},'$."a"."x"',1.10,"#,
                r#"'$."b"[0][0]',CAST(5 AS DECIMAL(65)),'$."b"[1]',1e300)"#
            )
        );
        assert_eq!(written(r#"{"e": [true, "1e5", 1.5]}"#, ""), "plain");
    }

    #[test]
    fn a_type_that_is_not_known_is_not_passed_over() {
        assert_eq!(
            written(r#"["base64:type253:YQ=="]"#, "e1:BLOB"),
            "inexpressible"
        );
        assert_eq!(written(r#"["x"]"#, "e1:UUID"), "inexpressible");
        assert_eq!(written("[1]", "e2:DECIMAL"), "inexpressible");
    }
}
