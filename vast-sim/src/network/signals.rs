//! What a connection's end does when a packet arrives or a timer runs out.

use std::time::Duration;

use vast_core::io::{Address, Protocol};

use super::conditions::probe_timeout;
use super::end::{End, InFlight, Lane, Piece, Stage};
use super::event::Signal;
use super::host::{Life, Notice};
use super::ids::{EndId, HostId};
use super::traffic::Traffic;
use super::transport::{Transport, quality};

const ACK_DELAY: Duration = Duration::from_millis(55);
const BACKOFF_MAX: Duration = Duration::from_secs(1);
/// What the socket of a paused process holds.
const INBOX_DATAGRAMS_MAX: usize = 4096;

impl Transport {
    pub(super) fn signal(&mut self, id: EndId, signal: Signal) {
        let (end, peer) = (&self.ends[id.0], &self.ends[id.peer().0]);
        let is_cut = self.hosts.is_cut(peer.host, end.host);
        let is_peer_gone = self.hosts.all[peer.host.0].life == Life::Gone;
        let silence = end.silent_since.map(|since| self.queue.now() - since);
        match signal {
            Signal::Arrival(lane) => self.deliver_arrived(id, lane),
            _ if end.stage == Stage::Gone => {}
            Signal::LineFree => {
                self.ends[id.0].awaits_line = false;
                if self.hosts.all[self.ends[id.0].host.0].life == Life::Running {
                    self.transmit(id);
                }
            }
            Signal::Dial(address, protocol, tries) => {
                self.shake_hands(id, address, protocol, tries)
            }
            Signal::Answered(protocol) => {
                self.establish(id);
                self.notify(id, Notice::Connected);
                self.send_piece(id, Lane::Stream, Piece::Hello(protocol));
                self.transmit(id);
            }
            Signal::Datagram(bytes) => {
                let has_room = self.hosts.all[end.host.0].inbox.len() < INBOX_DATAGRAMS_MAX;
                if end.is_established && has_room && !is_cut {
                    self.owe_ack(id);
                    self.notify(id, Notice::Datagram(bytes));
                }
            }
            Signal::Credit(_) | Signal::Reset if is_cut && is_peer_gone => {}
            Signal::Credit(_) | Signal::Reset if is_cut => self.after(BACKOFF_MAX, id, signal),
            Signal::Credit(bytes) => {
                self.ends[id.0].unread_bytes -= bytes;
                self.transmit(id);
                // A driver lets the node see that the backlog has shrunk.
                self.notify(id, Notice::Readable);
            }
            Signal::Reset if end.is_established => self.lose(id, "closed by the other end"),
            Signal::DialTimeout if !end.is_established => {
                self.time_out(id, "no answer to the dial")
            }
            Signal::IdleTimeout if silence >= Some(self.conditions.idle_timeout) => {
                self.time_out(id, "timed out");
            }
            Signal::LingerTimeout => self.drop_end(id),
            Signal::Reset | Signal::DialTimeout | Signal::IdleTimeout => {}
        }
    }

    fn shake_hands(&mut self, id: EndId, address: Address, protocol: Protocol, tries: u32) {
        let End { host, latency, is_between_servers, .. } = self.ends[id.0];
        let reachable = |&to: &HostId| self.hosts.carries(host, to) && self.hosts.carries(to, host);
        let Some(to) = self.hosts.listeners.get(&address).copied().filter(reachable) else {
            let backoff = backoff(Duration::from_millis(100), tries);
            return self.after(backoff, id, Signal::Dial(address, protocol, tries + 1));
        };
        self.ends[id.peer().0].host = to;
        self.count(id, Traffic::handshake());
        self.count(id.peer(), Traffic::handshake());
        let quality = quality(&self.conditions, is_between_servers);
        let delay = latency + quality.resend_delay(latency, &mut self.rng);
        self.after(delay, id, Signal::Answered(protocol));
    }

    fn establish(&mut self, id: EndId) {
        let end = &mut self.ends[id.0];
        end.is_established = true;
        if end.stage == Stage::Opening {
            end.stage = Stage::Open;
        }
        self.watch_silence(id);
    }

    /// Hands the peer of `id` the pieces that have arrived, in order.
    fn deliver_arrived(&mut self, id: EndId, lane: Lane) {
        let (now, to) = (self.queue.now(), id.peer());
        let receiver = self.ends[to.0].host;
        loop {
            let is_unwanted = self.ends[to.0].stage == Stage::Gone
                || self.hosts.all[receiver.0].life == Life::Gone;
            let end = &mut self.ends[id.0];
            let End { host, latency, gone_at, .. } = *end;
            let in_flight = &mut end.lane(lane).in_flight;
            let Some(head) = in_flight.front_mut().filter(|head| head.arrives <= now) else {
                return;
            };
            if is_unwanted || head.leaves > gone_at {
                *in_flight = Default::default();
                return;
            }
            let is_resend_held = head.tries > 0 && self.hosts.all[host.0].life == Life::Paused;
            if is_resend_held || self.hosts.is_cut(host, receiver) {
                let delay = backoff(probe_timeout(latency), head.tries);
                (head.leaves, head.arrives) = (now + delay, now + delay);
                head.tries += 1;
                return self.after(delay, id, Signal::Arrival(lane));
            }
            let Some(InFlight { piece, .. }) = in_flight.pop_front() else { return };
            self.receive(to, lane, piece);
        }
    }

    fn receive(&mut self, id: EndId, lane: Lane, piece: Piece) {
        self.owe_ack(id);
        if let Piece::Hello(_) = piece {
            self.hosts.all[self.ends[id.0].host.0].ends.push(id);
            self.establish(id);
        }
        match (self.ends[id.0].stage, piece) {
            (Stage::Closing, Piece::Bytes(bytes)) => self.credit(id, bytes.len()),
            (Stage::Closing, _) => self.drop_end(id),
            (_, piece) => {
                self.ends[id.0].lane(lane).received.push_back(piece);
                self.notify(id, Notice::Readable);
            }
        }
    }

    fn time_out(&mut self, id: EndId, reason: &'static str) {
        self.ends[id.0].is_aborted = true;
        self.lose(id, reason);
    }

    fn lose(&mut self, id: EndId, reason: &'static str) {
        let received = self.ends[id.0].take_received();
        self.drop_end(id);
        // What had arrived is still read first.
        let end = &mut self.ends[id.0];
        [end.stream.received, end.side.received] = received;
        self.notify(id, Notice::Lost(reason));
    }

    fn owe_ack(&mut self, id: EndId) {
        let now = self.queue.now();
        if self.ends[id.0].ack_due.is_some_and(|due| due < now) {
            self.count(id, Traffic::default());
        }
        self.ends[id.0].ack_due.get_or_insert(now + ACK_DELAY);
    }
}

fn backoff(first: Duration, tries: u32) -> Duration {
    (first * (1 << tries.min(8))).min(BACKOFF_MAX)
}
