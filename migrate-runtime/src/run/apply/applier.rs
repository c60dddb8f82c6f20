//! Takes a run's stages in order, a checkpoint's group at a time.

use std::collections::VecDeque;

use migrate_plan::Effect;

use super::checkpoint::RunningGroup;
use super::progress::FailedRun;
use super::stage::{RunSetup, StageRunner};
use crate::db::Freshness;
use crate::error::Result;
use crate::model::Catalog;
use crate::planning::checkpoint_group::CheckpointGroup;
use crate::planning::impact::{CatalogIndex, ImpactAnalyzer};
use crate::planning::stage::Stage;
use crate::run::job::Job;
use crate::run::target::Target;

pub(crate) struct Applier<'a> {
    runner: StageRunner<'a>,
    /// The stages that have not been started.
    waiting: VecDeque<Stage<'a>>,
    index: CatalogIndex,
}

impl<'a> Applier<'a> {
    /// `initial` is the catalog from before the run.
    pub fn new(
        job: &'a mut Job,
        setup: RunSetup<'a>,
        stages: Vec<Stage<'a>>,
        initial: Catalog,
    ) -> Self {
        Self {
            runner: StageRunner::new(job, setup, initial),
            waiting: stages.into(),
            index: CatalogIndex::default(),
        }
    }

    /// Runs every stage. The last one's commit also closes the journal.
    pub async fn apply(mut self) -> Result<(), Box<FailedRun>> {
        while !self.waiting.is_empty() {
            if let Err(error) = self.run_next_group().await {
                return Err(Box::new(FailedRun {
                    error,
                    progress: self.runner.progress,
                }));
            }
        }
        Ok(())
    }

    async fn run_next_group(&mut self) -> Result<()> {
        let mut running = RunningGroup::new(self.plan_next_group().await?);
        let mut stages_left = running.group.stages;
        while stages_left > 0
            && let Some(mut stage) = self.waiting.pop_front()
        {
            stage.atomic = running.group.runs_atomically(&stage);
            let position = running.position;
            let parts_done = match self
                .runner
                .run(&mut running, &stage, self.waiting.is_empty())
                .await
            {
                Err(error) if error.is_use_of_uncommitted_enum_value() && stage.can_be_split() => {
                    self.runner.job.target.backend()?.rollback().await?;
                    let pieces = stage.split();
                    // Unless the group touches nothing older, each piece needs a checkpoint of its
                    // own.
                    stages_left = if running.group.touches_nothing_older {
                        stages_left - 1 + pieces.len()
                    } else {
                        0
                    };
                    running.position = position;
                    for piece in pieces.into_iter().rev() {
                        self.waiting.push_front(piece);
                    }
                    continue;
                }
                ended => ended?,
            };
            let was_cut = parts_done < stage.parts.len();
            if was_cut {
                let parts = stage.parts.split_off(parts_done);
                self.waiting.push_front(Stage { parts, ..stage });
            }
            // The rest of a stage that was cut needs a snapshot of its own, unless it touches
            // nothing older.
            let rest_stays_in_group = was_cut && running.group.touches_nothing_older;
            if !rest_stays_in_group {
                stages_left -= 1;
            }
        }
        Ok(())
    }

    async fn plan_next_group(&mut self) -> Result<CheckpointGroup> {
        let target = &mut self.runner.job.target;
        let mut before = if self.runner.stages_begun == 0 {
            self.runner.progress.initial.clone()
        } else {
            target.read_catalog(Freshness::Cached).await?.objects
        };
        let waiting = &*self.waiting.make_contiguous();
        let vacuums = waiting[0]
            .statements()
            .any(|statement| statement.effects.contains(&Effect::RenumberRows));
        if vacuums {
            spare_tables_that_keep_their_rowids(target, &mut before).await?;
        }
        self.index.follow(&before);
        let analyzer = ImpactAnalyzer::new(&self.index, &target.info, self.runner.setup.plan);
        let group = CheckpointGroup::first_of(waiting, before, &analyzer);
        self.runner
            .progress
            .named
            .named
            .extend(group.write_set.named.iter().cloned());
        Ok(group)
    }
}

/// `VACUUM` numbers rows from 1, which changes nothing in a table that has no gaps. Such a table
/// needs no snapshot.
async fn spare_tables_that_keep_their_rowids(
    target: &mut Target,
    catalog: &mut Catalog,
) -> Result<()> {
    let at_risk = catalog.objects().filter(|object| {
        object
            .table
            .as_ref()
            .is_some_and(|table| table.loose_rowids)
    });
    for mut object in at_risk.cloned().collect::<Vec<_>>() {
        if let Some(table) = &mut object.table {
            table.loose_rowids = target
                .backend()?
                .vacuum_would_renumber(&object.id.name)
                .await?;
        }
        catalog.insert(object);
    }
    Ok(())
}
