//! The small forwarder of a listening gateway, which is itself one of its faces.
//!
//! Discovery is not broadcast when the gateway fetches every producer's objects anyway. It then
//! answers all applications itself, and hears all their answers to its own Interests. That makes
//! the traffic grow with the number of players, not with its square.

mod cache;
mod pending;
mod routes;

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use vast_client::Time;

pub(crate) use routes::FaceId;

use crate::counters::Counters;
use crate::key::Signer;
use crate::management::{Command, Response};
use crate::packet::{Data, Interest, Meta, NackReason, Name, Packet, nack, with_token};
use crate::schema::Schema;
use crate::timing::{Alarm, Rate, earliest};
use cache::Cache;
use pending::{Pending, Waiter};
use routes::{Hops, Routes};

const PACKETS_PER_SECOND_MAX: u32 = 20_000;
/// The least time between two sweeps of the pending Interests.
const SWEEP_INTERVAL: Duration = Duration::from_millis(20);

#[derive(Debug)]
pub(crate) struct Forwarder {
    schema: Schema,
    gateway_discovers: bool,
    rates: BTreeMap<FaceId, Rate>,
    routes: Routes,
    pending: Pending,
    cache: Cache,
    alarm: Alarm,
    pub(crate) outbox: Vec<(FaceId, Bytes)>,
    /// Prefixes that applications have registered.
    pub(crate) registered: Vec<Name>,
    pub(crate) counters: Counters,
}

impl Forwarder {
    pub(crate) fn new(schema: Schema, gateway_discovers: bool) -> Self {
        let (rates, routes, pending, cache, alarm, outbox, registered, counters) =
            Default::default();
        Self {
            schema,
            gateway_discovers,
            rates,
            routes,
            pending,
            cache,
            alarm,
            outbox,
            registered,
            counters,
        }
    }

    pub(crate) fn open(&mut self, face: FaceId) {
        self.rates.insert(face, Rate::per_second(PACKETS_PER_SECOND_MAX));
    }

    pub(crate) fn close(&mut self, now: Time, face: FaceId) {
        self.rates.remove(&face);
        self.routes.close(face);
        for entry in self.pending.entries.values_mut() {
            entry.keep(&mut self.pending.load, |waiter| waiter.face != face);
        }
        self.pending.load.close(face);
        self.alarm.set(now);
    }

    pub(crate) fn receive(&mut self, now: Time, from: FaceId, wire: &Bytes) {
        let is_allowed = self.rates.get_mut(&from).is_none_or(|rate| rate.allows(now));
        match Packet::decode(wire) {
            Err(why) => {
                tracing::debug!("dropped a packet of face {}: {why}", from.0);
                self.counters.malformed += 1;
            }
            Ok(Packet::Interest(it)) if !is_allowed => {
                self.refuse(from, &it, NackReason::CONGESTION)
            }
            Ok(Packet::Interest(it)) if Command::is_scoped(&it.name) => {
                self.command(now, from, &it)
            }
            Ok(Packet::Interest(interest)) => self.interest(now, from, interest),
            Ok(Packet::Data(data)) => self.data(now, from, &data, is_allowed),
            Ok(Packet::Nack(interest, reason)) => self.nack(from, &interest.name, reason),
            Ok(Packet::Idle) => {}
        }
    }

    fn refuse(&mut self, face: FaceId, interest: &Interest, reason: NackReason) {
        self.counters.shed += u64::from(reason == NackReason::CONGESTION);
        self.outbox.push((face, nack(interest, reason)));
    }

    fn command(&mut self, now: Time, from: FaceId, interest: &Interest) {
        let command = Command::parse(&interest.name);
        let (code, text) = match &command {
            Some(Command::Register(prefix, _)) if self.routes.add(prefix, from) => {
                self.reroute(now, prefix);
                self.registered.push(prefix.clone());
                (Response::OK, "OK")
            }
            Some(Command::Register(..)) => (414, "too many prefixes, or too long a one"),
            Some(Command::Unregister(prefix)) => {
                self.routes.remove(prefix, from);
                (Response::OK, "OK")
            }
            // Every Interest goes to all faces of its route anyway.
            Some(Command::Multicast(_)) => (Response::OK, "OK"),
            None => (501, "only rib/register and rib/unregister are understood"),
        };
        let prefix = command.as_ref().map(Command::prefix).cloned().unwrap_or_default();
        let (content, signer) =
            (Response::encode(code, text, &prefix, from.0 as u64), Signer::default());
        let data = Data::encode(&interest.name, &Meta::default(), &content, &signer.info, &signer);
        self.outbox.push((from, with_token(data, interest.token.as_ref())));
    }

    /// Has the next sweep forward the pending Interests under a prefix that was just registered.
    fn reroute(&mut self, now: Time, prefix: &Name) {
        let entries = self.pending.entries.range_mut::<Name, _>(prefix..);
        for (_, entry) in entries.take_while(|(name, _)| name.starts_with(prefix)) {
            // Never an interaction, which might then be applied twice.
            if entry.waiters.iter().all(|waiter| is_read(&waiter.interest)) {
                entry.held_until = now;
                self.alarm.set(now);
            }
        }
    }

    fn is_counted(&self, interest: &Interest) -> bool {
        let Schema { base, discovery, .. } = &self.schema;
        is_read(interest)
            && interest.name.starts_with(base)
            && !interest.name.starts_with(discovery)
    }

    fn hops(&self, name: &Name, from: FaceId) -> Hops {
        if !name.starts_with(&self.schema.discovery) {
            self.routes.longest(name, self.schema.base.as_bytes().len(), from)
        } else if self.gateway_discovers && from != FaceId::GATEWAY {
            Hops::from_slice(&[FaceId::GATEWAY])
        } else {
            self.routes.longest(name, usize::MAX, from)
        }
    }

    fn interest(&mut self, now: Time, from: FaceId, interest: Interest) {
        self.counters.interests_expressed += u64::from(self.is_counted(&interest));
        if let Some(data) = self.cache.find(&interest, now) {
            self.counters.cache_hits += 1;
            return self.outbox.push((from, with_token(data, interest.token.as_ref())));
        }
        let is_gateway_discovery =
            from == FaceId::GATEWAY && interest.name.starts_with(&self.schema.discovery);
        if is_gateway_discovery || interest.selectors.lifetime.is_zero() {
            let hops = self.hops(&interest.name, from);
            return self.outbox.extend(hops.into_iter().map(|hop| (hop, interest.wire.clone())));
        }
        let until = now + interest.selectors.lifetime;
        match self.pending.add(Waiter { face: from, interest: interest.clone(), until }, now) {
            Ok(true) => self.forward(now, from, &interest),
            Ok(false) => {}
            Err(reason) => self.refuse(from, &interest, reason),
        }
    }

    fn forward(&mut self, now: Time, from: FaceId, interest: &Interest) {
        let hops = self.hops(&interest.name, from);
        if hops.is_empty() {
            return self.give_up(&interest.name, NackReason::NO_ROUTE);
        }
        self.counters.interests_forwarded += u64::from(self.is_counted(interest));
        self.outbox.extend(hops.iter().map(|&hop| (hop, interest.wire.clone())));
        if let Some(entry) = self.pending.entries.get_mut(&interest.name) {
            (entry.upstream, entry.held_until) = (hops, now + interest.selectors.lifetime);
            self.alarm.set(entry.held_until.max(now + SWEEP_INTERVAL));
        }
    }

    fn give_up(&mut self, name: &Name, reason: NackReason) {
        let waiters = self.pending.take(name);
        self.outbox.extend(waiters.iter().map(|it| (it.face, nack(&it.interest, reason))));
    }

    fn data(&mut self, now: Time, from: FaceId, data: &Data, is_allowed: bool) {
        if self.gateway_discovers
            && from != FaceId::GATEWAY
            && data.name.starts_with(&self.schema.discovery)
        {
            return self.outbox.extend(is_allowed.then(|| (FaceId::GATEWAY, data.wire.clone())));
        }
        let waiters = self.pending.satisfy(&data.name, from, now);
        if !waiters.is_empty() {
            self.cache.insert(data, now);
        }
        for Waiter { face, interest, .. } in waiters {
            self.outbox.push((face, with_token(data.wire.clone(), interest.token.as_ref())));
        }
    }

    fn nack(&mut self, from: FaceId, name: &Name, reason: NackReason) {
        if let Some(entry) = self.pending.entries.get_mut(name) {
            entry.upstream.retain(|face| *face != from);
            if entry.upstream.is_empty() {
                self.give_up(name, reason);
            }
        }
    }

    /// Forwards an Interest again if the copy at its producer has expired while a consumer still
    /// waits.
    pub(crate) fn turn(&mut self, now: Time) {
        self.cache.expire(now);
        if !self.alarm.fires(now) {
            return;
        }
        let mut lapsed = Vec::new();
        self.pending.entries.retain(|_, entry| {
            if entry.held_until > now && !entry.waiters.is_empty() {
                self.alarm.set(entry.held_until.max(now + SWEEP_INTERVAL));
                return true;
            }
            entry.keep(&mut self.pending.load, |waiter| waiter.until > now);
            let last = entry
                .waiters
                .iter()
                .max_by_key(|it| (it.interest.selectors.can_be_prefix, it.until));
            lapsed.extend(last.map(|waiter| (waiter.face, waiter.interest.clone())));
            last.is_some()
        });
        lapsed.iter().for_each(|(from, interest)| self.forward(now, *from, interest));
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        earliest([self.alarm.at(), self.cache.alarm.at()])
    }
}

fn is_read(interest: &Interest) -> bool {
    interest.selectors.can_be_prefix && interest.parameters.is_none()
}
