//! Reads what a client sends, and performs it in order.

use vast_core::cache::prefetch;
use vast_core::error::{Error, ErrorKind};
use vast_core::geometry::Point;
use vast_core::wire::client::{Down, SubscriptionSpec, Up};
use vast_core::wire::frame::Reader;
use vast_core::wire::{control, hot};

use super::delivery::{self, Publication};
use super::ending::{self, Exit};
use super::interest::{Subscriber, Subscription, absolute};
use super::session::Session;
use super::slot::Slot;
use super::{Cx, Home, effort};
use crate::handoff::departure;
use crate::mesh::Mesh;
use crate::mesh::message::{Ending, Kind};
use crate::mesh::topic::Topic;
use crate::objects::{managing, watching};

/// With room for fields of a later version. A longer message is not worth decoding for free.
const PING_BYTES_MAX: usize = 64;

#[derive(PartialEq, Eq)]
pub(crate) enum Outcome {
    Done,
    /// It must be tried again, before anything that follows it.
    Blocked,
    /// The session is over.
    Ended,
}

pub(crate) fn on_stream(home: &mut Home, slot: Slot, bytes: &[u8], cx: &mut Cx<'_>) {
    let session = &mut home.sessions[slot];
    session.heard = cx.now;
    match session.inbox.receive(bytes, &session.limits) {
        Ok(refusal) => {
            refusal.into_iter().for_each(|error| reject(home, slot, None, error, cx.mesh));
            home.advance(slot, cx);
        }
        Err(error) => ending::end(home, slot, Exit::Refused(error), cx),
    }
}

#[inline]
pub(crate) fn on_datagram(home: &mut Home, slot: Slot, datagram: &[u8], cx: &mut Cx<'_>) {
    let session = &mut home.sessions[slot];
    prefetch(session);
    session.heard = cx.now;
    let is_current = session.inbox.gate.admit(datagram).is_some();
    let mut reader = Reader::new(datagram);
    let _epoch = reader.varint();
    loop {
        let body = match reader.frame() {
            Ok(Some(body)) => body,
            Ok(None) => break,
            Err(error) => return reject(home, slot, None, error, cx.mesh),
        };
        let session = &mut home.sessions[slot];
        if !session.inbox.has_credit(cx.now) {
            refuse_flood(home, slot, cx);
        }
        if !hot::is_hot(body) {
            answer_ping(home, slot, body, cx);
        } else if is_current && perform_unreliable(home, slot, body, cx) == Outcome::Ended {
            return;
        }
    }
    let session = &mut home.sessions[slot];
    if !session.inbox.is_empty() || !session.receipts.is_idle() {
        claim_ahead(session, cx.mesh);
        home.waiting.insert(slot);
    }
}

/// In any epoch, and without credit: a client that is held back must not think that we are dead.
fn answer_ping(home: &mut Home, slot: Slot, body: &[u8], cx: &Cx<'_>) {
    if body.len() <= PING_BYTES_MAX
        && let Ok(Up::Ping { sent }) = control::decode(body)
        && home.sessions[slot].inbox.may_ping(cx.now)
    {
        home.outboxes.hurry(slot).unreliable(&control::encode(&Down::Pong { sent, now: cx.now }));
    }
}

#[cold]
fn refuse_flood(home: &mut Home, slot: Slot, cx: &mut Cx<'_>) {
    let session = &mut home.sessions[slot];
    if session.inbox.is_empty() && session.inbox.may_scold(cx.now) {
        let limit = session.limits.operations_per_second_max;
        let message =
            format!("datagrams are dropped past the limit `operations_per_second_max` of {limit}");
        reject(home, slot, None, Error::new(ErrorKind::Limit, message), cx.mesh);
    }
}

#[inline]
fn perform_unreliable(home: &mut Home, slot: Slot, body: &[u8], cx: &mut Cx<'_>) -> Outcome {
    let session = &mut home.sessions[slot];
    let has_credit = session.inbox.has_credit(cx.now);
    if has_credit && session.inbox.is_empty() && session.is_served() && !session.receipts.is_full()
    {
        let outcome = perform(home, slot, body, cx);
        if outcome != Outcome::Blocked {
            return outcome;
        }
    }
    if !(has_credit && home.sessions[slot].inbox.push_unreliable(body)) {
        cx.mesh.links.counters.drops += 1;
    }
    Outcome::Blocked
}

/// Performs what is queued, as far as it can.
pub(crate) fn perform_queued(home: &mut Home, slot: Slot, cx: &mut Cx<'_>) -> Outcome {
    loop {
        let session = &mut home.sessions[slot];
        let Some(body) = session.inbox.front() else { return Outcome::Done };
        if session.receipts.is_full() || !session.inbox.has_credit(cx.now) {
            return Outcome::Blocked;
        }
        if !session.is_served() {
            claim_ahead(session, cx.mesh);
            return Outcome::Blocked;
        }
        match perform(home, slot, &body, cx) {
            Outcome::Done => home.sessions[slot].inbox.pop(),
            Outcome::Blocked => {
                claim_ahead(&mut home.sessions[slot], cx.mesh);
                return Outcome::Blocked;
            }
            Outcome::Ended => return Outcome::Ended,
        }
    }
}

/// Asks for the leases that queued operations will need, so that they wait for one look-up
/// together rather than for one each.
fn claim_ahead(session: &mut Session, mesh: &mut Mesh) {
    while session.inbox.has_credit(mesh.links.now)
        && let Some(body) = session.inbox.look_ahead()
    {
        let (grants, made_before) = (&session.grants, mesh.claims.made);
        if let Ok(Some(hot::Up::Publish { channel, area, .. })) = hot::Up::decode(&body) {
            if effort::check_area(&mut session.inbox, &area, &session.limits).is_ok()
                && grants.check_channel(channel).and(grants.check_extent(&area, 0.0)).is_ok()
            {
                let topic = Topic::channel(&grants.game, channel);
                mesh.touch(mesh.stake(Kind::Lease, topic, area.bounds()));
            }
        } else if let Ok(Up::Unicast { to, .. }) = control::decode(&body) {
            mesh.touch(mesh.name_stake(Kind::Lease, Topic::name(&grants.game, &to)));
        }
        if mesh.claims.made > made_before {
            session.inbox.charge(0, mesh.claims.made - made_before);
        }
    }
}

#[inline]
fn perform(home: &mut Home, slot: Slot, body: &[u8], cx: &mut Cx<'_>) -> Outcome {
    let (made_before, credit) = (cx.mesh.claims.made, home.sessions[slot].inbox.credit());
    let outcome = if hot::is_hot(body) {
        perform_hot(home, slot, body, cx.mesh)
    } else {
        match control::decode(body) {
            Ok(message) => perform_control(home, slot, message, cx),
            Err(error) => {
                reject(home, slot, None, error, cx.mesh);
                Outcome::Done
            }
        }
    };
    let made = cx.mesh.claims.made - made_before;
    match outcome {
        Outcome::Done => home.sessions[slot].inbox.charge(body.len(), made),
        Outcome::Blocked => {
            let inbox = &mut home.sessions[slot].inbox;
            inbox.refund_to(credit);
            if made > 0 {
                inbox.charge(body.len(), made);
                // Cells follow the distance between sites, so what was claimed ahead may no longer fit.
                inbox.look_ahead_anew();
            }
        }
        Outcome::Ended => {}
    }
    watching::spread_changes(home, cx.now);
    outcome
}

#[inline]
fn perform_hot(home: &mut Home, slot: Slot, body: &[u8], mesh: &mut Mesh) -> Outcome {
    let (seq, result) = match hot::Up::decode(body) {
        Ok(Some(hot::Up::Move { seq, to })) => (Some(seq), move_to(home, slot, seq, to, mesh)),
        Ok(Some(hot::Up::Publish { seq, reliable, channel, area, payload })) => {
            let publication = Publication { seq, reliable, area, payload };
            (Some(seq), delivery::publish(home, slot, channel, publication, mesh))
        }
        Ok(Some(hot::Up::Update(update))) => (None, managing::update(home, slot, &update, mesh)),
        Ok(None) => (None, Ok(Outcome::Done)),
        Err(error) => (None, Err(error)),
    };
    result.unwrap_or_else(|error| {
        reject(home, slot, seq, error, mesh);
        Outcome::Done
    })
}

fn perform_control(home: &mut Home, slot: Slot, message: Up, cx: &mut Cx<'_>) -> Outcome {
    let mesh = &mut *cx.mesh;
    let (request, result) = match message {
        Up::Subscribe { request, id, spec } => {
            (Some(request), subscribe(home, slot, id, spec, mesh))
        }
        Up::Unsubscribe { request, id } => (Some(request), unsubscribe(home, slot, id, mesh)),
        Up::Watch { request, id, spec } => {
            (Some(request), watching::watch(home, slot, id, spec, mesh))
        }
        Up::Unwatch { request, id } => (Some(request), watching::unwatch(home, slot, id, mesh)),
        Up::Budget { bytes_per_second, nearest } => {
            watching::set_budget(home, slot, bytes_per_second, nearest, cx.now);
            (None, Ok(()))
        }
        Up::Flush { request } => {
            home.sessions[slot].receipts.flush(request);
            (None, Ok(()))
        }
        Up::Unicast { seq, to, body } => {
            return delivery::send_mail(home, slot, seq, &to, body, mesh).unwrap_or_else(|error| {
                reject(home, slot, Some(seq), error, mesh);
                Outcome::Done
            });
        }
        Up::Create { object, .. } if managing::is_way_congested(home, slot, &object, mesh) => {
            return Outcome::Blocked;
        }
        Up::Emit { handle, .. } if managing::are_mirrors_congested(home, slot, handle, mesh) => {
            return Outcome::Blocked;
        }
        Up::Create { handle, object, mac } => {
            managing::create(home, slot, handle, object, mac, mesh);
            (None, Ok(()))
        }
        Up::Emit { handle, payload } => (None, managing::emit(home, slot, handle, payload, mesh)),
        Up::Remove { handle } => {
            managing::give_up(home, slot, handle, Ending::Removed, mesh);
            (None, Ok(()))
        }
        Up::Release { handle } => {
            managing::give_up(home, slot, handle, Ending::Withdrawn, mesh);
            (None, Ok(()))
        }
        Up::Transfer { request, handle, to, term } => {
            let reply = match managing::token(home, slot, handle, &to, term) {
                Ok(token) => Down::TransferToken { request, token },
                Err(error) => Down::Failed { request, error },
            };
            home.outboxes.outbox(slot).control(&reply);
            (None, Ok(()))
        }
        Up::End => return departure::on_end(home, slot, cx),
        Up::Stay => {
            departure::on_stay(home, slot, mesh);
            (None, Ok(()))
        }
        Up::Leave => {
            ending::end(home, slot, Exit::Left, cx);
            return Outcome::Ended;
        }
        Up::Locate { .. } | Up::Join { .. } | Up::Attach { .. } => {
            (None, Err(Error::new(ErrorKind::Protocol, "the session has already begun")))
        }
        Up::Epoch | Up::Ping { .. } | Up::Unknown => (None, Ok(())),
    };
    match (request, result) {
        (Some(request), Ok(())) => home.sessions[slot].receipts.answer(request),
        (Some(request), Err(error)) => {
            mesh.links.counters.refusals += 1;
            home.outboxes.outbox(slot).control(&Down::Failed { request, error });
        }
        (None, Err(error)) => reject(home, slot, None, error, mesh),
        (None, Ok(())) => {}
    }
    Outcome::Done
}

#[cold]
fn reject(home: &mut Home, slot: Slot, seq: Option<u64>, error: Error, mesh: &mut Mesh) {
    mesh.links.counters.refusals += 1;
    home.outboxes.outbox(slot).control(&Down::Rejected { seq, error });
}

#[inline]
fn move_to(
    home: &mut Home,
    slot: Slot,
    seq: u64,
    to: Point,
    mesh: &mut Mesh,
) -> Result<Outcome, Error> {
    to.check()?;
    let session = &mut home.sessions[slot];
    if seq <= session.move_seq {
        return Ok(Outcome::Done);
    }
    (session.move_seq, session.position) = (seq, to);
    session.inbox.charge_effort(effort::of_move(session));
    for Subscription { spec, placed } in
        session.subscriptions.values_mut().filter(|s| s.spec.follow)
    {
        home.interest.shift(placed, spec.area.translated(to), &mut session.receipts, mesh);
    }
    home.rehoming.note_position(session, mesh);
    if session.view.is_some() {
        watching::follow(home, slot, mesh);
    }
    Ok(Outcome::Done)
}

fn subscribe(
    home: &mut Home,
    slot: Slot,
    id: u32,
    spec: SubscriptionSpec,
    mesh: &mut Mesh,
) -> Result<(), Error> {
    let session = &mut home.sessions[slot];
    effort::check_area(&mut session.inbox, &spec.area, &session.limits)?;
    session.grants.check_channel(&spec.channel)?;
    session.grants.check_extent(&spec.area, 0.0)?;
    effort::check_room(
        session,
        &spec.area,
        session.subscriptions.get(&id).map(|old| &old.spec.area),
    )?;
    install_subscription(home, slot, id, spec, false, mesh);
    Ok(())
}

pub(crate) fn install_subscription(
    home: &mut Home,
    slot: Slot,
    id: u32,
    spec: SubscriptionSpec,
    is_arriving: bool,
    mesh: &mut Mesh,
) {
    let session = &mut home.sessions[slot];
    let topic = Topic::channel(&session.grants.game, &spec.channel);
    let area = absolute(&spec.area, spec.follow, session.position);
    let subscriber = Subscriber::new(slot, spec.echo);
    let mut placed = home.interest.place(topic, area, subscriber, &mut session.receipts, mesh);
    if (is_arriving && spec.follow) || session.subscriptions.contains_key(&id) {
        placed.shifted = mesh.links.now;
    }
    if let Some(old) = session.subscriptions.insert(id, Subscription { spec, placed }) {
        home.interest.lift(&old.placed, mesh);
        home.outboxes.outbox(slot).next_epoch();
    }
}

fn unsubscribe(home: &mut Home, slot: Slot, id: u32, mesh: &mut Mesh) -> Result<(), Error> {
    let old = home.sessions[slot].subscriptions.remove(&id);
    let old =
        old.ok_or_else(|| Error::new(ErrorKind::NotFound, "there is no such subscription"))?;
    home.interest.lift(&old.placed, mesh);
    home.outboxes.outbox(slot).next_epoch();
    Ok(())
}
