//! The game's changes to its own objects, checked as a matcher would check them.

use std::collections::BTreeSet;
use std::sync::LazyLock;
use std::time::Duration;

use bytes::Bytes;
use vast_client::{Error, ErrorKind, ObjectName, Put, Time};
use vast_core::name::Name as Label;
use vast_core::settings::{Limits, check_limit};
use vast_core::wire::object::{Object, Ring};

use crate::port::Port;
use crate::producer::Shelf;

pub(super) static LIMITS: LazyLock<Limits> = LazyLock::new(Limits::player);
const RING_CAPACITY_DEFAULT: u32 = 32;
/// How long a client hurries its discovery answers for an object that nobody has fetched.
const NEWS_FOR: Duration = Duration::from_secs(3);

#[derive(Debug)]
pub(super) struct Owned {
    pub(super) name: Label,
    bytes: u64,
    last_birth: u64,
    unfetched: BTreeSet<ObjectName>,
}

fn weight(object: &Object) -> u64 {
    (object.state.len() + object.ring.bytes()) as u64
}

impl Owned {
    pub(super) fn new(name: Label) -> Self {
        Self { name, bytes: 0, last_birth: 0, unfetched: BTreeSet::new() }
    }

    /// `text` is `<type>[/<id>]`, or the full name of an object that exists or has an id.
    fn resolve(&self, text: &str, shelf: &Shelf) -> Result<ObjectName, Error> {
        let own = format!("{}/{text}", self.name);
        let is_full = shelf.get(&own).is_none()
            && (shelf.get(text).is_some() || text.matches('/').count() >= 2);
        let name = ObjectName::new(if is_full { text } else { &own })?;
        if name.owner() == self.name.as_str() { Ok(name) } else { Err(missing(text)) }
    }

    /// Returns the object's name if the put made a version.
    pub(super) fn put(
        &mut self,
        text: &str,
        put: Put,
        shelf: &mut Shelf,
        port: &mut Port,
    ) -> Result<Option<ObjectName>, Error> {
        put.check()?;
        let (name, now) = (self.resolve(text, shelf)?, port.now);
        let old_bytes = shelf.get(&name).map_or(0, |object| object.state.len());
        let new_bytes = put.new_state().map_or(old_bytes, Bytes::len);
        LIMITS.check_payload(new_bytes)?;
        let bytes = self.bytes - old_bytes as u64 + new_bytes as u64;
        check_limit("object_bytes_max", bytes, LIMITS.object_bytes_max)?;
        let is_changed = if shelf.get(&name).is_some() {
            shelf.change(&name, port, |object| put.apply(object, now)) == Some(true)
        } else {
            check_limit(
                "objects_max",
                shelf.objects().len() as u64 + 1,
                LIMITS.objects_max.into(),
            )?;
            shelf.insert(self.create(name.clone(), &put, now)?, port);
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
        })
    }

    pub(super) fn emit(
        &mut self,
        text: &str,
        payload: &[u8],
        shelf: &mut Shelf,
        port: &mut Port,
    ) -> Result<ObjectName, Error> {
        LIMITS.check_payload(payload.len())?;
        check_limit(
            "object_bytes_max",
            self.bytes + payload.len() as u64,
            LIMITS.object_bytes_max,
        )?;
        let name = self.resolve(text, shelf)?;
        let push = |object: &mut Object| {
            self.bytes -= weight(object);
            object.ring.push(Bytes::copy_from_slice(payload));
            self.bytes += weight(object);
        };
        shelf.change(&name, port, push).ok_or_else(|| missing(text))?;
        Ok(name)
    }

    pub(super) fn remove(
        &mut self,
        text: &str,
        shelf: &mut Shelf,
        port: &mut Port,
    ) -> Result<ObjectName, Error> {
        let name = self.resolve(text, shelf)?;
        self.bytes -= shelf.get(&name).map(weight).ok_or_else(|| missing(text))?;
        self.unfetched.remove(&name);
        shelf.remove(&name, port);
        Ok(name)
    }

    pub(super) fn was_fetched(&mut self, name: &ObjectName) {
        self.unfetched.remove(name);
    }

    pub(super) fn has_news(&self, now: Time) -> bool {
        !self.unfetched.is_empty() && now - Time::from_micros(self.last_birth) < NEWS_FOR
    }
}

pub(super) fn missing(text: &str) -> Error {
    Error::new(ErrorKind::NotFound, format!("this client manages no object {text:.400?}"))
}
