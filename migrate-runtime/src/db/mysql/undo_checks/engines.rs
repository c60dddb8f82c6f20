//! Whether reloading a table is known to bring its rows back.

use crate::db::mysql::error::MySqlError;
use crate::db::mysql::schema::{Storage, TableDefinition, is_readable};
use crate::db::mysql::topology::Topology;
use crate::error::Result;
use crate::model::Object;

/// Refuses the tables among `objects` whose engine is external or unknown, or that a cluster does not
/// replicate.
pub(crate) fn check_engines(objects: &[&Object], topology: &Topology) -> Result<()> {
    let mut gaps = Vec::new();
    for object in objects {
        if object.table.is_none() || !is_readable(object) {
            continue;
        }
        let definition = TableDefinition::parse(&object.definition)?;
        let engine = definition.option("ENGINE").unwrap_or_default();
        let reason = match definition.storage() {
            Storage::Own if topology.keeps_rows_local(engine) => {
                "is not replicated by Galera, so a reload would empty the table on the other nodes"
            }
            Storage::Own | Storage::Nothing => continue,
            Storage::External => "keeps them outside the database",
            Storage::Unknown => "is not known to take them back",
        };
        gaps.push(format!(
            "the rows of {}: the engine {engine} {reason}",
            object.id
        ));
    }
    if gaps.is_empty() {
        return Ok(());
    }
    Err(MySqlError::UnrestorableRows(gaps).into())
}

#[cfg(test)]
mod tests {
    use migrate_plan::Name;

    use super::*;
    use crate::error::ErrorKind;
    use crate::model::{ObjectId, Table};

    fn check(engine: &str) -> Result<()> {
        let definition = format!("CREATE TABLE `t` (\n  `n` int\n) ENGINE={engine}");
        let mut table = Object::new(ObjectId::table(&Name::bare("t")), definition);
        table.table = Some(Table::default());
        check_engines(&[&table], &Topology::default())
    }

    #[test]
    fn only_engines_known_to_take_rows_back_are_accepted() {
        for engine in ["InnoDB", "myisam", "BLACKHOLE"] {
            check(engine).unwrap();
        }
        for (engine, reason) in [("FEDERATED", "outside"), ("Columnstore", "not known")] {
            let error = check(engine).unwrap_err();
            assert_eq!(error.kind, ErrorKind::Unsupported);
            assert!(
                error.message.contains(engine) && error.message.contains(reason),
                "{error}"
            );
            assert!(error.help.unwrap().contains("allow_incomplete_backup"));
        }
    }
}
