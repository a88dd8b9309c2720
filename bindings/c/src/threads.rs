//! The clients' threads, which outlive their handles for as long as leaving takes.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crate::error::{VAST_OK, VAST_PENDING, VastResult, attempt};

static THREADS: Mutex<Vec<JoinHandle<()>>> = Mutex::new(Vec::new());

/// Joins the threads that have ended, and returns the rest.
fn running() -> MutexGuard<'static, Vec<JoinHandle<()>>> {
    let mut threads = THREADS.lock().unwrap_or_else(PoisonError::into_inner);
    // A panic there has already ended that client's session.
    threads.extract_if(.., |thread| thread.is_finished()).for_each(|thread| _ = thread.join());
    threads.shrink_to_fit();
    threads
}

pub(crate) fn keep(thread: JoinHandle<()>) {
    running().push(thread);
}

/// Blocks until every client has left and its thread has ended, or gives `VAST_PENDING` after the
/// time-out. Free all clients and call this before the process exits or the library is unloaded.
/// The library can be used again afterwards.
#[unsafe(no_mangle)]
pub extern "C" fn vast_shutdown(timeout_ms: u32) -> VastResult {
    attempt(|| {
        let until = Instant::now() + Duration::from_millis(timeout_ms.into());
        while !running().is_empty() {
            if Instant::now() >= until {
                return Ok(VAST_PENDING);
            }
            // There is no join with a time-out.
            thread::sleep(Duration::from_millis(1));
        }
        Ok(VAST_OK)
    })
}
