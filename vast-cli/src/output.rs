//! Results, which go to stdout.

use std::fmt::Display;
use std::io::{self, ErrorKind, Write};
use std::net::SocketAddr;
use std::sync::OnceLock;

use anyhow::Context;
use serde::Serialize;
use vast_core::escape;
use vast_core::name::MatcherId;

use crate::line_queue::LineQueue;

static QUEUE: OnceLock<LineQueue> = OnceLock::new();

/// Prints one line with its invisible characters escaped, and waits for the reader if need be. A
/// reader that has gone, like `head`, is no error.
pub(crate) fn print(line: impl Display) -> anyhow::Result<()> {
    match writeln!(io::stdout(), "{}", escape::lines(&line.to_string())) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        result => result.context("cannot write to stdout"),
    }
}

/// Prints one line for a server, which must not wait for a reader. Lines may be dropped instead.
pub(crate) fn print_queued(line: impl Display) {
    let queue = QUEUE.get_or_init(|| LineQueue::start("vast-stdout", io::stdout()));
    queue.push(format!("{line}\n").as_bytes());
}

/// For the end of the process: waits for a bounded time until the queued lines are written.
pub(crate) fn finish() {
    let Some(queue) = QUEUE.get() else { return };
    queue.drain();
    if queue.dropped() > 0 {
        tracing::warn!(lines = queue.dropped(), "dropped lines that stdout did not take");
    }
}

/// The line that `--json` prints once a server is serving.
#[derive(Serialize)]
#[serde(tag = "event", rename = "ready")]
pub(crate) struct Ready {
    pub(crate) listen: SocketAddr,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) admin: Option<SocketAddr>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) ticket: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) id: Option<MatcherId>,
}

impl Ready {
    pub(crate) fn at(listen: SocketAddr) -> Self {
        Self { listen, admin: None, ticket: None, id: None }
    }

    pub(crate) fn print(&self) -> anyhow::Result<()> {
        print_queued(serde_json::to_string(self)?);
        Ok(())
    }
}
