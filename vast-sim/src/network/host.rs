//! A simulated process: its clock, its state and the inputs that wait for it.

use std::collections::VecDeque;
use std::fmt;
use std::time::Duration;

use bytes::Bytes;
use vast_core::time::Time;

use super::Traffic;
use super::end::EndId;

/// One run of a process. A restart makes a new one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct HostId(pub usize);

/// What a host runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A matcher.
    Matcher,
    /// An entry server.
    Entry,
    /// A client.
    Client,
}

/// How traces and failures name a host: `m3`, `e0`, `c12`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Label {
    /// What it runs.
    pub kind: Kind,
    /// How many of its kind were started before it.
    pub number: usize,
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", ['m', 'e', 'c'][self.kind as usize], self.number)
    }
}

/// Whether a host runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Life {
    /// It runs.
    Running,
    /// It is stopped, as by SIGSTOP. Its clock goes on.
    Paused,
    /// It has crashed or exited.
    Gone,
}

pub(super) enum Notice {
    Connected,
    Readable,
    Datagram(Bytes),
    Lost(&'static str),
}

pub(super) struct Host {
    pub(super) label: Label,
    pub(super) life: Life,
    /// What its clock showed when the run began.
    pub(super) epoch: Time,
    pub(super) inbox: VecDeque<(EndId, Notice)>,
    /// Its connections that are not gone.
    pub(super) ends: Vec<EndId>,
    /// When it must next run.
    pub(super) due: Option<Duration>,
    /// Its earliest event in the agenda. Deadlines mostly move later, which then costs no event.
    pub(super) alarm: Option<Duration>,
    /// Turns in a row that got no input and left the deadline in the past.
    pub(super) idle_turns: u32,
    /// By the receiver's kind.
    pub(super) sent: [Traffic; 3],
}

impl Host {
    pub(super) fn new(label: Label, epoch: Time) -> Self {
        Self {
            label,
            life: Life::Running,
            epoch,
            inbox: VecDeque::new(),
            ends: Vec::new(),
            due: None,
            alarm: None,
            idle_turns: 0,
            sent: Default::default(),
        }
    }
}
