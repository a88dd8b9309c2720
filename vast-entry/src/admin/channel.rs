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

/// When the loop last turned. Probes need no token, so they read this instead of waking the loop.
#[derive(Clone, Copy)]
struct Liveness {
    when: Instant,
    is_warm: bool,
}

/// The admin thread's end.
pub(super) struct Sender {
    requests: mpsc::Sender<Request>,
    liveness: Arc<Mutex<Liveness>>,
    wake: Wake,
}

/// The loop's end.
pub(super) struct Receiver {
    requests: mpsc::Receiver<Request>,
    liveness: Arc<Mutex<Liveness>>,
}

pub(super) fn open(wake: Wake) -> (Sender, Receiver) {
    let (sender, receiver) = mpsc::channel(REQUESTS_MAX);
    let liveness = Arc::new(Mutex::new(Liveness { when: Instant::now(), is_warm: false }));
    (
        Sender { requests: sender, liveness: liveness.clone(), wake },
        Receiver { requests: receiver, liveness },
    )
}

impl Sender {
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
        if self.liveness().when.elapsed() < STUCK { Ok(()) } else { Err(stuck()) }
    }

    /// Does not require a matcher, since a load balancer may let matchers reach only a ready server.
    pub(super) fn check_readiness(&self) -> Result<(), Error> {
        if !self.liveness().is_warm {
            return Err(Error::new(ErrorKind::Unavailable, "waiting for matchers to report"));
        }
        self.check_health()
    }

    fn liveness(&self) -> Liveness {
        *self.liveness.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn stuck() -> Error {
    Error::new(ErrorKind::Unavailable, "the entry server is not answering")
}

impl Receiver {
    pub(super) fn serve(&mut self, now: Time, entry: &mut Entry) {
        let liveness = Liveness { when: Instant::now(), is_warm: entry.is_warm() };
        *self.liveness.lock().unwrap_or_else(PoisonError::into_inner) = liveness;
        for _ in 0..REQUESTS_MAX {
            let Ok(request) = self.requests.try_recv() else { break };
            request(now, entry);
        }
    }
}
