//! What a consumer knows of one object, and what it has asked.

use std::cmp::Ordering;
use std::collections::VecDeque;
use std::time::Duration;

use bytes::Bytes;
use vast_client::{ObjectName, Time};
use vast_core::name::Name as Label;
use vast_core::wire::object::{Motion, Object, Ring};

use super::answer::Purpose;
use super::fetcher::{Fetcher, LIFETIME};
use super::news::News;
use super::trail::Trail;
use crate::census::Source;
use crate::envelope::Envelope;
use crate::packet::Name;
use crate::port::Port;
use crate::schema::Stream;
use crate::timing::Alarm;

/// Unanswered Interests in a row, after which floor 0 is asked for.
pub(super) const MISSES_TO_PROBE: u32 = 2;
/// Most objects never emit, so this Interest is renewed less often.
const EVENTS_LIFETIME: Duration = Duration::from_secs(4);

/// The Interest of one stream: under way, or due at a time, or neither.
#[derive(Debug, Default)]
pub(super) struct Line {
    pub(super) asked: Option<Name>,
    pub(super) asked_at: Time,
    pub(super) due: Option<Time>,
}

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
    pub(super) state: Line,
    pub(super) events: Line,
    pub(super) trail: Trail,
    pub(super) misses: u32,
    pub(super) is_pinned: bool,
}

impl Followed {
    pub(super) fn floor(&self) -> u64 {
        self.life.filter(|_| self.misses < MISSES_TO_PROBE).map_or(0, |life| life.next)
    }

    /// Expresses what is due.
    pub(super) fn ask(
        &mut self,
        name: &ObjectName,
        alarm: &mut Alarm,
        fetcher: &mut Fetcher,
        port: &mut Port,
    ) {
        let (state_floor, event_floor) = (self.floor(), self.trail.floor.unwrap_or(0));
        for (line, stream, floor, lifetime) in [
            (&mut self.state, Stream::State, state_floor, LIFETIME),
            (&mut self.events, Stream::Events, event_floor, EVENTS_LIFETIME),
        ] {
            if line.due.take_if(|due| !alarm.awaits(*due, port.now)).is_some() {
                let asked = port.schema.read(name, stream, floor);
                (line.asked, line.asked_at) = (Some(asked.clone()), port.now);
                fetcher.fetch(asked, Purpose::Read(name.clone(), stream), lifetime, &[], port);
            }
        }
    }

    pub(super) fn accept(
        &mut self,
        name: &ObjectName,
        next: u64,
        envelope: Envelope,
        state: Bytes,
        port: &mut Port,
    ) -> Option<News> {
        let Envelope { motion, birth, manager } = envelope;
        let (seen_at, envelope_has_birth) = (port.now, birth.is_some());
        let birth = birth.or(self.life.map(|life| life.birth)).unwrap_or(seen_at.as_micros());
        (self.life, self.misses) =
            (Some(Life { birth, next, seen_at, envelope_has_birth, motion }), 0);
        self.trail.belongs_to(birth);
        port.census.place(Source::Fetched, name, Some(port.schema.octree.leaf(motion.position)));
        let manager = manager.or_else(|| Label::new("owner", name.owner()).ok())?;
        let (name, version, ring) = (name.clone(), next - 1, Ring::default());
        Some(News::Seen(Object {
            name,
            birth,
            term: 0,
            manager,
            version,
            motion,
            state_version: version,
            state,
            ring,
        }))
    }

    pub(super) fn end(
        &mut self,
        name: &ObjectName,
        is_removed: bool,
        fetcher: &mut Fetcher,
        news: &mut VecDeque<News>,
        port: &mut Port,
    ) {
        self.events.stop(fetcher);
        if self.life.take().is_some() {
            port.census.place(Source::Fetched, name, None);
            news.push_back(News::Gone { name: name.clone(), is_removed });
        }
    }
}

impl Line {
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

pub(super) fn judge(life: Option<Life>, birth: Option<u64>, next: u64, is_probe: bool) -> Verdict {
    let Some(life) = life else { return Verdict::Newer };
    let seen = (birth.unwrap_or(life.birth), next);
    match seen.cmp(&(life.birth, life.next)) {
        Ordering::Greater if seen.0 == life.birth => Verdict::Newer,
        Ordering::Greater => Verdict::Reborn,
        // A probe follows seconds of silence, so no cache holds an older answer.
        Ordering::Less if is_probe => Verdict::Reborn,
        Ordering::Equal if is_probe => Verdict::Unchanged,
        _ => Verdict::Stale,
    }
}
