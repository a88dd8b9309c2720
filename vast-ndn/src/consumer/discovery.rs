//! Keeps one discovery Interest under way for each octant of a cover: the octants that hold the
//! watched areas.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use vast_client::{ObjectName, Time};

use super::answer::Purpose;
use super::fetcher::{Fetcher, LIFETIME};
use crate::context::Context;
use crate::listing::Listing;
use crate::octree::Octant;
use crate::packet::Name;
use crate::timing::Alarm;

/// Pauses before the next Interest. They bound the traffic while two nodes cannot agree.
const AFTER_NEW_NAMES: Duration = Duration::from_millis(50);
const AFTER_NOTHING_NEW: Duration = Duration::from_millis(250);
const AFTER_NACK: Duration = Duration::from_millis(500);
const NAMES_MAX: usize = 1 << 16;

#[derive(Debug, Default)]
struct OctantQuery {
    /// The names in the last answer. They count into the digest that this node sends, so that
    /// objects which it does not fetch are not listed to it again and again.
    listed: Vec<ObjectName>,
    asked: Option<Name>,
    due: Time,
}

#[derive(Debug, Default)]
pub(super) struct Discovery {
    queries: BTreeMap<Octant, OctantQuery>,
    pub(super) alarm: Alarm,
}

impl Discovery {
    pub(super) fn set_cover(
        &mut self,
        cover: &[Octant],
        fetcher: &mut Fetcher,
        context: &mut Context,
    ) {
        self.queries.retain(|octant, query| {
            let is_kept = cover.contains(octant);
            query.asked.iter().filter(|_| !is_kept).for_each(|name| fetcher.cancel(name));
            is_kept
        });
        for &octant in cover {
            self.queries.entry(octant).or_insert_with(|| {
                let mut query = OctantQuery::default();
                query.ask(octant, fetcher, context);
                query
            });
        }
    }

    /// Takes the outcome of an octant's Interest, and returns the listed names that `is_new` picks.
    /// A producer stays silent if the digests agree, so without `content` the last listing still
    /// holds.
    pub(super) fn settle(
        &mut self,
        octant: Octant,
        content: Option<Bytes>,
        is_nacked: bool,
        is_new: impl Fn(&ObjectName) -> bool,
        now: Time,
    ) -> Vec<ObjectName> {
        let Some(query) = self.queries.get_mut(&octant) else { return Vec::new() };
        let mut pause = if is_nacked { AFTER_NACK } else { Duration::ZERO };
        if let Some(content) = content {
            let names = Listing::lines(&content).filter_map(|line| ObjectName::new(line).ok());
            let mut listed: Vec<ObjectName> = names.take(NAMES_MAX).collect();
            listed.sort_unstable();
            let is_fresh = |name| is_new(name) && query.listed.binary_search(name).is_err();
            pause = if listed.iter().any(is_fresh) { AFTER_NEW_NAMES } else { AFTER_NOTHING_NEW };
            query.listed = listed;
        }
        (query.asked, query.due) = (None, now + pause);
        self.alarm.set(query.due);
        query.listed.iter().filter(|name| is_new(name)).cloned().collect()
    }

    pub(super) fn turn(&mut self, fetcher: &mut Fetcher, context: &mut Context) {
        if self.alarm.fires(context.now) {
            for (&octant, query) in &mut self.queries {
                if query.asked.is_none() && !self.alarm.set_if_future(query.due, context.now) {
                    query.ask(octant, fetcher, context);
                }
            }
        }
    }
}

impl OctantQuery {
    fn ask(&mut self, octant: Octant, fetcher: &mut Fetcher, context: &mut Context) {
        let known = context.index.within(octant).map(|(_, name)| name);
        let digest = Listing::of(known.chain(&self.listed)).digest;
        let name = context.schema.discover(octant, &digest, context.signer.info.is_relayed);
        self.asked = Some(name.clone());
        fetcher.fetch(name, Purpose::Discover(octant), LIFETIME, &[], context);
    }
}
