//! What statements can change: their own effects, followed through the live catalog.

mod index;
mod lookup;
mod opaque;
mod restated;
mod scope;
mod spread;
mod tracer;
mod words;

use migrate_plan::{Effect, ObjectKind, Statement};

use crate::model::{TableImpact, WriteSet, folded};

pub(crate) use index::CatalogIndex;
pub(crate) use lookup::ImpactAnalyzer;

/// Nobody knows what a new extension holds, but it is all the extension's own, and goes when that is dropped.
fn is_unknown(statement: &Statement) -> bool {
    let adds_extension = |effect: &Effect| {
        matches!(
            effect,
            Effect::Create {
                kind: ObjectKind::Extension,
                ..
            }
        )
    };
    statement.effects.contains(&Effect::Unknown)
        && !(statement.effects.len() == 2 && statement.effects.iter().any(adds_extension))
}
