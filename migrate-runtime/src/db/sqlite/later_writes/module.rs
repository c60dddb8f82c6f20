//! What a virtual table's definition says about its rows.

use migrate_plan::Dialect;
use migrate_plan::sql::{Cursor, SqlText};

/// With these, a query does not give back all that was written.
const LOSSY_OPTIONS: [&str; 3] = ["compress", "languageid", "locale"];

pub(super) struct Module {
    /// The definition from the word `USING` on.
    pub clause: String,
    pub rows: RowSource,
}

pub(super) enum RowSource {
    /// A full-text table that stores its own texts.
    OwnTexts,
    /// An R-tree, whose columns after the first are in this many pairs, and then stand alone.
    Boxes { dimensions: usize },
    /// A full-text index of another table.
    ExternalContent { table: String, is_fts5: bool },
}

impl Module {
    /// `None` if its rows cannot be read and written again.
    pub fn of(definition: &str) -> Option<Self> {
        let text = SqlText::new(definition, Dialect::Sqlite);
        let tokens = text.tokens();
        let using = tokens.iter().position(|token| token.key == "using")?;
        let mut cursor = Cursor::new(&tokens, Dialect::Sqlite).from(using + 1);
        let name = cursor.ident()?.text.to_ascii_lowercase();
        let arguments = cursor.group().map(|list| list.split(","));
        let arguments: Vec<_> = arguments.into_iter().flatten().collect();
        let rows = match name.as_str() {
            "fts3" => RowSource::OwnTexts,
            "fts4" | "fts5" => match option(&arguments, "content") {
                Some(table) if table.is_empty() => return None,
                Some(table) => RowSource::ExternalContent {
                    table,
                    is_fts5: name == "fts5",
                },
                None if LOSSY_OPTIONS
                    .iter()
                    .any(|name| option(&arguments, name).is_some()) =>
                {
                    return None;
                }
                None => RowSource::OwnTexts,
            },
            "rtree" | "rtree_i32" => {
                let is_auxiliary = |argument: &&Cursor<'_>| argument.key() == "+";
                let columns = arguments.len() - arguments.iter().filter(is_auxiliary).count();
                RowSource::Boxes {
                    dimensions: columns / 2,
                }
            }
            _ => return None,
        };
        Some(Self {
            clause: text.as_str()[tokens[using].span.start..].to_owned(),
            rows,
        })
    }
}

fn option(arguments: &[Cursor<'_>], name: &str) -> Option<String> {
    let mut arguments = arguments.iter();
    let found = arguments.find(|argument| argument.key() == name && argument.key_at(1) == "=")?;
    let value = found.tokens.get(2);
    Some(value.map(|value| value.unquoted()).unwrap_or_default())
}
