//! Our own `-- key: value` comments: the header's lines, `allow` and `batch`.

use migrate_plan::sql::Span;

use super::allow::FindRule;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Key {
    Tables,
    NotStarted,
    Partial,
    Completed,
    Verify,
    Allow,
    Batch,
}

const KEYS: [(Key, &str, &str); 7] = [
    (Key::Tables, "tablesaffected", "Tables affected"),
    (
        Key::NotStarted,
        "recoverynotstarted",
        "recovery.not-started",
    ),
    (Key::Partial, "recoverypartial", "recovery.partial"),
    (Key::Completed, "recoverycompleted", "recovery.completed"),
    (Key::Verify, "verify", "verify"),
    (Key::Allow, "allow", "allow"),
    (Key::Batch, "batch", "batch"),
];

impl Key {
    pub fn name(self) -> &'static str {
        KEYS[self as usize].2
    }
}

/// A directive, with the indented lines that carry it on.
#[derive(Clone, Debug)]
pub(crate) struct Directive {
    pub key: Key,
    /// The whole first line.
    pub span: Span,
    /// The value's part on each line.
    pub lines: Vec<Span>,
    indent: usize,
}

pub(crate) enum Comment {
    Directive(Directive),
    /// Close to a key, and shaped like its value.
    Misspelt {
        written: Span,
        key: Key,
    },
    Prose,
}

/// The longest text before a colon that may be a key.
const KEY_BYTES: usize = 40;

impl Comment {
    pub fn parse(text: &str, span: Span, find_rule: FindRule) -> Self {
        let (body, indent) = body_of(text, span);
        let content = body.of(text);
        let Some((written, value)) = content
            .split_once([':', '：'])
            .filter(|(written, _)| written.len() <= KEY_BYTES)
        else {
            return Self::without_colon(content, body, find_rule);
        };
        let letters = letters_of(written);
        let value = value.trim_start();
        match KEYS.iter().find(|(_, known, _)| *known == letters) {
            Some((key, ..)) => Self::Directive(Directive {
                key: *key,
                span,
                lines: vec![Span::new(body.end - value.len(), body.end)],
                indent,
            }),
            None => match misspelt_key(written, &letters, value, find_rule) {
                Some(key) => Self::Misspelt {
                    written: Span::new(body.start, body.start + written.len()),
                    key,
                },
                None => Self::without_colon(content, body, find_rule),
            },
        }
    }

    /// A directive that lacks its colon would be skipped in silence.
    fn without_colon(content: &str, body: Span, find_rule: FindRule) -> Self {
        let Some((first, value)) = content.split_once(char::is_whitespace) else {
            return Self::Prose;
        };
        let key = [Key::Verify, Key::Allow, Key::Batch]
            .into_iter()
            .find(|key| {
                first.eq_ignore_ascii_case(key.name()) && fits(*key, value.trim(), find_rule)
            });
        key.map_or(Self::Prose, |key| Self::Misspelt {
            written: Span::new(body.start, body.start + first.len()),
            key,
        })
    }
}

impl Directive {
    /// Takes `comment` as a further line, if it follows directly and is indented.
    pub fn extend(&mut self, text: &str, comment: Span) -> bool {
        let (body, indent) = body_of(text, comment);
        let last = self.lines[self.lines.len() - 1];
        let is_next_line = text[last.end..comment.start].matches('\n').count() == 1;
        let is_unfinished = match self.key {
            Key::Tables => last.of(text).ends_with(','),
            Key::Verify => last.of(text).ends_with('|') || body.of(text).starts_with('|'),
            _ => false,
        };
        let carries_on = is_next_line
            && self.key != Key::Batch
            && body.start < body.end
            && (indent > self.indent.max(1) || is_unfinished);
        if carries_on {
            self.lines.push(body);
        }
        carries_on
    }

    pub fn value(&self, text: &str) -> String {
        self.lines
            .iter()
            .map(|line| line.of(text))
            .collect::<Vec<_>>()
            .join("\n")
            .trim()
            .to_owned()
    }
}

/// A comment without its dashes and outer blanks, and how far it is indented.
fn body_of(text: &str, comment: Span) -> (Span, usize) {
    let after_dashes = comment.of(text).trim_start_matches(['-', '#']);
    let body = after_dashes.trim_start();
    let indent = after_dashes[..after_dashes.len() - body.len()]
        .chars()
        .map(|blank| if blank == '\t' { 4 } else { 1 })
        .sum();
    let start = comment.end - body.len();
    (Span::new(start, start + body.trim_end().len()), indent)
}

fn letters_of(key: &str) -> String {
    key.chars()
        .filter(|letter| letter.is_alphanumeric())
        .map(|letter| letter.to_ascii_lowercase())
        .collect()
}

fn misspelt_key(written: &str, letters: &str, value: &str, find_rule: FindRule) -> Option<Key> {
    let is_recovery = written.to_ascii_lowercase().starts_with("recovery.");
    let (distance, key) = KEYS
        .iter()
        .filter(|(_, known, _)| {
            if is_recovery {
                known.starts_with("recovery")
            } else {
                known.len().abs_diff(letters.len()) <= 2
            }
        })
        .map(|(key, known, _)| (strsim::osa_distance(letters, known), *key))
        .min_by_key(|(distance, _)| *distance)?;
    let is_near = match key {
        Key::Verify => distance == 1 || (distance <= 3 && fits(key, value, find_rule)),
        Key::Allow | Key::Batch => distance <= 2 && fits(key, value, find_rule),
        _ => distance <= 2 || is_recovery,
    };
    if !is_near {
        return None;
    }
    Some(key)
}

/// Whether `value` has the shape that `key` wants.
fn fits(key: Key, value: &str, find_rule: FindRule) -> bool {
    match (key, value.split_once('|')) {
        (Key::Batch, _) => value.eq_ignore_ascii_case("repeat"),
        (Key::Allow, Some((rule, _))) => find_rule(rule.trim()).is_ok(),
        (Key::Verify, Some((_, query))) => query
            .trim_start()
            .get(..6)
            .is_some_and(|verb| verb.eq_ignore_ascii_case("select")),
        _ => false,
    }
}

/// Whether what follows a `verify` line's bar is SQL rather than prose.
pub(super) fn holds_sql(value: &str) -> bool {
    let query = value
        .split_once('|')
        .map_or("", |(_, query)| query)
        .to_ascii_lowercase();
    matches!(
        query.split_whitespace().collect::<Vec<_>>()[..],
        ["select", ..]
            | ["with", _, "as", ..]
            | ["update", _, "set", ..]
            | ["delete", "from", ..]
            | ["insert" | "replace", "into", ..]
            | ["create" | "alter" | "drop" | "truncate", "table", ..]
    )
}
