//! Writes lines to a stream from a thread of its own, so that a full pipe blocks only that thread.

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use tracing_appender::non_blocking::{NonBlocking, NonBlockingBuilder};

/// Lines that may wait. Enough for a burst, and under a megabyte at the usual length of a line.
const LINES_MAX: usize = 4096;
/// `drain` gives up on a reader that takes no line for this long,
const STALL_MAX: Duration = Duration::from_secs(1);
/// and on a slow one after this long in all.
const DRAIN_MAX: Duration = Duration::from_secs(5);
const POLL_INTERVAL: Duration = Duration::from_millis(1);

#[derive(Default)]
struct Counts {
    pushed: AtomicU64,
    written: AtomicU64,
    failed: AtomicU64,
}

/// A bounded queue of lines. One that does not fit is dropped and counted.
pub(crate) struct LineQueue {
    lines: NonBlocking,
    counts: Arc<Counts>,
}

impl LineQueue {
    pub(crate) fn start(thread_name: &str, stream: impl Write + Send + 'static) -> Self {
        let counts = Arc::<Counts>::default();
        let builder = NonBlockingBuilder::default().lossy(true).buffered_lines_limit(LINES_MAX);
        let counted = Counted { stream, counts: counts.clone() };
        let (lines, guard) = builder.thread_name(thread_name).finish(counted);
        // If the queue is full, dropping the guard prints to stdout, which may be the same full pipe.
        // `drain` does the guard's job instead.
        std::mem::forget(guard);
        Self { lines, counts }
    }

    /// Never blocks. `line` includes its line end.
    pub(crate) fn push(&self, line: &[u8]) {
        self.counts.pushed.fetch_add(1, Ordering::Relaxed);
        _ = self.lines.clone().write_all(line);
    }

    /// The lines that did not fit, or that the stream refused.
    pub(crate) fn dropped(&self) -> u64 {
        let overflowed = self.lines.error_counter().dropped_lines() as u64;
        overflowed + self.counts.failed.load(Ordering::Relaxed)
    }

    /// Waits for a bounded time until the queue is empty, and says whether it is.
    pub(crate) fn drain(&self) -> bool {
        let started = Instant::now();
        let (mut written, mut progressed) = (0, started);
        loop {
            let total = self.counts.written.load(Ordering::Relaxed);
            if total + self.dropped() >= self.counts.pushed.load(Ordering::Relaxed) {
                return true;
            }
            if total > written {
                (written, progressed) = (total, Instant::now());
            }
            if progressed.elapsed() > STALL_MAX || started.elapsed() > DRAIN_MAX {
                return false;
            }
            std::thread::sleep(POLL_INTERVAL);
        }
    }
}

/// Each call is one line, which is how tracing's formatter writes.
impl Write for &LineQueue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.push(line);
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The stream, as the queue's thread sees it. Each write is one line.
struct Counted<W> {
    stream: W,
    counts: Arc<Counts>,
}

impl<W: Write> Write for Counted<W> {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let outcome = self.stream.write_all(line).and_then(|()| self.stream.flush());
        let count = if outcome.is_ok() { &self.counts.written } else { &self.counts.failed };
        count.fetch_add(1, Ordering::Relaxed);
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
