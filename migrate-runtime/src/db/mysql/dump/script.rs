//! The files before and after the rows, as the vendor's client reads them.

use migrate_plan::ObjectKind;

use crate::db::mysql::catalog::{
    Detail, Shape, default_collation_statement, drop_statement, in_creation_order,
};
use crate::db::mysql::server::load_settings;
use crate::error::Result;
use crate::model::Object;

/// What each file starts with, so that it also loads alone.
pub(super) fn preamble(with_history: bool) -> String {
    let history = if with_history {
        "SET system_versioning_insert_history = 1;\n"
    } else {
        ""
    };
    format!(
        "{};\n/*M!100201 SET check_constraint_checks = 0, innodb_strict_mode = 0 */;\n{history}",
        load_settings()
    )
}

/// The database's defaults, its sequences, and its tables without their triggers.
pub(super) fn tables(objects: &[&Object]) -> Result<String> {
    let mut script = preamble(false);
    for object in objects {
        let (name, detail) = (&object.id.name.name, Detail::of(object));
        let statements = match object.id.kind {
            ObjectKind::Database => vec![object.definition.clone()],
            ObjectKind::Sequence => {
                let advance = detail.position.map(|position| position.advance(name));
                [drop_statement(&object.id), object.definition.clone()]
                    .into_iter()
                    .chain(advance)
                    .collect()
            }
            ObjectKind::Table => {
                let shape = Shape::parse(&object.definition)?;
                let mut statements = vec![
                    drop_statement(&object.id),
                    shape.create(name, detail.counter),
                ];
                statements.extend(shape.drop_defaults(name));
                statements
            }
            _ => continue,
        };
        script.extend(statements.into_iter().map(|statement| statement + ";\n"));
    }
    Ok(script)
}

/// Histograms, routines, views, triggers and events. The client stops at a view that no longer works, so `broken` ones come last.
pub(super) fn programs(objects: &[&Object], collation: &str, broken: &[String]) -> Vec<u8> {
    let mut programs = in_creation_order(objects.iter().copied());
    programs.sort_by_key(|(object, _)| {
        object.id.kind == ObjectKind::View && broken.contains(&object.id.name.name)
    });
    let mut script = Vec::new();
    for object in objects {
        if let Some(histogram) = Detail::of(object).histogram {
            let statement = histogram.create_statement(&object.id.name.name);
            script
                .extend(format!("SET NAMES utf8mb4, sql_mode = '';\n{statement};\n").into_bytes());
        }
    }
    for (object, program) in programs {
        let sql = program.sql_in(None);
        let mut delimiter = ";;".to_owned();
        while sql.contains(&delimiter) {
            delimiter.push(';');
        }
        let own_collation =
            Some(&program.database_collation).filter(|own| !own.is_empty() && *own != collation);
        let switch_to = |collation: &str| default_collation_statement(collation) + ";\n";
        let before = format!(
            "SET NAMES utf8mb4, sql_mode = '{}';\n{};\n{}{};\nDELIMITER {delimiter}\n",
            if object.id.qualifier.starts_with("package") {
                "ORACLE"
            } else {
                ""
            },
            drop_statement(&object.id),
            own_collation.map(|own| switch_to(own)).unwrap_or_default(),
            program.settings(),
        );
        let after = format!(
            "\n{delimiter}\nDELIMITER ;\n{}",
            own_collation
                .map(|_| switch_to(collation))
                .unwrap_or_default()
        );
        script.extend(
            [
                before.into_bytes(),
                program.encode(&sql),
                after.into_bytes(),
            ]
            .concat(),
        );
    }
    script
}
