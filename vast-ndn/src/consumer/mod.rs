//! The side that expresses Interests.

mod answer;
mod assembly;
mod discovery;
mod event_cursor;
mod fetcher;
mod followed;
mod follower;
mod notice;
mod outgoing_calls;

use std::collections::VecDeque;
use std::time::Duration;

use vast_client::{Error, ObjectName, Time};

pub(crate) use follower::{Pace, Policy};
pub(crate) use notice::Notice;
pub(crate) use outgoing_calls::OutgoingCall;

use crate::context::Context;
use crate::listing::Listing;
use crate::octree::Octant;
use crate::packet::{Data, Interest, NackReason};
use crate::schema::Stream;
use crate::timing::earliest;
use answer::Purpose;
use discovery::Discovery;
use fetcher::{Fetcher, Miss, Outcome};
use follower::Follower;
use outgoing_calls::OutgoingCalls;

#[derive(Debug)]
pub(crate) struct Consumer {
    fetcher: Fetcher,
    follower: Follower,
    discovery: Discovery,
    calls: OutgoingCalls,
    notices: VecDeque<Notice>,
}

impl Consumer {
    pub(crate) fn new(policy: Policy) -> Self {
        let (fetcher, discovery, calls, notices) = Default::default();
        Self { fetcher, follower: Follower::new(policy), discovery, calls, notices }
    }

    /// Sets the octants to discover.
    pub(crate) fn discover(&mut self, cover: &[Octant], context: &mut Context) {
        self.discovery.set_cover(cover, &mut self.fetcher, context);
    }

    /// Fetches an object until it is gone. A pinned one is asked for even then.
    pub(crate) fn follow(&mut self, name: ObjectName, is_pinned: bool, context: &mut Context) {
        self.follower.follow(name, is_pinned, &mut self.fetcher, context);
    }

    /// Notes an object that was found some other way than by discovery.
    pub(crate) fn found(&mut self, name: ObjectName) {
        self.notices.push_back(Notice::Discovered(name));
    }

    pub(crate) fn unfollow(&mut self, name: &ObjectName, context: &mut Context) {
        self.follower.unfollow(name, &mut self.fetcher, context);
    }

    pub(crate) fn pace(&mut self, name: &ObjectName, pace: Pace, context: &mut Context) {
        self.follower.pace(name, pace, &mut self.fetcher, context);
    }

    pub(crate) fn set_event_floor(&mut self, name: ObjectName, number: u64) {
        self.follower.set_event_floor(name, number);
    }

    /// Sends an interaction. [`Notice::Answered`] will carry `id`.
    pub(crate) fn interact(
        &mut self,
        id: u64,
        call: OutgoingCall,
        context: &mut Context,
    ) -> Result<(), Error> {
        let may_repeat = !self.follower.has_foreign_producer(&call.object);
        self.calls.start(id, call, may_repeat, &mut self.fetcher, context)
    }

    /// The smoothed time to fetch a version that exists already.
    pub(crate) fn rtt(&self) -> Option<Duration> {
        self.follower.rtt
    }

    pub(crate) fn data(&mut self, data: Data, context: &mut Context) {
        let is_listing = data.name.starts_with(&context.schema.discovery);
        if let Some(asked) = self.fetcher.asked_by(&data) {
            let outcome = self.fetcher.data(asked, data, context);
            outcome.into_iter().for_each(|outcome| self.settle(outcome, context));
        } else if is_listing && context.trust.identify(&data.signature).is_ok() {
            // A second answer to a discovery Interest, which only a listening gateway's forwarder
            // passes on. If it is a first segment, its last line may be cut short.
            let end = data.content.iter().rposition(|&byte| byte == b'\n').unwrap_or(0);
            let end = if data.meta.last_segment.is_some() { end } else { data.content.len() };
            let new = Listing::lines(&data.content[..end]).filter(|it| !self.follower.follows(it));
            self.notices
                .extend(new.filter_map(|line| ObjectName::new(line).ok()).map(Notice::Discovered));
        }
    }

    pub(crate) fn nack(&mut self, interest: &Interest, reason: NackReason, context: &mut Context) {
        if let Some(outcome) = self.fetcher.nack(interest, reason) {
            self.settle(outcome, context);
        }
    }

    /// After a reconnect the forwarder knows nothing of what was asked.
    pub(crate) fn ask_again(&mut self, context: &mut Context) {
        self.fetcher.repeat_all(context);
    }

    pub(crate) fn turn(&mut self, context: &mut Context) {
        for outcome in self.fetcher.expire(context) {
            self.settle(outcome, context);
        }
        self.follower.turn(&mut self.fetcher, context);
        self.discovery.turn(&mut self.fetcher, context);
    }

    /// Apart from `turn`, since interactions go on while a full event queue stops all fetching.
    pub(crate) fn turn_calls(&mut self, context: &mut Context) {
        self.calls.turn(&mut self.fetcher, &mut self.notices, context);
    }

    pub(crate) fn poll(&mut self) -> Option<Notice> {
        self.notices.pop_front()
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        let alarms =
            [self.fetcher.alarm, self.follower.alarm, self.discovery.alarm, self.calls.alarm];
        earliest(alarms.map(|alarm| alarm.at()))
    }

    pub(crate) fn calls_deadline(&self) -> Option<Time> {
        self.calls.alarm.at()
    }

    fn settle(&mut self, Outcome { purpose, result }: Outcome, context: &mut Context) {
        let (fetcher, notices) = (&mut self.fetcher, &mut self.notices);
        match purpose {
            Purpose::Read(name, Stream::State) => {
                self.follower.state(&name, result, fetcher, notices, context)
            }
            Purpose::Read(name, Stream::Events) => {
                self.follower.events(&name, result, notices, context)
            }
            Purpose::Call(id, _) => self.calls.settle(id, result, notices, context.now),
            Purpose::Discover(octant) => {
                let is_nacked = matches!(result, Err(Miss::Nacked(_)));
                let content = result.ok().map(|answer| answer.content);
                let is_new = |name: &ObjectName| !self.follower.follows(name);
                let new = self.discovery.settle(octant, content, is_nacked, is_new, context.now);
                notices.extend(new.into_iter().map(Notice::Discovered));
            }
        }
    }
}
