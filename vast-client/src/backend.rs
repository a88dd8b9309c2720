//! What a transport implements to stand behind [`Client`](crate::Client). Not stable.
//!
//! A transport wraps its state in [`Shared`], makes the client with `Client::over`, and runs
//! its I/O on a thread of its own that reaches the state through [`Shared::update`].

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Poll, Waker};
use std::time::Duration;

use vast_core::collections::Map;
use vast_core::error::Error;
use vast_core::geometry::{Point, Scope};
use vast_core::time::Time;
use vast_core::wire::access::Assignment;
use vast_core::wire::client::SubscriptionSpec;
use vast_core::wire::object::WatchSpec;

use crate::engine::Status;
pub use crate::engine::{Completion, Delivery, RequestId};
use crate::event::{Event, Interaction};
use crate::object::Object;
use crate::put::Put;
use crate::request::{Request, Slot};
use crate::{Audience, Offer};

/// One call on a [`Handle`](crate::Handle), whose method of the same name describes it.
#[derive(Debug)]
#[allow(missing_docs)]
pub enum Operation<'a> {
    Move(Point),
    Publish {
        channel: &'a str,
        scope: Scope,
        audience: &'a Audience,
        delivery: Delivery,
        payload: &'a [u8],
    },
    Send {
        to: &'a str,
        payload: &'a [u8],
    },
    SendBulk {
        to: &'a str,
        payload: &'a [u8],
    },
    Subscribe(u32, SubscriptionSpec),
    Unsubscribe(u32),
    Watch(u32, WatchSpec),
    Unwatch(u32),
    Budget {
        bytes_per_second: Option<u32>,
        nearest: Option<u32>,
    },
    Flush,
    Room,
    Leave,
    Put(&'a str, Put),
    Emit(&'a str, &'a [u8]),
    Remove(&'a str),
    EventFloor(&'a str, u64),
    Interact {
        object: &'a str,
        command: &'a str,
        payload: &'a [u8],
    },
    Answer(&'a Interaction, Result<&'a [u8], &'a str>),
    Give {
        object: &'a str,
        to: &'a str,
    },
    Adopt(bool),
    JudgeOffers,
    Judge(&'a Offer, Result<(), &'a str>),
    Input(&'a str, &'a [u8]),
    Assign(&'a str, Assignment),
    Presence,
    Renew(&'a str),
    /// The client was dropped: leave, or give up connecting.
    Abandon,
}

/// What became of an operation that was not refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Performed {
    /// It is under way, or complete if it is a request.
    Done,
    /// A publication, a send or an input got this number.
    Numbered(u64),
    /// A put made no new version.
    Skipped,
    /// A completion will follow.
    Pending(RequestId),
}

/// A snapshot of what a game can ask about a session.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs, reason = "as the methods of `Handle`")]
pub struct Facts<'a> {
    pub name: &'a str,
    pub status: Status,
    pub position: Point,
    pub matcher: Option<u64>,
    pub time: Time,
    pub rtt: Option<Duration>,
    pub loss: f64,
    pub payload_bytes_max: usize,
}

/// A transport's state. No method may block.
pub trait Backend: Send + 'static {
    /// Checks and queues an operation.
    fn perform(&mut self, operation: Operation<'_>) -> Result<Performed, Error>;
    /// The next event. `Event::Closed` is the last.
    fn poll_event(&mut self) -> Option<Event>;
    /// Whether `poll_event` would give one.
    fn has_event(&self) -> bool;
    /// The next request that has ended.
    fn poll_completion(&mut self) -> Option<Completion>;
    /// Whether polling has made room that the transport's thread waits for.
    fn wants_turn(&self) -> bool {
        false
    }
    /// The session's present state.
    fn facts(&self) -> Facts<'_>;
    /// An object in view.
    fn object(&self, name: &str) -> Option<Object>;
    /// All objects in view.
    fn objects(&self) -> Vec<Object>;
}

/// The request that a backend completes once it has connected, or failed to.
pub const CONNECT: RequestId = RequestId(0);

pub(crate) struct State<B: ?Sized> {
    slots: Map<RequestId, Arc<Slot>>,
    /// The task that waits for an event.
    reader: Option<Waker>,
    /// The transport's thread has been woken, and has yet to call `update`.
    is_woken: bool,
    pub(crate) batches: usize,
    pub(crate) last_id: u32,
    pub(crate) last_time: Time,
    pub(crate) backend: B,
}

/// A backend, shared between the game's threads and the transport's.
pub struct Shared<B: ?Sized> {
    wake: Box<dyn Fn() + Send + Sync>,
    state: Mutex<State<B>>,
}

impl<B: Backend> Shared<B> {
    /// `wake` must make the transport's thread call `update` soon.
    pub fn new(backend: B, wake: impl Fn() + Send + Sync + 'static) -> Arc<Self> {
        let state = State {
            slots: Map::default(),
            reader: None,
            is_woken: false,
            batches: 0,
            last_id: 0,
            last_time: Time::default(),
            backend,
        };
        Arc::new(Self { wake: Box::new(wake), state: Mutex::new(state) })
    }
}

impl<B: Backend + ?Sized> Shared<B> {
    pub(crate) fn lock(&self) -> MutexGuard<'_, State<B>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Runs `work` on the backend. Any completions and events wait for the next `update`.
    pub fn with<T>(&self, work: impl FnOnce(&mut B) -> T) -> T {
        work(&mut self.lock().backend)
    }

    /// Runs `work` on the backend, then completes requests and wakes the reader of events.
    pub fn update<T>(&self, work: impl FnOnce(&mut B) -> T) -> T {
        let mut state = self.lock();
        state.is_woken = false;
        let result = work(&mut state.backend);
        let mut ended = Vec::new();
        while let Some(Completion { request, result }) = state.backend.poll_completion() {
            ended.extend(state.slots.remove(&request).map(|slot| (slot, result)));
        }
        let reader = if state.backend.has_event() { state.reader.take() } else { None };
        // A waker may run any code, such as code that calls the client.
        drop(state);
        ended.into_iter().for_each(|(slot, result)| slot.fill(result));
        reader.into_iter().for_each(Waker::wake);
        result
    }

    /// Unlocks, and wakes the transport's thread unless a batch is open.
    pub(crate) fn notify(&self, mut state: MutexGuard<'_, State<B>>) {
        if state.batches == 0 && !std::mem::replace(&mut state.is_woken, true) {
            drop(state);
            (self.wake)();
        }
    }

    pub(crate) fn perform(&self, operation: Operation<'_>) -> Result<Performed, Error> {
        let mut state = self.lock();
        let performed = state.backend.perform(operation)?;
        if performed != Performed::Skipped {
            self.notify(state);
        }
        Ok(performed)
    }

    pub(crate) fn request<T>(
        &self,
        operation: Operation<'_>,
        finish: impl FnOnce(bytes::Bytes) -> T + Send + Sync + 'static,
    ) -> Request<T> {
        let (request, slot) = Request::pending(finish);
        let mut state = self.lock();
        match state.backend.perform(operation) {
            Ok(Performed::Pending(id)) => drop(state.slots.insert(id, slot)),
            Ok(_) => slot.fill(Ok(bytes::Bytes::new())),
            Err(error) => return Request::failed(error),
        }
        // Wakes the thread even within a batch, since the caller may wait for the answer there.
        state.is_woken = true;
        drop(state);
        (self.wake)();
        request
    }

    /// The request that ends with the backend's [`CONNECT`].
    pub(crate) fn connected<T>(
        &self,
        finish: impl FnOnce(bytes::Bytes) -> T + Send + Sync + 'static,
    ) -> Request<T> {
        let (request, slot) = Request::pending(finish);
        self.lock().slots.insert(CONNECT, slot);
        request
    }

    pub(crate) fn poll_event(&self, waker: Option<&Waker>) -> Poll<Event> {
        let mut state = self.lock();
        let event = state.backend.poll_event();
        if event.is_none() {
            state.reader = waker.cloned();
        }
        if state.backend.wants_turn() {
            self.notify(state);
        }
        event.map_or(Poll::Pending, Poll::Ready)
    }
}
