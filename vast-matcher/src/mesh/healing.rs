//! Recognises a healed partition whose losses cannot be traced, so that every client gets a gap.
//!
//! Normally the leases that were in use during a partition show who has missed something. They cannot
//! when the partition has outlasted them, when a matcher has drained or crashed in it and taken its leases
//! along, or when the two sides are overlays that were founded apart. Each case is recognised by a sign of
//! life from the other side, so a crash alone never leads here.

use std::collections::BTreeMap;
use std::time::Duration;

use vast_core::name::MatcherId;
use vast_core::time::Time;
use vast_core::wire::client::LostHome;

use super::links::Links;
use super::suspects::LOSS_MEMORY;
use crate::wire::message::{HealingMessage, Message};

const MEMORY: Duration = Duration::from_secs(600);
const NOTICES_MAX: usize = 256;
const LOST_MAX: usize = 4096;
/// The warnings that clients can cause about one lost matcher, since a client may lie.
const REPORTS_MAX: u8 = 4;

/// A matcher whose link was up, has broken, and has not come back.
struct Lost {
    at: Time,
    reports: u8,
}

#[derive(Default)]
pub(super) struct Healing {
    timeout: Duration,
    lost: BTreeMap<MatcherId, Lost>,
    /// For each matcher that drained after losing links: whom it had lost, and when it drained.
    notices: BTreeMap<MatcherId, (Vec<MatcherId>, Time)>,
    /// The warnings that have been passed on, by their maker and its time.
    warnings: BTreeMap<(MatcherId, Time), Time>,
    warned: Option<Time>,
    /// The matcher that began this overlay. Of two that have grown together, the lower.
    pub(super) founder: Option<MatcherId>,
}

impl Healing {
    pub(super) fn new(timeout: Duration) -> Self {
        Self { timeout, ..Self::default() }
    }

    pub(super) fn on_link_broken(&mut self, peer: MatcherId, now: Time) {
        if self.lost.len() < LOST_MAX {
            self.lost.insert(peer, Lost { at: now, reports: 0 });
        }
    }

    pub(super) fn has_broken_link(&self) -> bool {
        !self.lost.is_empty()
    }

    /// A client resumes here. If its home served it for well after that fell silent for us, the home was
    /// cut off, and may have confirmed messages that never came here. True if every client must get a gap.
    pub(super) fn on_resume(&mut self, home: LostHome, links: &mut Links, now: Time) -> bool {
        let Some(lost) = self.lost.get_mut(&home.matcher) else { return false };
        let was_cut_off = home.heard + self.timeout / 2 > lost.at;
        let is_covered = self.warned.is_some_and(|at| at > home.heard + self.timeout / 4);
        if !was_cut_off || is_covered || lost.reports == REPORTS_MAX {
            return false;
        }
        lost.reports += 1;
        self.warn(links, now)
    }

    /// True if every client must get a gap.
    pub(super) fn on_link_up(
        &mut self,
        peer: MatcherId,
        lost_for: Option<Duration>,
        links: &mut Links,
        now: Time,
    ) -> bool {
        let founder = self.founder.map(HealingMessage::Founder);
        // Only fresh notices travel, or they would be passed to and fro for ever.
        let fresh = self.notices.iter().filter(|(_, (_, made))| now - *made < LOSS_MEMORY);
        let notices = fresh.map(|(&leaver, (lost, made))| HealingMessage::DrainNotice {
            leaver,
            lost: lost.clone(),
            age: now - *made,
        });
        for message in founder.into_iter().chain(notices) {
            links.send(peer, Message::Healing(message));
        }
        // After a recent warning another is needless: leases still show what was lost since.
        let has_outlasted_leases = lost_for.is_some_and(|time| time > LOSS_MEMORY / 2)
            && !self.has_warned_within(LOSS_MEMORY / 4, now);
        // Links that break together are given up within a heartbeat. A matcher that was lost later may
        // have published on our side of the partition, and then crashed.
        let parted_by = self.lost.remove(&peer).map(|lost| lost.at + self.timeout * 2 / 5);
        let has_lost_leases = parted_by.is_some_and(|by| self.lost.values().any(|it| it.at > by))
            && !self.has_warned_within(Duration::from_secs(1), now);
        (has_outlasted_leases || has_lost_leases) && self.warn(links, now)
    }

    /// True if every client must get a gap.
    pub(super) fn handle(
        &mut self,
        message: HealingMessage,
        has_site: bool,
        links: &mut Links,
        now: Time,
    ) -> bool {
        match &message {
            &HealingMessage::GapWarning { maker, made } => {
                self.pass_warning_on(maker, made, links, now)
            }
            HealingMessage::DrainNotice { leaver, lost, age } => {
                if self.notices.contains_key(leaver) || self.notices.len() >= NOTICES_MAX {
                    return false;
                }
                // It was a partition, not a crash, if a matcher that the leaver had lost is alive: this
                // one, or one that left a notice too. A joiner, which has no site yet, ignores such a
                // pair, since it gets both from a matcher that has already warned of them.
                let has_counterpart = lost.iter().any(|id| self.notices.contains_key(id))
                    || self.notices.values().any(|(lost, _)| lost.contains(leaver));
                let was_alive = lost.contains(&links.me.id) || (has_counterpart && has_site);
                tracing::debug!(%leaver, ?lost, was_alive, "drain notice");
                self.notices.insert(*leaver, (lost.clone(), now - MEMORY.min(*age)));
                flood(&message, links);
                was_alive && self.warn(links, now)
            }
            &HealingMessage::Founder(theirs) => {
                if self.founder.is_some_and(|ours| ours <= theirs) {
                    return false;
                }
                // The warning goes first, so that those who follow need not make another.
                let has_healed = self.founder.replace(theirs).is_some()
                    && !self.has_warned_within(Duration::from_secs(1), now)
                    && self.warn(links, now);
                flood(&message, links);
                has_healed
            }
            HealingMessage::Unknown => false,
        }
    }

    fn has_warned_within(&self, time: Duration, now: Time) -> bool {
        self.warned.is_some_and(|at| now - at <= time)
    }

    fn warn(&mut self, links: &mut Links, now: Time) -> bool {
        self.pass_warning_on(links.me.id, now, links, now)
    }

    fn pass_warning_on(
        &mut self,
        maker: MatcherId,
        made: Time,
        links: &mut Links,
        now: Time,
    ) -> bool {
        let is_new = self.warnings.insert((maker, made), now).is_none();
        if is_new {
            self.warned = Some(now);
            flood(&HealingMessage::GapWarning { maker, made }, links);
        }
        is_new
    }

    pub(super) fn sweep(&mut self, now: Time) {
        self.warnings.retain(|_, heard| now - *heard < LOSS_MEMORY);
        self.lost.retain(|_, lost| now - lost.at < MEMORY);
        self.notices.retain(|_, (_, made)| now - *made < MEMORY);
    }
}

fn flood(message: &HealingMessage, links: &mut Links) {
    for peer in links.peers() {
        links.send(peer, Message::Healing(message.clone()));
    }
}
