//! What the application writes. Each statement names one row by its key, so it either does just
//! what it would do without the run, or fails, or matches nothing.

use fastrand::Rng;

use super::rows::{APPLICATION_ROWS, FIRST_ROWS, Lane};
use super::schema::{Reference, Schema, Table};

/// Each note that the application writes begins with this, and no two are the same.
pub const NOTE: &str = "note#";

/// The old version of the application, which knows only the schema from before the run.
pub struct Application<'a> {
    schema: &'a Schema,
    /// For each table, the rows that it has seen or tried to insert. Some of them are gone.
    rows: Vec<Vec<(usize, Lane)>>,
    serial: usize,
    dice: Rng,
}

impl<'a> Application<'a> {
    pub fn new(schema: &'a Schema, dice: Rng) -> Self {
        let first = (1..=FIRST_ROWS).map(|n| (n, Lane::of(n)));
        let known: Vec<_> = first.filter(|(_, lane)| *lane != Lane::Run).collect();
        Self {
            schema,
            rows: vec![known; schema.tables.len()],
            serial: APPLICATION_ROWS,
            dice,
        }
    }

    /// The statements of one transaction.
    pub fn transaction(&mut self) -> Vec<String> {
        let length = if self.dice.u8(..5) == 0 { 2 } else { 1 };
        (0..length).map(|_| self.statement()).collect()
    }

    fn statement(&mut self) -> String {
        self.serial += 1;
        let table = self.dice.choice(&self.schema.tables).unwrap();
        let rows = &mut self.rows[table.number];
        if rows.len() < 4 || self.dice.u8(..4) == 0 {
            return self.insert(table);
        }
        let at = self.dice.usize(..rows.len());
        let (n, lane) = rows[at];
        let (name, key, serial) = (&table.name, table.key.equations(n, " AND "), self.serial);
        // A shared row may have had children that only the twin still has.
        let may_delete =
            lane == Lane::Application || self.schema.references_to(table.number).is_empty();
        let assignments = match (self.dice.u8(..8), self.dice.choice(&table.references)) {
            (0, _) if may_delete => {
                rows.swap_remove(at);
                return format!("DELETE FROM {name} WHERE {key}");
            }
            (1 | 2, Some(reference)) if lane == Lane::Application => {
                let parent = self.parent(reference, lane);
                self.schema.link(reference, parent)
            }
            (3, _) if n > APPLICATION_ROWS => format!("place = {serial}"),
            _ => format!("note = '{NOTE}{serial}', hits = hits + 1"),
        };
        format!("UPDATE {name} SET {assignments} WHERE {key}")
    }

    fn insert(&mut self, table: &Table) -> String {
        let n = self.serial;
        let lane = self.dice.choice([Lane::Application, Lane::Shared]).unwrap();
        let mut columns = vec![table.key.names(), "n, lane, place, note".into()];
        let mut values = table.key.values(n);
        values.push(format!("{n}, '{}', {n}, '{NOTE}{n}'", lane.letter()));
        for reference in &table.references {
            let parent = self.parent(reference, lane);
            columns.extend(reference.columns.clone());
            values.extend(self.schema.link_values(reference, parent));
        }
        self.rows[table.number].push((n, lane));
        let (columns, values) = (columns.join(", "), values.join(", "));
        format!("INSERT INTO {} ({columns}) VALUES ({values})", table.name)
    }

    fn parent(&mut self, reference: &Reference, lane: Lane) -> Option<usize> {
        let rows = self.rows[reference.parent].iter();
        let mut choices: Vec<_> = rows
            .filter(|it| it.1 == lane)
            .map(|it| Some(it.0))
            .collect();
        choices.push(None);
        self.dice.choice(choices).unwrap()
    }
}
