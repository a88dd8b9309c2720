//! Runs many seeds on all cores, and turns panics into violations.

use std::cell::RefCell;
use std::ops::Range;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, Once};

use crate::tally::Tally;
use crate::trace::Place;
use crate::violation::{Violation, violation};

thread_local! {
    /// `Some` while a seed runs on this thread: what it panicked with, if it did.
    static PANIC: RefCell<Option<String>> = const { RefCell::new(None) };
}

/// The results of a range of seeds.
#[derive(Debug, Default)]
pub struct Sweep {
    /// How many passed.
    pub passed: u64,
    /// The sum over those.
    pub tally: Tally,
    /// Those that failed, in order.
    pub failures: Vec<(u64, Violation)>,
}

/// Calls `run` for each seed, on `threads` threads. No new seed starts after `failures_max`.
pub fn sweep(
    seeds: Range<u64>,
    threads: usize,
    failures_max: usize,
    run: impl Fn(u64) -> Result<Tally, Violation> + Sync,
) -> Sweep {
    let (next, results) = (AtomicU64::new(seeds.start), Mutex::new(Sweep::default()));
    let lock = || results.lock().expect("seeds panic outside the lock");
    let work = || {
        while lock().failures.len() < failures_max {
            let seed = next.fetch_add(1, Ordering::Relaxed);
            if !seeds.contains(&seed) {
                return;
            }
            let (result, mut results) = (catch(|| run(seed)), lock());
            match result {
                Ok(tally) => {
                    results.passed += 1;
                    results.tally += tally;
                }
                Err(violation) => results.failures.push((seed, violation)),
            }
        }
    };
    std::thread::scope(|scope| (0..threads).for_each(|_| _ = scope.spawn(work)));
    let mut results = std::mem::take(&mut *lock());
    results.failures.sort_by_key(|failure| failure.0);
    results
}

fn catch(run: impl FnOnce() -> Result<Tally, Violation>) -> Result<Tally, Violation> {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let usual = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            let noted = PANIC.with_borrow_mut(|slot| {
                slot.as_mut().map(|text| *text = format!("{Place} {info}"))
            });
            // A traced run also shows the panic in place, with its backtrace.
            if noted.is_none() || tracing::enabled!(tracing::Level::ERROR) {
                usual(info);
            }
        }));
    });
    PANIC.set(Some(String::new()));
    let result = panic::catch_unwind(AssertUnwindSafe(run));
    let text = PANIC.take().unwrap_or_default();
    result.unwrap_or_else(|_| Err(violation!(NoPanic, "{}", text.trim().replace('\n', " "))))
}
