//! Objects that this matcher's clients write, and their way to the matchers that want them.

use std::mem;

use bytes::Bytes;
use vast_core::error::{Error, ErrorKind};
use vast_core::geometry::{Area, Rect};
use vast_core::name::{Name, ObjectName};
use vast_core::settings::check_limit;
use vast_core::wire::client::Down;
use vast_core::wire::control;
use vast_core::wire::hot::Update;
use vast_core::wire::object::{Object, TransferToken};

use super::replicas::{Managed, Replica};
use super::titles;
use crate::home::Home;
use crate::home::login::SKEW_MAX;
use crate::home::operations::Outcome;
use crate::home::session::{Departure, Session, Stage};
use crate::home::slot::Slot;
use crate::mesh::checks::check_object;
use crate::mesh::message::{Claim, Ending, Kind, Message, ObjectMessage};
use crate::mesh::topic::Topic;
use crate::mesh::{Mesh, Peers};

/// What mirrors that already have an object must be told.
#[derive(Clone, Copy)]
enum News {
    Nothing,
    Version { with_state: bool },
    Event,
}

fn size(object: &Object) -> u64 {
    (object.state.len() + object.ring.bytes()) as u64
}

/// What a deed vouches for.
fn terms(game: &Name, object: &Object, term: u32, manager: &Name) -> Vec<u8> {
    control::encode(&(game, &object.name, object.birth, term, manager))
}

pub(crate) fn create(
    home: &mut Home,
    slot: Slot,
    handle: u64,
    object: Object,
    mac: Option<[u8; 16]>,
    mesh: &mut Mesh,
) {
    let session = &home.sessions[slot];
    let is_own = object.name.owner() == session.name.as_str()
        && object.term == 0
        && (session.rank.login.as_micros()..=(mesh.links.now + SKEW_MAX).as_micros())
            .contains(&object.birth);
    let terms = || terms(&session.grants.game, &object, object.term, &session.name);
    let has_right = is_own || mac.is_some_and(|mac| home.authority.verify_mac(&terms(), &mac));
    let checked = if has_right && object.manager == session.name {
        check_new(session, handle, &object)
    } else {
        Err(Error::new(ErrorKind::Forbidden, format!("{} is another client's object", object.name)))
    };
    match checked {
        Ok(()) => install(home, slot, handle, object, mesh),
        Err(error) => revoke(home, slot, handle, object.name, error, mesh),
    }
}

fn check_new(session: &Session, handle: u64, object: &Object) -> Result<(), Error> {
    let (limits, ring) = (&session.limits, &object.ring);
    check_object(object)?;
    limits.check_payload(object.state.len())?;
    ring.events.iter().try_for_each(|event| limits.check_payload(event.len()))?;
    check_limit("objects_max", session.objects.len() as u64 + 1, limits.objects_max.into())?;
    check_limit("object_bytes_max", session.object_bytes + size(object), limits.object_bytes_max)?;
    check_limit("ring_events_max", ring.capacity.into(), limits.ring_events_max.into())?;
    if session.objects.contains_key(&handle) {
        return Err(Error::new(ErrorKind::Protocol, "the object's handle is in use"));
    }
    Ok(())
}

fn revoke(
    home: &mut Home,
    slot: Slot,
    handle: u64,
    object: ObjectName,
    error: Error,
    mesh: &mut Mesh,
) {
    mesh.links.counters.refusals += 1;
    home.outboxes.outbox(slot).control(&Down::Revoked { object, handle, error });
}

fn superseded(name: &ObjectName) -> Error {
    Error::new(ErrorKind::Replaced, format!("{name} has been removed, or has a newer manager"))
}

/// Makes the client the manager of an object that it has the right to.
pub(crate) fn install(home: &mut Home, slot: Slot, handle: u64, object: Object, mesh: &mut Mesh) {
    let (topic, name) = (Topic::objects(&home.sessions[slot].grants.game), object.name.clone());
    let next_event = object.ring.next;
    let Some(merged) = home.replicas.merge(topic, object, mesh.links.now) else {
        let error = superseded(&name);
        return revoke(home, slot, handle, name, error, mesh);
    };
    let index = merged.index;
    let replica = &mut home.replicas[index];
    if let Some((alias, old)) =
        merged.deposed.or(replica.managed.take().map(|old| (replica.alias, old)))
    {
        depose(home, index, alias, &old, mesh);
    }
    let title = titles::claim(home, index, &home.sessions[slot].grants.game.clone(), mesh);
    let (session, replica) = (&mut home.sessions[slot], &mut home.replicas[index]);
    let lease = mesh.stake(Kind::Lease, topic, replica.bounds());
    session.receipts.await_claims(lease, mesh.hold(lease));
    session.objects.insert(handle, index);
    let bytes = size(&replica.object);
    session.object_bytes += bytes;
    replica.managed = Some(Managed {
        client: slot,
        handle,
        lease,
        title,
        bytes,
        next_event,
        has_deed: false,
        mirrors: Peers::new(),
        is_deferred: false,
    });
    share(home, index, News::Nothing, mesh);
}

/// Ends a management that has lost to the replica at `index`.
pub(crate) fn depose(home: &mut Home, index: usize, alias: u64, old: &Managed, mesh: &mut Mesh) {
    // Mirrors keep the object until the new manager's copy reaches them.
    stop_sharing(&mut home.sessions[old.client], alias, old, Ending::Orphaned, mesh);
    let name = home.replicas[index].object.name.clone();
    let error = superseded(&name);
    home.outboxes.outbox(old.client).control(&Down::Revoked {
        object: name,
        handle: old.handle,
        error,
    });
}

fn stop_sharing(
    session: &mut Session,
    key: u64,
    managed: &Managed,
    ending: Ending,
    mesh: &mut Mesh,
) {
    session.objects.remove(&managed.handle);
    session.object_bytes -= managed.bytes;
    managed.title.into_iter().chain([managed.lease]).for_each(|stake| mesh.let_go(stake));
    for &mirror in &managed.mirrors {
        mesh.links.queue(mirror, &Message::Object(ObjectMessage::End { key, ending }));
        session.receipts.unconfirmed.add(mirror, &mesh.links);
    }
}

/// Whether a new object must wait for a link to a matcher that wants its place.
pub(crate) fn is_way_congested(home: &Home, slot: Slot, object: &Object, mesh: &mut Mesh) -> bool {
    let (topic, at) = (Topic::objects(&home.sessions[slot].grants.game), object.motion.position);
    at.check().is_ok()
        && mesh
            .audience(topic, Area::point(at).bounds())
            .iter()
            .any(|id| mesh.links.is_congested(*id))
}

/// Whether a change must wait for a link to a matcher that has the object.
pub(crate) fn are_mirrors_congested(home: &Home, slot: Slot, handle: u64, mesh: &Mesh) -> bool {
    home.sessions[slot]
        .objects
        .get(&handle)
        .is_some_and(|&index| is_congested(&home.replicas[index], mesh))
}

#[inline]
fn is_congested(replica: &Replica, mesh: &Mesh) -> bool {
    let mut mirrors = replica.managed.iter().flat_map(|managed| &managed.mirrors);
    mirrors.any(|id| mesh.links.is_congested(*id))
}

/// An unknown handle is no error: a datagram can overtake `Create`, or follow `Revoked`.
#[inline]
pub(crate) fn update(
    home: &mut Home,
    slot: Slot,
    update: &Update<'_>,
    mesh: &mut Mesh,
) -> Result<Outcome, Error> {
    let session = &mut home.sessions[slot];
    let Some(&index) = session.objects.get(&update.key) else { return Ok(Outcome::Done) };
    let replica = &home.replicas[index];
    if is_congested(replica, mesh) {
        return Ok(Outcome::Blocked);
    }
    update.motion.check()?;
    let (old_bytes, old_state_version) = (replica.object.state.len(), replica.object.state_version);
    let new_bytes = update.state.map_or(old_bytes, <[u8]>::len);
    if new_bytes > old_bytes {
        session.limits.check_payload(new_bytes)?;
        let total = session.object_bytes + (new_bytes - old_bytes) as u64;
        check_limit("object_bytes_max", total, session.limits.object_bytes_max)?;
    }
    if !home.replicas.update(index, update) {
        return Ok(Outcome::Done);
    }
    mesh.links.counters.object_updates += 1;
    let replica = &mut home.replicas[index];
    let (bounds, topic) = (replica.bounds(), replica.topic);
    if let Some(managed) =
        replica.managed.as_mut().filter(|managed| !managed.lease.cover.holds(bounds))
    {
        let old = mem::replace(&mut managed.lease, mesh.stake(Kind::Lease, topic, bounds));
        session.receipts.await_claims(managed.lease, mesh.hold(managed.lease));
        mesh.let_go(old);
    }
    if new_bytes != old_bytes {
        weigh(home, index);
    }
    share(
        home,
        index,
        News::Version { with_state: update.state_version != old_state_version },
        mesh,
    );
    Ok(Outcome::Done)
}

/// Brings the manager's total of bytes up to date.
fn weigh(home: &mut Home, index: usize) {
    let replica = &mut home.replicas[index];
    if let Some(managed) = &mut replica.managed {
        let old = mem::replace(&mut managed.bytes, size(&replica.object));
        let total = &mut home.sessions[managed.client].object_bytes;
        *total = *total - old + managed.bytes;
    }
}

pub(crate) fn emit(
    home: &mut Home,
    slot: Slot,
    handle: u64,
    payload: Bytes,
    mesh: &mut Mesh,
) -> Result<(), Error> {
    let session = &home.sessions[slot];
    let Some(&index) = session.objects.get(&handle) else { return Ok(()) };
    session.limits.check_payload(payload.len())?;
    // A full ring frees as much as it takes, so only the total so far is held against it.
    check_limit("object_bytes_max", session.object_bytes, session.limits.object_bytes_max)?;
    let replica = &mut home.replicas[index];
    if let Some(managed) = &mut replica.managed {
        managed.next_event = managed.next_event.saturating_add(1);
        if managed.next_event <= replica.object.ring.next {
            return Ok(());
        }
    }
    home.replicas.append(index, payload);
    mesh.links.counters.object_updates += 1;
    weigh(home, index);
    share(home, index, News::Event, mesh);
    Ok(())
}

/// Stops managing an object.
pub(crate) fn give_up(home: &mut Home, slot: Slot, handle: u64, ending: Ending, mesh: &mut Mesh) {
    let session = &mut home.sessions[slot];
    let Some(&index) = session.objects.get(&handle) else { return };
    let replica = &mut home.replicas[index];
    if let Some(managed) = replica.managed.take() {
        // The next home refuses an object that has been adopted, and the adopter's copy may be slower.
        let is_handed_off =
            matches!(session.stage, Stage::Departing { step: Departure::Fencing { .. }, .. });
        let is_in_doubt = ending == Ending::Withdrawn && is_handed_off && managed.has_deed;
        let ending = if is_in_doubt { Ending::Orphaned } else { ending };
        if let Some(title) = managed.title.filter(|_| ending == Ending::Removed) {
            home.titles.bury(title, &replica.object, mesh);
        }
        stop_sharing(session, replica.alias, &managed, ending, mesh);
        home.replicas.conclude(index, ending, mesh.links.now);
    }
}

pub(crate) fn give_up_all(home: &mut Home, slot: Slot, ending: Ending, mesh: &mut Mesh) {
    let handles: Vec<_> = home.sessions[slot].objects.keys().copied().collect();
    handles.into_iter().for_each(|handle| give_up(home, slot, handle, ending, mesh));
}

pub(crate) fn token(
    home: &mut Home,
    slot: Slot,
    handle: u64,
    to: &Name,
    term: u32,
) -> Result<TransferToken, Error> {
    let session = &home.sessions[slot];
    let index = session.objects.get(&handle);
    let index = index
        .ok_or_else(|| Error::new(ErrorKind::NotFound, "the client does not manage that object"))?;
    let Replica { object, managed, .. } = &mut home.replicas[*index];
    // Keys rotate, so the manager may have its own seal made anew.
    let is_renewal = term == object.term && *to == session.name;
    if !is_renewal && !matches!(term.checked_sub(object.term), Some(1 | 2)) {
        return Err(Error::new(ErrorKind::Protocol, "a new term is one or two past the object's"));
    }
    managed.iter_mut().for_each(|managed| managed.has_deed |= !is_renewal);
    Ok(TransferToken {
        term,
        mac: home.authority.mac(&terms(&session.grants.game, object, term, to)),
    })
}

/// Brings a managed object to the matchers that want its place, and takes it from the others.
fn share(home: &mut Home, index: usize, news: News, mesh: &mut Mesh) {
    let replica = &mut home.replicas[index];
    let (topic, key, bounds) = (replica.topic, replica.alias, replica.bounds());
    let Some(managed) = &mut replica.managed else { return };
    let mut audience = mesh.audience(topic, bounds);
    let mut leavers: Peers =
        managed.mirrors.iter().copied().filter(|id| !audience.contains(id)).collect();
    // Until the lease is ready we may not know that they want the new place too.
    let must_defer = !leavers.is_empty() && mesh.standing(managed.lease).is_pending();
    if must_defer {
        audience.append(&mut leavers);
    }
    let (links, object) = (&mut mesh.links, &replica.object);
    let unconfirmed = &mut home.sessions[managed.client].receipts.unconfirmed;
    for &peer in audience.iter().chain(&leavers) {
        let message = match news {
            _ if leavers.contains(&peer) => {
                Some(ObjectMessage::End { key, ending: Ending::Withdrawn })
            }
            _ if !managed.mirrors.contains(&peer) => {
                Some(ObjectMessage::Whole { key, topic, object: Box::new(object.clone()) })
            }
            News::Nothing => continue,
            News::Version { with_state } => {
                if let Some(out) = links.buffer(peer) {
                    Update::of(key, object, with_state).put(out);
                }
                None
            }
            News::Event => (object.ring.events.back().cloned())
                .map(|payload| ObjectMessage::Event { key, number: object.ring.next - 1, payload }),
        };
        if let Some(message) = message {
            links.queue(peer, &Message::Object(message));
        }
        links.counters.forwards += 1;
        unconfirmed.add(peer, links);
    }
    managed.mirrors = audience;
    if must_defer && !mem::replace(&mut managed.is_deferred, true) {
        home.replicas.deferred.push(index);
    }
}

pub(crate) fn share_deferred(home: &mut Home, mesh: &mut Mesh) {
    for index in mem::take(&mut home.replicas.deferred) {
        if home.replicas.get(index).is_some()
            && let Some(managed) = &mut home.replicas[index].managed
        {
            managed.is_deferred = false;
            share(home, index, News::Nothing, mesh);
        }
    }
}

/// Another matcher has begun or ceased to want a cell.
pub(crate) fn on_audience_changed(home: &mut Home, claim: Claim, mesh: &mut Mesh) {
    if claim.kind != Kind::Want {
        return;
    }
    let Rect { min, max } = claim.cell.rect();
    let mut inside = Vec::new();
    home.replicas.within(claim.topic, &Area::rect((min.x, min.y), (max.x, max.y)), |index| {
        inside.push(index)
    });
    inside.into_iter().for_each(|index| share(home, index, News::Nothing, mesh));
}
