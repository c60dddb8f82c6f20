//! What this account may see and put back. The server hides objects from an account without a word.

use migrate_plan::ObjectKind;
use sqlx::MySqlConnection;

use super::catalog::{Detail, Shape};
use super::errors::is_one_of;
use super::lexer::{Token, find_phrase, tokens};
use super::server::Server;
use super::wire::{TEXT_RESULTS, one_row, rows};
use crate::ErrorKind;
use crate::catalog::Object;
use crate::problem::{Problem, Result};

/// The server runs with `--skip-grant-tables`.
const NO_GRANT_TABLES: u16 = 1290;

#[derive(Debug, Default)]
pub(super) struct Grants {
    global: Vec<String>,
    on_database: Vec<String>,
    /// MySQL's partial revokes.
    revoked: Vec<String>,
    account: String,
    /// On MariaDB the active role can be a definer too.
    role: Option<String>,
    /// Whether the binary log makes functions and triggers a matter for `SUPER`.
    programs_need_super: bool,
    /// Whether MySQL insists on a primary key, or adds one, and this account cannot turn that off.
    tables_need_key: bool,
    is_mariadb: bool,
}

impl Grants {
    pub async fn ask(connection: &mut MySqlConnection, server: &Server) -> Result<Self> {
        let sql = "SELECT CURRENT_USER(), @@log_bin AND NOT @@log_bin_trust_function_creators, \
                   0 /*!80013 OR @@sql_require_primary_key */ /*!80030 OR @@sql_generate_invisible_primary_key */ \
                   /*M! , CURRENT_ROLE() */";
        let row = one_row(connection, format!("{TEXT_RESULTS}; {sql}")).await?;
        let mut grants = Self {
            account: row.text(0).into(),
            role: row.get(3).map(Into::into),
            programs_need_super: row.text(1) == "1",
            tables_need_key: row.text(2) == "1",
            is_mariadb: server.is_mariadb,
            ..Self::default()
        };
        match rows(connection, "SHOW GRANTS").await {
            Ok(lines) => lines
                .iter()
                .for_each(|line| grants.read(line.text(0), server)),
            Err(problem) if is_one_of(&problem, &[NO_GRANT_TABLES]) => {
                grants.global.push(ALL.into())
            }
            Err(problem) => return Err(problem),
        }
        Ok(grants)
    }

    fn read(&mut self, line: &str, server: &Server) {
        let tokens = tokens(line);
        let Some(on) = find_phrase(&tokens, &["ON"]) else {
            return;
        };
        let Some([scope, _, table]) = tokens
            .get(on + 1..on + 4)
            .filter(|target| target[1].is("."))
        else {
            return;
        };
        let is_ours =
            |pattern: String| like(&server.fold(&pattern), &server.fold(&server.database));
        let list = match (tokens[0].is("REVOKE"), table.is("*")) {
            (false, true) if scope.is("*") => &mut self.global,
            (false, true) if scope.name().is_some_and(is_ours) => &mut self.on_database,
            (true, true) if scope.name().is_some_and(is_ours) => &mut self.revoked,
            _ => return,
        };
        let spelled = |words: &[Token<'_>]| {
            words
                .iter()
                .map(|word| word.text)
                .collect::<Vec<_>>()
                .join(" ")
        };
        list.extend(tokens[1..on].split(|token| token.is(",")).map(spelled));
    }

    fn has(&self, privilege: &str) -> bool {
        holds(&self.on_database, privilege)
            || holds(&self.global, privilege) && !holds(&self.revoked, privilege)
    }

    /// What the database may hold without this account being shown it.
    pub fn blind_spots(&self) -> Vec<String> {
        let sees_routines = holds(&self.global, "SELECT")
            || ["EXECUTE", "ALTER ROUTINE", "CREATE ROUTINE", "SHOW_ROUTINE"]
                .iter()
                .any(|any| self.has(any));
        let needs = [
            ("tables and columns", "SELECT", self.has("SELECT")),
            ("triggers", "TRIGGER", self.has("TRIGGER")),
            ("events", "EVENT", self.has("EVENT")),
            ("routines", "EXECUTE", sees_routines),
        ];
        let describe = |(what, privilege, _): &(&str, &str, bool)| {
            format!(
                "any {what} that are hidden from {}, who lacks {privilege} on the database",
                self.account
            )
        };
        needs
            .iter()
            .filter(|(.., seen)| !seen)
            .map(describe)
            .collect()
    }

    /// Refuses unless this account can drop each of `objects`, and create it again as it is.
    pub fn check_restorable<'a>(
        &self,
        objects: impl IntoIterator<Item = &'a Object>,
    ) -> Result<()> {
        let reason = |object: &Object| Some(format!("{}: {}", object.id, self.obstacle(object)?));
        let reasons: Vec<_> = objects.into_iter().filter_map(reason).collect();
        if reasons.is_empty() {
            return Ok(());
        }
        let message = format!(
            "the account {} could not put back:\n  {}",
            self.account,
            reasons.join("\n  ")
        );
        Err(Problem::new(ErrorKind::Permission, message)
            .help("grant it what is missing, or use the account that defined these, or an administrator's"))
    }

    fn obstacle(&self, object: &Object) -> Option<String> {
        let detail = Detail::of(object);
        if let Some(why) = detail.unreadable {
            return Some(why);
        }
        let has_foreign_keys = object
            .table
            .as_ref()
            .is_some_and(|table| !table.foreign_keys.is_empty());
        let needed: &[&str] = match object.id.kind {
            ObjectKind::Table if has_foreign_keys && !self.is_mariadb => {
                &["CREATE", "DROP", "ALTER", "INSERT", "REFERENCES"]
            }
            ObjectKind::Table | ObjectKind::Sequence => &["CREATE", "DROP", "ALTER", "INSERT"],
            ObjectKind::View => &["CREATE VIEW", "DROP"],
            ObjectKind::Routine => &["CREATE ROUTINE"],
            ObjectKind::Trigger => &["TRIGGER"],
            ObjectKind::Event => &["EVENT"],
            _ => &[],
        };
        let missing: Vec<_> = needed
            .iter()
            .copied()
            .filter(|privilege| !self.has(privilege))
            .collect();
        if !missing.is_empty() {
            return Some(format!("that takes {} on the database", missing.join(", ")));
        }
        let lacks_key = |shape: Shape| shape.is_transactional() && !shape.has_primary_key();
        if self.tables_need_key
            && object.table.is_some()
            && Shape::parse(&object.definition).is_ok_and(lacks_key)
        {
            return Some(
                "on this server a table without a primary key takes SESSION_VARIABLES_ADMIN".into(),
            );
        }
        let (is_trigger, is_function) = (
            object.id.kind == ObjectKind::Trigger,
            object.id.qualifier == "function",
        );
        let may_log =
            holds(&self.global, "SUPER") || is_trigger && holds(&self.global, "SET_USER_ID");
        if (is_trigger || is_function) && self.programs_need_super && !may_log {
            return Some(
                "with the binary log on, that takes SUPER or log_bin_trust_function_creators"
                    .into(),
            );
        }
        let program = detail.program?;
        if is_function && self.programs_need_super && !program.is_declared_safe() {
            return Some(
                "with the binary log on, a function that is not declared DETERMINISTIC, NO SQL or \
                         READS SQL DATA takes log_bin_trust_function_creators"
                    .into(),
            );
        }
        if program.bytewise && !self.is_mariadb {
            return Some("its text is not UTF-8, which only MySQL's own client can send".into());
        }
        let definer = program.definer()?;
        let may_pose = ["SUPER", "SET USER", "SET_USER_ID", "SET_ANY_DEFINER"]
            .iter()
            .any(|any| holds(&self.global, any));
        (definer != self.account && Some(&definer) != self.role.as_ref() && !may_pose)
            .then(|| format!("its DEFINER is {definer}"))
    }
}

const ALL: &str = "ALL PRIVILEGES";

fn holds(privileges: &[String], wanted: &str) -> bool {
    privileges
        .iter()
        .any(|privilege| privilege == wanted || privilege == ALL)
}

/// A grant names its databases by a `LIKE` pattern.
fn like(pattern: &str, name: &str) -> bool {
    let (mut wanted, mut letters) = (pattern.chars(), name.chars());
    match wanted.next() {
        None => name.is_empty(),
        Some('%') => {
            like(wanted.as_str(), name)
                || letters.next().is_some() && like(pattern, letters.as_str())
        }
        Some('_') => letters.next().is_some() && like(wanted.as_str(), letters.as_str()),
        Some(first) => {
            let letter = if first == '\\' {
                wanted.next().unwrap_or(first)
            } else {
                first
            };
            letters.next() == Some(letter) && like(wanted.as_str(), letters.as_str())
        }
    }
}

#[cfg(test)]
mod tests {
    use migrate_plan::Name;

    use super::*;
    use crate::catalog::{ForeignKey, ObjectId, Table};

    #[test]
    fn the_binary_log_refuses_an_undeclared_function_even_to_an_administrator() {
        let grants = Grants {
            global: vec![ALL.into()],
            programs_need_super: true,
            ..Grants::default()
        };
        let obstacle = |declaration: &str| {
            let id = ObjectId {
                qualifier: "function".into(),
                ..ObjectId::new(ObjectKind::Routine, Name::bare("f"))
            };
            let sql = format!(
                "CREATE DEFINER=`a`@`b` FUNCTION `f`() RETURNS int {declaration} RETURN 'NO SQL'"
            );
            let detail = serde_json::json!({ "program": { "sql": sql } });
            grants.obstacle(&Object {
                detail,
                ..Object::new(id, String::new())
            })
        };
        assert!(
            obstacle("MODIFIES SQL DATA")
                .unwrap()
                .contains("log_bin_trust_function_creators")
        );
        assert_eq!(
            ["DETERMINISTIC", "NO SQL", "READS SQL DATA"].map(obstacle),
            [None, None, None]
        );
    }

    /// No MySQL server is at hand for the suite.
    #[test]
    fn what_only_mysql_asks_for() {
        let key = ForeignKey {
            columns: vec!["n".into()],
            parent: Name::bare("u"),
            parent_columns: vec!["n".into()],
            acts_on_delete: false,
            acts_on_update: false,
            validated: false,
        };
        let definition = "CREATE TABLE `t` (\n  `n` int\n) ENGINE=InnoDB".into();
        let table = Object {
            table: Some(Table {
                foreign_keys: vec![key],
                ..Table::default()
            }),
            ..Object::new(ObjectId::table(&Name::bare("t")), definition)
        };
        let on_database = ["CREATE", "DROP", "ALTER", "INSERT"]
            .map(String::from)
            .into();
        let mut grants = Grants {
            on_database,
            ..Grants::default()
        };
        assert_eq!(
            grants.obstacle(&table).unwrap(),
            "that takes REFERENCES on the database"
        );
        grants.on_database.push("REFERENCES".into());
        assert_eq!(grants.obstacle(&table), None);
        grants.tables_need_key = true;
        assert!(grants.obstacle(&table).unwrap().contains("primary key"));
    }
}
