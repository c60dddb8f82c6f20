//! The files before and after the rows, as the vendor's client reads them.

use migrate_plan::ObjectKind;

use crate::db::mysql::schema::{
    ObjectDetail, Program, TableDefinition, default_collation, default_collation_statement,
    drop_statement, in_creation_order, is_package,
};
use crate::db::mysql::server::load_settings;
use crate::error::Result;
use crate::format::Content;
use crate::model::{Catalog, Object, ObjectId};
use crate::storage::Draft;

/// What each file starts with, so that it also loads alone.
pub(super) fn preamble(with_history: bool) -> String {
    let mut preamble = format!(
        "{};\n/*M!100201 SET check_constraint_checks = 0, innodb_strict_mode = 0 */;\n",
        load_settings()
    );
    if with_history {
        preamble += "SET system_versioning_insert_history = 1;\n";
    }
    preamble
}

/// Writes the database's defaults, its sequences, and its tables without their triggers.
pub(crate) async fn write_tables(objects: &[&Object], draft: &mut Draft) -> Result<()> {
    let mut script = preamble(false);
    for object in objects {
        for statement in table_statements(object)? {
            script += &statement;
            script += ";\n";
        }
    }
    write_script("tables", script.as_bytes(), draft).await
}

/// Writes the histograms, routines, views, triggers and events, if there are any.
pub(super) async fn write_programs(
    objects: &[&Object],
    catalog: &Catalog,
    broken_views: &[String],
    draft: &mut Draft,
) -> Result<()> {
    let mut script = Vec::new();
    for object in objects {
        if let Some(histogram) = ObjectDetail::of(object).histogram {
            let statement = histogram.create_statement(&object.id.name.name);
            script.extend(format!("SET NAMES utf8mb4, sql_mode = '';\n{statement};\n").bytes());
        }
    }
    let mut programs = in_creation_order(objects.iter().copied());
    // The client stops at a view that no longer works, so those come last.
    programs.sort_by_key(|(object, _)| {
        object.id.kind == ObjectKind::View && broken_views.contains(&object.id.name.name)
    });
    let collation = default_collation(catalog).unwrap_or_default();
    for (object, program) in programs {
        append_program(&mut script, &object.id, &program, &collation);
    }
    if script.is_empty() {
        return Ok(());
    }
    write_script("programs", &script, draft).await
}

async fn write_script(label: &str, script: &[u8], draft: &mut Draft) -> Result<()> {
    let mut file = draft.create_file(label, "sql");
    file.write(script).await?;
    draft.add(file, Content::default()).await
}

fn table_statements(object: &Object) -> Result<Vec<String>> {
    let name = &object.id.name.name;
    let mut statements = Vec::new();
    match object.id.kind {
        ObjectKind::Database => statements.push(object.definition.clone()),
        ObjectKind::Sequence => {
            statements.push(drop_statement(&object.id));
            statements.push(object.definition.clone());
            if let Some(position) = ObjectDetail::of(object).position {
                statements.push(position.advance_statement(name));
            }
        }
        ObjectKind::Table => {
            let definition = TableDefinition::parse(&object.definition)?;
            statements.push(drop_statement(&object.id));
            statements.push(definition.create_statement(name, ObjectDetail::of(object).counter));
            statements.extend(definition.drop_defaults_statement(name));
        }
        _ => {}
    }
    Ok(statements)
}

/// `collation` is the database's default.
fn append_program(script: &mut Vec<u8>, id: &ObjectId, program: &Program, collation: &str) {
    let sql = program.sql_in(None);
    let mut delimiter = ";;".to_owned();
    while sql.contains(&delimiter) {
        delimiter.push(';');
    }
    let mode = if is_package(id) { "ORACLE" } else { "" };
    let mut before = format!(
        "SET NAMES utf8mb4, sql_mode = '{mode}';\n{};\n",
        drop_statement(id)
    );
    let mut after = format!("\n{delimiter}\nDELIMITER ;\n");
    if let Some(own) = program.other_collation(collation) {
        before += &format!("{};\n", default_collation_statement(own));
        after += &format!("{};\n", default_collation_statement(collation));
    }
    before += &format!("{};\nDELIMITER {delimiter}\n", program.settings());
    script.extend(before.bytes());
    script.extend(program.encode(&sql));
    script.extend(after.bytes());
}
