//! The header: the tables a file affects, how to recover from it, and the queries that verify it.

use migrate_plan::sql::{Cursor, Kind, Lexer, Object, Quoting, Span, Token, pair_brackets};
use migrate_plan::{Dialect, Recovery};

use super::directive::{Directive, Key};
use crate::diagnostic::Finding;
use crate::source::Source;
use crate::sql::action::Action;
use crate::sql::read::read;
use crate::{limits, syntax};

#[derive(Default)]
pub(crate) struct Header<'a> {
    /// The `Tables affected` line, if there is one.
    pub tables_line: Option<Span>,
    pub tables: Vec<Object>,
    recovery: [Option<String>; 3],
    pub verifications: Vec<Verification<'a>>,
    /// Whether a key is misspelt or out of place, so that its absence is no second mistake.
    pub is_excused: bool,
}

pub(crate) struct Verification<'a> {
    pub description: String,
    /// The query's place in the file, with the dashes of any further lines.
    pub span: Span,
    /// The query, with blanks for those dashes, so that its offsets are the file's.
    pub sql: String,
    pub tokens: Vec<Token<'a>>,
}

const RECOVERY_KEYS: [Key; 3] = [Key::NotStarted, Key::Partial, Key::Completed];

impl<'a> Header<'a> {
    pub fn add(
        &mut self,
        directive: &Directive,
        source: &'a Source,
        dialect: Dialect,
    ) -> Result<(), Finding> {
        let wrong = |message: String, help: &str| {
            Err(Finding::error("header", directive.span, message, help))
        };
        let key = directive.key.spelling();
        if let Some(index) = RECOVERY_KEYS.iter().position(|key| *key == directive.key) {
            let text = directive.value(&source.text);
            if self.recovery[index].is_some() {
                return wrong(
                    format!("`{key}` is given twice"),
                    "keep one, and carry it on over indented comment lines",
                );
            }
            let is_empty = text.is_empty();
            self.recovery[index] = Some(text);
            return if is_empty {
                wrong(
                    format!("`{key}` is empty"),
                    "say what an operator must do, or `No action required.`",
                )
            } else {
                Ok(())
            };
        }
        if directive.key == Key::Verify {
            self.verifications
                .push(verification(directive, source, dialect)?);
            return Ok(());
        }
        self.tables_line.get_or_insert(directive.span);
        for line in &directive.lines {
            self.add_tables(*line, source, dialect);
        }
        Ok(())
    }

    /// Takes each name of a list, and passes over remarks in parentheses.
    fn add_tables(&mut self, line: Span, source: &Source, dialect: Dialect) {
        let text = line.of(&source.lower).trim_matches(['(', ')', '.']);
        if text == "n/a" || text == "none" || text.starts_with("none ") {
            return;
        }
        let tokens =
            Lexer::new(&source.text, &source.lower, dialect, Quoting::of(dialect)).tokens_in(line);
        let mut cursor = Cursor::new(&tokens, dialect);
        while !cursor.is_empty() {
            match cursor.object() {
                Some(table) if !table.name.name.eq_ignore_ascii_case("and") => {
                    self.tables.push(table)
                }
                Some(_) => {}
                None => cursor.skip(),
            }
        }
    }

    pub fn recovery(&self) -> Option<Recovery> {
        let [not_started, partial, completed] =
            self.recovery.clone().map(Option::unwrap_or_default);
        self.recovery
            .iter()
            .any(Option::is_some)
            .then_some(Recovery {
                not_started,
                partial,
                completed,
            })
    }

    pub fn is_absent(&self) -> bool {
        self.tables_line.is_none() && self.recovery.iter().all(Option::is_none)
    }

    /// The `recovery.*` keys that are not given.
    pub fn missing_recovery(&self) -> Vec<&'static str> {
        RECOVERY_KEYS
            .iter()
            .zip(&self.recovery)
            .filter(|(_, text)| text.is_none())
            .map(|(key, _)| key.spelling())
            .collect()
    }
}

fn verification<'a>(
    directive: &Directive,
    source: &'a Source,
    dialect: Dialect,
) -> Result<Verification<'a>, Finding> {
    const SHAPE: &str = "write `-- verify: what must hold | SELECT …`, with a query that returns the rows that break it";
    let wrong = |span, message: &str, help: &str| Finding::error("verify", span, message, help);
    let text = source.text.as_str();
    let bar = directive
        .lines
        .iter()
        .find_map(|line| Some(line.start + line.of(text).find('|')?));
    let bar = bar
        .filter(|bar| !text[*bar..].starts_with("||"))
        .ok_or_else(|| {
            wrong(
                directive.span,
                "this `verify` needs a description, a `|` and a query",
                SHAPE,
            )
        })?;
    let before = directive
        .lines
        .iter()
        .filter(|line| line.start < bar)
        .map(|line| text[line.start..line.end.min(bar)].trim());
    let description = before.collect::<Vec<_>>().join(" ").trim().to_owned();

    // The lines' text with blanks between them, so that a string may run over two.
    let (start, end) = (bar + 1, directive.lines[directive.lines.len() - 1].end);
    let mut sql = String::new();
    for line in directive.lines.iter().filter(|line| line.end > start) {
        let from = line.start.max(start);
        sql.extend(
            text[start + sql.len()..from]
                .bytes()
                .map(|byte| if byte == b'\n' { '\n' } else { ' ' }),
        );
        sql.push_str(&text[from..line.end]);
    }
    let lower = sql.to_ascii_lowercase();
    let in_file = |token: Token<'_>| {
        let span = Span::new(token.span.start + start, token.span.end + start);
        let key = if token.key.is_empty() {
            ""
        } else {
            span.of(&source.lower)
        };
        Token {
            kind: token.kind,
            text: span.of(text),
            key,
            span,
            depth: 0,
            group_length: 0,
        }
    };
    let lexer = Lexer::new(&sql, &lower, dialect, Quoting::of(dialect));
    let mut tokens: Vec<_> = lexer
        .filter(|token| {
            !matches!(
                token.kind,
                Kind::LineComment | Kind::BlockComment | Kind::ExecutableComment
            )
        })
        .map(in_file)
        .collect();
    while tokens.pop_if(|token| token.key == ";").is_some() {}
    let brackets = pair_brackets(&mut tokens);
    let cursor = Cursor::new(&tokens, dialect);
    let span = cursor.span();

    if tokens.is_empty() || description.is_empty() {
        return Err(wrong(
            directive.span,
            "this `verify` needs a description, a `|` and a query",
            SHAPE,
        ));
    }
    if let Some(token) = tokens.iter().find(|token| token.key == ";") {
        return Err(wrong(
            token.span,
            "a `verify` holds one query",
            "give each query a `verify` line of its own",
        ));
    }
    if let Some(span) = tokens
        .iter()
        .find(|token| token.kind == Kind::Unclosed)
        .map(|token| token.span)
        .or(brackets.unpaired)
    {
        return Err(wrong(
            Span::new(span.start, end),
            "a quote or parenthesis in this query has no partner",
            "close it; to carry a query on, indent the next comment line",
        ));
    }
    if let Some(fault) = syntax::pasted_character(cursor) {
        return Err(wrong(fault.span, &fault.message, &fault.help));
    }
    if brackets.depth > limits::NESTING {
        return Err(wrong(
            span,
            &format!(
                "parentheses are nested deeper than the limit of {}",
                limits::NESTING
            ),
            SHAPE,
        ));
    }
    let is_check_pragma = cursor.at("pragma foreign_key_check") && dialect == Dialect::Sqlite;
    let is_query = matches!(
        cursor.key(),
        "select" | "with" | "values" | "table" | "(" | "show"
    ) || is_check_pragma;
    let changes = |action: &Action| match action {
        Action::Call(routine) => matches!(
            routine.name.to_ascii_lowercase().as_str(),
            "setval" | "nextval"
        ),
        _ => true,
    };
    if !is_query || cursor.has("into") || read(&tokens, dialect).actions.iter().any(changes) {
        return Err(wrong(span, "a `verify` query may only read", SHAPE));
    }
    let sql = sql[span.start - start..span.end - start].to_owned();
    Ok(Verification {
        description,
        span,
        sql,
        tokens,
    })
}
