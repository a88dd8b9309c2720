//! Answers discovery Interests.
//!
//! Everyone hears such an Interest, and only the first answer gets through. So each node waits for
//! longer the less of the octant it knows, and longer still if it has nothing new of its own to say.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use bytes::Bytes;
use rand::Rng;
use vast_client::Time;

use super::asker::Asker;
use super::segments::Segments;
use crate::census::{Census, Listing, Source};
use crate::octree::Octant;
use crate::packet::{Interest, Meta};
use crate::port::Port;
use crate::schema::FRESHNESS;
use crate::timing::Alarm;

/// The wait of a node that watches none of the octant.
const IGNORANCE_DELAY: Duration = Duration::from_millis(100);
/// Random waits. They overlap, so that no node is outrun for ever.
const NEWS_JITTER: Duration = Duration::from_millis(20);
const REPEAT_JITTER: Duration = Duration::from_millis(600);
/// How long an octant's answers are remembered after its last Interest.
const MEMORY: Duration = Duration::from_secs(2);
const OCTANTS_MAX: usize = 1 << 14;
const HELD_PER_OCTANT_MAX: usize = 32;
const TOLD_MAX: usize = 8;

/// How well a node knows an octant.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Knowledge {
    /// It is finding out.
    Awaited,
    /// Nobody else was asked.
    Sole,
    /// It watches this share of it. `has_news` if it has objects that nobody has found yet.
    Partial { share: f64, has_news: bool },
}

#[derive(Debug)]
struct Held {
    asker: Asker,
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
        port: &mut Port,
    ) {
        if self.octants.len() >= OCTANTS_MAX && !self.octants.contains_key(&octant) {
            return port.shed(interest);
        }
        let (asked, asker) =
            (self.octants.entry(octant).or_default(), Asker::new(interest, port.now));
        asked.until = asked.until.max(asker.until + MEMORY);
        if let Some(first) = asked.held.iter_mut().find(|held| held.asker.name == asker.name) {
            first.asker.renew(asker);
        } else if asked.held.len() < HELD_PER_OCTANT_MAX {
            asked.held.push(Held { asker, digest, came: port.now, due: None });
        } else {
            port.shed(interest);
        }
        self.touched.push(octant);
    }

    pub(super) fn turn(
        &mut self,
        segments: &mut Segments,
        port: &mut Port,
        knowledge: impl Fn(Octant) -> Knowledge,
    ) {
        let now = port.now;
        while let Some(leaf) = port.census.changed.pop_first() {
            for octant in leaf.lineage() {
                if let Some(asked) = self.octants.get_mut(&octant) {
                    asked.is_stale = true;
                    // Left to the sweep, which bounds how often a large listing is made.
                    self.alarm.set(now);
                }
            }
        }
        if self.alarm.rings(now) {
            self.octants.retain(|_, asked| self.alarm.awaits(asked.until, now));
            self.touched = self.octants.keys().copied().collect();
        }
        for octant in self.touched.drain(..) {
            let Some(asked) = self.octants.get_mut(&octant) else { continue };
            asked.held.retain(|held| held.asker.until > now);
            self.alarm.set(asked.until);
            if !asked.held.is_empty() {
                asked.answer(octant, knowledge(octant), &mut self.alarm, segments, port);
            }
        }
    }
}

impl Asked {
    /// Whether the served names have changed.
    fn refresh(&mut self, octant: Octant, census: &Census) -> bool {
        if !std::mem::take(&mut self.is_stale) && self.known.is_some() {
            return false;
        }
        let served = census.within(octant).filter(|(source, _)| *source == Source::Served);
        let served = Listing::of(served.map(|(_, name)| name));
        let served = (!served.content.is_empty()).then_some(served.digest);
        let has_changed = self.known.as_ref().is_none_or(|known| known.served != served);
        let all = Listing::of(census.within(octant).map(|(_, name)| name));
        self.known = Some(Known { all, served });
        has_changed
    }

    fn answer(
        &mut self,
        octant: Octant,
        knowledge: Knowledge,
        alarm: &mut Alarm,
        segments: &mut Segments,
        port: &mut Port,
    ) {
        let now = port.now;
        if matches!(knowledge, Knowledge::Awaited) {
            return alarm.set(now + FRESHNESS);
        }
        if self.refresh(octant, &port.census) {
            self.told.clear();
            self.held.iter_mut().for_each(|held| held.due = None);
        }
        let Some(Known { all, served }) = &self.known else { return };
        self.held.retain_mut(|held| {
            let delay = match knowledge {
                _ if held.digest == all.digest => None,
                Knowledge::Partial { share, .. } if share < 1.0 && all.content.is_empty() => None,
                Knowledge::Partial { share, has_news } => {
                    let is_news =
                        served.is_some() && (has_news || !self.told.contains(&held.digest));
                    let jitter = if is_news { NEWS_JITTER } else { REPEAT_JITTER };
                    let delay =
                        IGNORANCE_DELAY.mul_f64(1.0 - share) + jitter.mul_f64(port.random.random());
                    Some(delay.min((held.asker.until - held.came).mul_f64(0.7)))
                }
                _ => Some(Duration::ZERO),
            };
            held.due = delay.map(|delay| held.due.unwrap_or(now + delay));
            if held.due.is_none_or(|due| alarm.awaits(due, now)) {
                return true;
            }
            let meta = Meta { freshness: FRESHNESS, ..Meta::default() };
            segments.answer(&held.asker, &all.digest, meta, all.content.clone(), port);
            self.told.truncate(TOLD_MAX - 1);
            self.told.push_front(held.digest.clone());
            false
        });
    }
}
