//! The receiving end of a session.

use std::future::poll_fn;
use std::ops::Deref;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use crate::backend::{Backend, Operation, Shared};
use crate::event::Event;
use crate::handle::Handle;
use crate::request::{Request, block_on};

/// A session with a cluster. It gives the events, and has every operation of [`Handle`].
///
/// A thread of its own keeps the session alive, however long the game goes without polling.
/// Dropping the client leaves in the background; before the process exits, wait for
/// [`leave`](Handle::leave) instead.
#[derive(Debug)]
pub struct Client {
    handle: Handle,
    has_ended: bool,
}

impl Client {
    /// For transports: the client over `shared`, as soon as its backend has connected. Call it
    /// once, before the first `update`.
    #[doc(hidden)]
    pub fn over(shared: &Arc<Shared<impl Backend>>) -> Request<Self> {
        let client = Self { handle: Handle { shared: shared.clone() }, has_ended: false };
        shared.connected(move |_| client)
    }

    /// The operations, for another thread or task.
    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    /// The next event, or `None` after [`Event::Closed`]. Cancelling it loses nothing.
    pub async fn next(&mut self) -> Option<Event> {
        poll_fn(|context| self.poll_next(context)).await
    }

    /// The next event, if one waits. Never blocks.
    pub fn poll(&mut self) -> Option<Event> {
        match self.take(None) {
            Poll::Ready(event) => event,
            Poll::Pending => None,
        }
    }

    /// Blocks this thread for the next event. `None` after `timeout`, or after [`Event::Closed`].
    pub fn next_timeout(&mut self, timeout: Duration) -> Option<Event> {
        block_on(timeout, |context| self.poll_next(context)).flatten()
    }

    /// [`next`](Self::next) in the form that a `Stream` needs.
    pub fn poll_next(&mut self, context: &mut Context<'_>) -> Poll<Option<Event>> {
        self.take(Some(context.waker()))
    }

    fn take(&mut self, waker: Option<&Waker>) -> Poll<Option<Event>> {
        if self.has_ended {
            return Poll::Ready(None);
        }
        let event = self.handle.shared.poll_event(waker);
        self.has_ended = matches!(event, Poll::Ready(Event::Closed(_)));
        event.map(Some)
    }
}

impl Deref for Client {
    type Target = Handle;

    fn deref(&self) -> &Handle {
        &self.handle
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        // It fails only if the session has already ended.
        let _ = self.handle.shared.perform(Operation::Abandon);
    }
}
