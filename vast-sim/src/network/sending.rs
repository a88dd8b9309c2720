//! How what a node has written leaves: datagrams, then the stream, then the side stream.

use std::time::Duration;

use bytes::Bytes;
use vast_core::io::Room;

use super::conditions::up_to;
use super::end::{InFlight, Lane, Piece, Stage};
use super::event::Signal;
use super::host::Notice;
use super::ids::EndId;
use super::line::Path;
use super::traffic::Traffic;
use super::transport::{Transport, quality};

/// A datagram that has waited this long for the line is dropped.
const DATAGRAM_AGE_MAX: Duration = Duration::from_millis(250);
/// Past this the oldest are.
const DATAGRAM_QUEUE_BYTES_MAX: usize = 384 << 10;
/// The driver widens flow control's window so many times when the side stream is first used.
const SIDE_WINDOW_FACTOR: usize = 4;
/// What `send_twice` repeats at most, and for how long.
const TWICE_BYTES_MAX: usize = 16 << 10;
const TWICE_TIME: Duration = Duration::from_secs(1);

impl Transport {
    pub(super) fn push_datagram(&mut self, id: EndId, bytes: Bytes) {
        if bytes.len() > self.conditions.datagram_bytes_max {
            return tracing::debug!(bytes = bytes.len(), "a datagram is too long, and is dropped");
        }
        let end = &mut self.ends[id.0];
        end.datagram_bytes += bytes.len();
        end.datagrams.push_back((self.queue.now() + DATAGRAM_AGE_MAX, bytes));
        while end.datagram_bytes > DATAGRAM_QUEUE_BYTES_MAX {
            end.pop_datagram();
        }
    }

    pub(super) fn send_twice(&mut self, id: EndId) {
        self.ends[id.0].twice = (self.queue.now() + TWICE_TIME, TWICE_BYTES_MAX);
    }

    pub(super) fn room(&self, id: EndId) -> Room {
        let (end, path) = (&self.ends[id.0], self.path(id));
        let used_bytes = end.flight.bytes_at(self.queue.now(), &path);
        let free_bytes =
            if end.awaits_line { 0 } else { path.window_bytes().saturating_sub(used_bytes) };
        Room::new(free_bytes + path.ahead_bytes(), end.backlog_bytes())
    }

    /// Sends as much as the line and flow control allow.
    pub(super) fn transmit(&mut self, id: EndId) {
        if !self.ends[id.0].is_established || self.ends[id.0].stage == Stage::Gone {
            return;
        }
        let path = self.path(id);
        let spare_bytes = self.transmit_datagrams(id, &path);
        self.transmit_lane(id, Lane::Stream, spare_bytes, &path);
        self.transmit_lane(id, Lane::Side, 0, &path);

        let end = &mut self.ends[id.0];
        let [datagrams, stream, side] = end.backlog_bytes();
        end.backlog_bytes_max = end.backlog_bytes_max.max(stream + side);
        if end.stage == Stage::Closing && datagrams + stream == 0 && !end.is_finish_sent {
            end.is_finish_sent = true;
            self.send_piece(id, Lane::Stream, Piece::Finish);
        } else if end.awaits_room && datagrams + stream + side <= path.ahead_bytes() / 2 {
            end.awaits_room = false;
            self.notify(id, Notice::Writable);
        }
    }

    pub(super) fn send_piece(&mut self, id: EndId, lane: Lane, piece: Piece) {
        let (end, now, bytes) = (&mut self.ends[id.0], self.queue.now(), piece.bytes());
        let quality = quality(&self.conditions, end.is_between_servers);
        let mut resend = quality.resend_delay(end.latency, &mut self.rng);
        let mut copies = 1;
        if lane == Lane::Stream && now < end.twice.0 && bytes <= end.twice.1 {
            end.twice.1 -= bytes;
            resend = resend.min(quality.resend_delay(end.latency, &mut self.rng));
            copies += 1;
        }
        copies += usize::from(!resend.is_zero());
        let delay = end.latency + up_to(quality.jitter, &mut self.rng);
        let arrives = self.carry(id, bytes, copies) + resend + delay;
        let piece = InFlight { piece, leaves: now + resend, arrives, tries: 0 };
        self.ends[id.0].lane(lane).in_flight.push_back(piece);
        self.after(arrives - now, id, Signal::Arrival(lane));
    }

    /// Returns what the last packet could still hold.
    fn transmit_datagrams(&mut self, id: EndId, path: &Path) -> usize {
        let (now, mut spare_bytes) = (self.queue.now(), 0);
        while !self.ends[id.0].datagrams.is_empty() && self.has_line(id, path) {
            let end = &mut self.ends[id.0];
            let Some((_, bytes)) = end.pop_datagram().filter(|(expires, _)| now <= *expires) else {
                tracing::debug!(conn = id.0, "a datagram has waited too long, and is dropped");
                continue;
            };
            // The path may have shrunk while it waited.
            let Some(spare) = self.conditions.datagram_bytes_max.checked_sub(bytes.len()) else {
                continue;
            };
            spare_bytes = spare;
            let quality = quality(&self.conditions, end.is_between_servers);
            let delay = end.latency + up_to(quality.jitter, &mut self.rng);
            let is_lost = quality.loses(&mut self.rng);
            let arrives = self.carry(id, bytes.len(), 1) + delay;
            self.count(id, Traffic::data(bytes.len(), 1));
            if !is_lost {
                self.after(arrives - now, id.peer(), Signal::Datagram(bytes));
            }
        }
        spare_bytes
    }

    fn transmit_lane(&mut self, id: EndId, lane: Lane, spare_bytes: usize, path: &Path) {
        let (packet_bytes, mut sent_bytes) = (self.conditions.datagram_bytes_max, 0);
        loop {
            let end = &mut self.ends[id.0];
            let allowed = path.flow_bytes.saturating_sub(end.unread_bytes);
            let bytes = end.lane(lane).unsent.len().min(packet_bytes);
            // Credit comes in small steps here, and packets cut to fit it would get ever smaller.
            if bytes == 0 || bytes > allowed || !self.has_line(id, path) {
                break;
            }
            let end = &mut self.ends[id.0];
            end.unread_bytes += bytes;
            sent_bytes += bytes;
            let piece = Piece::Bytes(end.lane(lane).unsent.split_to(bytes).freeze());
            self.send_piece(id, lane, piece);
        }
        if sent_bytes > 0 {
            if lane == Lane::Side || !self.ends[id.0].stream.unsent.is_empty() {
                self.transfer_at = self.queue.now();
            }
            let packets = sent_bytes.saturating_sub(spare_bytes).div_ceil(packet_bytes);
            self.count(id, Traffic::data(sent_bytes, packets));
        }
    }

    /// Whether congestion control lets another packet go. If not, `LineFree` says when it does.
    fn has_line(&mut self, id: EndId, path: &Path) -> bool {
        let (end, now) = (&mut self.ends[id.0], self.queue.now());
        let wait = end.crossed_at.saturating_sub(now + path.queue_delay());
        if !wait.is_zero() && !std::mem::replace(&mut end.awaits_line, true) {
            self.after(wait, id, Signal::LineFree);
        }
        wait.is_zero()
    }

    /// Puts the copies of a packet on the link's line and on those of both hosts. Tells when they have
    /// crossed the slowest.
    fn carry(&mut self, id: EndId, bytes: usize, copies: usize) -> Duration {
        let (now, path) = (self.queue.now(), self.path(id));
        if path.rate.is_none() {
            return now;
        }
        let bytes = copies * Traffic::data(bytes, 1).wire_bytes as usize;
        let to = &mut self.hosts.all[self.ends[id.peer().0].host.0];
        let down = to.downlink.carry(now, bytes, to.bytes_per_second);
        let end = &mut self.ends[id.0];
        let from = &mut self.hosts.all[end.host.0];
        let up = from.uplink.carry(now, bytes, from.bytes_per_second);
        let rate = quality(&self.conditions, end.is_between_servers).bytes_per_second;
        end.crossed_at = end.line.carry(now, bytes, rate).max(up).max(down);
        end.flight.add(now, bytes, &path);
        end.crossed_at
    }

    fn path(&self, id: EndId) -> Path {
        let (end, peer) = (&self.ends[id.0], &self.ends[id.peer().0]);
        let [up, down] = [end, peer].map(|it| self.hosts.all[it.host.0].bytes_per_second);
        let link = quality(&self.conditions, end.is_between_servers).bytes_per_second;
        let factor = if end.has_side_stream { SIDE_WINDOW_FACTOR } else { 1 };
        Path {
            rate: [up, link, down].into_iter().flatten().min(),
            round_trip: 2 * end.latency,
            flow_bytes: factor * self.conditions.window_bytes,
        }
    }
}
