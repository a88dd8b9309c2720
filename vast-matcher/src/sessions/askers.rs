//! Who has lately asked a client something. It may answer them, whatever its right to send says.

use std::collections::VecDeque;

use vast_core::name::Name;

const ASKERS_MAX: usize = 256;
/// The tags of the peer messages `Ask`, `Offer` and `RestrictedOffer`, and that of `Answer`.
const QUESTIONS: [u8; 3] = [1, 3, 5];
const ANSWER: u8 = 2;

/// A name is here once for each open question, the oldest first.
#[derive(Default)]
pub(crate) struct Askers(pub(crate) VecDeque<Name>);

impl Askers {
    pub(crate) fn note(&mut self, from: &Name, body: &[u8]) {
        if body.first().is_some_and(|tag| QUESTIONS.contains(tag)) {
            self.0.drain(..self.0.len().saturating_sub(ASKERS_MAX - 1));
            self.0.push_back(from.clone());
        }
    }

    /// The place of the question that `body` would answer.
    pub(crate) fn answered_by(&self, to: &Name, body: &[u8]) -> Option<usize> {
        self.0.iter().position(|asker| asker == to).filter(|_| body.first() == Some(&ANSWER))
    }
}
