//! The loop between stdin, the SDK and stdout.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::io::{self, ErrorKind, Write};
use std::pin::Pin;
use std::task::{Context, Poll};

use anyhow::Context as _;
use tokio::sync::mpsc::Receiver;
use vast_client::{Client, Error, Event, Request};

use super::answers::{Answer, Answers};
use super::dispatcher::Dispatcher;
use super::events::Printed;
use super::input::{self, Batch, Line};
use super::operation::Operation;
use super::watched::Watched;

/// Output is written when there is this much, or nothing more to do.
const OUT_BYTES_MAX: usize = 64 << 10;

struct Session {
    client: Client,
    dispatcher: Dispatcher,
    answers: Answers,
    watched: Watched,
    /// `None` at the end of input.
    input: Option<Receiver<Batch>>,
    lines: VecDeque<Line>,
    /// Set while the send queue is full.
    room: Option<Request<()>>,
    leaving: Option<Request<()>>,
    out: Vec<u8>,
    is_stdout_closed: bool,
}

pub(super) fn run(client: Client) -> anyhow::Result<()> {
    let mut session = Session {
        dispatcher: Dispatcher::new(client.handle()),
        client,
        answers: Answers::default(),
        watched: Watched::default(),
        input: Some(input::start()?),
        lines: VecDeque::new(),
        room: None,
        leaving: None,
        out: Vec::new(),
        is_stdout_closed: false,
    };
    let (name, matcher) = (session.client.name(), session.client.matcher());
    Printed::Ready { name: &name, matcher }.append_to(&mut session.out);
    let runtime = tokio::runtime::Builder::new_current_thread().build()?;
    let why_closed = runtime.block_on(poll_fn(|context| session.step(context)))?;
    session.finish(why_closed)
}

impl Session {
    /// Ready, with the reason, when the session has closed.
    fn step(&mut self, context: &mut Context<'_>) -> Poll<anyhow::Result<Error>> {
        let handle = self.client.handle();
        handle.batch(|| self.perform(context))?;
        let awaited = self.answers.awaited();
        let settled = self.answers.poll(context, &handle);
        let closed = self.take_events(context)?;
        self.answers.write(settled, &mut self.out);
        self.watched.write(&self.answers, &self.dispatcher, &mut self.out);
        if let Some(why) = closed {
            return Poll::Ready(Ok(why));
        }
        self.write_out()?;
        let is_input_done = self.input.is_none() && self.lines.is_empty();
        if is_input_done && self.answers.is_empty() && self.leaving.is_none() {
            self.leaving = Some(self.client.leave());
        }
        // An answer may have made way for more lines.
        if settled > 0 || self.answers.awaited() < awaited {
            context.waker().wake_by_ref();
        }
        Poll::Pending
    }

    fn perform(&mut self, context: &mut Context<'_>) -> anyhow::Result<()> {
        if self.room.as_mut().is_some_and(|room| Pin::new(room).poll(context).is_pending()) {
            return Ok(());
        }
        self.room = None;
        if self.lines.is_empty()
            && let Some(input) = &mut self.input
            && let Poll::Ready(batch) = input.poll_recv(context)
        {
            match batch {
                Some(lines) => self.lines.extend(lines.context("cannot read stdin")?),
                None => self.input = None,
            }
            context.waker().wake_by_ref();
        }
        while !self.answers.is_full()
            && let Some(line) = self.lines.front()
        {
            let answer = match &line.operation {
                Err(problem) => Some(Answer::Known(Err(problem.clone()))),
                Ok(operation) if self.dispatcher.may_start(operation, self.answers.awaited()) => {
                    self.dispatcher.start(operation)
                }
                Ok(_) => break,
            };
            let Some(answer) = answer else {
                self.room = Some(self.client.room());
                context.waker().wake_by_ref();
                break;
            };
            if let Ok(Operation::Watch { id, .. }) = &line.operation {
                self.watched.note_line(line.number, id);
            }
            self.answers.push(line.number, answer);
            self.lines.pop_front();
        }
        Ok(())
    }

    fn take_events(&mut self, context: &mut Context<'_>) -> anyhow::Result<Option<Error>> {
        while let Poll::Ready(Some(event)) = self.client.poll_next(context) {
            match &event {
                Event::Closed(why) => return Ok(Some(why.clone())),
                Event::Rejected { number: Some(number), error, .. }
                    if self.answers.reject(*number, error) =>
                {
                    continue;
                }
                Event::Watched(watch) => {
                    self.watched.hold(*watch);
                    self.watched.write(&self.answers, &self.dispatcher, &mut self.out);
                }
                Event::Offer(offer) => {
                    let (number, object) = (self.dispatcher.keep_offer(offer), offer.object());
                    Printed::offer(number, offer, &object).append_to(&mut self.out);
                }
                // If this fails, the sender learns of it by its time-out.
                Event::Interaction(interaction) => _ = self.client.reply(interaction, b""),
                _ => {}
            }
            Printed::of(&event).iter().for_each(|printed| printed.append_to(&mut self.out));
            if self.out.len() >= OUT_BYTES_MAX {
                self.write_out()?;
            }
        }
        Ok(None)
    }

    /// When the reader has gone, as `head` does, that is the end of input too.
    fn write_out(&mut self) -> anyhow::Result<()> {
        let written =
            if self.is_stdout_closed { Ok(()) } else { io::stdout().write_all(&self.out) };
        self.out.clear();
        if written.as_ref().is_err_and(|error| error.kind() == ErrorKind::BrokenPipe) {
            (self.is_stdout_closed, self.input) = (true, None);
            return Ok(());
        }
        written.context("cannot write to stdout")
    }

    fn finish(mut self, why_closed: Error) -> anyhow::Result<()> {
        let outcome = self.leaving.take().map_or(Err(why_closed), Request::wait);
        if let Err(error) = &outcome {
            let message = error.to_string();
            for line in self.lines.drain(..) {
                self.answers.push(line.number, Answer::Known(Err(message.clone())));
            }
            self.answers.fail_all(&message, &mut self.out);
            Printed::Closed { message }.append_to(&mut self.out);
        }
        self.write_out()?;
        Ok(outcome?)
    }
}
