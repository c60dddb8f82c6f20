//! What the account's privileges mean for a backup and an undo.

use migrate_plan::ObjectKind;
use sqlx::MySqlConnection;

use super::privileges::{ALL, Privileges};
use crate::db::mysql::connection::{TEXT_RESULTS, fetch_column, fetch_row};
use crate::db::mysql::error::MySqlError;
use crate::db::mysql::error_codes::{NO_GRANT_TABLES, is_one_of};
use crate::db::mysql::schema::{ObjectDetail, Program, is_hidden_routine};
use crate::db::mysql::server::Server;
use crate::error::Result;
use crate::model::Object;

/// MariaDB allows a foreign key with any privilege on the parent that changes something.
const MAY_REFER_ON_MARIADB: &[&str] = &[
    "REFERENCES",
    "INSERT",
    "UPDATE",
    "DELETE",
    "CREATE",
    "DROP",
    "ALTER",
    "INDEX",
    "TRIGGER",
];
const MAY_SEE_ROUTINES: [&str; 4] = ["EXECUTE", "ALTER ROUTINE", "CREATE ROUTINE", "SHOW_ROUTINE"];
const MAY_SET_DEFINER: [&str; 4] = ["SUPER", "SET USER", "SET_USER_ID", "SET_ANY_DEFINER"];

#[derive(Debug, Default)]
pub(crate) struct Grants {
    privileges: Privileges,
    account: String,
    /// On MariaDB the active role can be a definer too.
    role: Option<String>,
    /// Whether the binary log makes functions and triggers a matter for `SUPER`.
    programs_need_super: bool,
    is_mariadb: bool,
}

impl Grants {
    pub async fn read(connection: &mut MySqlConnection, server: &Server) -> Result<Self> {
        let sql = "SELECT CURRENT_USER(), @@log_bin, @@log_bin_trust_function_creators \
                   /*M! , CURRENT_ROLE() */";
        let row = fetch_row(connection, format!("{TEXT_RESULTS}; {sql}")).await?;
        let mut privileges = Privileges::default();
        match fetch_column(connection, "SHOW GRANTS".into()).await {
            Ok(lines) => {
                for line in lines {
                    privileges.add_line(&line, server);
                }
            }
            Err(error) if is_one_of(&error, NO_GRANT_TABLES) => privileges.global.push(ALL.into()),
            Err(error) => return Err(error),
        }
        // Galera replicates through a binary log of its own.
        let has_binary_log = row.text(1) == "1" || server.topology.is_galera;
        Ok(Self {
            privileges,
            account: row.text(0).into(),
            role: row.get(3).map(Into::into),
            programs_need_super: has_binary_log && row.text(2) != "1",
            is_mariadb: server.is_mariadb(),
        })
    }

    /// Whether the account has `privilege` on the whole database.
    pub fn has(&self, privilege: &str) -> bool {
        self.privileges.has(privilege)
    }

    pub fn may_create_triggers(&self) -> bool {
        self.has("TRIGGER") && (!self.programs_need_super || self.privileges.has_global("SUPER"))
    }

    /// Whether it has `privilege` on a table of `database`, by a grant of any scope.
    pub fn has_on_table(&self, privilege: &str, database: &str, table: &str) -> bool {
        self.has(privilege)
            || self
                .privileges
                .has_any_on_table(&[privilege], database, table)
    }

    /// Describes what the database may hold without this account being shown it.
    pub fn hidden_objects(&self) -> Vec<String> {
        let sees_routines = self.privileges.has_global("SELECT")
            || MAY_SEE_ROUTINES.iter().any(|privilege| self.has(privilege));
        let mut hidden = Vec::new();
        for (objects, privilege, is_visible) in [
            ("tables and columns", "SELECT", self.has("SELECT")),
            ("triggers", "TRIGGER", self.has("TRIGGER")),
            ("events", "EVENT", self.has("EVENT")),
            ("routines", "EXECUTE", sees_routines),
        ] {
            if !is_visible {
                hidden.push(format!(
                    "any {objects} that are hidden from {}, who lacks {privilege} on the database",
                    self.account
                ));
            }
        }
        hidden
    }

    /// Refuses unless this account can drop each of `objects`, and create it again as it is.
    pub fn check_restorable(&self, objects: &[&Object]) -> Result<()> {
        let mut reasons = Vec::new();
        for object in objects {
            if let Some(obstacle) = self.obstacle(object) {
                reasons.push(format!("{}: {obstacle}", object.id));
            }
        }
        self.refuse_if_any(reasons)
    }

    /// Refuses if there is any reason why something could not be put back.
    pub fn refuse_if_any(&self, reasons: Vec<String>) -> Result<()> {
        if reasons.is_empty() {
            return Ok(());
        }
        let account = self.account.clone();
        Err(MySqlError::MissingPrivileges { account, reasons }.into())
    }

    /// Why this account could not create the foreign keys of `table` again.
    pub fn obstacle_to_foreign_keys(&self, table: &Object) -> Option<String> {
        let sufficient = if self.is_mariadb {
            MAY_REFER_ON_MARIADB
        } else {
            &["REFERENCES"]
        };
        for key in &table.table.as_ref()?.foreign_keys {
            let parent = &key.parent;
            if let Some(database) = &parent.schema {
                if !self
                    .privileges
                    .has_any_on_table(sufficient, database, &parent.name)
                {
                    return Some(format!("its foreign key takes REFERENCES on `{parent}`"));
                }
            } else if !self.is_mariadb && !self.has("REFERENCES") {
                return Some("that takes REFERENCES on the database".into());
            }
        }
        None
    }

    /// The definer of a stored program, unless that is this account.
    pub fn foreign_definer(&self, program: &Program) -> Option<String> {
        let definer = program.definer()?;
        let is_own = definer == self.account || Some(&definer) == self.role.as_ref();
        if is_own { None } else { Some(definer) }
    }

    /// Why this account could not create `object` again, if that is stored code of another definer.
    pub fn obstacle_to_anothers(&self, object: &Object) -> Option<String> {
        if !is_hidden_routine(object) {
            self.foreign_definer(&ObjectDetail::of(object).program?)?;
        }
        self.obstacle(object)
    }

    fn obstacle(&self, object: &Object) -> Option<String> {
        let detail = ObjectDetail::of(object);
        if detail.unreadable.is_some() {
            return detail.unreadable;
        }
        let mut missing = privileges_to_recreate(object.id.kind).to_vec();
        missing.retain(|privilege| !self.has(privilege));
        if !missing.is_empty() {
            return Some(format!("that takes {} on the database", missing.join(", ")));
        }
        match &detail.program {
            Some(program) => self.obstacle_to_program(object, program),
            None => self.obstacle_to_foreign_keys(object),
        }
    }

    fn obstacle_to_program(&self, object: &Object, program: &Program) -> Option<String> {
        if self.programs_need_super
            && let Some(obstacle) = self.binary_log_obstacle(object, program)
        {
            return Some(format!("with the binary log on, {obstacle}"));
        }
        if program.bytewise && !self.is_mariadb {
            return Some("its text is not UTF-8, which only MySQL's own client can send".into());
        }
        let definer = self.foreign_definer(program)?;
        if MAY_SET_DEFINER
            .iter()
            .any(|privilege| self.privileges.has_global(privilege))
        {
            return None;
        }
        Some(format!("its DEFINER is {definer}"))
    }

    fn binary_log_obstacle(&self, object: &Object, program: &Program) -> Option<&'static str> {
        let is_trigger = object.id.kind == ObjectKind::Trigger;
        let is_function = object.id.qualifier == "function";
        let is_trusted = self.privileges.has_global("SUPER")
            || (is_trigger && self.privileges.has_global("SET_USER_ID"));
        if (is_trigger || is_function) && !is_trusted {
            Some("that takes SUPER or log_bin_trust_function_creators")
        } else if is_function && !program.is_declared_safe() {
            Some(
                "a function that is not declared DETERMINISTIC, NO SQL or READS SQL DATA takes \
                 log_bin_trust_function_creators",
            )
        } else {
            None
        }
    }
}

fn privileges_to_recreate(kind: ObjectKind) -> &'static [&'static str] {
    match kind {
        ObjectKind::Table | ObjectKind::Sequence => &["CREATE", "DROP", "ALTER", "INSERT"],
        ObjectKind::View => &["CREATE VIEW", "DROP"],
        ObjectKind::Routine => &["CREATE ROUTINE"],
        ObjectKind::Trigger => &["TRIGGER"],
        ObjectKind::Event => &["EVENT"],
        _ => &[],
    }
}

#[cfg(test)]
mod tests {
    use migrate_plan::Name;

    use super::*;
    use crate::model::{ForeignKey, ObjectId, Table};

    #[test]
    fn the_binary_log_refuses_an_undeclared_function_even_to_an_administrator() {
        let mut grants = Grants {
            programs_need_super: true,
            ..Grants::default()
        };
        grants.privileges.global.push(ALL.into());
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
        let mut grants = Grants::default();
        let on_tables = ["CREATE", "DROP", "ALTER", "INSERT"].map(String::from);
        grants.privileges.on_own_database.extend(on_tables);
        assert_eq!(
            grants.obstacle(&table).unwrap(),
            "that takes REFERENCES on the database"
        );
        grants.privileges.on_own_database.push("REFERENCES".into());
        assert_eq!(grants.obstacle(&table), None);
    }
}
