//! The matcher's state machine: gives each input to the part that it is for.

use std::mem;
use std::sync::Arc;
use std::time::Duration;

use vast_core::geometry::Xy;
use vast_core::grants::Authority;
use vast_core::io::{Address, ConnId, Input, Net, Node, Protocol};
use vast_core::name::MatcherId;
use vast_core::time::Time;
use vast_core::wire::cluster::{Contact, Order, Phase, Report, ToEntry};
use vast_core::wire::control;

use crate::entries::{Entries, EntryEvent};
use crate::home::session::Stage;
use crate::home::{Cx, Home};
use crate::membership::Membership;
use crate::mesh::message::{Purpose, Sighting};
use crate::mesh::{Mesh, MeshEvent};
use crate::settings::{MatcherSettings, Placement};

const TICK_WITH_CLIENTS: Duration = Duration::from_millis(50);
const TICK_WITHOUT: Duration = Duration::from_millis(100);
const SAMPLE_MAX: usize = 64;

/// One matcher, without I/O.
pub struct Matcher {
    mesh: Mesh,
    home: Home,
    entries: Entries,
    membership: Membership,
    reported_phase: Phase,
    lag: Duration,
    tick_at: Time,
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
        Self {
            mesh: Mesh::new(now, contact, &settings),
            entries: Entries::new(now, entries, settings.cluster.failure_timeout),
            home: Home::new(now, settings, authority),
            membership: Membership::new(placement),
            reported_phase: Phase::Unplaced,
            lag: Duration::ZERO,
            tick_at: now,
        }
    }

    /// Hands every client off, and leaves the overlay.
    pub fn drain(&mut self) {
        self.membership.drain();
    }

    /// Moves the site of an active matcher.
    pub fn move_site(&mut self, site: Xy) {
        self.membership.move_site(site, &mut self.mesh);
    }

    /// Where it is in its life.
    pub fn phase(&self) -> Phase {
        self.membership.phase()
    }

    /// It has drained, and has closed all its connections.
    pub fn is_finished(&self) -> bool {
        self.membership.is_finished()
    }

    /// Why no entry server is connected, if none is.
    pub fn entry_problem(&self) -> Option<String> {
        self.entries.problem()
    }

    /// Its state, as the entry servers get it.
    pub fn report(&self) -> Report {
        let home = &self.home;
        // A client in a handoff counts once, at the home that serves it.
        let placed =
            || home.sessions.iter().filter(|(_, s)| !matches!(s.stage, Stage::Arriving { .. }));
        let clients = placed().count();
        let sample = placed().step_by(clients.div_ceil(SAMPLE_MAX).max(1));
        let mut counters = self.mesh.links.counters;
        counters.deliveries = home.outboxes.deliveries;
        counters.drops += home.outboxes.drops;
        counters.gaps = home.outboxes.gaps;
        Report {
            contact: self.mesh.links.me.clone(),
            phase: self.phase(),
            site: self.mesh.overlay.site(),
            rest_site: self.membership.rest_site,
            is_spare: self.membership.is_spare,
            obeys: false,
            name_plane: self.membership.is_placed.then_some(self.mesh.name_plane),
            clients: clients as u32,
            clients_max: home.settings.clients_max,
            neighbours: self.mesh.overlay.enclosing().collect(),
            links: self.mesh.links.len() as u32,
            subscriptions: home.interest.len() as u32,
            objects: home.replicas.len() as u32,
            lag: self.lag,
            flush_interval: home.outboxes.interval,
            sample: sample.map(|(_, s)| [s.position.x() as f32, s.position.y() as f32]).collect(),
            counters,
        }
    }

    /// The neighbours whose sites it has at first hand: enclosing, within the radius, or lately so.
    pub fn neighbours(&self) -> Vec<(MatcherId, Xy)> {
        self.mesh.overlay.regions().others().collect()
    }

    /// The rows in its tables of links, neighbours and claims.
    pub fn state_entries(&self) -> usize {
        self.mesh.rows()
    }

    /// Builds a fault in.
    #[cfg(feature = "sabotage")]
    pub fn sabotage(&mut self, what: crate::Sabotage) {
        self.home.rehoming.skips_fence = what == crate::Sabotage::SkipFence;
    }

    fn poll_mesh(&mut self, now: Time, net: &mut dyn Net) {
        while let Some(event) = self.mesh.poll() {
            match event {
                MeshEvent::Found(Purpose::Join, owner) => {
                    self.membership.on_owner_found(owner, &mut self.mesh)
                }
                event => self.home.on_mesh_event(event, &mut Cx { now, net, mesh: &mut self.mesh }),
            }
        }
        self.home.tell_gaps(&mut self.mesh);
    }

    fn on_link_input(&mut self, now: Time, conn: ConnId, input: Input, net: &mut dyn Net) {
        match input {
            Input::Stream { bytes, .. } => {
                self.mesh.links.receive(conn, &bytes);
                while self.mesh.links.read_frame(conn, net) {
                    self.poll_mesh(now, net);
                }
            }
            Input::Closed { reason, .. } => {
                self.mesh.links.on_closed(conn, &reason, net);
                self.poll_mesh(now, net);
            }
            _ => {}
        }
    }

    fn on_entry_event(&mut self, now: Time, event: EntryEvent, net: &mut dyn Net) {
        let (order, is_obeyed) = match event {
            EntryEvent::Order { order, is_obeyed } => (order, is_obeyed),
            EntryEvent::Connected(conn) => {
                let bans = self.home.bans.iter().cloned().map(ToEntry::Ban);
                return bans.for_each(|ban| net.write(conn, &control::encode(&ban)));
            }
        };
        match order {
            Order::Place { site, via, name_plane } if is_obeyed => {
                self.membership.place(site, via.as_ref(), name_plane, &mut self.mesh);
            }
            Order::Move { site } if is_obeyed => self.move_site(site),
            Order::Retire if is_obeyed => self.membership.retire(now),
            Order::Quota { clients, spill } if is_obeyed => {
                self.home.rehoming.set_quota(clients, spill, now)
            }
            Order::Meet { contact, site } => {
                self.mesh.overlay.hear_of(Sighting { contact, site, version: 0 }, &self.mesh.links);
            }
            Order::Drain => self.drain(),
            Order::Ban(ban) => {
                let cx = &mut Cx { now, net, mesh: &mut self.mesh };
                // Every entry server must learn of it, not only the one that issued it.
                if self.home.ban(ban.clone(), cx) {
                    self.entries.broadcast(&ToEntry::Ban(ban), net);
                }
            }
            _ => {}
        }
    }
}

impl Node for Matcher {
    fn handle(&mut self, now: Time, input: Input, net: &mut dyn Net) {
        self.mesh.links.now = now;
        match input {
            Input::Accepted { conn, .. } if self.is_finished() => net.abort(conn),
            Input::Accepted { conn, protocol: Protocol::Server, .. } => {
                self.mesh.links.accept(conn)
            }
            Input::Stream { conn, .. } | Input::Closed { conn, .. }
                if self.mesh.links.owns(conn) =>
            {
                self.on_link_input(now, conn, input, net);
            }
            Input::Stream { conn, .. } | Input::Closed { conn, .. } | Input::Connected { conn }
                if self.entries.owns(conn) =>
            {
                for event in self.entries.handle(now, conn, input, net) {
                    self.on_entry_event(now, event, net);
                }
            }
            input => self.home.handle(input, &mut Cx { now, net, mesh: &mut self.mesh }),
        }
    }

    fn turn(&mut self, now: Time, net: &mut dyn Net) {
        if self.is_finished() {
            return;
        }
        self.mesh.links.now = now;
        if now >= self.tick_at {
            let has_clients = self.home.sessions.len() > 0;
            self.tick_at = now + if has_clients { TICK_WITH_CLIENTS } else { TICK_WITHOUT };
            self.lag = net.load().lag;
            self.entries.tick(now, net);
            self.mesh.tick(net);
            self.poll_mesh(now, net);
            self.home.tick(&mut Cx { now, net, mesh: &mut self.mesh });
        }
        loop {
            self.poll_mesh(now, net);
            self.mesh.settle();
            let mut cx = Cx { now, net, mesh: &mut self.mesh };
            if mem::take(&mut cx.mesh.claims.has_progressed) {
                self.home.advance_waiting(&mut cx);
            }
            self.membership.advance(&mut self.home, &mut cx);
            if !self.mesh.has_work() {
                break;
            }
        }
        self.home.flush(now, net);
        self.mesh.links.flush(self.home.pace.link_interval(), net);
        if mem::replace(&mut self.reported_phase, self.membership.phase()) != self.reported_phase {
            self.entries.report_soon();
        }
        if self.is_finished() {
            self.mesh.links.say_goodbye(net);
            self.entries.close(net);
        } else if self.entries.is_report_due(now) {
            self.entries.report(now, self.report(), net);
        }
    }

    fn doze(&self) -> Duration {
        self.home.pace.doze()
    }

    fn deadline(&self) -> Option<Time> {
        let batches = [
            self.home.outboxes.deadline(),
            self.mesh.links.deadline(self.home.pace.link_interval()),
        ];
        let due = batches.into_iter().flatten().fold(self.tick_at, Time::min);
        (!self.is_finished()).then_some(due.max(self.mesh.links.now))
    }
}
