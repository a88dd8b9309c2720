//! The matcher's state machine: owns the parts, gives each input to its flow, and fixes the order of a turn.

use std::mem;
use std::sync::Arc;
use std::time::Duration;

use vast_core::geometry::Xy;
use vast_core::grants::Authority;
use vast_core::histogram::Histogram;
use vast_core::io::{Address, ConnId, Input, Net, Node, Protocol};
use vast_core::name::MatcherId;
use vast_core::time::Time;
use vast_core::wire::cluster::{Contact, Counters, Order, Phase, Report, ToEntry};
use vast_core::wire::control;
use vast_core::wire::revision::Revision;

use crate::access::Access;
use crate::flows::{Cx, Parts, advance_waiting, end, from_clients, from_matchers, upkeep};
use crate::handoff::{Handoffs, Rehoming};
use crate::mesh::Mesh;
use crate::mesh::entries::{Entries, EntryEvent};
use crate::mesh::membership::Membership;
use crate::objects::Objects;
use crate::pubsub::PubSub;
use crate::sessions::{Sessions, State};
use crate::settings::{MatcherSettings, Placement};
use crate::wire::message::SiteRecord;

const TICK_WITH_CLIENTS: Duration = Duration::from_millis(50);
const TICK_WITHOUT: Duration = Duration::from_millis(100);
const SWEEP_INTERVAL: Duration = Duration::from_secs(2);
/// Clients' positions in one report.
const SAMPLE_MAX: usize = 64;

/// One matcher, without I/O.
pub struct Matcher {
    parts: Parts,
    entries: Entries,
    reported_phase: Phase,
    lag: Duration,
    /// The time of the last input or turn.
    now: Time,
    tick_at: Time,
    sweep_at: Time,
}

impl Matcher {
    /// A matcher that others reach as `contact`, and that joins by way of `entries`.
    pub fn new(
        now: Time,
        contact: Contact,
        entries: Vec<Address>,
        placement: Placement,
        settings: MatcherSettings,
        authority: Arc<dyn Authority>,
    ) -> Self {
        let entries = Entries::new(now, entries, settings.cluster.failure_timeout);
        let parts = Parts {
            rehoming: Rehoming::new(&settings),
            handoffs: Handoffs::default(),
            access: Access::default(),
            objects: Objects::new(&settings),
            pubsub: PubSub::new(&settings, now),
            sessions: Sessions::default(),
            membership: Membership::new(placement, &settings),
            mesh: Mesh::new(now, contact, &settings),
            settings,
            authority,
        };
        let (reported_phase, lag) = (Phase::Unplaced, Duration::ZERO);
        Self { parts, entries, reported_phase, lag, now, tick_at: now, sweep_at: now }
    }

    /// Hands every client off, and leaves the overlay.
    pub fn drain(&mut self) {
        self.parts.membership.drain();
    }

    /// Moves the site of an active matcher.
    pub fn move_site(&mut self, site: Xy) {
        self.parts.membership.move_site(site, &mut self.parts.mesh);
    }

    /// Where it is in its life.
    pub fn phase(&self) -> Phase {
        self.parts.membership.phase()
    }

    /// It has drained, and has closed all its connections.
    pub fn is_finished(&self) -> bool {
        self.parts.membership.is_finished()
    }

    /// Why no entry server is connected, if none is.
    pub fn entry_problem(&self) -> Option<String> {
        self.entries.problem()
    }

    /// Its state, as the entry servers get it.
    pub fn report(&self) -> Report {
        let Parts { settings, objects, pubsub, sessions, membership, mesh, .. } = &self.parts;
        // A client in a handoff counts once, at its old home.
        let placed = || sessions.iter().filter(|(_, s)| !matches!(s.state, State::Arriving));
        let clients = placed().count();
        let sample = placed().step_by(clients.div_ceil(SAMPLE_MAX).max(1));
        Report {
            contact: mesh.links.me.clone(),
            phase: self.phase(),
            site: mesh.overlay.site(),
            rest_site: membership.rest_site,
            is_spare: membership.is_spare,
            obeys: false,
            name_plane: membership.is_placed.then_some(mesh.name_plane),
            clients: clients as u32,
            clients_max: settings.clients_max,
            neighbours: mesh.overlay.enclosing().collect(),
            links: mesh.links.len() as u32,
            subscriptions: pubsub.interest.len() as u32,
            objects: objects.len() as u32,
            lag: self.lag,
            flush_interval: pubsub.outboxes.interval,
            sample: sample.map(|(_, s)| [s.position.x() as f32, s.position.y() as f32]).collect(),
            counters: self.counters(),
            revision: Some(Revision::NEWEST),
            clients_carried: pubsub.batching.clients_carried(clients),
        }
    }

    fn counters(&self) -> Counters {
        let Parts { handoffs, objects, pubsub, sessions, mesh, .. } = &self.parts;
        let traffic = mesh.links.traffic;
        Counters {
            publications: pubsub.publications,
            deliveries: pubsub.outboxes.deliveries,
            forwards: pubsub.forwards + objects.forwards(),
            object_updates: objects.updates(),
            handoffs_in: handoffs.arrived,
            handoffs_out: handoffs.departed,
            gaps: pubsub.outboxes.gaps,
            drops: sessions.drops + pubsub.outboxes.drops,
            refusals: sessions.refusals,
            links_lost: traffic.links_lost,
            subscription_moves: pubsub.interest.shifts,
            claim_messages: traffic.claim_messages,
            claim_bytes: traffic.claim_bytes,
            overlay_messages: traffic.overlay_messages,
            overlay_bytes: traffic.overlay_bytes,
            link_bytes: traffic.bytes,
        }
    }

    /// For each batch sent to a client since the last call, how long its oldest message or update waited.
    pub fn take_delivery_delays(&mut self) -> Histogram {
        mem::take(&mut self.parts.pubsub.outboxes.delays)
    }

    /// For each client handed off since the last call, the time from the offer to the commit.
    pub fn take_handoff_durations(&mut self) -> Histogram {
        mem::take(&mut self.parts.handoffs.durations)
    }

    /// The neighbours whose sites it has at first hand: enclosing, within the radius, or lately so.
    pub fn neighbours(&self) -> Vec<(MatcherId, Xy)> {
        self.parts.mesh.overlay.regions().others().collect()
    }

    /// The rows in its tables of links, neighbours and claims.
    pub fn state_entries(&self) -> usize {
        self.parts.mesh.rows()
    }

    fn on_link_input(&mut self, conn: ConnId, input: Input, cx: &mut Cx<'_>) {
        let parts = &mut self.parts;
        match input {
            Input::Stream { bytes, .. } => {
                parts.mesh.links.receive(conn, &bytes, cx.now);
                while parts.mesh.links.read_frame(conn, cx.now, cx.net) {
                    from_matchers::poll(parts, cx);
                }
            }
            Input::Writable { .. } => parts.mesh.links.on_writable(conn, cx.net),
            Input::Closed { reason, .. } => {
                parts.mesh.links.on_closed(conn, &reason, cx.now, cx.net);
                from_matchers::poll(parts, cx);
            }
            _ => {}
        }
    }

    fn on_entry_event(&mut self, event: EntryEvent, cx: &mut Cx<'_>) {
        let Parts { rehoming, sessions, membership, mesh, .. } = &mut self.parts;
        let (order, is_obeyed) = match event {
            EntryEvent::Order { order, is_obeyed } => (order, is_obeyed),
            EntryEvent::Connected(conn) => {
                let bans = sessions.bans.iter().cloned().map(ToEntry::Ban);
                return bans.for_each(|ban| cx.net.write(conn, &control::encode(&ban)));
            }
        };
        match order {
            Order::Place { site, via, name_plane } if is_obeyed => {
                membership.place(site, via.as_ref(), name_plane, mesh)
            }
            Order::Move { site } if is_obeyed => membership.move_site(site, mesh),
            Order::Retire if is_obeyed => membership.retire(cx.now),
            Order::Quota { clients, spill } if is_obeyed => {
                rehoming.set_quota(clients, spill, cx.now)
            }
            Order::Meet { contact, site } => {
                mesh.overlay.consider(SiteRecord { contact, site, version: 0 }, &mesh.links, cx.now)
            }
            Order::Drain => membership.drain(),
            Order::Ban(ban) => {
                let is_new = end::ban(&mut self.parts, ban.clone(), cx);
                // Every entry server must learn of it, not only the one that issued it.
                if is_new {
                    self.entries.broadcast(&ToEntry::Ban(ban), cx.net);
                }
            }
            _ => {}
        }
    }

    fn tick(&mut self, cx: &mut Cx<'_>) {
        let has_clients = self.parts.sessions.len() > 0;
        self.tick_at = cx.now + if has_clients { TICK_WITH_CLIENTS } else { TICK_WITHOUT };
        self.lag = cx.net.load().lag;
        self.entries.tick(cx.now, cx.net);
        self.parts.mesh.tick(cx.now, cx.net);
        from_matchers::poll(&mut self.parts, cx);
        upkeep::tick(&mut self.parts, cx);
        if cx.now >= self.sweep_at {
            self.sweep_at = cx.now + SWEEP_INTERVAL;
            upkeep::sweep(&mut self.parts, cx);
        }
    }

    /// A matcher sends messages to itself too, so each step here can give the others more to do.
    fn settle(&mut self, cx: &mut Cx<'_>) {
        let parts = &mut self.parts;
        loop {
            from_matchers::poll(parts, cx);
            parts.mesh.settle(cx.now);
            if parts.mesh.take_progress() {
                advance_waiting(parts, cx);
            }
            if parts.membership.advance(parts.sessions.len(), &mut parts.mesh, cx.now) {
                end::shut_down(parts, cx);
            }
            if !parts.mesh.has_work() {
                break;
            }
        }
    }
}

impl Node for Matcher {
    fn handle(&mut self, now: Time, input: Input, net: &mut dyn Net) {
        self.now = now;
        let cx = &mut Cx { now, net };
        match input {
            Input::Accepted { conn, .. } if self.is_finished() => cx.net.abort(conn),
            Input::Accepted { conn, protocol: Protocol::Server, .. } => {
                self.parts.mesh.links.accept(conn, now)
            }
            Input::Stream { conn, .. } | Input::Closed { conn, .. } | Input::Writable { conn }
                if self.parts.mesh.links.owns(conn) =>
            {
                self.on_link_input(conn, input, cx);
            }
            Input::Stream { conn, .. } | Input::Closed { conn, .. } | Input::Connected { conn }
                if self.entries.owns(conn) =>
            {
                for event in self.entries.handle(now, conn, input, cx.net) {
                    self.on_entry_event(event, cx);
                }
                let known = &mut self.parts.mesh.entries_revision;
                *known = self.entries.revision().unwrap_or(*known);
            }
            input => from_clients::handle(&mut self.parts, input, cx),
        }
    }

    fn turn(&mut self, now: Time, net: &mut dyn Net) {
        if self.is_finished() {
            return;
        }
        self.now = now;
        let cx = &mut Cx { now, net };
        self.parts.sessions.turn += 1;
        if mem::take(&mut self.parts.sessions.has_yielded) {
            advance_waiting(&mut self.parts, cx);
        }
        if now >= self.tick_at {
            self.tick(cx);
        }
        self.settle(cx);
        upkeep::flush(&mut self.parts, cx);
        self.parts.mesh.links.flush(self.parts.pubsub.batching.link_interval(), now, net);
        let phase = self.phase();
        if mem::replace(&mut self.reported_phase, phase) != phase {
            self.entries.report_soon();
        }
        if self.is_finished() {
            self.parts.mesh.links.say_goodbye(now, net);
            self.entries.close(net);
        } else if self.entries.is_report_due(now) {
            self.entries.report(now, self.report(), net);
        }
    }

    fn doze(&self) -> Duration {
        self.parts.pubsub.batching.doze()
    }

    fn deadline(&self) -> Option<Time> {
        let Parts { pubsub, sessions, mesh, .. } = &self.parts;
        let batches = [
            sessions.has_yielded.then_some(self.now),
            pubsub.outboxes.deadline(),
            mesh.links.deadline(pubsub.batching.link_interval()),
        ];
        let due = batches.into_iter().flatten().fold(self.tick_at, Time::min);
        (!self.is_finished()).then_some(due.max(self.now))
    }
}
