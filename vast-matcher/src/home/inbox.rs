//! What a client has sent and the matcher has yet to perform.

use std::collections::VecDeque;
use std::time::Duration;

use bytes::Bytes;
use vast_core::error::{Error, ErrorKind};
use vast_core::io::{ConnId, Net};
use vast_core::settings::Limits;
use vast_core::time::Time;
use vast_core::wire::client::Up;
use vast_core::wire::frame::{Deframer, Reader};
use vast_core::wire::lanes::Gate;
use vast_core::wire::object::Ring;
use vast_core::wire::{control, hot};

/// So many geometric tests cost as much credit as one operation.
const TESTS_PER_OPERATION: usize = 256;

/// Past this, the stream is no longer read and datagrams are dropped.
const QUEUE_BYTES_MAX: usize = 512 << 10;
/// What a queued frame costs besides its bytes.
const ENTRY_BYTES: usize = 48;
/// Room in a frame for all that surrounds a payload: names, a ring, a polygon.
const ENVELOPE_BYTES: usize = Ring::BYTES_MAX + (64 << 10);
/// Operations whose look-ups can be under way together.
const FORESIGHT_MAX: usize = 256;
const BURST_SECONDS: f64 = 2.0;

pub(crate) struct Inbox {
    pub(crate) deframer: Deframer,
    pub(crate) gate: Gate,
    /// Frames of both lanes, in the order in which they came.
    queue: VecDeque<Bytes>,
    queue_bytes: usize,
    /// How many of them `look_ahead` has given.
    foreseen: usize,
    is_reading: bool,
    /// Operations that it may still perform.
    credit: f64,
    credited: Time,
    rate: f64,
    scolded: Time,
    ponged: Time,
}

impl Inbox {
    pub(crate) fn new(now: Time, operations_per_second: u32) -> Self {
        let rate = f64::from(operations_per_second);
        Self {
            deframer: Deframer::default(),
            gate: Gate::default(),
            queue: VecDeque::new(),
            queue_bytes: 0,
            foreseen: 0,
            is_reading: true,
            credit: rate * BURST_SECONDS,
            credited: now,
            rate,
            scolded: Time::default(),
            ponged: Time::default(),
        }
    }

    /// Queues the frames in `bytes`, and the datagrams that waited for them. Gives the reason if some
    /// were left out, and fails if the stream cannot be read on.
    pub(crate) fn receive(
        &mut self,
        bytes: &[u8],
        limits: &Limits,
    ) -> Result<Option<Error>, Error> {
        self.deframer.push(bytes);
        // An object with a full ring holds a state and one event, each as long as a payload.
        let frame_bytes_max = 2 * limits.payload_bytes_max as usize + ENVELOPE_BYTES;
        let mut refusal = None;
        loop {
            let body = match self.deframer.next(frame_bytes_max) {
                Ok(Some(body)) => body,
                Ok(None) => return Ok(refusal),
                // The client may have had higher limits at its last home.
                Err(error) => {
                    let (length, limit) =
                        (self.deframer.skip().ok_or(error)?, limits.payload_bytes_max);
                    let message =
                        format!("{length} bytes are past the limit `payload_bytes_max` of {limit}");
                    refusal = Some(Error::new(ErrorKind::Limit, message));
                    self.charge(length, 0);
                    continue;
                }
            };
            if body.len() > 1 || !matches!(control::decode(&body), Ok(Up::Epoch)) {
                self.push(body);
                continue;
            }
            for frames in self.gate.next_epoch() {
                refusal = self.push_datagram(&frames).err().or(refusal);
            }
        }
    }

    fn push_datagram(&mut self, frames: &[u8]) -> Result<(), Error> {
        let mut reader = Reader::new(frames);
        while let Some(body) = reader.frame()? {
            if hot::is_hot(body) {
                self.push_unreliable(body);
            }
        }
        Ok(())
    }

    fn push(&mut self, body: Bytes) {
        self.queue_bytes += body.len() + ENTRY_BYTES;
        self.queue.push_back(body);
    }

    /// False if it was dropped.
    pub(crate) fn push_unreliable(&mut self, body: &[u8]) -> bool {
        let has_room = self.queue_bytes < QUEUE_BYTES_MAX;
        if has_room {
            self.push(Bytes::copy_from_slice(body));
        }
        has_room
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    pub(crate) fn front(&self) -> Option<Bytes> {
        self.queue.front().cloned()
    }

    /// The next of the frames near the front that has not been given before.
    pub(crate) fn look_ahead(&mut self) -> Option<Bytes> {
        let body = self.queue.get(self.foreseen).filter(|_| self.foreseen < FORESIGHT_MAX)?;
        self.foreseen += 1;
        Some(body.clone())
    }

    pub(crate) fn look_ahead_anew(&mut self) {
        self.foreseen = 0;
    }

    pub(crate) fn pop(&mut self) {
        self.foreseen = self.foreseen.saturating_sub(1);
        self.queue_bytes -= self.queue.pop_front().map_or(0, |body| body.len() + ENTRY_BYTES);
        if self.queue.is_empty() {
            self.queue.shrink_to(16);
        }
    }

    /// Stops reading the stream while the queue is full, so that the client is held back.
    pub(crate) fn regulate(&mut self, conn: ConnId, net: &mut dyn Net) {
        let has_room = self.queue_bytes < QUEUE_BYTES_MAX;
        if has_room != self.is_reading {
            self.is_reading = has_room;
            net.set_reading(conn, has_room);
        }
    }

    #[inline]
    pub(crate) fn has_credit(&mut self, now: Time) -> bool {
        let earned = (now - self.credited).as_secs_f64() * self.rate;
        self.credit = (self.credit + earned).min(self.rate * BURST_SECONDS);
        self.credited = now;
        self.credit >= 1.0
    }

    /// Long frames and new claims cost the cluster more than a plain operation does.
    #[inline]
    pub(crate) fn charge(&mut self, frame_bytes: usize, claims_made: u64) {
        let extra = (frame_bytes / 1024) as f64 + 4.0 * claims_made as f64;
        self.credit -= 1.0 + extra.min(self.rate * BURST_SECONDS);
    }

    /// For work beside the operation itself: see `effort`.
    #[inline]
    pub(crate) fn charge_effort(&mut self, tests: usize) {
        self.credit -= (tests / TESTS_PER_OPERATION) as f64;
    }

    #[inline]
    pub(crate) fn credit(&self) -> f64 {
        self.credit
    }

    /// An operation that must be tried again pays when it is done.
    pub(crate) fn refund_to(&mut self, credit: f64) {
        self.credit = credit;
    }

    /// True at most once a second, so that refusals do not become a flood of their own.
    pub(crate) fn may_scold(&mut self, now: Time) -> bool {
        has_rested(&mut self.scolded, Duration::from_secs(1), now)
    }

    /// Each answer to a ping is a packet of its own, so there are only so many.
    pub(crate) fn may_ping(&mut self, now: Time) -> bool {
        has_rested(&mut self.ponged, Duration::from_millis(10), now)
    }
}

fn has_rested(last: &mut Time, rest: Duration, now: Time) -> bool {
    let has_rested = now - *last >= rest;
    if has_rested {
        *last = now;
    }
    has_rested
}
