//! The rules of form that every new file keeps: a header that is true, and transactions left to the runner.

use std::collections::{BTreeSet, HashSet};

use migrate_plan::{Dialect, Name, ObjectKind, StatementKind};

use super::{Section, Statement};
use crate::diagnostic::Finding;
use crate::source::Span;
use crate::sql::action::{Action, Alteration, Object};
use crate::sql::cursor::Cursor;
use crate::sql::effects::is_catalog;

/// Checks an up script's header.
pub(crate) fn check_header(section: &Section<'_>, dialect: Dialect) -> Vec<Finding> {
    let header = &section.header;
    if header.is_excused {
        return Vec::new();
    }
    let undeclared = if section.is_broken { Vec::new() } else { undeclared_tables(section, dialect) };
    let names = undeclared.iter().map(|table| header_spelling(&table.name)).collect::<Vec<_>>().join(", ");
    let mut findings = Vec::new();
    let missing = header.missing_recovery();
    if !missing.is_empty() {
        let tables = if header.is_absent() { format!("\n-- Tables affected: {names}") } else { String::new() };
        let lines: String = missing.iter().map(|key| format!("\n-- {key}: what an operator must do")).collect();
        let (message, help) = match header.is_absent() {
            true => (
                "this file has no header".to_owned(),
                format!(
                    "open it with these lines; or, if it is already applied somewhere, cover it with `legacy_through` in migrate.toml:{tables}{lines}"
                ),
            ),
            false => (format!("the header lacks `{}`", missing.join("`, `")), format!("add:{lines}")),
        };
        findings.push(Finding::error("header", header.tables_line.unwrap_or(section.opening), message, help));
    }
    if let Some(first) = undeclared.first().filter(|_| !header.is_absent()) {
        let help = match header.tables_line {
            Some(_) => format!("add `{names}` to the `Tables affected` line"),
            None => format!("add `-- Tables affected: {names}` to the header"),
        };
        findings.push(Finding::error(
            "tables-affected",
            first.span,
            format!("this file changes `{names}`, which `Tables affected` does not name"),
            help,
        ));
    }
    findings
}

/// A name as `Tables affected` reads it back.
fn header_spelling(name: &Name) -> String {
    let is_plain = |part: &str| {
        !part.starts_with(char::is_numeric) && part.chars().all(|letter| letter.is_alphanumeric() || letter == '_')
    };
    let spelt =
        |part: &String| if is_plain(part) { part.clone() } else { format!("\"{}\"", part.replace('"', "\"\"")) };
    name.schema.iter().chain([&name.name]).map(spelt).collect::<Vec<_>>().join(".")
}

fn undeclared_tables<'s>(section: &'s Section<'_>, dialect: Dialect) -> Vec<&'s Object> {
    let key = |table: &Object| table.name.name.to_lowercase();
    let is_declared = |table: &Object, declared: &BTreeSet<(String, Option<String>)>| {
        let schema = table.name.schema.as_ref().map(|schema| schema.to_lowercase());
        match schema {
            Some(_) => declared.contains(&(key(table), schema)) || declared.contains(&(key(table), None)),
            None => declared.range((key(table), None)..).next().is_some_and(|(name, _)| *name == key(table)),
        }
    };
    let declared = section
        .header
        .tables
        .iter()
        .map(|table| (key(table), table.name.schema.as_ref().map(|schema| schema.to_lowercase())))
        .collect();
    // Scratch tables, which the file makes and gives up again, need no mention.
    let (mut created, mut exempt, mut changed) = (HashSet::new(), HashSet::new(), Vec::new());
    let plain = section.statements.iter().filter(|statement| !statement.reading.is_block);
    for action in plain.flat_map(|statement| &statement.reading.actions) {
        let (table, new_name) = match action {
            Action::CreateTable(create) => {
                created.insert(key(&create.table));
                if create.temporary || matches!(create.table.name.schema.as_deref(), Some("temp" | "pg_temp")) {
                    exempt.insert(key(&create.table));
                }
                changed.extend(section.header.tables_line.is_none().then_some(&create.table));
                continue;
            }
            Action::Create(create) if matches!(create.kind, ObjectKind::View | ObjectKind::MaterializedView) => {
                exempt.insert(key(&create.object));
                continue;
            }
            Action::AlterTable(alter) => (
                &alter.table,
                alter
                    .clauses
                    .iter()
                    .find_map(|clause| if let Alteration::RenameTo(to) = &clause.alteration { Some(to) } else { None }),
            ),
            Action::Rename { kind: ObjectKind::Table, from, to, .. } => (from, Some(to)),
            Action::Drop(drop) if drop.kind == ObjectKind::Table => (&drop.object, None),
            Action::CreateIndex(index) => (&index.table, None),
            Action::Write(write) if write.is_certain => (&write.table, None),
            _ => continue,
        };
        let is_given_up = new_name.is_some() || matches!(action, Action::Drop(_));
        if (is_given_up && created.contains(&key(table))) || new_name.is_some_and(|to| is_declared(to, &declared)) {
            exempt.insert(key(table));
        }
        created.extend(new_name.map(key));
        changed.push(table);
    }
    changed.retain(|table| {
        let is_internal =
            is_catalog(&table.name, dialect) || (dialect == Dialect::Sqlite && key(table).starts_with("sqlite_"));
        !is_internal && !is_declared(table, &declared) && exempt.insert(key(table))
    });
    changed
}

/// Checks what a script does with transactions. `is_notx` is for a file named `…_notx.sql`.
pub(crate) fn check_transactions(section: &Section<'_>, dialect: Dialect, is_notx: bool) -> Vec<Finding> {
    let check = |(index, statement)| {
        if is_notx && !section.no_transaction {
            notx_fault(statement, dialect)
        } else {
            transaction_fault(section, index, dialect)
        }
    };
    let mut findings: Vec<_> = section.statements.iter().enumerate().filter_map(check).collect();
    // A misplaced BEGIN and its COMMIT are one mistake.
    findings.dedup_by(|next, previous| next.message == CONTROL && previous.message == CONTROL);
    findings
}

const CONTROL: &str = "a migration may not start or end transactions of its own";

fn transaction_fault(section: &Section<'_>, index: usize, dialect: Dialect) -> Option<Finding> {
    let statement = &section.statements[index];
    let wrong = |span: Span, message: &str, help: &str| Some(Finding::error("transaction", span, message, help));
    let words = Cursor::new(&statement.tokens, dialect);
    let leaves_one_open = words.at("xa")
        || words.at("prepare transaction")
        || (statement.reading.kind == StatementKind::Commit && words.has("and chain"));
    match statement.reading.kind {
        _ if section.no_transaction => None,
        _ if leaves_one_open => wrong(statement.head(), CONTROL, "remove it: the runner commits the file"),
        StatementKind::Begin | StatementKind::Commit
            if wrapper(section).is_some_and(|(first, last)| index == first || index == last) =>
        {
            None
        }
        StatementKind::Begin | StatementKind::Commit | StatementKind::Rollback => wrong(
            statement.head(),
            CONTROL,
            "remove it: the file runs in a transaction. To commit midway, split the file, or open it with `-- no-transaction`",
        ),
        StatementKind::OutsideTransaction => {
            let is_index = dialect == Dialect::Postgres
                && statement
                    .reading
                    .actions
                    .iter()
                    .any(|action| matches!(action, Action::CreateIndex(_) | Action::Drop(_)));
            let help = match is_index {
                true => {
                    "move it to a file of its own whose name ends in `_notx.sql`, or open this file with `-- no-transaction`"
                }
                false => "move it to a file of its own that opens with `-- no-transaction`",
            };
            wrong(statement.head(), "this statement cannot run inside a transaction", help)
        }
        _ => None,
    }
}

/// The `BEGIN` and `COMMIT` around a whole file. Settings may stand outside them, as SQLite's pragmas must.
fn wrapper(section: &Section<'_>) -> Option<(usize, usize)> {
    let works = |statement: &Statement<'_>| {
        !matches!(statement.reading.kind, StatementKind::Session | StatementKind::ForeignKeys { .. })
    };
    let (first, last) = (section.statements.iter().position(works)?, section.statements.iter().rposition(works)?);
    let kind = |index: usize| section.statements[index].reading.kind;
    (kind(first) == StatementKind::Begin && kind(last) == StatementKind::Commit).then_some((first, last))
}

fn notx_fault(statement: &Statement<'_>, dialect: Dialect) -> Option<Finding> {
    let mut cursor = Cursor::new(&statement.tokens, dialect);
    let (message, help) = match cursor.eat_any(&[
        "create index concurrently",
        "create unique index concurrently",
        "drop index concurrently",
    ]) {
        Some(_) if cursor.at("if not exists") || cursor.at("if exists") => return None,
        Some("drop index concurrently") => {
            ("this could not be run again after an interruption", "write `DROP INDEX CONCURRENTLY IF EXISTS`")
        }
        Some(_) => (
            "this could not be run again after an interruption",
            "write `CREATE INDEX CONCURRENTLY IF NOT EXISTS`, and name the index",
        ),
        None => (
            "a `_notx` file may hold only `CREATE INDEX CONCURRENTLY IF NOT EXISTS` and `DROP INDEX CONCURRENTLY IF EXISTS`",
            "move this statement to another file, or open this one with `-- no-transaction`",
        ),
    };
    Some(Finding::error("transaction", statement.head(), message, help))
}
