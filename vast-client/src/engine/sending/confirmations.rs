//! Keeps reliable sends for a resume to repeat, until a flush confirms them.

use std::collections::VecDeque;
use std::time::Duration;

use vast_core::error::{Error, ErrorKind};
use vast_core::time::Time;

const FLUSH_AFTER: Duration = Duration::from_millis(100);
const FLUSH_AFTER_BYTES: usize = 256 << 10;
/// A send that is confirmed may still be dropped from a slow recipient's queue, and rejected then.
const CONFIRMED_QUIET_MAX: usize = 4096;
/// Recipients recognise a repeat for two minutes.
const REPEAT_AGE_MAX: Duration = Duration::from_secs(90);
/// What a kept send weighs beside its frame.
const ENTRY_BYTES: usize = 48;

#[derive(Debug)]
struct Kept {
    seq: u64,
    frame: Vec<u8>,
    /// A repeat does not change it.
    first_sent: Time,
}

impl Kept {
    fn bytes(&self) -> usize {
        self.frame.len() + ENTRY_BYTES
    }
}

#[derive(Debug)]
struct Flush {
    request: u64,
    /// The last reliable send before it.
    seq: u64,
    answer: Option<Result<(), Error>>,
}

#[derive(Debug)]
pub(crate) struct Confirmations {
    /// In order of seq.
    kept: VecDeque<Kept>,
    kept_bytes: usize,
    /// The last send that the present matcher has been sent. After a resume, later ones may be kept.
    written_seq: u64,
    flushes: VecDeque<Flush>,
    flush_at: Option<Time>,
    unflushed_bytes: usize,
    unflushed_bytes_max: usize,
    /// The seqs of unconfirmed and recent sends whose rejection the game is not told of, in rising order.
    quiet: VecDeque<u64>,
    /// The first failure of any flush since the game's last one. Its next one reports it.
    unreported_error: Option<Error>,
}

impl Confirmations {
    pub(crate) fn new(send_bytes_max: usize) -> Self {
        Self {
            kept: VecDeque::new(),
            kept_bytes: 0,
            written_seq: 0,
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

    /// Keeps a send that has just gone out for the first time.
    pub(crate) fn keep(&mut self, now: Time, seq: u64, frame: Vec<u8>) {
        let kept = Kept { seq, frame, first_sent: now };
        self.kept_bytes += kept.bytes();
        self.written(now, seq, kept.bytes());
        self.kept.push_back(kept);
    }

    /// The frame of a send that is to go out again now, unless it has been forgotten.
    pub(crate) fn repeat(&mut self, now: Time, seq: u64) -> Option<&[u8]> {
        let index = self.index_of(seq)?;
        self.written(now, seq, self.kept[index].bytes());
        Some(&self.kept[index].frame)
    }

    fn written(&mut self, now: Time, seq: u64, bytes: usize) {
        self.written_seq = seq;
        self.unflushed_bytes += bytes;
        let is_much = self.unflushed_bytes >= self.unflushed_bytes_max;
        self.flush_at = if is_much { Some(now) } else { self.flush_at.or(Some(now + FLUSH_AFTER)) };
    }

    fn index_of(&self, seq: u64) -> Option<usize> {
        self.kept.binary_search_by_key(&seq, |kept| kept.seq).ok()
    }

    /// Stops keeping a send, so that no resume repeats it.
    pub(crate) fn forget(&mut self, seq: u64) {
        if let Some(kept) = self.index_of(seq).and_then(|index| self.kept.remove(index)) {
            self.kept_bytes -= kept.bytes();
        }
    }

    pub(crate) fn mark_quiet(&mut self, seq: u64) {
        self.quiet.push_back(seq);
    }

    pub(crate) fn is_quiet(&self, seq: u64) -> bool {
        self.quiet.binary_search(&seq).is_ok()
    }

    pub(crate) fn flush_sent(&mut self, request: u64) {
        self.flushes.push_back(Flush { request, seq: self.written_seq, answer: None });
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
        let Flush { request, seq, .. } = self.flushes.pop_front()?;
        while let Some(kept) = self.kept.front().filter(|kept| kept.seq <= seq) {
            self.kept_bytes -= kept.bytes();
            self.kept.pop_front();
        }
        let confirmed = self.quiet.partition_point(|&quiet| quiet <= seq);
        self.quiet.drain(..confirmed.saturating_sub(CONFIRMED_QUIET_MAX));
        if let Err(error) = &result {
            self.note_failure(error);
        }
        Some((request, result))
    }

    /// Makes the game's next flush fail.
    pub(crate) fn note_failure(&mut self, error: &Error) {
        self.unreported_error.get_or_insert_with(|| error.clone());
    }

    /// The result for a flush of the game: it fails if any flush since its last one did.
    pub(crate) fn take_result(&mut self) -> Result<(), Error> {
        self.unreported_error.take().map_or(Ok(()), Err)
    }

    /// Fails if a kept send is too old to repeat: recipients might take it for a new one.
    /// `missed` is time that our clock has not counted, as while the machine slept. `bulk_sent` is when
    /// the oldest unconfirmed bulk send first went out.
    pub(crate) fn check_age(
        &mut self,
        now: Time,
        missed: Duration,
        bulk_sent: Option<Time>,
    ) -> Result<(), Error> {
        self.kept.iter_mut().for_each(|kept| kept.first_sent = kept.first_sent - missed);
        let oldest = [self.kept.front().map(|kept| kept.first_sent), bulk_sent];
        if oldest.into_iter().flatten().any(|sent| now - sent > REPEAT_AGE_MAX) {
            let message = format!(
                "the client was away for over {} s with unconfirmed sends, which may be lost; connect again",
                REPEAT_AGE_MAX.as_secs()
            );
            return Err(Error::new(ErrorKind::Unconfirmed, message));
        }
        Ok(())
    }

    /// Drops the flushes that the lost matcher had not answered. Returns the seqs to `repeat`.
    pub(crate) fn restore(&mut self) -> impl Iterator<Item = u64> {
        while self.pop_answered().is_some() {}
        self.flushes.clear();
        (self.written_seq, self.flush_at, self.unflushed_bytes) = (0, None, 0);
        self.kept.iter().map(|kept| kept.seq)
    }
}
