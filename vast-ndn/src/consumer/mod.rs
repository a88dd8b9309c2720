//! The side that expresses Interests.

mod answer;
mod assembly;
mod errands;
mod explorer;
mod fetcher;
mod followed;
mod follower;
mod news;
mod trail;

use std::collections::VecDeque;
use std::time::Duration;

use vast_client::{Error, ObjectName, Time};

pub(crate) use errands::Errand;
pub(crate) use follower::{Pace, Policy};
pub(crate) use news::News;

use crate::census::Listing;
use crate::octree::Octant;
use crate::packet::{Data, Interest, NackReason};
use crate::port::Port;
use crate::schema::Stream;
use crate::timing::sooner;
use answer::Purpose;
use errands::Errands;
use explorer::Explorer;
use fetcher::{Fetcher, Miss, Outcome};
use follower::Follower;

#[derive(Debug)]
pub(crate) struct Consumer {
    fetcher: Fetcher,
    follower: Follower,
    explorer: Explorer,
    errands: Errands,
    news: VecDeque<News>,
}

impl Consumer {
    pub(crate) fn new(policy: Policy) -> Self {
        let (fetcher, explorer, errands, news) = Default::default();
        Self { fetcher, follower: Follower::new(policy), explorer, errands, news }
    }

    /// Sets the octants to discover.
    pub(crate) fn explore(&mut self, cover: &[Octant], port: &mut Port) {
        self.explorer.set_cover(cover, &mut self.fetcher, port);
    }

    /// Fetches an object until it is gone. A pinned one is asked for even then.
    pub(crate) fn follow(&mut self, name: ObjectName, is_pinned: bool, port: &mut Port) {
        self.follower.follow(name, is_pinned, &mut self.fetcher, port);
    }

    /// Notes an object that was found some other way than by discovery.
    pub(crate) fn name(&mut self, name: ObjectName) {
        self.news.push_back(News::Named(name));
    }

    pub(crate) fn unfollow(&mut self, name: &ObjectName, port: &mut Port) {
        self.follower.unfollow(name, &mut self.fetcher, port);
    }

    pub(crate) fn pace(&mut self, name: &ObjectName, pace: Pace, port: &mut Port) {
        self.follower.pace(name, pace, &mut self.fetcher, port);
    }

    pub(crate) fn set_event_floor(&mut self, name: ObjectName, number: u64) {
        self.follower.set_event_floor(name, number);
    }

    /// Sends an interaction. [`News::Answered`] will carry `id`.
    pub(crate) fn interact(
        &mut self,
        id: u64,
        errand: Errand,
        port: &mut Port,
    ) -> Result<(), Error> {
        let may_repeat = !self.follower.has_foreign_producer(&errand.object);
        self.errands.start(id, errand, may_repeat, &mut self.fetcher, port)
    }

    /// The smoothed time to fetch a version that exists already.
    pub(crate) fn rtt(&self) -> Option<Duration> {
        self.follower.rtt
    }

    pub(crate) fn data(&mut self, data: Data, port: &mut Port) {
        let is_listing = data.name.starts_with(&port.schema.discovery);
        if let Some(asked) = self.fetcher.asked_by(&data) {
            let outcome = self.fetcher.data(asked, data, port);
            outcome.into_iter().for_each(|outcome| self.settle(outcome, port));
        } else if is_listing && port.trust.identify(&data.signature).is_ok() {
            // An answer that lost the race, which only a listener passes on. Of a first segment
            // the last line may be cut short.
            let end = data.content.iter().rposition(|&byte| byte == b'\n').unwrap_or(0);
            let end = if data.meta.last_segment.is_some() { end } else { data.content.len() };
            let new = Listing::lines(&data.content[..end]).filter(|it| !self.follower.follows(it));
            self.news.extend(new.filter_map(|line| ObjectName::new(line).ok()).map(News::Named));
        }
    }

    pub(crate) fn nack(&mut self, interest: &Interest, reason: NackReason, port: &mut Port) {
        if let Some(outcome) = self.fetcher.nack(interest, reason) {
            self.settle(outcome, port);
        }
    }

    /// After a reconnect the forwarder knows nothing of what was asked.
    pub(crate) fn ask_again(&mut self, port: &mut Port) {
        self.fetcher.repeat_all(port);
    }

    pub(crate) fn turn(&mut self, port: &mut Port) {
        for outcome in self.fetcher.expire(port) {
            self.settle(outcome, port);
        }
        self.follower.turn(&mut self.fetcher, port);
        self.explorer.turn(&mut self.fetcher, port);
    }

    /// Apart from `turn`, since interactions go on while a full event queue stops all fetching.
    pub(crate) fn run_errands(&mut self, port: &mut Port) {
        self.errands.turn(&mut self.fetcher, &mut self.news, port);
    }

    pub(crate) fn poll(&mut self) -> Option<News> {
        self.news.pop_front()
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        let alarms =
            [self.fetcher.alarm, self.follower.alarm, self.explorer.alarm, self.errands.alarm];
        sooner(alarms.map(|alarm| alarm.at()))
    }

    pub(crate) fn errands_deadline(&self) -> Option<Time> {
        self.errands.alarm.at()
    }

    fn settle(&mut self, Outcome { purpose, result }: Outcome, port: &mut Port) {
        let (fetcher, news) = (&mut self.fetcher, &mut self.news);
        match purpose {
            Purpose::Read(name, Stream::State) => {
                self.follower.state(&name, result, fetcher, news, port)
            }
            Purpose::Read(name, Stream::Events) => self.follower.events(&name, result, news, port),
            Purpose::Errand(id, _) => self.errands.settle(id, result, news, port.now),
            Purpose::Discover(octant) => {
                let is_nacked = matches!(result, Err(Miss::Nacked(_)));
                let content = result.ok().map(|answer| answer.content);
                let is_new = |name: &ObjectName| !self.follower.follows(name);
                let new = self.explorer.settle(octant, content, is_nacked, is_new, port.now);
                news.extend(new.into_iter().map(News::Named));
            }
        }
    }
}
