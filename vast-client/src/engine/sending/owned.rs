//! The objects that this client manages, and what the matcher has been sent of each.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};

use bytes::Bytes;
use vast_core::collections::Map;
use vast_core::error::{Error, ErrorKind};
use vast_core::grants::Role;
use vast_core::name::{Name, ObjectName};
use vast_core::settings::{Limits, check_limit};
use vast_core::time::Time;
use vast_core::wire::access::{Access, InputMark};
use vast_core::wire::client::{Up, Welcome};
use vast_core::wire::hot::Update;
use vast_core::wire::lanes::Outbox;
use vast_core::wire::object::{Object, Ring, TransferToken};
use vast_core::wire::revision::Revision;
use vast_core::wire::sent::Sent;

use super::requests::Requests;
use super::unsure::UnsureStates;
use crate::engine::recent::Recent;
use crate::put::Put;

const RING_CAPACITY_DEFAULT: u32 = 32;

/// A change of access gives an object a new handle on the wire, its *key*. That is the session's own handle, with
/// a count of such changes above these bits. The count wraps before a JavaScript number would.
const HANDLE_BITS: u32 = 40;
const KEY_MASK: u64 = (1 << 53) - 1;

pub(crate) fn handle_of(key: u64) -> u64 {
    key & ((1 << HANDLE_BITS) - 1)
}

/// The object as it is sent. The matcher, or the receiver of an offer, sets the role itself.
pub(crate) fn without_role(object: &Object) -> Object {
    let mut object = object.clone();
    object.access.role = Role::default();
    object
}

/// How an object's update may travel.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Way {
    /// By datagram in quick succession, and otherwise on the stream.
    Best,
    Stream,
    /// Or not at all, if it does not fit one.
    Datagram,
}

#[derive(Debug)]
pub(crate) struct Managed {
    pub(crate) object: Object,
    /// Of the transfer token, if the object has changed hands. A resume shows it to the matcher.
    mac: Option<[u8; 16]>,
    pub(crate) key: u64,
    /// The key that the matcher knows, while a change of access has yet to be sent.
    old_key: Option<u64>,
    /// The last that the game has polled.
    pub(crate) last_input: InputMark,
    /// It cannot be written meanwhile.
    pub(crate) is_changing_hands: bool,
    /// `None` until this matcher has been sent `Create`.
    sent: Option<Sent>,
    /// The last `state_version` that went out in an update, and when.
    state_sent: (u64, Time),
    /// The sender's queue has an `Op::Put` of it.
    is_queued: bool,
    /// It has an entry in `rests`.
    is_resting: bool,
}

impl Managed {
    /// True if that has made a version. `access` is given if it differs from the object's.
    #[inline]
    fn apply(&mut self, put: Put, access: Option<Access>, time: Time) -> bool {
        if access.as_ref().is_some_and(|it| it.controller != self.object.access.controller) {
            self.last_input = InputMark::default();
        }
        // A change of access is sent in any case, so it takes the true position along.
        let put = if access.is_some() { put.threshold(0.0) } else { put };
        let is_changed = put.after_input(self.last_input.number).apply(&mut self.object, time);
        let Some(access) = access else { return is_changed };
        self.object.access = access;
        self.object.version = self.object.version.saturating_add((!is_changed).into());
        if self.old_key.is_none() {
            self.old_key = Some(self.key);
            self.key = (self.key + (1 << HANDLE_BITS)) & KEY_MASK;
        }
        true
    }
}

#[derive(Debug, Default)]
pub(crate) struct Owned {
    /// Holds an object that has ended until the matcher has been told.
    handles: Map<u64, Managed>,
    names: Map<ObjectName, u64>,
    /// Objects that were given away or lost, which a put must not make anew, and who got each.
    pub(crate) gone: Recent<Option<Name>>,
    /// When to repeat on the stream an update that went by datagram, unless a newer one follows.
    rests: BinaryHeap<Reverse<(Time, u64)>>,
    unsure: UnsureStates,
    /// The handle of each open request for a fresh MAC.
    renewals: Map<u64, u64>,
    /// Objects with an access that the present matcher would ignore. It is sent nothing of them.
    pub(crate) unenforceable: BTreeSet<u64>,
    last_handle: u64,
    births: u64,
    bytes: u64,
    name_buffer: String,
    frame_buffer: Vec<u8>,
}

impl Owned {
    pub(crate) fn handle(&self, name: &str) -> Option<u64> {
        self.names.get(name).copied()
    }

    /// `None` once the object has ended.
    pub(crate) fn get_mut(&mut self, handle: u64) -> Option<&mut Managed> {
        let is_live =
            |managed: &&mut Managed| self.names.get(&managed.object.name) == Some(&handle);
        self.handles.get_mut(&handle).filter(is_live)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Object> {
        self.names.values().map(|handle| &self.handles[handle].object)
    }

    /// Finds `<type>[/<id>]` among the client's own objects, or else a full name.
    fn find(&mut self, me: &str, text: &str) -> Option<u64> {
        self.name_buffer.clear();
        self.name_buffer.extend([me, "/", text]);
        self.handle(&self.name_buffer).or_else(|| self.handle(text))
    }

    /// The handle of an object that the game may now change.
    pub(crate) fn writable(&mut self, me: &str, text: &str) -> Result<u64, Error> {
        let handle = self.find(me, text).ok_or_else(|| self.missing(text))?;
        check_writable(&self.handles[&handle])?;
        Ok(handle)
    }

    /// The error for a name that `find` has just missed, and has left in `name_buffer`.
    fn missing(&self, text: &str) -> Error {
        let message = match self.gone.get(&self.name_buffer).or_else(|| self.gone.get(text)) {
            Some(Some(manager)) => format!("the object {text:?} was given to {manager:?}"),
            _ => format!("this client manages no object {text:?}"),
        };
        Error::new(ErrorKind::NotFound, message)
    }

    /// Lets the owner make a new object under a name whose object it gave away.
    pub(crate) fn forget_given(&mut self, me: &str, text: &str) -> bool {
        self.gone.remove(&format!("{me}/{text}")).or_else(|| self.gone.remove(text)).is_some()
    }

    /// Returns the handle and whether to queue an `Op::Put`, or `None` if no version was made.
    pub(crate) fn put(
        &mut self,
        time: Time,
        welcome: &Welcome,
        text: &str,
        put: Put,
    ) -> Result<Option<(u64, bool)>, Error> {
        put.check()?;
        let new_bytes = put.new_state().map(Bytes::len);
        welcome.limits.check_payload(new_bytes.unwrap_or(0))?;
        let found = self.find(&welcome.name, text);
        let Some((handle, managed)) = found.and_then(|at| Some((at, self.handles.get_mut(&at)?)))
        else {
            return self.create(time, welcome, text, &put).map(|handle| Some((handle, true)));
        };
        check_writable(managed)?;
        let old_bytes = managed.object.state.len();
        let bytes = self.bytes - old_bytes as u64 + new_bytes.unwrap_or(old_bytes) as u64;
        if bytes > self.bytes {
            check_limit("object_bytes_max", bytes, welcome.limits.object_bytes_max)?;
        }
        let access =
            put.access_after(&managed.object.access)?.filter(|it| *it != managed.object.access);
        access.iter().try_for_each(|access| access.check_for(&welcome.grants))?;
        self.bytes = bytes;
        let is_changed = managed.apply(put, access, time);
        Ok(is_changed.then(|| (handle, !std::mem::replace(&mut managed.is_queued, true))))
    }

    fn create(
        &mut self,
        time: Time,
        welcome: &Welcome,
        text: &str,
        put: &Put,
    ) -> Result<u64, Error> {
        let is_full_name = text.matches('/').count() >= 2;
        let name = ObjectName::new(if is_full_name { text } else { &self.name_buffer })?;
        let is_gone = self.gone.get(&name).or_else(|| self.gone.get(text)).is_some();
        if is_gone || name.owner() != welcome.name.as_str() {
            return Err(self.missing(text));
        }
        welcome.grants.check_create(name.kind())?;
        let plain = Access { role: welcome.grants.role, ..Access::default() };
        let access = put.access_after(&plain)?.unwrap_or(plain);
        access.check_for(&welcome.grants)?;
        let capacity_max = welcome.limits.ring_events_max;
        let capacity = put.ring_capacity().unwrap_or(RING_CAPACITY_DEFAULT.min(capacity_max));
        check_limit("ring_events_max", capacity.into(), capacity_max.into())?;
        let object = Object {
            name,
            birth: welcome.rank.login.as_micros().saturating_add(self.births),
            term: 0,
            manager: welcome.name.clone(),
            version: 0,
            motion: put.motion(time),
            state_version: 0,
            state: put.new_state().cloned().unwrap_or_default(),
            ring: Ring { capacity, ..Ring::default() },
            access,
        };
        self.check_room(&object, &welcome.limits)?;
        self.births += 1;
        Ok(self.insert(object, None))
    }

    pub(crate) fn check_room(&self, object: &Object, limits: &Limits) -> Result<(), Error> {
        check_limit("objects_max", self.names.len() as u64 + 1, limits.objects_max.into())?;
        self.check_bytes(object.bytes(), limits)
    }

    /// Any client can offer objects, so adopted ones may fill only half of each limit.
    pub(crate) fn has_room_to_adopt(&self, object: &Object, limits: &Limits) -> bool {
        self.names.len() <= limits.objects_max as usize / 2
            && self.bytes + object.bytes() <= limits.object_bytes_max / 2
    }

    pub(crate) fn check_bytes(&self, more: u64, limits: &Limits) -> Result<(), Error> {
        check_limit("object_bytes_max", self.bytes + more, limits.object_bytes_max)
    }

    /// Returns the new handle, for which the caller must queue an `Op::Put`.
    pub(crate) fn insert(&mut self, object: Object, mac: Option<[u8; 16]>) -> u64 {
        self.last_handle += 1;
        self.bytes += object.bytes();
        self.names.insert(object.name.clone(), self.last_handle);
        let (old_key, sent, is_changing_hands, is_queued, is_resting) =
            (None, None, false, true, false);
        let state_sent = (object.state_version, Time::default());
        let managed = Managed {
            object,
            mac,
            key: self.last_handle,
            old_key,
            last_input: InputMark::default(),
            is_changing_hands,
            sent,
            state_sent,
            is_queued,
            is_resting,
        };
        self.handles.insert(self.last_handle, managed);
        self.last_handle
    }

    /// Frees the name and returns the bytes still held. `discard` must follow.
    pub(crate) fn end(&mut self, handle: u64) -> usize {
        let Some(Managed { object, .. }) = self.get_mut(handle) else { return 0 };
        let (name, bytes) = (object.name.clone(), object.bytes());
        self.names.remove(&name);
        self.bytes -= bytes;
        bytes as usize
    }

    /// The handle by which this matcher knows the object, if it has been told of it.
    pub(crate) fn key_at_matcher(&self, handle: u64) -> Option<u64> {
        let managed = self.handles.get(&handle).filter(|managed| managed.sent.is_some())?;
        Some(managed.old_key.unwrap_or(managed.key))
    }

    pub(crate) fn discard(&mut self, handle: u64) -> Option<Object> {
        self.end(handle);
        self.unsure.remove(handle);
        self.handles.remove(&handle).map(|managed| managed.object)
    }

    /// Writes what the matcher lacks of an object. Tells whether there was anything, or gives `None` if it
    /// cannot go that way.
    pub(crate) fn write(
        &mut self,
        now: Time,
        handle: u64,
        way: Way,
        revision: Revision,
        outbox: &mut Outbox,
    ) -> Option<bool> {
        let Some(managed) = self.handles.get_mut(&handle) else { return Some(false) };
        let Managed { object, mac, key, old_key, sent, state_sent, .. } = managed;
        if revision < Revision::SECOND && object.access.needs_second_revision() {
            self.unenforceable.insert(handle);
            return Some(false);
        }
        let must_arrive = way == Way::Stream;
        let plan = match sent {
            None if way == Way::Datagram => return None,
            None => {
                (*sent, *old_key) = (Some(Sent::whole(now, object)), None);
                outbox.control(&Up::create(*key, without_role(object), *mac));
                managed.is_queued &= must_arrive;
                return Some(true);
            }
            Some(sent)
                if sent.version == object.version
                    && !(must_arrive && sent.repeat_at().is_some()) =>
            {
                managed.is_queued &= must_arrive;
                return Some(false);
            }
            Some(_) if way == Way::Datagram && old_key.is_some() => return None,
            Some(sent) if way == Way::Datagram => sent.plan_datagram(now, object)?,
            Some(sent) => sent.plan(now, object, must_arrive || old_key.is_some()),
        };
        managed.is_queued &= must_arrive;
        if state_sent.0 != object.state_version {
            if !plan.by_stream {
                self.unsure.insert(handle, now < state_sent.1 + Sent::REST);
            }
            *state_sent = (object.state_version, now);
        }
        let update = Update::of(*key, object, plan.with_state);
        if let Some(old_key) = old_key.take() {
            match revision >= Revision::SECOND {
                true => outbox.control(&Up::restrict(old_key, object.access.clone(), &update)),
                // The access was there only for a moment, and this matcher never knew of it.
                false => {
                    *key = old_key;
                    Update { key: old_key, ..update }.put(revision, outbox.stream());
                }
            }
        } else if plan.by_stream {
            update.put(revision, outbox.stream());
        } else {
            self.frame_buffer.clear();
            update.put(revision, &mut self.frame_buffer);
            outbox.unreliable(&self.frame_buffer);
            if !std::mem::replace(&mut managed.is_resting, true) {
                self.rests.push(Reverse((now + Sent::REST, handle)));
            }
        }
        Some(true)
    }

    /// The next object whose state must go on the stream before a reliable operation does.
    pub(crate) fn pop_unsure(&mut self) -> Option<u64> {
        let is_unsure = |handle: &u64| {
            let sent = self.handles.get(handle).and_then(|managed| managed.sent);
            sent.is_some_and(|sent| sent.sure_state().is_none())
        };
        std::iter::from_fn(|| self.unsure.pop()).find(is_unsure)
    }

    /// An event joins the ring only now. Otherwise a `Create` queued before it would carry it too.
    pub(crate) fn write_event(&mut self, handle: u64, payload: Bytes, outbox: &mut Outbox) {
        let is_live = self.get_mut(handle).is_some();
        let managed =
            self.handles.get_mut(&handle).filter(|_| !self.unenforceable.contains(&handle));
        let Some(Managed { object, key, .. }) = managed else { return };
        let before = object.bytes();
        object.ring.push(payload.clone());
        if is_live {
            self.bytes = self.bytes - before + object.bytes();
        }
        outbox.control(&Up::Emit { handle: *key, payload });
    }

    #[inline]
    pub(crate) fn rest_at(&self) -> Option<Time> {
        self.rests.peek().map(|Reverse((at, _))| *at)
    }

    /// The next object whose last update may have been lost and that is at rest by `time`.
    pub(crate) fn pop_rested(&mut self, time: Time) -> Option<u64> {
        while self.rest_at()? <= time {
            let Reverse((_, handle)) = self.rests.pop()?;
            let Some(managed) = self.handles.get_mut(&handle) else { continue };
            match managed.sent.and_then(|sent| sent.repeat_at()) {
                Some(at) if at > time => self.rests.push(Reverse((at, handle))),
                repeat_at => {
                    managed.is_resting = false;
                    if repeat_at.is_some() {
                        return Some(handle);
                    }
                }
            }
        }
        None
    }

    /// Requests for a fresh MAC of each object that has one.
    pub(crate) fn request_macs(&mut self, requests: &mut Requests) -> Vec<Up> {
        let mut handles: Vec<_> = self.names.values().copied().collect();
        handles.retain(|handle| self.handles[handle].mac.is_some());
        handles.sort_unstable();
        self.renewals.clear();
        let ask = |handle| {
            let (request, Managed { object, key, .. }) =
                (requests.internal(), &self.handles[&handle]);
            self.renewals.insert(request, handle);
            Up::Transfer { request, handle: *key, to: object.manager.clone(), term: object.term }
        };
        handles.into_iter().map(ask).collect()
    }

    pub(crate) fn awaits_macs(&self) -> bool {
        !self.renewals.is_empty()
    }

    /// Whether the token answers `request_macs`.
    pub(crate) fn take_mac(&mut self, request: u64, token: &TransferToken) -> bool {
        let Some(handle) = self.renewals.remove(&request) else { return false };
        if let Some(managed) = self.handles.get_mut(&handle) {
            managed.mac = Some(token.mac);
        }
        true
    }

    /// Forgets what was sent, and returns the handles that a new matcher must be told of.
    pub(crate) fn restore(&mut self) -> Vec<u64> {
        let mut handles = Vec::new();
        for (&handle, managed) in &mut self.handles {
            if managed.sent.take().is_some()
                && self.names.get(&managed.object.name) == Some(&handle)
            {
                handles.push(handle);
            }
        }
        handles.sort_unstable();
        handles
    }
}

fn check_writable(managed: &Managed) -> Result<(), Error> {
    if managed.is_changing_hands {
        let name = &managed.object.name;
        let message =
            format!("the object {name:?} is changing hands; wait for the handover to end");
        return Err(Error::new(ErrorKind::Unavailable, message));
    }
    Ok(())
}
