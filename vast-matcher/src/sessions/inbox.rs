//! What a client has sent and the matcher has yet to perform.

use std::collections::VecDeque;

use bytes::Bytes;
use vast_core::error::{Error, ErrorKind};
use vast_core::io::{ConnId, Net};
use vast_core::settings::Limits;
use vast_core::wire::client::Up;
use vast_core::wire::frame::{Deframer, Reader};
use vast_core::wire::lanes::Gate;
use vast_core::wire::object::Ring;
use vast_core::wire::{control, hot};

use super::credit::Credit;

/// Past this, the stream is no longer read and datagrams are dropped.
const QUEUE_BYTES_MAX: usize = 512 << 10;
/// What a queued frame costs besides its bytes.
const ENTRY_BYTES: usize = 48;
/// Room in a frame for all that surrounds a payload: names, a ring, a polygon.
const ENVELOPE_BYTES: usize = Ring::BYTES_MAX + (64 << 10);
/// How many queued operations may have their claims under way together.
const LOOK_AHEAD_MAX: usize = 256;

/// What became of an attempt to perform an operation.
#[derive(PartialEq, Eq)]
pub(crate) enum Outcome {
    Done,
    /// It must be tried again, before anything that follows it.
    Blocked,
    /// The session is over.
    Ended,
}

#[derive(Default)]
pub(crate) struct Inbox {
    pub(crate) deframer: Deframer,
    pub(crate) gate: Gate,
    /// Frames of both lanes, in the order in which they came.
    queue: VecDeque<Bytes>,
    queue_bytes: usize,
    /// How many of them `look_ahead` has given.
    looked_ahead: usize,
    /// The stream is not being read.
    is_paused: bool,
    /// `Stay` has come. It names no handoff, so after a wait in the queue it could end the next one.
    pub(crate) has_stay: bool,
}

impl Inbox {
    /// Queues the frames in `bytes`, and the datagrams that waited for them. Gives the reason if some
    /// were skipped, and fails if the stream can no longer be cut into frames.
    pub(crate) fn receive(
        &mut self,
        bytes: &[u8],
        limits: &Limits,
        credit: &mut Credit,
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
                    credit.charge(length, 0);
                    continue;
                }
            };
            match (body.len() == 1).then(|| control::decode(&body)) {
                Some(Ok(Up::Epoch)) => {
                    for frames in self.gate.next_epoch() {
                        refusal = self.push_datagram(&frames).err().or(refusal);
                    }
                }
                Some(Ok(Up::Stay)) => self.has_stay = true,
                _ => self.push(body),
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
        let body =
            self.queue.get(self.looked_ahead).filter(|_| self.looked_ahead < LOOK_AHEAD_MAX)?;
        self.looked_ahead += 1;
        Some(body.clone())
    }

    pub(crate) fn restart_look_ahead(&mut self) {
        self.looked_ahead = 0;
    }

    pub(crate) fn pop(&mut self) {
        self.looked_ahead = self.looked_ahead.saturating_sub(1);
        self.queue_bytes -= self.queue.pop_front().map_or(0, |body| body.len() + ENTRY_BYTES);
        if self.queue.is_empty() {
            self.queue.shrink_to(16);
        }
    }

    /// Stops reading the stream while the queue is full, so that the client is held back.
    pub(crate) fn regulate(&mut self, conn: ConnId, net: &mut dyn Net) {
        let is_full = self.queue_bytes >= QUEUE_BYTES_MAX;
        if is_full != self.is_paused {
            self.is_paused = is_full;
            net.set_reading(conn, !is_full);
        }
    }
}
