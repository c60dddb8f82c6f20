//! The columns that checks, index conditions, conflict targets and rows of values rely on.

use migrate_plan::Dialect;
use migrate_plan::sql::{Cursor, Span};

use super::schema::Key;
use super::state::Replay;
use crate::sql::action::{Action, AlterTable, Alteration, Filled, Write};
use crate::sql::query::Query;

impl Replay<'_> {
    /// Call once the statement is replayed, since it may add the columns itself.
    pub(super) fn check_expressions(&mut self, statement: Cursor<'_>, actions: &[Action]) {
        let table = match actions {
            // What exists already is not looked at.
            [Action::CreateTable(create), ..]
                if !create.if_not_exists || self.is_new(&create.table.name) =>
            {
                &create.table
            }
            [Action::CreateIndex(index), ..] if !index.if_not_exists => &index.table,
            [Action::AlterTable(alter), ..] => &alter.table,
            [Action::Write(write), ..] if matches!(statement.key(), "insert" | "replace") => {
                &write.table
            }
            _ => return,
        };
        let Some(key) = self.find_on_known_path(&table.name) else {
            return;
        };
        match &actions[0] {
            Action::Write(write) => self.check_rows(&key, write, statement),
            Action::CreateIndex(_) => {
                let mut condition = statement;
                condition.take_until(&["where"]);
                self.check_condition(&key, condition);
            }
            action => {
                for at in
                    (0..statement.tokens.len()).filter(|at| statement.tokens[*at].key == "check")
                {
                    let mut rest = statement.from(at + 1);
                    let length = rest
                        .tokens
                        .first()
                        .filter(|open| open.key == "(")
                        .map_or(0, |open| open.group_length + 1);
                    self.check_condition(&key, rest.take(length));
                }
                if let (Action::AlterTable(alter), Dialect::MySql) = (action, self.dialect) {
                    self.check_positions(&key, alter, statement);
                }
            }
        }
    }

    fn check_condition(&mut self, key: &Key, condition: Cursor<'_>) {
        let query = Query::of(condition);
        for used in query
            .columns
            .iter()
            .filter(|used| used.qualifier.is_none() && query.sources.is_empty())
        {
            // The table's own name stands for the whole row.
            if !used.column.text.eq_ignore_ascii_case(&key.exact) {
                self.require_column(key, &used.column);
            }
        }
    }

    /// MySQL's `AFTER column`.
    fn check_positions(&mut self, key: &Key, alter: &AlterTable, statement: Cursor<'_>) {
        for clause in alter.clauses.iter().filter(|clause| !clause.is_guarded) {
            if let Alteration::AddColumn(column) | Alteration::Redefine { column, .. } =
                &clause.alteration
                && let [.., after, name] = statement
                    .within(Span::new(column.name.span.end, clause.span.end))
                    .tokens
                && after.key == "after"
                && let Some(name) = statement.within(name.span).ident()
            {
                self.require_column(key, &name);
            }
        }
    }

    fn check_rows(&mut self, key: &Key, write: &Write, statement: Cursor<'_>) {
        let mut rows = statement;
        let head = rows.take_until(&["values", "select", "set", "default"]);
        if rows.eat("values") {
            let mut wanted = self.value_count(key, write, head);
            while let Some(row) = rows.group() {
                let (given, is_open) = length(row);
                match wanted {
                    Some((least, most)) if !is_open && !(least..=most).contains(&given) => {
                        let message = format!(
                            "the number of values in this row is {given}, but {most} are expected"
                        );
                        self.report(
                            "value-count",
                            row.span(),
                            message,
                            "name the columns, and give one value for each",
                        );
                        break;
                    }
                    _ if !is_open => wanted = Some((given, given)),
                    _ => {}
                }
                if !rows.eat(",") {
                    break;
                }
            }
        }
        if !rows.is_mysql()
            && let Some(mut target) = rows.after("on conflict")
        {
            for column in target.column_list() {
                self.require_column(key, &column);
            }
        }
    }

    /// The fewest and the most values that the first row may have.
    fn value_count(
        &self,
        key: &Key,
        write: &Write,
        mut head: Cursor<'_>,
    ) -> Option<(usize, usize)> {
        head = head.starting_at(write.table.span.end);
        if head.eat_any(&["as", "partition"]).is_some() {
            head.skip();
        }
        if let Some(list) = head.group() {
            let (listed, _) = length(list);
            return if listed > 0 {
                Some((listed, listed))
            } else {
                None
            };
        }
        let table = self.schema.with_known_columns(key)?;
        // PostgreSQL fills in the last columns, and MySQL may hide some.
        let needs_all = self.dialect == Dialect::Sqlite
            && table
                .columns
                .iter()
                .all(|column| !matches!(column.filled, Some(Filled::Stored | Filled::Virtual)));
        Some((
            if needs_all { table.columns.len() } else { 0 },
            table.columns.len(),
        ))
    }
}

/// The items of a list, and whether they may stand for any number: `row.*`, or MySQL's empty row.
fn length(mut list: Cursor<'_>) -> (usize, bool) {
    let mut count = usize::from(!list.is_empty());
    let mut is_open = list.is_empty();
    while let [token, ..] = list.tokens {
        match token.key.as_bytes() {
            b"," => count += 1,
            b"." => is_open |= list.key_at(1) == "*",
            _ => {}
        }
        list.skip();
    }
    (count, is_open)
}
