//! A matcher's life in the overlay: joining, serving, and leaving with nothing lost.

use std::time::Duration;

use tracing::{info, warn};
use vast_core::geometry::{Rect, Xy};
use vast_core::time::Time;
use vast_core::wire::cluster::{Contact, Phase};

use crate::home::ending::{self, Exit};
use crate::home::{Cx, Home};
use crate::mesh::Mesh;
use crate::mesh::message::{Purpose, Sighting};
use crate::settings::Placement;

/// After withdrawing, a matcher keeps pointing the way until nobody can still be sent to it.
const LINGER: Duration = Duration::from_millis(1500);
/// A drain in which no client has left for this long has nowhere to send them.
const STALL: Duration = Duration::from_secs(6);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Fate {
    Retire,
    Exit,
}

#[derive(Clone, Copy)]
enum Step {
    Waiting,
    /// The owner of the site is being sought.
    Seeking {
        site: Xy,
    },
    Meeting,
    Serving,
    Emptying {
        fate: Fate,
        since: Time,
        progressed: Time,
        clients: usize,
    },
    Lingering {
        fate: Fate,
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
}

impl Membership {
    pub(crate) fn new(placement: Placement) -> Self {
        Self {
            step: Step::Waiting,
            is_spare: placement == Placement::Spare,
            rest_site: if let Placement::At(site) = placement { Some(site) } else { None },
            is_placed: false,
            is_drain_wanted: false,
        }
    }

    pub(crate) fn phase(&self) -> Phase {
        match self.step {
            _ if self.is_drain_wanted => Phase::Draining,
            Step::Waiting if self.is_spare => Phase::Spare,
            Step::Waiting => Phase::Unplaced,
            Step::Seeking { .. } | Step::Meeting => Phase::Joining,
            Step::Serving => Phase::Active,
            Step::Emptying { .. } | Step::Lingering { .. } | Step::Finished => Phase::Retiring,
        }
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
            self.step = Step::Meeting;
        }
    }

    pub(crate) fn on_owner_found(&mut self, owner: Sighting, mesh: &mut Mesh) {
        if let Step::Seeking { site } = self.step {
            mesh.set_site(Some(site));
            mesh.overlay.hear_of(owner, &mesh.links);
            self.step = Step::Meeting;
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
                fate: Fate::Retire,
                since: now,
                progressed: now,
                clients: usize::MAX,
            };
        }
    }

    pub(crate) fn drain(&mut self) {
        self.is_drain_wanted = true;
    }

    pub(crate) fn advance(&mut self, home: &mut Home, cx: &mut Cx<'_>) {
        let (now, count) = (cx.now, home.sessions.len());
        self.step = match self.step {
            Step::Finished => Step::Finished,
            Step::Waiting | Step::Seeking { .. } if self.is_drain_wanted => {
                Step::Lingering { fate: Fate::Exit, until: now }
            }
            Step::Meeting | Step::Serving | Step::Emptying { fate: Fate::Retire, .. }
                if self.is_drain_wanted =>
            {
                info!(clients = count, "draining");
                Step::Emptying { fate: Fate::Exit, since: now, progressed: now, clients: count }
            }
            Step::Meeting if cx.mesh.overlay.is_settled() => {
                info!(
                    site = cx.mesh.overlay.site().map(tracing::field::display),
                    "joined the overlay"
                );
                Step::Serving
            }
            Step::Emptying { fate, .. } if count == 0 => {
                cx.mesh.withdraw();
                let is_alone = cx.mesh.links.len() == 0;
                Step::Lingering { fate, until: if is_alone { now } else { now + LINGER } }
            }
            Step::Emptying { fate, since, clients, .. } if count < clients => {
                Step::Emptying { fate, since, progressed: now, clients: count }
            }
            Step::Emptying { fate, since, progressed, .. }
                if now - progressed > STALL.max(home.settings.client_timeout + LINGER)
                    || now - since > home.settings.drain_timeout =>
            {
                if fate == Fate::Retire {
                    Step::Serving
                } else {
                    warn!(
                        clients = count,
                        "no other matcher took these clients, so they must resume"
                    );
                    for slot in home.sessions.select(|_| true) {
                        ending::end(
                            home,
                            slot,
                            Exit::Interrupted("the matcher is shutting down"),
                            cx,
                        );
                    }
                    self.step
                }
            }
            Step::Lingering { fate, until }
                if now >= until && (cx.mesh.overlay.is_settled() || now - until > STALL) =>
            {
                cx.mesh.forget_place();
                if fate == Fate::Exit || self.is_drain_wanted {
                    Step::Finished
                } else {
                    Step::Waiting
                }
            }
            step => step,
        };
        home.is_open = self.phase() == Phase::Active;
        home.rehoming.is_emptying = matches!(self.step, Step::Emptying { .. });
    }
}
