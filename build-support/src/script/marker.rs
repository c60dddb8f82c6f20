//! The comments by which migration tools mark sections and transactions.

use migrate_plan::sql::Span;

use crate::diagnostic::Finding;
use crate::source::Source;
use crate::sql::split::DRIZZLE_BREAKPOINT;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Marker {
    Section {
        tool: Tool,
        is_down: bool,
        no_transaction: bool,
    },
    /// `StatementBegin` and `StatementEnd`.
    StatementEdge {
        opens: bool,
    },
    /// Turns the transaction off for the whole file.
    NoTransaction,
    /// Ends a statement: drizzle's `--> statement-breakpoint` and its like.
    Breakpoint,
    /// goose's `ENVSUB ON`.
    Substitution,
    Harmless,
    Unknown(Tool),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Tool {
    Goose,
    Dbmate,
    SqlMigrate,
    /// tern, MyBatis and Play, whose down sections must not run as part of the up.
    Other,
}

impl Marker {
    /// Reads a line comment, with its opening dashes.
    pub fn parse(comment: &str) -> Option<Self> {
        if comment.starts_with(DRIZZLE_BREAKPOINT) {
            return Some(Self::Breakpoint);
        }
        let text = comment
            .trim_start_matches(['-', '#', ' ', '\t'])
            .trim()
            .to_ascii_lowercase();
        // MyBatis and dbdeploy look only at how the comment starts.
        if let Some(tag) = text.strip_prefix("//")
            && tag.trim_start().starts_with("@undo")
        {
            return Some(Self::Section {
                tool: Tool::Other,
                is_down: true,
                no_transaction: false,
            });
        }
        if text.len() > 80 {
            return None;
        }
        let words: Vec<_> = text
            .split(|letter: char| letter.is_whitespace() || letter == ':')
            .filter(|word| !word.is_empty())
            .collect();
        let section = |tool, word: &str, no_transaction| Self::Section {
            tool,
            is_down: word == "down",
            no_transaction,
        };
        Some(match words[..] {
            ["+goose", word @ ("up" | "down"), ..] => section(Tool::Goose, word, false),
            ["+migrate", word @ ("up" | "down"), ref options @ ..] => {
                section(Tool::SqlMigrate, word, options.contains(&"notransaction"))
            }
            ["migrate", word @ ("up" | "down"), ref options @ ..]
                if text.contains(':')
                    && (options.is_empty()
                        || text.starts_with(&format!("migrate:{word}"))
                        || options[0] == "transaction") =>
            {
                section(
                    Tool::Dbmate,
                    word,
                    options
                        .windows(2)
                        .any(|option| option == ["transaction", "false"]),
                )
            }
            [
                "+goose" | "+migrate",
                word @ ("statementbegin" | "statementend"),
            ] => Self::StatementEdge {
                opens: word == "statementbegin",
            },
            ["+goose", "no", "transaction"]
            | ["no-transaction" | "no_transaction" | "notransaction"]
            | ["atlas", "txmode", "none"]
            | ["morph", "nontransactional"]
            | ["tern", "disable-tx", ..]
            | ["!", "no-transaction"]
            | ["!no-transaction"]
            | ["postgres-migrations", "disable-transaction"] => Self::NoTransaction,
            // These are yoyo's and Migratus's. Without the colon they would be prose.
            ["transactional", "false"] | ["disable-transaction"] if text.contains(':') => {
                Self::NoTransaction
            }
            ["bun" | "gopg", "split"] | [";;"] => Self::Breakpoint,
            // sqlx looks only at how the comment starts.
            ["no-transaction", ..] if comment.starts_with("-- no-transaction") => {
                Self::NoTransaction
            }
            ["+goose", "envsub", "on"] => Self::Substitution,
            ["+goose", "envsub", "off"] => Self::Harmless,
            ["+goose", ..] => Self::Unknown(Tool::Goose),
            ["+migrate", ..] => Self::Unknown(Tool::SqlMigrate),
            ["migrate", _] if text.starts_with("migrate:") && !text.contains(' ') => {
                Self::Unknown(Tool::Dbmate)
            }
            ["create", "above", "/", "drop", "below", ..] | ["!downs", ..] => {
                section(Tool::Other, "down", false)
            }
            _ => return None,
        })
    }

    /// Whether a comment ends the statement before it, terminator or not.
    pub fn is_boundary(comment: &str) -> bool {
        matches!(
            Self::parse(comment),
            Some(Self::Section { .. } | Self::StatementEdge { .. } | Self::Breakpoint)
        )
    }

    pub fn opens_section(comment: &str) -> bool {
        matches!(Self::parse(comment), Some(Self::Section { .. }))
    }
}

/// The migrations that yoyo's `-- depends:` lines name, each with its line.
pub(crate) fn yoyo_dependencies(source: &Source) -> Vec<(Span, &str)> {
    let mut dependencies = Vec::new();
    if !source.text.contains("depends") {
        return dependencies;
    }
    for line in source.lines(Span::new(0, source.text.len())) {
        let comment = line.of(&source.text).strip_prefix("--").unwrap_or_default();
        if let Some(names) = comment.trim_start().strip_prefix("depends:") {
            dependencies.extend(names.split_whitespace().map(|name| (line, name)));
        }
    }
    dependencies
}

/// A warning about the first `${name}` in a file named for Flyway, which would have replaced it.
pub(crate) fn flyway_placeholder(file_name: &str, text: &str) -> Option<Finding> {
    if !file_name.starts_with('V') || !file_name.contains("__") {
        return None;
    }
    let start = text.find("${")?;
    let span = Span::new(start, start + text[start..].find('}')? + 1);
    let help = "if Flyway replaced it, write the value into the file before it runs here";
    Some(
        Finding::error(
            "marker",
            span,
            "Flyway's placeholders are not replaced",
            help,
        )
        .into_warning(),
    )
}
