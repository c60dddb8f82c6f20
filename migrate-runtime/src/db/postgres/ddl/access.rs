//! Owners and privileges.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::json::is_default;
use crate::db::postgres::quote::{identifier, list, literal};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Access {
    pub owner: String,
    /// The server's `grantee=letters/grantor` items, in order; `None` for those that a new object
    /// has.
    #[serde(skip_serializing_if = "is_default")]
    pub acl: Option<Vec<String>>,
    #[serde(skip_serializing_if = "is_default")]
    pub columns: Vec<(String, Vec<String>)>,
}

impl Access {
    /// The statements that replace the privileges of `present` on `target`, once the owner is the
    /// one of `self`. They start from nothing, since the order of the items shows in a dump.
    pub fn grant_all(&self, present: Option<&Self>, target: &str) -> Vec<String> {
        let both_are_default = self.is_default() && present.is_none_or(Self::is_default);
        if present == Some(self) || both_are_default {
            return Vec::new();
        }
        let on = grant_target(target);
        let mut grantees = BTreeSet::from([Grantee::Public, Grantee::Role(self.owner.clone())]);
        for item in present.into_iter().flat_map(Self::items) {
            grantees.insert(AclItem::parse(item).grantee);
        }

        let mut statements = vec![revoke(&on, &grantees)];
        if let Some(items) = &self.acl {
            statements.extend(grants(items, &on, None, &self.owner));
        } else {
            if is_public_by_default(target) {
                statements.push(format!("GRANT ALL ON {on} TO PUBLIC"));
            }
            statements.push(format!("GRANT ALL ON {on} TO {}", identifier(&self.owner)));
        }
        for (column, items) in &self.columns {
            statements.extend(grants(items, &on, Some(column), &self.owner));
        }
        statements
    }

    /// The roles beside the owner that have granted one of the privileges.
    pub fn other_grantors(&self) -> BTreeSet<String> {
        let grantors = self.items().map(|item| AclItem::parse(item).grantor);
        grantors.filter(|grantor| *grantor != self.owner).collect()
    }

    /// Whether the privileges are those of a new object.
    fn is_default(&self) -> bool {
        self.acl.is_none() && self.columns.is_empty()
    }

    fn items(&self) -> impl Iterator<Item = &String> {
        let of_columns = self.columns.iter().flat_map(|(_, items)| items);
        self.acl.iter().flatten().chain(of_columns)
    }
}

/// One script that turns the items `from` into `to`, with `prefix` before each of its statements.
pub(crate) fn regrant(
    prefix: &str,
    on: &str,
    owner: &str,
    from: &[String],
    to: &[String],
) -> String {
    let items = from.iter().chain(to);
    let grantees: BTreeSet<_> = items.map(|item| AclItem::parse(item).grantee).collect();
    let mut statements = Vec::new();
    if !grantees.is_empty() {
        statements.push(format!("{prefix}{}", revoke(on, &grantees)));
    }
    for grant in grants(to, on, None, owner) {
        statements.push(format!("{prefix}{grant}"));
    }
    statements.join(";\n")
}

fn grants(items: &[String], on: &str, column: Option<&str>, owner: &str) -> Vec<String> {
    items
        .iter()
        .flat_map(|item| AclItem::parse(item).grants(on, column, owner))
        .collect()
}

fn revoke(on: &str, grantees: &BTreeSet<Grantee>) -> String {
    let grantees = list(grantees.iter().map(Grantee::to_sql));
    format!("REVOKE ALL ON {on} FROM {grantees} CASCADE")
}

/// How `GRANT` names the object that `ALTER` names as `target`.
fn grant_target(target: &str) -> String {
    for keyword in ["VIEW ", "MATERIALIZED VIEW ", "FOREIGN TABLE "] {
        if let Some(name) = target.strip_prefix(keyword) {
            return format!("TABLE {name}");
        }
    }
    if target.starts_with("SERVER ") {
        format!("FOREIGN {target}")
    } else {
        target.to_owned()
    }
}

fn is_public_by_default(target: &str) -> bool {
    ["ROUTINE ", "TYPE ", "DOMAIN "]
        .iter()
        .any(|keyword| target.starts_with(keyword))
}

/// The order is that of the `REVOKE` statements in stored definitions.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Grantee {
    Public,
    Role(String),
}

impl Grantee {
    fn to_sql(&self) -> String {
        match self {
            Self::Public => "PUBLIC".to_owned(),
            Self::Role(name) => identifier(name),
        }
    }
}

#[derive(Debug, PartialEq)]
struct AclItem {
    grantee: Grantee,
    /// One letter for each privilege, with `*` after those that the grantee may pass on.
    letters: String,
    grantor: String,
}

impl AclItem {
    fn parse(text: &str) -> Self {
        let mut fields = [String::new(), String::new(), String::new()];
        let mut field = 0;
        let mut quoted = false;
        let mut letters = text.chars().peekable();
        while let Some(letter) = letters.next() {
            match letter {
                '"' if quoted && letters.next_if_eq(&'"').is_some() => fields[field].push('"'),
                '"' => quoted = !quoted,
                '=' | '/' if !quoted && field < 2 => field += 1,
                _ => fields[field].push(letter),
            }
        }
        let [grantee, letters, grantor] = fields;
        let grantee = if grantee.is_empty() {
            Grantee::Public
        } else {
            Grantee::Role(grantee)
        };
        Self {
            grantee,
            letters,
            grantor,
        }
    }

    fn grants(&self, on: &str, column: Option<&str>, owner: &str) -> Vec<String> {
        let mut plain = Vec::new();
        let mut grantable = Vec::new();
        let mut letters = self.letters.chars().peekable();
        while let Some(letter) = letters.next() {
            let Some(name) = privilege(letter) else {
                continue;
            };
            let name = match column {
                Some(column) => format!("{name} ({})", identifier(column)),
                None => name.to_owned(),
            };
            if letters.next_if_eq(&'*').is_some() {
                grantable.push(name);
            } else {
                plain.push(name);
            }
        }
        let grantee = self.grantee.to_sql();
        let mut grants = Vec::new();
        for (names, option) in [(plain, ""), (grantable, " WITH GRANT OPTION")] {
            if names.is_empty() {
                continue;
            }
            let grant = format!("GRANT {} ON {on} TO {grantee}{option}", list(names));
            if self.grantor == owner {
                grants.push(grant);
            } else {
                grants.push(as_role(&self.grantor, &grant));
            }
        }
        grants
    }
}

fn as_role(role: &str, statement: &str) -> String {
    let block = format!(
        "DECLARE was text := pg_catalog.current_setting('role'); \
         BEGIN SET LOCAL ROLE {}; {statement}; \
         PERFORM pg_catalog.set_config('role', was, true); END",
        identifier(role)
    );
    format!("DO {}", literal(&block))
}

fn privilege(letter: char) -> Option<&'static str> {
    Some(match letter {
        'r' => "SELECT",
        'a' => "INSERT",
        'w' => "UPDATE",
        'd' => "DELETE",
        'D' => "TRUNCATE",
        'x' => "REFERENCES",
        't' => "TRIGGER",
        'm' => "MAINTAIN",
        'X' => "EXECUTE",
        'U' => "USAGE",
        'C' => "CREATE",
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn role_names_may_hold_the_separators() {
        let item = AclItem::parse(r#""a=""b/"=r*w/"x y""#);
        assert_eq!(
            item,
            AclItem {
                grantee: Grantee::Role("a=\"b/".into()),
                letters: "r*w".into(),
                grantor: "x y".into()
            }
        );
        assert_eq!(
            item.grants("TABLE t", None, "x y"),
            [
                r#"GRANT UPDATE ON TABLE t TO "a=""b/""#,
                r#"GRANT SELECT ON TABLE t TO "a=""b/" WITH GRANT OPTION"#
            ]
        );
    }
}
