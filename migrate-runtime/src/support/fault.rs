//! Places where the fault suite kills the process. They exist only in debug builds with
//! `fault-hooks`.

/// `MIGRATE_FAULT=N` dies at the Nth point, `NAME` or `NAME:K` at the Kth of that name; `list`
/// prints them all, and `step` also waits at each for a line on the standard input.
#[cfg(all(feature = "fault-hooks", debug_assertions))]
pub(crate) fn point(name: &str) {
    use std::sync::atomic::{AtomicU64, Ordering};
    static PASSED: AtomicU64 = AtomicU64::new(0);

    let Ok(wanted) = std::env::var("MIGRATE_FAULT") else {
        return;
    };
    if wanted == "list" {
        eprintln!("fault point: {name}");
        return;
    }
    if wanted == "step" {
        // The lock keeps a second thread from announcing its point while this one waits.
        let mut input = std::io::stdin().lock();
        eprintln!("fault point: {name}");
        let _ = std::io::BufRead::read_line(&mut input, &mut String::new());
        return;
    }
    let (wanted_name, count) = if let Some((wanted_name, count)) = wanted.split_once(':') {
        (wanted_name, count.parse().unwrap_or(1))
    } else if let Ok(count) = wanted.parse::<u64>() {
        (name, count)
    } else {
        (wanted.as_str(), 1)
    };
    if wanted_name == name && PASSED.fetch_add(1, Ordering::Relaxed) + 1 == count {
        std::process::abort();
    }
}

#[cfg(not(all(feature = "fault-hooks", debug_assertions)))]
pub(crate) fn point(_name: &str) {}
