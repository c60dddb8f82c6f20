//! What a database holds, in a form that can be compared.

use std::collections::{BTreeMap, HashMap};

/// A database as its vendor's tools show it, without the product's own tables.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Dump {
    /// The schema, and each table's rows in sorted order.
    pub lines: Vec<String>,
    /// Sequences and auto-increment counters.
    pub counters: BTreeMap<String, i128>,
    /// The name and checksum of each applied migration.
    pub history: Vec<String>,
}

impl Dump {
    /// What keeps `after` from being this state again, which allows counters to have moved on.
    pub fn not_undone_in(&self, after: &Self) -> Option<String> {
        let rewound = |(name, before): (&String, &i128)| {
            let now = after.counters.get(name).copied().unwrap_or(0);
            (now.abs() < before.abs())
                .then(|| format!("the counter {name} fell from {before} to {now}"))
        };
        self.content_difference(after)
            .or_else(|| self.counters.iter().find_map(rewound))
    }

    /// How `other` differs in anything but its counters.
    pub fn content_difference(&self, other: &Self) -> Option<String> {
        difference(&self.lines, &other.lines).or_else(|| difference(&self.history, &other.history))
    }

    /// Panics if [`Self::not_undone_in`] finds anything.
    #[track_caller]
    pub fn assert_undone_in(&self, after: &Self) {
        if let Some(difference) = self.not_undone_in(after) {
            panic!("the database is not as before:\n{difference}");
        }
    }

    /// Panics unless `copy` is the same, counters included.
    #[track_caller]
    pub fn assert_same(&self, copy: &Self) {
        if let Some(difference) = self.content_difference(copy) {
            panic!("the databases differ:\n{difference}");
        }
        assert_eq!(self.counters, copy.counters, "the counters differ");
    }
}

fn difference(before: &[String], after: &[String]) -> Option<String> {
    let first = (0..before.len().max(after.len())).find(|&at| before.get(at) != after.get(at))?;
    let mut balance = HashMap::<&str, i64>::new();
    before
        .iter()
        .for_each(|line| *balance.entry(line).or_default() -= 1);
    after
        .iter()
        .for_each(|line| *balance.entry(line).or_default() += 1);
    let lost = before
        .iter()
        .filter(|line| balance[line.as_str()] < 0)
        .take(15)
        .map(|line| format!("- {line:.300}"));
    let gained = after
        .iter()
        .filter(|line| balance[line.as_str()] > 0)
        .take(15)
        .map(|line| format!("+ {line:.300}"));
    let shown: Vec<String> = lost.chain(gained).collect();
    if shown.is_empty() {
        return Some(format!(
            "the order changed: {:?} stands where {:?} stood",
            after[first], before[first]
        ));
    }
    Some(shown.join("\n"))
}
