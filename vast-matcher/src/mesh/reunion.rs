//! Losses across a partition that no lease can show any more, for which everyone gets a gap.
//!
//! That is so when the partition has outlasted the leases, or when a matcher that saw it has drained
//! and taken its claims along. A crash never leads here: the dead give no sign of life.

use std::collections::BTreeMap;
use std::time::Duration;

use vast_core::name::MatcherId;
use vast_core::time::Time;

use super::claims::HINDSIGHT;
use super::links::Links;
use super::message::{Message, ReunionMessage};

const MEMORY: Duration = Duration::from_secs(600);
const TESTAMENTS_MAX: usize = 256;

#[derive(Default)]
pub(super) struct Reunion {
    /// For each matcher that drained after losing links: whom it had lost, and when we learnt it.
    testaments: BTreeMap<MatcherId, (Vec<MatcherId>, Time)>,
    /// The warnings that have been passed on, by their maker and its time.
    warnings: BTreeMap<(MatcherId, Time), Time>,
    warned: Option<Time>,
}

impl Reunion {
    /// Each of these gives true if every client must get a gap.
    pub(super) fn on_link_up(
        &mut self,
        peer: MatcherId,
        lost_for: Option<Duration>,
        links: &mut Links,
    ) -> bool {
        // Only fresh ones travel, or they would be passed to and fro for ever.
        let now = links.now;
        for (&leaver, (lost, _)) in
            self.testaments.iter().filter(|(_, (_, heard))| now - *heard < HINDSIGHT)
        {
            links.send(
                peer,
                Message::Reunion(ReunionMessage::Testament { leaver, lost: lost.clone() }),
            );
        }
        // What was lost since a recent warning is recent too, and leases still show it.
        lost_for.is_some_and(|time| time > HINDSIGHT / 2)
            && self.warned.is_none_or(|at| links.now - at > HINDSIGHT / 4)
            && self.warn(links)
    }

    pub(super) fn handle(&mut self, message: ReunionMessage, links: &mut Links) -> bool {
        match &message {
            ReunionMessage::Warning { maker, made } => {
                let is_new = self.warnings.insert((*maker, *made), links.now).is_none();
                if is_new {
                    self.warned = Some(links.now);
                    flood(&message, links);
                }
                is_new
            }
            ReunionMessage::Testament { leaver, lost } => {
                if self.testaments.contains_key(leaver) || self.testaments.len() >= TESTAMENTS_MAX {
                    return false;
                }
                // Someone whom a leaver had lost was alive: this matcher, or another leaver.
                let was_alive =
                    lost.iter().any(|id| *id == links.me.id || self.testaments.contains_key(id))
                        || self.testaments.values().any(|(lost, _)| lost.contains(leaver));
                self.testaments.insert(*leaver, (lost.clone(), links.now));
                flood(&message, links);
                was_alive && self.warn(links)
            }
            ReunionMessage::Unknown => false,
        }
    }

    fn warn(&mut self, links: &mut Links) -> bool {
        self.handle(ReunionMessage::Warning { maker: links.me.id, made: links.now }, links)
    }

    pub(super) fn sweep(&mut self, now: Time) {
        self.warnings.retain(|_, heard| now - *heard < HINDSIGHT);
        self.testaments.retain(|_, (_, heard)| now - *heard < MEMORY);
    }
}

fn flood(message: &ReunionMessage, links: &mut Links) {
    for peer in links.peers() {
        links.send(peer, Message::Reunion(message.clone()));
    }
}
