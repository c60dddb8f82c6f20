//! Finds what a legacy file leaves in its session. Most tools run the next file on the same
//! connection, where it still holds. Here each file gets a fresh session.

use std::collections::BTreeMap;
use std::path::Path;

use migrate_plan::sql::{Cursor, Kind, Span, SqlText, Token};
use migrate_plan::{Dialect, Plan, Script, Version};

use crate::decode::read_source;
use crate::diagnostic::{Diagnostic, Finding};
use crate::settings::read_config;
use crate::sql::action::Action;
use crate::sql::read::read;

/// A warning for each legacy file whose session a later legacy file may have relied on.
pub(super) fn warnings(folder: &Path, plan: &Plan) -> Vec<Diagnostic> {
    let Ok(config) = read_config(folder) else {
        return Vec::new();
    };
    let is_legacy =
        |version| Version::parse(version).is_some_and(|version| config.is_legacy(&version));
    let mut warnings = Vec::new();
    for &dialect in &plan.settings.dialects {
        let scripts: Vec<_> = plan
            .migrations
            .iter()
            .filter(|migration| is_legacy(&migration.version))
            .filter_map(|migration| Some(&migration.scripts_for(dialect)?.up))
            .filter(|script| !script.statements.is_empty())
            .collect();
        let sessions: Vec<_> = scripts
            .iter()
            .map(|script| Session::after(script, dialect))
            .collect();
        let mut provided = Session::default();
        for sql in &plan.settings.session_sql {
            provided.follow(sql, 0, dialect);
        }
        for (index, session) in sessions.iter().enumerate() {
            let mut carried = Vec::new();
            for (name, state) in &session.left {
                let later = scripts.iter().zip(&sessions).skip(index + 1);
                if !provided.touched.contains(name)
                    && let Some(later_script) = first_to_rely_on(name, state, later)
                {
                    carried.push((state.line, name.as_str(), later_script));
                }
            }
            if let Some(warning) = warning(folder, scripts[index], &carried)
                && !warnings.contains(&warning)
            {
                warnings.push(warning);
            }
        }
    }
    warnings
}

/// The first later script that would have met the state, before one sets it for itself.
fn first_to_rely_on<'a>(
    name: &str,
    state: &State,
    later: impl Iterator<Item = (&'a &'a Script, &'a Session)>,
) -> Option<&'a Script> {
    for (script, session) in later {
        if session.touched.iter().any(|touched| touched == name) {
            return None;
        }
        let mut statements = script.statements.iter();
        if !state.is_used_by_name || statements.any(|statement| mentions(&statement.sql, name)) {
            return Some(script);
        }
    }
    None
}

fn mentions(sql: &str, name: &str) -> bool {
    sql.split(|letter: char| !letter.is_alphanumeric() && !"_@".contains(letter))
        .any(|word| word.eq_ignore_ascii_case(name))
}

fn warning(folder: &Path, script: &Script, carried: &[(u32, &str, &Script)]) -> Option<Diagnostic> {
    let (line, _, later_script) = carried.iter().min_by_key(|(line, ..)| *line)?;
    let names: Vec<_> = carried.iter().map(|(_, name, _)| *name).collect();
    let source = read_source(&folder.join(&script.file)).ok()?;
    let span = source
        .lines(Span::new(0, source.text.len()))
        .nth(usize::try_from(*line).ok()?.checked_sub(1)?)?;
    let message = format!(
        "this file leaves `{}` in its session; the old tool may have carried that into {}, but \
         here each file gets a fresh session",
        names.join("`, `"),
        later_script.file
    );
    let help = "if later files rely on it, put the statement into `session_sql` in migrate.toml, \
                before they run on a new database";
    let finding = Finding::error("session", span, message, help);
    Some(finding.into_warning().locate(&source))
}

/// What one script has done to its session.
#[derive(Default)]
struct Session {
    left: BTreeMap<String, State>,
    /// Everything that it set or made, even if it put that back.
    touched: Vec<String>,
}

struct State {
    line: u32,
    value: String,
    /// A temporary table, a variable or an attached database matters only to a file that names it.
    is_used_by_name: bool,
}

/// Settings that only decide what the server prints, or that end with the transaction.
const HARMLESS: &[&str] = &["client_min_messages", "sql_notes", "defer_foreign_keys"];

/// The pragmas that hold for a connection and change what statements do.
const PRAGMAS: &[&str] = &[
    "foreign_keys",
    "legacy_alter_table",
    "recursive_triggers",
    "ignore_check_constraints",
    "case_sensitive_like",
    "writable_schema",
    "trusted_schema",
    "reverse_unordered_selects",
];

impl Session {
    fn after(script: &Script, dialect: Dialect) -> Self {
        let mut session = Self::default();
        for statement in &script.statements {
            session.follow(&statement.sql, statement.line, dialect);
        }
        session
    }

    fn follow(&mut self, sql: &str, line: u32, dialect: Dialect) {
        // A data file holds very many inserts, and none of them changes the session.
        if sql
            .get(..6)
            .is_some_and(|verb| verb.eq_ignore_ascii_case("insert"))
        {
            return;
        }
        let text = SqlText::new(sql, dialect);
        let tokens = text.tokens();
        let mut cursor = Cursor::new(&tokens, dialect);
        match cursor.advance().map_or("", |verb| verb.key) {
            "set" if cursor.is_mysql() => {
                for assignment in cursor.split(",") {
                    self.assign(assignment, line);
                }
            }
            "set" if !cursor.at("local") => self.assign(cursor, line),
            "pragma" if PRAGMAS.contains(&cursor.key()) && cursor.tokens.len() > 1 => {
                self.assign(cursor, line);
            }
            "use" => self.set("USE", text_of(cursor.tokens), line),
            "reset" | "discard" if cursor.at("all") => self.left.clear(),
            "reset" | "detach" | "deallocate" => {
                cursor.eat_any(&["database", "prepare"]);
                self.left.remove(&text_of(cursor.tokens));
            }
            "attach" => self.make(&text_of(&tokens[tokens.len() - 1..]), line),
            "prepare" if !cursor.at("transaction") => self.make(cursor.key(), line),
            "select" => self.follow_query(&tokens, line),
            "create" | "drop" if !cursor.has("on commit drop") => {
                for action in read(&tokens, dialect).actions {
                    match action {
                        Action::CreateTable(create) if create.temporary => {
                            self.make(&create.table.name.name, line);
                        }
                        Action::Create(create) if create.temporary => {
                            self.make(&create.object.name.name, line);
                        }
                        Action::Drop(drop) => {
                            self.left.remove(&drop.object.name.name.to_lowercase());
                        }
                        _ => {}
                    }
                }
            }
            _ => {}
        }
    }

    /// Follows `name = value`, and forms such as `TIME ZONE value` and `NAMES value`.
    fn assign(&mut self, mut cursor: Cursor<'_>, line: u32) {
        let other_scopes = [
            "transaction",
            "constraints",
            "global",
            "persist",
            "persist_only",
            "password",
            "statement",
        ];
        if cursor.eat_any(&other_scopes).is_some() {
            return;
        }
        cursor.eat_any(&["session", "local"]);
        let target = match cursor.eat_any(&["time zone", "schema", "role", "names"]) {
            Some("time zone") => "timezone".to_owned(),
            Some("schema") => "search_path".to_owned(),
            Some(name) => name.to_owned(),
            None => text_of(cursor.take_until(&["=", ":=", "to", "("]).tokens),
        };
        cursor.eat_any(&["=", ":=", "to"]);
        let name = target.trim_start_matches("@@");
        if name.starts_with('@') {
            self.make(name, line);
        } else if !name.starts_with("global.") {
            let name = name.trim_start_matches("session.");
            self.set(name, text_of(cursor.tokens), line);
        }
    }

    /// Follows `set_config(name, value, false)`, `@name := value` and `INTO @name`.
    fn follow_query(&mut self, tokens: &[Token<'_>], line: u32) {
        for (index, token) in tokens.iter().enumerate() {
            match &tokens[index..] {
                [_, _, name, _, value, _, is_local, ..]
                    if token.key == "set_config" && is_local.key == "false" =>
                {
                    self.set(&name.unquoted().to_lowercase(), value.unquoted(), line);
                }
                [_, next, ..] if token.kind == Kind::Variable && next.key == ":=" => {
                    self.make(token.text, line);
                }
                [_, next, ..] if token.key == "into" && next.kind == Kind::Variable => {
                    self.make(next.text, line);
                }
                _ => {}
            }
        }
    }

    fn set(&mut self, name: &str, value: String, line: u32) {
        self.touched.push(name.to_owned());
        let earlier = self.left.remove(name);
        let is_switch = matches!(value.as_str(), "0" | "1" | "on" | "off" | "true" | "false");
        let is_switched_back = is_switch && earlier.is_some_and(|earlier| earlier.value != value);
        // A variable holds the value that a dump saved at its start.
        let is_usual = value.starts_with('@')
            || matches!(
                (name, value.as_str()),
                (_, "default")
                    | ("role", "none")
                    | ("search_path", "public")
                    | ("session_replication_role", "origin")
                    | ("foreign_key_checks" | "unique_checks", "1" | "on")
            );
        if !is_switched_back && !is_usual && !HARMLESS.contains(&name) {
            let state = State {
                line,
                value,
                is_used_by_name: false,
            };
            self.left.insert(name.to_owned(), state);
        }
    }

    fn make(&mut self, name: &str, line: u32) {
        let state = State {
            line,
            value: String::new(),
            is_used_by_name: true,
        };
        self.touched.push(name.to_lowercase());
        self.left.insert(name.to_lowercase(), state);
    }
}

/// The tokens run together, without quotes and in lower case.
fn text_of(tokens: &[Token<'_>]) -> String {
    let text: String = tokens.iter().map(Token::unquoted).collect();
    text.to_lowercase()
}
