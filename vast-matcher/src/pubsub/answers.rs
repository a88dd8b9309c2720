//! Answers that stay behind what was owed to their client before them.
//!
//! A game may take the end of a `flush` to mean that it has the messages that its matcher had for it, and the
//! end of a `watch` to mean that it sees a view of ordinary size.

use std::collections::VecDeque;
use std::time::Duration;

use vast_core::time::Time;
use vast_core::wire::lanes::Outbox;

use super::backlog::Backlog;
use crate::wire::message::Wait;

/// An answer waits for no more of a view than this, and no longer. `Watched` tells when the rest is in.
const VIEW_BYTES_MAX: u64 = 256 << 10;
const VIEW_TIME_MAX: Duration = Duration::from_secs(1);
/// How long the answer to a flush stays behind queues. The SDKs give a handover 5 s.
const FLUSH_TIME_MAX: Duration = Duration::from_secs(2);
/// What an answer weighs beside its frame.
const ENTRY_BYTES: usize = 48;
const WAITS: [Wait; 4] = [Wait::View, Wait::Messages, Wait::Bulk, Wait::Flush];

/// How far a client's view has been sent.
#[derive(Clone, Copy, Default)]
pub(crate) struct ViewProgress {
    /// Some of the last batch had to wait, and not for the client's own budget.
    pub(crate) is_behind: bool,
    /// It was for room on the line.
    pub(crate) needs_room: bool,
    /// Other matchers may yet send objects that belong in it.
    pub(crate) awaits_backfill: bool,
    /// Of all batches so far.
    pub(crate) sent_bytes: u64,
}

impl ViewProgress {
    /// The backfill may be for another client, so only answers about the view itself wait for that.
    pub(super) fn delays(self, wait: Wait) -> bool {
        self.is_behind || (self.awaits_backfill && wait == Wait::View)
    }
}

pub(super) struct Answer {
    pub(super) frame: Vec<u8>,
    pub(super) wait: Wait,
    /// It answers a request or tells of a departure, which the next home would not know of.
    pub(super) outlasts_handoff: bool,
}

/// An answer, and the bytes of the view and the time at either of which it goes on.
struct BehindView {
    answer: Answer,
    until_bytes: u64,
    /// Set by the next `release`.
    until: Option<Time>,
}

#[derive(Default)]
pub(super) struct Answers {
    behind_view: VecDeque<BehindView>,
    /// For each of `WAITS`, with the serial of the last item that each stays behind, and since when.
    behind_queues: [VecDeque<(u64, Time, Answer)>; WAITS.len()],
    pub(super) bytes: usize,
}

impl Answers {
    pub(super) fn push(&mut self, answer: Answer, view: ViewProgress) {
        self.bytes += answer.frame.len() + ENTRY_BYTES;
        let until_bytes = view.sent_bytes + VIEW_BYTES_MAX;
        self.behind_view.push_back(BehindView { answer, until_bytes, until: None });
    }

    /// Writes those whose wait is over.
    pub(super) fn release(
        &mut self,
        view: ViewProgress,
        backlog: &Backlog,
        outbox: &mut Outbox,
        now: Time,
    ) {
        for new in self.behind_view.iter_mut().rev().take_while(|it| it.until.is_none()) {
            new.until = Some(now + VIEW_TIME_MAX);
        }
        let is_over = |it: &BehindView| {
            !view.delays(it.answer.wait)
                || it.until_bytes <= view.sent_bytes
                || it.until <= Some(now)
        };
        while self.behind_view.front().is_some_and(is_over)
            && let Some(BehindView { answer, .. }) = self.behind_view.pop_front()
        {
            let place = WAITS.iter().position(|wait| *wait == answer.wait).unwrap_or(0);
            self.behind_queues[place].push_back((backlog.last_serial, now, answer));
        }
        for (waiting, wait) in self.behind_queues.iter_mut().zip(WAITS) {
            let first_serial = if waiting.is_empty() { 0 } else { backlog.first_serial(wait) };
            let count = waiting.partition_point(|&(serial, since, _)| {
                serial < first_serial || (wait == Wait::Flush && now - since > FLUSH_TIME_MAX)
            });
            for (_, _, answer) in waiting.drain(..count) {
                self.bytes -= answer.frame.len() + ENTRY_BYTES;
                outbox.stream().extend_from_slice(&answer.frame);
            }
        }
    }

    /// A flush that has waited long does not begin to again at the next home.
    pub(super) fn into_all(self, now: Time) -> impl Iterator<Item = Answer> {
        let behind_queues =
            self.behind_queues.into_iter().flatten().map(move |(_, since, answer)| {
                let is_over = answer.wait == Wait::Flush && now - since > FLUSH_TIME_MAX / 4;
                Answer { wait: if is_over { Wait::Nothing } else { answer.wait }, ..answer }
            });
        behind_queues.chain(self.behind_view.into_iter().map(|it| it.answer))
    }
}
