//! The sending end of one link to another matcher.

use std::mem;
use std::time::Duration;

use vast_core::io::{Address, ConnId, Net};
use vast_core::time::Time;
use vast_core::wire::cluster::Counters;
use vast_core::wire::control;

use super::message::{LinkMessage, Message};

/// Past this backlog, unreliable traffic is dropped and reliable publishers wait.
const CONGESTED_BYTES: usize = 4 << 20;
/// Past this one the link is given up. It holds the handoff of the largest client.
const BACKLOG_BYTES_MAX: usize = 512 << 20;
/// The other end may have a shorter time-out, while the setting is changed server by server.
const HEARTBEAT_MAX: Duration = Duration::from_millis(500);
/// A link that nothing has needed for this long is closed.
pub(super) const IDLE: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum State {
    /// Output waits for the dial, and then for `Welcome`.
    Dialling,
    Up,
    /// `Idle` was sent. Output waits for the answer.
    Closing,
}

pub(super) struct Link {
    pub(super) address: Address,
    pub(super) conn: Option<ConnId>,
    pub(super) state: State,
    pub(super) out: Vec<u8>,
    backlog_bytes: usize,
    pub(super) heard: Time,
    sent: Time,
    pub(super) needed: Time,
    pub(super) is_dirty: bool,
    pub(super) wants_fence: bool,
    pub(super) fenced: u64,
    /// The peer's dials up to this one are void.
    pub(super) dial_floor: u64,
    /// All the peer's publications up to here that were meant for us have arrived.
    pub(super) position: u64,
}

impl Link {
    /// Fences up to `fenced` were on other links, and do not wait for this one.
    pub(super) fn new(address: Address, fenced: u64, now: Time) -> Self {
        Self {
            address,
            conn: None,
            state: State::Dialling,
            out: Vec::new(),
            backlog_bytes: 0,
            heard: now,
            sent: now,
            needed: now,
            is_dirty: false,
            wants_fence: false,
            fenced,
            dial_floor: 0,
            position: 0,
        }
    }

    pub(super) fn is_congested(&self) -> bool {
        self.backlog_bytes + self.out.len() > CONGESTED_BYTES
    }

    /// Keeps the link alive, or gives the reason why it has failed.
    pub(super) fn tick(
        &mut self,
        now: Time,
        timeout: Duration,
        counters: &mut Counters,
        net: &mut dyn Net,
    ) -> Option<&'static str> {
        let conn = self.conn?;
        self.backlog_bytes = net.backlog_bytes(conn);
        if now - self.heard >= timeout {
            return Some("it is silent");
        } else if self.backlog_bytes + self.out.len() > BACKLOG_BYTES_MAX {
            return Some("it does not keep up");
        } else if self.state == State::Up && now - self.needed > IDLE {
            self.state = State::Closing;
            write(conn, LinkMessage::Idle, counters, net);
        } else if self.state == State::Up && now - self.sent > HEARTBEAT_MAX.min(timeout / 4) {
            self.sent = now;
            write(conn, LinkMessage::Heartbeat, counters, net);
        }
        None
    }

    /// Sends what waits, and behind it a fence if one is wanted. `fences` counts those of all links.
    pub(super) fn flush(
        &mut self,
        conn: ConnId,
        now: Time,
        fences: &mut u64,
        counters: &mut Counters,
        net: &mut dyn Net,
    ) {
        if mem::take(&mut self.wants_fence) {
            *fences += 1;
            control::put(&mut self.out, &Message::Link(LinkMessage::Fence { number: *fences }));
        }
        if !self.out.is_empty() {
            net.write(conn, &self.out);
            counters.link_bytes += self.out.len() as u64;
            self.out.clear();
            self.out.shrink_to(64 << 10);
            (self.sent, self.backlog_bytes) = (now, net.backlog_bytes(conn));
        }
    }
}

/// Writes past the link's buffer, whatever its state.
pub(super) fn write(
    conn: ConnId,
    message: LinkMessage,
    counters: &mut Counters,
    net: &mut dyn Net,
) {
    let frame = control::encode(&Message::Link(message));
    counters.overlay_messages += 1;
    counters.overlay_bytes += frame.len() as u64;
    counters.link_bytes += frame.len() as u64;
    net.write(conn, &frame);
}
