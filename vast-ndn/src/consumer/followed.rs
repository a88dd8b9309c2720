//! What a consumer knows of one object, and what it has asked.

use std::cmp::Ordering;
use std::collections::VecDeque;
use std::time::Duration;

use bytes::Bytes;
use vast_client::{ObjectName, Time};
use vast_core::name::Name as Label;
use vast_core::wire::access::Access;
use vast_core::wire::object::{Motion, Object, Ring};

use super::answer::Purpose;
use super::event_cursor::EventCursor;
use super::fetcher::{Fetcher, LIFETIME};
use super::notice::Notice;
use crate::context::Context;
use crate::envelope::Envelope;
use crate::octant_index::Source;
use crate::packet::Name;
use crate::schema::Stream;
use crate::timing::Alarm;

/// Unanswered Interests in a row, after which the consumer probes: it asks for floor 0, which a
/// live producer answers at once.
pub(super) const MISSES_TO_PROBE: u32 = 2;
/// Most objects never emit, so this Interest is renewed less often.
const EVENTS_LIFETIME: Duration = Duration::from_secs(4);

/// The Interest for an object's state or its events: under way, or due at a time, or neither.
#[derive(Debug, Default)]
pub(super) struct Reader {
    pub(super) asked: Option<Name>,
    pub(super) asked_at: Time,
    pub(super) due: Option<Time>,
}

/// The last version seen of an object. One that is removed and made again has a new birth, and so a
/// new `Life`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Life {
    pub(super) birth: u64,
    pub(super) next: u64,
    pub(super) seen_at: Time,
    pub(super) envelope_has_birth: bool,
    pub(super) motion: Motion,
}

#[derive(Debug, Default)]
pub(super) struct Followed {
    pub(super) life: Option<Life>,
    pub(super) state: Reader,
    pub(super) events: Reader,
    pub(super) cursor: EventCursor,
    pub(super) misses: u32,
    /// It is asked for even after it is gone, as `--import` wants.
    pub(super) is_pinned: bool,
}

impl Followed {
    pub(super) fn floor(&self) -> u64 {
        self.life.filter(|_| self.misses < MISSES_TO_PROBE).map_or(0, |life| life.next)
    }

    /// Sends the Interests that are due.
    pub(super) fn ask(
        &mut self,
        name: &ObjectName,
        alarm: &mut Alarm,
        fetcher: &mut Fetcher,
        context: &mut Context,
    ) {
        let (state_floor, event_floor) = (self.floor(), self.cursor.floor.unwrap_or(0));
        for (reader, stream, floor, lifetime) in [
            (&mut self.state, Stream::State, state_floor, LIFETIME),
            (&mut self.events, Stream::Events, event_floor, EVENTS_LIFETIME),
        ] {
            if reader.due.take_if(|due| !alarm.set_if_future(*due, context.now)).is_some() {
                let asked = context.schema.read(name, stream, floor);
                (reader.asked, reader.asked_at) = (Some(asked.clone()), context.now);
                fetcher.fetch(asked, Purpose::Read(name.clone(), stream), lifetime, &[], context);
            }
        }
    }

    pub(super) fn accept(
        &mut self,
        name: &ObjectName,
        next: u64,
        envelope: Envelope,
        state: Bytes,
        context: &mut Context,
    ) -> Option<Notice> {
        let Envelope { motion, birth, manager } = envelope;
        let (seen_at, envelope_has_birth) = (context.now, birth.is_some());
        let birth = birth.or(self.life.map(|life| life.birth)).unwrap_or(seen_at.as_micros());
        (self.life, self.misses) =
            (Some(Life { birth, next, seen_at, envelope_has_birth, motion }), 0);
        self.cursor.belongs_to(birth);
        context.index.place(
            Source::Fetched,
            name,
            Some(context.schema.octree.leaf(motion.position)),
        );
        let manager = manager.or_else(|| Label::new("owner", name.owner()).ok())?;
        let (name, version, ring) = (name.clone(), next - 1, Ring::default());
        Some(Notice::Fetched(Object {
            name,
            birth,
            term: 0,
            manager,
            version,
            motion,
            state_version: version,
            state,
            ring,
            access: Access::default(),
        }))
    }

    pub(super) fn end(
        &mut self,
        name: &ObjectName,
        is_removed: bool,
        fetcher: &mut Fetcher,
        notices: &mut VecDeque<Notice>,
        context: &mut Context,
    ) {
        self.events.stop(fetcher);
        if self.life.take().is_some() {
            context.index.place(Source::Fetched, name, None);
            notices.push_back(Notice::Gone { name: name.clone(), is_removed });
        }
    }
}

impl Reader {
    pub(super) fn stop(&mut self, fetcher: &mut Fetcher) {
        self.asked.take().iter().for_each(|name| fetcher.cancel(name));
        self.due = None;
    }
}

#[derive(PartialEq)]
pub(super) enum Verdict {
    Newer,
    Reborn,
    Unchanged,
    Stale,
}

/// Compares an answer with the last version seen. `is_probe` if it answers an Interest for floor 0.
pub(super) fn judge(life: Option<Life>, birth: Option<u64>, next: u64, is_probe: bool) -> Verdict {
    let Some(life) = life else { return Verdict::Newer };
    let seen = (birth.unwrap_or(life.birth), next);
    match seen.cmp(&(life.birth, life.next)) {
        Ordering::Greater if seen.0 == life.birth => Verdict::Newer,
        Ordering::Greater => Verdict::Reborn,
        // A probe follows seconds of silence, so this older version is from no cache: the producer
        // has started again.
        Ordering::Less if is_probe => Verdict::Reborn,
        Ordering::Equal if is_probe => Verdict::Unchanged,
        _ => Verdict::Stale,
    }
}
