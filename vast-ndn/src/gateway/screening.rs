//! Lets an interaction from NDN into the cluster only if the gateway exports its object.
//!
//! One for an object that has an audience gets the same answer as one for an object that does not exist.

use std::time::Duration;

use vast_client::{Error, ErrorKind, Time};

use super::watches::Watches;
use crate::context::Context;
use crate::producer::{IncomingCall, Producer};
use crate::timing::Alarm;

/// Less than the SDK waits for a reply.
pub(super) const SEARCH_TIME_MAX: Duration = Duration::from_secs(3);
/// A watch settles without an event.
const RECHECK_INTERVAL: Duration = Duration::from_millis(20);

/// Its length is bounded by the producer's rate of interactions, times `SEARCH_TIME_MAX`.
#[derive(Debug, Default)]
pub(super) struct Screening {
    waiting: Vec<(IncomingCall, Time)>,
    pub(super) alarm: Alarm,
}

impl Screening {
    pub(super) fn push(&mut self, call: IncomingCall, now: Time) {
        self.waiting.push((call, now + SEARCH_TIME_MAX));
    }

    /// Returns the interactions that may go on, in order, and answers those whose object is not to be had.
    pub(super) fn turn(
        &mut self,
        watches: &Watches,
        producer: &mut Producer,
        context: &mut Context,
    ) -> Vec<IncomingCall> {
        let (now, mut passed) = (context.now, Vec::new());
        self.alarm.fires(now);
        for (call, until) in std::mem::take(&mut self.waiting) {
            if producer.store.get(&call.object).is_some() {
                passed.push(call);
            } else if until <= now || watches.knows_type(call.object.kind(), now) {
                let message = format!("the gateway exports no object {:?}", call.object);
                producer.calls.answer(
                    call.id,
                    Err(Error::new(ErrorKind::NotFound, message)),
                    context,
                );
            } else {
                self.alarm.set(now + RECHECK_INTERVAL);
                self.waiting.push((call, until));
            }
        }
        passed
    }
}
