//! MySQL's `MODIFY` and `CHANGE`, which often leave a column's values as they are.

use migrate_plan::Change;
use migrate_plan::sql::Ident;

use super::action::Column;

/// A new definition of a MySQL column, if all that it says about the values can be compared with
/// the live table's.
pub(super) fn restatement(from: &Ident, column: &Column) -> Option<Change> {
    let data_type = &column.data_type;
    if column.filled.is_some() || data_type.collation.is_some() || !column.constraints.is_empty() {
        return None;
    }
    let (name, sign) = data_type
        .name
        .strip_suffix(" unsigned")
        .map_or((data_type.name.as_str(), ""), |name| (name, " unsigned"));
    let stored_as = match (name, &data_type.arguments[..]) {
        ("integer", _) => format!("int{sign}"),
        ("bool" | "boolean", _) => "tinyint".to_owned(),
        ("tinyint" | "smallint" | "mediumint" | "int" | "bigint", _) => format!("{name}{sign}"),
        (
            "text" | "mediumtext" | "longtext" | "blob" | "mediumblob" | "longblob" | "date"
            | "datetime" | "double",
            [],
        ) => format!("{name}{sign}"),
        ("char" | "varchar" | "binary" | "varbinary" | "datetime" | "decimal", sizes @ [_, ..]) => {
            format!("{name}({}){sign}", sizes.join(","))
        }
        _ => return None,
    };
    Some(Change::RestateColumn {
        column: from.text.clone(),
        stored_as,
        not_null: column.not_null,
    })
}
