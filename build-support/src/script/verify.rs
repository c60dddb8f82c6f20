//! The `-- verify: description | query` line of a header.

use migrate_plan::Dialect;
use migrate_plan::sql::{Brackets, Cursor, Kind, Span, SqlText, Token, pair_brackets};

use super::directive::Directive;
use crate::diagnostic::Finding;
use crate::source::Source;
use crate::sql::action::Action;
use crate::sql::read::read;
use crate::{limits, syntax};

pub(crate) struct Verification<'a> {
    pub description: String,
    /// The query's place in the file, with the dashes of any further lines.
    pub span: Span,
    /// The query, with blanks for those dashes, so that its offsets are the file's.
    pub sql: String,
    pub tokens: Vec<Token<'a>>,
}

const SHAPE: &str = "write `-- verify: what must hold | SELECT …`, with a query that returns the \
                     rows that break it";

impl<'a> Verification<'a> {
    pub(super) fn read(
        directive: &Directive,
        source: &'a Source,
        dialect: Dialect,
    ) -> Result<Self, Finding> {
        let text = source.text.as_str();
        let incomplete = || {
            error(
                directive.span,
                "this `verify` needs a description, a `|` and a query",
                SHAPE,
            )
        };
        let bar = find_bar(directive, text).ok_or_else(incomplete)?;
        let description = description(directive, text, bar);
        let after_bar = Span::new(bar + 1, directive.lines[directive.lines.len() - 1].end);
        let sql = without_dashes(directive, text, after_bar.start);
        let mut tokens = tokens_in_file(&sql, after_bar.start, source, dialect);
        while tokens.pop_if(|token| token.key == ";").is_some() {}
        if tokens.is_empty() || description.is_empty() {
            return Err(incomplete());
        }

        let brackets = pair_brackets(&mut tokens);
        let query = Cursor::new(&tokens, dialect);
        check_form(query, brackets, after_bar.end)?;
        let span = query.span();
        if !only_reads(query) {
            return Err(error(span, "a `verify` query may only read", SHAPE));
        }
        let sql = sql[span.start - after_bar.start..span.end - after_bar.start].to_owned();
        Ok(Self {
            description,
            span,
            sql,
            tokens,
        })
    }
}

fn error(span: Span, message: &str, help: &str) -> Finding {
    Finding::error("verify", span, message, help)
}

/// The offset of the first `|`, unless that is SQL's `||`.
fn find_bar(directive: &Directive, text: &str) -> Option<usize> {
    let bar = directive
        .lines
        .iter()
        .find_map(|line| Some(line.start + line.of(text).find('|')?))?;
    if text[bar..].starts_with("||") {
        None
    } else {
        Some(bar)
    }
}

fn description(directive: &Directive, text: &str, bar: usize) -> String {
    let mut parts = Vec::new();
    for line in directive.lines.iter().filter(|line| line.start < bar) {
        parts.push(text[line.start..line.end.min(bar)].trim());
    }
    parts.join(" ").trim().to_owned()
}

/// The directive's text from `start`, with blanks between its lines, so that a string may run over
/// two.
fn without_dashes(directive: &Directive, text: &str, start: usize) -> String {
    let mut sql = String::new();
    for line in directive.lines.iter().filter(|line| line.end > start) {
        let from = line.start.max(start);
        for byte in text[start + sql.len()..from].bytes() {
            sql.push(if byte == b'\n' { '\n' } else { ' ' });
        }
        sql.push_str(&text[from..line.end]);
    }
    sql
}

/// The tokens of `sql`, which stands at `start` in the file, as they lie in the file's own text.
fn tokens_in_file<'a>(
    sql: &str,
    start: usize,
    source: &'a Source,
    dialect: Dialect,
) -> Vec<Token<'a>> {
    let mut tokens = Vec::new();
    for token in SqlText::new(sql, dialect).tokens() {
        let span = Span::new(token.span.start + start, token.span.end + start);
        let key = if token.key.is_empty() {
            ""
        } else {
            span.of(&source.lower)
        };
        tokens.push(Token {
            kind: token.kind,
            text: span.of(&source.text),
            key,
            span,
            depth: 0,
            group_length: 0,
        });
    }
    tokens
}

/// Checks that `query` is one whole statement. The directive ends at `end`.
fn check_form(query: Cursor<'_>, brackets: Brackets, end: usize) -> Result<(), Finding> {
    if let Some(semicolon) = query.tokens.iter().find(|token| token.key == ";") {
        return Err(error(
            semicolon.span,
            "a `verify` holds one query",
            "give each query a `verify` line of its own",
        ));
    }
    let unclosed = query
        .tokens
        .iter()
        .find(|token| token.kind == Kind::Unclosed);
    if let Some(opening) = unclosed.map(|token| token.span).or(brackets.unpaired) {
        return Err(error(
            Span::new(opening.start, end),
            "a quote or parenthesis in this query has no partner",
            "close it; to carry a query on, indent the next comment line",
        ));
    }
    if let Some(fault) = syntax::pasted_character(query) {
        return Err(error(fault.span, &fault.message, &fault.help));
    }
    if brackets.depth > limits::NESTING {
        let message = format!(
            "parentheses are nested deeper than the limit of {}",
            limits::NESTING
        );
        return Err(error(query.span(), &message, SHAPE));
    }
    Ok(())
}

fn only_reads(query: Cursor<'_>) -> bool {
    let is_check_pragma = query.dialect == Dialect::Sqlite && query.at("pragma foreign_key_check");
    let is_query = matches!(
        query.key(),
        "select" | "with" | "values" | "table" | "(" | "show"
    );
    if !(is_query || is_check_pragma) || query.has("into") {
        return false;
    }
    let actions = read(query.tokens, query.dialect).actions;
    actions.iter().all(|action| match action {
        Action::Call(routine) => !matches!(
            routine.name.to_ascii_lowercase().as_str(),
            "setval" | "nextval"
        ),
        _ => false,
    })
}
