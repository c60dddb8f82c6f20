//! What the catalog stores about an object beside its definition.

use migrate_plan::ObjectKind;
use serde::{Deserialize, Serialize};
use sqlx::MySqlConnection;

use super::histogram::Histogram;
use super::program::Program;
use crate::db::mysql::counters::SequencePosition;
use crate::error::Result;
use crate::model::{Catalog, Object};

/// What else it takes to put an object back. It is stored in manifests and in the journal.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct ObjectDetail {
    /// A table's next `AUTO_INCREMENT` value when it was read.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub counter: Option<u64>,
    /// In a backup, how far a sequence has come.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub position: Option<SequencePosition>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub program: Option<Program>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub histogram: Option<Histogram>,
    /// Why the server would not describe it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unreadable: Option<String>,
}

impl ObjectDetail {
    pub fn of(object: &Object) -> Self {
        Self::deserialize(&object.detail).unwrap_or_default()
    }

    pub fn attach_to(&self, mut object: Object) -> Object {
        let value = serde_json::to_value(self).unwrap_or_default();
        if value.as_object().is_some_and(|fields| !fields.is_empty()) {
            object.detail = value;
        }
        object
    }
}

pub(crate) fn is_readable(object: &Object) -> bool {
    object.detail.get("unreadable").is_none()
}

/// Adds how far each sequence has come. No transaction covers that, but reading it late only skips
/// some values.
pub(crate) async fn with_sequence_positions(
    control: &mut MySqlConnection,
    mut catalog: Catalog,
) -> Result<Catalog> {
    let mut sequences: Vec<_> = catalog.of_kind(ObjectKind::Sequence).cloned().collect();
    sequences.retain(is_readable);
    let names: Vec<_> = sequences
        .iter()
        .map(|sequence| sequence.id.name.name.as_str())
        .collect();
    let positions = SequencePosition::read(control, &names).await?;
    for (sequence, position) in sequences.into_iter().zip(positions) {
        let mut detail = ObjectDetail {
            position,
            ..ObjectDetail::default()
        };
        if position.is_none() {
            detail.unreadable = Some("its value cannot be read".to_owned());
        }
        catalog.insert(detail.attach_to(sequence));
    }
    Ok(catalog)
}
