//! A session's parts, and the operations on it.

use std::time::Duration;

use bytes::Bytes;
use vast_core::fault::{Fault, FaultKind};
use vast_core::geometry::{Area, Point};
use vast_core::io::Address;
use vast_core::name::{MatcherId, Name, ObjectName};
use vast_core::time::Time;
use vast_core::wire::client::{SubscriptionSpec, Up, Welcome};
use vast_core::wire::hot;
use vast_core::wire::object::{self as wire, WatchSpec};

use super::inbox::Inbox;
use super::interest::{Interest, Key};
use super::letter::{Letter, Outcome};
use super::life::{Leaving, Life};
use super::mailroom::Mailroom;
use super::owned::Owned;
use super::post::Post;
use super::requests::{Kind, Requests};
use super::route::Route;
use super::rules::Rules;
use super::sender::{Op, Sender};
use super::{Completion, RequestId, SessionConfig, Status};
use crate::{Event, Interaction, Object, Put};

/// One client, as a [`Node`](vast_core::io::Node).
///
/// Operations work once [`Session::welcome`] is `Some`; a failed connect gives `Event::Closed`.
/// Call `turn` after operations, then drain `poll_event`, then `poll_completion`.
#[derive(Debug)]
pub struct Session {
    /// The time of the last turn or input.
    pub(super) now: Time,
    /// The deadline as of the last turn.
    pub(super) due: Option<Time>,
    pub(super) route: Route,
    pub(super) inbox: Inbox,
    pub(super) life: Life,
    pub(super) rules: Option<Rules>,
    pub(super) sender: Sender,
    pub(super) requests: Requests,
    pub(super) interest: Interest,
    pub(super) owned: Owned,
    pub(super) mailroom: Mailroom,
}

/// The rules, if the session takes operations.
fn open<'a>(life: &Life, rules: &'a mut Option<Rules>) -> Result<&'a mut Rules, Fault> {
    life.check_open()?;
    rules.as_mut().ok_or_else(not_connected)
}

fn not_connected() -> Fault {
    Fault::new(FaultKind::Unavailable, "the client has not connected yet")
}

impl Session {
    /// Starts to connect at the first turn.
    pub fn new(now: Time, config: SessionConfig) -> Self {
        let mut session = Self {
            now,
            due: None,
            route: Route::new(now, &config),
            inbox: Inbox::new(config.event_bytes_max),
            life: Life::default(),
            rules: None,
            sender: Sender::new(config.send_bytes_max),
            requests: Requests::default(),
            interest: Interest::default(),
            owned: Owned::default(),
            mailroom: Mailroom::new(&config),
        };
        if let Err(error) = config.position.check() {
            session.end(error.into());
        } else if config.entries.is_empty() {
            session.end(Fault::new(FaultKind::Invalid, "the ticket names no entry server"));
        }
        session
    }

    /// Lends the mailroom the parts that it works through.
    pub(super) fn post<T>(
        &mut self,
        work: impl FnOnce(&mut Mailroom, &mut Post<'_>) -> T,
    ) -> Result<T, Fault> {
        let mut post = Post {
            now: self.now,
            welcome: &self.rules.as_ref().ok_or_else(not_connected)?.welcome,
            sender: &mut self.sender,
            requests: &mut self.requests,
            owned: &mut self.owned,
            events: &mut self.inbox.events,
        };
        let result = work(&mut self.mailroom, &mut post);
        if self.mailroom.handovers.take_thaw() {
            self.mailroom.interactions.unpark(&mut post);
        }
        Ok(result)
    }

    /// The next event.
    #[inline]
    pub fn poll_event(&mut self) -> Option<Event> {
        self.inbox.events.pop()
    }

    /// Whether `poll_event` would give one.
    pub fn has_event(&self) -> bool {
        self.inbox.events.has_ready()
    }

    /// The next request that has ended.
    pub fn poll_completion(&mut self) -> Option<Completion> {
        self.requests.pop()
    }

    /// Whether the client is connected.
    pub fn status(&self) -> Status {
        if self.life.ended.is_some() {
            Status::Closed
        } else if self.rules.is_none() {
            Status::Connecting
        } else if self.route.is_searching() || self.life.restoring.is_some() {
            Status::Resuming
        } else {
            Status::Online
        }
    }

    /// Why the session has ended, if it has.
    pub fn ending(&self) -> Option<&Fault> {
        self.life.ended.as_ref()
    }

    /// Whether polling has made room to read the stream again, which takes a turn.
    #[inline]
    pub fn can_read_again(&self) -> bool {
        let events = &self.inbox.events;
        !self.route.is_reading() && (events.wants_input(false) || events.is_stuck())
    }

    /// The name, limits and grants of the last join.
    pub fn welcome(&self) -> Option<&Welcome> {
        self.rules.as_ref().map(|rules| &*rules.welcome)
    }

    /// The matcher whose stream is being read.
    pub fn matcher(&self) -> Option<MatcherId> {
        self.route.home.as_ref().map(|home| home.matcher)
    }

    /// Where the client last moved to.
    pub fn position(&self) -> Point {
        self.route.papers.login.position
    }

    /// What the matchers' clock shows at `now`.
    pub fn shared_time(&self, now: Time) -> Time {
        self.route.clock.shared(now)
    }

    /// The smoothed round-trip time to the matcher.
    pub fn rtt(&self) -> Option<Duration> {
        self.route.clock.rtt()
    }

    /// The share of recent pings that got no answer.
    pub fn loss(&self) -> f64 {
        self.route.clock.loss(self.now)
    }

    /// The newest version of an object in view, which may be ahead of the events polled.
    pub fn object(&self, name: &str) -> Option<&Object> {
        self.inbox.views.get(name)
    }

    /// All objects in view.
    pub fn objects(&self) -> impl Iterator<Item = &Object> {
        self.inbox.views.iter()
    }

    /// The objects that this client manages, as it last put them.
    pub fn managed(&self) -> impl Iterator<Item = &wire::Object> {
        self.owned.iter()
    }

    /// Sets the token that resumes will show.
    pub fn set_token(&mut self, token: String) {
        self.route.papers.login.token = token;
        self.renew_seals();
    }

    /// A new ticket may mean new cluster keys, and the seals of the old ones are soon refused.
    pub(super) fn renew_seals(&mut self) {
        for request in self.owned.reseal(&mut self.requests) {
            self.sender.push(Op::control(&request));
        }
    }

    /// Sets the entry servers that resumes will ask.
    pub fn set_entries(&mut self, entries: &[Address]) {
        self.route.papers.entries = entries.to_vec();
    }

    /// Sets whether objects that others give are accepted.
    pub fn set_adopts(&mut self, adopts: bool) {
        self.mailroom.handovers.adopts = Some(adopts);
    }

    /// Sets the number of the first event wanted of an object. In view, the floor can only rise.
    pub fn set_event_floor(&mut self, object: &str, number: u64) -> Result<(), Fault> {
        self.inbox.views.set_floor(ObjectName::new(object)?, number);
        Ok(())
    }

    /// Moves the client. The queue is never too full for it.
    pub fn move_to(&mut self, to: Point) -> Result<(), Fault> {
        open(&self.life, &mut self.rules)?;
        to.check()?;
        self.route.papers.login.position = to;
        let seq = self.sender.next_seq();
        self.sender.push(Op::Move { seq, to });
        Ok(())
    }

    /// Publishes, and returns the seq that a rejection would name.
    pub fn publish(
        &mut self,
        channel: &str,
        area: Area,
        payload: &[u8],
        reliable: bool,
    ) -> Result<u64, Fault> {
        let rules = open(&self.life, &mut self.rules)?;
        rules.check_area(&area, 0.0)?;
        rules.check_payload(payload)?;
        self.sender.check_room()?;
        rules.use_channel(self.now, channel)?;
        let seq = self.sender.next_seq();
        let mut frame = Vec::with_capacity(channel.len() + payload.len() + 40);
        hot::Up::Publish { seq, reliable, channel, area, payload }.put(&mut frame);
        self.sender.push(if reliable {
            Op::Reliable { seq, frame }
        } else {
            Op::Unreliable(frame)
        });
        Ok(seq)
    }

    /// Sends to one client, and returns the seq that a rejection would name.
    pub fn send(&mut self, to: &str, payload: &[u8]) -> Result<u64, Fault> {
        let payload = self.checked_copy(payload)?;
        let to = Name::segment("client name", to)?;
        self.post(|_, post| post.send(&to, &Letter::Direct { payload }))
    }

    fn checked_copy(&mut self, payload: &[u8]) -> Result<Bytes, Fault> {
        open(&self.life, &mut self.rules)?.check_payload(payload)?;
        self.sender.check_room()?;
        Ok(Bytes::copy_from_slice(payload))
    }

    /// Adds or replaces the subscription `id`.
    pub fn subscribe(&mut self, id: u32, spec: SubscriptionSpec) -> Result<RequestId, Fault> {
        let rules = open(&self.life, &mut self.rules)?;
        rules.welcome.grants.check_channel(&spec.channel)?;
        rules.check_area(&spec.area, 0.0)?;
        self.wish(Key::Subscription(id), |request| Up::Subscribe { request, id, spec })
    }

    /// Ends a subscription.
    pub fn unsubscribe(&mut self, id: u32) -> Result<RequestId, Fault> {
        self.unwish(Key::Subscription(id), |request| Up::Unsubscribe { request, id })
    }

    /// Adds or replaces the watch `id`.
    pub fn watch(&mut self, id: u32, spec: WatchSpec) -> Result<RequestId, Fault> {
        spec.check()?;
        open(&self.life, &mut self.rules)?.check_area(&spec.area, spec.leave_margin)?;
        self.wish(Key::Watch(id), |request| Up::Watch { request, id, spec })
    }

    /// Ends a watch.
    pub fn unwatch(&mut self, id: u32) -> Result<RequestId, Fault> {
        self.unwish(Key::Watch(id), |request| Up::Unwatch { request, id })
    }

    fn wish(&mut self, key: Key, message: impl FnOnce(u64) -> Up) -> Result<RequestId, Fault> {
        let limits = &open(&self.life, &mut self.rules)?.welcome.limits;
        self.interest.check_room(key, limits.subscriptions_max)?;
        self.sender.check_room()?;
        let request = self.requests.open(Kind::Interest)?;
        let message = message(request);
        self.sender.push(Op::control(&message));
        self.interest.set(key, request, message);
        Ok(RequestId(request))
    }

    fn unwish(&mut self, key: Key, message: impl FnOnce(u64) -> Up) -> Result<RequestId, Fault> {
        open(&self.life, &mut self.rules)?;
        self.interest.check_exists(key)?;
        let request = self.requests.open(Kind::Interest)?;
        self.sender.push(Op::control(&message(request)));
        self.interest.remove(key);
        Ok(RequestId(request))
    }

    /// Limits all views together. `None` is no limit.
    pub fn set_budget(
        &mut self,
        bytes_per_second: Option<u32>,
        nearest: Option<u32>,
    ) -> Result<(), Fault> {
        open(&self.life, &mut self.rules)?;
        self.sender.check_room()?;
        let budget = self.interest.budget.insert(Up::Budget { bytes_per_second, nearest });
        self.sender.push(Op::control(budget));
        Ok(())
    }

    /// Completes when all that came before is in effect.
    pub fn flush(&mut self) -> Result<RequestId, Fault> {
        open(&self.life, &mut self.rules)?;
        let request = self.requests.open(Kind::Flush)?;
        self.sender.push(Op::Flush(request));
        Ok(RequestId(request))
    }

    /// Completes when the send queue is at most half full.
    pub fn room(&mut self) -> Result<RequestId, Fault> {
        open(&self.life, &mut self.rules)?;
        self.life.wants_room = true;
        self.requests.open(Kind::Room).map(RequestId)
    }

    /// Flushes and leaves. `Event::Closed` follows; the request fails if the flush did.
    pub fn leave(&mut self) -> Result<RequestId, Fault> {
        open(&self.life, &mut self.rules)?;
        let request = self.requests.open(Kind::Leave)?;
        self.sender.push(Op::Flush(request));
        self.inbox.events.discard_overflow();
        // An object adopted now would end with the session.
        self.set_adopts(false);
        self.life.leaving = Some(Box::new(Leaving { request, flushed: None, until: None }));
        Ok(RequestId(request))
    }

    /// Makes or changes the object `<type>[/<id>]`, or an adopted one by its full name. Tells
    /// whether that made a new version.
    pub fn put(&mut self, now: Time, object: &str, put: Put) -> Result<bool, Fault> {
        let welcome = &open(&self.life, &mut self.rules)?.welcome;
        let change = self.owned.put(self.route.clock.shared(now), welcome, object, put)?;
        if let Some((handle, true)) = change {
            self.sender.push(Op::Put(handle));
        }
        Ok(change.is_some())
    }

    /// Appends an event to an object's stream.
    pub fn emit(&mut self, object: &str, payload: &[u8]) -> Result<(), Fault> {
        let payload = self.checked_copy(payload)?;
        let welcome = &open(&self.life, &mut self.rules)?.welcome;
        let handle = self.owned.writable(&welcome.name, object)?;
        self.owned.check_bytes(payload.len() as u64, &welcome.limits)?;
        self.sender.push(Op::Emit(handle, payload));
        Ok(())
    }

    /// Ends an object for everyone. For one that was given away, only frees the name here.
    pub fn remove(&mut self, object: &str) -> Result<(), Fault> {
        let me = &open(&self.life, &mut self.rules)?.welcome.name;
        let handle = match self.owned.writable(me, object) {
            Err(_) if self.owned.forget_gift(me, object) => return Ok(()),
            handle => handle?,
        };
        self.sender.check_room()?;
        let bytes = self.owned.end(handle);
        self.sender.push(Op::End { handle, is_removed: true, bytes });
        Ok(())
    }

    /// Sends a command to the manager of an object, by its full name. Completes with the reply.
    pub fn interact(
        &mut self,
        now: Time,
        object: &str,
        command: &str,
        payload: &[u8],
    ) -> Result<RequestId, Fault> {
        let payload = self.checked_copy(payload)?;
        let (object, command) = (ObjectName::new(object)?, Name::new("command", command)?);
        let manager = match self.inbox.views.get(&object) {
            Some(seen) => seen.manager_name().clone(),
            None => Name::new("owner", object.owner())?,
        };
        let request = self.requests.open(Kind::Post)?;
        self.now = self.now.max(now);
        self.post(|mail, post| {
            mail.interactions.ask(request, manager, object, (command, payload), post)
        })?;
        Ok(RequestId(request))
    }

    /// Answers an interaction with a reply, or with the reason for refusing it.
    pub fn answer(&mut self, to: &Interaction, answer: Result<&[u8], &str>) -> Result<(), Fault> {
        let payload = self.checked_copy(answer.unwrap_or_else(str::as_bytes))?;
        let outcome = match answer {
            Ok(_) => Outcome::Done { payload },
            Err(reason) => Outcome::Refused { reason: reason.to_owned() },
        };
        self.post(|_, post| post.send_unheeded(&to.from, &Letter::Answer { id: to.id, outcome }))
    }

    /// Hands an object to another client. It cannot be written until the request completes.
    pub fn give(&mut self, now: Time, object: &str, to: &str) -> Result<RequestId, Fault> {
        let me = &open(&self.life, &mut self.rules)?.welcome.name;
        let (handle, to) = (self.owned.writable(me, object)?, Name::segment("client name", to)?);
        if to == *me {
            return Err(Fault::new(FaultKind::Invalid, "this client already manages the object"));
        }
        self.sender.check_room()?;
        let request = self.requests.open(Kind::Post)?;
        self.now = self.now.max(now);
        self.post(|mail, post| mail.handovers.give(request, handle, to, post))?;
        Ok(RequestId(request))
    }
}
