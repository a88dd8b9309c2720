//! The sending end of one link to another matcher.

use std::mem;
use std::time::Duration;

use vast_core::io::{Address, ConnId, Net, Room};
use vast_core::time::Time;
use vast_core::wire::control;
use vast_core::wire::revision::Revision;

use super::traffic::Traffic;
use super::turns::Turns;
use crate::wire::message::{LinkMessage, Message};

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
    /// The first until the peer has named another.
    pub(super) revision: Revision,
    pub(super) out: Vec<u8>,
    pub(super) turns: Turns,
    backlog_bytes: usize,
    written_bytes: u64,
    pub(super) heard_at: Time,
    sent_at: Time,
    pub(super) needed_at: Time,
    /// It is among the links that the next batch flushes.
    pub(super) is_dirty: bool,
    pub(super) wants_fence: bool,
    /// The last fence that the peer has answered.
    pub(super) fenced: u64,
    /// Publishers wait until the peer has answered this fence.
    pub(super) held_until_fence: u64,
    /// The peer's dials up to this one are stale, and are refused.
    pub(super) dial_floor: u64,
    /// All the peer's publications up to this offset that were meant for us have arrived.
    pub(super) offset: u64,
}

impl Link {
    /// Fences up to `fenced` were on other links, and do not wait for this one.
    pub(super) fn new(address: Address, fenced: u64) -> Self {
        Self {
            address,
            conn: None,
            state: State::Dialling,
            revision: Revision::FIRST,
            out: Vec::new(),
            turns: Turns::new(Room::BYTES_MAX),
            backlog_bytes: 0,
            written_bytes: 0,
            heard_at: Time::default(),
            sent_at: Time::default(),
            needed_at: Time::default(),
            is_dirty: false,
            wants_fence: false,
            fenced,
            held_until_fence: 0,
            dial_floor: 0,
            offset: 0,
        }
    }

    /// Starts the time-outs, now that there is a connection.
    pub(super) fn connect(&mut self, conn: ConnId, now: Time) {
        (self.conn, self.heard_at, self.sent_at) = (Some(conn), now, now);
    }

    pub(super) fn is_idle_for(&self, time: Duration, now: Time) -> bool {
        !self.is_dirty && !self.turns.is_staging() && now - self.needed_at > time
    }

    pub(super) fn is_congested(&self) -> bool {
        self.backlog_bytes + self.out.len() > CONGESTED_BYTES || self.fenced < self.held_until_fence
    }

    /// Starts a round of turns with the room that there is. True if a sender was waiting for that.
    pub(super) fn refill(&mut self, net: &dyn Net) -> bool {
        let Some(conn) = self.conn.filter(|_| self.state == State::Up) else { return false };
        self.turns.refill(net.room(conn).stream_bytes.saturating_sub(self.out.len()))
    }

    /// Keeps the link alive, or gives the reason why it has failed.
    pub(super) fn tick(
        &mut self,
        now: Time,
        timeout: Duration,
        traffic: &mut Traffic,
        net: &mut dyn Net,
    ) -> Option<&'static str> {
        let conn = self.conn?;
        self.backlog_bytes = net.backlog_bytes(conn);
        let is_waiting = self.backlog_bytes > 0 || self.state != State::Up;
        let sent_bytes = self.written_bytes.saturating_sub(self.backlog_bytes as u64);
        self.turns.note_progress(is_waiting.then_some(sent_bytes), now);
        if now - self.heard_at >= timeout {
            return Some("it is silent");
        } else if self.backlog_bytes + self.out.len() > BACKLOG_BYTES_MAX {
            return Some("it does not keep up");
        } else if self.state == State::Up && self.is_idle_for(IDLE, now) {
            self.state = State::Closing;
            write(conn, LinkMessage::Idle, traffic, net);
        } else if self.state == State::Up && now - self.sent_at > HEARTBEAT_MAX.min(timeout / 4) {
            self.sent_at = now;
            write(conn, LinkMessage::Heartbeat, traffic, net);
        }
        None
    }

    /// Sends what waits, and behind it a fence if one is wanted. `fences` counts those of all links.
    pub(super) fn flush(
        &mut self,
        conn: ConnId,
        now: Time,
        fences: &mut u64,
        traffic: &mut Traffic,
        net: &mut dyn Net,
    ) {
        if mem::take(&mut self.wants_fence) {
            *fences += 1;
            control::put(&mut self.out, &Message::Link(LinkMessage::Fence { number: *fences }));
        }
        if !self.out.is_empty() {
            net.write(conn, &self.out);
            traffic.bytes += self.out.len() as u64;
            self.written_bytes += self.out.len() as u64;
            self.out.clear();
            self.out.shrink_to(64 << 10);
            (self.sent_at, self.backlog_bytes) = (now, net.backlog_bytes(conn));
        }
        if self.turns.is_contended {
            net.await_room(conn);
        } else {
            self.refill(net);
        }
    }
}

/// Writes straight to the connection, ahead of the link's buffer and whatever its state.
pub(super) fn write(conn: ConnId, message: LinkMessage, traffic: &mut Traffic, net: &mut dyn Net) {
    let frame = control::encode(&Message::Link(message));
    traffic.overlay_messages += 1;
    traffic.overlay_bytes += frame.len() as u64;
    traffic.bytes += frame.len() as u64;
    net.write(conn, &frame);
}
