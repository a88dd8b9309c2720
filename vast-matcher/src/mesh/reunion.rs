//! Losses across a partition that no lease can show any more, for which everyone gets a gap.
//!
//! That is so when the partition has outlasted the leases, when a matcher that saw it has drained and
//! taken its claims along, or when the sides are overlays that were founded apart. A crash never
//! leads here: the dead give no sign of life.

use std::collections::BTreeMap;
use std::time::Duration;

use vast_core::name::MatcherId;
use vast_core::time::Time;

use super::links::Links;
use super::message::{Message, ReunionMessage};
use super::suspects::HINDSIGHT;

const MEMORY: Duration = Duration::from_secs(600);
const TESTAMENTS_MAX: usize = 256;

#[derive(Default)]
pub(super) struct Reunion {
    /// For each matcher that drained after losing links: whom it had lost, and when it drained.
    testaments: BTreeMap<MatcherId, (Vec<MatcherId>, Time)>,
    /// The warnings that have been passed on, by their maker and its time.
    warnings: BTreeMap<(MatcherId, Time), Time>,
    warned: Option<Time>,
    /// The matcher that began this overlay. Of two that have grown together, the lower.
    pub(super) founder: Option<MatcherId>,
}

impl Reunion {
    /// Each of these gives true if every client must get a gap.
    pub(super) fn on_link_up(
        &mut self,
        peer: MatcherId,
        lost_for: Option<Duration>,
        links: &mut Links,
    ) -> bool {
        let founder = self.founder.map(ReunionMessage::Founder);
        // Only fresh ones travel, or they would be passed to and fro for ever.
        let now = links.now;
        let fresh = self.testaments.iter().filter(|(_, (_, made))| now - *made < HINDSIGHT);
        let testaments = fresh.map(|(&leaver, (lost, made))| ReunionMessage::Testament {
            leaver,
            lost: lost.clone(),
            age: now - *made,
        });
        for message in founder.into_iter().chain(testaments) {
            links.send(peer, Message::Reunion(message));
        }
        // What was lost since a recent warning is recent too, and leases still show it.
        lost_for.is_some_and(|time| time > HINDSIGHT / 2)
            && !self.has_warned_within(HINDSIGHT / 4, now)
            && self.warn(links)
    }

    pub(super) fn handle(
        &mut self,
        message: ReunionMessage,
        has_site: bool,
        links: &mut Links,
    ) -> bool {
        match &message {
            &ReunionMessage::Warning { maker, made } => self.pass_warning_on(maker, made, links),
            ReunionMessage::Testament { leaver, lost, age } => {
                if self.testaments.contains_key(leaver) || self.testaments.len() >= TESTAMENTS_MAX {
                    return false;
                }
                // Someone whom a leaver had lost was alive: this matcher, or another leaver. A joiner
                // is given both testaments by a matcher that has drawn that conclusion long ago.
                let has_counterpart = lost.iter().any(|id| self.testaments.contains_key(id))
                    || self.testaments.values().any(|(lost, _)| lost.contains(leaver));
                let was_alive = lost.contains(&links.me.id) || (has_counterpart && has_site);
                tracing::debug!(%leaver, ?lost, was_alive, "testament");
                self.testaments.insert(*leaver, (lost.clone(), links.now - MEMORY.min(*age)));
                flood(&message, links);
                was_alive && self.warn(links)
            }
            &ReunionMessage::Founder(theirs) => {
                if self.founder.is_some_and(|ours| ours <= theirs) {
                    return false;
                }
                // The warning goes first, so that those who follow need not make another.
                let is_reunion = self.founder.replace(theirs).is_some()
                    && !self.has_warned_within(Duration::from_secs(1), links.now)
                    && self.warn(links);
                flood(&message, links);
                is_reunion
            }
            ReunionMessage::Unknown => false,
        }
    }

    fn has_warned_within(&self, time: Duration, now: Time) -> bool {
        self.warned.is_some_and(|at| now - at <= time)
    }

    fn warn(&mut self, links: &mut Links) -> bool {
        self.pass_warning_on(links.me.id, links.now, links)
    }

    fn pass_warning_on(&mut self, maker: MatcherId, made: Time, links: &mut Links) -> bool {
        let is_new = self.warnings.insert((maker, made), links.now).is_none();
        if is_new {
            self.warned = Some(links.now);
            flood(&ReunionMessage::Warning { maker, made }, links);
        }
        is_new
    }

    pub(super) fn sweep(&mut self, now: Time) {
        self.warnings.retain(|_, heard| now - *heard < HINDSIGHT);
        self.testaments.retain(|_, (_, made)| now - *made < MEMORY);
    }
}

fn flood(message: &ReunionMessage, links: &mut Links) {
    for peer in links.peers() {
        links.send(peer, Message::Reunion(message.clone()));
    }
}
