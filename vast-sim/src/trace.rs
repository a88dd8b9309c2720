//! Prints `tracing` events with the virtual time and the node that made them.

use std::cell::Cell;
use std::time::Duration;
use std::{fmt, io};

use tracing_subscriber::EnvFilter;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::time::FormatTime;

use crate::label::Label;

thread_local! {
    static PLACE: Cell<(Duration, Option<Label>)> = const { Cell::new((Duration::ZERO, None)) };
}

/// Prints the events that pass `filter`, which is written like `RUST_LOG`, to stdout.
pub fn print(filter: &str) -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
    tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::try_new(filter)?)
        .with_timer(Place)
        .with_ansi(false)
        .with_writer(|| Stdout)
        .try_init()
}

/// Ends the process quietly once a reader such as `head` has had enough.
struct Stdout;

impl io::Write for Stdout {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match io::stdout().write(bytes) {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => std::process::exit(1),
            result => result,
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stdout().flush()
    }
}

/// Says when it is and whose code runs on this thread.
pub(crate) fn enter(now: Duration, node: Option<Label>) {
    PLACE.set((now, node));
}

/// Shows what was last given to [`enter`].
pub(crate) struct Place;

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (now, node) = PLACE.get();
        let node = node.map_or("-".to_owned(), |node| node.to_string());
        write!(f, "{:9.6} {node:<3}", now.as_secs_f64())
    }
}

impl FormatTime for Place {
    fn format_time(&self, w: &mut Writer<'_>) -> fmt::Result {
        write!(w, "{self}")
    }
}
