//! A steady flow of numbered reliable messages, checked as it arrives.

use std::time::{Duration, Instant};

use vast_client::{Area, Client, Event, Request};

use crate::cluster::Cluster;
use crate::process::PATIENCE;

#[track_caller]
pub(crate) fn done<T>(mut request: Request<T>) -> T {
    request.wait_timeout(PATIENCE).expect("no answer").unwrap()
}

/// The first event that `pick` takes.
#[track_caller]
pub(crate) fn heard<T>(client: &mut Client, pick: impl FnMut(Event) -> Option<T>) -> T {
    std::iter::from_fn(|| client.next_timeout(PATIENCE)).find_map(pick).expect("no such event")
}

pub(crate) struct Traffic {
    pub(crate) publisher: Client,
    pub(crate) subscriber: Client,
    pub(crate) sent: u64,
    /// The number after the last that arrived.
    pub(crate) next: u64,
    pub(crate) gaps: u32,
    pub(crate) publisher_handoffs: u32,
    pub(crate) subscriber_handoffs: u32,
    has_fresh_gap: bool,
}

impl Traffic {
    pub(crate) fn start(cluster: &Cluster, publisher_x: f64, subscriber_x: f64) -> Self {
        let subscriber = cluster.client("subscriber", subscriber_x);
        done(subscriber.subscribe("numbers", Area::around_me(2000.0)));
        let mut traffic = Self {
            publisher: cluster.client("publisher", publisher_x),
            subscriber,
            sent: 0,
            next: 0,
            gaps: 0,
            publisher_handoffs: 0,
            subscriber_handoffs: 0,
            has_fresh_gap: false,
        };
        traffic.catch_up();
        traffic
    }

    /// Sends one on the channel and one by name, since one order covers both.
    fn step(&mut self) {
        let publisher = &self.publisher;
        publisher.publish("numbers", publisher.position(), self.sent.to_le_bytes()).unwrap();
        publisher.send("subscriber", (self.sent + 1).to_le_bytes()).unwrap();
        self.sent += 2;
        while let Some(event) = self.subscriber.next_timeout(Duration::from_millis(2)) {
            match event {
                Event::Message(message) => self.check(message.payload()),
                Event::Direct(direct) => self.check(direct.payload()),
                Event::Handoff { .. } => self.subscriber_handoffs += 1,
                Event::Gap => (self.gaps, self.has_fresh_gap) = (self.gaps + 1, true),
                other => panic!("the subscriber got {other:?}"),
            }
        }
        while let Some(event) = self.publisher.poll() {
            match event {
                Event::Handoff { .. } => self.publisher_handoffs += 1,
                Event::Closed(error) => panic!("the publisher was closed: {error}"),
                _ => {}
            }
        }
    }

    fn check(&mut self, payload: &[u8]) {
        let number = u64::from_le_bytes(payload.try_into().unwrap());
        assert!(number >= self.next, "{number} came after {}", self.next - 1);
        assert!(number == self.next || self.has_fresh_gap, "{}..{number} were lost", self.next);
        self.next = number + 1;
    }

    /// Keeps sending until `is_done`.
    #[track_caller]
    pub(crate) fn until(&mut self, what: &str, mut is_done: impl FnMut(&Self) -> bool) {
        let started = Instant::now();
        while !is_done(self) {
            assert!(started.elapsed() < PATIENCE, "gave up waiting until {what}");
            self.step();
        }
    }

    /// Keeps sending until a message sent after this call has arrived.
    #[track_caller]
    pub(crate) fn catch_up(&mut self) {
        let sent = self.sent;
        self.until("a new message arrives", |traffic| traffic.next > sent);
    }

    #[track_caller]
    pub(crate) fn assert_nothing_lost(&mut self) {
        self.catch_up();
        assert_eq!(self.gaps, 0);
    }

    /// After a fault: a flush is confirmed again, and what follows it needs no gap to excuse it.
    #[track_caller]
    pub(crate) fn assert_recovered(&mut self) {
        self.catch_up();
        let mut flush = self.publisher.flush();
        self.until("a flush is confirmed", |traffic| match flush.poll() {
            Some(Err(_)) => {
                flush = traffic.publisher.flush();
                false
            }
            answer => answer.is_some(),
        });
        self.catch_up();
        self.has_fresh_gap = false;
        self.catch_up();
    }
}
