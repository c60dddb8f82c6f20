//! How rows are numbered, keyed and shared out between the application and a run.

/// The rows that each table starts with are numbered from 1 to this.
pub const FIRST_ROWS: usize = 12;
/// A run numbers its new rows from here.
pub const RUN_ROWS: usize = 500;
/// The application numbers its new rows, and their unique values, from here.
pub const APPLICATION_ROWS: usize = 1000;

/// Who may remove a row or change its links. No link leads into or out of the application's lane.
#[derive(Clone, Copy, PartialEq)]
pub enum Lane {
    /// The application deletes and relinks it. A run only changes its own cells.
    Application,
    /// A run deletes, relinks and rekeys it. The application edits it and gives it children.
    Shared,
    /// The application never touches it.
    Run,
}

impl Lane {
    /// The lane of a row that the application did not insert.
    pub fn of(n: usize) -> Self {
        match n % 3 {
            1 if n <= FIRST_ROWS => Self::Application,
            2 if n <= FIRST_ROWS => Self::Shared,
            _ => Self::Run,
        }
    }

    /// Its value in the column `lane`.
    pub fn letter(self) -> char {
        match self {
            Self::Application => 'a',
            Self::Shared => 's',
            Self::Run => 'r',
        }
    }
}

/// The shape of a table's key. Each number stands for one value of it.
#[derive(Clone, Copy, PartialEq)]
pub enum Key {
    Integer,
    Text,
    Composite,
}

impl Key {
    /// The name and type of each column.
    pub fn columns(self) -> &'static [(&'static str, &'static str)] {
        match self {
            Self::Integer => &[("id", "INTEGER")],
            Self::Text => &[("id", "VARCHAR(30)")],
            Self::Composite => &[("region", "VARCHAR(9)"), ("id", "INTEGER")],
        }
    }

    pub fn names(self) -> String {
        let names: Vec<_> = self.columns().iter().map(|(name, _)| *name).collect();
        names.join(", ")
    }

    pub fn values(self, number: usize) -> Vec<String> {
        match self {
            Self::Integer => vec![number.to_string()],
            Self::Text => vec![format!("'key''é{number}'")],
            Self::Composite => vec![format!("'r{}'", number % 2), (number / 2).to_string()],
        }
    }

    /// `column = value` for each column, joined by `separator`.
    pub fn equations(self, number: usize, separator: &str) -> String {
        let pairs = self.columns().iter().zip(self.values(number));
        let equations: Vec<_> = pairs
            .map(|((name, _), it)| format!("{name} = {it}"))
            .collect();
        equations.join(separator)
    }
}
