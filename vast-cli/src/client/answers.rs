//! The lines that have been performed and not yet answered, in input order.

use std::collections::{BTreeMap, VecDeque};
use std::pin::Pin;
use std::task::{Context, Poll};

use vast_client::{Bytes, Error, Handle, Request};

use super::events::{Payload, Printed};

const PENDING_MAX: usize = 16_384;

/// What an `ok` carries, or why the line failed.
pub(super) type Outcome = Result<Option<Reply>, String>;

pub(super) enum Reply {
    /// An interaction's.
    Bytes(Bytes),
    /// An input's.
    Number(u64),
}

fn answer_to(line: u64, outcome: &Outcome) -> Printed<'_> {
    let (reply, number) = match outcome {
        Ok(None) => (None, None),
        Ok(Some(Reply::Bytes(bytes))) => (Some(Payload::of(bytes)), None),
        Ok(Some(Reply::Number(number))) => (None, Some(*number)),
        Err(message) => return Printed::Error { line, message },
    };
    Printed::Ok { line, number, reply }
}

pub(super) enum Answer {
    Known(Outcome),
    Awaited(Pin<Box<dyn Future<Output = Outcome>>>),
    /// A send by name, with its number. It succeeded if a later flush completes with no rejection of it.
    Sent(u64),
}

#[derive(Default)]
pub(super) struct Answers {
    pending: VecDeque<(u64, Answer)>,
    /// The sends that wait for a flush, by number, each with its rejection.
    sends: BTreeMap<u64, Option<String>>,
    /// One flush serves all the sends up to a number.
    flush: Option<(u64, Request<()>)>,
    flushed: Option<(u64, Result<(), Error>)>,
    awaited: usize,
}

impl Answers {
    pub(super) fn is_empty(&self) -> bool {
        self.pending.is_empty()
    }

    pub(super) fn is_full(&self) -> bool {
        self.pending.len() >= PENDING_MAX
    }

    /// How many lines wait for the cluster, sends aside.
    pub(super) fn awaited(&self) -> usize {
        self.awaited
    }

    /// The first line that has yet to be answered.
    pub(super) fn next_line(&self) -> Option<u64> {
        self.pending.front().map(|(line, _)| *line)
    }

    pub(super) fn push(&mut self, line: u64, answer: Answer) {
        match answer {
            Answer::Sent(number) => _ = self.sends.insert(number, None),
            Answer::Awaited(_) => self.awaited += 1,
            Answer::Known(_) => {}
        }
        self.pending.push_back((line, answer));
    }

    /// False if no line that waits has that number.
    pub(super) fn reject(&mut self, number: u64, error: &Error) -> bool {
        self.sends.get_mut(&number).map(|verdict| *verdict = Some(error.to_string())).is_some()
    }

    /// Finds out what has completed, and says how many lines could be answered. The events that
    /// came before those completions must be taken between this and `write`.
    pub(super) fn poll(&mut self, context: &mut Context<'_>, client: &Handle) -> usize {
        if self.flush.is_none() && self.flushed.is_none() {
            self.flush = self.sends.last_key_value().map(|(last, _)| (*last, client.flush()));
        }
        if let Some((last, request)) = &mut self.flush
            && let Poll::Ready(result) = Pin::new(request).poll(context)
        {
            self.flushed = Some((*last, result));
            self.flush = None;
        }
        // Requests behind an unanswered line are polled too, so that a bulk send holds up no later line.
        let futures = self.pending.iter_mut().map(|(_, answer)| answer);
        for answer in futures.filter(|it| matches!(it, Answer::Awaited(_))).take(self.awaited) {
            if let Answer::Awaited(future) = answer
                && let Poll::Ready(outcome) = future.as_mut().poll(context)
            {
                *answer = Answer::Known(outcome);
                self.awaited -= 1;
            }
        }
        let is_settled = |answer: &Answer| match answer {
            Answer::Known(_) => true,
            Answer::Sent(number) => self.flushed.as_ref().is_some_and(|(last, _)| *number <= *last),
            Answer::Awaited(_) => false,
        };
        self.pending.iter().take_while(|(_, answer)| is_settled(answer)).count()
    }

    /// Answers the first `count` lines.
    pub(super) fn write(&mut self, count: usize, out: &mut Vec<u8>) {
        for (line, answer) in self.pending.drain(..count) {
            let flush_error = self.flushed.as_ref().and_then(|(_, result)| result.as_ref().err());
            let outcome = match answer {
                Answer::Known(outcome) => outcome,
                Answer::Sent(number) => {
                    let rejection = self.sends.remove(&number).flatten();
                    rejection.or_else(|| flush_error.map(Error::to_string)).map_or(Ok(None), Err)
                }
                Answer::Awaited(_) => unreachable!("`poll` counts only settled lines"),
            };
            answer_to(line, &outcome).append_to(out);
        }
        let next = self.sends.first_key_value().map(|(number, _)| *number);
        self.flushed.take_if(|(last, _)| next.is_none_or(|next| next > *last));
    }

    /// Answers every line that is left with an error.
    pub(super) fn fail_all(&mut self, message: &str, out: &mut Vec<u8>) {
        for (line, answer) in self.pending.drain(..) {
            match answer {
                Answer::Known(outcome) => answer_to(line, &outcome).append_to(out),
                _ => Printed::Error { line, message }.append_to(out),
            }
        }
    }
}
