//! Results on stdout, for people or for programs.

use std::fmt::Display;
use std::io::{Write, stdout};

use serde_json::Value;

/// Prints one line. A reader that has gone is no reason to drop the players.
pub(crate) fn print(as_json: bool, json: Value, text: impl Display) {
    let _ = if as_json { writeln!(stdout(), "{json}") } else { writeln!(stdout(), "{text}") };
}
