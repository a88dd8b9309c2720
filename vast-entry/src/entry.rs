//! The entry server's state machine: it routes input to its parts, and runs each when it is due.

use std::sync::Arc;
use std::time::Duration;

use vast_core::error::{Error, ErrorKind};
use vast_core::grants::Authority;
use vast_core::io::{ConnId, Input, Net, Node, Protocol};
use vast_core::name::{MatcherId, Name};
use vast_core::time::Time;
use vast_core::wire::cluster::{Ban, Order, Phase, ToEntry};
use vast_core::wire::control;

use crate::admission::{Admission, Responder};
use crate::balance::{self, Balancer};
use crate::bans::Bans;
use crate::links::Links;
use crate::membership::{Member, Membership, Orders};
use crate::placement::Placement;
use crate::repair::OverlayRepair;
use crate::settings::EntrySettings;
use crate::snapshot::{EntryCounters, MatcherView, Snapshot};

/// A periodic timer.
struct Timer {
    period: Duration,
    due: Time,
}

impl Timer {
    fn new(now: Time, period: Duration) -> Self {
        Self { period, due: now + period }
    }

    fn fires(&mut self, now: Time) -> bool {
        let is_due = now >= self.due;
        if is_due {
            self.due = now + self.period;
        }
        is_due
    }
}

/// An entry server. After a direct call, such as [`Entry::drain`], call `turn`.
pub struct Entry {
    id: u64,
    started: Time,
    settings: EntrySettings,
    links: Links,
    membership: Membership,
    bans: Bans,
    admission: Admission,
    placement: Placement,
    repair: OverlayRepair,
    balancer: Balancer,
    orders: Orders,
    counters: EntryCounters,
    /// A matcher has come, gone or changed its phase since the last turn.
    membership_changed: bool,
    is_warm: bool,
    heartbeat: Timer,
    repair_timer: Timer,
    balance_timer: Timer,
}

impl Entry {
    /// An entry server that knows no matcher yet. `id` breaks ties between equally old ones.
    pub fn new(now: Time, id: u64, settings: EntrySettings, authority: Arc<dyn Authority>) -> Self {
        let heartbeat = (settings.cluster.failure_timeout / 8)
            .clamp(Duration::from_millis(1), Duration::from_millis(250));
        Self {
            id,
            started: now,
            links: Links::default(),
            membership: Membership::default(),
            bans: Bans::new(settings.bans_max),
            admission: Admission::new(settings.clone(), authority),
            placement: Placement::default(),
            repair: OverlayRepair::default(),
            balancer: Balancer::default(),
            orders: Orders::new(),
            counters: EntryCounters::default(),
            membership_changed: false,
            is_warm: settings.warm_up.is_zero(),
            heartbeat: Timer::new(now, heartbeat),
            repair_timer: Timer::new(now, Duration::from_secs(1)),
            balance_timer: Timer::new(now, balance::PERIOD),
            settings,
        }
    }

    /// Tells a matcher to hand its clients off and exit.
    pub fn drain(&mut self, matcher: MatcherId) -> Result<(), Error> {
        if self.membership.get(matcher).is_none() {
            let message = format!("no matcher has the id {matcher}; `vast status` lists them");
            return Err(Error::new(ErrorKind::NotFound, message));
        }
        self.orders.push((matcher, Order::Drain));
        Ok(())
    }

    /// Closes the session of a name, which may log in again unless it is also banned.
    pub fn disconnect(&mut self, now: Time, game: Name, name: Name) -> Result<(), Error> {
        let until = self.bans.until(now, &game, &name);
        self.bans.issue(now, game, name, until)
    }

    /// Closes the session of a name, and refuses its logins for `duration`.
    pub fn ban(
        &mut self,
        now: Time,
        game: Name,
        name: Name,
        duration: Duration,
    ) -> Result<(), Error> {
        self.bans.issue(now, game, name, Some(now + duration))
    }

    /// Lets a banned name log in again.
    pub fn unban(&mut self, now: Time, game: Name, name: Name) -> Result<(), Error> {
        if self.bans.until(now, &game, &name).is_none() {
            let message = format!("the name {name:?} is not banned in the game {game:?}");
            return Err(Error::new(ErrorKind::NotFound, message));
        }
        self.bans.issue(now, game, name, None)
    }

    /// Bans, lifted bans and recent disconnections.
    pub fn bans(&self) -> impl Iterator<Item = &Ban> {
        self.bans.iter()
    }

    /// Takes back one of an earlier run's [`bans`](Self::bans), unless a newer one is known for that name.
    pub fn restore_ban(&mut self, now: Time, ban: Ban) -> Result<(), Error> {
        self.bans.learn(now, ban)
    }

    /// Whether the warm-up is over, so that running matchers have had time to report.
    pub fn is_warm(&self) -> bool {
        self.is_warm
    }

    /// Totals since the start.
    pub fn counters(&self) -> EntryCounters {
        self.counters
    }

    /// A copy of the map and the counters.
    pub fn snapshot(&self, now: Time) -> Snapshot {
        let view = |member: &Member| MatcherView {
            report: member.report.clone(),
            heard: member.heard,
            busy_clients: member.busy_clients,
            quota: member.quota,
        };
        Snapshot {
            now,
            started: self.started,
            world: self.settings.cluster.world,
            matchers: self.membership.iter().map(view).collect(),
            queued: self.admission.queued(),
            edges_missing: self.repair.edges_missing(),
            bans: self.bans.in_force(now).cloned().collect(),
            counters: self.counters,
        }
    }

    fn hello(&self) -> Order {
        Order::Hello {
            started: self.started,
            id: self.id,
            revision: Some(self.membership.revision()),
        }
    }

    fn greet(&mut self, now: Time, conn: ConnId, net: &mut dyn Net) {
        self.links.accept(now, conn);
        let mut frames = control::encode(&self.hello());
        self.bans.iter().for_each(|ban| control::put(&mut frames, &Order::Ban(ban.clone())));
        net.write(conn, &frames);
    }

    fn read_matcher(&mut self, now: Time, conn: ConnId, net: &mut dyn Net) -> Result<(), Error> {
        while let Some(message) = self.links.next(conn, net)? {
            match message {
                ToEntry::Report(report) => {
                    let (matcher, phase) = (report.contact.id.0, report.phase);
                    if self.membership.update(now, *report, &self.settings) {
                        tracing::debug!(matcher, ?phase, "a matcher reported a change");
                        self.membership_changed = true;
                    }
                }
                ToEntry::Ban(ban) => {
                    if let Err(error) = self.bans.learn(now, ban) {
                        tracing::warn!(%error, "cannot keep a ban that a matcher holds");
                    }
                }
                ToEntry::Unknown => {}
            }
        }
        Ok(())
    }

    fn drop_matcher(&mut self, conn: ConnId, reason: &str) {
        let Some(member) = self.links.remove(conn).and_then(|id| self.membership.remove(id)) else {
            return;
        };
        self.membership_changed = true;
        if member.report.phase == Phase::Draining {
            tracing::info!(matcher = member.id().0, "a matcher has drained");
        } else {
            self.counters.matchers_lost += 1;
            tracing::warn!(matcher = member.id().0, ?reason, "lost a matcher");
        }
    }

    fn beat(&mut self, now: Time, net: &mut dyn Net) {
        for conn in self.links.failed(now, self.settings.cluster.failure_timeout, net) {
            net.abort(conn);
            self.drop_matcher(conn, "it fell silent");
        }
        self.links.broadcast(&self.hello(), net);
        self.admission.expire(now, &mut Responder { net, counters: &mut self.counters });
    }
}

impl Node for Entry {
    fn handle(&mut self, now: Time, input: Input, net: &mut dyn Net) {
        match input {
            Input::Accepted { conn, protocol: Protocol::Server, .. } => self.greet(now, conn, net),
            Input::Accepted { conn, protocol: Protocol::Client, .. } => {
                self.admission.accept(
                    now,
                    conn,
                    &mut Responder { net, counters: &mut self.counters },
                );
            }
            Input::Stream { conn, bytes } => {
                if !self.links.push(now, conn, &bytes) {
                    let responder = &mut Responder { net, counters: &mut self.counters };
                    self.admission.read(now, conn, &bytes, &self.bans, responder);
                } else if let Err(error) = self.read_matcher(now, conn, net) {
                    net.abort(conn);
                    self.drop_matcher(conn, &error.to_string());
                }
            }
            Input::Closed { conn, reason } => {
                self.admission.on_closed(conn);
                self.drop_matcher(conn, &reason);
            }
            Input::Side { conn, .. } => net.abort(conn),
            Input::Connected { .. } | Input::Datagram { .. } | Input::Writable { .. } => {}
        }
    }

    fn turn(&mut self, now: Time, net: &mut dyn Net) {
        self.is_warm |= now - self.started >= self.settings.warm_up;
        let is_beat = self.heartbeat.fires(now);
        if is_beat {
            self.beat(now, net);
        }
        if self.repair_timer.fires(now) {
            self.bans.expire(now);
            // Until all have reported, matchers with others between them would look like neighbours.
            if self.is_warm {
                self.counters.introductions +=
                    self.repair.run(&self.membership, &mut self.orders) as u64;
            }
        }
        let should_look = std::mem::take(&mut self.membership_changed) || is_beat;
        let wait_is_over = self.admission.deadline().is_some_and(|deadline| now >= deadline);
        if should_look || wait_is_over || self.admission.has_newcomer() {
            let responder = &mut Responder { net, counters: &mut self.counters };
            self.admission.serve(now, self.is_warm, &mut self.membership, responder);
        }
        if self.balance_timer.fires(now) && self.is_warm {
            let round = balance::Round {
                now,
                queued: self.admission.queued(),
                settings: &self.settings,
                orders: &mut self.orders,
                counters: &mut self.counters,
            };
            self.balancer.run(round, &mut self.membership, &mut self.placement);
        }
        if should_look {
            self.placement.place(
                now,
                self.is_warm,
                &self.membership,
                &self.settings,
                &mut self.orders,
            );
        }
        for ban in self.bans.take_fresh() {
            self.links.broadcast(&Order::Ban(ban), net);
        }
        for (matcher, order) in self.orders.drain(..) {
            self.links.send(matcher, &order, net);
        }
    }

    fn deadline(&self) -> Option<Time> {
        let periodic = self.heartbeat.due.min(self.repair_timer.due).min(self.balance_timer.due);
        Some(self.admission.deadline().map_or(periodic, |wait| wait.min(periodic)))
    }
}
