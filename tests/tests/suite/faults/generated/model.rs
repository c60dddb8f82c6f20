//! Just enough of a schema to write statements that are valid for it.

use fastrand::Rng;
use migrate_tests::Dialect;

use super::values::{ZoneUse, documents};

/// The seed of one statement.
#[derive(Clone, Copy, Debug)]
pub struct Choices(pub u64);

impl Choices {
    pub fn dice(self) -> Rng {
        Rng::with_seed(self.0)
    }
}

/// Names are kept quoted, ready for SQL. Beside the tables here, `log`, `tally` and `guard` always
/// exist.
#[derive(Clone)]
pub struct Model {
    pub dialect: Dialect,
    pub tables: Vec<Table>,
    pub dependents: Vec<Dependent>,
    pub zones: ZoneUse,
    pub dice: Rng,
    /// The statements written since they were last taken.
    pub statements: Vec<String>,
    /// Whether to leave views, triggers and routines broken where the server allows it.
    careless: bool,
    serial: usize,
}

#[derive(Clone)]
pub struct Table {
    pub name: String,
    /// Whether its `id` is a primary key.
    pub keyed: bool,
    /// Whether foreign keys, triggers and rebuilds work on it: it is not partitioned, nor MyISAM.
    pub ordinary: bool,
    /// All but `id`, and those that are a [`Sort::GeneratedColumn`].
    pub columns: Vec<Column>,
}

#[derive(Clone)]
pub struct Column {
    pub name: String,
    pub kind: Kind,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Integer,
    Text,
    Real,
    Decimal,
    Bytes,
    Date,
    /// A point in time, which each session reads and writes in its own zone.
    Instant,
    Json,
    /// PostgreSQL's `hstore`.
    Pairs,
    Mood,
    /// Holds another table's `id`.
    Reference,
    /// Computed from a constant.
    Generated,
}

/// Something that stands in the way of dropping, retyping or renaming what it uses.
#[derive(Clone)]
pub struct Dependent {
    pub name: String,
    pub sort: Sort,
    pub table: String,
    /// What else it uses: columns, a parent table, another view.
    pub uses: Vec<String>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Sort {
    Index,
    Check,
    /// One that is computed from another column.
    GeneratedColumn,
    ForeignKey,
    /// One whose name the server chose, or that SQLite cannot drop.
    FixedForeignKey,
    Trigger,
    View,
    MaterializedView,
    Procedure,
    Policy,
}

impl Model {
    pub fn new(dialect: Dialect, zones: ZoneUse) -> Self {
        let dice = Rng::with_seed(0);
        Self {
            dialect,
            tables: vec![],
            dependents: vec![],
            zones,
            dice,
            statements: vec![],
            careless: false,
            serial: 0,
        }
    }

    pub fn careless(&self) -> Self {
        Self {
            careless: true,
            ..self.clone()
        }
    }

    pub fn say(&mut self, sql: impl Into<String>) -> Option<()> {
        self.statements.push(sql.into());
        Some(())
    }

    pub fn one_of<T: Clone>(&mut self, items: &[T]) -> Option<T> {
        self.dice.choice(items).cloned()
    }

    /// A new name, now and then an awkward one.
    pub fn name(&mut self, stem: &str) -> String {
        self.serial += 1;
        let infix = self
            .one_of(&["", "", "", "", "", "_X", " ", ";", "é", "\"", "'"])
            .unwrap();
        self.dialect.quote(&format!("{stem}{infix}{}", self.serial))
    }

    pub fn table(&mut self, fits: impl Fn(&Table) -> bool) -> Option<Table> {
        let fitting: Vec<Table> = self
            .tables
            .iter()
            .filter(|table| fits(table))
            .cloned()
            .collect();
        self.one_of(&fitting)
    }

    pub fn column(&mut self, fits: impl Fn(&Table, Kind) -> bool) -> Option<(Table, Column)> {
        let pairs = self
            .tables
            .iter()
            .flat_map(|table| table.columns.iter().map(|it| (table.clone(), it.clone())));
        let fitting: Vec<_> = pairs
            .filter(|(table, column)| fits(table, column.kind))
            .collect();
        self.one_of(&fitting)
    }

    pub fn dependent(&mut self, sorts: &[Sort]) -> Option<Dependent> {
        let fitting: Vec<_> = self
            .dependents
            .iter()
            .filter(|it| sorts.contains(&it.sort))
            .cloned()
            .collect();
        self.one_of(&fitting)
    }

    pub fn table_mut(&mut self, name: &str) -> &mut Table {
        self.tables
            .iter_mut()
            .find(|table| table.name == name)
            .unwrap()
    }

    pub fn attach(&mut self, sort: Sort, name: &str, table: &Table, uses: &[&str]) {
        let uses = uses.iter().map(|&it| it.to_owned()).collect();
        self.dependents.push(Dependent {
            name: name.into(),
            sort,
            table: table.name.clone(),
            uses,
        });
    }

    /// Follows a table or a column to its new name.
    pub fn renamed(&mut self, from: &str, to: &str) {
        let tables = self.tables.iter_mut().flat_map(|it| {
            it.columns
                .iter_mut()
                .map(|it| &mut it.name)
                .chain([&mut it.name])
        });
        let dependents = self
            .dependents
            .iter_mut()
            .flat_map(|it| it.uses.iter_mut().chain([&mut it.table]));
        tables
            .chain(dependents)
            .filter(|name| *name == from)
            .for_each(|name| *name = to.into());
    }

    pub fn users_of(&self, name: &str) -> Vec<Dependent> {
        self.dependents
            .iter()
            .filter(|it| it.table == name || it.uses.iter().any(|used| used == name))
            .cloned()
            .collect()
    }

    /// Drops what would keep a table or a column from being dropped; nothing, if that cannot be
    /// done.
    pub fn clear_away(&mut self, name: &str) -> Option<()> {
        for user in self.users_of(name) {
            let outlives_its_table = matches!(
                user.sort,
                Sort::View | Sort::MaterializedView | Sort::Procedure
            );
            if user.table == name && !outlives_its_table && !user.uses.contains(&user.table) {
                self.dependents.retain(|it| it.name != user.name);
            } else if !self.may_break(&user) {
                self.drop_dependent(&user)?;
            }
        }
        Some(())
    }

    /// Drops what spells out `name`, and would not follow it to a new one.
    pub fn clear_for_rename(&mut self, name: &str) -> Option<()> {
        for user in self.users_of(name) {
            let spells_it = user.sort == Sort::Procedure
                || (user.sort == Sort::View && self.dialect == Dialect::MySql);
            let pins_a_column = self.dialect.is_oracle()
                && matches!(user.sort, Sort::Check | Sort::GeneratedColumn)
                && user.table != name;
            if (spells_it || pins_a_column) && !self.may_break(&user) {
                self.drop_dependent(&user)?;
            }
        }
        Some(())
    }

    fn may_break(&mut self, user: &Dependent) -> bool {
        let unchecked = user.sort == Sort::Procedure
            || (user.sort == Sort::View && self.dialect == Dialect::MySql);
        let broken = self.careless && unchecked && self.dice.bool();
        if broken {
            self.forget(&user.name);
        }
        broken
    }

    /// Takes an object, and all that is built on it, out of the model.
    pub fn forget(&mut self, name: &str) {
        self.dependents.retain(|it| it.name != name);
        self.users_of(name)
            .iter()
            .for_each(|user| self.forget(&user.name));
    }

    pub fn drop_dependent(&mut self, dependent: &Dependent) -> Option<()> {
        let Dependent { name, table, .. } = dependent;
        if !self.dependents.iter().any(|it| it.name == *name) {
            return Some(());
        }
        self.users_of(name)
            .iter()
            .try_for_each(|user| self.drop_dependent(user))?;
        self.dependents.retain(|it| it.name != *name);
        let on_table = format!(" ON {table}");
        self.say(match dependent.sort {
            Sort::FixedForeignKey => return None,
            Sort::Index => format!("DROP INDEX {name}{}", self.dialect.pick("", "", &on_table)),
            Sort::ForeignKey if self.dialect == Dialect::MySql => {
                format!("ALTER TABLE {table} DROP FOREIGN KEY {name}")
            }
            Sort::Check | Sort::ForeignKey => format!("ALTER TABLE {table} DROP CONSTRAINT {name}"),
            Sort::GeneratedColumn => format!("ALTER TABLE {table} DROP COLUMN {name}"),
            Sort::Trigger => format!(
                "DROP TRIGGER {name}{}",
                self.dialect.pick("", &on_table, "")
            ),
            Sort::View => format!("DROP VIEW {name}"),
            Sort::MaterializedView => format!("DROP MATERIALIZED VIEW {name}"),
            Sort::Procedure => format!("DROP PROCEDURE {name}"),
            Sort::Policy => format!("DROP POLICY {name}{on_table}"),
        })
    }

    /// A new column, and its definition.
    pub fn new_column(&mut self) -> (Column, String) {
        use Kind::{
            Bytes, Date, Decimal, Generated, Instant, Integer, Json, Mood, Pairs, Real, Text,
        };
        let particular = self.dialect.pick(Json, Pairs, Json);
        let kind = self
            .one_of(&[
                Integer, Integer, Text, Text, Real, Decimal, Bytes, Date, Mood, Generated, Instant,
                Instant, Json, particular,
            ])
            .unwrap();
        let column = Column {
            name: self.name("c"),
            kind,
        };
        let mut definition = format!("{} {}", column.name, self.type_of(kind));
        if kind != Generated && self.dice.u8(..3) == 0 {
            definition += &format!(" DEFAULT {}", self.value(kind));
        }
        (column, definition)
    }

    pub fn type_of(&self, kind: Kind) -> &'static str {
        match kind {
            Kind::Integer | Kind::Reference => "INT",
            Kind::Text => "VARCHAR(40)",
            Kind::Real => self.dialect.pick("REAL", "FLOAT8", "FLOAT"),
            Kind::Decimal => "DECIMAL(20, 6)",
            Kind::Bytes => self.dialect.pick("BLOB", "BYTEA", "VARBINARY(20)"),
            Kind::Date => "DATE",
            Kind::Instant => self
                .dialect
                .pick("TEXT", "TIMESTAMPTZ", "TIMESTAMP(3) NULL"),
            Kind::Json => self.dialect.pick("TEXT", "JSONB", "JSON"),
            Kind::Pairs => "hstore",
            Kind::Mood => self.dialect.pick("TEXT", "mood", "ENUM('calm', 'cross')"),
            Kind::Generated => self.dialect.pick(
                "INT AS (6 * 7)",
                "INT GENERATED ALWAYS AS (6 * 7) STORED",
                "INT AS (6 * 7) STORED",
            ),
        }
    }

    pub fn value(&mut self, kind: Kind) -> String {
        let bytes = self.dialect.pick(
            ["x''", "x'00ff27'"],
            ["''", r"'\x00ff27'"],
            ["x''", "x'00ff27'"],
        );
        let texts = [
            "",
            "NULL",
            "it's",
            "a\\b",
            "semi;colon",
            "雪🐘",
            "tab\there",
            "\\N",
            "trailing ",
        ];
        let pool: &[&str] = match kind {
            _ if self.dice.u8(..6) == 0 => &["NULL"],
            Kind::Integer => &["0", "1", "-5", "42", "1000000"],
            Kind::Real => &["0.1", "-1.2345678", "3e30", "16777215"],
            Kind::Decimal => &["0.000001", "-99999999999999.999999", "10"],
            Kind::Bytes => &bytes,
            Kind::Date => &["'2024-02-29'", "'1000-01-01'"],
            // New York has the first of these twice, and the second is another day in UTC.
            Kind::Instant => &["'2024-11-03 01:30:00'", "'2024-02-29 23:59:59.125'"],
            Kind::Json => documents(self.dialect),
            Kind::Pairs => &["'k => 1, empty => NULL'", "''"],
            Kind::Mood => &["'calm'", "'cross'"],
            Kind::Reference | Kind::Generated => &["NULL"],
            Kind::Text => return self.dialect.literal(self.dice.choice(texts).unwrap()),
        };
        self.one_of(pool).unwrap().into()
    }

    /// An `id` that no row has.
    pub fn new_id(&mut self) -> usize {
        self.serial += 1;
        self.serial
    }

    /// A condition that some rows meet.
    pub fn some_rows(&mut self) -> &'static str {
        self.one_of(&["id % 2 = 0", "id % 3 = 1", "id > 0", "id < 0"])
            .unwrap()
    }
}
