//! Undoing a stage and restoring a backup, which differ in little but what they start from.

use std::collections::BTreeSet;

use migrate_plan::{Name, ObjectKind};

use super::catalog::is_readable;
use super::dump::{Readers, with_positions};
use super::grants::Grants;
use super::hold::Hold;
use super::revert::{Reverter, Way};
use super::{Run, lost};
use crate::db::{Rescue, Restore, Reversal};
use crate::error::Result;
use crate::model::ObjectId;
use crate::support::fault;

impl Run {
    pub(super) async fn revert(&mut self, reversal: &Reversal<'_>) -> Result<()> {
        let way = Way::of_undo(reversal)?;
        let replaced = way.replaced_objects();
        if !replaced.is_empty() {
            Grants::ask(&mut self.control, &self.server)
                .await?
                .check_restorable(replaced)?;
        }
        self.open_holder().await?;
        self.enforce_undo_hold().await?;
        self.cache.note_reversal(reversal);
        let holder = &mut self.session.as_mut().ok_or_else(lost)?.connection;
        let connections = (&mut self.control, holder, &mut self.hold);
        let mut reverter = Reverter::new(&self.pool, &self.server, &self.locks, connections, way);
        reverter.prepare().await?;
        reverter.apply().await?;
        // Loading has compared them with the copy, and the application may be writing to them again by now.
        if let Some(proven) = &mut self.proven {
            proven.extend(reverter.exactly_loaded());
        }
        Ok(())
    }

    pub(super) async fn restore(
        &mut self,
        restore: &Restore<'_>,
        rescue: Option<&mut dyn Rescue>,
    ) -> Result<()> {
        let &Restore {
            backup,
            wanted,
            spares,
        } = restore;
        let everything = self
            .cache
            .get(&mut self.control, &self.server, true)
            .await?;
        let everything = with_positions(&mut self.control, everything).await?;
        let mut now = everything.clone();
        now.retain(|object| !spares(object));
        self.cache.forget();
        // What is as the backup has it can stay, unless it has rows or a position, or goes with a table.
        let is_replaced = |id: &ObjectId| {
            matches!(
                id.kind,
                ObjectKind::Table | ObjectKind::Sequence | ObjectKind::Trigger
            )
        };
        let mut objects: BTreeSet<_> = wanted.differences(&now).into_iter().collect();
        objects.extend(
            wanted
                .objects()
                .map(|object| object.id.clone())
                .filter(is_replaced),
        );
        objects.retain(|id| wanted.get(id).is_none_or(is_readable));
        let recreated: Vec<_> = objects.iter().filter_map(|id| wanted.get(id)).collect();
        let grants = self.check_restorable(&recreated).await?;

        let present: Vec<&Name> = now.tables().map(|(name, _)| name).collect();
        self.end_session().await?;
        self.open_holder().await?;
        self.hold = Hold::of(present);
        let holder = &mut self.session.as_mut().ok_or_else(lost)?.connection;
        let way = Way::of_restore(backup, wanted, &now, objects.into_iter().collect())?;
        let mut reverter = Reverter::new(
            &self.pool,
            &self.server,
            &self.locks,
            (&mut self.control, holder, &mut self.hold),
            way,
        );
        reverter.prepare().await?;
        let saved = async {
            let mut rescue = rescue;
            // Where nothing is overwritten, the load's warning is enough.
            if let Some(rescue) = &mut rescue
                && !rescue.draft().may_omit()
            {
                reverter.demand_exact_loads()?;
            }
            let (control, holder) = reverter.hold_writers().await?;
            let Some(rescue) = rescue else { return Ok(()) };
            rescue.draft().omit(grants.blind_spots())?;
            Readers {
                server: &self.server,
                control,
                holder,
            }
            .copy(&everything, None, rescue.draft())
            .await?;
            rescue.keep(&everything).await
        };
        if let Err(problem) = saved.await {
            reverter.abandon().await;
            return Err(problem);
        }
        fault::point("restore-rescued");
        reverter.apply().await?;
        self.end_session().await
    }
}
