//! The matcher as the home of clients.
//!
//! A publication runs one way: `inbox`, `operations`, `delivery`, `interest`, `outboxes`. Each part
//! owns its state; the modules named after a flow join the parts that the flow needs.

mod bans;
pub(crate) mod delivery;
pub(crate) mod effort;
pub(crate) mod ending;
mod express;
mod gaps;
mod inbox;
pub(crate) mod interest;
pub(crate) mod login;
pub(crate) mod operations;
pub(crate) mod outboxes;
mod outlet;
mod pace;
pub(crate) mod receipts;
pub(crate) mod session;
pub(crate) mod slot;
mod sources;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use vast_core::error::{Error, ErrorKind};
use vast_core::grants::{Authority, Grants};
use vast_core::io::{Input, Net};
use vast_core::name::{MatcherId, Name};
use vast_core::time::Time;
use vast_core::wire::client::{Down, Rank};
use vast_core::wire::cluster::Ban;
use vast_core::wire::hot;

use self::bans::Bans;
use self::ending::Exit;
use self::gaps::Gaps;
use self::interest::Interest;
use self::login::Lobby;
use self::operations::Outcome;
use self::outboxes::Outboxes;
use self::pace::Pace;
use self::session::{Session, Sessions, Stage};
use self::slot::Slot;
use self::sources::Sources;
use crate::handoff::rehoming::Rehoming;
use crate::handoff::{self, arrival, departure};
use crate::mesh::message::{DeliveryMessage, Forward, Kind, Message, Purpose};
use crate::mesh::topic::{PublisherId, Topic};
use crate::mesh::{Mesh, MeshEvent};
use crate::objects::replicas::Replicas;
use crate::objects::titles::{self, Titles};
use crate::objects::watching::Alerted;
use crate::objects::{managing, mirroring, watching};
use crate::settings::MatcherSettings;

const SWEEP_INTERVAL: Duration = Duration::from_secs(2);
/// So that a turn is short, and input is not left waiting.
const FLUSHES_PER_TURN_MAX: usize = 128;

/// What lies outside the home.
pub(crate) struct Cx<'a> {
    pub(crate) now: Time,
    pub(crate) net: &'a mut dyn Net,
    pub(crate) mesh: &'a mut Mesh,
}

pub(crate) struct Home {
    pub(crate) settings: MatcherSettings,
    pub(crate) authority: Arc<dyn Authority>,
    /// New clients are taken.
    pub(crate) is_open: bool,
    lobby: Lobby,
    pub(crate) bans: Bans,
    pub(crate) sessions: Sessions,
    /// Sessions with something to do once claims or fences come through.
    pub(crate) waiting: BTreeSet<Slot>,
    pub(crate) interest: Interest,
    sources: Sources,
    pub(crate) replicas: Replicas,
    pub(crate) alerted: Alerted,
    pub(crate) titles: Titles,
    pub(crate) outboxes: Outboxes,
    pub(crate) gaps: Gaps,
    pub(crate) rehoming: Rehoming,
    pub(crate) pace: Pace,
    scratch: Vec<u8>,
    sweep_at: Time,
}

impl Home {
    pub(crate) fn new(now: Time, settings: MatcherSettings, authority: Arc<dyn Authority>) -> Self {
        Self {
            authority,
            is_open: false,
            lobby: Lobby::default(),
            bans: Bans::default(),
            sessions: Sessions::default(),
            waiting: BTreeSet::new(),
            interest: Interest::default(),
            sources: Sources::default(),
            replicas: Replicas::new(settings.client_timeout),
            alerted: Alerted::default(),
            titles: Titles::default(),
            outboxes: Outboxes::default(),
            gaps: Gaps::default(),
            rehoming: Rehoming::new(&settings),
            pace: Pace::new(now, settings.flush_interval_min, settings.flush_interval_max),
            scratch: Vec::new(),
            sweep_at: now,
            settings,
        }
    }

    pub(crate) fn is_full(&self) -> bool {
        self.sessions.len() >= self.settings.clients_max as usize
    }

    pub(crate) fn open_session(
        &mut self,
        name: Name,
        rank: Rank,
        grants: Grants,
        stage: Stage,
        mesh: &mut Mesh,
    ) -> Slot {
        self.sources.clear_vacated();
        let stake = mesh.name_stake(Kind::Name, Topic::name(&grants.game, &name));
        mesh.hold(stake);
        let (publisher, limits) =
            (PublisherId::new(&name, rank.login), self.settings.limits(grants.role));
        let slot = self.sessions.insert(Session::new(
            mesh.links.now,
            name,
            stake,
            rank,
            grants,
            limits.clone(),
        ));
        self.sessions.set_stage(slot, stage);
        self.outboxes.open(slot, publisher, limits.queue_bytes_max);
        slot
    }

    #[inline]
    pub(crate) fn handle(&mut self, input: Input, cx: &mut Cx<'_>) {
        match input {
            Input::Datagram { conn, bytes } => {
                if let Some(slot) = self.sessions.on(conn) {
                    operations::on_datagram(self, slot, &bytes, cx);
                }
            }
            Input::Stream { conn, bytes } => match self.sessions.on(conn) {
                Some(slot) => operations::on_stream(self, slot, &bytes, cx),
                None => login::on_stream(self, conn, &bytes, cx),
            },
            Input::Accepted { conn, .. } => self.lobby.enter(conn, cx.now),
            Input::Closed { conn, .. } => match self.sessions.on(conn) {
                // The new home may have ended it for good, and its word may still be on the way.
                Some(slot) if self.sessions[slot].is_invited() => {}
                Some(slot) => ending::end(self, slot, Exit::Disconnected, cx),
                None => self.lobby.leave(conn),
            },
            Input::Connected { .. } => {}
        }
    }

    pub(crate) fn on_mesh_event(&mut self, event: MeshEvent, cx: &mut Cx<'_>) {
        if let MeshEvent::Missed(claim, window) = event {
            return self.gaps.note_missed(claim, window);
        }
        self.tell_gaps(cx.mesh);
        match event {
            MeshEvent::Hot(from, body) => match Forward::decode(&body) {
                Ok(Some(forward)) => delivery::on_forward(self, from, forward, cx.mesh),
                _ => {
                    if let Ok(Some(hot::Down::Update(update))) = hot::Down::decode(&body) {
                        mirroring::on_update(&mut self.replicas, from, &update);
                    }
                }
            },
            MeshEvent::Message(from, Message::Delivery(message)) => {
                self.on_delivery(from, message, cx)
            }
            MeshEvent::Message(from, Message::Object(message)) => {
                mirroring::on_message(self, from, message, cx.mesh);
            }
            MeshEvent::Message(from, Message::Handoff(token, message)) => {
                handoff::on_message(self, from, token, message, cx);
            }
            MeshEvent::Found(Purpose::Handoff(name), owner) => {
                handoff::rehoming::on_owner_found(self, name, owner.contact, cx.mesh);
            }
            MeshEvent::Claimed(from, claim) => {
                login::on_claimed(self, from, claim.topic, claim.kind, cx.mesh);
                titles::on_claimed(self, from, claim.topic, cx.mesh);
                managing::on_audience_changed(self, claim, cx.mesh);
            }
            MeshEvent::Reunited => {
                self.gaps.tell_all(&self.sessions, &mut self.outboxes, &mut cx.mesh.links);
            }
            MeshEvent::Released(claim) => managing::on_audience_changed(self, claim, cx.mesh),
            MeshEvent::Closed(peer) => {
                self.sources.forget_peer(peer);
                self.replicas.forget_peer(peer, cx.now);
                let outlets = self.sessions.iter_mut().flat_map(|(_, s)| s.outlets.values_mut());
                outlets.for_each(|outlet| outlet.on_link_closed(peer));
            }
            MeshEvent::Lost(loss) => {
                self.sessions
                    .iter_mut()
                    .for_each(|(_, session)| session.receipts.on_link_lost(&loss));
                handoff::on_link_lost(self, loss.peer.id, cx);
            }
            MeshEvent::Message(..) | MeshEvent::Found(..) | MeshEvent::Missed(..) => {}
        }
        watching::spread_changes(self, cx.now);
    }

    fn on_delivery(&mut self, from: MatcherId, message: DeliveryMessage, cx: &mut Cx<'_>) {
        match message {
            DeliveryMessage::Source { alias, key } => self.sources.define(from, alias, key),
            DeliveryMessage::Forget { alias } => self.sources.forget(from, alias),
            DeliveryMessage::Unicast { position, mail } => {
                cx.mesh.links.note_position(from, position);
                delivery::on_mail(self, (from, position), mail);
            }
            DeliveryMessage::Login { name, rank, is_welcomed } => {
                login::on_rival(self, from, name, rank, is_welcomed, cx);
            }
            DeliveryMessage::Gap { name, hops } => {
                self.gaps.pass_on(
                    name,
                    hops,
                    &self.sessions,
                    &mut self.outboxes,
                    &mut cx.mesh.links,
                );
            }
            DeliveryMessage::Unknown => {}
        }
    }

    pub(crate) fn tell_gaps(&mut self, mesh: &mut Mesh) {
        self.gaps.tell(&self.sessions, &mut self.outboxes, &mut mesh.links);
    }

    /// True if the ban is news.
    pub(crate) fn ban(&mut self, ban: Ban, cx: &mut Cx<'_>) -> bool {
        let name = Topic::name(&ban.game, &ban.name);
        let is_news = self.bans.insert(ban);
        // A client that resumes can claim any login time.
        let login = |session: &Session| session.rank.login.min(session.opened);
        if let Some(slot) = self.sessions.named(name)
            && let Err(error) = self.bans.check(name, login(&self.sessions[slot]), cx.now)
        {
            ending::end(self, slot, Exit::Refused(error), cx);
        }
        is_news
    }

    pub(crate) fn advance_waiting(&mut self, cx: &mut Cx<'_>) {
        managing::share_deferred(self, cx.mesh);
        for slot in std::mem::take(&mut self.waiting) {
            if self.sessions.get_mut(slot).is_some() {
                self.advance(slot, cx);
            }
        }
    }

    /// Takes a session as far as it can go now.
    pub(crate) fn advance(&mut self, slot: Slot, cx: &mut Cx<'_>) {
        login::advance(self, slot, cx);
        arrival::lift_cut(self, slot, cx.mesh);
        loop {
            let was_full = self.sessions[slot].receipts.is_full();
            if operations::perform_queued(self, slot, cx) == Outcome::Ended {
                return;
            }
            let is_full = was_full || self.sessions[slot].receipts.is_full();
            self.send_receipts(slot, cx);
            if !is_full || self.sessions[slot].receipts.is_full() {
                break;
            }
        }
        arrival::advance(self, slot, cx.mesh);
        if departure::advance(self, slot, cx) == Outcome::Ended {
            return;
        }
        let session = &mut self.sessions[slot];
        if let Some(conn) = session.conn {
            session.inbox.regulate(conn, cx.net);
        }
        if !(session.is_served()
            && session.cut.is_none()
            && session.inbox.is_empty()
            && session.receipts.is_idle())
        {
            self.waiting.insert(slot);
        }
    }

    fn send_receipts(&mut self, slot: Slot, cx: &mut Cx<'_>) {
        let session = &mut self.sessions[slot];
        if session.receipts.is_idle() || session.cut.is_some() {
            return;
        }
        let replies = session.receipts.advance(cx.mesh);
        if !replies.is_empty() {
            // What a request has brought into view comes before its answer.
            let tests = watching::show(self, slot, cx.now);
            self.sessions[slot].inbox.charge_effort(tests);
        }
        for reply in replies {
            match reply {
                Down::Gap => self.outboxes.gap(slot),
                reply => {
                    self.outboxes.pay_gap(slot);
                    self.outboxes.outbox(slot).control(&reply);
                }
            }
        }
    }

    /// Sends the batches that are due.
    pub(crate) fn flush(&mut self, now: Time, net: &mut dyn Net) {
        for _ in 0..FLUSHES_PER_TURN_MAX {
            let Some(slot) = self.outboxes.next_due(now) else { break };
            if watching::is_due(&self.sessions[slot], now) {
                watching::show(self, slot, now);
            }
            self.outboxes.flush(slot, now, net);
        }
    }

    pub(crate) fn tick(&mut self, cx: &mut Cx<'_>) {
        let (clients, links) = (self.sessions.len(), cx.mesh.links.len());
        self.outboxes.interval = self.pace.adapt(cx.now, cx.net.load(), clients, links);
        let timeout = self.settings.client_timeout;
        let mut exits = Vec::new();
        for (slot, session) in self.sessions.iter_mut() {
            if let Some(exit) = overdue(session, timeout, cx.now) {
                exits.push((slot, exit));
            } else if !self.outboxes.tick(slot, cx.now, cx.net) {
                let message = "the client does not read, and is far past `queue_bytes_max`";
                exits.push((slot, Exit::Refused(Error::new(ErrorKind::Limit, message))));
            } else if watching::is_due(session, cx.now) {
                self.outboxes.outbox(slot);
            }
        }
        exits.into_iter().for_each(|(slot, exit)| ending::end(self, slot, exit, cx));
        handoff::rehoming::tick(self, cx.mesh);
        self.replicas.expire(cx.now);
        watching::spread_changes(self, cx.now);
        self.advance_waiting(cx);
        if cx.now >= self.sweep_at {
            self.sweep_at = cx.now + SWEEP_INTERVAL;
            self.sweep(cx);
        }
    }

    fn sweep(&mut self, cx: &mut Cx<'_>) {
        self.lobby.sweep(cx.now - self.settings.client_timeout, cx.net);
        self.bans.sweep(cx.now);
        self.gaps.sweep(cx.now);
        titles::sweep(self, cx.mesh);
        for (_, session) in self.sessions.iter_mut() {
            if let Some((peer, _)) = session.handoff() {
                cx.mesh.links.keep(peer);
            }
            session.outlets.retain(|_, outlet| {
                let alias = self.sources.get_mut(outlet.source).alias;
                let is_idle = outlet.sweep(false, alias, &mut cx.mesh.links);
                if is_idle {
                    self.sources.unpin(outlet.source);
                }
                !is_idle
            });
        }
        self.sources
            .sweep(|slot, alias| self.outboxes.outbox(slot).control(&Down::Forget { alias }));
    }
}

/// Why a session must end, if it has waited too long.
fn overdue(session: &Session, timeout: Duration, now: Time) -> Option<Exit> {
    match session.stage {
        Stage::Arriving { since, .. } => {
            let is_awaiting_client = session.conn.is_none();
            let patience = if is_awaiting_client { timeout } else { 12 * timeout };
            (now - since > patience).then_some(Exit::Interrupted("the handoff took too long"))
        }
        _ => (session.is_served() && now - session.heard > timeout).then_some(Exit::TimedOut),
    }
}
