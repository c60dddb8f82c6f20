//! A table's definition in the terms of the row merge.

use migrate_plan::{Name, ObjectKind};

use super::definition::{ColumnDefinition, Key, TableDefinition, Term};
use super::expression::Expression;
use crate::db::sqlite::quote::{identifier, in_main, literal};
use crate::db::sqlite::schema::{Detail, ROWID_NAMES};
use crate::model::{
    Catalog, CheckConstraint, Column, ColumnKind, KeyPart, ObjectId, Relation, TableShape,
    UniqueKey,
};

pub(in crate::db::sqlite) fn shape(catalog: &Catalog, name: &Name) -> TableShape {
    let mut shape = TableShape {
        relation: Relation {
            name: in_main(name),
            own_rows: in_main(name),
        },
        ..TableShape::default()
    };
    let Some(object) = catalog.get(&ObjectId::table(name)) else {
        return shape;
    };
    let detail = Detail::of(object);
    if detail.is_virtual {
        // It has columns here only if its rows are in no shadow table.
        shape.columns = detail.stored.iter().map(|name| untyped(name)).collect();
        return shape;
    }
    let definition = TableDefinition::parse(&object.definition);
    let table = Table {
        definition: &definition,
        rowid: detail.rowid.as_deref(),
    };
    let keys = unique_keys(catalog, name, &definition);
    shape.columns = table.columns();
    shape.unique_keys = keys.iter().map(|key| table.unique_key(key)).collect();
    shape.checks = table.checks();
    // The rows of shadow tables only make sense together, as their module has written them.
    let is_shadow = object.part_of.is_some();
    let declared = definition.columns.iter().map(|column| &column.name);
    if !is_shadow && declared.eq(object.columns()) {
        shape.keys = keys.iter().filter_map(|key| table.row_key(key)).collect();
    }
    shape
}

/// The keys of the table and of its indexes, the primary key first.
pub(in crate::db::sqlite) fn unique_keys(
    catalog: &Catalog,
    table: &Name,
    definition: &TableDefinition,
) -> Vec<Key> {
    let mut keys = definition.keys.clone();
    keys.sort_by_key(|key| !key.is_primary);
    for index in catalog.of_kind(ObjectKind::Index) {
        if index.part_of.as_ref() == Some(table) {
            keys.extend(definition.key_of_index(&index.definition));
        }
    }
    keys
}

/// The quoted collation of a column that [`shape`] has described.
pub(in crate::db::sqlite) fn collation_of(column: &Column) -> &str {
    match column.data_type.split_once(" COLLATE ") {
        Some((_, collation)) => collation,
        None => "BINARY",
    }
}

struct Table<'a> {
    definition: &'a TableDefinition,
    /// A name for the rowid, if no column holds it.
    rowid: Option<&'a str>,
}

impl Table<'_> {
    fn columns(&self) -> Vec<Column> {
        let mut columns = Vec::new();
        if let Some(rowid) = self.rowid {
            columns.push(Column {
                data_type: "INTEGER".into(),
                kind: ColumnKind::RowId,
                ..untyped(rowid)
            });
        }
        for column in &self.definition.columns {
            let mut data_type = self.affinity(column).to_owned();
            if column.collation() != "BINARY" {
                data_type += &format!(" COLLATE {}", identifier(column.collation()));
            }
            columns.push(Column {
                name: column.name.clone(),
                data_type,
                is_nullable: self.is_nullable(column),
                default: column.default.clone(),
                kind: match &column.generated {
                    Some(expression) => ColumnKind::Generated(format!("AS ({})", expression.sql)),
                    None => ColumnKind::Plain,
                },
            });
        }
        columns
    }

    /// SQLite tries its rules in this order, so `FLOATING POINT` is an integer.
    fn affinity(&self, column: &ColumnDefinition) -> &'static str {
        let declared = &column.declared_type;
        let has = |words: &[&str]| words.iter().any(|word| declared.contains(word));
        let is_any = self.definition.is_strict && declared == "ANY";
        if has(&["INT"]) {
            "INTEGER"
        } else if has(&["CHAR", "CLOB", "TEXT"]) {
            "TEXT"
        } else if has(&["BLOB"]) || declared.is_empty() || is_any {
            "BLOB"
        } else if has(&["REAL", "FLOA", "DOUB"]) {
            "REAL"
        } else {
            "NUMERIC"
        }
    }

    /// The primary key of an ordinary table takes NULL, unless it is the rowid.
    fn is_nullable(&self, column: &ColumnDefinition) -> bool {
        let key_refuses_null = self.definition.is_strict || self.definition.is_without_rowid;
        let refuses_null = column.is_not_null
            || (key_refuses_null && self.is_in_primary_key(column))
            || self.holds_rowid(column);
        !refuses_null
    }

    fn holds_rowid(&self, column: &ColumnDefinition) -> bool {
        self.rowid.is_none() && self.definition.has_rowid_column() && self.is_in_primary_key(column)
    }

    fn is_in_primary_key(&self, column: &ColumnDefinition) -> bool {
        self.definition.primary_key().is_some_and(|key| {
            let mut parts = key.parts.iter();
            parts.any(|part| part.column() == Some(&column.name))
        })
    }

    /// The columns of `key`, if equal values in them mean the same row.
    fn row_key(&self, key: &Key) -> Option<Vec<String>> {
        if key.predicate.is_some() || key.parts.is_empty() {
            return None;
        }
        let mut names = Vec::new();
        for part in &key.parts {
            let column = self.definition.column(part.column()?)?;
            // An index may tell apart values that are equal under their column's collation.
            let is_unique = ["BINARY", &part.collation].contains(&column.collation());
            let may_be_null = self.is_nullable(column) && !key.is_primary;
            if !is_unique || may_be_null || column.generated.is_some() {
                return None;
            }
            if !names.contains(&column.name) {
                names.push(column.name.clone());
            }
        }
        Some(names)
    }

    fn unique_key(&self, key: &Key) -> UniqueKey {
        let mut parts = Vec::new();
        let mut names = Vec::new();
        for part in &key.parts {
            let term = match &part.term {
                Term::Column(name) => {
                    names.push(name.clone());
                    identifier(name)
                }
                Term::Expression(expression) => {
                    names.extend_from_slice(&expression.names);
                    format!("({})", expression.sql)
                }
            };
            parts.push(KeyPart {
                expression: format!("{term} COLLATE {}", identifier(&part.collation)),
                operator: "=".into(),
            });
        }
        let predicate = key.predicate.as_ref();
        names.extend(predicate.into_iter().flat_map(|own| own.names.clone()));
        UniqueKey {
            parts,
            predicate: predicate.map(|predicate| format!("({})", predicate.sql)),
            nulls_match: false,
            columns: self.stored_columns_behind(names),
        }
    }

    fn checks(&self) -> Vec<CheckConstraint> {
        let mut checks = Vec::new();
        for check in &self.definition.checks {
            if !self.reads_rowid(check) {
                checks.push(CheckConstraint {
                    expression: format!("({})", check.sql),
                    columns: self.stored_columns_behind(check.names.clone()),
                });
            }
        }
        for column in &self.definition.columns {
            let is_typed = self.definition.is_strict && column.declared_type != "ANY";
            if column.generated.is_none() && (is_typed || self.holds_rowid(column)) {
                let class = literal(&self.affinity(column).to_ascii_lowercase());
                let name = identifier(&column.name);
                checks.push(CheckConstraint {
                    expression: format!("(typeof({name}) IN ('null', {class}))"),
                    columns: vec![column.name.clone()],
                });
            }
        }
        checks
    }

    /// A staging table has rowids of its own.
    fn reads_rowid(&self, expression: &Expression) -> bool {
        let mut names = ROWID_NAMES.iter();
        names.any(|name| expression.mentions(name) && self.definition.column(name).is_none())
    }

    /// The stored columns among `names`, and those that the generated ones are computed from.
    fn stored_columns_behind(&self, mut names: Vec<String>) -> Vec<String> {
        let mut seen = Vec::new();
        let mut stored = Vec::new();
        while let Some(name) = names.pop() {
            let Some(column) = self.definition.column(&name) else {
                continue;
            };
            if seen.contains(&&column.name) {
                continue;
            }
            seen.push(&column.name);
            match &column.generated {
                Some(expression) => names.extend_from_slice(&expression.names),
                None => stored.push(column.name.clone()),
            }
        }
        stored.reverse();
        stored
    }
}

fn untyped(name: &str) -> Column {
    Column {
        name: name.to_owned(),
        data_type: "BLOB".into(),
        is_nullable: true,
        ..Column::default()
    }
}
