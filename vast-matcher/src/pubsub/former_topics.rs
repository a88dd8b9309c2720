//! The topics that a client has lately stopped listening to here. A loss in them may only show later.

use std::time::Duration;

use vast_core::time::Time;

use crate::wire::topic::Topic;

const TOPICS_MAX: usize = 64;

#[derive(Default)]
pub(super) struct FormerTopics {
    ends: Vec<(Topic, Time)>,
    /// The latest end of a topic that there was no room for.
    forgotten_at: Time,
}

impl FormerTopics {
    pub(super) fn note(&mut self, topic: Topic, at: Time) {
        if let Some((_, end)) = self.ends.iter_mut().find(|(other, _)| *other == topic) {
            *end = at.max(*end);
            return;
        }
        if self.ends.len() == TOPICS_MAX {
            self.forgotten_at = self.forgotten_at.max(self.ends.remove(0).1);
        }
        self.ends.push((topic, at));
    }

    pub(super) fn add(&mut self, other: &Self) {
        self.forgotten_at = self.forgotten_at.max(other.forgotten_at);
        other.ends.iter().for_each(|(topic, at)| self.note(*topic, *at));
    }

    /// Whether a loss can have hit one of them. `window_of` tells how long ago a topic's loss may have
    /// begun, and `window_max` is the longest of those.
    pub(super) fn may_have_missed(
        &self,
        window_of: impl Fn(&Topic) -> Option<Duration>,
        window_max: Duration,
        now: Time,
    ) -> bool {
        let was_hit =
            |(topic, end): &(Topic, Time)| window_of(topic).is_some_and(|it| now - *end < it);
        now - self.forgotten_at < window_max || self.ends.iter().any(was_hit)
    }
}
