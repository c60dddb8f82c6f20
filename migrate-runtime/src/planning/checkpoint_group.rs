//! Which stages share a checkpoint, and what must be saved before them.

use std::collections::{BTreeSet, HashSet};
use std::ops::Range;

use migrate_plan::{Effect, Fact, Name, ObjectKind, Statement, StatementKind};

use super::impact::ImpactAnalyzer;
use super::stage::Stage;
use crate::error::{ErrorKind, RunError};
use crate::model::{Capabilities, Catalog, Executed, WriteSet, controls_transaction};

/// The stages under one checkpoint: a single one, or several that touch nothing which was there
/// before them.
///
/// Dropping what such stages made undoes them, which is why a new database costs no catalog read
/// for each file.
pub(crate) struct CheckpointGroup {
    /// The catalog before its first stage.
    pub before: Catalog,
    pub write_set: WriteSet,
    /// How many of the waiting stages belong to it.
    pub stages: usize,
    /// Which of the run's files those belong to.
    pub files: Range<usize>,
    pub touches_nothing_older: bool,
    /// The statements that make undo harder. Outside a transaction, the journal is told before each
    /// is run.
    turning_points: BTreeSet<usize>,
}

impl CheckpointGroup {
    /// The group that the `waiting` stages begin with. `analyzer` looks at `before`.
    pub fn first_of(waiting: &[Stage<'_>], before: Catalog, analyzer: &ImpactAnalyzer<'_>) -> Self {
        let self_contained = waiting
            .iter()
            .take_while(|stage| analyzer.is_self_contained(stage))
            .count();
        let together = analyzer.write_set(&waiting[..self_contained]);
        // An existing table's key may name a parent that is only now being made, and a routine that
        // one of these stages defines and a later one calls may do anything.
        let effect_is_known = together.unknown_at.is_none() || before.is_empty();
        let touches_nothing_older =
            self_contained > 0 && together.tables.is_empty() && effect_is_known;
        let (stages, write_set) = if touches_nothing_older {
            (&waiting[..self_contained], together)
        } else {
            (&waiting[..1], analyzer.write_set(&waiting[..1]))
        };
        // Inside a file's own transactions, a note of progress could be rolled back or held up, so
        // none is written.
        let has_own_transactions = stages[0].statements().any(controls_transaction);
        let turning_points = if touches_nothing_older || has_own_transactions {
            BTreeSet::new()
        } else {
            write_set.turning_points()
        };
        Self {
            before,
            write_set,
            stages: stages.len(),
            files: files_of(stages),
            touches_nothing_older,
            turning_points,
        }
    }

    /// Whether a rollback takes back all that its statements write.
    pub fn rolls_back(&self) -> bool {
        self.write_set.rolls_back(&self.before)
    }

    /// Whether `stage`, which is one of the group's, runs as one transaction.
    pub fn runs_atomically(&self, stage: &Stage<'_>) -> bool {
        stage.is_atomic_given(&self.write_set, &self.before)
    }

    /// The names, in lower case, under which `stage` may have put rows into tables that it made.
    /// They are only worth copying if nobody else can have written to them yet.
    pub fn new_tables_that_are_filled(&self, stage: &Stage<'_>) -> BTreeSet<String> {
        let mut created = BTreeSet::new();
        let mut filled = BTreeSet::new();
        if !stage.atomic || self.stages > 1 {
            return filled;
        }
        for statement in stage.statements() {
            for effect in &statement.effects {
                match effect {
                    Effect::Create {
                        kind: ObjectKind::Table,
                        name,
                        ..
                    } => {
                        created.insert(name.name.to_lowercase());
                        if statement.facts.has(Fact::DefinedAs) {
                            filled.insert(name.name.to_lowercase());
                        }
                    }
                    Effect::Write { table, .. } => {
                        filled.insert(table.name.to_lowercase());
                    }
                    _ => {}
                }
            }
        }
        &created & &filled
    }

    /// The tables to copy before the group. `initial` is the catalog of the run's backup, and
    /// `named` is all that the run has named so far.
    pub fn tables_to_snapshot(&self, initial: &Catalog, named: &WriteSet) -> Vec<Name> {
        if self.write_set.unknown_at.is_none() {
            return self.write_set.tables.keys().cloned().collect();
        }
        // A statement of unknown effect may change any table, so each one that the backup no longer
        // matches is copied.
        let redefined: HashSet<_> = initial
            .differences(&self.before)
            .into_iter()
            .map(|id| id.name)
            .collect();
        let tables = self.before.tables().map(|(name, _)| name);
        tables
            .filter(|name| named.names(name) || redefined.contains(name))
            .cloned()
            .collect()
    }

    /// The tables that an undo may reload, after which their foreign keys must be no worse off than
    /// now.
    pub fn tables_that_may_be_reloaded(&self, capabilities: Capabilities) -> Vec<Name> {
        let server_may_name_any =
            capabilities.observes_changes && self.write_set.unknown_at.is_some();
        if server_may_name_any {
            self.before.tables().map(|(name, _)| name.clone()).collect()
        } else {
            self.write_set.rewritten().cloned().collect()
        }
    }

    /// What the checkpoint of statements that commit one by one must assume from the start.
    pub fn executed_at_start(&self) -> Executed {
        self.until_turning_point_after(0)
    }

    /// What the journal must be told before the statement at `position` runs outside a transaction,
    /// if anything.
    pub fn progress_to_note(&self, position: usize) -> Option<Executed> {
        // The checkpoint itself covers the first statement.
        if position == 0 || !self.turning_points.contains(&position) {
            return None;
        }
        Some(self.until_turning_point_after(position))
    }

    /// What a checkpoint says that commits together with the statements before `position`.
    pub fn executed_at_commit(&self, position: usize) -> Executed {
        // Later stages of the group add no entry of their own.
        if self.write_set.tables.is_empty() {
            Executed::All
        } else {
            Executed::Before(position)
        }
    }

    /// Whether a statement that failed outside a transaction was taken back whole by the server.
    pub fn failure_left_no_trace(
        &self,
        statement: &Statement,
        error: &RunError,
        capabilities: Capabilities,
    ) -> bool {
        let server_refused_it = error.code.is_some() && error.kind != ErrorKind::Connection;
        let fails_as_a_whole = if statement.kind == StatementKind::Data {
            !capabilities.failed_write_may_keep_rows
        } else {
            capabilities.has_transactional_ddl || statement.effects.len() <= 1
        };
        let may_have_committed = statement.repeat || self.write_set.unknown_at.is_some();
        server_refused_it && fails_as_a_whole && !may_have_committed && self.rolls_back()
    }

    fn until_turning_point_after(&self, position: usize) -> Executed {
        match self.turning_points.range(position + 1..).next() {
            Some(&next) => Executed::Before(next),
            None => Executed::All,
        }
    }
}

fn files_of(stages: &[Stage<'_>]) -> Range<usize> {
    let mut parts = stages.iter().flat_map(|stage| &stage.parts);
    let first = parts.next().map_or(0, |part| part.number);
    let last = parts.last().map_or(first, |part| part.number);
    first..last + 1
}

/// The stages whose changes an undo may have to take back. The last needs none if a rollback is
/// enough for it.
pub(crate) fn stages_that_commit_early<'s, 'a>(
    stages: &'s [Stage<'a>],
    catalog: &Catalog,
    analyzer: &ImpactAnalyzer<'_>,
) -> &'s [Stage<'a>] {
    let Some((last, earlier)) = stages.split_last() else {
        return stages;
    };
    let write_set = analyzer.write_set(std::slice::from_ref(last));
    let last_rolls_back = last.is_atomic_given(&write_set, catalog) && !last.can_be_split();
    if last_rolls_back { earlier } else { stages }
}
