//! One ordered link to each matcher that this one has business with, dialled on demand.
//!
//! All that a matcher holds about another lives as long as their link, so a lost link resets both.

use std::collections::{BTreeMap, VecDeque};
use std::mem;
use std::time::Duration;

use bytes::Bytes;
use tracing::debug;
use vast_core::io::{ConnId, Net, Protocol};
use vast_core::name::MatcherId;
use vast_core::time::Time;
use vast_core::wire::cluster::Contact;
use vast_core::wire::control;
use vast_core::wire::revision::Revision;

use super::events::{LinkEvent, Loss};
use super::link::{IDLE, Link, State, write};
use super::readers::{Frame, Readers};
use super::suspects::Suspects;
use super::traffic::Traffic;
use super::turns::{Sender, WHOLE_BYTES_MAX};
use crate::wire::message::{LinkMessage, Message};

/// About what an object takes beside its state and a forward's header.
const OBJECT_BYTES: usize = 64;

pub(crate) struct Links {
    pub(crate) me: Contact,
    pub(crate) traffic: Traffic,
    /// The number of the last publication emitted here. The answer to a fence carries it.
    offset: u64,
    timeout: Duration,
    links: BTreeMap<MatcherId, Link>,
    readers: Readers,
    suspects: Suspects,
    events: VecDeque<LinkEvent>,
    /// The links that have output for the next batch.
    dirty: Vec<MatcherId>,
    /// Those of `dirty` that are flushed in this turn, without waiting for the batch.
    urgent: Vec<MatcherId>,
    /// The long payload of the operation that is being performed, and its sender.
    admitted: Option<(Sender, Bytes)>,
    flushed_at: Time,
    dials: u64,
    fences: u64,
}

impl Links {
    pub(crate) fn new(now: Time, me: Contact, timeout: Duration) -> Self {
        Self {
            me,
            traffic: Traffic::default(),
            offset: 0,
            timeout,
            links: BTreeMap::new(),
            readers: Readers::default(),
            suspects: Suspects::default(),
            events: VecDeque::new(),
            dirty: Vec::new(),
            urgent: Vec::new(),
            admitted: None,
            flushed_at: now,
            dials: 0,
            fences: 0,
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.links.len()
    }

    pub(super) fn poll(&mut self) -> Option<LinkEvent> {
        self.events.pop_front()
    }

    pub(crate) fn has_events(&self) -> bool {
        !self.events.is_empty()
    }

    pub(crate) fn contact(&self, id: MatcherId) -> Option<Contact> {
        if id == self.me.id {
            return Some(self.me.clone());
        }
        self.links.get(&id).map(|link| Contact { id, address: link.address.clone() })
    }

    /// Whether the last link to `id` failed, and none has come up since.
    pub(crate) fn is_suspect(&self, id: MatcherId) -> bool {
        self.suspects.contains(id)
    }

    pub(crate) fn peers(&self) -> Vec<MatcherId> {
        self.links.keys().copied().collect()
    }

    /// When the link to `id` failed, if none has come up since.
    pub(super) fn missing_since(&self, id: MatcherId) -> Option<Time> {
        self.suspects.missing_since(id)
    }

    pub(crate) fn lately_lost(&self, now: Time) -> Vec<MatcherId> {
        self.suspects.lately_lost(now)
    }

    /// Dials `peer`, unless there is a link or it has drained.
    pub(crate) fn open(&mut self, peer: &Contact) {
        if peer.id != self.me.id
            && !self.links.contains_key(&peer.id)
            && !self.suspects.is_gone_for_good(peer.id)
        {
            self.links.insert(peer.id, Link::new(peer.address.clone(), self.fences));
            self.hurry(peer.id);
        }
    }

    /// Keeps the link from being closed as idle.
    pub(crate) fn keep(&mut self, id: MatcherId, now: Time) {
        if let Some(link) = self.links.get_mut(&id) {
            link.needed_at = now;
        }
    }

    /// Where to append frames that may wait for the next batch.
    pub(crate) fn buffer(&mut self, id: MatcherId) -> Option<&mut Vec<u8>> {
        let link = self.links.get_mut(&id)?;
        if !mem::replace(&mut link.is_dirty, true) {
            self.dirty.push(id);
        }
        Some(&mut link.out)
    }

    /// Flushes the link to `id` in this turn, without waiting for the batch.
    fn hurry(&mut self, id: MatcherId) {
        if self.buffer(id).is_some() && !self.urgent.contains(&id) {
            self.urgent.push(id);
        }
    }

    /// Sends with the next batch.
    pub(crate) fn queue(&mut self, id: MatcherId, message: &Message) {
        let Some(out) = self.buffer(id) else { return };
        let before = out.len();
        control::put(out, message);
        let bytes = out.len() - before;
        self.traffic.count(message, bytes);
    }

    /// Sends in this turn. Without a link it is dropped: the loss has been or will be reported.
    pub(crate) fn send(&mut self, id: MatcherId, message: Message) {
        if id == self.me.id {
            self.events.push_back(LinkEvent::Message(id, message));
        } else {
            self.queue(id, &message);
            self.hurry(id);
        }
    }

    pub(crate) fn open_and_send(&mut self, peer: &Contact, message: Message) {
        self.open(peer);
        self.send(peer.id, message);
    }

    pub(crate) fn revision(&self, id: MatcherId) -> Revision {
        self.links.get(&id).map_or(Revision::FIRST, |link| link.revision)
    }

    /// The newest that all the matchers speak which have said so.
    pub(super) fn common_revision(&self) -> Revision {
        let greeted = self.links.values().filter(|link| link.state != State::Dialling);
        greeted.map(|link| link.revision).min().unwrap_or(Revision::NEWEST)
    }

    pub(crate) fn is_congested(&self, id: MatcherId) -> bool {
        self.links.get(&id).is_some_and(Link::is_congested)
    }

    /// Whether it is the sender's turn to write `payload` to all these links. If so, `end_operation` must
    /// follow the writing of a long one.
    #[inline]
    pub(crate) fn admit(&mut self, sender: Sender, peers: &[MatcherId], payload: &[u8]) -> bool {
        let mut is_admitted = true;
        for peer in peers {
            let Some(link) = self.links.get_mut(peer) else { continue };
            let may_stage = link.state == State::Up && link.revision >= Revision::SECOND;
            let before = link.out.len();
            let has_turn = link.turns.admit(sender, payload, may_stage, &mut link.out);
            is_admitted &= has_turn;
            if !has_turn || link.out.len() > before {
                self.hurry(*peer);
            }
        }
        if is_admitted {
            for peer in peers {
                self.links.entry(*peer).and_modify(|link| link.turns.spend(sender, payload.len()));
            }
            if payload.len() > WHOLE_BYTES_MAX && !peers.is_empty() {
                self.admitted = Some((sender, Bytes::copy_from_slice(payload)));
            }
        }
        is_admitted
    }

    /// The same for a backfill's next object, whose state goes whole.
    pub(crate) fn admit_backfill(&mut self, peer: MatcherId, state: &[u8]) -> bool {
        let Some(link) = self.links.get_mut(&peer) else { return true };
        let has_turn = link.turns.admit(Sender::BACKFILL, state, false, &mut link.out);
        if has_turn {
            link.turns.spend(Sender::BACKFILL, state.len() + OBJECT_BYTES);
        } else {
            self.hurry(peer);
        }
        has_turn
    }

    /// True if the next frame to `peer` must leave this payload out, since it has gone ahead.
    #[inline]
    pub(crate) fn use_staged(&mut self, peer: MatcherId, payload: &[u8]) -> bool {
        let Some((sender, _)) = self.admitted.as_ref().filter(|(_, it)| **it == *payload) else {
            return false;
        };
        self.links.get_mut(&peer).is_some_and(|link| {
            link.turns.has_staged(*sender, payload.len())
                && link.turns.end_staging(*sender, true, &mut link.out)
        })
    }

    /// After a long operation, or the end of its session: has the pieces dropped that no frame has used.
    pub(crate) fn end_operation(&mut self, sender: Sender) {
        self.admitted = None;
        for (id, link) in &mut self.links {
            if link.turns.end_staging(sender, false, &mut link.out)
                && !mem::replace(&mut link.is_dirty, true)
            {
                self.dirty.push(*id);
            }
        }
    }

    /// The link of `conn` has room again.
    pub(crate) fn on_writable(&mut self, conn: ConnId, net: &mut dyn Net) {
        let Some(link) = self.readers.peer(conn).and_then(|id| self.links.get_mut(&id)) else {
            return;
        };
        if link.refill(net) {
            self.events.push_back(LinkEvent::Writable);
        }
    }

    /// The number of any fence that is sent from now on is at least this.
    pub(crate) fn next_fence(&self) -> u64 {
        self.fences + 1
    }

    /// Puts a fence behind all that has been written to `id`.
    pub(crate) fn fence(&mut self, id: MatcherId) {
        self.links.entry(id).and_modify(|link| link.wants_fence = true);
        self.hurry(id);
    }

    /// Fences the link to `id`, and counts it as congested until the answer has come.
    pub(super) fn hold_for_round_trip(&mut self, id: MatcherId) {
        let fence = self.next_fence();
        self.links.entry(id).and_modify(|link| link.held_until_fence = fence);
        self.fence(id);
    }

    /// Whether `id` has answered that fence. Also true once the link is gone.
    pub(crate) fn has_passed(&self, id: MatcherId, fence: u64) -> bool {
        self.links.get(&id).is_none_or(|link| link.fenced >= fence)
    }

    /// Numbers a publication that is about to be emitted here.
    #[inline]
    pub(crate) fn next_offset(&mut self) -> u64 {
        self.offset += 1;
        self.offset
    }

    /// The offset up to which the publications of `id` have arrived here. It may be this matcher.
    pub(crate) fn offset_of(&self, id: MatcherId) -> u64 {
        if id == self.me.id {
            return self.offset;
        }
        self.links.get(&id).map_or(0, |link| link.offset)
    }

    pub(crate) fn note_offset(&mut self, id: MatcherId, offset: u64) {
        self.links.entry(id).and_modify(|link| link.offset = offset);
    }

    pub(crate) fn owns(&self, conn: ConnId) -> bool {
        self.readers.contains(conn)
    }

    pub(crate) fn accept(&mut self, conn: ConnId, now: Time) {
        self.readers.open(conn, None, now);
    }

    pub(crate) fn receive(&mut self, conn: ConnId, bytes: &[u8], now: Time) {
        if let Some(link) = self.readers.push(conn, bytes).and_then(|id| self.links.get_mut(&id)) {
            link.heard_at = now;
        }
    }

    /// Reads one frame, if there is one. Its events must be handled before the next is read, so that
    /// a fence is answered behind the effects of what came before it.
    pub(crate) fn read_frame(&mut self, conn: ConnId, now: Time, net: &mut dyn Net) -> bool {
        match self.readers.next(conn) {
            Ok(None) => return false,
            Ok(Some(Frame::Link(peer, message))) => {
                self.on_link_message(conn, peer, message, now, net)
            }
            Ok(Some(Frame::Message(id, message))) => {
                self.mark_in_use(id, now);
                self.events.push_back(LinkEvent::Message(id, message));
            }
            Ok(Some(Frame::Hot(id, body))) => {
                self.mark_in_use(id, now);
                self.events.push_back(LinkEvent::Hot(id, body));
            }
            Err(reason) => {
                net.abort(conn);
                self.on_closed(conn, &reason, now, net);
            }
        }
        true
    }

    fn mark_in_use(&mut self, id: MatcherId, now: Time) {
        let Some(link) = self.links.get_mut(&id) else { return };
        link.needed_at = now;
        if link.state == State::Closing {
            self.set_up(id);
        }
    }

    fn set_up(&mut self, id: MatcherId) {
        self.links.entry(id).and_modify(|link| link.state = State::Up);
        self.hurry(id);
    }

    fn on_link_message(
        &mut self,
        conn: ConnId,
        peer: Option<MatcherId>,
        message: LinkMessage,
        now: Time,
        net: &mut dyn Net,
    ) {
        let Some((id, link)) = peer.and_then(|id| Some((id, self.links.get_mut(&id)?))) else {
            if let LinkMessage::Hello { from, to, dial, revision } = message {
                self.on_hello(conn, from, to, (dial, Revision::agreed(revision)), now, net);
            }
            return;
        };
        match message {
            LinkMessage::Welcome { dial, revision } => {
                (link.dial_floor, link.revision) = (dial, Revision::agreed(revision));
                self.come_up(id, now);
            }
            LinkMessage::Fence { number } => {
                self.mark_in_use(id, now);
                let offset = self.offset;
                self.send(id, Message::Link(LinkMessage::Fenced { number, offset }));
            }
            LinkMessage::Fenced { number, offset } => {
                (link.fenced, link.offset) = (number, offset);
                self.events.push_back(LinkEvent::Fenced);
            }
            LinkMessage::Idle
                if link.state == State::Closing || link.is_idle_for(IDLE / 2, now) =>
            {
                net.close(conn);
                self.close_quietly(id);
            }
            LinkMessage::Idle => self.send(id, Message::Link(LinkMessage::Stay)),
            LinkMessage::Stay => self.mark_in_use(id, now),
            LinkMessage::Goodbye => self.lose(id, true, "it has drained", now, net),
            LinkMessage::Piece { .. } | LinkMessage::Assemble { .. } => self.mark_in_use(id, now),
            LinkMessage::Hello { .. } | LinkMessage::Heartbeat | LinkMessage::Unknown => {}
        }
    }

    fn on_hello(
        &mut self,
        conn: ConnId,
        from: Contact,
        to: MatcherId,
        (dial, revision): (u64, Revision),
        now: Time,
        net: &mut dyn Net,
    ) {
        let id = from.id;
        let existing = self.links.get(&id);
        if to != self.me.id || id == to || existing.is_some_and(|link| dial <= link.dial_floor) {
            self.readers.remove(conn);
            return net.abort(conn);
        }
        match existing.map(|link| (link.state, link.conn)) {
            // When both dial, the lower id's dial stands, and the other end drops its own.
            Some((State::Dialling, Some(_))) if self.me.id < id => return,
            Some((State::Up, _)) => self.lose(id, false, "it dialled again", now, net),
            Some((state, Some(old))) => {
                self.readers.remove(old);
                net.abort(old);
                if state == State::Closing {
                    self.events.push_back(LinkEvent::Closed(id));
                }
            }
            _ => {}
        }
        let fresh = Link::new(from.address, self.fences);
        let link = self.links.entry(id).or_insert(fresh);
        link.connect(conn, now);
        (link.dial_floor, link.revision) = (dial, revision);
        self.readers.set_peer(conn, id);
        write(
            conn,
            LinkMessage::Welcome { dial: self.dials, revision: Some(Revision::NEWEST) },
            &mut self.traffic,
            net,
        );
        self.come_up(id, now);
    }

    fn come_up(&mut self, id: MatcherId, now: Time) {
        let lost_for = self.suspects.remove(id, now);
        self.set_up(id);
        self.events.push_back(LinkEvent::Up(id, lost_for));
    }

    pub(crate) fn on_closed(&mut self, conn: ConnId, reason: &str, now: Time, net: &mut dyn Net) {
        let Some(id) = self.readers.remove(conn) else { return };
        match self.links.get(&id).map(|link| link.state) {
            Some(State::Closing) => self.close_quietly(id),
            _ => self.lose(id, false, reason, now, net),
        }
    }

    /// Whatever was written while the link was closing goes out on a new one.
    fn close_quietly(&mut self, id: MatcherId) {
        let Some(link) = self.links.get_mut(&id) else { return };
        if let Some(conn) = link.conn.take() {
            self.readers.remove(conn);
        }
        if link.out.is_empty() && !link.wants_fence {
            self.links.remove(&id);
        } else {
            link.state = State::Dialling;
            self.hurry(id);
        }
        self.events.push_back(LinkEvent::Closed(id));
    }

    fn lose(
        &mut self,
        id: MatcherId,
        is_graceful: bool,
        reason: &str,
        now: Time,
        net: &mut dyn Net,
    ) {
        let Some(link) = self.links.remove(&id) else { return };
        if let Some(conn) = link.conn {
            self.readers.remove(conn);
            net.abort(conn);
        }
        // Whoever waits for a fence that was never sent must not wait for the next link.
        self.fences += 1;
        let was_up = link.state != State::Dialling;
        if !is_graceful && was_up {
            self.traffic.links_lost += 1;
            tracing::warn!(matcher = %id, address = %link.address, reason, "lost a link");
        } else {
            debug!(matcher = %id, reason, "no link");
        }
        self.suspects.insert(id, is_graceful, now);
        let peer = Contact { id, address: link.address };
        self.events.push_back(LinkEvent::Lost(Loss {
            peer,
            is_graceful,
            was_up,
            fenced: link.fenced,
        }));
    }

    /// Heartbeats, time-outs and idle links.
    pub(crate) fn tick(&mut self, now: Time, net: &mut dyn Net) {
        let timeout = self.timeout;
        let mut failed = Vec::new();
        for (&id, link) in &mut self.links {
            failed
                .extend(link.tick(now, timeout, &mut self.traffic, net).map(|reason| (id, reason)));
            if link.refill(net) {
                self.events.push_back(LinkEvent::Writable);
            }
        }
        failed.into_iter().for_each(|(id, reason)| self.lose(id, false, reason, now, net));
        self.readers.sweep(now, 2 * timeout, net);
    }

    /// When the batch that waits is due.
    pub(crate) fn deadline(&self, interval: Duration) -> Option<Time> {
        let wait = if self.urgent.is_empty() { interval } else { Duration::ZERO };
        (!self.dirty.is_empty()).then(|| self.flushed_at + wait)
    }

    pub(crate) fn flush(&mut self, interval: Duration, now: Time, net: &mut dyn Net) {
        let is_batch = !self.dirty.is_empty() && self.flushed_at + interval <= now;
        if is_batch {
            self.flushed_at = now;
            self.urgent.clear();
        }
        for id in if is_batch { &mut self.dirty } else { &mut self.urgent }.drain(..) {
            let Some(link) = self.links.get_mut(&id) else { continue };
            link.is_dirty &= !is_batch;
            link.needed_at = now;
            let Some(conn) = link.conn else {
                let conn = net.dial(&link.address, Protocol::Server);
                link.connect(conn, now);
                self.dials += 1;
                self.readers.open(conn, Some(id), now);
                let hello = LinkMessage::Hello {
                    from: self.me.clone(),
                    to: id,
                    dial: self.dials,
                    revision: Some(Revision::NEWEST),
                };
                write(conn, hello, &mut self.traffic, net);
                continue;
            };
            if link.state == State::Up {
                link.flush(conn, now, &mut self.fences, &mut self.traffic, net);
            }
        }
    }

    /// Ends every link, for good.
    pub(crate) fn say_goodbye(&mut self, now: Time, net: &mut dyn Net) {
        self.flush(Duration::ZERO, now, net);
        for conn in self.readers.drain() {
            write(conn, LinkMessage::Goodbye, &mut self.traffic, net);
            net.close(conn);
        }
        self.links.clear();
    }
}
