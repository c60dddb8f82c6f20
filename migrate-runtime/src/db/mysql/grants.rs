//! What this account may see and put back. The server hides objects from an account without a word.

use migrate_plan::ObjectKind;
use sqlx::MySqlConnection;

use super::catalog::Detail;
use super::errors::is_one_of;
use super::lexer::{Token, find_phrase, tokens};
use super::server::Server;
use super::wire::{TEXT_RESULTS, one_row, rows};
use crate::error::{ErrorKind, Result, RunError};
use crate::model::Object;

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
    /// The privileges on other databases and on single tables, which a foreign key may need.
    elsewhere: Vec<Grant>,
    is_mariadb: bool,
}

#[derive(Debug)]
struct Grant {
    /// A `LIKE` pattern, unless a table is named.
    database: String,
    table: Option<String>,
    privileges: Vec<String>,
    is_revoked: bool,
}

impl Grants {
    pub async fn ask(connection: &mut MySqlConnection, server: &Server) -> Result<Self> {
        let sql = "SELECT CURRENT_USER(), @@log_bin AND NOT @@log_bin_trust_function_creators \
                   /*M! , CURRENT_ROLE() */";
        let row = one_row(connection, format!("{TEXT_RESULTS}; {sql}")).await?;
        let mut grants = Self {
            account: row.text(0).into(),
            role: row.get(2).map(Into::into),
            programs_need_super: row.text(1) == "1",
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
        // The names of columns may follow a privilege, in parentheses.
        let spelled = |words: &[Token<'_>]| {
            let words = words.iter().take_while(|word| !word.is("("));
            words.map(|word| word.text).collect::<Vec<_>>().join(" ")
        };
        let privileges = tokens[1..on]
            .split(|token| token.depth == 0 && token.is(","))
            .map(spelled);
        let is_revoked = tokens[0].is("REVOKE");
        let Some(database) = scope.name() else {
            return self.global.extend(privileges);
        };
        let grant = Grant {
            database,
            table: table.name(),
            privileges: privileges.collect(),
            is_revoked,
        };
        if grant.table.is_none() && is_ours(grant.database.clone()) {
            let list = if is_revoked {
                &mut self.revoked
            } else {
                &mut self.on_database
            };
            list.extend(grant.privileges.iter().cloned());
        }
        self.elsewhere.push(grant);
    }

    /// Whether this account may create a foreign key to `parent`, which is in `database`.
    fn may_refer_to(&self, database: &str, parent: &str) -> bool {
        // MariaDB is content with any privilege on the parent that changes something.
        let sufficient: &[&str] = if self.is_mariadb {
            &[
                "REFERENCES",
                "INSERT",
                "UPDATE",
                "DELETE",
                "CREATE",
                "DROP",
                "ALTER",
                "INDEX",
                "TRIGGER",
            ]
        } else {
            &["REFERENCES"]
        };
        let suffices = |privileges: &[String]| sufficient.iter().any(|any| holds(privileges, any));
        let applies = |grant: &&Grant| match &grant.table {
            Some(table) => grant.database == database && table == parent,
            None => like(&grant.database, database),
        };
        let (revoked, granted): (Vec<&Grant>, Vec<&Grant>) = self
            .elsewhere
            .iter()
            .filter(applies)
            .filter(|grant| suffices(&grant.privileges))
            .partition(|grant| grant.is_revoked);
        !granted.is_empty() || suffices(&self.global) && revoked.is_empty()
    }

    /// Why this account could not create the foreign keys of `table` again.
    pub fn obstacle_to_foreign_keys(&self, table: &Object) -> Option<String> {
        for key in table.table.iter().flat_map(|table| &table.foreign_keys) {
            let parent = &key.parent;
            match &parent.schema {
                Some(database) if !self.may_refer_to(database, &parent.name) => {
                    return Some(format!("its foreign key takes REFERENCES on `{parent}`"));
                }
                None if !self.is_mariadb && !self.has("REFERENCES") => {
                    return Some("that takes REFERENCES on the database".into());
                }
                _ => {}
            }
        }
        None
    }

    /// The definer of a stored program, unless that is this account.
    pub fn foreign_definer(&self, object: &Object) -> Option<String> {
        let definer = Detail::of(object).program?.definer()?;
        let is_own = definer == self.account || Some(&definer) == self.role.as_ref();
        if is_own { None } else { Some(definer) }
    }

    pub fn has(&self, privilege: &str) -> bool {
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
        self.refuse_for(&reasons)
    }

    /// Refuses if there is any reason why something could not be put back.
    pub fn refuse_for(&self, reasons: &[String]) -> Result<()> {
        if reasons.is_empty() {
            return Ok(());
        }
        let message = format!(
            "the account {} could not put back:\n  {}",
            self.account,
            reasons.join("\n  ")
        );
        Err(RunError::new(ErrorKind::Permission, message)
            .help("grant it what is missing, or use the account that defined these, or an administrator's"))
    }

    fn obstacle(&self, object: &Object) -> Option<String> {
        let detail = Detail::of(object);
        if let Some(why) = detail.unreadable {
            return Some(why);
        }
        let needed: &[&str] = match object.id.kind {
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
        if let Some(obstacle) = self.obstacle_to_foreign_keys(object) {
            return Some(obstacle);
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
        let definer = self.foreign_definer(object)?;
        let may_pose = ["SUPER", "SET USER", "SET_USER_ID", "SET_ANY_DEFINER"]
            .iter()
            .any(|any| holds(&self.global, any));
        if may_pose {
            None
        } else {
            Some(format!("its DEFINER is {definer}"))
        }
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
    use crate::model::{ForeignKey, ObjectId, Table};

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
    }
}
