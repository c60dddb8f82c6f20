//! Moving sequences forward, so that none gives a value twice.

use std::collections::BTreeSet;

use migrate_plan::{Fact, Name, ObjectKind, Statement};

use super::read::counters;
use crate::db::postgres::client::Client;
use crate::db::postgres::ddl::{Class, ObjectDdl};
use crate::db::postgres::diff::Plan;
use crate::db::postgres::introspect::CatalogReader;
use crate::db::postgres::quote::{identifier, literal, qualified};
use crate::db::postgres::{policies, read_scope};
use crate::error::Result;
use crate::model::{Catalog, Counters, Object, ObjectId};

/// Keeps an undo from leaving a sequence lower than the application has seen it.
#[derive(Default)]
pub(crate) struct CounterGuard {
    /// The counters from before the run.
    floor: Counters,
    /// Whether a statement has called `setval`, which no rollback takes back.
    run_called_setval: bool,
}

impl CounterGuard {
    pub fn set_counter_floor(&mut self, floor: &Counters) {
        self.floor = floor.clone();
    }

    pub fn note_statement(&mut self, statement: &Statement) {
        self.run_called_setval |= statement.facts.has(Fact::SetsSequence);
    }

    pub async fn raise_counters(
        &self,
        client: &mut Client,
        reader: &mut CatalogReader,
        floor: &Counters,
    ) -> Result<()> {
        let present = counters(client).await?;
        let mut maybe_lowered = BTreeSet::new();
        for (name, value) in floor {
            let has_changed = present.get(name).is_some_and(|now| now != value);
            if has_changed && let Some(statement) = raise_to_value(name, value) {
                let statement = client.in_own_role(&statement).await?;
                let was_lower = client.connection.run(statement).await? > 0;
                if was_lower || self.run_called_setval {
                    maybe_lowered.insert(name);
                }
            }
        }
        if maybe_lowered.is_empty() {
            return Ok(());
        }
        // The application may have used a sequence between the start of the run and a `setval` that
        // lowered it.
        let catalog = reader.catalog(client).await?;
        for part in catalog.objects() {
            if let Some(sequence) = sequence_of(part)
                && !catalog.has_other_owner(sequence)
                && maybe_lowered.contains(&qualified(&sequence.name))
                && let Some(statement) = raise_past_rows(&catalog, part, sequence)?
            {
                run_past_policies(client, &statement).await?;
            }
        }
        Ok(())
    }

    /// The statements that give sequences the values they had when they were frozen.
    pub fn statements_to_thaw(frozen: &Counters) -> Vec<String> {
        frozen
            .iter()
            .filter_map(|(name, value)| raise_to_value(name, value))
            .collect()
    }

    /// The statements that move the sequences which an undo's `plan` affects past their tables'
    /// rows, and up to the floor.
    pub fn statements_after_undo(
        &self,
        wanted: &Catalog,
        plan: &Plan,
        reloaded: &BTreeSet<Name>,
    ) -> Result<Vec<String>> {
        let mut statements = Vec::new();
        let mut affected: BTreeSet<_> = plan.created.union(&plan.altered).collect();
        affected.retain(|id| id.kind == ObjectKind::Sequence);
        for part in wanted.objects() {
            let Some(sequence) = sequence_of(part) else {
                continue;
            };
            if wanted.has_other_owner(sequence) {
                continue;
            }
            let is_reloaded = part
                .part_of
                .as_ref()
                .is_some_and(|table| reloaded.contains(table));
            let is_new = plan.created.contains(sequence) || plan.created.contains(&part.id);
            if (is_reloaded || is_new)
                && let Some(statement) = raise_past_rows(wanted, part, sequence)?
            {
                affected.insert(sequence);
                statements.push(statement);
            }
        }
        for sequence in affected {
            let name = qualified(&sequence.name);
            if let Some(value) = self.floor.get(&name) {
                statements.extend(raise_to_value(&name, value));
            }
        }
        Ok(statements)
    }
}

async fn run_past_policies(client: &mut Client, statement: &str) -> Result<()> {
    // A sequence keeps its new value when the scope is rolled back.
    read_scope::begin(client).await?;
    let result = policies::run_past(client, statement).await;
    read_scope::end(client, result).await
}

/// The sequence that a default uses, or that an identity is.
fn sequence_of(part: &Object) -> Option<&ObjectId> {
    let mut ids = part.depends_on.iter().chain([&part.id]);
    ids.find(|id| id.kind == ObjectKind::Sequence)
}

/// The statement that moves `sequence` past the values of the column that `part` fills from it.
fn raise_past_rows(
    catalog: &Catalog,
    part: &Object,
    sequence: &ObjectId,
) -> Result<Option<String>> {
    let Some(table) = &part.part_of else {
        return Ok(None);
    };
    let Some(column) = filled_column(catalog, table, &ObjectDdl::of(part)?)? else {
        return Ok(None);
    };
    let column = identifier(&column);
    let goal = format!(
        "(SELECT CASE WHEN pg_sequence.seqincrement > 0 THEN max({column}) ELSE min({column}) END \
         FROM {} AS filled), true",
        qualified(table)
    );
    Ok(Some(raise_statement(&qualified(&sequence.name), &goal)))
}

/// The integer column that an identity, or a default of just `nextval`, fills.
fn filled_column(catalog: &Catalog, table: &Name, part: &ObjectDdl) -> Result<Option<String>> {
    if part.class != Class::Identity && !part.create.contains(" SET DEFAULT nextval(") {
        return Ok(None);
    }
    let Some(table) = catalog.get(&ObjectId::table(table)) else {
        return Ok(None);
    };
    for column in ObjectDdl::of(table)?.columns {
        let is_integer = matches!(&*column.r#type, "smallint" | "integer" | "bigint");
        if is_integer && part.column.as_ref() == Some(&column.name) {
            return Ok(Some(column.name));
        }
    }
    Ok(None)
}

/// A `value` beyond the sequence's present bounds moves it to the bound.
fn raise_to_value(sequence: &str, value: &str) -> Option<String> {
    let (last, is_called) = value.split_once(", ")?;
    let last: i64 = last.parse().ok()?;
    let is_called: bool = is_called.parse().ok()?;
    let goal = format!("greatest(least({last}, seqmax), seqmin)::int8, {is_called}");
    Some(raise_statement(sequence, &goal))
}

/// Moves a sequence on to `goal`, if that is ahead of it and within its bounds.
fn raise_statement(sequence: &str, goal: &str) -> String {
    format!(
        "SELECT pg_catalog.setval(seqrelid, goal.last, goal.used) \
         FROM {sequence} present \
             JOIN pg_catalog.pg_sequence ON seqrelid = {}::pg_catalog.regclass, \
             LATERAL (SELECT {goal}) goal(last, used) \
         WHERE goal.last BETWEEN seqmin AND seqmax \
             AND (goal.last = last_value AND goal.used AND NOT is_called \
                 OR goal.last <> last_value AND (goal.last > last_value) = (seqincrement > 0))",
        literal(sequence)
    )
}
