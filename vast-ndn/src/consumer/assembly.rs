//! An answer that comes in segments.

use std::collections::BTreeMap;

use bytes::Bytes;

use super::answer::{Answer, Purpose};
use crate::packet::Name;

/// Segments that are asked for at once.
const WINDOW: u64 = 16;
/// With packets of at most 8,800 bytes this bounds an answer, and is above the largest state.
const SEGMENTS_MAX: u64 = 1024;
const RETRIES: u32 = 2 * WINDOW as u32;

#[derive(Debug)]
pub(super) struct Assembly {
    pub(super) purpose: Purpose,
    /// The name that the segment numbers follow.
    pub(super) stem: Name,
    /// The whole answer takes all but its content from the segment that came first.
    first: Answer,
    parts: BTreeMap<u64, Bytes>,
    count: u64,
    asked: u64,
    retries: u32,
}

impl Assembly {
    /// `None` if the answer is too large.
    pub(super) fn new(purpose: Purpose, stem: Name, first: Answer, last: u64) -> Option<Self> {
        let (parts, count) = (BTreeMap::new(), last.checked_add(1)?);
        (count <= SEGMENTS_MAX).then_some(Self {
            purpose,
            stem,
            first,
            parts,
            count,
            asked: 0,
            retries: RETRIES,
        })
    }

    pub(super) fn count(&self) -> u64 {
        self.count
    }

    /// Returns the segments to ask for next.
    pub(super) fn add(&mut self, number: u64, content: Bytes) -> Vec<u64> {
        if number < self.count {
            self.parts.insert(number, content);
        }
        let end = (self.parts.len() as u64 + WINDOW).min(self.count);
        let next = (self.asked..end).filter(|number| !self.parts.contains_key(number)).collect();
        self.asked = end;
        next
    }

    pub(super) fn may_retry(&mut self) -> bool {
        self.retries = self.retries.saturating_sub(1);
        self.retries > 0
    }

    pub(super) fn is_complete(&self) -> bool {
        self.parts.len() as u64 == self.count
    }

    pub(super) fn finish(self) -> Answer {
        let parts: Vec<Bytes> = self.parts.into_values().collect();
        Answer { content: parts.concat().into(), ..self.first }
    }
}
