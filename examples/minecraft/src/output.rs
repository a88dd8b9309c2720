//! Results on stdout, and logs on stderr. Each is written from a thread of its own, so that a pipe
//! that nobody reads costs lines, and does not stop the players.

use std::fmt::Display;
use std::io::{Write, stderr, stdout};
use std::sync::{OnceLock, mpsc};
use std::time::Duration;

use serde_json::Value;
use tracing_appender::non_blocking::{NonBlocking, NonBlockingBuilder, WorkerGuard};

/// Lines that may wait for each stream. More are dropped.
const LINES_MAX: usize = 4096;
/// How long the end of the process waits for them.
const FINISH_TIMEOUT: Duration = Duration::from_secs(3);

static RESULTS: OnceLock<NonBlocking> = OnceLock::new();

/// The two threads. Call `finish` before the process ends.
pub(crate) struct Output {
    pub(crate) logs: NonBlocking,
    guards: [WorkerGuard; 2],
}

impl Output {
    pub(crate) fn start() -> Self {
        let builder = || NonBlockingBuilder::default().lossy(true).buffered_lines_limit(LINES_MAX);
        let (results, results_guard) = builder().finish(stdout());
        let (logs, logs_guard) = builder().finish(stderr());
        RESULTS.get_or_init(|| results);
        Self { logs, guards: [logs_guard, results_guard] }
    }

    /// Says how many lines were dropped, and writes those that wait.
    pub(crate) fn finish(self) {
        let queues = RESULTS.get().into_iter().chain([&self.logs]);
        let lines: usize = queues.map(|queue| queue.error_counter().dropped_lines()).sum();
        if lines > 0 {
            tracing::warn!(lines, "dropped lines of output that nobody read");
        }
        // Dropping a guard writes its queue out, and can block on a full stdout.
        let (done, finished) = mpsc::channel::<()>();
        std::thread::spawn(move || drop((self.guards, done)));
        _ = finished.recv_timeout(FINISH_TIMEOUT);
    }
}

/// Prints one line, or drops it if too many wait.
pub(crate) fn print(as_json: bool, json: Value, text: impl Display) {
    let line = if as_json { format!("{json}\n") } else { format!("{text}\n") };
    if let Some(results) = RESULTS.get() {
        _ = results.clone().write_all(line.as_bytes());
    }
}
