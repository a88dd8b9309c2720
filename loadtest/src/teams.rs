//! The teams of a scene with restricted objects, and which objects each may see.
//!
//! A restricted object is hidden from one team only. So a matcher has to evaluate its audience for every
//! viewer, and still has to send it to nearly all.

use rand::RngCore;
use vast_client::Audience;

use crate::plan::Plan;
use crate::random::{Purpose, client_rng};

pub(crate) const TEAMS: u32 = 10;

pub(crate) fn group(team: u32) -> String {
    format!("team-{team}")
}

pub(crate) fn team_of(plan: &Plan, client: u32) -> u32 {
    draw(plan, client, Purpose::Team)
}

/// The team that may not see `object`, if that is restricted. Such objects are spread evenly.
pub(crate) fn hidden_from(plan: &Plan, object: u32) -> Option<u32> {
    let share = plan.scenario.scene.as_ref()?.restricted.0;
    let restricted_before = |object: u32| (f64::from(object) * share) as u32;
    (restricted_before(object + 1) > restricted_before(object))
        .then(|| draw(plan, object, Purpose::Audience))
}

pub(crate) fn audience(plan: &Plan, object: u32) -> Option<Audience> {
    let hidden_from = hidden_from(plan, object)?;
    Some(Audience::new().groups((0..TEAMS).filter(|team| *team != hidden_from).map(group)))
}

fn draw(plan: &Plan, number: u32, purpose: Purpose) -> u32 {
    client_rng(plan.scenario.seed, number, purpose).next_u32() % TEAMS
}
