//! Owners and privileges.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::recipe::is_default;
use crate::db::postgres::quote::{identifier, literal};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(in crate::db::postgres) struct Access {
    pub owner: String,
    /// The server's `grantee=letters/grantor` items, in order; `None` for those that a new object has.
    #[serde(skip_serializing_if = "is_default")]
    pub acl: Option<Vec<String>>,
    #[serde(skip_serializing_if = "is_default")]
    pub columns: Vec<(String, Vec<String>)>,
}

impl Access {
    /// The statements that replace the privileges of `present` on `target`, once the owner is the one of `self`.
    /// They start from nothing, since the order of the items shows in a dump.
    pub fn grant_all(&self, present: Option<&Self>, target: &str) -> Vec<String> {
        let fresh = Self {
            owner: self.owner.clone(),
            ..Self::default()
        };
        let present = present.unwrap_or(&fresh);
        let is_plain = |access: &Self| access.acl.is_none() && access.columns.is_empty();
        if present == self || is_plain(present) && is_plain(self) {
            return Vec::new();
        }
        let (on, open_to_all) = grant_target(target);
        let items = present
            .acl
            .iter()
            .flatten()
            .chain(present.columns.iter().flat_map(|(_, items)| items));
        let mut holders: BTreeSet<_> = items.map(|item| Item::parse(item).grantee).collect();
        holders.extend([String::new(), self.owner.clone()]);

        let mut statements = vec![revoke(&on, &holders)];
        match &self.acl {
            Some(items) => statements.extend(
                items
                    .iter()
                    .flat_map(|item| Item::parse(item).grants(&on, "", &self.owner)),
            ),
            None => {
                statements.extend(open_to_all.then(|| format!("GRANT ALL ON {on} TO PUBLIC")));
                statements.push(format!("GRANT ALL ON {on} TO {}", identifier(&self.owner)));
            }
        }
        for (column, items) in &self.columns {
            let column = format!(" ({})", identifier(column));
            statements.extend(
                items
                    .iter()
                    .flat_map(|item| Item::parse(item).grants(&on, &column, &self.owner)),
            );
        }
        statements
    }
}

/// One script that turns the items `from` into `to`, with `prefix` before each of its statements.
pub(super) fn regrant(
    prefix: &str,
    on: &str,
    owner: &str,
    from: &[String],
    to: &[String],
) -> String {
    let holders: BTreeSet<_> = from
        .iter()
        .chain(to)
        .map(|item| Item::parse(item).grantee)
        .collect();
    let grants = to
        .iter()
        .flat_map(|item| Item::parse(item).grants(on, "", owner));
    let statements = (!holders.is_empty())
        .then(|| revoke(on, &holders))
        .into_iter()
        .chain(grants);
    statements
        .map(|statement| format!("{prefix}{statement}"))
        .collect::<Vec<_>>()
        .join(";\n")
}

fn revoke(on: &str, holders: &BTreeSet<String>) -> String {
    let roles: Vec<_> = holders.iter().map(|holder| role(holder)).collect();
    format!("REVOKE ALL ON {on} FROM {} CASCADE", roles.join(", "))
}

/// How `GRANT` names the object, and whether a new one of its sort is open to everybody.
fn grant_target(target: &str) -> (String, bool) {
    let relation = ["VIEW ", "MATERIALIZED VIEW ", "FOREIGN TABLE "]
        .iter()
        .find_map(|word| target.strip_prefix(word));
    match relation {
        Some(name) => (format!("TABLE {name}"), false),
        None if target.starts_with("SERVER ") => (format!("FOREIGN {target}"), false),
        None => (
            target.to_owned(),
            ["ROUTINE ", "TYPE ", "DOMAIN "]
                .iter()
                .any(|word| target.starts_with(word)),
        ),
    }
}

fn role(name: &str) -> String {
    if name.is_empty() {
        "PUBLIC".to_owned()
    } else {
        identifier(name)
    }
}

#[derive(Debug, PartialEq)]
struct Item {
    /// Empty for `PUBLIC`.
    grantee: String,
    letters: String,
    grantor: String,
}

impl Item {
    fn parse(text: &str) -> Self {
        let mut fields = [String::new(), String::new(), String::new()];
        let (mut field, mut quoted) = (0, false);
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
        Self {
            grantee,
            letters,
            grantor,
        }
    }

    fn grants(&self, on: &str, column: &str, owner: &str) -> Vec<String> {
        let grant = |(passable, option): (bool, &str)| {
            let letters = self.letters.char_indices();
            let chosen = letters.filter(|&(at, letter)| {
                self.letters[at + letter.len_utf8()..].starts_with('*') == passable
            });
            let names: Vec<_> = chosen
                .filter_map(|(_, letter)| Some(format!("{}{column}", privilege(letter)?)))
                .collect();
            (!names.is_empty()).then(|| {
                format!(
                    "GRANT {} ON {on} TO {}{option}",
                    names.join(", "),
                    role(&self.grantee)
                )
            })
        };
        let grants = [(false, ""), (true, " WITH GRANT OPTION")]
            .into_iter()
            .filter_map(grant);
        grants
            .map(|grant| {
                if self.grantor == owner {
                    grant
                } else {
                    as_role(&self.grantor, &grant)
                }
            })
            .collect()
    }
}

fn as_role(role: &str, statement: &str) -> String {
    let block = format!(
        "DECLARE was text := pg_catalog.current_setting('role'); \
         BEGIN SET LOCAL ROLE {}; {statement}; PERFORM pg_catalog.set_config('role', was, true); END",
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
        let item = Item::parse(r#""a=""b/"=r*w/"x y""#);
        assert_eq!(
            item,
            Item {
                grantee: "a=\"b/".into(),
                letters: "r*w".into(),
                grantor: "x y".into()
            }
        );
        assert_eq!(
            item.grants("TABLE t", "", "x y"),
            [
                r#"GRANT UPDATE ON TABLE t TO "a=""b/""#,
                r#"GRANT SELECT ON TABLE t TO "a=""b/" WITH GRANT OPTION"#
            ]
        );
    }
}
