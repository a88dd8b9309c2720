//! Keeps one discovery Interest under way for each octant of a cover.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use vast_client::{ObjectName, Time};

use super::answer::Purpose;
use super::fetcher::{Fetcher, LIFETIME};
use crate::census::Listing;
use crate::octree::Octant;
use crate::packet::Name;
use crate::port::Port;
use crate::timing::Alarm;

/// Pauses before the next Interest. They bound the traffic while two nodes cannot agree.
const AFTER_NEWS: Duration = Duration::from_millis(50);
const AFTER_NOTHING_NEW: Duration = Duration::from_millis(250);
const AFTER_NACK: Duration = Duration::from_millis(500);
const NAMES_MAX: usize = 1 << 16;

#[derive(Debug, Default)]
struct Survey {
    /// The last answer. It counts into the digest, so that objects which this node does not fetch
    /// are not listed to it again and again.
    listed: Vec<ObjectName>,
    asked: Option<Name>,
    due: Time,
}

#[derive(Debug, Default)]
pub(super) struct Explorer {
    surveys: BTreeMap<Octant, Survey>,
    pub(super) alarm: Alarm,
}

impl Explorer {
    pub(super) fn set_cover(&mut self, cover: &[Octant], fetcher: &mut Fetcher, port: &mut Port) {
        self.surveys.retain(|octant, survey| {
            let is_kept = cover.contains(octant);
            survey.asked.iter().filter(|_| !is_kept).for_each(|name| fetcher.cancel(name));
            is_kept
        });
        for &octant in cover {
            self.surveys.entry(octant).or_insert_with(|| {
                let mut survey = Survey::default();
                survey.ask(octant, fetcher, port);
                survey
            });
        }
    }

    /// Returns the listed names that `is_new` picks. Silence confirms the last listing.
    pub(super) fn settle(
        &mut self,
        octant: Octant,
        content: Option<Bytes>,
        is_nacked: bool,
        is_new: impl Fn(&ObjectName) -> bool,
        now: Time,
    ) -> Vec<ObjectName> {
        let Some(survey) = self.surveys.get_mut(&octant) else { return Vec::new() };
        let mut pause = if is_nacked { AFTER_NACK } else { Duration::ZERO };
        if let Some(content) = content {
            let names = Listing::lines(&content).filter_map(|line| ObjectName::new(line).ok());
            let mut listed: Vec<ObjectName> = names.take(NAMES_MAX).collect();
            listed.sort_unstable();
            let is_news = |name| is_new(name) && survey.listed.binary_search(name).is_err();
            pause = if listed.iter().any(is_news) { AFTER_NEWS } else { AFTER_NOTHING_NEW };
            survey.listed = listed;
        }
        (survey.asked, survey.due) = (None, now + pause);
        self.alarm.set(survey.due);
        survey.listed.iter().filter(|name| is_new(name)).cloned().collect()
    }

    pub(super) fn turn(&mut self, fetcher: &mut Fetcher, port: &mut Port) {
        if self.alarm.rings(port.now) {
            for (&octant, survey) in &mut self.surveys {
                if survey.asked.is_none() && !self.alarm.awaits(survey.due, port.now) {
                    survey.ask(octant, fetcher, port);
                }
            }
        }
    }
}

impl Survey {
    fn ask(&mut self, octant: Octant, fetcher: &mut Fetcher, port: &mut Port) {
        let known = port.census.within(octant).map(|(_, name)| name);
        let digest = Listing::of(known.chain(&self.listed)).digest;
        let name = port.schema.discover(octant, &digest, port.signer.info.is_relayed);
        self.asked = Some(name.clone());
        fetcher.fetch(name, Purpose::Discover(octant), LIFETIME, &[], port);
    }
}
