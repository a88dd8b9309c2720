//! Bugs that the simulator builds in on purpose, to show that its checkers find them.
//!
//! Without the feature `sabotage` none can be switched on, and their code is compiled away.

/// One bug for each promise of `docs/guarantees.md`, in their order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sabotage {
    /// A publication is matched by its bounding box.
    MatchBounds,
    /// A client calls the end of a subscription complete as soon as it has asked for it.
    EarlyUnsubscribe,
    /// A client forgets what it has had of each publisher when it changes connections.
    ForgetSeqs,
    /// A matcher gives no gap for what a lost link or a late claim has kept from its subscribers.
    SkipGap,
    /// The old home lets a client go without waiting for what is in flight.
    SkipFence,
    /// A view forgets the updates that it has put off, such as for a falloff.
    ForgetUpdates,
    /// Reliable messages are queued past a client's limit.
    UnboundedQueue,
    /// A resume's ticket is checked against the time of the login that it claims.
    TrustResume,
    /// A message does not wait for its sender's earlier changes of objects.
    SkipWriterOrder,
    /// All senders share one queue to a client.
    ShareQueue,
    /// Every client counts as being in every audience.
    IgnoreAudience,
}

#[cfg(feature = "sabotage")]
thread_local! {
    static ACTIVE: std::cell::Cell<Option<Sabotage>> = const { std::cell::Cell::new(None) };
}

impl Sabotage {
    /// Gives all state machines on this thread that bug, or none.
    #[cfg(feature = "sabotage")]
    pub fn select(sabotage: Option<Self>) {
        ACTIVE.set(sabotage);
    }

    /// Whether this bug is selected.
    #[inline]
    pub fn is_on(self) -> bool {
        #[cfg(feature = "sabotage")]
        return ACTIVE.get() == Some(self);
        #[cfg(not(feature = "sabotage"))]
        false
    }
}
