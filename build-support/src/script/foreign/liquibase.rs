//! Liquibase's formatted SQL. A file is one migration here, however many changesets it holds.

use migrate_plan::Dialect;
use migrate_plan::sql::Span;

use super::draft::{Draft, comment_text, first_sql, preamble};
use crate::source::Source;

pub(super) fn is_changelog(source: &Source) -> bool {
    source.lines(preamble(source)).any(|line| {
        let comment = comment_text(line.of(&source.lower)).unwrap_or_default();
        comment.starts_with("liquibase formatted")
    })
}

pub(super) fn read(draft: &mut Draft<'_>, dialect: Dialect) {
    let source = draft.source;
    let lines = lines_in_force(draft);
    let is_opening = |line: &Span| after_keyword(line.of(&source.lower), "changeset").is_some();
    let first = lines.iter().position(is_opening).unwrap_or(lines.len());
    for line in &lines[..first] {
        refuse_directive(draft, *line);
    }
    if let Some(opening) = lines.get(first)
        && first_sql(source, 0).is_some_and(|token| {
            let is_ignored = draft.up.0[token.span.start] == b' ';
            token.span.start < opening.start && !is_ignored
        })
    {
        draft.refuse(
            *opening,
            "statements stand before the first changeset, where Liquibase does not run them",
            "give them a changeset, or remove them",
        );
    }

    let mut has_every_rollback = true;
    let mut has_transaction = false;
    let mut outside_transaction = None;
    for lines in lines[first..].chunk_by(|_, next| !is_opening(next)) {
        let opening = lines[0];
        let whole = opening.to(lines[lines.len() - 1]);
        let Some(attributes) = Attributes::read(draft, opening, dialect) else {
            draft.up.blank(whole);
            continue;
        };
        draft.steps.push(opening.start);
        has_every_rollback &= read_body(draft, &lines[1..]);
        // A changeset's last statement needs no terminator.
        draft.up.end_statement_at(opening);
        draft.down().end_statement_at(opening);
        draft.up.use_delimiter(whole, attributes.delimiter);
        draft
            .down()
            .use_delimiter(whole, attributes.rollback_delimiter);
        if attributes.in_transaction {
            has_transaction = true;
        } else {
            outside_transaction = Some(opening);
        }
    }
    if !has_every_rollback {
        draft.down = None;
    }
    if let Some(opening) = outside_transaction {
        draft.no_transaction = true;
        if has_transaction {
            draft.warn(
                opening,
                "for this changeset's sake, the file's other changesets also run outside a \
                 transaction",
                "if one of them relies on its transaction, give this one a file of its own",
            );
        }
    }
}

/// What a `--changeset` line says about a changeset that is to run.
struct Attributes<'a> {
    in_transaction: bool,
    delimiter: &'a str,
    rollback_delimiter: &'a str,
}

impl<'a> Attributes<'a> {
    /// `None` if Liquibase would pass over the changeset on this dialect.
    fn read(draft: &mut Draft<'a>, line: Span, dialect: Dialect) -> Option<Self> {
        let text = after_keyword(line.of(&draft.source.text), "changeset").unwrap_or_default();
        let written = attributes(text);
        let value_of = |wanted: &str| {
            let attribute = written
                .iter()
                .find(|(key, _)| key.eq_ignore_ascii_case(wanted));
            attribute.map_or("", |(_, value)| *value)
        };
        if value_of("ignore").eq_ignore_ascii_case("true") {
            return None;
        }
        let databases = value_of("dbms").to_ascii_lowercase();
        let is_meant = is_for(&databases, short_name(dialect));
        let names_mariadb = dialect == Dialect::MySql && databases.contains("mariadb");
        if names_mariadb && is_for(&databases, "mariadb") != is_meant {
            draft.refuse(
                line,
                "this changeset tells MariaDB from MySQL, which are one dialect here",
                "name both in `dbms` if it is for your server, and neither if it is not",
            );
        }
        if !is_meant {
            return None;
        }
        for (key, value) in &written {
            check_attribute(draft, line, key, &value.to_ascii_lowercase());
        }
        Some(Self {
            in_transaction: !value_of("runInTransaction").eq_ignore_ascii_case("false"),
            delimiter: value_of("endDelimiter"),
            rollback_delimiter: value_of("rollbackEndDelimiter"),
        })
    }
}

fn check_attribute(draft: &mut Draft<'_>, line: Span, key: &str, value: &str) {
    match (key.to_ascii_lowercase().as_str(), value) {
        ("dbms" | "ignore" | "runintransaction" | "enddelimiter" | "rollbackenddelimiter", _) => {}
        // These concern Liquibase's own splitter and history, and do not change what the SQL does.
        ("splitstatements" | "rollbacksplitstatements" | "stripcomments", _)
        | ("logicalfilepath" | "created" | "objectquotingstrategy", _) => {}
        ("runalways" | "runonchange", "false") | ("failonerror", "true") => {}
        ("context" | "contexts" | "contextfilter" | "labels", "") => {}
        ("runonchange", _) => draft.warn(
            line,
            "this changeset runs once, and an edit to it will be refused",
            "make each later change in a new migration",
        ),
        ("failonerror", _) => draft.warn(
            line,
            "an error in this changeset fails the run, whatever `failOnError` says",
            "write the statements so that they cannot fail, as with `IF EXISTS`",
        ),
        ("runalways", _) => draft.refuse(
            line,
            "this changeset is to run every time, but would run only once",
            "run it from the application instead",
        ),
        ("context" | "contexts" | "contextfilter" | "labels", _) => draft.refuse(
            line,
            format!("`{key}` limits this changeset to some databases, but it would run on all"),
            "move it out of the migrations",
        ),
        _ => draft.refuse(
            line,
            format!("the changeset attribute `{key}` is not supported"),
            "remove it",
        ),
    }
}

/// Each `key:value` after the changeset's `author:id`. Quotes keep a value's spaces.
fn attributes(text: &str) -> Vec<(&str, &str)> {
    let mut in_quotes = false;
    let is_separator = |letter: char| {
        in_quotes ^= letter == '"';
        letter.is_whitespace() && !in_quotes
    };
    let words: Vec<_> = text.split(is_separator).collect();
    let mut pairs = Vec::new();
    for (index, word) in words.iter().enumerate() {
        let Some((key, value)) = word.split_once(':') else {
            continue;
        };
        // `context: test` must not pass for a changeset without a context.
        let next = words.get(index + 1).filter(|next| !next.contains(':'));
        match next {
            Some(next) if value.is_empty() => pairs.push((key, *next)),
            _ => pairs.push((key, value)),
        }
    }
    pairs.into_iter().skip(1).collect()
}

fn short_name(dialect: Dialect) -> &'static str {
    match dialect {
        Dialect::Postgres => "postgresql",
        Dialect::MySql => "mysql",
        Dialect::Sqlite => "sqlite",
    }
}

/// Whether a `dbms` list takes in the database of this name. An empty list takes in all.
fn is_for(databases: &str, name: &str) -> bool {
    let listed = databases.trim_matches('"').split(',').map(str::trim);
    let (excluded, included): (Vec<_>, Vec<_>) = listed
        .filter(|item| !item.is_empty())
        .partition(|item| item.starts_with('!'));
    if included.contains(&"all") {
        return true;
    }
    let is_excluded = included.contains(&"none") || excluded.iter().any(|item| item[1..] == *name);
    !is_excluded && (included.is_empty() || included.contains(&name))
}

/// Moves a changeset's rollback to the down half. Returns whether it has one that can be run.
fn read_body(draft: &mut Draft<'_>, lines: &[Span]) -> bool {
    let source = draft.source;
    let mut has_rollback = false;
    let mut refers_elsewhere = false;
    let mut in_block = false;
    for &line in lines {
        let text = line.of(&source.lower);
        let rollback = if in_block {
            in_block = !text.ends_with("*/");
            let sql = text.strip_suffix("*/").unwrap_or(text);
            Span::new(line.start, line.start + sql.len())
        } else if text.starts_with("/*")
            && text.split_whitespace().collect::<String>() == "/*liquibaserollback"
        {
            in_block = true;
            Span::new(line.end, line.end)
        } else if let Some(sql) = after_keyword(text, "rollback") {
            Span::new(line.end - sql.len(), line.end)
        } else {
            refuse_directive(draft, line);
            continue;
        };
        has_rollback = true;
        let sql = rollback.of(&source.lower).trim_end_matches([';', ' ']);
        refers_elsewhere |= sql.contains("changesetid:");
        if !matches!(sql, "empty" | "not required") {
            draft.move_to_down(rollback);
        }
        draft.up.blank(line);
    }
    has_rollback && !refers_elsewhere
}

/// Refuses a line that would make Liquibase run something else than the SQL as it is written.
fn refuse_directive(draft: &mut Draft<'_>, line: Span) {
    let text = line.of(&draft.source.lower);
    let Some(comment) = comment_text(text) else {
        if let Some(at) = text.find("${") {
            draft.warn(
                Span::new(line.start + at, line.start + at + 2),
                "Liquibase's properties are not replaced",
                "if Liquibase replaced this, write the value into the file before it runs here",
            );
        }
        return;
    };
    let has_setting = |keyword: &str, key: &str| {
        after_keyword(text, keyword).is_some_and(|settings| settings.contains(key))
    };
    if comment.starts_with("precondition-") {
        draft.refuse(
            line,
            "this precondition would not be checked",
            "put the condition into the SQL, as with `IF NOT EXISTS` or `WHERE`",
        );
    } else if has_setting("property", "name:") {
        draft.refuse(
            line,
            "Liquibase's properties are not replaced",
            "write the value wherever the property is used",
        );
    } else if has_setting("include", "file:") || has_setting("includeall", "path:") {
        draft.refuse(
            line,
            "other changelogs are not included",
            "give each of them a version of its own in this folder",
        );
    }
}

/// The file's lines, without those that `--ignoreLines` hides. These are blanked.
fn lines_in_force(draft: &mut Draft<'_>) -> Vec<Span> {
    let source = draft.source;
    let argument = |line: Span| comment_text(line.of(&source.lower))?.strip_prefix("ignorelines:");
    let mut lines = source.lines(draft.whole());
    let mut in_force = Vec::new();
    while let Some(line) = lines.next() {
        let last_hidden = match argument(line) {
            None => {
                in_force.push(line);
                continue;
            }
            Some("start") => {
                let end = lines.find(|line| argument(*line) == Some("end"));
                end.unwrap_or(draft.whole())
            }
            Some(count) => match count.parse() {
                Ok(count) => lines.by_ref().take(count).last().unwrap_or(line),
                Err(_) => {
                    let help =
                        "write a number of lines, or `start` with a later `--ignoreLines:end`";
                    draft.refuse(line, "this `ignoreLines` cannot be read", help);
                    line
                }
            },
        };
        draft.up.blank(line.to(last_hidden));
    }
    in_force
}

/// What follows `-- keyword ` on a line. A changeset's name has a colon, which tells it from prose.
fn after_keyword<'a>(line: &'a str, keyword: &str) -> Option<&'a str> {
    let (word, rest) = comment_text(line)?.split_once(char::is_whitespace)?;
    let is_prose = keyword == "changeset" && !rest.contains(':');
    if word.eq_ignore_ascii_case(keyword) && !is_prose {
        Some(rest.trim_start())
    } else {
        None
    }
}
