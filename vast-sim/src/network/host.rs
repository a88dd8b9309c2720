//! A simulated process: its clock, its state and the inputs that wait for it.

use std::collections::VecDeque;
use std::time::Duration;

use bytes::Bytes;
use vast_core::time::Time;

use super::ids::EndId;
use super::line::Line;
use super::traffic::Traffic;
use crate::label::Label;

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
    Writable,
    Datagram(Bytes),
    Lost(&'static str),
}

/// What a host reports of its CPU. The work itself still takes no virtual time.
#[derive(Clone, Copy, Default)]
pub(super) struct Work {
    /// Of its time, from `since` on.
    pub(super) share: f64,
    pub(super) since: Duration,
    pub(super) before: Duration,
}

impl Work {
    pub(super) fn total(&self, now: Duration) -> Duration {
        self.before + (now - self.since).mul_f64(self.share)
    }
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
    /// Its earliest event in the queue. Deadlines mostly move later, which then costs no event.
    pub(super) alarm: Option<Duration>,
    /// Turns in a row that did nothing, and asked for another at once.
    pub(super) idle_turns: u32,
    /// The most that it has written in one turn.
    pub(super) turn_bytes_max: usize,
    pub(super) work: Work,
    /// What all its connections together can carry, each way.
    pub(super) bytes_per_second: Option<u64>,
    pub(super) uplink: Line,
    pub(super) downlink: Line,
    /// By the receiver's kind.
    pub(super) sent: [Traffic; 4],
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
            turn_bytes_max: 0,
            work: Work::default(),
            bytes_per_second: None,
            uplink: Line::default(),
            downlink: Line::default(),
            sent: Default::default(),
        }
    }
}
