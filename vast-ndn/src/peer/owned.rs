//! The game's changes to its own objects, checked as a matcher would check them.

use std::collections::BTreeSet;
use std::sync::LazyLock;
use std::time::Duration;

use bytes::Bytes;
use vast_client::{Error, ErrorKind, ObjectName, Put, Time};
use vast_core::name::Name as Label;
use vast_core::settings::{Limits, check_limit};
use vast_core::wire::access::Access;
use vast_core::wire::object::{Object, Ring};

use crate::context::Context;
use crate::invalid;
use crate::producer::ContentStore;

pub(super) static LIMITS: LazyLock<Limits> = LazyLock::new(Limits::player);
const RING_CAPACITY_DEFAULT: u32 = 32;
/// For this long after making an object that nobody has fetched, a client answers discovery with
/// the shorter delay.
const UNFETCHED_HURRY: Duration = Duration::from_secs(3);

#[derive(Debug)]
pub(super) struct Owned {
    pub(super) name: Label,
    bytes: u64,
    last_birth: u64,
    unfetched: BTreeSet<ObjectName>,
}

impl Owned {
    pub(super) fn new(name: Label) -> Self {
        Self { name, bytes: 0, last_birth: 0, unfetched: BTreeSet::new() }
    }

    /// `text` is `<type>[/<id>]`, or the full name of an object that exists or has an id.
    fn resolve(&self, text: &str, store: &ContentStore) -> Result<ObjectName, Error> {
        let own = format!("{}/{text}", self.name);
        let is_full = store.get(&own).is_none()
            && (store.get(text).is_some() || text.matches('/').count() >= 2);
        let name = ObjectName::new(if is_full { text } else { &own })?;
        if name.owner() == self.name.as_str() { Ok(name) } else { Err(missing(text)) }
    }

    /// Returns the object's name if the put made a version.
    pub(super) fn put(
        &mut self,
        text: &str,
        put: Put,
        store: &mut ContentStore,
        context: &mut Context,
    ) -> Result<Option<ObjectName>, Error> {
        put.check()?;
        if put.restricts()? {
            return Err(invalid(
                "anyone on NDN can fetch an object; an audience and a controller need QUIC",
            ));
        }
        let (name, now) = (self.resolve(text, store)?, context.now);
        let old_bytes = store.get(&name).map_or(0, |object| object.state.len());
        let new_bytes = put.new_state().map_or(old_bytes, Bytes::len);
        LIMITS.check_payload(new_bytes)?;
        let bytes = self.bytes - old_bytes as u64 + new_bytes as u64;
        check_limit("object_bytes_max", bytes, LIMITS.object_bytes_max)?;
        let is_changed = if store.get(&name).is_some() {
            store.change(&name, context, |object| put.apply(object, now)) == Some(true)
        } else {
            check_limit(
                "objects_max",
                store.objects().len() as u64 + 1,
                LIMITS.objects_max.into(),
            )?;
            store.insert(self.create(name.clone(), &put, now)?, context);
            true
        };
        self.bytes = bytes;
        Ok(is_changed.then_some(name))
    }

    fn create(&mut self, name: ObjectName, put: &Put, now: Time) -> Result<Object, Error> {
        let capacity = put.ring_capacity().unwrap_or(RING_CAPACITY_DEFAULT);
        check_limit("ring_events_max", capacity.into(), LIMITS.ring_events_max.into())?;
        self.last_birth = now.as_micros().max(self.last_birth + 1);
        self.unfetched.insert(name.clone());
        Ok(Object {
            name,
            birth: self.last_birth,
            term: 0,
            manager: self.name.clone(),
            version: 0,
            motion: put.motion(now),
            state_version: 0,
            state: put.new_state().cloned().unwrap_or_default(),
            ring: Ring { capacity, ..Ring::default() },
            access: Access::default(),
        })
    }

    pub(super) fn emit(
        &mut self,
        text: &str,
        payload: &[u8],
        store: &mut ContentStore,
        context: &mut Context,
    ) -> Result<ObjectName, Error> {
        LIMITS.check_payload(payload.len())?;
        check_limit(
            "object_bytes_max",
            self.bytes + payload.len() as u64,
            LIMITS.object_bytes_max,
        )?;
        let name = self.resolve(text, store)?;
        let push = |object: &mut Object| {
            self.bytes -= object.bytes();
            object.ring.push(Bytes::copy_from_slice(payload));
            self.bytes += object.bytes();
        };
        store.change(&name, context, push).ok_or_else(|| missing(text))?;
        Ok(name)
    }

    pub(super) fn remove(
        &mut self,
        text: &str,
        store: &mut ContentStore,
        context: &mut Context,
    ) -> Result<ObjectName, Error> {
        let name = self.resolve(text, store)?;
        self.bytes -= store.get(&name).map(Object::bytes).ok_or_else(|| missing(text))?;
        self.unfetched.remove(&name);
        store.remove(&name, context);
        Ok(name)
    }

    pub(super) fn was_fetched(&mut self, name: &ObjectName) {
        self.unfetched.remove(name);
    }

    pub(super) fn has_unfetched(&self, now: Time) -> bool {
        !self.unfetched.is_empty() && now - Time::from_micros(self.last_birth) < UNFETCHED_HURRY
    }
}

pub(super) fn missing(text: &str) -> Error {
    Error::new(ErrorKind::NotFound, format!("this client manages no object {text:.400?}"))
}
