//! A new file has a whole header, which names every table that the file changes.

use std::collections::{HashMap, HashSet};

use migrate_plan::sql::Object;
use migrate_plan::{Dialect, Name, ObjectKind};

use super::section::Section;
use crate::diagnostic::Finding;
use crate::sql::action::Action;
use crate::sql::effects::is_catalog;

/// Checks an up script's header.
pub(crate) fn check_header(section: &Section<'_>, dialect: Dialect) -> Vec<Finding> {
    let header = &section.header;
    if header.is_excused {
        return Vec::new();
    }
    let undeclared = if section.is_broken {
        Vec::new()
    } else {
        undeclared_tables(section, dialect)
    };
    let names = undeclared
        .iter()
        .map(|table| header_name(&table.name))
        .collect::<Vec<_>>()
        .join(", ");
    let mut findings = Vec::new();
    let missing = header.missing_recovery();
    if !missing.is_empty() {
        let tables = if header.is_absent() {
            format!("\n-- Tables affected: {names}")
        } else {
            String::new()
        };
        let lines: String = missing
            .iter()
            .map(|key| format!("\n-- {key}: what an operator must do"))
            .collect();
        let (message, help) = if header.is_absent() {
            (
                "this file has no header".to_owned(),
                format!(
                    "open it with these lines; or, if it is already applied somewhere, cover it \
                     with `legacy_through` in migrate.toml:{tables}{lines}"
                ),
            )
        } else {
            (
                format!("the header lacks `{}`", missing.join("`, `")),
                format!("add:{lines}"),
            )
        };
        findings.push(Finding::error(
            "header",
            header.tables_line.unwrap_or(section.opening),
            message,
            help,
        ));
    }
    if !header.is_absent()
        && let Some(first) = undeclared.first()
    {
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
fn header_name(name: &Name) -> String {
    let is_plain = |part: &str| {
        !part.starts_with(char::is_numeric)
            && part
                .chars()
                .all(|letter| letter.is_alphanumeric() || letter == '_')
    };
    let quoted = |part: &String| {
        if is_plain(part) {
            part.clone()
        } else {
            format!("\"{}\"", part.replace('"', "\"\""))
        }
    };
    name.schema
        .iter()
        .chain([&name.name])
        .map(quoted)
        .collect::<Vec<_>>()
        .join(".")
}

fn undeclared_tables<'s>(section: &'s Section<'_>, dialect: Dialect) -> Vec<&'s Object> {
    let key = |table: &Object| table.name.name.to_lowercase();
    let schema = |table: &Object| {
        table
            .name
            .schema
            .as_ref()
            .map(|schema| schema.to_lowercase())
    };
    let mut declared: HashMap<_, Vec<_>> = HashMap::new();
    for table in &section.header.tables {
        declared.entry(key(table)).or_default().push(schema(table));
    }
    // A name without a schema, on either side, stands for any.
    let is_declared = |table: &Object| {
        declared.get(&key(table)).is_some_and(|schemas| {
            table.name.schema.is_none()
                || schemas.contains(&None)
                || schemas.contains(&schema(table))
        })
    };
    // Scratch tables, which the file makes and gives up again, need no mention.
    let mut created = HashSet::new();
    let mut exempt = HashSet::new();
    let mut changed = Vec::new();
    let plain = section
        .statements
        .iter()
        .filter(|statement| !statement.reading.is_block);
    for action in plain.flat_map(|statement| &statement.reading.actions) {
        let (table, new_name) = match action {
            Action::CreateTable(create) => {
                created.insert(key(&create.table));
                if create.temporary
                    || matches!(
                        create.table.name.schema.as_deref(),
                        Some("temp" | "pg_temp")
                    )
                {
                    exempt.insert(key(&create.table));
                }
                if section.header.tables_line.is_none() {
                    changed.push(&create.table);
                }
                continue;
            }
            Action::Create(create)
                if matches!(create.kind, ObjectKind::View | ObjectKind::MaterializedView) =>
            {
                exempt.insert(key(&create.object));
                continue;
            }
            Action::AlterTable(alter) => (&alter.table, action.renamed_table().map(|(_, to)| to)),
            Action::Rename {
                kind: ObjectKind::Table,
                from,
                to,
                ..
            } => (from, Some(to)),
            Action::Drop(drop) if drop.kind == ObjectKind::Table => (&drop.object, None),
            Action::CreateIndex(index) => (&index.table, None),
            Action::Write(write) if write.is_certain => (&write.table, None),
            _ => continue,
        };
        let is_given_up = new_name.is_some() || matches!(action, Action::Drop(_));
        if (is_given_up && created.contains(&key(table))) || new_name.is_some_and(is_declared) {
            exempt.insert(key(table));
        }
        created.extend(new_name.map(key));
        changed.push(table);
    }
    changed.retain(|table| {
        let is_internal = is_catalog(&table.name, dialect)
            || (dialect == Dialect::Sqlite && key(table).starts_with("sqlite_"));
        !is_internal && !is_declared(table) && exempt.insert(key(table))
    });
    changed
}
