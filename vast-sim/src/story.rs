//! Directed stories. Each sets up one situation, expects something of it, and then passes through
//! all the checkers. The seed varies latencies and clocks.

mod balance;
mod borders;
mod crowds;
mod downloads;
mod faults;
mod fixtures;
mod floods;
mod gaps;
mod handovers;
mod limits;
mod list;
mod objects;
mod order;
mod queues;
mod scene;
mod transfers;

pub use list::{Outcome, Story};

/// Every story.
pub fn all() -> impl Iterator<Item = Story> {
    let groups = [
        borders::STORIES,
        faults::STORIES,
        gaps::STORIES,
        balance::STORIES,
        objects::STORIES,
        crowds::STORIES,
        handovers::STORIES,
        limits::STORIES,
        queues::STORIES,
        order::STORIES,
        downloads::STORIES,
        transfers::STORIES,
        floods::STORIES,
    ];
    groups.into_iter().flatten().copied()
}
