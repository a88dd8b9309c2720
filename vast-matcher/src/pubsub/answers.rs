//! Answers that stay behind what was owed to their client before them.
//!
//! A game may take the end of a `flush` to mean that it has the messages that its matcher had for it, and the
//! end of a `watch` to mean that it sees a view of ordinary size.

use std::collections::VecDeque;

use vast_core::wire::lanes::Outbox;

use super::backlog::Backlog;
use crate::wire::message::Wait;

/// An answer waits for no more of a view than this. `Watched` tells when the rest is in.
const VIEW_BYTES_MAX: u64 = 256 << 10;
/// What an answer weighs beside its frame.
const ENTRY_BYTES: usize = 48;
const WAITS: [Wait; 3] = [Wait::View, Wait::Messages, Wait::Bulk];

/// How far a client's view has been sent.
#[derive(Clone, Copy, Default)]
pub(crate) struct ViewProgress {
    /// Some of the last batch had to wait, and not for the client's own budget.
    pub(crate) is_behind: bool,
    /// It was for room on the line.
    pub(crate) needs_room: bool,
    /// Of all batches so far.
    pub(crate) sent_bytes: u64,
}

pub(super) struct Answer {
    pub(super) frame: Vec<u8>,
    pub(super) wait: Wait,
    /// It answers a request, so it outlives the connection in a handoff.
    pub(super) is_for_request: bool,
}

#[derive(Default)]
pub(super) struct Answers {
    /// Each with the bytes of the view at which it goes on.
    behind_view: VecDeque<(u64, Answer)>,
    /// For each of `WAITS`, with the serial of the last item that each stays behind.
    behind_queues: [VecDeque<(u64, Answer)>; WAITS.len()],
    pub(super) bytes: usize,
}

impl Answers {
    pub(super) fn push(&mut self, answer: Answer, view: ViewProgress) {
        self.bytes += answer.frame.len() + ENTRY_BYTES;
        self.behind_view.push_back((view.sent_bytes + VIEW_BYTES_MAX, answer));
    }

    /// Writes those whose wait is over.
    pub(super) fn release(&mut self, view: ViewProgress, backlog: &Backlog, outbox: &mut Outbox) {
        while self.behind_view.front().is_some_and(|it| !view.is_behind || it.0 <= view.sent_bytes)
            && let Some((_, answer)) = self.behind_view.pop_front()
        {
            let place = WAITS.iter().position(|wait| *wait == answer.wait).unwrap_or(0);
            self.behind_queues[place].push_back((backlog.last_serial, answer));
        }
        for (waiting, wait) in self.behind_queues.iter_mut().zip(WAITS) {
            let first_serial = if waiting.is_empty() { 0 } else { backlog.first_serial(wait) };
            let count = waiting.partition_point(|(serial, _)| *serial < first_serial);
            for (_, answer) in waiting.drain(..count) {
                self.bytes -= answer.frame.len() + ENTRY_BYTES;
                outbox.stream().extend_from_slice(&answer.frame);
            }
        }
    }

    pub(super) fn into_all(self) -> impl Iterator<Item = Answer> {
        self.behind_queues.into_iter().flatten().chain(self.behind_view).map(|(_, answer)| answer)
    }
}
