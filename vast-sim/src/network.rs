//! A network in virtual time, which runs any [`Node`]. One seed always gives the same run.
//!
//! Times here are durations since the run began; each host has its own clock besides.

mod conditions;
mod end;
mod event;
mod host;
mod hosts;
mod ids;
mod line;
mod port;
mod queue;
mod sending;
mod signals;
mod traffic;
mod transport;

use std::time::Duration;

use rand::SeedableRng;
use rand::rngs::SmallRng;
use vast_core::io::{Address, ConnId, Node};
use vast_core::time::Time;

pub use conditions::{Conditions, Quality};
pub use host::Life;
pub use ids::HostId;
pub use traffic::Traffic;

pub use crate::label::{Kind, Label};

use crate::history::{Connection, LineLog, Span};
use crate::trace;
use end::End;
use event::Event;
use host::{Host, Notice};
use hosts::Hosts;
use ids::EndId;
use port::Port;
use queue::EventQueue;
use transport::Transport;

/// What a true clock shows when a run begins.
const EPOCH: Time = Time::from_micros(1_800_000_000_000_000);
/// A node that asks for this many turns in a row with nothing to do would burn a core.
const IDLE_TURNS_MAX: u32 = 1000;

/// Hosts and the connections between them. The caller owns the nodes.
pub struct Network {
    transport: Transport,
    written: Vec<EndId>,
    started: [usize; 4],
}

impl Network {
    /// A network without hosts.
    pub fn new(seed: u64, conditions: Conditions) -> Self {
        let transport = Transport {
            queue: EventQueue::new(),
            hosts: Hosts::default(),
            ends: Vec::new(),
            conditions,
            rng: SmallRng::seed_from_u64(seed),
            transfer_at: Duration::ZERO,
        };
        Self { transport, written: Vec::new(), started: [0; 4] }
    }

    /// The time since the run began.
    pub fn now(&self) -> Duration {
        self.transport.queue.now()
    }

    /// The conditions, to change them from now on. Open connections keep their latency.
    pub fn conditions(&mut self) -> &mut Conditions {
        &mut self.transport.conditions
    }

    /// Starts a host whose clock is `clock_ahead` of the slowest possible. It is due at once.
    pub fn add_host(&mut self, kind: Kind, clock_ahead: Duration) -> HostId {
        let id = HostId(self.transport.hosts.all.len());
        let label = Label { kind, number: self.started[kind as usize] };
        self.started[kind as usize] += 1;
        self.transport.hosts.all.push(Host::new(label, EPOCH + clock_ahead));
        self.wake(id);
        id
    }

    /// Makes dials of `address` reach `host`, instead of any host before it.
    pub fn listen(&mut self, host: HostId, address: Address) {
        self.transport.hosts.listeners.insert(address, host);
    }

    /// Limits what all the connections of `host` together carry, each way, beside the limit of each link.
    pub fn set_bandwidth(&mut self, host: HostId, bytes_per_second: Option<u64>) {
        self.transport.hosts.all[host.0].bytes_per_second = bytes_per_second;
    }

    /// The worst that the links of `host` do: those to servers if it is one, and otherwise its own.
    pub fn line(&self, host: HostId) -> LineLog {
        let (conditions, host) = (&self.transport.conditions, self.host(host));
        let is_server = matches!(host.label.kind, Kind::Matcher | Kind::Entry);
        conditions.line(transport::quality(conditions, is_server), host.bytes_per_second)
    }

    /// When a packet last left on a side stream, or on a stream with more waiting behind it.
    pub fn last_transfer(&self) -> Duration {
        self.transport.transfer_at
    }

    /// The most that `host` has written in one turn since the last call.
    pub fn take_turn_bytes_max(&mut self, host: HostId) -> usize {
        std::mem::take(&mut self.transport.hosts.all[host.0].turn_bytes_max)
    }

    /// The name of `host` in traces.
    pub fn label(&self, host: HostId) -> Label {
        self.host(host).label
    }

    /// Whether `host` runs.
    pub fn life(&self, host: HostId) -> Life {
        self.host(host).life
    }

    /// What the clock of `host` shows.
    pub fn clock(&self, host: HostId) -> Time {
        self.host(host).epoch + self.now()
    }

    /// How many connections `host` has, those that are opening or closing included.
    pub fn connections(&self, host: HostId) -> usize {
        self.host(host).ends.len()
    }

    /// The bytes that wait at `host` for flow control or for the line, over all its connections.
    pub fn backlog_bytes(&self, host: HostId) -> usize {
        self.host(host).ends.iter().flat_map(|id| self.transport.ends[id.0].backlog_bytes()).sum()
    }

    /// The most bytes of both streams that have been held back on their way to the dialler of `conn`.
    pub fn peer_backlog_bytes_max(&self, conn: ConnId) -> usize {
        self.transport.ends[EndId(conn.0 as usize).peer().0].backlog_bytes_max
    }

    /// Every connection that has been dialled to an address with a listener.
    pub fn connection_log(&self) -> Vec<Connection> {
        let record = |ends: &[End]| {
            let (to, opened) = ends[0].dialled?;
            let closed =
                ends.iter().enumerate().filter(|(side, end)| *side == 0 || end.is_established);
            Some(Connection {
                ends: [self.label(ends[0].host), self.label(to)],
                span: Span { from: opened, to: closed.map(|(_, end)| end.gone_at).max()? },
                aborted: ends.iter().filter(|end| end.is_aborted).map(|end| end.gone_at).min(),
            })
        };
        self.transport.ends.chunks(2).filter_map(record).collect()
    }

    /// What `host` has sent to hosts of one kind.
    pub fn sent(&self, host: HostId, to: Kind) -> Traffic {
        self.host(host).sent[to as usize]
    }

    /// Makes `host` due now, as after a direct call to its node.
    pub fn wake(&mut self, host: HostId) {
        self.transport.hosts.wake(host, self.now(), &mut self.transport.queue);
    }

    /// Lets time pass until some host must [`run`](Self::run), but not beyond `until`.
    pub fn next_due(&mut self, until: Duration) -> Option<HostId> {
        trace::enter(self.now(), None);
        while let Some(event) = self.transport.queue.next(until) {
            match event {
                Event::Signal(id, signal) => self.transport.signal(id, signal),
                Event::Alarm(host)
                    if self.transport.hosts.on_alarm(host, &mut self.transport.queue) =>
                {
                    return Some(host);
                }
                Event::Alarm(_) => {}
            }
        }
        trace::enter(self.now(), None);
        None
    }

    /// Gives the node of a due host its inputs and one turn.
    pub fn run(&mut self, id: HostId, node: &mut dyn Node) {
        trace::enter(self.now(), Some(self.label(id)));
        let (now, sent) = (self.clock(id), self.host(id).sent);
        let had_input = self.host(id).inbox.iter().any(|(_, it)| !matches!(it, Notice::Writable));
        self.transport.hosts.all[id.0].due = None;
        let mut port = Port {
            transport: &mut self.transport,
            host: id,
            written: &mut self.written,
            written_bytes: 0,
        };
        while let Some(input) = port.next_input() {
            node.handle(now, input, &mut port);
        }
        node.turn(now, &mut port);
        port.finish();

        let wait = node.deadline().map(|deadline| deadline - now);
        let host = &mut self.transport.hosts.all[id.0];
        let is_idle = !had_input
            && host.sent == sent
            && (wait == Some(Duration::ZERO) || !host.inbox.is_empty());
        host.idle_turns = if is_idle { host.idle_turns + 1 } else { 0 };
        assert!(
            host.idle_turns < IDLE_TURNS_MAX,
            "a busy loop: the deadline stays in the past, or room is awaited and not used"
        );
        if let Some(wait) = wait {
            self.transport.hosts.wake(id, self.now() + wait, &mut self.transport.queue);
        }
    }

    /// Writes `bytes` to every stream of `host`, behind the back of its node.
    pub fn inject(&mut self, host: HostId, bytes: &[u8]) {
        for id in self.host(host).ends.clone() {
            self.transport.ends[id.0].stream.unsent.extend_from_slice(bytes);
            self.transport.transmit(id);
        }
    }

    /// Ends `host` as SIGKILL does: nobody is told.
    pub fn crash(&mut self, host: HostId) {
        self.transport.hosts.all[host.0].life = Life::Gone;
        self.exit(host);
    }

    /// Ends `host` as a process that stops by itself: its peers are told.
    pub fn exit(&mut self, host: HostId) {
        for id in self.host(host).ends.clone() {
            self.transport.drop_end(id);
        }
        self.transport.hosts.all[host.0].life = Life::Gone;
    }

    /// Makes a host report that it works for this share of its time.
    pub fn set_busy(&mut self, host: HostId, share: f64) {
        let (since, work) = (self.now(), &mut self.transport.hosts.all[host.0].work);
        *work = host::Work { share, since, before: work.total(since) };
    }

    /// Stops or continues `host`, as SIGSTOP and SIGCONT do.
    pub fn set_paused(&mut self, host: HostId, paused: bool) {
        if self.life(host) != Life::Gone {
            self.transport.hosts.all[host.0].life =
                if paused { Life::Paused } else { Life::Running };
            self.wake(host);
            self.watch_silence(host);
            if !paused {
                self.host(host).ends.clone().into_iter().for_each(|id| self.transport.transmit(id));
            }
        }
    }

    /// Drops, or again carries, the packets from one host to another. The way back is separate.
    pub fn set_cut(&mut self, from: HostId, to: HostId, cut: bool) {
        if cut {
            self.transport.hosts.cuts.insert((from, to));
        } else {
            self.transport.hosts.cuts.remove(&(from, to));
        }
        self.watch_silence(to);
    }

    fn watch_silence(&mut self, host: HostId) {
        for id in self.host(host).ends.clone() {
            self.transport.watch_silence(id);
            self.transport.watch_silence(id.peer());
        }
    }

    fn host(&self, host: HostId) -> &Host {
        &self.transport.hosts.all[host.0]
    }
}
