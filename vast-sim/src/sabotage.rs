//! Which promise each built-in bug breaks, and how the checkers must then say so.

pub use vast_core::sabotage::Sabotage;

use crate::check::Promise;
use crate::scenario::Profile;

/// One bug, and what must come of it.
#[derive(Clone, Copy, Debug)]
pub struct Trial {
    /// Its name for `--sabotage`.
    pub name: &'static str,
    /// The bug.
    pub sabotage: Sabotage,
    /// The mildest scenario in which it shows.
    pub profile: Profile,
    /// It shows only in a game with cheaters.
    pub needs_cheaters: bool,
    /// The checkers of its promise. One of them must find it.
    pub checkers: &'static [Promise],
}

/// One for each promise of `docs/guarantees.md`, in their order.
pub const TRIALS: [Trial; 11] = {
    use Profile::{Calm, Faults};
    use Promise::{
        Bounded, Closed, Complete, Converge, Exact, Fair, Flush, InEffect, NeedToKnow,
        NoSilentLoss, Once, WriterOrder,
    };
    [
        trial("match-bounds", Sabotage::MatchBounds, Calm, &[Exact]),
        trial("early-unsubscribe", Sabotage::EarlyUnsubscribe, Calm, &[InEffect]),
        trial("forget-seqs", Sabotage::ForgetSeqs, Faults, &[Once]),
        trial("skip-gap", Sabotage::SkipGap, Faults, &[Flush, NoSilentLoss]),
        trial("skip-fence", Sabotage::SkipFence, Calm, &[Complete]),
        trial("forget-updates", Sabotage::ForgetUpdates, Calm, &[Converge]),
        trial("unbounded-queue", Sabotage::UnboundedQueue, Calm, &[Bounded]),
        trial("trust-resume", Sabotage::TrustResume, Calm, &[Closed]),
        trial("skip-writer-order", Sabotage::SkipWriterOrder, Calm, &[WriterOrder]),
        trial("share-queue", Sabotage::ShareQueue, Calm, &[Fair]),
        Trial {
            needs_cheaters: true,
            ..trial("ignore-audience", Sabotage::IgnoreAudience, Calm, &[NeedToKnow])
        },
    ]
};

const fn trial(
    name: &'static str,
    sabotage: Sabotage,
    profile: Profile,
    checkers: &'static [Promise],
) -> Trial {
    Trial { name, sabotage, profile, needs_cheaters: false, checkers }
}
