//! Answers discovery Interests.
//!
//! Every node gets such an Interest, and only the first answer gets through. The best-informed node
//! should win, so each waits for longer the less of the octant it watches, and longer still if it
//! has nothing new to say about its own objects.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use bytes::Bytes;
use rand::Rng;
use vast_client::Time;

use super::pending::PendingInterest;
use super::segments::Segments;
use crate::context::Context;
use crate::listing::Listing;
use crate::octant_index::{OctantIndex, Source};
use crate::octree::Octant;
use crate::packet::{Interest, Meta};
use crate::schema::FRESHNESS;
use crate::timing::Alarm;

/// The wait of a node that watches none of the octant.
const UNWATCHED_DELAY: Duration = Duration::from_millis(100);
/// Random waits, with something new to say and without. They overlap, so that no node always loses.
const NEW_JITTER: Duration = Duration::from_millis(20);
const REPEAT_JITTER: Duration = Duration::from_millis(600);
/// How long an octant's answers are remembered after its last Interest.
const MEMORY: Duration = Duration::from_secs(2);
const OCTANTS_MAX: usize = 1 << 14;
const HELD_PER_OCTANT_MAX: usize = 32;
const TOLD_MAX: usize = 8;

/// How well a node knows an octant.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Knowledge {
    /// Not yet: a gateway's watch of it has still to take effect.
    Awaited,
    /// No other node got the Interest, so it answers at once.
    Sole,
    /// It watches this share of the octant. `has_unfetched` if it serves objects that nobody has
    /// fetched yet.
    Partial { share: f64, has_unfetched: bool },
}

#[derive(Debug)]
struct Held {
    pending: PendingInterest,
    digest: Bytes,
    came: Time,
    due: Option<Time>,
}

#[derive(Debug)]
struct Known {
    all: Listing,
    /// The digest of the names that this node serves, if there are any.
    served: Option<String>,
}

#[derive(Debug, Default)]
struct Asked {
    held: Vec<Held>,
    known: Option<Known>,
    is_stale: bool,
    /// The digests that have been answered since the served names last changed.
    told: VecDeque<Bytes>,
    until: Time,
}

#[derive(Debug, Default)]
pub(super) struct Listings {
    octants: BTreeMap<Octant, Asked>,
    touched: Vec<Octant>,
    pub(super) alarm: Alarm,
}

impl Listings {
    pub(super) fn hold(
        &mut self,
        octant: Octant,
        digest: Bytes,
        interest: &Interest,
        context: &mut Context,
    ) {
        if self.octants.len() >= OCTANTS_MAX && !self.octants.contains_key(&octant) {
            return context.shed(interest);
        }
        let (asked, pending) =
            (self.octants.entry(octant).or_default(), PendingInterest::new(interest, context.now));
        asked.until = asked.until.max(pending.until + MEMORY);
        if let Some(first) = asked.held.iter_mut().find(|held| held.pending.name == pending.name) {
            first.pending.renew(pending);
        } else if asked.held.len() < HELD_PER_OCTANT_MAX {
            asked.held.push(Held { pending, digest, came: context.now, due: None });
        } else {
            context.shed(interest);
        }
        self.touched.push(octant);
    }

    pub(super) fn turn(
        &mut self,
        segments: &mut Segments,
        context: &mut Context,
        knowledge: impl Fn(Octant) -> Knowledge,
    ) {
        let now = context.now;
        while let Some(leaf) = context.index.changed.pop_first() {
            for octant in leaf.lineage() {
                if let Some(asked) = self.octants.get_mut(&octant) {
                    asked.is_stale = true;
                    // Left to the sweep, which bounds how often a large listing is made.
                    self.alarm.set(now);
                }
            }
        }
        if self.alarm.fires(now) {
            self.octants.retain(|_, asked| self.alarm.set_if_future(asked.until, now));
            self.touched = self.octants.keys().copied().collect();
        }
        for octant in self.touched.drain(..) {
            let Some(asked) = self.octants.get_mut(&octant) else { continue };
            asked.held.retain(|held| held.pending.until > now);
            self.alarm.set(asked.until);
            if !asked.held.is_empty() {
                asked.answer(octant, knowledge(octant), &mut self.alarm, segments, context);
            }
        }
    }
}

impl Asked {
    /// Whether the served names have changed.
    fn refresh(&mut self, octant: Octant, index: &OctantIndex) -> bool {
        if !std::mem::take(&mut self.is_stale) && self.known.is_some() {
            return false;
        }
        let served = index.within(octant).filter(|(source, _)| *source == Source::Served);
        let served = Listing::of(served.map(|(_, name)| name));
        let served = (!served.content.is_empty()).then_some(served.digest);
        let has_changed = self.known.as_ref().is_none_or(|known| known.served != served);
        let all = Listing::of(index.within(octant).map(|(_, name)| name));
        self.known = Some(Known { all, served });
        has_changed
    }

    fn answer(
        &mut self,
        octant: Octant,
        knowledge: Knowledge,
        alarm: &mut Alarm,
        segments: &mut Segments,
        context: &mut Context,
    ) {
        let now = context.now;
        if matches!(knowledge, Knowledge::Awaited) {
            return alarm.set(now + FRESHNESS);
        }
        if self.refresh(octant, &context.index) {
            self.told.clear();
            self.held.iter_mut().for_each(|held| held.due = None);
        }
        let Some(Known { all, served }) = &self.known else { return };
        self.held.retain_mut(|held| {
            let delay = match knowledge {
                _ if held.digest == all.digest => None,
                Knowledge::Partial { share, .. } if share < 1.0 && all.content.is_empty() => None,
                Knowledge::Partial { share, has_unfetched } => {
                    let is_new =
                        served.is_some() && (has_unfetched || !self.told.contains(&held.digest));
                    let jitter = if is_new { NEW_JITTER } else { REPEAT_JITTER };
                    let delay = UNWATCHED_DELAY.mul_f64(1.0 - share)
                        + jitter.mul_f64(context.random.random());
                    Some(delay.min((held.pending.until - held.came).mul_f64(0.7)))
                }
                _ => Some(Duration::ZERO),
            };
            held.due = delay.map(|delay| held.due.unwrap_or(now + delay));
            if held.due.is_none_or(|due| alarm.set_if_future(due, now)) {
                return true;
            }
            let meta = Meta { freshness: FRESHNESS, ..Meta::default() };
            segments.answer(&held.pending, &all.digest, meta, all.content.clone(), context);
            self.told.truncate(TOLD_MAX - 1);
            self.told.push_front(held.digest.clone());
            false
        });
    }
}
