//! Working on many copies at once, where each mostly waits for the network.

use std::panic::resume_unwind;
use std::thread;

use super::place::Place;
use crate::error::Result;

const THREADS: usize = 8;

/// What `work` gives for each of `items`, in their order. Each thread stops at its first error.
pub(super) fn try_map<T: Sync, R: Send>(
    place: &dyn Place,
    items: &[T],
    work: impl Fn(&T) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    let do_all = |share: &[T]| share.iter().map(&work).collect::<Result<Vec<R>>>();
    if !place.is_remote() || items.len() <= 1 {
        return do_all(items);
    }
    thread::scope(|scope| {
        let mut workers = Vec::new();
        for share in items.chunks(items.len().div_ceil(THREADS)) {
            let worker = thread::Builder::new().spawn_scoped(scope, move || do_all(share));
            workers.push((share, worker));
        }
        let mut results = Vec::new();
        for (share, worker) in workers {
            results.extend(match worker {
                Ok(worker) => worker.join().unwrap_or_else(|panic| resume_unwind(panic))?,
                // The system has no thread to spare.
                Err(_) => do_all(share)?,
            });
        }
        Ok(results)
    })
}
