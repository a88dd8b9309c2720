//! Compares the frames that the engine has sent with a step's `sent`.

use std::collections::BTreeMap;

use vast_sim::conversation::engine::Frame;
use vast_sim::conversation::format::{ANY_LANE, Sent};

use crate::pattern::{Numbers, tag_of};

pub(crate) struct SentFrames {
    repeatable_tags: Vec<u8>,
    /// All repeatable frames so far.
    repeatable: Vec<Frame>,
}

impl SentFrames {
    pub(crate) fn new(repeatable_tags: &[u8]) -> Self {
        Self { repeatable_tags: repeatable_tags.to_vec(), repeatable: Vec::new() }
    }

    pub(crate) fn compare(
        &mut self,
        expected: &BTreeMap<String, Vec<Sent>>,
        mut frames: Vec<Frame>,
        numbers: &mut Numbers,
    ) -> Result<(), String> {
        for (lane, expected) in expected.iter().filter(|(lane, _)| *lane != ANY_LANE) {
            for sent in expected {
                self.compare_next(lane, sent.patterns(), &mut frames, numbers)?;
            }
        }
        while let Some(Frame { lane, .. }) = frames.first() {
            if let Some(index) = self.next_ordered(&lane.clone(), &mut frames) {
                let Frame { lane, body } = &frames[index];
                return Err(format!("it also sent {} to {lane}", hex::encode(body)));
            }
        }
        for pattern in expected.get(ANY_LANE).into_iter().flatten().flat_map(Sent::patterns) {
            if !self.repeatable.iter().any(|frame| numbers.accept(pattern, &frame.body)) {
                return Err(format!("it has not sent {pattern}"));
            }
        }
        Ok(())
    }

    fn compare_next(
        &mut self,
        lane: &str,
        patterns: &[String],
        frames: &mut Vec<Frame>,
        numbers: &mut Numbers,
    ) -> Result<(), String> {
        let mut wanted = patterns.to_vec();
        while let Some(first) = wanted.first() {
            let next = self.next_ordered(lane, frames);
            if self.repeatable_tags.contains(&tag_of(first)) {
                let mut streamed = self.repeatable.iter().filter(|frame| frame.is_reliable());
                if !streamed.any(|frame| numbers.accept(first, &frame.body)) {
                    return Err(format!("it has not put {first} on the stream"));
                }
                wanted.remove(0);
                continue;
            }
            let body =
                frames.remove(next.ok_or(format!("it did not send {first} to {lane}"))?).body;
            let index = wanted.iter().position(|pattern| numbers.accept(pattern, &body));
            wanted.remove(
                index.ok_or(format!("it sent {} to {lane}, not {first}", hex::encode(body)))?,
            );
        }
        Ok(())
    }

    /// Sets aside the repeatable frames at the front of a lane, and finds the frame after them.
    fn next_ordered(&mut self, lane: &str, frames: &mut Vec<Frame>) -> Option<usize> {
        loop {
            let index = frames.iter().position(|frame| frame.lane == lane)?;
            if !self.repeatable_tags.contains(&frames[index].body[0]) {
                return Some(index);
            }
            self.repeatable.push(frames.remove(index));
        }
    }
}
