//! The receiving end of a client. It owns the event that was last polled.

use std::ffi::CString;
use std::pin::Pin;
use std::sync::OnceLock;
use std::task::Poll;

use vast_client::{Client, Error, ErrorKind, Event, Handle, Request};

use crate::event::{EventBuffer, VastEvent};
use crate::waiting::wait;

pub(crate) struct Admitted {
    pub(crate) handle: Handle,
    pub(crate) name: CString,
}

/// The outcome of connecting. It is set when the game polls its first event.
pub(crate) type Admission = OnceLock<Result<Admitted, Error>>;

enum Source {
    Connecting(Request<Client>),
    Connected(Client),
    Failed,
}

pub(crate) struct Inbox {
    source: Source,
    buffer: EventBuffer,
    /// Programs of the first ABI version do not know that event, so it has to be asked for.
    wants_watched: bool,
}

impl Inbox {
    pub(crate) fn new(request: Request<Client>, wants_watched: bool) -> Self {
        Self { source: Source::Connecting(request), buffer: EventBuffer::default(), wants_watched }
    }

    pub(crate) fn next(
        &mut self,
        timeout_ms: u32,
        admission: &Admission,
    ) -> Result<Option<&VastEvent>, Error> {
        let ended =
            || Error::new(ErrorKind::Closed, "the session has ended, and has no more events");
        match &mut self.source {
            Source::Connecting(request) => {
                let outcome = wait(timeout_ms, |context| Pin::new(&mut *request).poll(context));
                Ok(outcome.map(|outcome| self.admit(outcome, admission)))
            }
            Source::Connected(client) => {
                let event = wait(timeout_ms, |context| {
                    loop {
                        match client.poll_next(context) {
                            Poll::Ready(Some(Event::Watched(_))) if !self.wants_watched => {}
                            next => break next,
                        }
                    }
                });
                Ok(event
                    .map(|event| event.ok_or_else(ended))
                    .transpose()?
                    .map(|event| self.buffer.load(event)))
            }
            Source::Failed => Err(ended()),
        }
    }

    fn admit(&mut self, outcome: Result<Client, Error>, admission: &Admission) -> &VastEvent {
        match outcome {
            Ok(client) => {
                // A name has no control characters.
                let name = CString::new(client.name()).unwrap_or_default();
                admission.get_or_init(|| Ok(Admitted { handle: client.handle(), name }));
                let matcher = client.matcher().unwrap_or(0);
                self.source = Source::Connected(client);
                self.buffer.load_connected(matcher)
            }
            Err(error) => {
                admission.get_or_init(|| Err(error.clone()));
                self.source = Source::Failed;
                self.buffer.load(Event::Closed(error))
            }
        }
    }
}
