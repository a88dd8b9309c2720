//! Many SDK sessions on one driver.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

use anyhow::Result;
use bytes::Bytes;
use foldhash::HashMap;
use vast_client::engine::{Hot, Session, SessionConfig};
use vast_core::cache::prefetch;
use vast_core::geometry::Point;
use vast_core::io::{Address, ConnId, Input, Load, Net, Node, Protocol};
use vast_core::name::Name;
use vast_core::time::Time;
use vast_net::{Driver, Ticket};

/// A shorter datagram has too few messages to touch much of a session's tables.
const PREFETCH_BYTES_MIN: usize = 400;

/// Takes what the sessions receive.
pub(crate) trait Observer {
    /// Many messages for `slot` follow, so its state is worth prefetching.
    fn prepare(&mut self, _slot: usize) {}
    fn on_message(&mut self, _slot: usize, _now: Time, _hot: Hot<'_>) {}
    /// Polls a session. It may start operations.
    fn poll(&mut self, slot: usize, now: Time, session: &mut Session);
}

pub(crate) struct SessionPool {
    pub(crate) driver: Driver,
    ticket: Ticket,
    members: Members,
}

#[derive(Default)]
struct Member {
    session: Option<Session>,
    /// The time of its current entry in `timers`. Its other entries there are stale.
    armed: Option<Time>,
    wants_turn: bool,
}

#[derive(Default)]
struct Members {
    list: Vec<Member>,
    owners: HashMap<ConnId, usize>,
    timers: BinaryHeap<Reverse<(Time, usize)>>,
    wanting_turn: Vec<usize>,
    /// The slot whose state was last prefetched.
    prefetched: usize,
}

impl SessionPool {
    pub(crate) fn new(ticket: &Ticket, slots: usize) -> Result<Self> {
        let list = (0..slots).map(|_| Member::default()).collect();
        let members = Members { list, ..Members::default() };
        Ok(Self { driver: Driver::client(ticket.trust())?, ticket: ticket.clone(), members })
    }

    pub(crate) fn config(&self, name: &str, position: Point, seed: u64) -> Result<SessionConfig> {
        let (entries, token) = (self.ticket.entries().to_vec(), self.ticket.token().to_owned());
        let name = Some(Name::segment("client name", name)?);
        Ok(SessionConfig { entries, token, name, position, seed, ..SessionConfig::default() })
    }

    /// Puts a new session into `slot`, and cuts off any that is still there.
    pub(crate) fn start(&mut self, slot: usize, config: SessionConfig) {
        if self.members.list[slot].session.is_some() {
            for (conn, _) in self.members.owners.extract_if(|_, owner| *owner == slot) {
                self.driver.abort(conn);
            }
        }
        self.members.list[slot].session = Some(Session::new(self.driver.now(), config));
        self.members.touch(slot);
    }

    /// The session in `slot`, unless it has ended. It gets a turn at the next pump.
    pub(crate) fn session(&mut self, slot: usize) -> Option<&mut Session> {
        self.members.touch(slot);
        // Clients act in the order of their slots, so the next one is needed soon.
        self.members.list.get(slot + 1).into_iter().for_each(prefetch);
        self.members.list[slot].session.as_mut()
    }

    pub(crate) fn is_running(&self, slot: usize) -> bool {
        self.members.list[slot].session.is_some()
    }

    /// The connection that `slot` dialled last, of those still open.
    pub(crate) fn connection(&self, slot: usize) -> Option<ConnId> {
        self.members.owners.iter().filter(|(_, owner)| **owner == slot).map(|(conn, _)| *conn).max()
    }

    /// Sends what operations have queued, then receives.
    pub(crate) fn pump(&mut self, observer: &mut impl Observer) {
        let mut node = Observed { members: &mut self.members, observer };
        if !node.members.wanting_turn.is_empty() {
            node.turn(self.driver.now(), &mut self.driver);
            self.driver.flush();
        }
        self.driver.pump(&mut node);
    }

    pub(crate) fn wait(&mut self, timeout: Duration) {
        let until = self.driver.now() + timeout;
        self.driver
            .wait(Some(self.members.deadline().map_or(until, |deadline| deadline.min(until))));
    }
}

impl Members {
    #[inline]
    fn touch(&mut self, slot: usize) {
        if !std::mem::replace(&mut self.list[slot].wants_turn, true) {
            self.wanting_turn.push(slot);
        }
    }

    fn deadline(&self) -> Option<Time> {
        let timer = self.timers.peek().map(|&Reverse((time, _))| time);
        if self.wanting_turn.is_empty() { timer } else { Some(Time::default()) }
    }
}

struct Observed<'a, O> {
    members: &'a mut Members,
    observer: &'a mut O,
}

impl<O: Observer> Node for Observed<'_, O> {
    fn handle(&mut self, now: Time, input: Input, net: &mut dyn Net) {
        let Members { list, owners, prefetched, .. } = self.members;
        let slot = match &input {
            Input::Closed { conn, .. } => owners.remove(conn),
            Input::Accepted { conn, .. }
            | Input::Connected { conn }
            | Input::Stream { conn, .. }
            | Input::Side { conn, .. }
            | Input::Writable { conn }
            | Input::Datagram { conn, .. } => owners.get(conn).copied(),
        };
        let Some(slot) = slot else { return };
        if let Some(session) = &mut list[slot].session {
            if matches!(&input, Input::Datagram { bytes, .. } if bytes.len() >= PREFETCH_BYTES_MIN)
                && std::mem::replace(prefetched, slot) != slot
            {
                session.prefetch();
                self.observer.prepare(slot);
            }
            let is_datagram = matches!(input, Input::Datagram { .. });
            let tap = &mut |hot: Hot<'_>| self.observer.on_message(slot, now, hot);
            session.handle_with(now, input, &mut SessionNet { net, owners, slot }, tap);
            // While an event is queued, later messages queue behind it instead of going to
            // `on_message`, which is faster.
            let has_event = session.has_event();
            if has_event {
                self.observer.poll(slot, now, session);
            }
            // A datagram leaves nothing to send, and can only put deadlines off.
            if has_event || !is_datagram || session.ending().is_some() {
                self.members.touch(slot);
            }
        }
    }

    fn turn(&mut self, now: Time, net: &mut dyn Net) {
        let members = &mut *self.members;
        while let Some(&Reverse((time, slot))) = members.timers.peek()
            && time <= now
        {
            members.timers.pop();
            if members.list[slot].armed.take_if(|armed| *armed == time).is_some() {
                members.touch(slot);
            }
        }
        for slot in members.wanting_turn.drain(..) {
            let member = &mut members.list[slot];
            member.wants_turn = false;
            let Some(session) = &mut member.session else { continue };
            session.turn(now, &mut SessionNet { net, owners: &mut members.owners, slot });
            self.observer.poll(slot, now, session);
            if session.ending().is_some() {
                member.session = None;
            } else if let Some(deadline) = session.deadline()
                // A deadline that moves later costs one idle turn, not a heap entry for each move.
                && member.armed.is_none_or(|armed| deadline < armed)
            {
                member.armed = Some(deadline);
                members.timers.push(Reverse((deadline, slot)));
            }
        }
    }

    fn deadline(&self) -> Option<Time> {
        self.members.deadline()
    }
}

/// The driver as one session sees it, noting which connections are that session's.
struct SessionNet<'a> {
    net: &'a mut dyn Net,
    owners: &'a mut HashMap<ConnId, usize>,
    slot: usize,
}

impl Net for SessionNet<'_> {
    fn dial(&mut self, address: &Address, protocol: Protocol) -> ConnId {
        let conn = self.net.dial(address, protocol);
        self.owners.insert(conn, self.slot);
        conn
    }

    fn write(&mut self, conn: ConnId, bytes: &[u8]) {
        self.net.write(conn, bytes);
    }

    fn write_side(&mut self, conn: ConnId, bytes: Bytes) {
        self.net.write_side(conn, bytes);
    }

    fn send_datagram(&mut self, conn: ConnId, bytes: Bytes) {
        self.net.send_datagram(conn, bytes);
    }

    fn datagram_bytes_max(&mut self, conn: ConnId) -> usize {
        self.net.datagram_bytes_max(conn)
    }

    fn backlog_bytes(&self, conn: ConnId) -> usize {
        self.net.backlog_bytes(conn)
    }

    fn set_reading(&mut self, conn: ConnId, reading: bool) {
        self.net.set_reading(conn, reading);
    }

    fn close(&mut self, conn: ConnId) {
        self.owners.remove(&conn);
        self.net.close(conn);
    }

    fn abort(&mut self, conn: ConnId) {
        self.owners.remove(&conn);
        self.net.abort(conn);
    }

    fn load(&self) -> Load {
        self.net.load()
    }
}
