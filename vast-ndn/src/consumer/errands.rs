//! Interactions that this node has sent.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use bytes::Bytes;
use vast_client::{Error, ErrorKind, ObjectName, Time};
use vast_core::name::Name as Label;
use vast_core::settings::check_limit;

use super::answer::{Answer, Purpose};
use super::fetcher::{Fetcher, LIFETIME, Miss};
use super::news::News;
use crate::denial;
use crate::packet::{Interest, NackReason, Name};
use crate::port::Port;
use crate::schema::check_interaction_size;
use crate::timing::Alarm;

/// As over QUIC.
const TIMEOUT: Duration = Duration::from_secs(5);
const AFTER_NACK: Duration = Duration::from_millis(250);
const OPEN_MAX: u64 = 4096;

#[derive(Debug)]
pub(crate) struct Errand {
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
pub(super) struct Errands {
    open: BTreeMap<u64, Open>,
    pub(super) alarm: Alarm,
}

impl Errands {
    pub(super) fn start(
        &mut self,
        id: u64,
        errand: Errand,
        may_repeat: bool,
        fetcher: &mut Fetcher,
        port: &mut Port,
    ) -> Result<(), Error> {
        let Errand { from, object, command, payload } = errand;
        check_interaction_size(payload.len())?;
        check_limit("open interactions", self.open.len() as u64 + 1, OPEN_MAX)?;
        let mut info = port.unique_info();
        info.sender = Some(Bytes::copy_from_slice(from.as_bytes()));
        let name = port.schema.interact(&object, &command);
        let (name, tail) = Interest::sign(&name, &payload, &info, &port.signer);
        let until = port.now + TIMEOUT;
        let open = Open { object, name, tail, may_repeat, is_unrouted: None, again: None, until };
        open.send(id, fetcher, port);
        self.open.insert(id, open);
        self.alarm.set(until);
        Ok(())
    }

    pub(super) fn settle(
        &mut self,
        id: u64,
        result: Result<Answer, Miss>,
        news: &mut VecDeque<News>,
        now: Time,
    ) {
        let Some(open) = self.open.get_mut(&id) else { return };
        match result {
            Ok(Answer { meta, content, .. }) => {
                self.open.remove(&id);
                let result =
                    if meta.is_denial { Err(denial::decode(&content)) } else { Ok(content) };
                news.push_back(News::Answered(id, result));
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
        news: &mut VecDeque<News>,
        port: &mut Port,
    ) {
        let now = port.now;
        if !self.alarm.rings(now) {
            return;
        }
        self.open.retain(|&id, open| {
            if !self.alarm.awaits(open.until, now) {
                fetcher.cancel(&open.name);
                news.push_back(News::Answered(id, Err(open.failure())));
                return false;
            }
            if open.again.take_if(|again| !self.alarm.awaits(*again, now)).is_some() {
                open.send(id, fetcher, port);
            }
            true
        });
    }
}

impl Open {
    fn send(&self, id: u64, fetcher: &mut Fetcher, port: &mut Port) {
        let lifetime = if self.may_repeat { LIFETIME } else { TIMEOUT };
        let purpose = Purpose::Errand(id, self.object.clone());
        fetcher.fetch(self.name.clone(), purpose, lifetime, &self.tail, port);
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
