//! A new file has a whole header, which names every table that the file changes.

use std::collections::{HashMap, HashSet};

use migrate_plan::sql::{Object, Span};
use migrate_plan::{Dialect, Name, ObjectKind};

use super::header::{Header, says_none};
use super::section::Section;
use super::template;
use crate::diagnostic::Finding;
use crate::sql::action::Action;
use crate::sql::effects::is_catalog;
use crate::suggest::closest;

const HOW_TO_FIX: &str = "`cargo migrate check --fix`";

/// Checks an up script's header. `known` is what else has been found in the script, so that one
/// mistake is not reported twice.
pub(crate) fn check_header(
    section: &Section<'_>,
    text: &str,
    dialect: Dialect,
    known: &mut Vec<Finding>,
) -> Vec<Finding> {
    let header = &section.header;
    if header.is_excused {
        return Vec::new();
    }
    // Which tables a statement changes cannot be told while its syntax is wrong.
    let is_unreadable = section.is_broken || known.iter().any(|finding| finding.rule == "syntax");
    let mut undeclared = Vec::new();
    if !is_unreadable {
        undeclared = undeclared_tables(section, dialect);
    }
    let count = undeclared.len();
    undeclared.retain(|table| !is_unknown(table, text, known));
    if header.is_absent() {
        let is_complete = !is_unreadable && undeclared.len() == count;
        return vec![absent_header(section, &list(&undeclared), is_complete)];
    }
    let mut findings = Vec::from_iter(missing_recovery(section));
    undeclared.retain(|table| {
        let misspelling = misspelt_in_header(header, table, known);
        let is_explained = misspelling.is_some();
        findings.extend(misspelling);
        !is_explained
    });
    findings.extend(missing_tables(header, text, &undeclared));
    findings
}

fn is_unknown(table: &Object, text: &str, known: &[Finding]) -> bool {
    let written = table.span.of(text);
    known.iter().any(|finding| {
        finding.rule == "unknown-table"
            && finding.is_error()
            && text.get(finding.span.range()) == Some(written)
    })
}

/// `is_complete` says whether `names` is the whole list, and so can be written.
fn absent_header(section: &Section<'_>, names: &str, is_complete: bool) -> Finding {
    let tables = format!("{} {names}", template::TABLES);
    let help = format!(
        "open it with these lines, or let {HOW_TO_FIX} write a header; or, if it is already \
         applied somewhere, cover it with `legacy_through` in migrate.toml:\n{tables}{}",
        recovery_lines(&section.header.missing_recovery())
    );
    let finding = Finding::error("header", section.opening, "this file has no header", help);
    if !is_complete {
        return finding;
    }
    let header = format!("{}\n{}", tables.trim_end(), template::RECOVERY);
    match section.opening.end {
        0 => finding.fixed_by(Span::default(), format!("{header}\n")),
        end => finding.fixed_by(Span::new(end, end), format!("\n{header}")),
    }
}

fn missing_recovery(section: &Section<'_>) -> Option<Finding> {
    let missing = section.header.missing_recovery();
    if missing.is_empty() {
        return None;
    }
    Some(Finding::error(
        "header",
        section.header.tables_line.unwrap_or(section.opening),
        format!("the header lacks `{}`", missing.join("`, `")),
        format!("add:{}", recovery_lines(&missing)),
    ))
}

fn recovery_lines(keys: &[&str]) -> String {
    keys.iter()
        .map(|key| format!("\n-- {key}: what an operator must do"))
        .collect()
}

/// A declared name that no statement touches, and that is nearly that of `changed`, is one typo.
/// The finding about it is taken from `known`.
fn misspelt_in_header(
    header: &Header<'_>,
    changed: &Object,
    known: &mut Vec<Finding>,
) -> Option<Finding> {
    let is_about = |finding: &Finding, table: &Object| {
        finding.rule == "untouched-table" && finding.span == table.span
    };
    let written = header.tables.iter().find(|table| {
        known.iter().any(|finding| is_about(finding, table))
            && closest(&table.name.name, [changed.name.name.as_str()]).is_some()
    })?;
    known.retain(|finding| !is_about(finding, written));
    let meant = header_name(&changed.name);
    let finding = Finding::error(
        "tables-affected",
        written.span,
        format!(
            "`Tables affected` names `{}`, which this file does not touch",
            written.name
        ),
        format!("did you mean `{meant}`? {HOW_TO_FIX} writes that"),
    );
    Some(finding.fixed_by(written.span, meant))
}

fn missing_tables(header: &Header<'_>, text: &str, undeclared: &[&Object]) -> Option<Finding> {
    let first = undeclared.first()?;
    let names = list(undeclared);
    let (step, (span, replacement)) = match header.tables_line {
        Some(_) => (
            format!("add `{names}` to the `Tables affected` line"),
            addition(header.tables_value, text, &names),
        ),
        None => {
            let line = format!("{} {names}", template::TABLES);
            let at = header.recovery_line?.start;
            let edit = (Span::new(at, at), format!("{line}\n"));
            (format!("add `{line}` to the header"), edit)
        }
    };
    let finding = Finding::error(
        "tables-affected",
        first.span,
        format!("this file changes `{names}`, which `Tables affected` does not name"),
        format!("{step}, or run {HOW_TO_FIX}"),
    );
    Some(finding.fixed_by(span, replacement))
}

/// What to replace, and with what, so that the list at `value` also has `names`.
fn addition(value: Span, text: &str, names: &str) -> (Span, String) {
    let listed = value.of(text);
    let is_plain = listed.ends_with(char::is_alphanumeric)
        && listed
            .chars()
            .all(|letter| letter.is_alphanumeric() || "_., ".contains(letter));
    let replacement = if listed.is_empty() {
        format!(" {names}")
    } else if says_none(&listed.to_lowercase()) {
        names.to_owned()
    } else if is_plain {
        format!("{listed}, {names}")
    } else {
        // A remark at the end of the line could swallow what comes after it.
        format!("{names}, {listed}")
    };
    (value, replacement)
}

fn list(tables: &[&Object]) -> String {
    let names = tables.iter().map(|table| header_name(&table.name));
    names.collect::<Vec<_>>().join(", ")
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
