//! The session's lifecycle: restoring after a resume, leaving, or ended.

use std::collections::BTreeSet;
use std::time::Duration;

use bytes::Bytes;
use vast_core::error::{Error, ErrorKind};
use vast_core::time::Time;
use vast_core::wire::client::Up;

use super::deadline::sooner;
use super::inbox::events::Events;
use super::route::Route;
use super::sending::requests::{Kind, Requests};
use super::sending::sender::{Op, Sender};
use crate::event::Event;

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
    pub(super) flushed: Option<Result<(), Error>>,
    /// Once `Leave` is sent, when to stop waiting for `Closed`.
    pub(super) until: Option<Time>,
}

#[derive(Debug, Default)]
pub(super) struct Life {
    pub(super) restoring: Option<Box<Restoring>>,
    pub(super) leaving: Option<Box<Leaving>>,
    pub(super) ended: Option<Error>,
    /// While the stream is not read: when to fail the requests that wait for it.
    pub(super) stall_at: Option<Time>,
    /// Some request waits for room in the send queue.
    pub(super) wants_room: bool,
}

impl Life {
    pub(super) fn check_open(&self) -> Result<(), Error> {
        let message = match &self.ended {
            Some(error) => format!("the session has ended: {error}"),
            None if self.leaving.is_some() => "the client is leaving".to_owned(),
            None => return Ok(()),
        };
        Err(Error::new(ErrorKind::Closed, message))
    }

    pub(super) fn has_sent_leave(&self) -> bool {
        self.leaving.as_ref().is_some_and(|leaving| leaving.until.is_some())
    }

    #[inline]
    pub(super) fn deadline(&self) -> Option<Time> {
        sooner(self.stall_at, self.leaving.as_ref().and_then(|leaving| leaving.until))
    }

    /// Notes an answer. After the last that a resume waits for, releases the held events.
    pub(super) fn answered(&mut self, request: u64, events: &mut Events, requests: &mut Requests) {
        let is_last = |restoring: &mut Box<Restoring>| {
            restoring.awaited.remove(&request);
            restoring.awaited.is_empty()
        };
        let Some(restoring) = self.restoring.take_if(is_last) else { return };
        if !events.release() {
            events.push_gap();
        }
        for request in restoring.deferred {
            requests.complete(request, Ok(Bytes::new()));
        }
    }

    /// Sends `Leave` once the last flush is answered. An error means that the session is over.
    pub(super) fn continue_leaving(
        &mut self,
        now: Time,
        answer_timeout: Duration,
        route: &Route,
        sender: &mut Sender,
    ) -> Result<(), Error> {
        let Some(leaving) = &mut self.leaving else { return Ok(()) };
        match leaving.until {
            Some(until) if until <= now || route.home.is_none() => return Err(left()),
            None if leaving.flushed.is_some()
                && sender.bulk.is_empty()
                && route.is_settled()
                && self.restoring.is_none() =>
            {
                leaving.until = Some(now + answer_timeout);
                sender.push(Op::control(&Up::Leave));
            }
            _ => {}
        }
        Ok(())
    }

    pub(super) fn end(&mut self, mut error: Error, events: &mut Events, requests: &mut Requests) {
        if self.ended.is_some() {
            return;
        }
        if let Some(leaving) = self.leaving.take_if(|leaving| leaving.until.is_some()) {
            let flushed = leaving.flushed.unwrap_or(Ok(()));
            requests.complete(leaving.request, flushed.map(|()| Bytes::new()));
            error = left();
        }
        let kinds =
            [Kind::Interest, Kind::Flush, Kind::Room, Kind::Peer, Kind::Assignment, Kind::Leave];
        requests.complete_all(&kinds, &Err(error.clone()));
        events.release();
        events.push(Event::Closed(error.clone()));
        self.ended = Some(error);
    }
}

fn left() -> Error {
    Error::new(ErrorKind::Closed, "the client has left")
}
