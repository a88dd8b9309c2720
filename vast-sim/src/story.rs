//! Directed stories. Each sets up one situation, expects something of it, and then passes through
//! all the checkers. The seed varies latencies and clocks.

mod balance;
mod borders;
mod faults;
mod limits;
mod objects;
mod stage;

use crate::check::{Tally, Violation};

/// How a story ends.
pub type Outcome = Result<Tally, Violation>;

/// A name, and what runs it for a seed.
pub type Story = (&'static str, fn(u64) -> Outcome);

/// Every story.
pub fn all() -> impl Iterator<Item = Story> {
    let groups =
        [borders::STORIES, faults::STORIES, balance::STORIES, objects::STORIES, limits::STORIES];
    groups.into_iter().flatten().copied()
}

/// Lists stories, and makes each a test.
macro_rules! stories {
    ($($(#[$attribute:meta])* $name:ident),* $(,)?) => {
        pub(super) const STORIES: &[super::Story] = &[$((stringify!($name), $name)),*];

        #[cfg(test)]
        mod tests {
            $(#[test]
            $(#[$attribute])*
            fn $name() {
                super::$name(0).unwrap();
            })*
        }
    };
}
use stories;
