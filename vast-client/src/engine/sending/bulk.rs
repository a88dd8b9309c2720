//! Bulk sends. They have the side stream and an order of their own, so that nothing else waits for them.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use bytes::Bytes;
use vast_core::error::Error;
use vast_core::io::{ConnId, Net};
use vast_core::time::Time;
use vast_core::wire::client::Up;
use vast_core::wire::control;

use super::pace::Pace;
use super::requests::Requests;

/// No further send goes while this much is unconfirmed. A matcher takes that much without holding the
/// connection back.
const WINDOW_BYTES: usize = 1 << 20;
/// A flush follows at least this often, so that the window opens again in steps.
const FLUSH_AFTER_BYTES: usize = 256 << 10;
/// What a send weighs beside its frame.
const ENTRY_BYTES: usize = 64;

#[derive(Debug)]
struct Send {
    seq: u64,
    frame: Bytes,
    first_sent: Option<Time>,
}

impl Send {
    fn bytes(&self) -> usize {
        self.frame.len() + ENTRY_BYTES
    }
}

/// A flush of the game, which covers bulk sends too.
#[derive(Debug)]
struct Covering {
    /// The last bulk send before it.
    seq: u64,
    /// The matcher's answer, which is for all other operations.
    answer: Option<Result<(), Error>>,
}

#[derive(Debug, Default)]
pub(crate) struct Bulk {
    /// All that are unconfirmed, in order.
    sends: VecDeque<Send>,
    bytes: usize,
    /// How many of them the present matcher has been sent, and their weight.
    written: usize,
    written_bytes: usize,
    /// The request of each flush on the side stream, and the last send before it.
    flushes: VecDeque<(u64, u64)>,
    covering: BTreeMap<u64, Covering>,
}

impl Bulk {
    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.sends.is_empty()
    }

    /// Whether the present matcher has confirmed all that it was sent.
    pub(crate) fn is_quiet(&self) -> bool {
        self.written == 0
    }

    #[inline]
    pub(crate) fn can_write(&self) -> bool {
        self.written < self.sends.len() && self.written_bytes < WINDOW_BYTES
    }

    pub(crate) fn push(&mut self, seq: u64, frame: Vec<u8>) {
        let send = Send { seq, frame: frame.into(), first_sent: None };
        self.bytes += send.bytes();
        self.sends.push_back(send);
    }

    /// Writes the next sends, and a flush behind them.
    pub(crate) fn write(
        &mut self,
        now: Time,
        conn: ConnId,
        pace: &mut Pace,
        requests: &mut Requests,
        net: &mut dyn Net,
    ) {
        let (until_bytes, mut last_seq) = (self.written_bytes + FLUSH_AFTER_BYTES, None);
        while self.can_write() && self.written_bytes < until_bytes && pace.has_spare_credit() {
            let send = &mut self.sends[self.written];
            send.first_sent.get_or_insert(now);
            net.write_side(conn, send.frame.clone());
            (self.written, self.written_bytes) =
                (self.written + 1, self.written_bytes + send.bytes());
            last_seq = Some(send.seq);
            pace.spend();
        }
        if let Some(seq) = last_seq {
            let request = requests.internal();
            net.write_side(conn, control::encode(&Up::Flush { request }).into());
            self.flushes.push_back((request, seq));
            pace.spend();
        }
    }

    /// Whether the request was a flush on the side stream. A matcher answers those in order.
    pub(crate) fn answer(&mut self, request: u64) -> bool {
        let Some(&(_, seq)) = self.flushes.front().filter(|(open, _)| *open == request) else {
            return false;
        };
        self.flushes.pop_front();
        while let Some(bytes) = self.sends.front().filter(|it| it.seq <= seq).map(Send::bytes) {
            self.sends.pop_front();
            self.bytes -= bytes;
            (self.written, self.written_bytes) = (self.written - 1, self.written_bytes - bytes);
        }
        true
    }

    /// Makes a flush of the game wait for the sends so far.
    pub(crate) fn cover(&mut self, request: u64) {
        if let Some(last) = self.sends.back() {
            self.covering.insert(request, Covering { seq: last.seq, answer: None });
        }
    }

    /// After the matcher has answered a flush of the game. True if `pop_covering` is to end it.
    pub(crate) fn holds(&mut self, request: u64, answer: &Result<(), Error>) -> bool {
        self.covering.get_mut(&request).map(|flush| flush.answer = Some(answer.clone())).is_some()
    }

    /// The next flush of the game that has nothing left to wait for.
    pub(crate) fn pop_covering(&mut self) -> Option<(u64, Result<(), Error>)> {
        let mut first = self.covering.first_entry()?;
        let is_confirmed = self.sends.front().is_none_or(|send| send.seq > first.get().seq);
        let answer = first.get_mut().answer.take_if(|_| is_confirmed)?;
        Some((first.remove_entry().0, answer))
    }

    /// For a new matcher, which is sent all again. `missed` is time that our clock has not counted. Gives
    /// when the oldest first went out.
    pub(crate) fn restore(&mut self, missed: Duration) -> Option<Time> {
        (self.written, self.written_bytes) = (0, 0);
        self.flushes.clear();
        self.covering.clear();
        self.sends.iter_mut().for_each(|it| it.first_sent = it.first_sent.map(|at| at - missed));
        self.sends.front()?.first_sent
    }

    /// Gives up the sends, none of which the present matcher has been sent. Gives their seqs.
    pub(crate) fn abandon(&mut self) -> Vec<u64> {
        self.bytes = 0;
        self.sends.drain(..).map(|send| send.seq).collect()
    }
}
