//! Results, which go to stdout.

use std::fmt::Display;
use std::io::{self, ErrorKind, Write};

use std::net::SocketAddr;

use anyhow::Context;
use serde::Serialize;
use vast_core::name::MatcherId;

/// Prints one line. A reader that has gone, like `head`, is no error.
pub(crate) fn print(line: impl Display) -> anyhow::Result<()> {
    match writeln!(io::stdout(), "{line}") {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        result => result.context("cannot write to stdout"),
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
        print(serde_json::to_string(self)?)
    }
}
