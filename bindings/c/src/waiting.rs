//! Blocking on a poll. The SDK's own way parks the thread, for which Rust gives a foreign main
//! thread a handle that is never freed, and leak checkers would blame the game for it.

use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::task::{Context, Poll, Wake, Waker};
use std::time::{Duration, Instant};

#[derive(Default)]
struct Bell {
    has_rung: Mutex<bool>,
    ringing: Condvar,
}

impl Wake for Bell {
    fn wake(self: Arc<Self>) {
        *self.has_rung.lock().unwrap_or_else(PoisonError::into_inner) = true;
        self.ringing.notify_one();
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
    let bell = Arc::<Bell>::default();
    let waker = Waker::from(bell.clone());
    loop {
        if let Poll::Ready(value) = poll(&mut Context::from_waker(&waker)) {
            return Some(value);
        }
        let left = until.checked_duration_since(Instant::now())?;
        let has_rung = bell.has_rung.lock().unwrap_or_else(PoisonError::into_inner);
        let woken = bell.ringing.wait_timeout_while(has_rung, left, |has_rung| !*has_rung);
        *woken.unwrap_or_else(PoisonError::into_inner).0 = false;
    }
}
