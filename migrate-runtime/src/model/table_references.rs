//! The names under which a MySQL statement uses tables. `LOCK TABLES` must list each of them.

use migrate_plan::sql::{Cursor, SqlText};
use migrate_plan::{Dialect, Name};

/// What can stand where an alias could, and is none.
const NO_ALIASES: &str = "join inner left right cross natural straight_join on using use force \
    ignore set where group order having limit union except intersect window for lock into \
    returning select values value with table";

pub(crate) struct TableReference {
    pub table: Name,
    /// Its alias, or else its own name.
    pub used_as: String,
}

/// What the tokens so far say of one level of parentheses.
#[derive(Clone, Copy, Default)]
struct Level {
    is_query: bool,
    is_in_table_list: bool,
}

/// These come in the order of the text, and include temporary tables and those of a `WITH` clause.
pub(crate) fn table_references(sql: &str) -> Vec<TableReference> {
    let text = SqlText::new(sql, Dialect::MySql);
    let tokens = text.tokens();
    let mut rest = Cursor::new(&tokens, Dialect::MySql);
    let mut references = Vec::new();
    let mut outer = Vec::new();
    let mut level = Level::default();
    let mut previous = "";
    let mut table_is_next = false;
    while let Some(token) = rest.advance() {
        let is_at_table = std::mem::take(&mut table_is_next);
        match token.key {
            _ if previous == "." => {}
            "(" => {
                outer.push(std::mem::take(&mut level));
                table_is_next = is_at_table;
            }
            ")" => level = outer.pop().unwrap_or_default(),
            "select" | "delete" => {
                level.is_query = true;
                level.is_in_table_list = false;
            }
            // The targets of `DELETE FROM a USING a JOIN b` are listed again.
            "from" if previous == "delete" && has_using_list(rest) => {}
            "from" => table_is_next = level.is_query,
            "using" => table_is_next = level.is_query && !rest.at("("),
            "update" => table_is_next = !matches!(previous, "key" | "for" | "on"),
            "join" | "straight_join" => table_is_next = previous != "select",
            "," => table_is_next = level.is_in_table_list,
            "into" => references.extend(reference(rest, true)),
            "set" | "where" | "group" | "order" | "limit" | "window" | "duplicate" | ";" => {
                level.is_in_table_list = false;
            }
            _ => {}
        }
        if table_is_next {
            level.is_in_table_list = true;
            references.extend(reference(rest, false));
        }
        previous = token.key;
    }
    references
}

fn has_using_list(rest: Cursor<'_>) -> bool {
    rest.after("using").is_some_and(|list| !list.at("("))
}

fn reference(mut rest: Cursor<'_>, may_list_columns: bool) -> Option<TableReference> {
    rest.eat_all(&["low_priority", "ignore", "table"]);
    if matches!(rest.key(), "select" | "with" | "values" | "dual") {
        return None;
    }
    let table = rest.object()?.name;
    if rest.at("(") && !may_list_columns {
        return None;
    }
    if rest.eat("partition") {
        rest.skip();
    }
    rest.eat("as");
    let mut used_as = table.name.clone();
    if !may_list_columns
        && !NO_ALIASES.split(' ').any(|word| rest.at(word))
        && let Some(alias) = rest.ident()
    {
        used_as = alias.text;
    }
    Some(TableReference { table, used_as })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_use_of_a_table_is_found_under_its_name() {
        for (sql, expected) in [
            ("UPDATE IGNORE t a, u SET a.n = 1, m = 2", "t:a u:u"),
            ("INSERT INTO t (a, b) SELECT a, b FROM t", "t:t t:t"),
            ("DELETE FROM a USING a JOIN b AS c USING (id)", "a:a b:c"),
            (
                "SELECT EXTRACT(DAY FROM d) FROM (t JOIN x.u ON 1), v",
                "t:t x.u:u v:v",
            ),
            (
                "SELECT 1 FROM (SELECT a, b FROM t) s, u FOR UPDATE",
                "t:t u:u",
            ),
            (
                "INSERT INTO t SELECT 1 FROM u ON DUPLICATE KEY UPDATE a = 1, b = 2",
                "t:t u:u",
            ),
        ] {
            let found: Vec<_> = table_references(sql)
                .iter()
                .map(|reference| format!("{}:{}", reference.table, reference.used_as))
                .collect();
            assert_eq!(found.join(" "), expected, "{sql}");
        }
    }
}
