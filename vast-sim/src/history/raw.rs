//! What a client without an SDK was answered.

use std::time::Duration;

use vast_core::error::ErrorKind;
use vast_core::wire::client::Down;

use super::time::Span;
use crate::label::Label;

/// What a server owes a raw client.
#[derive(Clone, Debug)]
pub enum Expected {
    /// It is turned away with this kind of error, and gets nothing else.
    Refusal(ErrorKind),
    /// It is let in, gets errors of just these kinds, and then the answer to a flush.
    Errors(Vec<ErrorKind>),
    /// It is let in, and sends itself this many messages while it does not read. Its queue keeps to
    /// the limit, and it gets a gap for what did not fit.
    Overflow(usize),
    /// It is let in among the other clients, stays for this long, and gets no error. A story judges what it
    /// hears.
    Messages(Duration),
}

/// The record of one raw client. Unless it expects messages, it is alone in its game.
#[derive(Clone, Debug)]
pub struct RawLog {
    /// Which it is.
    pub label: Label,
    /// The server that it dialled.
    pub server: Label,
    /// What it tried.
    pub attempt: String,
    /// What it is owed.
    pub expected: Expected,
    /// From its dial until its connection ended.
    pub span: Span,
    /// The control messages that it got, in order.
    pub replies: Vec<Down>,
    /// How many publications and updates it got.
    pub deliveries: usize,
    /// When it got each publication, and the index of that message.
    pub heard: Vec<(Duration, usize)>,
    /// The most bytes that waited for it at the server.
    pub backlog_bytes_max: usize,
}
