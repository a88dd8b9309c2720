//! Where a session is in its life: restoring after a resume, leaving, or ended.

use std::collections::BTreeSet;

use vast_core::fault::Fault;
use vast_core::time::Time;

/// Whether a client is connected.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// It has yet to be admitted.
    Connecting,
    /// A matcher serves it.
    Online,
    /// Its matcher is silent or gone. Operations queue until it has one again.
    Resuming,
    /// The session has ended.
    Closed,
}

/// What a new matcher has yet to confirm after a resume.
#[derive(Debug, Default)]
pub(super) struct Restoring {
    pub(super) awaited: BTreeSet<u64>,
    /// Requests of the game that succeed when the held events are released.
    pub(super) deferred: Vec<u64>,
}

#[derive(Debug)]
pub(super) struct Leaving {
    /// The game's request, which is also that of the last flush.
    pub(super) request: u64,
    pub(super) flushed: Option<Result<(), Fault>>,
    /// Once `Leave` is sent, when to stop waiting for `Closed`.
    pub(super) until: Option<Time>,
}

#[derive(Debug, Default)]
pub(super) struct Life {
    pub(super) restoring: Option<Box<Restoring>>,
    pub(super) leaving: Option<Box<Leaving>>,
    pub(super) ended: Option<Fault>,
    /// While the stream is not read: when to fail the requests that wait for it.
    pub(super) stall_at: Option<Time>,
    /// Some request waits for room in the send queue.
    pub(super) wants_room: bool,
}

impl Life {
    pub(super) fn has_said_leave(&self) -> bool {
        self.leaving.as_ref().is_some_and(|leaving| leaving.until.is_some())
    }
}
