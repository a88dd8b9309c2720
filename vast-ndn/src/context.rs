//! What the parts of a node share: the time, the game's names, keys, the octant index and the
//! outbox.

use bytes::Bytes;
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use vast_client::Time;

use crate::Trust;
use crate::counters::Counters;
use crate::key::Signer;
use crate::octant_index::OctantIndex;
use crate::packet::{
    Data, Interest, Malformed, Meta, NackReason, Name, Packet, Selectors, SignatureInfo, nack,
    with_token,
};
use crate::schema::Schema;

#[derive(Debug)]
pub(crate) struct Context {
    pub(crate) now: Time,
    pub(crate) schema: Schema,
    pub(crate) trust: Trust,
    pub(crate) signer: Signer,
    pub(crate) index: OctantIndex,
    pub(crate) counters: Counters,
    pub(crate) random: SmallRng,
    /// Packets for the face, which takes them after every turn.
    pub(crate) outbox: Vec<Bytes>,
    /// A client's own prefix. No forwarder sends an Interest back to where it came from, so one
    /// for this prefix goes to `loopback` instead, and so does its answer.
    pub(crate) own_prefix: Option<Name>,
    pub(crate) loopback: Vec<Bytes>,
    loopback_token: Bytes,
}

impl Context {
    pub(crate) fn new(now: Time, schema: Schema, trust: Trust, signer: Signer, seed: u64) -> Self {
        let (index, counters, outbox, own_prefix, loopback) = Default::default();
        let mut random = SmallRng::seed_from_u64(seed);
        let loopback_token = Bytes::copy_from_slice(&random.random::<[u8; 16]>());
        Self {
            now,
            schema,
            trust,
            signer,
            index,
            counters,
            random,
            outbox,
            own_prefix,
            loopback,
            loopback_token,
        }
    }

    /// A malformed packet is counted, and comes out as an idle one.
    pub(crate) fn decode(&mut self, wire: &Bytes) -> Packet {
        Packet::decode(wire).unwrap_or_else(|Malformed(why)| {
            tracing::debug!("dropped a packet: {why}");
            self.counters.malformed += 1;
            Packet::Idle
        })
    }

    /// Sends an Interest, and returns its nonce, which is fresh each time. `tail` is the parameters
    /// and signature of a signed one.
    pub(crate) fn express(&mut self, name: &Name, selectors: Selectors, tail: &[u8]) -> [u8; 4] {
        let nonce = self.random.random();
        let interest = Interest::encode(name, selectors, nonce, tail);
        let is_own =
            self.own_prefix.as_ref().is_some_and(|own_prefix| name.starts_with(own_prefix));
        self.send(with_token(interest, is_own.then_some(&self.loopback_token)), is_own);
        nonce
    }

    /// Signature fields that make an Interest unlike any other.
    pub(crate) fn unique_info(&mut self) -> SignatureInfo {
        SignatureInfo {
            nonce: Some(Bytes::copy_from_slice(&self.random.random::<[u8; 8]>())),
            time_millis: Some(self.now.as_micros() / 1000),
            ..self.signer.info.clone()
        }
    }

    pub(crate) fn send_data(
        &mut self,
        name: &Name,
        meta: &Meta,
        content: &[u8],
        token: Option<&Bytes>,
    ) {
        let data = Data::encode(name, meta, content, &self.signer.info, &self.signer);
        self.send(with_token(data, token), token == Some(&self.loopback_token));
    }

    /// Answers an Interest with a congestion Nack, because a limit was reached.
    pub(crate) fn shed(&mut self, interest: &Interest) {
        self.counters.shed += 1;
        let is_own = interest.token.as_ref() == Some(&self.loopback_token);
        self.send(nack(interest, NackReason::CONGESTION), is_own);
    }

    fn send(&mut self, packet: Bytes, is_own: bool) {
        if is_own { &mut self.loopback } else { &mut self.outbox }.push(packet);
    }
}
