//! What a lint may ask about the statement, its script and the schema.

use std::collections::{HashMap, HashSet};

use migrate_plan::sql::{Cursor, Kind, Object, Span};
use migrate_plan::{Dialect, ObjectKind};

use crate::replay::Replay;
use crate::script::Section;
use crate::sql::action::{Action, Alteration, Clause, Column};

pub(crate) struct Context<'a> {
    pub replay: &'a Replay<'a>,
    pub script: &'a Script<'a>,
    /// The statement or `verify` query. It is empty when a whole script is checked.
    pub tokens: Cursor<'a>,
    pub actions: &'a [Action],
    /// The statement's first words.
    pub head: Span,
}

/// Where a migration stands in its folder.
#[derive(Clone, Copy)]
pub(crate) struct Place<'a> {
    pub version: &'a str,
    pub previous_version: Option<&'a str>,
    /// Whether it has a down script with a statement.
    pub has_down: bool,
    pub folder_uses_downs: bool,
}

/// An up script, with what several lints need of it gathered once. Names are in lower case.
pub(crate) struct Script<'a> {
    pub section: &'a Section<'a>,
    pub place: Place<'a>,
    /// Names that the script gives to a table or view.
    made: HashSet<String>,
    /// Tables whose rows a rebuild moves to a table of their name.
    replaced: HashSet<String>,
    written: HashSet<String>,
    /// For each table and new column, the offset at which the clause that adds it ends.
    added_columns: HashMap<(String, String), usize>,
    verified: HashSet<String>,
}

impl Context<'_> {
    pub fn dialect(&self) -> Dialect {
        self.replay.dialect
    }

    /// Whether a table was there before this file, and so may hold rows and have users.
    pub fn is_live(&self, table: &Object) -> bool {
        !self.replay.is_new(&table.name)
    }

    pub fn column(&self, table: &Object, name: &str) -> Option<&Column> {
        self.replay
            .relation(&table.name)?
            .column(name, self.dialect())
    }

    /// Whether this script has added the column before `clause`, so that no running code knows it.
    pub fn is_added_before(&self, table: &Object, column: &str, clause: &Clause) -> bool {
        self.script
            .added_columns
            .get(&(lower(table), column.to_lowercase()))
            .is_some_and(|at| *at <= clause.span.start)
    }
}

impl<'a> Script<'a> {
    pub fn new(section: &'a Section<'a>, place: Place<'a>) -> Self {
        let mut made = HashSet::new();
        let mut replaced = HashSet::new();
        let mut written = HashSet::new();
        let mut added_columns = HashMap::new();
        let mut set_aside = Vec::new();
        for action in section
            .statements
            .iter()
            .flat_map(|statement| &statement.reading.actions)
        {
            match action {
                Action::CreateTable(create) => {
                    made.insert(lower(&create.table));
                }
                Action::Create(create) if create.kind == ObjectKind::View => {
                    made.insert(lower(&create.object));
                }
                Action::Write(write) => {
                    written.insert(lower(&write.table));
                }
                _ => {}
            }
            if let Some((from, to)) = action.renamed_table() {
                made.insert(lower(to));
                if written.contains(&lower(from)) {
                    replaced.insert(lower(to));
                }
                set_aside.push((lower(from), lower(to)));
            }
            for (table, clause) in clauses(action) {
                if let Alteration::AddColumn(column) = &clause.alteration {
                    added_columns.insert(
                        (lower(table), column.name.text.to_lowercase()),
                        clause.span.end,
                    );
                }
            }
        }
        replaced.extend(
            set_aside
                .into_iter()
                .filter(|(from, _)| made.contains(from) && written.contains(from))
                .map(|(_, to)| to),
        );
        let verified = section
            .header
            .verifications
            .iter()
            .flat_map(|query| &query.tokens)
            .map(|token| token.unquoted().to_lowercase())
            .collect();
        Self {
            section,
            place,
            made,
            replaced,
            written,
            added_columns,
            verified,
        }
    }

    /// Whether the script makes another table or a view of this name.
    pub fn is_rebuilt(&self, table: &Object) -> bool {
        self.made.contains(&lower(table))
    }

    /// Whether this is the old copy of a table that the script rebuilds and fills.
    pub fn is_replaced(&self, table: &Object) -> bool {
        self.replaced.contains(&lower(table))
    }

    pub fn writes(&self, table: &Object) -> bool {
        self.written.contains(&lower(table))
    }

    /// Whether a `verify` query mentions this name.
    pub fn verifies(&self, name: &str) -> bool {
        self.verified.contains(&name.to_lowercase())
    }
}

fn lower(object: &Object) -> String {
    object.name.name.to_lowercase()
}

/// The clauses of `ALTER TABLE`, and the hints of `CREATE INDEX`, each with its table.
pub(super) fn clauses(action: &Action) -> impl Iterator<Item = (&Object, &Clause)> {
    let clauses = match action {
        Action::AlterTable(alter) => Some((&alter.table, &alter.clauses)),
        Action::CreateIndex(index) => Some((&index.table, &index.hints)),
        _ => None,
    };
    clauses
        .into_iter()
        .flat_map(|(table, clauses)| clauses.iter().map(move |clause| (table, clause)))
}

/// In lower case, the names that a statement's `WHERE` tests. `IS NULL` never counts, and
/// `IS NOT NULL` if asked.
pub(super) fn filtered_columns(statement: Cursor<'_>, counts_not_null: bool) -> HashSet<String> {
    let start = statement
        .tokens
        .iter()
        .position(|token| token.key == "where")
        .unwrap_or(statement.tokens.len());
    let filter = statement.from(start);
    let counts = |at: &usize| {
        let next = filter.from(at + 1);
        matches!(filter.tokens[*at].kind, Kind::Word | Kind::QuotedName)
            && !next.at("is null")
            && (counts_not_null || !next.at("is not null"))
    };
    (0..filter.tokens.len())
        .filter(counts)
        .map(|at| filter.tokens[at].unquoted().to_lowercase())
        .collect()
}
