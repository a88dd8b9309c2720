//! What a game does: each operation is checked, and then queued for the sender.

use bytes::Bytes;
use vast_core::error::{Error, ErrorKind};
use vast_core::geometry::{Area, Point, Scope};
use vast_core::name::{Name, ObjectName};
use vast_core::sabotage::Sabotage;
use vast_core::time::Time;
use vast_core::wire::client::{SubscriptionSpec, Up};
use vast_core::wire::hot;
use vast_core::wire::object::WatchSpec;
use vast_core::wire::revision::Revision;

use super::interest::Key;
use super::life::{Leaving, Life};
use super::peers::message::{Outcome, PeerMessage};
use super::rules::Rules;
use super::sending::requests::{Kind, RequestId};
use super::sending::sender::Op;
use super::session::{Session, not_connected};
use crate::Audience;
use crate::event::Interaction;
use crate::put::Put;

/// How a publication travels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Delivery {
    /// Exactly once, in order.
    Reliable,
    /// At most once.
    Unreliable,
    /// Reliably, behind all other traffic.
    Bulk,
}

/// `Session::open`, for a caller that goes on to use other parts.
fn open<'a>(life: &Life, rules: &'a mut Option<Rules>) -> Result<&'a mut Rules, Error> {
    life.check_open()?;
    rules.as_mut().ok_or_else(not_connected)
}

impl Session {
    /// Moves the client. The queue is never too full for it.
    pub fn move_to(&mut self, to: Point) -> Result<(), Error> {
        self.open()?.welcome.grants.check_move()?;
        to.check()?;
        self.route.login_state.login.position = to;
        let seq = self.sender.next_seq();
        self.sender.push(Op::Move { seq, to });
        self.sender.throttle.note_news();
        Ok(())
    }

    /// Publishes, and returns the seq that a rejection would name.
    pub fn publish(
        &mut self,
        channel: &str,
        area: Area,
        payload: &[u8],
        reliable: bool,
    ) -> Result<u64, Error> {
        let delivery = if reliable { Delivery::Reliable } else { Delivery::Unreliable };
        self.publish_to((channel, area.into()), &Audience::all(), delivery, payload)
    }

    /// The same with all options.
    #[inline]
    pub fn publish_to(
        &mut self,
        to: (&str, Scope),
        audience: &Audience,
        delivery: Delivery,
        payload: &[u8],
    ) -> Result<u64, Error> {
        let is_bulk = delivery == Delivery::Bulk && self.takes_bulk()?;
        let reliable = delivery != Delivery::Unreliable;
        let (seq, frame) = self.encode_publication(to, audience, reliable, payload)?;
        if is_bulk {
            self.sender.bulk.push(seq, frame);
        } else {
            self.sender.push(if reliable {
                Op::Reliable { seq, frame }
            } else {
                Op::Unreliable(frame)
            });
        }
        Ok(seq)
    }

    /// Sends to one client, behind all other traffic.
    pub fn send_bulk(&mut self, to: &str, payload: &[u8]) -> Result<u64, Error> {
        if !self.takes_bulk()? {
            return self.send(to, payload);
        }
        let payload = self.checked_copy(payload)?;
        let (to, seq) = (self.recipient(to)?, self.sender.next_seq());
        self.sender.bulk.push(seq, PeerMessage::Direct { payload }.to_frame(seq, to));
        Ok(seq)
    }

    /// False if the matcher is of a release without bulk sends, which then go as plain reliable ones.
    fn takes_bulk(&mut self) -> Result<bool, Error> {
        self.life.check_open()?;
        self.sender.check_bulk_room()?;
        Ok(self.route.output().is_none_or(|link| link.revision >= Revision::SECOND))
    }

    /// Checks a publication, and gives it the next seq.
    #[inline]
    fn encode_publication(
        &mut self,
        (channel, scope): (&str, Scope),
        audience: &Audience,
        reliable: bool,
        payload: &[u8],
    ) -> Result<(u64, Vec<u8>), Error> {
        let (audience, position) = (audience.to_wire()?, self.position());
        if let Some(audience) = &audience {
            audience.check_for_publication()?;
            self.check_enforceable("an audience")?;
        }
        let rules = open(&self.life, &mut self.rules)?;
        // Only its matcher knows just where a tethered client stands.
        let is_relative = scope.follows() && rules.welcome.grants.rights.is_tethered;
        let area = if is_relative { scope.area().clone() } else { scope.at(position) };
        rules.check_area(&area, is_relative, 0.0)?;
        rules.check_payload(payload)?;
        self.sender.check_room()?;
        rules.use_channel(self.now, channel)?;
        let seq = self.sender.next_seq();
        let mut frame = Vec::with_capacity(channel.len() + payload.len() + 40);
        if is_relative || audience.is_some() {
            hot::Up::ExtendedPublish {
                seq,
                reliable,
                is_relative,
                audience,
                channel,
                area,
                payload,
            }
            .put(&mut frame);
        } else {
            hot::Up::Publish { seq, reliable, channel, area, payload }.put(&mut frame);
        }
        Ok((seq, frame))
    }

    /// Checks the name of a client, and the right to send to it.
    fn recipient(&mut self, name: &str) -> Result<Name, Error> {
        let name = Name::segment("client name", name)?;
        self.open()?.welcome.grants.check_send(&name).map(|()| name)
    }

    /// Sends to one client, and returns the seq that a rejection would name.
    pub fn send(&mut self, to: &str, payload: &[u8]) -> Result<u64, Error> {
        let payload = self.checked_copy(payload)?;
        let to = self.recipient(to)?;
        self.with_peers(|_, cx| cx.send(&to, &PeerMessage::Direct { payload }))
    }

    fn checked_copy(&mut self, payload: &[u8]) -> Result<Bytes, Error> {
        open(&self.life, &mut self.rules)?.check_payload(payload)?;
        self.sender.check_room()?;
        Ok(Bytes::copy_from_slice(payload))
    }

    /// Adds or replaces the subscription `id`.
    pub fn subscribe(&mut self, id: u32, spec: SubscriptionSpec) -> Result<RequestId, Error> {
        let rules = open(&self.life, &mut self.rules)?;
        rules.welcome.grants.check_subscribe(&spec.channel)?;
        rules.check_area(&spec.area, spec.follow, 0.0)?;
        self.set_interest(Key::Subscription(id), |request| Up::Subscribe { request, id, spec })
    }

    /// Ends a subscription.
    pub fn unsubscribe(&mut self, id: u32) -> Result<RequestId, Error> {
        self.remove_interest(Key::Subscription(id), |request| Up::Unsubscribe { request, id })
    }

    /// Adds or replaces the watch `id`.
    pub fn watch(&mut self, id: u32, spec: WatchSpec) -> Result<RequestId, Error> {
        spec.check()?;
        open(&self.life, &mut self.rules)?.check_area(
            &spec.area,
            spec.follow,
            spec.leave_margin,
        )?;
        if spec.is_for_servers {
            self.check_enforceable("a watch of servers' objects")?;
        }
        self.set_interest(Key::Watch(id), |request| Up::watch(request, id, spec))
    }

    /// Ends a watch.
    pub fn unwatch(&mut self, id: u32) -> Result<RequestId, Error> {
        self.remove_interest(Key::Watch(id), |request| Up::Unwatch { request, id })
    }

    fn set_interest(
        &mut self,
        key: Key,
        message: impl FnOnce(u64) -> Up,
    ) -> Result<RequestId, Error> {
        let limits = &open(&self.life, &mut self.rules)?.welcome.limits;
        self.interest.check_room(key, limits.subscriptions_max)?;
        self.sender.check_room()?;
        let request = self.requests.open(Kind::Interest)?;
        let message = message(request);
        self.sender.push(Op::control(&message));
        self.interest.set(key, request, message);
        Ok(RequestId(request))
    }

    fn remove_interest(
        &mut self,
        key: Key,
        message: impl FnOnce(u64) -> Up,
    ) -> Result<RequestId, Error> {
        self.open()?;
        self.interest.check_exists(key)?;
        let request = self.requests.open(Kind::Interest)?;
        self.sender.push(Op::control(&message(request)));
        self.interest.remove(key);
        if Sabotage::EarlyUnsubscribe.is_on() {
            self.requests.complete(request, Ok(Bytes::new()));
        }
        Ok(RequestId(request))
    }

    /// Limits all views together. `None` is no limit.
    pub fn set_budget(
        &mut self,
        bytes_per_second: Option<u32>,
        nearest: Option<u32>,
    ) -> Result<(), Error> {
        self.open()?;
        self.sender.check_room()?;
        let budget = self.interest.budget.insert(Up::Budget { bytes_per_second, nearest });
        self.sender.push(Op::control(budget));
        Ok(())
    }

    /// Completes when all that came before is in effect.
    pub fn flush(&mut self) -> Result<RequestId, Error> {
        self.open()?;
        let request = self.requests.open(Kind::Flush)?;
        self.sender.push(Op::Flush(request));
        self.sender.bulk.cover(request);
        Ok(RequestId(request))
    }

    /// Completes when the send queue is at most half full.
    pub fn room(&mut self) -> Result<RequestId, Error> {
        self.open()?;
        self.life.wants_room = true;
        self.requests.open(Kind::Room).map(RequestId)
    }

    /// Flushes and leaves. `Event::Closed` follows; the request fails if the flush did.
    pub fn leave(&mut self) -> Result<RequestId, Error> {
        self.open()?;
        let request = self.requests.open(Kind::Leave)?;
        self.sender.push(Op::Flush(request));
        self.sender.bulk.cover(request);
        self.inbox.events.discard_overflow();
        // An object adopted now would end with the session.
        self.set_adopts(false);
        self.peers.handovers.is_leaving = true;
        self.life.leaving = Some(Box::new(Leaving { request, flushed: None, until: None }));
        Ok(RequestId(request))
    }

    /// Makes or changes the object `<type>[/<id>]`, or an adopted one by its full name. Tells
    /// whether that made a new version.
    pub fn put(&mut self, now: Time, object: &str, put: Put) -> Result<bool, Error> {
        if put.restricts()? {
            self.check_enforceable("an audience or a controller")?;
        }
        let welcome = &open(&self.life, &mut self.rules)?.welcome;
        let change = self.owned.put(self.route.clock.shared(now), welcome, object, put)?;
        if let Some((handle, true)) = change {
            self.sender.push(Op::Put(handle));
        }
        self.sender.throttle.note_news();
        Ok(change.is_some())
    }

    /// Appends an event to an object's stream.
    pub fn emit(&mut self, object: &str, payload: &[u8]) -> Result<(), Error> {
        let payload = self.checked_copy(payload)?;
        let welcome = &open(&self.life, &mut self.rules)?.welcome;
        let handle = self.owned.writable(&welcome.name, object)?;
        self.owned.check_bytes(payload.len() as u64, &welcome.limits)?;
        self.sender.push(Op::Emit(handle, payload));
        Ok(())
    }

    /// Ends an object for everyone. For one that was given away, only frees the name here.
    pub fn remove(&mut self, object: &str) -> Result<(), Error> {
        let me = &open(&self.life, &mut self.rules)?.welcome.name;
        let handle = match self.owned.writable(me, object) {
            Err(_) if self.owned.forget_given(me, object) => return Ok(()),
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
    ) -> Result<RequestId, Error> {
        let payload = self.checked_copy(payload)?;
        let (object, command) = (ObjectName::new(object)?, Name::new("command", command)?);
        let manager = match self.inbox.views.get(&object) {
            Some(seen) => seen.manager_name().clone(),
            None => Name::new("owner", object.owner())?,
        };
        self.recipient(&manager)?;
        let request = self.requests.open(Kind::Peer)?;
        self.now = self.now.max(now);
        self.with_peers(|peers, cx| {
            peers.interactions.ask(request, manager, object, (command, payload), cx)
        })?;
        Ok(RequestId(request))
    }

    /// Answers an interaction with a reply, or with the reason for refusing it.
    pub fn answer(&mut self, to: &Interaction, answer: Result<&[u8], &str>) -> Result<(), Error> {
        let payload = self.checked_copy(answer.unwrap_or_else(str::as_bytes))?;
        let outcome = match answer {
            Ok(_) => Outcome::Done { payload },
            Err(reason) => Outcome::Refused { reason: reason.to_owned() },
        };
        self.with_peers(|_, cx| cx.reply(&to.from, to.id, outcome))
    }

    /// Hands an object to another client. It cannot be written until the request completes.
    pub fn give(&mut self, now: Time, object: &str, to: &str) -> Result<RequestId, Error> {
        let to = self.recipient(to)?;
        let me = &open(&self.life, &mut self.rules)?.welcome.name;
        let handle = self.owned.writable(me, object)?;
        if to == *me {
            return Err(Error::new(ErrorKind::Invalid, "this client already manages the object"));
        }
        self.sender.check_room()?;
        let request = self.requests.open(Kind::Peer)?;
        self.now = self.now.max(now);
        self.with_peers(|peers, cx| peers.handovers.give(request, handle, to, cx))?;
        Ok(RequestId(request))
    }
}
