//! How a file lists its stories.

use crate::check::{Tally, Violation};

/// How a story ends.
pub type Outcome = Result<Tally, Violation>;

/// A name, and what runs it for a seed.
pub type Story = (&'static str, fn(u64) -> Outcome);

/// Lists stories, and makes each a test.
macro_rules! stories {
    ($($(#[$attribute:meta])* $name:ident),* $(,)?) => {
        pub(super) const STORIES: &[super::list::Story] = &[$((stringify!($name), $name)),*];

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
pub(super) use stories;
