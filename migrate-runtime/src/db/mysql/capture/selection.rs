//! The rows that an `UPDATE` or `DELETE` picks, as clauses for a query. Nothing here does I/O.

use migrate_plan::Dialect;
use migrate_plan::sql::{Cursor, SqlText};

use crate::model::table_references;

/// With these, a second evaluation would be noticed or would pick other rows.
const NOT_REPEATABLE: [&str; 12] = [
    ":=",
    "sleep",
    "benchmark",
    "get_lock",
    "release_lock",
    "release_all_locks",
    "rand",
    "uuid_short",
    "nextval",
    "setval",
    "next value",
    "for portion",
];

#[derive(Debug, PartialEq)]
pub(super) struct Selection {
    /// All that follows `FROM`.
    pub clauses: String,
    /// The name that the written table has in them.
    pub alias: String,
    pub has_limit: bool,
}

impl Selection {
    /// `None` if `sql`, which writes to `table`, picks every row, or if it cannot be asked safely.
    pub fn of(sql: &str, table: &str) -> Option<Self> {
        let text = SqlText::new(sql, Dialect::MySql);
        let tokens = text.tokens();
        let mut rest = Cursor::new(&tokens, Dialect::MySql);
        let verb = rest.eat_any(&["update", "delete"])?;
        rest.eat_all(&["low_priority", "quick", "ignore"]);
        let picking = ["where", "order by", "limit"];
        let tables = if verb == "update" {
            let tables = rest.take_until(&["set"]);
            rest.take_until(&picking);
            tables
        } else {
            let mut tables = rest.take_until(&picking);
            match tables.after("using") {
                Some(list) if tables.at("from") && !list.at("(") => tables = list,
                _ => tables = tables.after("from")?,
            }
            tables
        };
        let is_joined = tables.has("join") || tables.has(",");
        if (rest.is_empty() && !is_joined) || !is_repeatable(tables) || !is_repeatable(rest) {
            return None;
        }
        let clauses = format!("{} {}", text_of(tables, sql), text_of(rest, sql));
        // Under other quoting rules than the lexer's, these could hide a second statement.
        if clauses.contains(';') || sql.contains("/*!") || sql.contains("/*M!") {
            return None;
        }
        let mut references = table_references(&format!("UPDATE {}", text_of(tables, sql)));
        references.retain(|reference| reference.table.name.eq_ignore_ascii_case(table));
        Some(Self {
            alias: references.into_iter().next()?.used_as,
            has_limit: rest.has("limit"),
            clauses,
        })
    }
}

fn is_repeatable(mut clauses: Cursor<'_>) -> bool {
    while !clauses.is_empty() {
        if NOT_REPEATABLE.iter().any(|phrase| clauses.at(phrase)) {
            return false;
        }
        clauses.advance();
    }
    true
}

fn text_of<'a>(clauses: Cursor<'_>, sql: &'a str) -> &'a str {
    match (clauses.tokens.first(), clauses.tokens.last()) {
        (Some(first), Some(last)) => &sql[first.span.start..last.span.end],
        _ => "",
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_write_gives_its_own_clauses_unless_asking_twice_would_matter() {
        for (sql, expected) in [
            (
                "UPDATE t SET n = RAND() WHERE n = 0 LIMIT 5",
                "t: t WHERE n = 0 LIMIT 5",
            ),
            (
                "DELETE QUICK FROM t ORDER BY id LIMIT 1",
                "t: t ORDER BY id LIMIT 1",
            ),
            (
                "UPDATE u JOIN t a USING (id) SET a.n = 1",
                "a: u JOIN t a USING (id) ",
            ),
            (
                "DELETE a FROM t a JOIN u USING (id) WHERE b",
                "a: t a JOIN u USING (id) WHERE b",
            ),
            ("DELETE FROM t USING t, u WHERE b", "t: t, u WHERE b"),
            ("UPDATE t SET n = 1", ""),
            ("DELETE FROM t WHERE (@n := @n + 1) > 2", ""),
            ("DELETE FROM t WHERE id IN (SELECT SLEEP(1))", ""),
        ] {
            let found = Selection::of(sql, "t");
            let found = found.map(|found| format!("{}: {}", found.alias, found.clauses));
            assert_eq!(found.unwrap_or_default(), expected, "{sql}");
        }
    }
}
