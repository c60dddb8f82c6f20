//! Sequences' values. They stand outside transactions, and none may end up behind its table.

use std::collections::BTreeSet;

use migrate_plan::{Name, ObjectKind};

use super::catalog::{Class, Recipe};
use super::plan::Plan;
use super::quote::{identifier, literal, qualified};
use super::{Postgres, Retries};
use crate::error::Result;
use crate::format::{Content, FileEntry};
use crate::model::{Catalog, Counters, Object, ObjectId};
use crate::storage::{Backup, Draft};

const FILE_LABEL: &str = "sequences";
/// Each sequence that is read is locked, so they are read a few at a time.
const SEQUENCES_PER_QUERY: usize = 200;

/// A counter's key is its sequence's name as SQL, and its value the last two arguments of `setval`.
fn value(last: impl std::fmt::Display, is_used: bool) -> String {
    format!("{last}, {is_used}")
}

fn parse(value: &str) -> Option<(i64, bool)> {
    let (last, is_used) = value.split_once(", ")?;
    Some((last.parse().ok()?, is_used.parse().ok()?))
}

pub(super) async fn write(counters: &Counters, draft: &mut Draft) -> Result<()> {
    let mut file = draft.create_file(FILE_LABEL, "sql");
    for (sequence, value) in counters {
        let line = format!("{}, {value});\n", opening_of_setval(sequence));
        file.write(line.as_bytes()).await?;
    }
    draft.add(file, Content::default()).await
}

fn opening_of_setval(sequence: &str) -> String {
    format!("SELECT pg_catalog.setval({}", literal(sequence))
}

/// The [`opening_of_setval`] of each sequence that `file` has a value for.
async fn sequences_in(backup: &Backup, file: &FileEntry) -> Result<BTreeSet<String>> {
    let mut reader = backup.read(file)?;
    let mut bytes = Vec::new();
    while let Some(chunk) = reader.next_chunk().await? {
        bytes.extend(chunk);
    }
    let text = String::from_utf8_lossy(&bytes);
    let openings = text.lines().filter_map(|line| line.rsplitn(3, ", ").nth(2));
    Ok(openings.map(str::to_owned).collect())
}

impl Postgres {
    pub(super) async fn all_counters(&mut self) -> Result<Counters> {
        let mut retries = Retries::within(self.patience);
        loop {
            self.begin_reading().await?;
            let read = self.read_counters(None, &mut Vec::new()).await;
            match self.end_reading(read).await {
                Err(problem) if retries.pause_after(&problem).await => {}
                read => return read,
            }
        }
    }

    /// Reads every sequence, or those in `only`. Any that this account may not read is added to `omitted`.
    /// An extension's sequence counts if it is configuration, or if it fills a table and this account can set it.
    /// TimescaleDB's never do, since they number chunks that no restore takes away.
    pub(super) async fn read_counters(
        &mut self,
        only: Option<&Counters>,
        omitted: &mut Vec<String>,
    ) -> Result<Counters> {
        let sql = "SELECT nspname, relname, pg_catalog.has_table_privilege(c.oid, 'SELECT') \
                       AND pg_catalog.has_schema_privilege(n.oid, 'USAGE') \
                   FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace \
                   WHERE relkind = 'S' AND relpersistence <> 't' AND NOT EXISTS ( \
                       SELECT FROM pg_catalog.pg_depend JOIN pg_catalog.pg_extension x ON x.oid = refobjid \
                       WHERE classid = c.tableoid AND objid = c.oid AND deptype = 'e' \
                           AND (extname = 'timescaledb' OR c.oid <> ALL (coalesce(extconfig, '{}')) AND NOT ( \
                               pg_catalog.has_table_privilege(c.oid, 'SELECT') \
                               AND pg_catalog.has_table_privilege(c.oid, 'UPDATE') \
                               AND pg_catalog.has_schema_privilege(n.oid, 'USAGE') \
                               AND EXISTS (SELECT FROM pg_catalog.pg_depend owned WHERE owned.classid = c.tableoid \
                                   AND owned.objid = c.oid AND owned.deptype = 'a'))) OFFSET 0)";
        let mut names = Vec::new();
        for row in self.wire.rows(sql).await? {
            let name = Name::qualified(row.text(0), row.text(1));
            match row.text(2) {
                "t" => names.push(qualified(&name)),
                _ => omitted.push(format!(
                    "the value of sequence `{name}` (this account may not read it)"
                )),
            }
        }
        names.retain(|name| only.is_none_or(|only| only.contains_key(name)));
        let mut counters = Counters::new();
        for names in names.chunks(SEQUENCES_PER_QUERY) {
            let reads = names
                .iter()
                .map(|name| format!("SELECT last_value, is_called FROM {name};"));
            let sql = format!(
                "SAVEPOINT migrate_count; {} ROLLBACK TO migrate_count; RELEASE migrate_count",
                reads.collect::<String>()
            );
            let values = self
                .wire
                .rows(sql)
                .await?
                .into_iter()
                .map(|row| value(row.text(0), row.text(1) == "t"));
            counters.extend(names.iter().cloned().zip(values));
        }
        Ok(counters)
    }

    pub(super) async fn raise_to(&mut self, floor: &Counters) -> Result<()> {
        let present = self.all_counters().await?;
        let mut suspects = BTreeSet::new();
        for (name, value) in floor
            .iter()
            .filter(|(name, value)| present.get(*name).is_some_and(|now| now != *value))
        {
            let Some(statement) = raise(name, value) else {
                continue;
            };
            if self.wire.run(statement).await? > 0 || self.has_set_counters {
                suspects.insert(name);
            }
        }
        if suspects.is_empty() {
            return Ok(());
        }
        // The application may have used a sequence between the start of the run and a `setval` that lowered it.
        let catalog = self.read_catalog().await?;
        for (_, statement) in past_rows(&catalog, |_, sequence| {
            suspects.contains(&qualified(&sequence.name))
        })? {
            self.wire.run(statement).await?;
        }
        Ok(())
    }

    /// Stops and reads the sequences that `plan` makes anew or restarts.
    pub(super) async fn freeze_sequences(
        &mut self,
        present: &Catalog,
        plan: &Plan,
    ) -> Result<Counters> {
        let mut frozen = Counters::new();
        let remade = plan
            .dropped
            .intersection(&plan.created)
            .chain(&plan.altered);
        for id in remade.filter(|id| id.kind == ObjectKind::Sequence) {
            let Some(owner) = present
                .get(id)
                .map(Recipe::of)
                .transpose()?
                .and_then(|recipe| recipe.access)
            else {
                continue;
            };
            // Changes nothing, but takes the lock that `LOCK` will not take on a sequence.
            self.wire
                .run(format!(
                    "ALTER SEQUENCE {} OWNER TO {}",
                    qualified(&id.name),
                    identifier(&owner.owner)
                ))
                .await?;
            frozen.insert(qualified(&id.name), String::new());
        }
        if frozen.is_empty() {
            Ok(frozen)
        } else {
            self.read_counters(Some(&frozen), &mut Vec::new()).await
        }
    }

    /// Before anybody can use them: brings sequences to the `frozen` values, and in an undo past their tables' rows.
    pub(super) async fn advance_sequences(
        &mut self,
        wanted: &Catalog,
        plan: &Plan,
        reloaded: &BTreeSet<Name>,
        frozen: Counters,
        is_undo: bool,
    ) -> Result<()> {
        let mut statements: Vec<_> = frozen
            .iter()
            .filter_map(|(name, value)| raise(name, value))
            .collect();
        let mut at_risk: BTreeSet<_> = plan
            .created
            .union(&plan.altered)
            .filter(|id| id.kind == ObjectKind::Sequence)
            .collect();
        let is_at_risk = |part: &Object, sequence: &ObjectId| {
            let is_reloaded = part
                .part_of
                .as_ref()
                .is_some_and(|table| reloaded.contains(table));
            is_undo
                && (is_reloaded
                    || plan.created.contains(sequence)
                    || plan.created.contains(&part.id))
        };
        for (sequence, statement) in past_rows(wanted, is_at_risk)? {
            at_risk.insert(sequence);
            statements.push(statement);
        }
        let names = at_risk
            .iter()
            .map(|id| qualified(&id.name))
            .filter(|_| is_undo);
        statements.extend(names.filter_map(|name| raise(&name, self.floor.get(&name)?)));
        for statement in statements {
            self.wire.run(statement).await?;
        }
        Ok(())
    }

    /// Gives each sequence the value that `backup` has for it, in a way that a rollback takes back.
    pub(super) async fn load_counters(
        &mut self,
        backup: &Backup,
        restored: &Catalog,
        present: &Catalog,
    ) -> Result<()> {
        let name = format!("-{FILE_LABEL}.sql.zst");
        let file = backup
            .manifest
            .files
            .iter()
            .find(|file| file.content.table.is_none() && file.name.ends_with(&name));
        let Some(file) = file else {
            return Ok(());
        };
        // A sequence whose value was knowingly left out keeps the one it has.
        let recorded = sequences_in(backup, file).await?;
        let kept = restored
            .of_kind(ObjectKind::Sequence)
            .map(|object| &object.id)
            .filter(|id| present.get(id).is_some())
            .filter(|id| recorded.contains(&opening_of_setval(&qualified(&id.name))));
        // `RESTART` gives a sequence new storage, which lasts only if the transaction does.
        let restarts: Vec<_> = kept
            .map(|id| format!("ALTER SEQUENCE {} RESTART;", qualified(&id.name)))
            .collect();
        self.patiently(&restarts.concat()).await?;
        self.load_statements(backup, file).await
    }
}

/// For each default or identity that `wanted` picks: its sequence, and the statement that moves that past the rows.
fn past_rows(
    catalog: &Catalog,
    wanted: impl Fn(&Object, &ObjectId) -> bool,
) -> Result<Vec<(&ObjectId, String)>> {
    let mut statements = Vec::new();
    for part in catalog.objects() {
        let sequence = part
            .depends_on
            .iter()
            .chain([&part.id])
            .find(|id| id.kind == ObjectKind::Sequence);
        if let (Some(table), Some(sequence)) = (&part.part_of, sequence)
            && wanted(part, sequence)
            && let Some(column) = fed_column(catalog, table, &Recipe::of(part)?)?
        {
            let (table, column) = (qualified(table), identifier(&column));
            let furthest = format!(
                "CASE WHEN pg_sequence.seqincrement > 0 THEN max({column}) ELSE min({column}) END"
            );
            let goal = format!("(SELECT {furthest} FROM {table} AS filled), true");
            statements.push((sequence, raise_statement(&qualified(&sequence.name), &goal)));
        }
    }
    Ok(statements)
}

/// The integer column that an identity, or a default of just `nextval`, fills.
fn fed_column(catalog: &Catalog, table: &Name, part: &Recipe) -> Result<Option<String>> {
    let counts = part.class == Class::Identity || part.create.contains(" SET DEFAULT nextval(");
    let Some(table) = catalog.get(&ObjectId::table(table)).filter(|_| counts) else {
        return Ok(None);
    };
    let column = Recipe::of(table)?
        .columns
        .into_iter()
        .find(|column| Some(&column.name) == part.column.as_ref());
    Ok(column
        .filter(|column| ["smallint", "integer", "bigint"].contains(&&*column.r#type))
        .map(|column| column.name))
}

/// A value beyond the sequence's present bounds uses it up.
fn raise(sequence: &str, value: &str) -> Option<String> {
    let (last, is_used) = parse(value)?;
    Some(raise_statement(
        sequence,
        &format!("greatest(least({last}, seqmax), seqmin)::int8, {is_used}"),
    ))
}

/// Moves a sequence on to `goal`, if that is ahead of it and within its bounds.
fn raise_statement(sequence: &str, goal: &str) -> String {
    format!(
        "SELECT pg_catalog.setval(seqrelid, goal.last, goal.used) \
         FROM {sequence} present JOIN pg_catalog.pg_sequence ON seqrelid = {}::pg_catalog.regclass, \
             LATERAL (SELECT {goal}) goal(last, used) \
         WHERE goal.last BETWEEN seqmin AND seqmax AND (goal.last = last_value AND goal.used AND NOT is_called \
             OR goal.last <> last_value AND (goal.last > last_value) = (seqincrement > 0))",
        literal(sequence)
    )
}
