//! Giving an object to another client, and adopting one.
//!
//! The giver gets two deeds at the start: the receiver's, and its own for the term after. So it
//! can take the object back at any point, whatever has become of the receiver or of its matcher.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use vast_core::error::{Error, ErrorKind};
use vast_core::grants::Role;
use vast_core::name::{Name, ObjectName};
use vast_core::time::Time;
use vast_core::wire::client::Up;
use vast_core::wire::object::{self as wire, TransferToken};

use super::letter::{Outcome, PeerMessage};
use super::post::Post;
use super::sender::Op;
use crate::{Event, Object};

/// An object that is taken back skips past any version that the receiver can have written.
const VERSION_LEAP: u64 = 1 << 24;
/// No object counts this far by itself, and one that starts here never runs out.
const COUNT_MAX: u64 = 1 << 62;
/// What an event costs in an offer beside its payload, at most.
const EVENT_FRAMING_BYTES: usize = 5;

#[derive(Debug)]
struct Gift {
    handle: u64,
    to: Name,
    until: Time,
    theirs: Option<TransferToken>,
    ours: Option<TransferToken>,
    /// The seq of the offer, once it is mailed.
    offer: Option<u64>,
}

#[derive(Debug)]
struct Adoption {
    handle: u64,
    from: Name,
    id: u64,
}

#[derive(Debug)]
pub(super) struct Handovers {
    /// By the game's request, which also asks for the receiver's deed. The next number asks for ours.
    gifts: BTreeMap<u64, Gift>,
    /// By the flush that confirms each.
    adoptions: BTreeMap<u64, Adoption>,
    /// The request of each offer's mail, and of each handle being given.
    offers: BTreeMap<u64, u64>,
    handles: BTreeMap<u64, u64>,
    pub(super) adopts: Option<bool>,
    timeout: Duration,
    /// A handover has ended, for which interactions may have waited.
    has_thawed: bool,
}

impl Handovers {
    pub(super) fn new(adopts: Option<bool>, timeout: Duration) -> Self {
        let (gifts, adoptions, offers, handles) = Default::default();
        Self { gifts, adoptions, offers, handles, adopts, timeout, has_thawed: false }
    }

    pub(super) fn take_thaw(&mut self) -> bool {
        std::mem::take(&mut self.has_thawed)
    }

    pub(super) fn is_idle(&self) -> bool {
        self.gifts.is_empty() && self.adoptions.is_empty()
    }

    /// `request` must be the last number that `post.requests` gave out.
    pub(super) fn give(&mut self, request: u64, handle: u64, to: Name, post: &mut Post<'_>) {
        let Some(managed) = post.owned.get_mut(handle) else { return };
        managed.is_frozen = true;
        let term = managed.object.term;
        post.sender.push(Op::Settle(handle));
        let ours = (post.requests.internal(), post.welcome.name.clone(), term.saturating_add(2));
        for (request, to, term) in [(request, to.clone(), term.saturating_add(1)), ours] {
            post.sender.push(Op::control(&Up::Transfer { request, handle, to, term }));
        }
        let until = post.now + self.timeout;
        self.handles.insert(handle, request);
        self.gifts
            .insert(request, Gift { handle, to, until, theirs: None, ours: None, offer: None });
    }

    fn gift_of(&self, transfer: u64) -> Option<u64> {
        [transfer, transfer.wrapping_sub(1)].into_iter().find(|at| self.gifts.contains_key(at))
    }

    pub(super) fn token(&mut self, transfer: u64, token: TransferToken, post: &mut Post<'_>) {
        let Some(request) = self.gift_of(transfer) else { return };
        let Some(gift) = self.gifts.get_mut(&request) else { return };
        *(if transfer == request { &mut gift.theirs } else { &mut gift.ours }) = Some(token);
        let (Some(token), Some(_), None) = (&gift.theirs, &gift.ours, gift.offer) else { return };
        let Some(managed) = post.owned.get_mut(gift.handle) else { return };
        let mut object = managed.object.clone();
        (object.term, object.manager) = (token.term, gift.to.clone());
        object.version = object.version.saturating_add(1);
        // A mail holds a payload and a ring, so beside the largest state some events may not fit.
        let mut room = (post.welcome.limits.payload_bytes_max as usize + wire::Ring::BYTES_MAX)
            .saturating_sub(object.state.len());
        let fits = |event: &&Bytes| {
            room.checked_sub(event.len() + EVENT_FRAMING_BYTES).map(|left| room = left).is_some()
        };
        let kept = object.ring.events.iter().rev().take_while(fits).count();
        object.ring.events.drain(..object.ring.events.len() - kept);
        let offer = PeerMessage::Offer { id: post.id_of(request), object, mac: token.mac };
        let seq = post.send(&gift.to, &offer);
        gift.offer = Some(seq);
        self.offers.insert(seq, request);
    }

    /// The matcher has refused a request, which may be a transfer.
    pub(super) fn refused(&mut self, transfer: u64, error: Error, post: &mut Post<'_>) {
        if let Some(request) = self.gift_of(transfer) {
            self.fail(request, error, post);
        }
    }

    /// Whether the mail that could not be delivered was an offer.
    pub(super) fn bounced(&mut self, seq: u64, error: &Error, post: &mut Post<'_>) -> bool {
        let Some(&request) = self.offers.get(&seq) else { return false };
        self.fail(request, error.clone(), post);
        true
    }

    pub(super) fn is_gift(&self, request: u64, to: &Name) -> bool {
        self.gifts.get(&request).is_some_and(|gift| gift.to == *to && gift.offer.is_some())
    }

    pub(super) fn answered(&mut self, request: u64, outcome: Outcome, post: &mut Post<'_>) {
        let reason = match outcome {
            Outcome::Done { .. } => None,
            Outcome::Refused { reason } => Some(reason),
            _ => Some("the receiver did not adopt the object".to_owned()),
        };
        if let Some(reason) = reason {
            return self.fail(request, Error::new(ErrorKind::Refused, reason), post);
        }
        let Some(gift) = self.take(request) else { return };
        gift.offer.into_iter().for_each(|seq| post.sender.confirmations.forget(seq));
        if let Some(name) = release(gift.handle, post) {
            post.owned.gone.insert(name, Some(gift.to));
        }
        post.requests.complete(request, Ok(Bytes::new()));
    }

    fn take(&mut self, request: u64) -> Option<Gift> {
        let gift = self.gifts.remove(&request)?;
        self.has_thawed = true;
        self.handles.remove(&gift.handle);
        gift.offer.and_then(|seq| self.offers.remove(&seq));
        Some(gift)
    }

    fn fail(&mut self, request: u64, error: Error, post: &mut Post<'_>) {
        let Some(gift) = self.take(request) else { return };
        let may_hold_it = error.kind() == ErrorKind::TimedOut;
        post.requests.complete(request, Err(error));
        let Some(managed) = post.owned.get_mut(gift.handle) else { return };
        managed.is_frozen = false;
        let (Some(_), Some(theirs), Some(ours)) = (gift.offer, gift.theirs, gift.ours) else {
            return;
        };
        let Some(mut object) = post.owned.discard(gift.handle) else { return };
        if may_hold_it {
            let (name, birth) = (object.name.clone(), object.birth);
            post.send_unheeded(
                &gift.to,
                &PeerMessage::Revoke { object: name, birth, term: theirs.term },
            );
        }
        object.term = ours.term;
        object.version = object.version.saturating_add(VERSION_LEAP);
        object.state_version = object.version;
        let handle = post.owned.insert(object, Some(ours.mac));
        post.sender.push(Op::Put(handle));
    }

    pub(super) fn offered(
        &mut self,
        from: Name,
        id: u64,
        (object, mac): (wire::Object, [u8; 16]),
        post: &mut Post<'_>,
    ) {
        if let Err(error) = self.check_offer(&object, post) {
            return post.answer(&from, id, Outcome::Refused { reason: error.to_string() });
        }
        let handle = post.owned.insert(object, Some(mac));
        if let Some(managed) = post.owned.get_mut(handle) {
            (managed.is_frozen, managed.giver) = (true, Some(from.clone()));
        }
        let flush = post.requests.internal();
        post.sender.push(Op::Put(handle));
        post.sender.push(Op::Flush(flush));
        self.adoptions.insert(flush, Adoption { handle, from, id });
    }

    fn check_offer(&self, object: &wire::Object, post: &mut Post<'_>) -> Result<(), Error> {
        let (me, limits) = (&post.welcome.name, &post.welcome.limits);
        let problem = if !self.adopts.unwrap_or(post.welcome.grants.role == Role::Server) {
            "does not adopt objects"
        } else if object.manager != *me || object.term == 0 {
            "was offered a transfer token that is not its own"
        } else if post.owned.handle(&object.name).is_some() {
            "already manages an object of that name"
        } else if object.version.max(object.ring.next) > COUNT_MAX {
            "was offered an object that has run out of versions"
        } else if !post.owned.has_room_for_gift(object, limits) {
            "adopts only up to half of its limits `objects_max` and `object_bytes_max`"
        } else {
            object.motion.check()?;
            limits.check_payload(object.state.len())?;
            post.sender.check_room()?;
            return post.owned.check_room(object, limits);
        };
        Err(Error::new(ErrorKind::Refused, format!("{me:?} {problem}")))
    }

    /// A flush has ended, which may be an adoption's.
    pub(super) fn flushed(&mut self, flush: u64, result: &Result<(), Error>, post: &mut Post<'_>) {
        let Some(Adoption { handle, from, id }) = self.adoptions.remove(&flush) else { return };
        self.has_thawed = true;
        let outcome = match (post.owned.get_mut(handle), result) {
            (Some(managed), Ok(())) if self.adopts != Some(false) => {
                managed.is_frozen = false;
                let object = Object::from_wire(&managed.object);
                post.owned.gone.remove(object.name());
                post.events.push(Event::Adopted { object, from: from.to_string() });
                Outcome::Done { payload: Bytes::new() }
            }
            (Some(_), result) => {
                release(handle, post);
                let withdrawn = |()| "the receiver no longer adopts objects".to_owned();
                Outcome::Refused {
                    reason: result.clone().map_or_else(|e| e.to_string(), withdrawn),
                }
            }
            (None, _) => Outcome::Refused { reason: "the cluster refused the token".to_owned() },
        };
        post.send_unheeded(&from, &PeerMessage::Answer { id, outcome });
    }

    /// The giver has taken an object back.
    pub(super) fn recalled(
        &mut self,
        from: &Name,
        name: &str,
        era: (u64, u32),
        post: &mut Post<'_>,
    ) {
        let Some(handle) = post.owned.handle(name) else { return };
        let is_that_gift = post.owned.get_mut(handle).is_some_and(|managed| {
            managed.giver.as_ref() == Some(from)
                && (managed.object.birth, managed.object.term) == era
        });
        if is_that_gift {
            let error = Error::new(ErrorKind::Replaced, format!("{from:?} took the object back"));
            self.lose(handle, error, true, post);
        }
    }

    /// The matcher no longer counts this client as an object's manager.
    pub(super) fn revoked(&mut self, handle: u64, error: Error, post: &mut Post<'_>) {
        // The receiver's `Create` does this to a gift, whose answer or time-out is still to come.
        let gift = self.handles.get(&handle).and_then(|request| self.gifts.get(request));
        if gift.is_none_or(|gift| gift.offer.is_none()) {
            self.lose(handle, error, false, post);
        }
    }

    fn lose(&mut self, handle: u64, error: Error, tell_matcher: bool, post: &mut Post<'_>) {
        let Some(managed) = post.owned.get_mut(handle) else { return };
        let object = managed.object.name.clone();
        let is_known_to_game = !managed.is_frozen || self.handles.contains_key(&handle);
        if tell_matcher {
            release(handle, post);
        } else {
            post.owned.discard(handle);
        }
        if let Some(&request) = self.handles.get(&handle) {
            self.fail(request, error.clone(), post);
        }
        if is_known_to_game {
            if object.owner() != post.welcome.name.as_str() {
                post.owned.gone.insert(object.clone(), None);
            }
            post.events.push(Event::Revoked { object, error });
        }
    }

    /// Ends what waited for an answer from a matcher that is gone.
    pub(super) fn resumed(&mut self, error: &Error, post: &mut Post<'_>) {
        let early = self.gifts.iter().filter(|(_, gift)| gift.offer.is_none());
        for request in early.map(|(&request, _)| request).collect::<Vec<_>>() {
            self.fail(request, error.clone(), post);
        }
        for flush in self.adoptions.keys().copied().collect::<Vec<_>>() {
            self.flushed(flush, &Err(error.clone()), post);
        }
    }

    #[inline]
    pub(super) fn deadline(&self) -> Option<Time> {
        self.gifts.first_key_value().map(|(_, gift)| gift.until)
    }

    pub(super) fn expire(&mut self, post: &mut Post<'_>) {
        while let Some((&request, gift)) = self.gifts.first_key_value()
            && gift.until <= post.now
        {
            let (to, seconds) = (&gift.to, self.timeout.as_secs_f64());
            let message =
                format!("{to:?} did not adopt the object within {seconds} s, so it stays");
            self.fail(request, Error::new(ErrorKind::TimedOut, message), post);
        }
    }
}

/// Stops managing an object without ending it.
fn release(handle: u64, post: &mut Post<'_>) -> Option<ObjectName> {
    let name = post.owned.get_mut(handle)?.object.name.clone();
    let bytes = post.owned.end(handle);
    post.sender.push(Op::End { handle, is_removed: false, bytes });
    Some(name)
}
