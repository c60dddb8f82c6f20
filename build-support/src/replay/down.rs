//! Whether a down script brings back the schema from before its up.

use std::collections::BTreeSet;

use migrate_plan::ObjectKind;

use super::schema::{Changes, Doubt, Relation, Sort, TEMPORARY};
use super::{Replay, types};

/// The model between an up script and its down.
pub(crate) struct Checkpoint {
    /// What the up changed, as it was before.
    before_up: Changes,
    doubt: Doubt,
}

impl Replay<'_> {
    /// Call after each up script.
    pub fn checkpoint(&mut self) -> Checkpoint {
        Checkpoint { before_up: self.schema.take_changes(), doubt: self.schema.doubt }
    }

    /// Call after a down script: says how the schema differs from before the up, and takes the down back.
    pub fn leave_down(&mut self, checkpoint: Checkpoint) -> Vec<String> {
        let before_down = self.schema.take_changes();
        let only_in_down = before_down.iter().filter(|(key, _)| !checkpoint.before_up.contains_key(key));
        let mut differences = Vec::new();
        let is_followed = self.schema.doubt.now.surprises == checkpoint.doubt.now.surprises;
        for (key, before) in
            checkpoint.before_up.iter().chain(only_in_down).filter(|(key, _)| is_followed && key.schema != TEMPORARY)
        {
            match (before.as_deref(), self.schema.get(key)) {
                (None, Some(left)) if self.schema.is_sure(left) => {
                    differences.push(format!("`{}` is left behind", left.name))
                }
                (Some(lost), None) if self.schema.is_sure(lost) => {
                    differences.push(format!("`{}` is missing", lost.name))
                }
                (Some(before), Some(after))
                    if self.schema.knows_columns(before)
                        && self.schema.knows_columns(after)
                        && before.kind == ObjectKind::Table =>
                {
                    self.compare(before, after, &mut differences);
                }
                _ => {}
            }
        }
        self.schema.revert(before_down);
        self.schema.doubt = checkpoint.doubt;
        differences
    }

    fn compare(&self, before: &Relation, after: &Relation, differences: &mut Vec<String>) {
        let table = &before.name;
        for (one, other, fate) in [(after, before, "left behind"), (before, after, "missing")] {
            let other_names: BTreeSet<_> = other.columns.iter().map(|column| column.name.text.to_lowercase()).collect();
            let columns = one.columns.iter().filter(|column| !other_names.contains(&column.name.text.to_lowercase()));
            differences.extend(columns.map(|column| format!("`{table}.{}` is {fate}", column.name.text)));
            let indexes = one
                .constraints
                .iter()
                .filter(|index| index.is_sure && matches!(index.sort, Sort::Index { .. }))
                .filter_map(|index| index.name.as_ref());
            differences.extend(
                indexes
                    .filter(|name| other.constraint(name, self.dialect).is_none())
                    .map(|name| format!("the index `{name}` is {fate}")),
            );
        }
        for (old, new) in before.columns.iter().zip(&after.columns).filter(|(old, new)| old.name.text == new.name.text)
        {
            if !types::is_same(&old.data_type, &new.data_type, self.dialect) {
                differences.push(format!("`{table}.{}` has another type", old.name.text));
            }
        }
    }
}
