//! What happens to connections between the turns of nodes: QUIC, as far as a node can tell.

use std::time::Duration;

use rand::rngs::SmallRng;
use vast_core::io::{Address, Protocol};

use super::conditions::{Conditions, Quality, up_to};
use super::end::{End, Stage};
use super::event::{Event, Signal};
use super::host::{Life, Notice};
use super::hosts::Hosts;
use super::ids::{EndId, HostId};
use super::queue::EventQueue;
use super::traffic::Traffic;
use crate::label::Kind;

pub(super) struct Transport {
    pub(super) queue: EventQueue<Event>,
    pub(super) hosts: Hosts,
    pub(super) ends: Vec<End>,
    pub(super) conditions: Conditions,
    pub(super) rng: SmallRng,
    /// When a packet last left of something that did not go at once, or in one stream.
    pub(super) transfer_at: Duration,
}

impl Transport {
    pub(super) fn dial(&mut self, host: HostId, address: &Address, protocol: Protocol) -> EndId {
        let id = EndId(self.ends.len());
        let is_between_servers = protocol == Protocol::Server;
        let latency = quality(&self.conditions, is_between_servers).draw_latency(&mut self.rng);
        let end = |is_held: bool| End { latency, is_between_servers, is_held, ..End::new(host) };
        self.ends.extend([end(true), end(false)]);
        self.ends[id.0].dialled =
            self.hosts.listeners.get(address).map(|&to| (to, self.queue.now()));
        self.hosts.all[host.0].ends.push(id);
        self.after(latency, id, Signal::Dial(address.clone(), protocol, 0));
        self.after(self.conditions.dial_timeout, id, Signal::DialTimeout);
        id
    }

    /// Ends `id` at once. Its peer is told if a packet can get there.
    pub(super) fn drop_end(&mut self, id: EndId) {
        let end = &mut self.ends[id.0];
        if end.stage == Stage::Gone {
            return;
        }
        (end.stage, end.gone_at) = (Stage::Gone, self.queue.now());
        (end.stream.unsent, end.side.unsent, end.datagrams, end.datagram_bytes) =
            Default::default();
        end.take_received();
        let (host, latency) = (end.host, end.latency);
        self.hosts.all[host.0].ends.retain(|&other| other != id);
        if self.hosts.all[host.0].life == Life::Running {
            self.after(latency, id.peer(), Signal::Reset);
        }
        self.watch_silence(id.peer());
    }

    /// Starts or stops the idle timer of `id`. Keep-alives feed it whenever the path is whole.
    pub(super) fn watch_silence(&mut self, id: EndId) {
        let (end, peer) = (&self.ends[id.0], &self.ends[id.peer().0]);
        if end.stage == Stage::Gone || !end.is_established {
            return;
        }
        if peer.stage != Stage::Gone && self.hosts.carries(peer.host, end.host) {
            self.ends[id.0].silent_since = None;
        } else if end.silent_since.is_none() {
            self.ends[id.0].silent_since = Some(self.queue.now());
            self.after(self.conditions.idle_timeout, id, Signal::IdleTimeout);
        }
    }

    pub(super) fn notify(&mut self, id: EndId, notice: Notice) {
        let host = self.ends[id.0].host;
        self.hosts.all[host.0].inbox.push_back((id, notice));
        let at = self.queue.now() + up_to(self.conditions.wake_delay_max, &mut self.rng);
        self.hosts.wake(host, at, &mut self.queue);
    }

    /// The node at `id` has read `bytes` of either stream.
    pub(super) fn credit(&mut self, id: EndId, bytes: usize) {
        let (reader, sender) = (self.ends[id.0].host, &mut self.ends[id.peer().0]);
        // Credit that nobody waits for needs no event.
        let is_awaited = !sender.stream.unsent.is_empty() || !sender.side.unsent.is_empty();
        if !is_awaited && self.hosts.carries(reader, sender.host) {
            sender.unread_bytes -= bytes;
        } else {
            self.after(self.ends[id.0].latency, id.peer(), Signal::Credit(bytes));
        }
    }

    pub(super) fn after(&mut self, delay: Duration, id: EndId, signal: Signal) {
        self.queue.after(delay, Event::Signal(id, signal));
    }

    /// Counts `traffic` and the acknowledgement that `id` owes.
    pub(super) fn count(&mut self, id: EndId, traffic: Traffic) {
        let now = self.queue.now();
        let ack = self.ends[id.0].ack_due.take().map(|due| Traffic::acknowledgement(due < now));
        let to: Kind = self.hosts.all[self.ends[id.peer().0].host.0].label.kind;
        let sent = &mut self.hosts.all[self.ends[id.0].host.0].sent[to as usize];
        *sent = *sent + traffic + ack.unwrap_or_default();
    }
}

pub(super) fn quality(conditions: &Conditions, is_between_servers: bool) -> &Quality {
    if is_between_servers { &conditions.servers } else { &conditions.clients }
}
