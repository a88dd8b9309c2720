//! Logs, which go to stderr through a queue, so that no thread that logs can block on it.

use std::backtrace::{Backtrace, BacktraceStatus};
use std::io::{self, IsTerminal, Write, stderr};
use std::panic::PanicHookInfo;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use tracing::Level;
use tracing_subscriber::field::RecordFields;
use tracing_subscriber::fmt::FormatFields;
use tracing_subscriber::fmt::format::{DefaultFields, Writer};
use tracing_subscriber::fmt::writer::MakeWriterExt;
use vast_core::escape;

use crate::line_queue::LineQueue;

static QUEUE: OnceLock<LineQueue> = OnceLock::new();
static FORMAT: OnceLock<LogFormat> = OnceLock::new();
static IS_SILENCED: AtomicBool = AtomicBool::new(false);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LogFormat {
    Text,
    Json,
}

fn queue() -> &'static LineQueue {
    QUEUE.get_or_init(|| LineQueue::start("vast-stderr", stderr()))
}

/// The fields of a line of text, escaped. The line as a whole cannot be, since it may have colours.
struct EscapedFields;

impl<'w> FormatFields<'w> for EscapedFields {
    fn format_fields<R: RecordFields>(&self, mut out: Writer<'w>, fields: R) -> std::fmt::Result {
        let mut text = String::new();
        DefaultFields::new().format_fields(Writer::new(&mut text), fields)?;
        out.write_str(&escape::line(&text))
    }
}

/// Escapes lines of JSON on their way to the queue. Each write is one line.
struct EscapedJson;

impl Write for EscapedJson {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        queue().push(escape::json(&String::from_utf8_lossy(line)).as_bytes());
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Only the first call counts.
pub(crate) fn start(level: Level, format: LogFormat) {
    if FORMAT.set(format).is_err() {
        return;
    }
    std::panic::set_hook(Box::new(report_panic));
    let is_wanted = |_: &tracing::Metadata<'_>| !IS_SILENCED.load(Ordering::Relaxed);
    let logs = tracing_subscriber::fmt().with_max_level(level).log_internal_errors(false);
    match format {
        LogFormat::Json => {
            let logs = logs.with_writer((|| EscapedJson).with_filter(is_wanted));
            logs.json().flatten_event(true).with_span_list(false).init();
        }
        LogFormat::Text => {
            let is_coloured = stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
            let logs = logs.with_writer(queue.with_filter(is_wanted)).fmt_fields(EscapedFields);
            logs.with_target(false).with_ansi(is_coloured).init();
        }
    }
}

/// For commands without settings, whose stderr should stay quiet.
pub(crate) fn start_quietly() {
    let level = std::env::var("VAST_LOG").ok().and_then(|level| level.parse().ok());
    start(level.unwrap_or(Level::WARN), LogFormat::Text);
}

pub(crate) fn silence() {
    IS_SILENCED.store(true, Ordering::Relaxed);
}

pub(crate) fn are_json() -> bool {
    FORMAT.get() == Some(&LogFormat::Json)
}

/// Writes a line with no time or level, in order with the logs.
pub(crate) fn print(line: &str) {
    queue().push(format!("{}\n", escape::lines(line)).as_bytes());
}

pub(crate) fn dropped_lines() -> u64 {
    QUEUE.get().map_or(0, LineQueue::dropped)
}

/// Waits for a bounded time until the logs so far are written, and says whether they are.
pub(crate) fn drain() -> bool {
    QUEUE.get().is_none_or(LineQueue::drain)
}

/// For the end of the process: writes what is left, and then how many lines were lost.
pub(crate) fn finish() {
    if drain() && dropped_lines() > 0 {
        IS_SILENCED.store(false, Ordering::Relaxed);
        tracing::warn!(lines = dropped_lines(), "dropped log lines that stderr did not take");
        drain();
    }
}

/// The standard hook would block on a full stderr. A server's thread would then never end, and the
/// process would not exit to be restarted.
fn report_panic(panic: &PanicHookInfo<'_>) {
    let (thread, backtrace) = (std::thread::current(), Backtrace::capture());
    print(&format!("thread '{}' {panic}", thread.name().unwrap_or("<unnamed>")));
    if backtrace.status() == BacktraceStatus::Captured {
        print(&backtrace.to_string());
    }
    drain();
}
