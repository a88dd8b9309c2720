//! How the SDK's threads wake the gateway's.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Wake, Waker};

use vast_client::{Client, Error, Event, Request};

/// Wakes the gateway's thread, and remembers that it did. Each session has its own, so that only
/// sessions with something new are polled.
#[derive(Debug)]
pub(super) struct SessionWaker {
    flag: Arc<Flag>,
    waker: Waker,
}

#[derive(Debug)]
struct Flag {
    is_set: AtomicBool,
    reactor: Arc<mio::Waker>,
}

impl Wake for Flag {
    fn wake(self: Arc<Self>) {
        if !self.is_set.swap(true, Ordering::AcqRel) {
            // It fails only if the reactor is gone.
            _ = self.reactor.wake();
        }
    }
}

impl SessionWaker {
    /// It starts out woken, so that its session gets a first poll.
    pub(super) fn new(reactor: Arc<mio::Waker>) -> Self {
        let flag = Arc::new(Flag { is_set: false.into(), reactor });
        flag.wake_by_ref();
        Self { waker: flag.clone().into(), flag }
    }

    /// A separate waker for the same thread.
    pub(super) fn another(&self) -> Self {
        Self::new(self.flag.reactor.clone())
    }

    pub(super) fn wake(&self) {
        self.waker.wake_by_ref();
    }

    /// Whether it has been woken since this was last called.
    pub(super) fn take_woken(&self) -> bool {
        self.flag.is_set.load(Ordering::Acquire) && self.flag.is_set.swap(false, Ordering::AcqRel)
    }

    /// The request's result. If there is none yet, this is woken when there is.
    pub(super) fn poll<T>(&self, request: &mut Request<T>) -> Option<Result<T, Error>> {
        match Future::poll(Pin::new(request), &mut Context::from_waker(&self.waker)) {
            Poll::Ready(result) => Some(result),
            Poll::Pending => None,
        }
    }

    pub(super) fn next_event(&self, client: &mut Client) -> Option<Event> {
        match client.poll_next(&mut Context::from_waker(&self.waker)) {
            Poll::Ready(event) => event,
            Poll::Pending => None,
        }
    }
}
