//! A table as the row merge needs to know it.

/// What SQL needs to read and write a table's rows, and what those rows must satisfy.
///
/// Expressions name the table's columns without a qualifier. A shape is worked out from a catalog
/// when it is needed, and is never stored.
#[derive(Clone, Debug, Default)]
pub(crate) struct TableShape {
    pub relation: Relation,
    /// In the table's order. It is empty for a table whose rows are all in its partitions.
    pub columns: Vec<Column>,
    /// The sets of stored columns that can identify a row, the primary key first. It is empty if
    /// the table has none, or if its rows cannot be put back one by one.
    pub keys: Vec<Vec<String>>,
    /// The primary key, and each unique index or exclusion constraint.
    pub unique_keys: Vec<UniqueKey>,
    /// The conditions that every row passes, other than `NOT NULL`.
    pub checks: Vec<CheckConstraint>,
}

/// How SQL names a table.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Relation {
    /// Its quoted name, as `INSERT` takes it.
    pub name: String,
    /// What stands for its own rows and not its heirs' after `FROM`, `UPDATE` or `DELETE FROM`.
    pub own_rows: String,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Column {
    pub name: String,
    /// A type and collation that a staging table can be given now, and that holds and compares the
    /// column's values exactly. Columns for which this differs need a conversion between them.
    pub data_type: String,
    pub is_nullable: bool,
    /// The expression that fills it in a row that names no value, if that can be evaluated now.
    pub default: Option<String>,
    pub kind: ColumnKind,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) enum ColumnKind {
    #[default]
    Plain,
    /// The server changes it in each `UPDATE` that does not assign it.
    #[cfg_attr(not(feature = "mysql"), expect(dead_code))]
    SetOnUpdate,
    /// An `INSERT` can give it a value, but an `UPDATE` cannot.
    #[cfg_attr(not(feature = "postgres"), expect(dead_code))]
    InsertOnly,
    /// SQLite's hidden rowid. It comes back where it is free, and is never a conflict.
    RowId,
    /// The server computes it. This is the clause that follows the type in its definition.
    Generated(String),
}

/// Two rows collide if each of the parts matches.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct UniqueKey {
    pub parts: Vec<KeyPart>,
    /// The condition of a partial index.
    pub predicate: Option<String>,
    /// Whether two NULLs match.
    pub nulls_match: bool,
    /// The stored columns that its parts and its predicate depend on.
    pub columns: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct KeyPart {
    /// A quoted column or an expression, with the index's collation.
    pub expression: String,
    /// `=`, or the operator of an exclusion constraint.
    pub operator: String,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct CheckConstraint {
    /// A row breaks it if this is false.
    pub expression: String,
    /// The stored columns that it depends on.
    pub columns: Vec<String>,
}

impl TableShape {
    pub fn column(&self, name: &str) -> Option<&Column> {
        // SQLite keeps the letter case in which a foreign key spells a column.
        let exact = self.columns.iter().find(|column| column.name == name);
        let mut columns = self.columns.iter();
        exact.or_else(|| columns.find(|column| column.name.eq_ignore_ascii_case(name)))
    }

    /// Whether `other` has the same columns, by name and type.
    pub fn has_columns_of(&self, other: &Self) -> bool {
        let mut pairs = self.columns.iter().zip(&other.columns);
        self.columns.len() == other.columns.len()
            && pairs.all(|(ours, theirs)| {
                ours.name == theirs.name && ours.data_type == theirs.data_type
            })
    }

    /// The columns that an `INSERT` gives values to.
    pub fn stored_columns(&self) -> impl Iterator<Item = &Column> {
        self.columns.iter().filter(|column| column.is_stored())
    }
}

impl Column {
    pub fn is_stored(&self) -> bool {
        !matches!(self.kind, ColumnKind::Generated(_))
    }
}
