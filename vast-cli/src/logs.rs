//! Logs, which go to stderr.

use std::io::{IsTerminal, stderr};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use tracing::Level;
use tracing_subscriber::fmt::writer::MakeWriterExt;

static FORMAT: OnceLock<LogFormat> = OnceLock::new();
static IS_SILENCED: AtomicBool = AtomicBool::new(false);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LogFormat {
    Text,
    Json,
}

/// Only the first call counts.
pub(crate) fn start(level: Level, format: LogFormat) {
    if FORMAT.set(format).is_err() {
        return;
    }
    let logs = tracing_subscriber::fmt()
        .with_writer(stderr.with_filter(|_| !IS_SILENCED.load(Ordering::Relaxed)))
        .with_max_level(level)
        .log_internal_errors(false);
    match format {
        LogFormat::Json => logs.json().flatten_event(true).with_span_list(false).init(),
        LogFormat::Text => {
            let is_coloured = stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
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
