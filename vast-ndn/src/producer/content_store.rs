//! The objects that this node answers for, and the Interests that wait for them to change.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use bytes::Bytes;
use vast_client::{ObjectName, Time};
use vast_core::wire::object::Object;

use super::pending::PendingInterest;
use super::segments::Segments;
use crate::context::Context;
use crate::envelope::Envelope;
use crate::octant_index::Source;
use crate::packet::{Interest, Meta, tlv};
use crate::schema::{EVENT, FRESHNESS, Stream};
use crate::timing::Alarm;

/// How long Interests for a removed object are answered with its removal. Consumers that sleep for
/// longer find out by getting no answer.
const TOMBSTONE: Duration = Duration::from_secs(3);
const HELD_MAX: usize = 1 << 16;
/// Consumers that keep up all ask for the same two names.
const HELD_PER_OBJECT_MAX: usize = 64;

#[derive(Debug)]
struct Held {
    pending: PendingInterest,
    stream: Stream,
    floor: u64,
}

#[derive(Debug)]
struct Tombstone {
    object: Object,
    until: Time,
    /// Whether the Interests that were held at the removal have been told.
    is_told: bool,
}

#[derive(Debug, Default)]
pub(crate) struct ContentStore {
    objects: BTreeMap<ObjectName, Object>,
    tombstones: BTreeMap<ObjectName, Tombstone>,
    held: BTreeMap<ObjectName, Vec<Held>>,
    held_count: usize,
    /// Objects with a change or a new Interest. They are answered in `turn`, so that several
    /// changes make one answer.
    touched: BTreeSet<ObjectName>,
    pub(super) alarm: Alarm,
}

impl ContentStore {
    pub(crate) fn get(&self, name: &str) -> Option<&Object> {
        self.objects.get(name)
    }

    pub(crate) fn objects(&self) -> impl ExactSizeIterator<Item = &Object> {
        self.objects.values()
    }

    pub(crate) fn insert(&mut self, object: Object, context: &mut Context) {
        let name = object.name.clone();
        self.objects.insert(name.clone(), object);
        self.change(&name, context, |_| ());
    }

    pub(crate) fn change<T>(
        &mut self,
        name: &str,
        context: &mut Context,
        change: impl FnOnce(&mut Object) -> T,
    ) -> Option<T> {
        let object = self.objects.get_mut(name)?;
        let result = change(object);
        let leaf = context.schema.octree.leaf(object.motion.position);
        context.index.place(Source::Served, &object.name, Some(leaf));
        self.touched.insert(object.name.clone());
        Some(result)
    }

    /// Stops answering for an object, which may live on elsewhere.
    pub(super) fn forget(&mut self, name: &str, context: &mut Context) -> Option<Object> {
        let object = self.objects.remove(name)?;
        context.index.place(Source::Served, &object.name, None);
        Some(object)
    }

    /// Ends an object, and tells its consumers.
    pub(crate) fn remove(&mut self, name: &str, context: &mut Context) {
        let Some(object) = self.forget(name, context) else { return };
        let (name, until) = (object.name.clone(), context.now + TOMBSTONE);
        if self.tombstones.len() >= HELD_MAX {
            self.tombstones.pop_first();
        }
        self.tombstones.insert(name.clone(), Tombstone { object, until, is_told: false });
        self.touched.insert(name);
        self.alarm.set(until);
    }

    pub(super) fn hold(
        &mut self,
        name: ObjectName,
        stream: Stream,
        floor: u64,
        interest: &Interest,
        context: &mut Context,
    ) {
        let pending = PendingInterest::new(interest, context.now);
        self.alarm.set(pending.until);
        let held = self.held.entry(name.clone()).or_default();
        if let Some(first) = held.iter_mut().find(|held| held.pending.name == pending.name) {
            first.pending.renew(pending);
        } else if held.len() < HELD_PER_OBJECT_MAX && self.held_count < HELD_MAX {
            held.push(Held { pending, stream, floor });
            self.held_count += 1;
        } else {
            context.shed(interest);
        }
        self.touched.insert(name);
    }

    pub(super) fn turn(&mut self, segments: &mut Segments, context: &mut Context) {
        while let Some(name) = self.touched.pop_first() {
            self.answer(&name, segments, context);
        }
        let now = context.now;
        if self.alarm.fires(now) {
            self.tombstones.retain(|_, tombstone| self.alarm.set_if_future(tombstone.until, now));
            self.held.retain(|_, held| {
                held.retain(|held| self.alarm.set_if_future(held.pending.until, now));
                !held.is_empty()
            });
            self.held_count = self.held.values().map(Vec::len).sum();
        }
    }

    fn answer(&mut self, name: &ObjectName, segments: &mut Segments, context: &mut Context) {
        let object = self.objects.get(name);
        let ended = self.tombstones.get_mut(name).and_then(|tombstone| {
            let was_told = std::mem::replace(&mut tombstone.is_told, true);
            (object.is_none() || !was_told).then_some(&tombstone.object)
        });
        let Some(held) = self.held.get_mut(name) else { return };
        self.held_count -= held.len();
        // An object's last events go out ahead of its removal.
        held.sort_by_key(|held| held.stream == Stream::State);
        held.retain(|Held { pending, stream, floor }| {
            let meta = Meta { freshness: FRESHNESS, ..Meta::default() };
            // If the object was removed and made again, floor 0 asks for the new one.
            let ended = ended.filter(|_| *floor > 0 || object.is_none());
            if pending.until < context.now {
                return false;
            } else if ended.is_some() && *stream == Stream::State {
                segments.answer(
                    pending,
                    "0",
                    Meta { is_denial: true, ..meta },
                    Bytes::new(),
                    context,
                );
                return false;
            }
            let Some(object) = ended.or(object) else { return true };
            let Some((next, content)) = read(object, *stream, *floor) else { return true };
            let meta = Meta { envelope: Some(Envelope::encode(object)), ..meta };
            segments.answer(pending, &next.to_string(), meta, content, context);
            false
        });
        self.held_count += held.len();
        if held.is_empty() {
            self.held.remove(name);
        }
    }
}

/// The next floor and the content, once there is something at `floor` or above.
fn read(object: &Object, stream: Stream, floor: u64) -> Option<(u64, Bytes)> {
    match stream {
        Stream::State if object.version >= floor => {
            Some((object.version.saturating_add(1), object.state.clone()))
        }
        Stream::Events if object.ring.next > floor => {
            let mut content = Vec::new();
            object.ring.since(floor).for_each(|(_, event)| tlv::put(&mut content, EVENT, event));
            Some((object.ring.next, content.into()))
        }
        _ => None,
    }
}
