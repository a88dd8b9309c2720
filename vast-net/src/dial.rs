//! Finding the other end: looking its name up off the thread, and trying its addresses in turn.

use std::net::SocketAddr;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread;
use std::time::{Duration, Instant};

use vast_core::collections::Map;
use vast_core::io::{Address, ConnId};

use crate::transport::HANDSHAKE_TIMEOUT;
use crate::{Waker, resolve};

/// How long each of a name's addresses is tried in the first round. It doubles with every round.
const ATTEMPT_TIMEOUT: Duration = Duration::from_millis(400);
/// Names being looked up at once, each on a thread.
const LOOKUPS_MAX: usize = 256;

/// The progress of one dial.
pub(crate) struct Dial {
    pub(crate) address: Address,
    pub(crate) candidates: Vec<SocketAddr>,
    attempts: usize,
    pub(crate) next_attempt: Option<Instant>,
}

impl Dial {
    pub(crate) fn new(address: Address) -> Self {
        Self { address, candidates: Vec::new(), attempts: 0, next_attempt: None }
    }

    /// The address to try now.
    pub(crate) fn advance(&mut self, now: Instant) -> SocketAddr {
        let count = self.candidates.len();
        let round = (self.attempts / count).min(4);
        self.next_attempt = (count > 1).then(|| now + ATTEMPT_TIMEOUT * (1 << round));
        self.attempts += 1;
        self.candidates[(self.attempts - 1) % count]
    }

    pub(crate) fn timed_out(&self) -> String {
        let (address, seconds) = (&self.address, HANDSHAKE_TIMEOUT.as_secs());
        if self.candidates.is_empty() {
            return format!("cannot look up {address} within {seconds} s");
        }
        format!("nothing answered at {address} within {seconds} s; is UDP open on that port?")
    }
}

type Answer = Result<Vec<SocketAddr>, String>;

/// Looks each name up once for all the dials that wait for it.
pub(crate) struct Resolver {
    waiting: Map<Address, Vec<ConnId>>,
    sender: Sender<(Address, Answer)>,
    answers: Receiver<(Address, Answer)>,
    waker: Waker,
}

impl Resolver {
    pub(crate) fn new(waker: Waker) -> Self {
        let (sender, answers) = channel();
        Self { waiting: Map::default(), sender, answers, waker }
    }

    pub(crate) fn look_up(&mut self, address: &Address, conn: ConnId) -> Result<(), String> {
        if !self.waiting.contains_key(address) {
            if self.waiting.len() >= LOOKUPS_MAX {
                return Err(format!("cannot look up {address}: too many look-ups are under way"));
            }
            let (name, sender, waker) = (address.clone(), self.sender.clone(), self.waker.clone());
            let look_up = move || {
                let answer = resolve(&name).map_err(|error| error.to_string());
                if sender.send((name, answer)).is_ok() {
                    waker.wake();
                }
            };
            let spawned = thread::Builder::new().name("vast-resolve".into()).spawn(look_up);
            spawned.map_err(|error| format!("cannot look up {address}: {error}"))?;
        }
        self.waiting.entry(address.clone()).or_default().push(conn);
        Ok(())
    }

    pub(crate) fn next_answer(&mut self) -> Option<(Vec<ConnId>, Answer)> {
        if self.waiting.is_empty() {
            return None;
        }
        let (address, answer) = self.answers.try_recv().ok()?;
        Some((self.waiting.remove(&address)?, answer))
    }
}
