//! A consumer's place in one object's event stream.

use std::collections::VecDeque;

use vast_client::ObjectName;

use super::answer::Answer;
use super::notice::Notice;
use crate::envelope::Envelope;
use crate::packet::tlv;
use crate::schema::EVENT;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct EventCursor {
    /// The number of the next event wanted. `None` takes whatever the ring holds.
    pub(super) floor: Option<u64>,
    /// The birth of the object that the floor belongs to, once one has been seen.
    birth: Option<u64>,
}

impl EventCursor {
    pub(super) fn starting_at(floor: u64) -> Self {
        Self { floor: Some(floor), birth: None }
    }

    /// Resets the floor if the object was made anew, as it then numbers its events from 0 again.
    pub(super) fn belongs_to(&mut self, birth: u64) {
        if self.birth.replace(birth).is_some_and(|old| old != birth) {
            self.floor = None;
        }
    }

    /// Passes on the events that are new. `None` if the answer is of no use.
    pub(super) fn advance(
        &mut self,
        name: &ObjectName,
        answer: &Answer,
        notices: &mut VecDeque<Notice>,
    ) -> Option<()> {
        let envelope = Envelope::decode(answer.meta.envelope.as_ref()?, 0)?;
        let next = answer.next.filter(|_| envelope.birth == self.birth)?;
        let events: Vec<_> = tlv::elements(&answer.content).collect::<Result<_, _>>().ok()?;
        let events = events.iter().filter(|event| event.kind == EVENT);
        let first = next.checked_sub(events.clone().count() as u64)?;
        let floor = Some(self.floor.unwrap_or(first)).filter(|&floor| floor < next)?;
        if first > floor {
            notices.push_back(Notice::Skipped { name: name.clone(), numbers: floor..first });
        }
        for (number, event) in (first..next).zip(events).filter(|&(number, _)| number >= floor) {
            let payload = answer.content.slice_ref(event.value);
            notices.push_back(Notice::Emitted { name: name.clone(), number, payload });
        }
        self.floor = Some(next);
        Some(())
    }
}
