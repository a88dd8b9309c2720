//! Carries requests from the admin thread to the entry server's loop, and answers back.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use tokio::sync::{mpsc, oneshot};
use vast_core::error::{Error, ErrorKind};
use vast_core::time::Time;

use crate::Entry;

const REQUESTS_MAX: usize = 64;
/// The loop turns several times a second, so one that has not for this long is stuck.
const STUCK: Duration = Duration::from_secs(5);

type Request = Box<dyn FnOnce(Time, &mut Entry) + Send>;
type Wake = Option<Arc<dyn Fn() + Send + Sync>>;

/// The loop's last sign of life. Probes read it, so those without a token cost the loop nothing.
#[derive(Clone, Copy)]
struct Pulse {
    when: Instant,
    is_warm: bool,
}

/// The admin thread's end.
pub(super) struct Desk {
    requests: mpsc::Sender<Request>,
    pulse: Arc<Mutex<Pulse>>,
    wake: Wake,
}

/// The loop's end.
pub(super) struct Inbox {
    requests: mpsc::Receiver<Request>,
    pulse: Arc<Mutex<Pulse>>,
}

pub(super) fn open(wake: Wake) -> (Desk, Inbox) {
    let (sender, receiver) = mpsc::channel(REQUESTS_MAX);
    let pulse = Arc::new(Mutex::new(Pulse { when: Instant::now(), is_warm: false }));
    (Desk { requests: sender, pulse: pulse.clone(), wake }, Inbox { requests: receiver, pulse })
}

impl Desk {
    /// Runs `request` on the loop's thread.
    pub(super) async fn ask<T: Send + 'static>(
        &self,
        request: impl FnOnce(Time, &mut Entry) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let (answer, answered) = oneshot::channel();
        let request: Request = Box::new(move |now, entry| {
            // An order whose sender has been told that it failed must not take effect later.
            if !answer.is_closed() {
                let _ = answer.send(request(now, entry));
            }
        });
        let exchange = async {
            self.requests.send(request).await.ok()?;
            self.wake.iter().for_each(|wake| wake());
            answered.await.ok()
        };
        tokio::time::timeout(STUCK, exchange).await.ok().flatten().unwrap_or_else(|| Err(stuck()))
    }

    pub(super) fn check_health(&self) -> Result<(), Error> {
        if self.pulse().when.elapsed() < STUCK { Ok(()) } else { Err(stuck()) }
    }

    /// Does not ask for a matcher: matchers may find entry servers through this very check.
    pub(super) fn check_readiness(&self) -> Result<(), Error> {
        if !self.pulse().is_warm {
            return Err(Error::new(ErrorKind::Unavailable, "waiting for matchers to report"));
        }
        self.check_health()
    }

    fn pulse(&self) -> Pulse {
        *self.pulse.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn stuck() -> Error {
    Error::new(ErrorKind::Unavailable, "the entry server is not answering")
}

impl Inbox {
    pub(super) fn serve(&mut self, now: Time, entry: &mut Entry) {
        let pulse = Pulse { when: Instant::now(), is_warm: entry.is_warm() };
        *self.pulse.lock().unwrap_or_else(PoisonError::into_inner) = pulse;
        for _ in 0..REQUESTS_MAX {
            let Ok(request) = self.requests.try_recv() else { break };
            request(now, entry);
        }
    }
}
