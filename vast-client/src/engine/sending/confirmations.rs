//! Keeps reliable sends for a resume to repeat, until a flush confirms them.

use std::collections::VecDeque;
use std::time::Duration;

use vast_core::error::{Error, ErrorKind};
use vast_core::time::Time;

const FLUSH_AFTER: Duration = Duration::from_millis(100);
const FLUSH_AFTER_BYTES: usize = 256 << 10;
/// Recipients recognise a repeat for two minutes.
const REPEAT_AGE_MAX: Duration = Duration::from_secs(90);
/// What a kept send weighs beside its frame.
const ENTRY_BYTES: usize = 48;

#[derive(Debug)]
struct Flush {
    request: u64,
    /// The last reliable send before it.
    seq: u64,
    sent: Time,
    answer: Option<Result<(), Error>>,
}

#[derive(Debug)]
pub(crate) struct Confirmations {
    kept: VecDeque<(u64, Vec<u8>)>,
    kept_bytes: usize,
    /// No unconfirmed send first went out before this.
    kept_since: Option<Time>,
    /// The last send that was kept, and the last that a resume has repeated.
    last_seq: u64,
    repeated_seq: u64,
    flushes: VecDeque<Flush>,
    flush_at: Option<Time>,
    unflushed_bytes: usize,
    unflushed_bytes_max: usize,
    /// The seqs of unconfirmed sends whose rejection the game is not told of, in rising order.
    quiet: VecDeque<u64>,
    /// The first failure of any flush since the game's last one. Its next one reports it.
    unreported_error: Option<Error>,
}

impl Confirmations {
    pub(crate) fn new(send_bytes_max: usize) -> Self {
        Self {
            kept: VecDeque::new(),
            kept_bytes: 0,
            kept_since: None,
            last_seq: 0,
            repeated_seq: 0,
            flushes: VecDeque::new(),
            flush_at: None,
            unflushed_bytes: 0,
            unflushed_bytes_max: FLUSH_AFTER_BYTES.min(send_bytes_max / 4),
            quiet: VecDeque::new(),
            unreported_error: None,
        }
    }

    pub(crate) fn bytes(&self) -> usize {
        self.kept_bytes
    }

    /// When a flush should be sent, though the game has asked for none.
    #[inline]
    pub(crate) fn flush_at(&self) -> Option<Time> {
        self.flush_at
    }

    pub(crate) fn keep(&mut self, now: Time, seq: u64, frame: Vec<u8>) {
        self.kept_bytes += frame.len() + ENTRY_BYTES;
        self.unflushed_bytes += frame.len() + ENTRY_BYTES;
        self.kept.push_back((seq, frame));
        self.kept_since.get_or_insert(now);
        self.last_seq = seq;
        let is_much = self.unflushed_bytes >= self.unflushed_bytes_max;
        self.flush_at = if is_much { Some(now) } else { self.flush_at.or(Some(now + FLUSH_AFTER)) };
    }

    /// Stops keeping a send, so that no resume repeats it.
    pub(crate) fn forget(&mut self, seq: u64) {
        let index = self.kept.binary_search_by_key(&seq, |(kept, _)| *kept);
        if let Some((_, frame)) = index.ok().and_then(|index| self.kept.remove(index)) {
            self.kept_bytes -= frame.len() + ENTRY_BYTES;
        }
    }

    pub(crate) fn mark_quiet(&mut self, seq: u64) {
        self.quiet.push_back(seq);
    }

    pub(crate) fn is_quiet(&self, seq: u64) -> bool {
        self.quiet.binary_search(&seq).is_ok()
    }

    pub(crate) fn flush_sent(&mut self, now: Time, request: u64) {
        self.flushes.push_back(Flush { request, seq: self.last_seq, sent: now, answer: None });
        (self.flush_at, self.unflushed_bytes) = (None, 0);
    }

    /// Whether the request was a flush.
    pub(crate) fn answer(&mut self, request: u64, result: &Result<(), Error>) -> bool {
        let flush = self.flushes.iter_mut().find(|flush| flush.request == request);
        flush.map(|flush| flush.answer = Some(result.clone())).is_some()
    }

    /// The oldest flush, if it is answered. Order matters: each covers only the sends since the last.
    pub(crate) fn pop_answered(&mut self) -> Option<(u64, Result<(), Error>)> {
        let result = self.flushes.front_mut()?.answer.take()?;
        let Flush { request, seq, sent, .. } = self.flushes.pop_front()?;
        while let Some((_, frame)) = self.kept.front().filter(|(kept, _)| *kept <= seq) {
            self.kept_bytes -= frame.len() + ENTRY_BYTES;
            self.kept.pop_front();
        }
        if seq >= self.repeated_seq {
            self.kept_since = self.kept.front().map(|_| sent);
        }
        self.quiet.drain(..self.quiet.partition_point(|&quiet| quiet <= seq));
        if let Err(error) = &result {
            self.unreported_error.get_or_insert_with(|| error.clone());
        }
        Some((request, result))
    }

    /// The result for a flush of the game: it fails if any flush since its last one did.
    pub(crate) fn take_result(&mut self) -> Result<(), Error> {
        self.unreported_error.take().map_or(Ok(()), Err)
    }

    /// Fails if sending again could deliver twice. `missed` has passed unseen by our clock.
    pub(crate) fn check_age(&mut self, now: Time, missed: Duration) -> Result<(), Error> {
        self.kept_since = self.kept_since.map(|since| since - missed);
        if self.kept_since.is_some_and(|since| now - since > REPEAT_AGE_MAX) {
            let message = format!(
                "the client was away for over {} s with unconfirmed sends, which may be lost; connect again",
                REPEAT_AGE_MAX.as_secs()
            );
            return Err(Error::new(ErrorKind::Unconfirmed, message));
        }
        Ok(())
    }

    /// The matcher is gone, with the flushes that it had not answered.
    pub(crate) fn take_unconfirmed(&mut self) -> impl Iterator<Item = (u64, Vec<u8>)> {
        while self.pop_answered().is_some() {}
        self.flushes.clear();
        // A flush among the repeats covers only those before it.
        self.last_seq = self.kept.front().map_or(self.last_seq, |(seq, _)| seq - 1);
        self.repeated_seq = self.repeated_seq.max(self.kept.back().map_or(0, |(seq, _)| *seq));
        (self.kept_bytes, self.flush_at, self.unflushed_bytes) = (0, None, 0);
        self.kept.drain(..)
    }
}
