//! Blocks until a poll is ready.
//!
//! The SDK's own `wait` parks the thread. On a thread that Rust did not start, such as a C
//! program's main thread, that allocates a handle which is never freed, and leak checkers would
//! report it to the game. So this waits on a condition variable.

use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::task::{Context, Poll, Wake, Waker};
use std::time::{Duration, Instant};

#[derive(Default)]
struct ThreadWaker {
    is_woken: Mutex<bool>,
    changed: Condvar,
}

impl Wake for ThreadWaker {
    fn wake(self: Arc<Self>) {
        *self.is_woken.lock().unwrap_or_else(PoisonError::into_inner) = true;
        self.changed.notify_one();
    }
}

/// `None` after the time-out. With one of 0 it neither blocks nor allocates.
pub(crate) fn wait<T>(
    timeout_ms: u32,
    mut poll: impl FnMut(&mut Context<'_>) -> Poll<T>,
) -> Option<T> {
    match poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(value) => return Some(value),
        Poll::Pending if timeout_ms == 0 => return None,
        Poll::Pending => {}
    }
    let until = Instant::now() + Duration::from_millis(timeout_ms.into());
    let signal = Arc::<ThreadWaker>::default();
    let waker = Waker::from(signal.clone());
    loop {
        if let Poll::Ready(value) = poll(&mut Context::from_waker(&waker)) {
            return Some(value);
        }
        let left = until.checked_duration_since(Instant::now())?;
        let is_woken = signal.is_woken.lock().unwrap_or_else(PoisonError::into_inner);
        let woken = signal.changed.wait_timeout_while(is_woken, left, |is_woken| !*is_woken);
        *woken.unwrap_or_else(PoisonError::into_inner).0 = false;
    }
}
