//! How the SDK's threads call the gateway's.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Wake, Waker};

use vast_client::{Client, Error, Event, Request};

/// One for each session, so that only those with something to say are polled.
#[derive(Debug)]
pub(super) struct Bell {
    rope: Arc<Rope>,
    pub(super) waker: Waker,
}

#[derive(Debug)]
struct Rope {
    has_rung: AtomicBool,
    reactor: Arc<mio::Waker>,
}

impl Wake for Rope {
    fn wake(self: Arc<Self>) {
        if !self.has_rung.swap(true, Ordering::AcqRel) {
            // It fails only if the reactor is gone.
            _ = self.reactor.wake();
        }
    }
}

impl Bell {
    /// It starts out rung.
    pub(super) fn new(reactor: Arc<mio::Waker>) -> Self {
        let rope = Arc::new(Rope { has_rung: false.into(), reactor });
        rope.wake_by_ref();
        Self { waker: rope.clone().into(), rope }
    }

    pub(super) fn another(&self) -> Self {
        Self::new(self.rope.reactor.clone())
    }

    pub(super) fn ring(&self) {
        self.waker.wake_by_ref();
    }

    /// Whether it has rung since this was last asked.
    pub(super) fn has_rung(&self) -> bool {
        self.rope.has_rung.load(Ordering::Acquire)
            && self.rope.has_rung.swap(false, Ordering::AcqRel)
    }

    pub(super) fn next_event(&self, client: &mut Client) -> Option<Event> {
        match client.poll_next(&mut Context::from_waker(&self.waker)) {
            Poll::Ready(event) => event,
            Poll::Pending => None,
        }
    }
}

/// The request's result. If there is none yet, `waker` will tell.
pub(super) fn poll<T>(request: &mut Request<T>, waker: &Waker) -> Option<Result<T, Error>> {
    match Future::poll(Pin::new(request), &mut Context::from_waker(waker)) {
        Poll::Ready(result) => Some(result),
        Poll::Pending => None,
    }
}
