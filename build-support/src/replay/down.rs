//! Whether a down script brings back the schema from before its up.

use std::collections::{HashMap, HashSet};

use super::schema::{Changes, Doubt, ModelledKind, Namespace, Relation};
use super::state::Replay;
use super::types;
use crate::sql::action::Column;

/// The model between an up script and its down.
pub(crate) struct Checkpoint {
    /// What the up changed, as it was before.
    before_up: Changes,
    doubt: Doubt,
}

/// How the schema after a down differs from that before its up, in words.
#[derive(Default)]
pub(crate) struct Differences {
    /// The tables, views, types and columns of the up that are still there, so that it could not
    /// run again.
    pub left_behind: Vec<String>,
    pub other: Vec<String>,
}

impl Differences {
    fn add_extra(&mut self, name: &str, is_from_up: bool) {
        if is_from_up {
            self.left_behind.push(format!("`{name}` is left behind"))
        } else {
            self.other.push(format!("`{name}` is new"))
        }
    }
}

impl Replay<'_> {
    /// Call after each up script.
    pub fn checkpoint(&mut self) -> Checkpoint {
        Checkpoint {
            before_up: self.schema.take_changes(),
            doubt: self.schema.doubt,
        }
    }

    /// Call after a down script: says how the schema differs from before the up, and takes the down
    /// back.
    pub fn leave_down(&mut self, checkpoint: Checkpoint) -> Differences {
        let before_down = self.schema.take_changes();
        let only_in_down = before_down
            .iter()
            .filter(|(key, _)| !checkpoint.before_up.contains_key(key));
        let mut differences = Differences::default();
        let is_followed =
            self.schema.doubt.now.unknown_statements == checkpoint.doubt.now.unknown_statements;
        for (key, before) in checkpoint
            .before_up
            .iter()
            .chain(only_in_down)
            .filter(|(key, _)| is_followed && key.schema != Namespace::Temporary)
        {
            let after_up = before_down
                .get(key)
                .map_or_else(|| self.schema.get(key), Option::as_deref);
            match (before.as_deref(), self.schema.get(key)) {
                (None, Some(left)) if self.schema.is_sure(left) => {
                    differences.add_extra(&left.name.to_string(), after_up.is_some())
                }
                (Some(lost), None) if self.schema.is_sure(lost) => differences
                    .other
                    .push(format!("`{}` is missing", lost.name)),
                (Some(before), Some(after))
                    if self.schema.knows_columns(before) && self.schema.knows_columns(after) =>
                {
                    self.compare(before, after_up, after, &mut differences);
                }
                _ => {}
            }
        }
        self.schema.revert(before_down);
        self.schema.doubt = checkpoint.doubt;
        differences
    }

    fn compare(
        &self,
        before: &Relation,
        after_up: Option<&Relation>,
        after: &Relation,
        differences: &mut Differences,
    ) {
        let table = &before.name;
        let old = columns_by_name(before);
        let new = columns_by_name(after);
        for column in after
            .columns
            .iter()
            .filter(|column| !old.contains_key(&column.name.text.to_lowercase()))
        {
            let is_from_up = after_up
                .is_some_and(|table| table.column(&column.name.text, self.dialect).is_some());
            differences.add_extra(&format!("{table}.{}", column.name.text), is_from_up);
        }
        for column in &before.columns {
            match new.get(&column.name.text.to_lowercase()) {
                Some(other)
                    if types::is_same(&column.data_type, &other.data_type, self.dialect) => {}
                Some(_) => differences
                    .other
                    .push(format!("`{table}.{}` has another type", column.name.text)),
                None => differences
                    .other
                    .push(format!("`{table}.{}` is missing", column.name.text)),
            }
        }
        for (one, other, fate) in [(after, before, "left behind"), (before, after, "missing")] {
            // An index that the server named may be the same one.
            if other.constraints.iter().any(|index| {
                index.name.is_none() && matches!(index.kind, ModelledKind::Index { .. })
            }) {
                continue;
            }
            let others: HashSet<_> = other
                .constraints
                .iter()
                .filter_map(|index| Some(index.name.as_ref()?.to_lowercase()))
                .collect();
            let indexes = one
                .constraints
                .iter()
                .filter(|index| index.is_sure && matches!(index.kind, ModelledKind::Index { .. }));
            let unmatched = indexes
                .filter_map(|index| index.name.as_ref())
                .filter(|name| !others.contains(&name.to_lowercase()));
            differences
                .other
                .extend(unmatched.map(|name| format!("the index `{name}` is {fate}")));
        }
    }
}

fn columns_by_name(table: &Relation) -> HashMap<String, &Column> {
    table
        .columns
        .iter()
        .map(|column| (column.name.text.to_lowercase(), column.as_ref()))
        .collect()
}
