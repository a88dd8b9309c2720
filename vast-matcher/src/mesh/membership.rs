//! A matcher's life in the overlay: joining, serving, and leaving with nothing lost.

use std::time::Duration;

use tracing::{info, warn};
use vast_core::geometry::{Rect, Xy};
use vast_core::time::Time;
use vast_core::wire::cluster::{Contact, Phase};

use super::Mesh;
use crate::settings::{MatcherSettings, Placement};
use crate::wire::message::{Purpose, SiteRecord};

/// After withdrawing, a matcher keeps passing routes on, for those that have yet to hear that it has gone.
const LINGER: Duration = Duration::from_millis(1500);
/// A drain in which no client has left for this long has nowhere to send them.
const STALL: Duration = Duration::from_secs(6);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Goal {
    Retire,
    Exit,
}

#[derive(Clone, Copy)]
enum Step {
    Waiting,
    /// The owner of the site is being looked for.
    Seeking {
        site: Xy,
    },
    /// Its new neighbours have yet to answer.
    Greeting,
    Serving,
    /// It hands all its clients off.
    Emptying {
        goal: Goal,
        since: Time,
        progressed_at: Time,
        clients: usize,
    },
    Lingering {
        goal: Goal,
        until: Time,
    },
    Finished,
}

pub(crate) struct Membership {
    step: Step,
    pub(crate) is_spare: bool,
    pub(crate) rest_site: Option<Xy>,
    pub(crate) is_placed: bool,
    is_drain_wanted: bool,
    drain_timeout: Duration,
    /// How long emptying may go on with no client leaving.
    patience: Duration,
}

impl Membership {
    pub(crate) fn new(placement: Placement, settings: &MatcherSettings) -> Self {
        Self {
            step: Step::Waiting,
            is_spare: placement == Placement::Spare,
            rest_site: if let Placement::At(site) = placement { Some(site) } else { None },
            is_placed: false,
            is_drain_wanted: false,
            drain_timeout: settings.drain_timeout,
            patience: STALL.max(settings.client_timeout + LINGER),
        }
    }

    pub(crate) fn phase(&self) -> Phase {
        match self.step {
            _ if self.is_drain_wanted => Phase::Draining,
            Step::Waiting if self.is_spare => Phase::Spare,
            Step::Waiting => Phase::Unplaced,
            Step::Seeking { .. } | Step::Greeting => Phase::Joining,
            Step::Serving => Phase::Active,
            Step::Emptying { .. } | Step::Lingering { .. } | Step::Finished => Phase::Retiring,
        }
    }

    pub(crate) fn takes_clients(&self) -> bool {
        self.phase() == Phase::Active
    }

    /// Whether every client must be handed off.
    pub(crate) fn is_emptying(&self) -> bool {
        matches!(self.step, Step::Emptying { .. })
    }

    pub(crate) fn is_finished(&self) -> bool {
        matches!(self.step, Step::Finished)
    }

    pub(crate) fn place(
        &mut self,
        site: Xy,
        via: Option<&Contact>,
        name_plane: Rect,
        mesh: &mut Mesh,
    ) {
        let is_waiting = matches!(self.step, Step::Waiting | Step::Seeking { .. });
        if !is_waiting || self.is_drain_wanted || site.check().and(name_plane.check()).is_err() {
            return;
        }
        (mesh.name_plane, self.is_placed) = (name_plane, true);
        if !self.is_spare {
            self.rest_site.get_or_insert(site);
        }
        if via.is_some() {
            mesh.route(Purpose::Join, site, via);
            self.step = Step::Seeking { site };
        } else {
            mesh.found(site);
            self.step = Step::Greeting;
        }
    }

    pub(crate) fn on_owner_found(&mut self, owner: SiteRecord, mesh: &mut Mesh, now: Time) {
        if let Step::Seeking { site } = self.step {
            mesh.set_site(Some(site));
            mesh.overlay.consider(owner, &mesh.links, now);
            self.step = Step::Greeting;
        }
    }

    pub(crate) fn move_site(&self, site: Xy, mesh: &mut Mesh) {
        if self.phase() == Phase::Active
            && site.check().is_ok()
            && mesh.overlay.site() != Some(site)
        {
            mesh.set_site(Some(site));
        }
    }

    pub(crate) fn retire(&mut self, now: Time) {
        if self.is_spare && self.phase() == Phase::Active {
            self.step = Step::Emptying {
                goal: Goal::Retire,
                since: now,
                progressed_at: now,
                clients: usize::MAX,
            };
        }
    }

    pub(crate) fn drain(&mut self) {
        self.is_drain_wanted = true;
    }

    /// A client that has yet to leave is on its way to that.
    pub(crate) fn note_progress(&mut self, now: Time) {
        if let Step::Emptying { progressed_at, .. } = &mut self.step {
            *progressed_at = now;
        }
    }

    /// Takes the next step, with `count` clients here. True if a drain has given up on handing them off,
    /// so that their sessions must be ended.
    #[must_use]
    pub(crate) fn advance(&mut self, count: usize, mesh: &mut Mesh, now: Time) -> bool {
        self.step = match self.step {
            Step::Finished => Step::Finished,
            Step::Waiting | Step::Seeking { .. } if self.is_drain_wanted => {
                Step::Lingering { goal: Goal::Exit, until: now }
            }
            Step::Greeting | Step::Serving | Step::Emptying { goal: Goal::Retire, .. }
                if self.is_drain_wanted =>
            {
                info!(clients = count, "draining");
                Step::Emptying { goal: Goal::Exit, since: now, progressed_at: now, clients: count }
            }
            Step::Greeting if mesh.overlay.is_settled() => {
                info!(
                    site = mesh.overlay.site().map(tracing::field::display),
                    "joined the overlay"
                );
                Step::Serving
            }
            Step::Emptying { goal, .. } if count == 0 => {
                mesh.withdraw(now);
                let is_alone = mesh.links.len() == 0;
                Step::Lingering { goal, until: if is_alone { now } else { now + LINGER } }
            }
            Step::Emptying { goal, since, clients, .. } if count < clients => {
                Step::Emptying { goal, since, progressed_at: now, clients: count }
            }
            Step::Emptying { goal, since, progressed_at, .. }
                if now - progressed_at > self.patience || now - since > self.drain_timeout =>
            {
                if goal == Goal::Exit {
                    warn!(
                        clients = count,
                        "no other matcher took these clients, so they must resume"
                    );
                    return true;
                }
                Step::Serving
            }
            Step::Lingering { goal, until }
                if now >= until && (mesh.overlay.is_settled() || now - until > STALL) =>
            {
                mesh.leave();
                if goal == Goal::Exit || self.is_drain_wanted {
                    Step::Finished
                } else {
                    Step::Waiting
                }
            }
            step => step,
        };
        false
    }
}
