//! Gives the engine a conversation's inputs, and compares what it does with the recording.

use std::fmt::Debug;

use vast_core::wire::frame::put_frame;
use vast_sim::conversation::engine::Engine;
use vast_sim::conversation::format::{Call, Conversation, Event, Op, Step};

use crate::pattern::Numbers;
use crate::sent::SentFrames;

struct Replay {
    engine: Engine,
    numbers: Numbers,
    sent: SentFrames,
    /// A recording of the first revision is older than that event.
    has_watched: bool,
}

/// Fails with the first line that differs, and how.
pub(crate) fn run(conversation: &Conversation) -> Result<(), (usize, String)> {
    let [first @ Step { call: Some(Call { op: Op::Connect(connect), .. }), .. }, steps @ ..] =
        &conversation.steps[..]
    else {
        return Err((2, "a conversation starts with `connect`".to_owned()));
    };
    let mut replay = Replay {
        engine: Engine::connect(first.at, connect),
        numbers: Numbers::default(),
        sent: SentFrames::new(&conversation.header.repeatable),
        has_watched: conversation.header.revision.is_some(),
    };
    replay.compare(first).map_err(|problem| (2, problem))?;
    (3..)
        .zip(steps)
        .try_for_each(|(line, step)| replay.play(step).map_err(|problem| (line, problem)))
}

impl Replay {
    fn play(&mut self, step: &Step) -> Result<(), String> {
        // What a timer does must not happen a millisecond sooner.
        self.pass_until(step.at - u64::from(!step.has_input()));
        self.compare(&Step::default()).map_err(|problem| format!("before this step, {problem}"))?;
        match (&step.call, &step.from) {
            (Some(call), _) => self.engine.call(call),
            (None, Some(from)) => self.deliver(from, step)?,
            (None, None) => self.pass_until(step.at),
        }
        self.compare(step)
    }

    fn pass_until(&mut self, until_ms: u64) {
        while let Some(deadline) = self.engine.deadline_ms().filter(|&deadline| deadline < until_ms)
        {
            self.engine.turn(deadline);
        }
        self.engine.turn(until_ms);
    }

    fn deliver(&mut self, from: &str, step: &Step) -> Result<(), String> {
        let connections = &self.engine.connections;
        let conn = connections.find(from).ok_or(format!("it has no connection to {from}"))?;
        let question = connections.question(conn);
        if let Some(asked) =
            step.asked.as_ref().filter(|asked| !self.numbers.accept(asked, question))
        {
            return Err(format!("it asked {}, not {asked}", hex::encode(question)));
        }
        if let Some(datagram) = &step.datagram {
            self.engine.datagram(conn, hex::decode(datagram).expect("a datagram is hex").into());
        } else if step.hangs_up {
            self.engine.hang_up(conn);
        } else {
            let mut bytes = Vec::new();
            for pattern in step.stream.iter().chain(&step.side) {
                put_frame(&mut bytes, |out| out.extend(self.numbers.fill(pattern)));
            }
            self.engine.stream(conn, !step.side.is_empty(), &bytes.into(), &step.cuts);
        }
        Ok(())
    }

    fn compare(&mut self, expected: &Step) -> Result<(), String> {
        let (mut actual, frames) = self.engine.take_effects();
        actual.events.retain(|event| self.has_watched || !matches!(event, Event::Watched { .. }));
        same("events", &actual.events, &expected.events)?;
        same("outcomes", &actual.outcomes, &expected.outcomes)?;
        same("searching", &actual.searching, &expected.searching)?;
        same("dials", &actual.dials, &expected.dials)?;
        same("closes", &actual.closes, &expected.closes)?;
        self.sent.compare(&expected.sent, frames, &mut self.numbers)
    }
}

fn same<T: Debug + PartialEq>(field: &str, actual: &T, expected: &T) -> Result<(), String> {
    if actual == expected {
        Ok(())
    } else {
        Err(format!("`{field}` is {actual:?}, not {expected:?}"))
    }
}
