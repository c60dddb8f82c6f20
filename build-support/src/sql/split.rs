//! Cuts a text into statements where the server's own client would, and hands on the comments
//! between them.

use std::mem;

use migrate_plan::Dialect;
use migrate_plan::sql::{Brackets, Cursor, Kind, Lexer, Quoting, Span, Token, pair_brackets};

use super::block::Nesting;
use crate::diagnostic::Finding;

/// drizzle cuts a file at this text, so SQL may follow it on the same line.
pub(crate) const DRIZZLE_BREAKPOINT: &str = "--> statement-breakpoint";

pub(crate) enum Piece<'a> {
    Statement(RawStatement<'a>),
    /// A line comment. One inside a statement comes before that statement.
    Comment {
        span: Span,
        in_statement: bool,
    },
    /// Something no server would take. The statement it is in, if any, comes next.
    Fault(Finding),
}

pub(crate) struct RawStatement<'a> {
    /// From the first token to the last, without the terminator.
    pub span: Span,
    /// Without comments.
    pub tokens: Vec<Token<'a>>,
    pub brackets: Brackets,
    pub copy_data: Option<Span>,
    /// Whether a block in it is still open, so that it may really be several statements.
    pub is_unfinished: bool,
}

/// Splits `text`, whose lower-case twin is `lower`. A comment for which `is_boundary` holds ends a
/// statement.
pub(crate) fn split<'a>(
    text: &'a str,
    lower: &'a str,
    dialect: Dialect,
    quoting: Quoting,
    is_boundary: fn(&str) -> bool,
    emit: &mut dyn FnMut(Piece<'a>),
) {
    let lexer = Lexer::new(text, lower, dialect, quoting);
    let mut splitter = Splitter {
        text,
        dialect,
        initial: quoting,
        lexer,
        open: Open::default(),
        emit,
    };
    loop {
        splitter.lexer.between_statements = splitter.open.span.is_none();
        let Some(token) = splitter.lexer.next() else {
            break;
        };
        let token = splitter.as_marker(token, is_boundary).unwrap_or(token);
        splitter.take(token, is_boundary);
    }
    splitter.finish_abruptly();
}

struct Splitter<'a, 'e> {
    text: &'a str,
    dialect: Dialect,
    initial: Quoting,
    lexer: Lexer<'a>,
    open: Open<'a>,
    emit: &'e mut dyn FnMut(Piece<'a>),
}

/// The statement being gathered.
#[derive(Default)]
struct Open<'a> {
    span: Option<Span>,
    tokens: Vec<Token<'a>>,
    /// The first token after the last semicolon.
    part_start: usize,
    nesting: Nesting,
    parentheses: usize,
    /// The span without a closing semicolon, which may stand before a custom delimiter.
    before_semicolon: Option<Span>,
}

impl<'a> Splitter<'a, '_> {
    /// The marker that starts at `token`, where the lexer would give it another extent. Inside a
    /// statement MySQL takes `--` for a comment only before a space, but the tool that wrote the
    /// marker never sent it to a server.
    fn as_marker(&mut self, token: Token<'a>, is_boundary: fn(&str) -> bool) -> Option<Token<'a>> {
        const MARKER_BYTES: usize = 100;
        if token.kind != Kind::LineComment && token.key != "-" {
            return None;
        }
        let rest = &self.text[token.span.start..];
        let marker = if rest.starts_with(DRIZZLE_BREAKPOINT) {
            &rest[..DRIZZLE_BREAKPOINT.len()]
        } else if token.key == "-" && rest.starts_with("--") {
            let line_end = rest
                .bytes()
                .take(MARKER_BYTES)
                .position(|byte| byte == b'\n');
            &rest[..line_end?]
        } else {
            return None;
        };
        if !is_boundary(marker) {
            return None;
        }
        self.lexer.at = token.span.start + marker.len();
        Some(Token {
            kind: Kind::LineComment,
            text: marker,
            key: "",
            span: Span::new(token.span.start, self.lexer.at),
            ..token
        })
    }

    fn take(&mut self, token: Token<'a>, is_boundary: fn(&str) -> bool) {
        let is_first = self.open.span.is_none();
        match (token.kind, token.key.as_bytes()) {
            (Kind::BlockComment, _) => {}
            (Kind::LineComment, _) => {
                if !is_first && is_boundary(token.text) {
                    self.finish_abruptly();
                }
                (self.emit)(Piece::Comment {
                    span: token.span,
                    in_statement: self.open.span.is_some(),
                });
            }
            (Kind::ExecutableComment, _) => self.extend(token.span),
            (Kind::Delimiter, _) => {
                self.feed_part();
                self.finish();
            }
            (Kind::Unclosed, _) => self.unclosed(token),
            (_, b";") if is_first => {}
            (_, b";") => self.semicolon(token),
            (_, b"delimiter") if is_first && self.dialect == Dialect::MySql => {
                self.set_delimiter(token)
            }
            (_, b"\\") if self.dialect == Dialect::Postgres => self.psql_command(token),
            (_, key) => {
                match key {
                    b"(" => self.open.parentheses += 1,
                    b")" => self.open.parentheses = self.open.parentheses.saturating_sub(1),
                    _ => {}
                }
                self.push(token);
            }
        }
    }

    fn push(&mut self, token: Token<'a>) {
        self.extend(token.span);
        self.open.tokens.push(token);
    }

    fn extend(&mut self, span: Span) {
        self.open.before_semicolon = None;
        self.open.span = Some(match self.open.span {
            Some(so_far) => so_far.to(span),
            None => span,
        });
    }

    fn semicolon(&mut self, token: Token<'a>) {
        let whole = Cursor::new(&self.open.tokens, self.dialect);
        let in_rule = self.open.parentheses > 0
            && (whole.at("create rule") || whole.at("create or replace rule"));
        // Under a custom delimiter the author has said where a body ends, whatever it holds.
        let in_delimited_body =
            self.lexer.delimiter.is_some() && self.defines_package_or_oracle_body();
        self.feed_part();
        let in_block = self.lexer.in_executable_comment || self.open.nesting.is_open();
        if !(in_rule || in_delimited_body || in_block) {
            return self.finish();
        }
        let before = self.open.span;
        self.push(token);
        self.open.before_semicolon = before;
        self.open.part_start = self.open.tokens.len();
    }

    /// MariaDB's Oracle mode has declarations outside any block, which [`Nesting`] cannot follow.
    fn defines_package_or_oracle_body(&self) -> bool {
        let mut head = Cursor::new(&self.open.tokens, self.dialect).take(200);
        if head.at("declare") {
            return true;
        }
        if head.eat_any(&["create or replace", "create"]).is_none() {
            return false;
        }
        super::block::skip_definer(&mut head);
        if head.at("package") {
            return true;
        }
        if head.eat_any(&["procedure", "function"]).is_none() {
            return false;
        }
        head.take_until(&["as", "is", "begin", "select", "if", "set"]);
        head.at("as") || head.at("is")
    }

    fn feed_part(&mut self) {
        let part = &mut self.open.tokens[self.open.part_start..];
        let may_nest = self.open.nesting.is_open()
            || !part.first().is_some_and(|first| {
                matches!(first.key, "insert" | "update" | "delete" | "select")
            });
        if may_nest {
            pair_brackets(part);
            self.open.nesting.feed(Cursor::new(part, self.dialect));
        }
    }

    /// Ends a statement at the end of the text or at a marker, where no terminator is needed.
    fn finish_abruptly(&mut self) {
        self.feed_part();
        if let Some(first) = self.open.tokens.first()
            && self
                .open
                .tokens
                .last()
                .is_some_and(|last| last.kind != Kind::Unclosed)
        {
            let span = first.span;
            if self.open.nesting.is_open() {
                self.fault(
                    span,
                    "a block in this statement is never closed",
                    "add the missing `END`, with a `;` before it",
                );
            } else if self.lexer.in_executable_comment {
                self.fault(
                    span,
                    "this executable comment is never closed",
                    "close it with `*/`",
                );
            }
        }
        self.finish();
    }

    fn finish(&mut self) {
        let Open {
            span,
            mut tokens,
            before_semicolon,
            nesting,
            ..
        } = mem::take(&mut self.open);
        if before_semicolon.is_some() {
            tokens.pop();
        }
        if tokens.is_empty() {
            return;
        }
        let Some(span) = before_semicolon.or(span) else {
            return;
        };
        let brackets = pair_brackets(&mut tokens);
        self.lexer.quoting = self
            .lexer
            .quoting
            .after(&tokens, self.dialect, self.initial);
        let cursor = Cursor::new(&tokens, self.dialect);
        let has_rows = cursor.is_postgres() && cursor.at("copy") && cursor.has("from stdin");
        let copy_data = if has_rows {
            Some(self.copy_data(tokens[0].span))
        } else {
            None
        };
        (self.emit)(Piece::Statement(RawStatement {
            span,
            tokens,
            brackets,
            copy_data,
            is_unfinished: nesting.is_open(),
        }));
    }

    fn copy_data(&mut self, copy: Span) -> Span {
        let beside = self.lexer.rest_of_line().trim();
        if !beside.is_empty() && !beside.starts_with("--") {
            self.fault(
                copy,
                "more follows this `COPY` on its line",
                "start the rows on the next line, and put other statements after `\\.`",
            );
        }
        let start = self.text.len().min(self.lexer.at + 1);
        while self.lexer.at < self.text.len() {
            self.lexer.at += 1;
            let line_start = self.lexer.at;
            if self.lexer.rest_of_line().trim_end() == "\\." {
                return Span::new(start, line_start);
            }
        }
        self.fault(
            copy,
            "the rows of this `COPY` never end",
            "close them with a line that holds only `\\.`",
        );
        Span::new(start, self.text.len())
    }

    fn set_delimiter(&mut self, keyword: Token<'a>) {
        let word = self
            .lexer
            .rest_of_line()
            .split_whitespace()
            .next()
            .unwrap_or_default();
        match word.trim_matches(['\'', '"', '`']) {
            "" => self.fault(
                keyword.span,
                "`DELIMITER` names no delimiter",
                "write it on the same line, as in `DELIMITER $$`",
            ),
            ";" => self.lexer.delimiter = None,
            delimiter => self.lexer.delimiter = Some(delimiter),
        }
    }

    fn psql_command(&mut self, backslash: Token<'a>) {
        let line = self.lexer.rest_of_line();
        let mut words = line.split_whitespace();
        let command = words.next().unwrap_or_default();
        let is_harmless = matches!(command, "restrict" | "unrestrict" | "echo" | "timing")
            || (command == "set" && words.next() == Some("ON_ERROR_STOP"));
        if !is_harmless || self.open.span.is_some() {
            let message =
                format!("`\\{command}` is a command of psql, which the server does not know");
            let span = Span::new(backslash.span.start, self.lexer.at);
            (self.emit)(Piece::Fault(Finding::error(
                "client-command",
                span,
                message,
                "remove it, or write it as SQL",
            )));
        }
    }

    fn unclosed(&mut self, token: Token<'a>) {
        let is_comment = token.text.starts_with("/*");
        let (what, help) = match token.text.as_bytes()[0] {
            b'/' if self.dialect == Dialect::Postgres => (
                "comment",
                "close it with `*/`; on PostgreSQL each `/*` inside it needs one too",
            ),
            b'/' => ("comment", "close it with `*/`"),
            b'$' => ("dollar-quoted string", "close it with the same tag"),
            b'"' | b'`' | b'[' => (
                "quoted name",
                "add the closing quote, here or on an earlier name",
            ),
            _ => (
                "string",
                "add the closing quote, here or on an earlier string; write a quote inside a \
                 string as `''`",
            ),
        };
        self.fault(token.span, &format!("this {what} is never closed"), help);
        // SQLite lets a comment run to the end. Anything else is kept, for the server to refuse.
        if !(is_comment && self.dialect == Dialect::Sqlite) {
            self.push(token);
        }
    }

    fn fault(&mut self, span: Span, message: &str, help: &str) {
        (self.emit)(Piece::Fault(Finding::error("syntax", span, message, help)));
    }
}
