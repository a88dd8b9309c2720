//! The pending Interest table: what has been forwarded, and which faces wait for each answer.

use std::collections::BTreeMap;

use vast_client::Time;

use super::routes::{FaceId, Hops};
use crate::packet::{Interest, NackReason, Name};

/// An Interest counts as its bytes and this much more.
const OVERHEAD_BYTES: usize = 256;
const BYTES_PER_FACE_MAX: usize = 8 << 20;
const BYTES_MAX: usize = 256 << 20;

#[derive(Debug)]
pub(super) struct Waiter {
    pub(super) face: FaceId,
    pub(super) interest: Interest,
    pub(super) until: Time,
}

#[derive(Debug, Default)]
pub(super) struct Entry {
    pub(super) waiters: Vec<Waiter>,
    /// The faces that may answer.
    pub(super) upstream: Hops,
    /// When the forwarded Interest expires at those faces. No repeat is forwarded before then.
    pub(super) held_until: Time,
}

#[derive(Debug, Default)]
pub(super) struct Pending {
    pub(super) entries: BTreeMap<Name, Entry>,
    pub(super) load: Load,
}

#[derive(Debug, Default)]
pub(super) struct Load {
    by_face: BTreeMap<FaceId, usize>,
    bytes: usize,
}

fn weight(interest: &Interest) -> usize {
    interest.wire.len() + OVERHEAD_BYTES
}

impl Load {
    fn take(&mut self, waiter: &Waiter) -> bool {
        let (bytes, more) =
            (self.by_face.entry(waiter.face).or_default(), weight(&waiter.interest));
        // The gateway's own face has no limit here: it has limits of its own, and asks on behalf of
        // a whole cluster.
        let fits = waiter.face == FaceId::GATEWAY
            || (*bytes + more <= BYTES_PER_FACE_MAX && self.bytes + more <= BYTES_MAX);
        if fits {
            *bytes += more;
            self.bytes += more;
        }
        fits
    }

    pub(super) fn release(&mut self, waiter: &Waiter) {
        self.by_face.entry(waiter.face).and_modify(|bytes| *bytes -= weight(&waiter.interest));
        self.bytes -= weight(&waiter.interest);
    }

    pub(super) fn close(&mut self, face: FaceId) {
        self.by_face.remove(&face);
    }
}

impl Entry {
    pub(super) fn keep(&mut self, load: &mut Load, mut is_kept: impl FnMut(&Waiter) -> bool) {
        self.waiters
            .extract_if(.., |waiter| !is_kept(waiter))
            .for_each(|waiter| load.release(&waiter));
    }
}

impl Pending {
    /// Notes a waiter, and says whether its Interest must be passed on.
    pub(super) fn add(&mut self, waiter: Waiter, now: Time) -> Result<bool, NackReason> {
        let Waiter { face, interest, .. } = &waiter;
        let known = self.entries.get(&interest.name).map_or(&[][..], |entry| &entry.waiters);
        let has_looped = |it: &Waiter| it.face != *face && it.interest.nonce == interest.nonce;
        if interest.nonce.is_some() && known.iter().any(has_looped) {
            return Err(NackReason::DUPLICATE);
        }
        let is_wider = interest.selectors.can_be_prefix
            && !known.iter().any(|it| it.interest.selectors.can_be_prefix);
        if !self.load.take(&waiter) {
            return Err(NackReason::CONGESTION);
        }
        let entry = self.entries.entry(interest.name.clone()).or_default();
        entry.keep(&mut self.load, |other| other.face != *face);
        entry.waiters.push(waiter);
        Ok(entry.held_until <= now || is_wider)
    }

    /// Removes and returns the waiters that Data named `name` satisfies, provided that their
    /// Interest was forwarded to `from`.
    pub(super) fn satisfy(&mut self, name: &Name, from: FaceId, now: Time) -> Vec<Waiter> {
        let mut satisfied = Vec::new();
        for prefix in name.prefixes() {
            let Some(entry) = self.entries.get_mut(prefix) else { continue };
            let is_exact = prefix.len() == name.as_bytes().len();
            let fits = |waiter: &mut Waiter| is_exact || waiter.interest.selectors.can_be_prefix;
            if entry.upstream.contains(&from) {
                satisfied.extend(entry.waiters.extract_if(.., fits));
                entry.held_until = entry.held_until.min(now);
            }
            if entry.waiters.is_empty() {
                self.entries.remove(prefix);
            }
        }
        satisfied.iter().for_each(|waiter| self.load.release(waiter));
        satisfied.retain(|waiter| waiter.until > now);
        satisfied
    }

    pub(super) fn take(&mut self, name: &Name) -> Vec<Waiter> {
        let waiters = self.entries.remove(name).map(|entry| entry.waiters).unwrap_or_default();
        waiters.iter().for_each(|waiter| self.load.release(waiter));
        waiters
    }
}
