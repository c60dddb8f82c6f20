//! "Everything, or exactly as before", when things really go wrong.
//!
//! By default each test runs a quick slice. `scripts/faults` sets `FAULTS=long` for the full
//! counts, and `FAULT_SEED` picks other schemas, statements and moments.

mod crashes;
mod formats;
mod generated;
mod indirect;
mod interruptions;
pub mod live;
mod names;
mod replicas;
mod saved_files;
mod storage;
mod upgrade;

use migrate_tests::Dialect;

fn is_long() -> bool {
    std::env::var_os("FAULTS").is_some_and(|effort| effort == "long")
}

/// How often to repeat something.
fn rounds(quick: usize, long: usize) -> usize {
    if is_long() { long } else { quick }
}

fn seed() -> u64 {
    std::env::var("FAULT_SEED").map_or(1, |seed| seed.parse().expect("FAULT_SEED is a number"))
}

/// All of `items` in the long run, and otherwise `quick` of them, evenly spread.
fn slice<T>(items: impl IntoIterator<Item = T>, quick: usize) -> Vec<T> {
    let items: Vec<T> = items.into_iter().collect();
    assert!(!items.is_empty(), "there is nothing to try");
    let step = rounds(items.len().div_ceil(quick), 1);
    items
        .into_iter()
        .skip(seed() as usize % step)
        .step_by(step)
        .collect()
}

/// Prints a count for `scripts/faults` to add up.
fn tally(dialect: Dialect, what: &str, count: usize) {
    println!("\ntally\t{what}\t{}\t{count}", dialect.name());
}
