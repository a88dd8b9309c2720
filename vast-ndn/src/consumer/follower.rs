//! The consumer's half of the version-floor protocol: having seen version 7, it asks for floor 8,
//! and the producer holds that Interest until it has version 8 or later.
//!
//! An object at rest and a dead producer both leave an Interest unanswered, and so does a producer
//! that has started again at version 0. Floor 0 is always answered at once, so after a silence the
//! follower asks for that instead.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Bound;
use std::time::Duration;

use bytes::Bytes;
use vast_client::{ObjectName, Time};
use vast_core::wire::object::Motion;

use super::answer::Answer;
use super::event_cursor::EventCursor;
use super::fetcher::{Fetcher, Miss};
use super::followed::{Followed, MISSES_TO_PROBE, Verdict, judge};
use super::notice::Notice;
use crate::context::Context;
use crate::envelope::Envelope;
use crate::octant_index::Source;
use crate::position::PositionRule;
use crate::timing::Alarm;

/// Unanswered Interests in a row, after which an object is gone.
const MISSES_TO_GIVE_UP: u32 = 7;
/// After a Nack or an answer of no use.
const PAUSE: Duration = Duration::from_millis(500);
/// Bounds the rate against a producer that always has a new version.
const INTERVAL_MIN: Duration = Duration::from_millis(2);
/// How long a gateway leaves alone what another gateway serves.
const RELAYED_PAUSE: Duration = Duration::from_secs(5);
const CURSORS_MAX: usize = 4096;

#[derive(Clone, Debug)]
pub(crate) struct Policy {
    pub(crate) rules: Vec<PositionRule>,
    /// Whether to accept what a gateway has relayed. A gateway does not, which keeps two of them
    /// from making a loop.
    pub(crate) takes_relayed: bool,
    pub(crate) objects_max: usize,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Pace {
    /// From one version to the Interest for the next.
    pub(crate) sleep: Duration,
    pub(crate) wants_events: bool,
}

#[derive(Debug)]
pub(super) struct Follower {
    policy: Policy,
    followed: BTreeMap<ObjectName, Followed>,
    /// The cursors of objects that are no longer followed, so that no event comes twice if one is
    /// followed again.
    cursors: BTreeMap<ObjectName, EventCursor>,
    pub(super) rtt: Option<Duration>,
    pub(super) alarm: Alarm,
}

impl Follower {
    pub(super) fn new(policy: Policy) -> Self {
        let (followed, cursors, alarm) = Default::default();
        Self { policy, followed, cursors, rtt: None, alarm }
    }

    pub(super) fn follows(&self, name: &str) -> bool {
        self.followed.contains_key(name)
    }

    /// Whether the object's producer is some other program, which may know nothing of repeats.
    pub(super) fn has_foreign_producer(&self, name: &str) -> bool {
        self.followed.get(name).and_then(|it| it.life).is_some_and(|life| !life.envelope_has_birth)
    }

    pub(super) fn follow(
        &mut self,
        name: ObjectName,
        is_pinned: bool,
        fetcher: &mut Fetcher,
        context: &mut Context,
    ) {
        if let Some(followed) = self.followed.get_mut(&name) {
            return followed.is_pinned |= is_pinned;
        } else if self.followed.len() >= self.policy.objects_max {
            return context.counters.shed += 1;
        }
        let cursor = self.cursors.remove(&name).unwrap_or_default();
        let mut followed = Followed { cursor, is_pinned, ..Followed::default() };
        followed.state.due = Some(context.now);
        followed.ask(&name, &mut self.alarm, fetcher, context);
        self.followed.insert(name, followed);
    }

    pub(super) fn unfollow(
        &mut self,
        name: &ObjectName,
        fetcher: &mut Fetcher,
        context: &mut Context,
    ) {
        let Some(mut followed) = self.followed.remove(name) else { return };
        followed.state.stop(fetcher);
        followed.events.stop(fetcher);
        context.index.place(Source::Fetched, name, None);
        if followed.cursor.floor.is_some() {
            self.keep_cursor(name.clone(), followed.cursor);
        }
    }

    fn keep_cursor(&mut self, name: ObjectName, cursor: EventCursor) {
        if self.cursors.len() >= CURSORS_MAX {
            self.cursors.pop_first();
        }
        self.cursors.insert(name, cursor);
    }

    pub(super) fn set_event_floor(&mut self, name: ObjectName, number: u64) {
        match self.followed.get_mut(&name) {
            Some(it) if it.events.asked.is_some() => {
                it.cursor.floor = it.cursor.floor.max(Some(number))
            }
            Some(it) => it.cursor.floor = Some(number),
            None => self.keep_cursor(name, EventCursor::starting_at(number)),
        }
    }

    pub(super) fn pace(
        &mut self,
        name: &ObjectName,
        pace: Pace,
        fetcher: &mut Fetcher,
        context: &mut Context,
    ) {
        let Some(followed) = self.followed.get_mut(name) else { return };
        let Some(life) = followed.life else { return };
        let Followed { state, events, misses, .. } = followed;
        if state.asked.is_none() && *misses == 0 {
            state.due = Some((life.seen_at + pace.sleep).max(state.asked_at + INTERVAL_MIN));
        }
        if !(pace.wants_events && life.envelope_has_birth) {
            events.stop(fetcher);
        } else if events.asked.is_none() {
            events.due.get_or_insert(context.now);
        }
        followed.ask(name, &mut self.alarm, fetcher, context);
    }

    pub(super) fn turn(&mut self, fetcher: &mut Fetcher, context: &mut Context) {
        if self.alarm.fires(context.now) {
            for (name, followed) in &mut self.followed {
                followed.ask(name, &mut self.alarm, fetcher, context);
            }
        }
    }

    /// Reads an object's position by the first rule that fits. If none does, the object is put
    /// where another of the same owner was last seen.
    fn locate(&self, name: &ObjectName, answer: &Answer, now: Time) -> Option<(Envelope, Bytes)> {
        let (envelope, content) = (answer.meta.envelope.as_deref(), &answer.content);
        self.policy.rules.iter().find_map(|rule| rule.read(envelope, content, now)).or_else(|| {
            let prefix = &name[..=name.owner().len()];
            let siblings =
                self.followed.range::<str, _>((Bound::Included(prefix), Bound::Unbounded));
            let siblings = siblings.take_while(|(other, _)| other.starts_with(prefix));
            let lives = siblings.filter(|(other, _)| *other != name).filter_map(|(_, it)| it.life);
            let position = lives.max_by_key(|life| life.seen_at)?.motion.position;
            let motion = Motion { position, ..Default::default() };
            Some((Envelope { motion, birth: None, manager: None }, content.clone()))
        })
    }

    pub(super) fn state(
        &mut self,
        name: &ObjectName,
        result: Result<Answer, Miss>,
        fetcher: &mut Fetcher,
        notices: &mut VecDeque<Notice>,
        context: &mut Context,
    ) {
        let now = context.now;
        let located = result.as_ref().ok().and_then(|answer| self.locate(name, answer, now));
        let Some(followed) = self.followed.get_mut(name) else { return };
        followed.state.asked = None;
        let is_probe = followed.floor() == 0;
        let pause = match (result, located) {
            (Err(Miss::TimedOut), _) => Duration::ZERO,
            (Ok(answer), _) if answer.is_relayed && !self.policy.takes_relayed => {
                if followed.life.is_some() { PAUSE } else { RELAYED_PAUSE }
            }
            (Ok(answer), _) if answer.meta.is_denial => {
                followed.end(name, true, fetcher, notices, context);
                followed.misses = MISSES_TO_GIVE_UP;
                PAUSE
            }
            (Ok(Answer { next: Some(next @ 1..), .. }), Some((envelope, state))) => {
                if is_probe {
                    let sample = now - followed.state.asked_at;
                    self.rtt = Some(self.rtt.map_or(sample, |rtt| (rtt * 7 + sample) / 8));
                }
                match judge(followed.life, envelope.birth, next, is_probe) {
                    Verdict::Stale => PAUSE,
                    Verdict::Unchanged => {
                        (followed.misses, followed.state.due) = (0, Some(now));
                        return followed.ask(name, &mut self.alarm, fetcher, context);
                    }
                    verdict => {
                        if verdict == Verdict::Reborn {
                            followed.end(name, true, fetcher, notices, context);
                        }
                        return notices
                            .extend(followed.accept(name, next, envelope, state, context));
                    }
                }
            }
            (Ok(_), _) => {
                context.counters.unplaced += 1;
                PAUSE
            }
            (Err(Miss::Nacked(_)), _) => PAUSE,
        };
        followed.misses = followed.misses.saturating_add(1);
        let patience = if followed.life.is_some() { MISSES_TO_GIVE_UP } else { MISSES_TO_PROBE };
        if followed.misses >= patience {
            followed.end(name, false, fetcher, notices, context);
            if !followed.is_pinned {
                return self.unfollow(name, fetcher, context);
            }
        }
        followed.state.due = Some(now + pause);
        followed.ask(name, &mut self.alarm, fetcher, context);
    }

    pub(super) fn events(
        &mut self,
        name: &ObjectName,
        result: Result<Answer, Miss>,
        notices: &mut VecDeque<Notice>,
        context: &mut Context,
    ) {
        let Some(followed) = self.followed.get_mut(name) else { return };
        let is_fine = match result {
            Ok(answer) if answer.is_relayed && !self.policy.takes_relayed => false,
            Ok(answer) => followed.cursor.advance(name, &answer, notices).is_some(),
            Err(miss) => miss == Miss::TimedOut,
        };
        let due =
            if is_fine { followed.events.asked_at + INTERVAL_MIN } else { context.now + PAUSE };
        // The next Interest is sent in `turn`, which a client skips while its event queue is full.
        (followed.events.asked, followed.events.due) = (None, Some(due));
        self.alarm.set(due);
    }
}
