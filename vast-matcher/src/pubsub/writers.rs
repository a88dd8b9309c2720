//! What is kept for each channel that a client publishes on: its lease, and which matchers know its alias.

use std::sync::Arc;
use std::time::Duration;

use smallvec::SmallVec;
use vast_core::collections::Map;
use vast_core::error::Error;
use vast_core::geometry::Rect;
use vast_core::name::{MatcherId, Name};
use vast_core::settings::check_limit;
use vast_core::time::Time;

use super::sources::{Source, Sources};
use crate::mesh::links::Links;
use crate::mesh::{ClaimSet, Mesh, Readiness};
use crate::sessions::{PerSession, Session, Slot};
use crate::wire::message::appended_to_sender;
use crate::wire::message::{ClaimKind, DeliveryMessage, Message, SourceKey, sender_login};
use crate::wire::topic::Topic;

/// An alias is forgotten after this long without use.
const IDLE: Duration = Duration::from_secs(30);
/// How often a lease in use is renewed. Far less than the time that it lingers.
const RENEWAL: Duration = Duration::from_secs(1);

/// A lease with its cached readiness.
struct Lease {
    claims: ClaimSet,
    readiness: Readiness,
    is_for_reliable: bool,
    generation: u64,
    renew_at: Time,
}

pub(crate) struct ChannelWriter {
    /// Its index among the sources.
    pub(crate) source: usize,
    lease: Option<Lease>,
    /// Of the last publication.
    bounds: Rect,
    used_at: Time,
    /// The matchers that know the alias, and when each was last sent something.
    peers: SmallVec<[(MatcherId, Time); 2]>,
}

impl ChannelWriter {
    fn new(source: usize, bounds: Rect, now: Time) -> Self {
        Self { source, lease: None, bounds, used_at: now, peers: SmallVec::new() }
    }

    /// Takes the lease that a publication within `bounds` needs. Most find it cached.
    #[inline]
    pub(crate) fn lease(
        &mut self,
        topic: Topic,
        bounds: Rect,
        reliable: bool,
        mesh: &mut Mesh,
        now: Time,
    ) -> Readiness {
        (self.used_at, self.bounds) = (now, bounds);
        let old = self.lease.as_ref().filter(|lease| lease.claims.cover.holds(bounds));
        if let Some(lease) = old
            && !lease.readiness.is_pending()
            && lease.is_for_reliable >= reliable
            && lease.generation == mesh.generation()
            && now < lease.renew_at
        {
            return lease.readiness;
        }
        // A publication that waits keeps to the lease that it asked for, even if regions move.
        let waiting = old.filter(|lease| lease.readiness.is_pending()).map(|lease| lease.claims);
        let claims = waiting.unwrap_or_else(|| mesh.claim_set(ClaimKind::Lease, topic, bounds));
        let readiness = mesh.touch(claims, now);
        if reliable && !readiness.is_pending() {
            mesh.note_reliable(claims);
        }
        let (generation, renew_at) = (mesh.generation(), now + RENEWAL);
        self.lease =
            Some(Lease { claims, readiness, is_for_reliable: reliable, generation, renew_at });
        readiness
    }

    /// Defines the alias at `peer`, unless it knows it.
    #[inline]
    pub(crate) fn introduce_to(
        &mut self,
        peer: MatcherId,
        source: &Source,
        links: &mut Links,
        now: Time,
    ) {
        if let Some((_, used_at)) = self.peers.iter_mut().find(|(id, _)| *id == peer) {
            *used_at = now;
        } else {
            self.peers.push((peer, now));
            let key = (*source.key).clone();
            let (is_bulk, role) = appended_to_sender(key.is_bulk, key.role);
            let definition = DeliveryMessage::Source { alias: source.alias, key, is_bulk, role };
            links.queue(peer, &Message::Delivery(definition));
        }
    }

    /// Has the alias forgotten by the matchers whose time of last use passes `is_over`.
    fn retract(&mut self, alias: u64, links: &mut Links, is_over: impl Fn(Time) -> bool) {
        self.peers.retain(|(peer, used_at)| {
            if is_over(*used_at) {
                links.queue(*peer, &Message::Delivery(DeliveryMessage::Forget { alias }));
            }
            !is_over(*used_at)
        });
    }
}

/// Each client's writers, by channel: those of its ordinary publications, and those of its bulk ones.
#[derive(Default)]
pub(crate) struct Writers(PerSession<[Map<Name, ChannelWriter>; 2]>);

impl Writers {
    pub(super) fn open(&mut self, slot: Slot) {
        self.0.open(slot);
    }

    #[inline]
    pub(super) fn prefetch(&self, slot: Slot) {
        self.0.prefetch(slot);
    }

    #[inline]
    pub(crate) fn get_mut(
        &mut self,
        slot: Slot,
        (channel, is_bulk): (&str, bool),
    ) -> Option<&mut ChannelWriter> {
        self.0[slot][usize::from(is_bulk)].get_mut(channel)
    }

    /// For a client's first publication on a channel, if its ticket and limits allow one more.
    #[cold]
    pub(crate) fn add(
        &mut self,
        slot: Slot,
        session: &Session,
        (channel, is_bulk): (&str, bool),
        bounds: Rect,
        sources: &mut Sources,
        now: Time,
    ) -> Result<&mut ChannelWriter, Error> {
        let (writers, channel) =
            (&mut self.0[slot][usize::from(is_bulk)], Name::new("channel", channel)?);
        session.grants.check_publish(&channel)?;
        check_limit("channels_max", writers.len() as u64 + 1, session.limits.channels_max.into())?;
        let (game, from) = (session.grants.game.clone(), session.name.clone());
        let login = sender_login(session.rank.login, is_bulk);
        let key = SourceKey {
            game,
            from,
            login,
            channel: channel.clone(),
            is_bulk,
            role: session.grants.role,
        };
        let writer = ChannelWriter::new(sources.pin(Arc::new(key)), bounds, now);
        Ok(writers.entry(channel).or_insert(writer))
    }

    /// Each channel that the client has lately published on, and where it last did.
    pub(crate) fn last_used(&self, slot: Slot) -> impl Iterator<Item = (&Name, Rect)> {
        self.0[slot].iter().flatten().map(|(channel, writer)| (channel, writer.bounds))
    }

    pub(super) fn on_link_closed(&mut self, peer: MatcherId) {
        for writer in self.0.rows_mut().flatten().flat_map(|writers| writers.values_mut()) {
            writer.peers.retain(|(id, _)| *id != peer);
        }
    }

    pub(super) fn close(&mut self, slot: Slot, sources: &mut Sources, links: &mut Links) {
        for writer in self.0.close(slot).iter_mut().flat_map(Map::values_mut) {
            writer.retract(sources.get_mut(writer.source).alias, links, |_| true);
            sources.unpin(writer.source);
        }
    }

    /// Drops idle writers, and the aliases that a matcher has long had no use for.
    pub(super) fn sweep(&mut self, sources: &mut Sources, links: &mut Links, now: Time) {
        let is_idle = |used_at: Time| now - used_at > IDLE;
        for writers in self.0.rows_mut().flatten() {
            writers.retain(|_, writer| {
                writer.retract(sources.get_mut(writer.source).alias, links, is_idle);
                if is_idle(writer.used_at) {
                    sources.unpin(writer.source);
                }
                !is_idle(writer.used_at)
            });
        }
    }
}
