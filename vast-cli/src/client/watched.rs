//! Prints `watched` behind the `ok` of its watch, though the SDK's event may be taken first.

use std::collections::VecDeque;

use vast_client::WatchId;

use super::answers::Answers;
use super::dispatcher::Dispatcher;
use super::events::Printed;
use super::operation::Id;

#[derive(Default)]
pub(super) struct Watched {
    /// The `watch` lines that have been performed and not yet answered.
    lines: VecDeque<(u64, Id)>,
    /// The events that wait for such a line.
    held: Vec<WatchId>,
}

impl Watched {
    pub(super) fn note_line(&mut self, line: u64, id: &Id) {
        self.lines.push_back((line, id.clone()));
    }

    pub(super) fn hold(&mut self, watch: WatchId) {
        self.held.push(watch);
    }

    /// Prints the events whose watches have been answered.
    pub(super) fn write(&mut self, answers: &Answers, dispatcher: &Dispatcher, out: &mut Vec<u8>) {
        let next_line = answers.next_line().unwrap_or(u64::MAX);
        self.lines.drain(..self.lines.partition_point(|(line, _)| *line < next_line));
        self.held.retain(|watch| {
            // Without a name, the watch has either ended, or its request has yet to be polled.
            let Some(name) = dispatcher.watch_name(*watch) else { return !self.lines.is_empty() };
            let is_unanswered = self.lines.iter().any(|(_, id)| *id == name);
            if !is_unanswered {
                Printed::Watched { id: &name.0 }.append_to(out);
            }
            is_unanswered
        });
    }
}
