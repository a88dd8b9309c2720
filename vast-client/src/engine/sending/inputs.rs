//! Numbers the inputs that this client sends, and repeats the last few in each datagram.
//!
//! Each input also goes on the stream, once. So none is lost, and a lost packet holds none up.

use std::collections::VecDeque;

use bytes::Bytes;
use vast_core::name::ObjectName;
use vast_core::wire::hot;

use super::sender::Op;
use crate::engine::recent::Recent;

/// With the newest. At 5% loss, one input in 160,000 then has to wait for the stream.
const REPEATED_MAX: usize = 4;
/// What a datagram has room for, of the object's name and the payloads.
const DATAGRAM_BYTES_MAX: usize = 1000;

#[derive(Debug)]
struct Sequence {
    last: u64,
    recent: VecDeque<Bytes>,
}

#[derive(Debug, Default)]
pub(crate) struct SentInputs(Recent<Sequence>);

impl SentInputs {
    /// Gives the input's number, and its two frames. The first input for an object follows `applied`, so that
    /// what an earlier login has left in the object confirms none of ours.
    pub(crate) fn push(
        &mut self,
        object: ObjectName,
        payload: Bytes,
        applied: u64,
    ) -> (u64, [Op; 2]) {
        let begin = || Sequence { last: applied.min(u64::from(u32::MAX)), recent: VecDeque::new() };
        let Sequence { last, mut recent } = self.0.remove(&object).unwrap_or_else(begin);
        let number = last + 1;
        recent.push_back(payload);
        let bytes =
            |recent: &VecDeque<Bytes>| object.len() + recent.iter().map(Bytes::len).sum::<usize>();
        while recent.len() > REPEATED_MAX || bytes(&recent) > DATAGRAM_BYTES_MAX {
            recent.pop_front();
        }
        let frame = |count: usize| {
            let payloads = recent.range(recent.len() - count..).map(|it| &it[..]).collect();
            let mut frame = Vec::new();
            hot::Up::Inputs { object: &object, first: number + 1 - count as u64, payloads }
                .put(&mut frame);
            frame
        };
        let frames = [Op::Unreliable(frame(recent.len())), Op::Control(frame(1))];
        self.0.insert(object, Sequence { last: number, recent });
        (number, frames)
    }
}
