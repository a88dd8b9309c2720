//! Giving an object to another client, and adopting one.
//!
//! Say Ann gives Bob her ship, whose term is 0. She asks her matcher for two transfer tokens: Bob's
//! for term 1, and her own for term 2. She sends Bob an offer with his. He creates the ship with it
//! and answers, and she releases hers. If he refuses or stays silent, she creates the ship again
//! with her own token. The cluster refuses that if Bob has the ship after all, and the handover has then succeeded.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use bytes::Bytes;
use vast_core::error::{Error, ErrorKind};
use vast_core::grants::Role;
use vast_core::name::{Name, ObjectName};
use vast_core::time::Time;
use vast_core::wire::client::Up;
use vast_core::wire::object::{self as wire, Extras, TransferToken};

use super::context::Context;
use super::message::{Outcome, PeerMessage};
use crate::engine::config::SessionConfig;
use crate::engine::sending::owned::without_role;
use crate::engine::sending::sender::Op;
use crate::event::{Event, Offer};
use crate::object::Object;

/// An object that is taken back skips past any version or event number that the receiver can have used.
const LEAP: u64 = 1 << 24;
/// An offer with a higher version or event number is refused, since those could then run out.
const COUNT_MAX: u64 = 1 << 62;
/// What an event costs in an offer beside its payload, at most.
const EVENT_FRAMING_BYTES: usize = 5;

/// An object that this client is giving away.
#[derive(Debug)]
struct Transfer {
    handle: u64,
    to: Name,
    /// When to stop waiting: first for the tokens, and then, with the whole time again, for `to`.
    until: Time,
    theirs: Option<TransferToken>,
    ours: Option<TransferToken>,
    /// The seq of the offer, once it is sent.
    offer: Option<u64>,
    /// A resume has come since the offer. A refusal may then be of its repeat only.
    has_resumed: bool,
    /// After a time-out: the flush behind the `Create` that takes the object back.
    recovery: Option<u64>,
}

/// An offer that is accepted once the matcher has confirmed its `Create`.
#[derive(Debug)]
struct Adoption {
    handle: u64,
    from: Name,
    role: Role,
    id: u64,
}

#[derive(Debug)]
pub(crate) struct Handovers {
    /// By the game's request. That number also asks for the receiver's token, and the next for ours.
    transfers: BTreeMap<u64, Transfer>,
    /// By the flush that confirms each.
    adoptions: BTreeMap<u64, Adoption>,
    /// The request of each transfer, by the seq of its offer and by the handle of its object.
    offers: BTreeMap<u64, u64>,
    handles: BTreeMap<u64, u64>,
    /// The `until` and the request of each transfer that is not being taken back.
    deadlines: BTreeSet<(Time, u64)>,
    /// The request of each transfer that is being taken back, by its `recovery`.
    recoveries: BTreeMap<u64, u64>,
    pub(crate) adopts: Option<bool>,
    /// The game is asked about each offer.
    pub(crate) judges: bool,
    /// The client is leaving, which would end whatever it adopts.
    pub(crate) is_leaving: bool,
    timeout: Duration,
    /// A handover has ended, for which interactions may have waited.
    has_ended: bool,
}

impl Handovers {
    pub(crate) fn new(config: &SessionConfig) -> Self {
        let (transfers, adoptions, offers, handles, deadlines, recoveries) = Default::default();
        let (adopts, judges, timeout) = (config.adopts, config.judges_offers, config.reply_timeout);
        Self {
            transfers,
            adoptions,
            offers,
            handles,
            deadlines,
            recoveries,
            adopts,
            judges,
            timeout,
            is_leaving: false,
            has_ended: false,
        }
    }

    pub(crate) fn take_has_ended(&mut self) -> bool {
        std::mem::take(&mut self.has_ended)
    }

    pub(crate) fn is_idle(&self) -> bool {
        self.transfers.is_empty() && self.adoptions.is_empty()
    }

    /// `request` must be the last number that `cx.requests` gave out.
    pub(crate) fn give(&mut self, request: u64, handle: u64, to: Name, cx: &mut Context<'_>) {
        let Some(managed) = cx.owned.get_mut(handle) else { return };
        managed.is_changing_hands = true;
        let (term, key) = (managed.object.term, managed.key);
        cx.sender.push(Op::PutReliable(handle));
        let ours = (cx.requests.internal(), cx.welcome.name.clone(), term.saturating_add(2));
        for (request, to, term) in [(request, to.clone(), term.saturating_add(1)), ours] {
            cx.sender.push(Op::control(&Up::Transfer { request, handle: key, to, term }));
        }
        let until = cx.now + self.timeout;
        let (theirs, ours, offer, has_resumed, recovery) = Default::default();
        self.insert(
            request,
            Transfer { handle, to, until, theirs, ours, offer, has_resumed, recovery },
        );
    }

    fn insert(&mut self, request: u64, transfer: Transfer) {
        self.handles.insert(transfer.handle, request);
        match transfer.recovery {
            Some(flush) => _ = self.recoveries.insert(flush, request),
            None => _ = self.deadlines.insert((transfer.until, request)),
        }
        self.transfers.insert(request, transfer);
    }

    /// The transfer for one of whose tokens the request `asked` was sent.
    fn transfer_of(&self, asked: u64) -> Option<u64> {
        [asked, asked.wrapping_sub(1)].into_iter().find(|at| self.transfers.contains_key(at))
    }

    pub(crate) fn token_issued(&mut self, asked: u64, token: TransferToken, cx: &mut Context<'_>) {
        let Some(request) = self.transfer_of(asked) else { return };
        let Some(transfer) = self.transfers.get_mut(&request) else { return };
        *(if asked == request { &mut transfer.theirs } else { &mut transfer.ours }) = Some(token);
        let (Some(token), Some(_), None) = (&transfer.theirs, &transfer.ours, transfer.offer)
        else {
            return;
        };
        let Some(managed) = cx.owned.get_mut(transfer.handle) else { return };
        let (mut object, last_input) = (without_role(&managed.object), managed.last_input);
        (object.term, object.manager) = (token.term, transfer.to.clone());
        object.version = object.version.saturating_add(1);
        // A `Unicast` holds a payload and a ring, so beside the largest state some events may not fit.
        let mut room = (cx.welcome.limits.payload_bytes_max as usize + wire::Ring::BYTES_MAX)
            .saturating_sub(object.state.len());
        let fits = |event: &&Bytes| {
            room.checked_sub(event.len() + EVENT_FRAMING_BYTES).map(|left| room = left).is_some()
        };
        let kept = object.ring.events.iter().rev().take_while(fits).count();
        object.ring.events.drain(..object.ring.events.len() - kept);
        let (id, mac) = (cx.id_of(request), token.mac);
        let offer = match object.extras() {
            Some(extras) if object.access.needs_second_revision() => {
                let extras = Extras { input: Some(last_input), ..extras };
                PeerMessage::RestrictedOffer { id, object, mac, extras }
            }
            extras => PeerMessage::Offer { id, object, mac, extras },
        };
        let seq = cx.send_quietly(&transfer.to, &offer);
        transfer.offer = Some(seq);
        self.offers.insert(seq, request);
        self.deadlines.remove(&(transfer.until, request));
        transfer.until = cx.now + self.timeout;
        self.deadlines.insert((transfer.until, request));
    }

    /// The matcher has refused a request, which may have been for a transfer token.
    pub(crate) fn refused(&mut self, asked: u64, error: Error, cx: &mut Context<'_>) {
        if let Some(request) = self.transfer_of(asked) {
            self.fail(request, error, cx);
        }
    }

    /// Whether the rejected `Unicast` was an offer.
    pub(crate) fn rejected(&mut self, seq: u64, error: &Error, cx: &mut Context<'_>) -> bool {
        let Some(&request) = self.offers.get(&seq) else { return false };
        // Repeated by a resume, it could bring back an object that has been removed since.
        cx.sender.confirmations.forget(seq);
        self.fail(request, error.clone(), cx);
        true
    }

    pub(crate) fn awaits_answer(&self, request: u64, to: &Name) -> bool {
        self.transfers
            .get(&request)
            .is_some_and(|transfer| transfer.to == *to && transfer.offer.is_some())
    }

    pub(crate) fn answered(&mut self, request: u64, outcome: Outcome, cx: &mut Context<'_>) {
        let reason = match outcome {
            Outcome::Done { .. } => None,
            Outcome::Refused { reason } => Some(reason),
            _ => Some("the receiver did not adopt the object".to_owned()),
        };
        if let Some(reason) = reason {
            return self.fail(request, Error::new(ErrorKind::Refused, reason), cx);
        }
        self.succeed(request, cx);
    }

    fn succeed(&mut self, request: u64, cx: &mut Context<'_>) {
        let Some(transfer) = self.take(request) else { return };
        // Repeated by a resume, the offer could reach a second login of the receiver's name.
        transfer.offer.into_iter().for_each(|seq| cx.sender.confirmations.forget(seq));
        if let Some(name) = release(transfer.handle, cx) {
            cx.owned.gone.insert(name, Some(transfer.to));
        }
        cx.requests.complete(request, Ok(Bytes::new()));
    }

    fn take(&mut self, request: u64) -> Option<Transfer> {
        let transfer = self.transfers.remove(&request)?;
        self.has_ended = true;
        self.handles.remove(&transfer.handle);
        self.deadlines.remove(&(transfer.until, request));
        transfer.offer.and_then(|seq| self.offers.remove(&seq));
        transfer.recovery.and_then(|flush| self.recoveries.remove(&flush));
        Some(transfer)
    }

    /// Ends a transfer, and takes the object back if it has been offered.
    fn fail(&mut self, request: u64, error: Error, cx: &mut Context<'_>) {
        let Some(transfer) = self.take(request) else { return };
        let may_hold_it = error.kind() == ErrorKind::TimedOut;
        cx.requests.complete(request, Err(error));
        let handle = take_back(&transfer, may_hold_it, cx).unwrap_or(transfer.handle);
        if let Some(managed) = cx.owned.get_mut(handle) {
            managed.is_changing_hands = false;
        }
    }

    /// Tries to take back an object whose receiver is silent. The transfer ends when the cluster has decided.
    fn recover(&mut self, request: u64, cx: &mut Context<'_>) {
        let Some(transfer) = self.take(request) else { return };
        let handle = take_back(&transfer, true, cx).unwrap_or(transfer.handle);
        if let Some(managed) = cx.owned.get_mut(handle) {
            managed.is_changing_hands = true;
        }
        let flush = cx.requests.internal();
        cx.sender.push(Op::Flush(flush));
        self.insert(request, Transfer { handle, offer: None, recovery: Some(flush), ..transfer });
    }

    #[inline]
    pub(crate) fn is_recovering(&self) -> bool {
        !self.recoveries.is_empty()
    }

    /// Without a matcher, or behind a full event queue, no word comes of who has an object that is being taken back.
    pub(crate) fn end_recoveries(&mut self, cx: &mut Context<'_>) {
        std::mem::take(&mut self.recoveries).into_values().for_each(|it| self.time_out(it, cx));
    }

    fn time_out(&mut self, request: u64, cx: &mut Context<'_>) {
        let Some(transfer) = self.transfers.get(&request) else { return };
        let (to, seconds) = (&transfer.to, self.timeout.as_secs_f64());
        let message = format!("{to:?} did not adopt the object within {seconds} s, so it stays");
        self.fail(request, Error::new(ErrorKind::TimedOut, message), cx);
    }

    pub(crate) fn offered(&mut self, offer: Offer, cx: &mut Context<'_>) {
        let adopts = self.judges || self.adopts.unwrap_or(cx.welcome.grants.role == Role::Server);
        let checked = match adopts {
            true => check_offer(&offer.terms.object, cx),
            false => Err(refusal("does not adopt objects", cx)),
        };
        match checked {
            Ok(()) if self.judges => cx.events.push(Event::Offer(offer)),
            Ok(()) => self.adopt(offer, cx),
            Err(error) => {
                cx.answer(&offer.from, offer.id, Outcome::Refused { reason: error.to_string() })
            }
        }
    }

    /// The game has accepted an offer, for which there may no longer be room.
    pub(crate) fn accept(&mut self, offer: Offer, cx: &mut Context<'_>) -> Result<(), Error> {
        let checked = check_offer(&offer.terms.object, cx);
        match &checked {
            Ok(()) => self.adopt(offer, cx),
            // The game has accepted this one before, and the giver must not be told otherwise.
            Err(_) if cx.owned.handle(&offer.terms.object.name).is_some() => {}
            Err(error) => {
                cx.reply(&offer.from, offer.id, Outcome::Refused { reason: error.to_string() })
            }
        }
        checked
    }

    /// From here on only a client that leaves backs out, since the giver may already have been refused the object.
    fn adopt(&mut self, Offer { id, from, role, terms }: Offer, cx: &mut Context<'_>) {
        let handle = cx.owned.insert(terms.object.clone(), Some(terms.mac));
        if let Some(managed) = cx.owned.get_mut(handle) {
            (managed.is_changing_hands, managed.last_input) = (true, terms.last_input);
        }
        cx.sender.push(Op::Put(handle));
        self.confirm(Adoption { handle, from, role, id }, cx);
    }

    fn confirm(&mut self, adoption: Adoption, cx: &mut Context<'_>) {
        let flush = cx.requests.internal();
        cx.sender.push(Op::Flush(flush));
        self.adoptions.insert(flush, adoption);
    }

    /// A flush has ended, which may be that of an adoption or a recovery.
    pub(crate) fn flushed(&mut self, flush: u64, cx: &mut Context<'_>) {
        if let Some(&request) = self.recoveries.get(&flush) {
            return self.time_out(request, cx);
        }
        let Some(Adoption { handle, from, role, id }) = self.adoptions.remove(&flush) else {
            return;
        };
        self.has_ended = true;
        let outcome = match cx.owned.get_mut(handle) {
            Some(_) if self.is_leaving => {
                release(handle, cx);
                Outcome::Refused { reason: refusal("is leaving", cx).to_string() }
            }
            Some(managed) => {
                managed.is_changing_hands = false;
                let object = Object::from_wire(&managed.object);
                cx.owned.gone.remove(object.name());
                cx.events.push(Event::Adopted { object, from: from.to_string(), role });
                Outcome::Done { payload: Bytes::new() }
            }
            None => {
                Outcome::Refused { reason: "the cluster refused the transfer token".to_owned() }
            }
        };
        cx.reply(&from, id, outcome);
    }

    /// The matcher no longer counts this client as an object's manager.
    pub(crate) fn revoked(&mut self, handle: u64, error: Error, cx: &mut Context<'_>) {
        let request = self.handles.get(&handle).copied();
        match request.and_then(|request| Some((request, self.transfers.get(&request)?))) {
            // The receiver's `Create` causes this too. Its answer, or the time-out, ends that handover.
            Some((_, Transfer { offer: Some(_), .. })) => {}
            Some((request, Transfer { recovery: Some(_), .. }))
                if error.kind() == ErrorKind::Replaced =>
            {
                self.succeed(request, cx)
            }
            _ => self.lose(handle, error, false, cx),
        }
    }

    /// The object is no longer this client's, though the game has neither removed it nor given it away.
    pub(crate) fn lose(
        &mut self,
        handle: u64,
        error: Error,
        tell_matcher: bool,
        cx: &mut Context<'_>,
    ) {
        let Some(managed) = cx.owned.get_mut(handle) else { return };
        let object = managed.object.name.clone();
        let is_known_to_game = !managed.is_changing_hands || self.handles.contains_key(&handle);
        if tell_matcher {
            release(handle, cx);
        } else {
            cx.owned.discard(handle);
        }
        if let Some(&request) = self.handles.get(&handle) {
            self.fail(request, error.clone(), cx);
        }
        if is_known_to_game {
            if object.owner() != cx.welcome.name.as_str() {
                cx.owned.gone.insert(object.clone(), None);
            }
            cx.events.push(Event::Revoked { object, error });
        }
    }

    /// Ends what waited for an answer from a matcher that is gone.
    pub(crate) fn resumed(&mut self, error: &Error, cx: &mut Context<'_>) {
        self.transfers.values_mut().for_each(|transfer| transfer.has_resumed = true);
        let early = self.transfers.iter().filter(|(_, transfer)| transfer.offer.is_none());
        for request in early.map(|(&request, _)| request).collect::<Vec<_>>() {
            self.fail(request, error.clone(), cx);
        }
    }

    /// The requests that tell a new matcher whom objects have been offered to, so that it lets them have those.
    pub(crate) fn offers_again(&self, cx: &mut Context<'_>) -> Vec<Op> {
        let offered = self.transfers.values().filter_map(|transfer| {
            let (handle, term) =
                (cx.owned.get_mut(transfer.handle)?.key, transfer.theirs.as_ref()?.term);
            let (request, to) = (cx.requests.internal(), transfer.to.clone());
            Some(Op::control(&Up::Transfer { request, handle, to, term }))
        });
        offered.collect()
    }

    /// Once a resume has queued the objects for the new matcher.
    pub(crate) fn confirm_again(&mut self, cx: &mut Context<'_>) {
        std::mem::take(&mut self.adoptions).into_values().for_each(|it| self.confirm(it, cx));
    }

    #[inline]
    pub(crate) fn deadline(&self) -> Option<Time> {
        self.deadlines.first().map(|&(until, _)| until)
    }

    pub(crate) fn expire(&mut self, cx: &mut Context<'_>) {
        while let Some(&(_, request)) = self.deadlines.first().filter(|(at, _)| *at <= cx.now)
            && let Some(transfer) = self.transfers.get(&request)
        {
            // A matcher of the first revision lets every giver take its object back.
            if transfer.offer.is_some() && cx.welcome.revision.is_some() {
                self.recover(request, cx);
            } else {
                self.time_out(request, cx);
            }
        }
    }
}

/// Creates an object anew that has been offered, and gives its new handle.
fn take_back(transfer: &Transfer, may_hold_it: bool, cx: &mut Context<'_>) -> Option<u64> {
    let (_, theirs, ours) = (transfer.offer?, transfer.theirs.as_ref()?, transfer.ours.as_ref()?);
    let last_input = cx.owned.get_mut(transfer.handle)?.last_input;
    let mut object = cx.owned.discard(transfer.handle)?;
    if may_hold_it {
        let (name, birth) = (object.name.clone(), object.birth);
        cx.send_quietly(
            &transfer.to,
            &PeerMessage::Revoke { object: name, birth, term: theirs.term },
        );
    }
    object.term = ours.term;
    object.version = object.version.saturating_add(LEAP);
    object.state_version = object.version;
    if may_hold_it || transfer.has_resumed {
        // Watchers drop an event whose number they have had. The ring has no room for a jump.
        object.ring.next = object.ring.next.saturating_add(LEAP);
        object.ring.events.clear();
    }
    let handle = cx.owned.insert(object, Some(ours.mac));
    cx.owned.get_mut(handle)?.last_input = last_input;
    cx.sender.push(Op::Put(handle));
    Some(handle)
}

fn check_offer(object: &wire::Object, cx: &mut Context<'_>) -> Result<(), Error> {
    let (me, limits) = (&cx.welcome.name, &cx.welcome.limits);
    let problem = if object.manager != *me || object.term == 0 {
        "was offered a transfer token that is not its own"
    } else if cx.owned.handle(&object.name).is_some() {
        "already manages an object of that name"
    } else if object.version.max(object.ring.next) > COUNT_MAX {
        "was offered an object that has run out of versions"
    } else if !cx.owned.has_room_to_adopt(object, limits) {
        "adopts only up to half of its limits `objects_max` and `object_bytes_max`"
    } else {
        object.motion.check()?;
        object.access.check_for(&cx.welcome.grants)?;
        limits.check_payload(object.state.len())?;
        cx.sender.check_room()?;
        return cx.owned.check_room(object, limits);
    };
    Err(refusal(problem, cx))
}

fn refusal(problem: &str, cx: &Context<'_>) -> Error {
    Error::new(ErrorKind::Refused, format!("{:?} {problem}", cx.welcome.name))
}

/// Stops managing an object without ending it.
fn release(handle: u64, cx: &mut Context<'_>) -> Option<ObjectName> {
    let name = cx.owned.get_mut(handle)?.object.name.clone();
    let bytes = cx.owned.end(handle);
    cx.sender.push(Op::End { handle, is_removed: false, bytes });
    Some(name)
}
