//! Statements that read or write rows.

use migrate_plan::sql::{Cursor, Ident, Object};
use migrate_plan::{StatementKind, Write as How};

use super::reader::{Outcome, Reader};
use super::table_list::table_references;
use crate::limits;
use crate::sql::action::{Action, CreateTable, Write};

impl Reader {
    /// A query, `INSERT`, `UPDATE`, `DELETE` or `MERGE`, with what its `WITH` clause writes.
    pub(super) fn data(&mut self, mut cursor: Cursor<'_>) -> Outcome {
        if cursor.eat("with") {
            self.common_table_expressions(&mut cursor)?;
        }
        if let Some(inside) = cursor.group() {
            return self.nested_data(inside);
        }
        match cursor.advance()?.key {
            "insert" => self.insert(cursor, How::Insert)?,
            "replace" => self.insert(cursor, How::Update)?,
            "update" => self.update(cursor)?,
            "delete" => self.delete(cursor)?,
            "merge" => {
                cursor.eat_all(&["into", "only"]);
                let table = cursor.object()?;
                self.write(table.clone(), How::Update, Vec::new(), true);
                if cursor.has("then delete") {
                    self.write(table, How::Delete, Vec::new(), true);
                }
            }
            "select" => return self.select_into(cursor),
            "values" | "table" => {}
            _ => return None,
        }
        Some(StatementKind::Data)
    }

    fn nested_data(&mut self, cursor: Cursor<'_>) -> Outcome {
        self.depth += 1;
        let outcome = if self.depth > limits::NESTING {
            None
        } else {
            self.data(cursor)
        };
        self.depth -= 1;
        outcome
    }

    fn common_table_expressions(&mut self, cursor: &mut Cursor<'_>) -> Option<()> {
        loop {
            *cursor = cursor.after("as")?;
            cursor.eat_any(&["materialized", "not materialized"]);
            self.nested_data(cursor.group()?)?;
            // SEARCH and CYCLE clauses have commas of their own, but no AS.
            if matches!(cursor.key(), "search" | "cycle") {
                cursor.take_until(&["set", "restrict"]);
            }
            if cursor.key() != "(" {
                cursor.take_until(&[
                    ",", "select", "insert", "replace", "update", "delete", "merge", "values",
                    "table", "(",
                ]);
            }
            if !cursor.eat(",") {
                return Some(());
            }
        }
    }

    fn write(&mut self, table: Object, how: How, columns: Vec<Ident>, is_bounded: bool) {
        self.push(Action::Write(Write {
            table,
            how,
            columns,
            is_bounded,
            is_certain: true,
        }));
    }

    fn select_into(&mut self, cursor: Cursor<'_>) -> Outcome {
        // Inside a block, and on MySQL, INTO names variables.
        let makes_table = cursor.is_postgres() && (!self.is_block || self.string_depth > 1);
        if !makes_table {
            return Some(StatementKind::Data);
        }
        let Some(mut target) = cursor.after("into") else {
            return Some(StatementKind::Data);
        };
        target.eat_any(&["global", "local"]);
        let temporary = target.eat_any(&["temporary", "temp"]).is_some();
        target.eat_all(&["unlogged", "table"]);
        let table = target.object()?;
        self.push(Action::CreateTable(CreateTable {
            table,
            temporary,
            has_other_columns: true,
            ..CreateTable::default()
        }));
        Some(StatementKind::Schema)
    }

    fn insert(&mut self, mut cursor: Cursor<'_>, mut how: How) -> Option<()> {
        if cursor.eat("or") && cursor.advance()?.key == "replace" {
            how = How::Update;
        }
        cursor.eat_all(&["low_priority", "high_priority", "delayed", "ignore"]);
        cursor.eat("into");
        let table = cursor.object()?;
        if cursor.eat_any(&["as", "partition"]).is_some() {
            cursor.skip();
        }
        let lists_columns = !matches!(
            cursor.key_at(1),
            "select" | "with" | "values" | "table" | "("
        );
        let mut columns = if lists_columns {
            cursor.column_list()
        } else {
            Vec::new()
        };
        if cursor.eat("set") {
            columns.extend(assigned_columns(cursor.take_until(&[
                "on duplicate",
                "returning",
                "as",
            ])));
        }
        cursor.take_until(&["do update", "duplicate key update"]);
        if cursor
            .eat_any(&["do update set", "duplicate key update"])
            .is_some()
        {
            how = How::Update;
            columns.extend(assigned_columns(cursor.take_until(&[
                "where",
                "returning",
                "on conflict",
            ])));
        }
        self.write(table, how, columns, true);
        Some(())
    }

    fn update(&mut self, mut cursor: Cursor<'_>) -> Option<()> {
        let replaces = cursor.eat("or") && cursor.advance()?.key == "replace";
        if cursor.is_mysql() {
            cursor.eat_all(&["low_priority", "ignore"]);
        }
        let sources = table_references(cursor.take_until(&["set"]), 0)?;
        if !cursor.eat("set") {
            return None;
        }
        let is_bounded = picks_rows(cursor);
        let ends: &[&str] = if cursor.is_mysql() {
            &["where", "order by", "limit"]
        } else {
            &["where", "from", "returning", "order by"]
        };
        let assignments = cursor.take_until(ends);
        if let [(table, _)] = &sources[..] {
            self.write(
                table.clone(),
                How::Update,
                assigned_columns(assignments),
                is_bounded,
            );
            if replaces {
                self.write(table.clone(), How::Delete, Vec::new(), true);
            }
            return Some(());
        }
        let owners: Vec<_> = assignments
            .split(",")
            .map(|mut target| target.object().and_then(|column| column.name.schema))
            .collect();
        let is_ambiguous = owners.iter().any(|owner| {
            !owner.as_ref().is_some_and(|owner| {
                sources
                    .iter()
                    .any(|(_, alias)| alias.eq_ignore_ascii_case(owner))
            })
        });
        for (table, alias) in sources {
            let is_certain = owners
                .iter()
                .flatten()
                .any(|owner| owner.eq_ignore_ascii_case(&alias));
            if is_certain || is_ambiguous {
                self.push(Action::Write(Write {
                    table,
                    how: How::Update,
                    columns: Vec::new(),
                    is_bounded: true,
                    is_certain,
                }));
            }
        }
        Some(())
    }

    fn delete(&mut self, mut cursor: Cursor<'_>) -> Option<()> {
        cursor.eat_all(&["low_priority", "quick", "ignore"]);
        if cursor.at("history from") {
            cursor.advance();
        }
        let is_bounded = picks_rows(cursor);
        let names_targets_first = !cursor.eat("from");
        let targets =
            cursor.take_until(&["from", "using", "where", "order by", "limit", "returning"]);
        let is_multi_table =
            cursor.is_mysql() && cursor.eat(if names_targets_first { "from" } else { "using" });
        let sources = if is_multi_table {
            table_references(cursor.take_until(&["where", "order by"]), 0)?
        } else {
            Vec::new()
        };
        if names_targets_first && !is_multi_table {
            return None;
        }
        for (target, _) in table_references(targets, 0)? {
            if !is_multi_table || target.name.schema.is_some() {
                self.write(
                    target,
                    How::Delete,
                    Vec::new(),
                    is_bounded || is_multi_table,
                );
                continue;
            }
            // Where letter case tells two aliases apart it decides, and elsewhere the server
            // refuses the pair.
            let wanted = &target.name.name;
            let exact = sources.iter().find(|(_, alias)| alias == wanted);
            let (table, _) = exact.or_else(|| {
                sources
                    .iter()
                    .find(|(_, alias)| alias.eq_ignore_ascii_case(wanted))
            })?;
            self.write(table.clone(), How::Delete, Vec::new(), true);
        }
        Some(())
    }

    pub(super) fn truncate(&mut self, mut cursor: Cursor<'_>) -> Outcome {
        cursor.eat("table");
        let cascade = cursor.has("cascade");
        for (table, _) in table_references(cursor, 0)? {
            self.write(table, How::Truncate { cascade }, Vec::new(), false);
        }
        Some(StatementKind::Schema)
    }

    pub(super) fn copy(&mut self, mut cursor: Cursor<'_>) -> Outcome {
        if let Some(query) = cursor.group() {
            self.calls(query);
            return self.data(query);
        }
        cursor.eat("binary");
        let table = cursor.object()?;
        let columns = cursor.column_list();
        if cursor.eat("from") {
            self.write(table, How::Insert, columns, true);
        }
        Some(StatementKind::Data)
    }

    pub(super) fn load(&mut self, mut cursor: Cursor<'_>) -> Outcome {
        if cursor.eat("index") {
            return Some(StatementKind::Schema);
        }
        let how = if cursor.has("replace into") {
            How::Update
        } else {
            How::Insert
        };
        cursor = cursor.after("into table")?;
        self.write(cursor.object()?, how, Vec::new(), true);
        if let Some(assignments) = cursor.after("set") {
            self.calls(assignments);
        }
        Some(StatementKind::Data)
    }

    pub(super) fn refresh(&mut self, mut cursor: Cursor<'_>) -> Outcome {
        cursor.eat_any(&["materialized view concurrently", "materialized view"])?;
        let table = cursor.object()?;
        self.push(Action::Write(Write {
            table,
            how: How::Update,
            columns: Vec::new(),
            is_bounded: true,
            is_certain: false,
        }));
        Some(StatementKind::Schema)
    }
}

/// Whether an `UPDATE` or `DELETE` may leave some rows alone.
fn picks_rows(statement: Cursor<'_>) -> bool {
    let is_always =
        |mut condition: Cursor<'_>| match condition.take_until(&["returning", "order by"]).tokens {
            [only] => only.key == "true" || only.text == "1",
            [left, equals, right] => (left.text, equals.key, right.text) == ("1", "=", "1"),
            _ => false,
        };
    statement
        .after("where")
        .is_some_and(|condition| !is_always(condition))
        || statement.has("limit")
}

/// The columns left of each `=` in a `SET` list.
fn assigned_columns(assignments: Cursor<'_>) -> Vec<Ident> {
    let mut columns = Vec::new();
    for mut assignment in assignments.split(",") {
        if assignment.key() == "(" {
            columns.extend(assignment.column_list());
        } else if assignment.is_postgres() {
            // A dot selects a field of the column here, where MySQL puts the table first.
            columns.extend(assignment.ident());
        } else {
            columns.extend(assignment.object().map(|column| Ident {
                text: column.name.name,
                span: column.span,
            }));
        }
    }
    columns
}
