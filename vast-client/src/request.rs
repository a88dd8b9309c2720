//! The pending result of an operation, for futures, game loops and plain threads alike.

use std::fmt;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use bytes::Bytes;
use vast_core::error::{Error, ErrorKind};

#[derive(Default)]
struct Content {
    result: Option<Result<Bytes, Error>>,
    waker: Option<Waker>,
}

#[derive(Default)]
pub(crate) struct Slot(Mutex<Content>);

impl Slot {
    fn lock(&self) -> MutexGuard<'_, Content> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn fill(&self, result: Result<Bytes, Error>) {
        let mut content = self.lock();
        content.result = Some(result);
        let waker = content.waker.take();
        drop(content);
        waker.into_iter().for_each(Waker::wake);
    }
}

/// An operation that is under way. Await it, [`poll`](Self::poll) it or [`wait`](Self::wait) for it.
///
/// The operation starts when it is called, and goes on if this is dropped.
#[must_use = "the operation goes on, but only this tells whether it failed"]
pub struct Request<T> {
    slot: Arc<Slot>,
    /// `None` once the result has been taken.
    finish: Option<Box<dyn FnOnce(Bytes) -> T + Send + Sync>>,
}

impl<T> Request<T> {
    pub(crate) fn pending(
        finish: impl FnOnce(Bytes) -> T + Send + Sync + 'static,
    ) -> (Self, Arc<Slot>) {
        let slot = Arc::<Slot>::default();
        (Self { slot: slot.clone(), finish: Some(Box::new(finish)) }, slot)
    }

    #[doc(hidden)]
    pub fn failed(error: Error) -> Self {
        let slot = Arc::<Slot>::default();
        slot.fill(Err(error));
        Self { slot, finish: None }
    }

    /// Whether it failed at the call, and not by an answer that came quickly. Ask before polling.
    #[doc(hidden)]
    pub fn was_refused(&self) -> bool {
        self.finish.is_none()
    }

    /// The result, if it has come. It is given once; after that this is `None` again.
    pub fn poll(&mut self) -> Option<Result<T, Error>> {
        let result = self.slot.lock().result.take()?;
        let finish = self.finish.take();
        Some(result.and_then(|bytes| finish.map(|finish| finish(bytes)).ok_or_else(taken)))
    }

    /// Blocks this thread until the result has come.
    pub fn wait(mut self) -> Result<T, Error> {
        loop {
            if let Some(result) = self.wait_timeout(Duration::MAX) {
                return result;
            }
        }
    }

    /// Blocks this thread until the result has come, or gives `None` after `timeout`.
    pub fn wait_timeout(&mut self, timeout: Duration) -> Option<Result<T, Error>> {
        block_on(timeout, |context| Pin::new(&mut *self).poll(context))
    }
}

fn taken() -> Error {
    Error::new(ErrorKind::Invalid, "the result of this request has already been taken")
}

impl<T> Future for Request<T> {
    type Output = Result<T, Error>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.get_mut();
        this.slot.lock().waker = Some(context.waker().clone());
        match this.poll() {
            Some(result) => Poll::Ready(result),
            None if this.finish.is_none() => Poll::Ready(Err(taken())),
            None => Poll::Pending,
        }
    }
}

impl<T> fmt::Debug for Request<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Request").finish_non_exhaustive()
    }
}

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

pub(crate) fn block_on<T>(
    timeout: Duration,
    mut poll: impl FnMut(&mut Context<'_>) -> Poll<T>,
) -> Option<T> {
    thread_local!(static WAKER: Waker = Arc::new(Unpark(thread::current())).into());
    let until = Instant::now().checked_add(timeout);
    loop {
        if let Poll::Ready(value) = WAKER.with(|waker| poll(&mut Context::from_waker(waker))) {
            return Some(value);
        }
        match until {
            Some(until) => thread::park_timeout(until.checked_duration_since(Instant::now())?),
            None => thread::park(),
        }
    }
}
