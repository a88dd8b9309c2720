//! The events and completed requests that wait for the game to poll them.

use std::collections::{BTreeSet, VecDeque};

use bytes::Bytes;
use vast_client::backend::{CONNECT, Completion, RequestId};
use vast_client::{Error, Event};

/// From here on the client fetches nothing and turns interactions away, so only the answers that
/// are already under way can add to the queue.
const BYTES_MAX: usize = 16 << 20;

#[derive(Debug)]
pub(crate) struct Mailbox {
    events: VecDeque<Event>,
    bytes: usize,
    pub(crate) completions: VecDeque<Completion>,
    open: BTreeSet<RequestId>,
    last: RequestId,
}

fn weight(event: &Event) -> usize {
    size_of::<Event>()
        + match event {
            Event::Enter(it) | Event::Update(it) | Event::Leave { object: it, .. } => {
                it.state().len()
            }
            Event::Emitted(event) => event.payload().len(),
            Event::Interaction(interaction) => interaction.payload().len(),
            _ => 0,
        }
}

impl Mailbox {
    pub(super) fn new() -> Self {
        let (events, completions) = Default::default();
        Self { events, bytes: 0, completions, open: [CONNECT].into(), last: CONNECT }
    }

    pub(super) fn push(&mut self, event: Event) {
        self.bytes += weight(&event);
        self.events.push_back(event);
    }

    pub(crate) fn pop(&mut self) -> Option<Event> {
        self.events.pop_front().inspect(|event| self.bytes -= weight(event))
    }

    pub(super) fn has_event(&self) -> bool {
        !self.events.is_empty()
    }

    pub(super) fn is_full(&self) -> bool {
        self.bytes >= BYTES_MAX
    }

    /// Opens a request, if `start` succeeds with its id.
    pub(super) fn open(
        &mut self,
        start: impl FnOnce(u64) -> Result<(), Error>,
    ) -> Result<RequestId, Error> {
        self.last.0 += 1;
        start(self.last.0)?;
        self.open.insert(self.last);
        Ok(self.last)
    }

    pub(super) fn complete(&mut self, request: RequestId, result: Result<Bytes, Error>) {
        if self.open.remove(&request) {
            self.completions.push_back(Completion { request, result });
        }
    }

    pub(super) fn close(&mut self, error: Error) {
        while let Some(&request) = self.open.first() {
            self.complete(request, Err(error.clone()));
        }
        self.push(Event::Closed(error));
    }
}
