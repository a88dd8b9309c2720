//! What a client has sent and the matcher has yet to perform.

use std::collections::VecDeque;

use bytes::Bytes;
use vast_core::error::{Error, ErrorKind};
use vast_core::io::{ConnId, Net};
use vast_core::name::MatcherId;
use vast_core::settings::Limits;
use vast_core::wire::client::Up;
use vast_core::wire::frame::{Deframer, Reader};
use vast_core::wire::lanes::Gate;
use vast_core::wire::object::Ring;
use vast_core::wire::{control, hot};

use super::credit::{Credit, Lane};
use crate::mesh::links::Links;
use crate::mesh::turns::Sender;

/// Past this, the stream is no longer read and datagrams are dropped.
const QUEUE_BYTES_MAX: usize = 512 << 10;
/// The same for bulk sends, beside one of the longest. An SDK leaves half as much unconfirmed, so its bulk
/// never stops its stream.
const BULK_BYTES_MAX: usize = 2 << 20;
/// What a queued frame costs besides its bytes.
const ENTRY_BYTES: usize = 48;
/// Room in a frame for all that surrounds a payload: names, a ring, a polygon.
const ENVELOPE_BYTES: usize = Ring::BYTES_MAX + (64 << 10);
/// The messages that are taken at once, without a turn, are no longer.
const AT_ONCE_BYTES_MAX: usize = 16;
/// How many queued operations may have their claims under way together.
const LOOK_AHEAD_MAX: usize = 256;

/// What became of an attempt to perform an operation.
#[derive(PartialEq, Eq)]
pub(crate) enum Outcome {
    Done,
    /// It must be tried again, before anything that follows it.
    Blocked,
    /// The same, but it waits for the sender's share of something, which can take long. Datagrams may
    /// overtake it.
    Held,
    /// The session is over.
    Ended,
}

impl Outcome {
    /// `Done` if the sender may write a reliable `payload` to the links to these matchers now.
    #[inline]
    pub(crate) fn of_turn(
        sender: Sender,
        peers: &[MatcherId],
        payload: &[u8],
        links: &mut Links,
    ) -> Self {
        if peers.iter().any(|peer| links.is_congested(*peer)) {
            Self::Blocked
        } else if links.admit(sender, peers, payload) {
            Self::Done
        } else {
            Self::Held
        }
    }
}

/// The queues of an inbox, in the order in which they are served.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Turn {
    /// The frames of datagrams that came while a frame of the stream was held.
    Overtaking,
    /// Frames of the stream and of datagrams, in the order in which they came.
    Ordered,
    Bulk,
}

impl Turn {
    pub(crate) const ALL: [Self; 3] = [Self::Overtaking, Self::Ordered, Self::Bulk];
}

#[derive(Default)]
struct Queue {
    frames: VecDeque<(Lane, Bytes)>,
    bytes: usize,
}

#[derive(Default)]
pub(crate) struct Inbox {
    pub(crate) gate: Gate,
    /// In all queues but that of bulk.
    frames: usize,
    /// The first ordered frame is from the stream, and was held.
    pub(crate) is_held: bool,
    queues: [Queue; 3],
    pub(crate) deframer: Deframer,
    side_deframer: Deframer,
    /// How many of the ordered frames `look_ahead` has given.
    looked_ahead: usize,
    /// The count of the last `Staged`. Downloads must not wait for the operations before it.
    pub(crate) staged: Option<u64>,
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
        (lane, bytes): (Lane, &[u8]),
        limits: &Limits,
        credit: &mut Credit,
    ) -> Result<Option<Error>, Error> {
        self.deframer_of(lane).push(bytes);
        // An object with a full ring holds a state and one event, each as long as a payload.
        let frame_bytes_max = 2 * limits.payload_bytes_max as usize + ENVELOPE_BYTES;
        let mut refusal = None;
        loop {
            let body = match self.deframer_of(lane).next(frame_bytes_max) {
                Ok(Some(body)) => body,
                Ok(None) => return Ok(refusal),
                // The client may have had higher limits at its last home.
                Err(error) => {
                    let (length, limit) =
                        (self.deframer_of(lane).skip().ok_or(error)?, limits.payload_bytes_max);
                    let message =
                        format!("{length} bytes are past the limit `payload_bytes_max` of {limit}");
                    refusal = Some(Error::new(ErrorKind::Limit, message));
                    credit.charge(length, 0);
                    continue;
                }
            };
            let is_short = body.len() <= AT_ONCE_BYTES_MAX && !hot::is_hot(&body);
            match is_short.then(|| control::decode(&body)) {
                _ if lane == Lane::Side => self.push(Turn::Bulk, lane, body),
                Some(Ok(Up::Epoch)) => {
                    for frames in self.gate.next_epoch() {
                        refusal = self.push_datagram(&frames).err().or(refusal);
                    }
                }
                Some(Ok(Up::Stay)) => self.has_stay = true,
                Some(Ok(Up::Staged { count })) => self.staged = Some(count),
                _ => self.push(Turn::Ordered, lane, body),
            }
        }
    }

    fn deframer_of(&mut self, lane: Lane) -> &mut Deframer {
        if lane == Lane::Side { &mut self.side_deframer } else { &mut self.deframer }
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

    fn push(&mut self, turn: Turn, lane: Lane, body: Bytes) {
        let queue = &mut self.queues[turn as usize];
        queue.bytes += body.len() + ENTRY_BYTES;
        queue.frames.push_back((lane, body));
        self.frames += usize::from(turn != Turn::Bulk);
    }

    fn is_overtaking(&self) -> bool {
        !self.queues[Turn::Overtaking as usize].frames.is_empty()
    }

    /// False if it was dropped.
    pub(crate) fn push_unreliable(&mut self, body: &[u8]) -> bool {
        let turn =
            if self.is_held || self.is_overtaking() { Turn::Overtaking } else { Turn::Ordered };
        let has_room = self.queues[turn as usize].bytes < QUEUE_BYTES_MAX;
        if has_room {
            self.push(turn, Lane::Datagram, Bytes::copy_from_slice(body));
        }
        has_room
    }

    /// Whether the frame of a datagram that comes now has nothing to wait behind.
    #[inline]
    pub(crate) fn is_datagram_next(&self) -> bool {
        self.frames == 0 || (self.is_held && !self.is_overtaking())
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.frames == 0 && self.queues[Turn::Bulk as usize].bytes == 0
    }

    pub(crate) fn front(&self, turn: Turn) -> Option<(Lane, Bytes)> {
        self.queues[turn as usize].frames.front().cloned()
    }

    /// The next of the ordered frames near the front that has not been given before.
    pub(crate) fn look_ahead(&mut self) -> Option<Bytes> {
        let frames = &self.queues[Turn::Ordered as usize].frames;
        let (_, body) =
            frames.get(self.looked_ahead).filter(|_| self.looked_ahead < LOOK_AHEAD_MAX)?;
        self.looked_ahead += 1;
        Some(body.clone())
    }

    pub(crate) fn restart_look_ahead(&mut self) {
        self.looked_ahead = 0;
    }

    pub(crate) fn pop(&mut self, turn: Turn) {
        if turn == Turn::Ordered {
            (self.looked_ahead, self.is_held) = (self.looked_ahead.saturating_sub(1), false);
        }
        let queue = &mut self.queues[turn as usize];
        let Some((_, body)) = queue.frames.pop_front() else { return };
        queue.bytes -= body.len() + ENTRY_BYTES;
        self.frames -= usize::from(turn != Turn::Bulk);
        if queue.frames.is_empty() {
            queue.frames.shrink_to(16);
        }
    }

    /// Stops reading the streams while a queue is full, so that the client is held back.
    pub(crate) fn regulate(&mut self, conn: ConnId, limits: &Limits, net: &mut dyn Net) {
        let [_, ordered, bulk] = &self.queues;
        // One long frame at the front must not keep the messages out that need no turn.
        let first_bytes = ordered.frames.front().map_or(0, |(_, body)| body.len());
        let is_full = ordered.bytes - first_bytes >= QUEUE_BYTES_MAX
            || bulk.bytes >= BULK_BYTES_MAX + limits.payload_bytes_max as usize;
        if is_full != self.is_paused {
            self.is_paused = is_full;
            net.set_reading(conn, !is_full);
        }
    }
}
