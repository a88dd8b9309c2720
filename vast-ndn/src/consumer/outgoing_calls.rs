//! Interactions that this node has sent, and that wait for their replies.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use bytes::Bytes;
use vast_client::{Error, ErrorKind, ObjectName, Time};
use vast_core::name::Name as Label;
use vast_core::settings::check_limit;

use super::answer::{Answer, Purpose};
use super::fetcher::{Fetcher, LIFETIME, Miss};
use super::notice::Notice;
use crate::context::Context;
use crate::denial;
use crate::packet::{Interest, NackReason, Name};
use crate::schema::check_interaction_size;
use crate::timing::Alarm;

/// The same as the SDK's default over QUIC.
const TIMEOUT: Duration = Duration::from_secs(5);
const AFTER_NACK: Duration = Duration::from_millis(250);
const OPEN_MAX: u64 = 4096;

#[derive(Debug)]
pub(crate) struct OutgoingCall {
    pub(crate) from: Label,
    pub(crate) object: ObjectName,
    pub(crate) command: Label,
    pub(crate) payload: Bytes,
}

#[derive(Debug)]
struct Open {
    object: ObjectName,
    name: Name,
    tail: Bytes,
    /// Only a producer that is known to recognise a repeat gets one.
    may_repeat: bool,
    /// Every send so far has come back for want of a route.
    is_unrouted: Option<bool>,
    again: Option<Time>,
    until: Time,
}

#[derive(Debug, Default)]
pub(super) struct OutgoingCalls {
    open: BTreeMap<u64, Open>,
    pub(super) alarm: Alarm,
}

impl OutgoingCalls {
    pub(super) fn start(
        &mut self,
        id: u64,
        call: OutgoingCall,
        may_repeat: bool,
        fetcher: &mut Fetcher,
        context: &mut Context,
    ) -> Result<(), Error> {
        let OutgoingCall { from, object, command, payload } = call;
        check_interaction_size(payload.len())?;
        check_limit("open interactions", self.open.len() as u64 + 1, OPEN_MAX)?;
        let mut info = context.unique_info();
        info.sender = Some(Bytes::copy_from_slice(from.as_bytes()));
        let name = context.schema.interact(&object, &command);
        let (name, tail) = Interest::sign(&name, &payload, &info, &context.signer);
        let until = context.now + TIMEOUT;
        let open = Open { object, name, tail, may_repeat, is_unrouted: None, again: None, until };
        open.send(id, fetcher, context);
        self.open.insert(id, open);
        self.alarm.set(until);
        Ok(())
    }

    pub(super) fn settle(
        &mut self,
        id: u64,
        result: Result<Answer, Miss>,
        notices: &mut VecDeque<Notice>,
        now: Time,
    ) {
        let Some(open) = self.open.get_mut(&id) else { return };
        match result {
            Ok(Answer { meta, content, .. }) => {
                self.open.remove(&id);
                let result =
                    if meta.is_denial { Err(denial::decode(&content)) } else { Ok(content) };
                notices.push_back(Notice::Answered(id, result));
            }
            Err(miss) => {
                let is_unrouted = miss == Miss::Nacked(NackReason::NO_ROUTE);
                open.is_unrouted = Some(is_unrouted && open.is_unrouted != Some(false));
                let again = if miss == Miss::TimedOut { now } else { now + AFTER_NACK };
                open.again = (open.may_repeat || is_unrouted).then_some(again);
                self.alarm.set(again);
            }
        }
    }

    pub(super) fn turn(
        &mut self,
        fetcher: &mut Fetcher,
        notices: &mut VecDeque<Notice>,
        context: &mut Context,
    ) {
        let now = context.now;
        if !self.alarm.fires(now) {
            return;
        }
        self.open.retain(|&id, open| {
            if !self.alarm.set_if_future(open.until, now) {
                fetcher.cancel(&open.name);
                notices.push_back(Notice::Answered(id, Err(open.failure())));
                return false;
            }
            if open.again.take_if(|again| !self.alarm.set_if_future(*again, now)).is_some() {
                open.send(id, fetcher, context);
            }
            true
        });
    }
}

impl Open {
    fn send(&self, id: u64, fetcher: &mut Fetcher, context: &mut Context) {
        let lifetime = if self.may_repeat { LIFETIME } else { TIMEOUT };
        let purpose = Purpose::Call(id, self.object.clone());
        fetcher.fetch(self.name.clone(), purpose, lifetime, &self.tail, context);
    }

    fn failure(&self) -> Error {
        let object = &self.object;
        if self.is_unrouted == Some(true) && self.again.is_some() {
            return Error::new(
                ErrorKind::NotFound,
                format!("the forwarder has no route to {object:?}"),
            );
        }
        let message =
            format!("nobody answered about {object:?} within 5 s; its owner may still have acted");
        Error::new(ErrorKind::TimedOut, message)
    }
}
