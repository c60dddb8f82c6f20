//! Having a batch's statement return the keys of its rows, so that no round scans its table.
//!
//! The keys only say where to look first. What is found there counts if the server's counters show
//! that there is no more.

use migrate_plan::sql::{SqlText, Token};
use migrate_plan::{Dialect, Name};

use crate::db::postgres::connection::Connection;
use crate::db::postgres::quote::{identifier, list, literal};
use crate::db::postgres::shape::{self, Survivors};
use crate::error::Result;
use crate::model::{Catalog, Column};

/// A round with more keys than fit in this is large enough to pay for a scan.
const MOST_BYTES: usize = 4 << 20;

/// A rule or a policy would treat the statement differently if it returned rows.
const PLAIN_TARGET: &str = "
    SELECT nspname, relname
    FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
    WHERE relkind IN ('r', 'p') AND NOT relhasrules AND NOT pg_catalog.row_security_active(c.oid)
        AND pg_catalog.has_table_privilege(c.oid, 'SELECT') AND c.oid = ";

pub(crate) struct ReturnedKeys {
    /// The statement with its `RETURNING` clause.
    sql: String,
    /// The table that it names, and that table's partitions.
    targets: Vec<Name>,
    key: Vec<Column>,
    /// The keys of the last round, as JSON objects with commas between them.
    json: String,
}

impl ReturnedKeys {
    /// `None` unless `sql` is a plain write to a table with a key. It runs in the file's session.
    pub(super) async fn prepare(
        connection: &mut Connection,
        catalog: &Catalog,
        sql: &str,
    ) -> Result<Option<Self>> {
        let Some((table, alias)) = target_of(sql) else {
            return Ok(None);
        };
        let lookup = format!("{PLAIN_TARGET} pg_catalog.to_regclass({})", literal(table));
        let Ok(rows) = connection.attempt(&lookup).await? else {
            return Ok(None);
        };
        let found = rows
            .iter()
            .map(|row| Name::qualified(row.text(0), row.text(1)));
        let mut targets: Vec<_> = found.collect();
        let mut key = Vec::new();
        let mut next = 0;
        while let Some(name) = targets.get(next) {
            let now = catalog;
            let shape = shape::of_table(name, Survivors { catalog, now })?;
            if let (true, Some(columns)) = (key.is_empty(), shape.keys.first()) {
                key.extend(columns.iter().filter_map(|it| shape.column(it)).cloned());
            }
            if let (true, Some(partitioned)) = (shape.columns.is_empty(), catalog.table(name)) {
                targets.extend(partitioned.children.iter().cloned());
            }
            next += 1;
        }
        if key.is_empty() {
            return Ok(None);
        }
        let field = |column: &Column| {
            format!(
                "{}, {alias}.{}",
                literal(&column.name),
                identifier(&column.name)
            )
        };
        let fields = list(key.iter().map(field));
        Ok(Some(Self {
            sql: format!("{sql}\nRETURNING pg_catalog.json_build_object({fields})"),
            targets,
            key,
            json: String::new(),
        }))
    }

    /// Runs one round, and returns how many rows it matched.
    pub async fn run(&mut self, connection: &mut Connection) -> Result<u64> {
        let json = &mut self.json;
        json.clear();
        let mut matched = 0;
        let reading = connection.each_row(self.sql.as_str(), |row| {
            if json.len() < MOST_BYTES {
                json.push_str(if matched == 0 { "" } else { "," });
                json.push_str(row.text(0));
            }
            matched += 1;
            Ok(())
        });
        reading.await?;
        Ok(matched)
    }

    /// The conditions that pick the rows of `table` which have these keys, or refer to them.
    pub(super) fn conditions(&self, catalog: &Catalog, table: &Name) -> Vec<String> {
        let key: Vec<_> = self.key.iter().map(|column| column.name.clone()).collect();
        let mut conditions = Vec::new();
        if self.json.len() >= MOST_BYTES {
            return conditions;
        }
        if self.targets.contains(table) {
            conditions.push(self.is_among_keys(&key, &key));
        }
        for foreign_key in catalog.table(table).iter().flat_map(|it| &it.foreign_keys) {
            let referenced = &foreign_key.parent_columns;
            if self.targets.contains(&foreign_key.parent)
                && (foreign_key.acts_on_delete || foreign_key.acts_on_update)
                && referenced.iter().all(|column| key.contains(column))
            {
                conditions.push(self.is_among_keys(&foreign_key.columns, referenced));
            }
        }
        conditions
    }

    fn is_among_keys(&self, columns: &[String], key_columns: &[String]) -> String {
        let quoted = |names: &[String]| list(names.iter().map(|name| identifier(name)));
        let declare =
            |column: &Column| format!("{} {}", identifier(&column.name), column.data_type);
        format!(
            "({}) IN (SELECT {} FROM json_to_recordset({}) AS returned({}))",
            quoted(columns),
            quoted(key_columns),
            literal(&format!("[{}]", self.json)),
            list(self.key.iter().map(declare))
        )
    }
}

/// The table that an `INSERT`, `UPDATE` or `DELETE` without `RETURNING` writes, and what the
/// statement calls it, both as they are written.
fn target_of(sql: &str) -> Option<(&str, &str)> {
    let text = SqlText::new(sql, Dialect::Postgres);
    let mut tokens = text.tokens();
    tokens.retain(|token| token.depth == 0);
    let is_verb = |token: &Token<'_>| {
        token.is_any(&[
            "insert", "update", "delete", "merge", "select", "values", "table",
        ])
    };
    let verb = tokens.iter().position(is_verb)?;
    let is_plain =
        (verb == 0 || tokens[0].is("with")) && !tokens.iter().any(|token| token.is("returning"));
    let mut rest = match (tokens[verb].key, tokens.get(verb + 1)?.key) {
        ("insert", "into") | ("delete", "from") if is_plain => &tokens[verb + 2..],
        ("update", _) if is_plain => &tokens[verb + 1..],
        _ => return None,
    };
    if rest.first()?.is("only") {
        rest = &rest[1..];
    }
    let last = if rest.get(1).is_some_and(|it| it.is(".")) {
        2
    } else {
        0
    };
    let table = rest.first()?.span.to(rest.get(last)?.span).of(sql);
    let alias = match rest.get(last + 1) {
        Some(next) if next.is("as") => rest.get(last + 2)?,
        Some(next) if next.is_any(&[".", "*", "&"]) => return None,
        Some(next) if tokens[verb].key != "insert" && !next.is_any(&["set", "using", "where"]) => {
            next
        }
        _ => &rest[last],
    };
    alias.name()?;
    Some((table, alias.span.of(sql)))
}

#[cfg(test)]
mod tests {
    use super::target_of;

    #[test]
    fn a_plain_write_gives_its_table_and_alias() {
        let cases = [
            ("UPDATE t SET n = 1", Some(("t", "t"))),
            ("UPDATE ONLY s.\"T\" x SET n = 1", Some(("s.\"T\"", "x"))),
            ("DELETE FROM s.t", Some(("s.t", "t"))),
            ("DELETE FROM t AS x USING u", Some(("t", "x"))),
            ("INSERT INTO t SELECT 1", Some(("t", "t"))),
            (
                "WITH b AS (SELECT 1) DELETE FROM t WHERE n",
                Some(("t", "t")),
            ),
            ("WITH b AS (DELETE FROM t RETURNING 1) TABLE b", None),
            ("UPDATE t SET n = 1 RETURNING n", None),
            (
                "MERGE INTO t USING u ON true WHEN MATCHED THEN DELETE",
                None,
            ),
            ("EXPLAIN ANALYZE DELETE FROM t", None),
            ("UPDATE d.s.t SET n = 1", None),
            ("UPDATE ONLY (t) SET n = 1", None),
        ];
        for (sql, expected) in cases {
            assert_eq!(target_of(sql), expected, "{sql}");
        }
    }
}
