//! The operations of a session.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use vast_core::error::Error;
use vast_core::geometry::{Point, Scope};
use vast_core::name::{Name, ObjectName};
use vast_core::time::Time;
use vast_core::wire::access::Assignment;

use crate::backend::{Backend, Facts, Operation, Performed, Shared};
use crate::engine::{Delivery, Status};
use crate::event::Interaction;
use crate::interest::{Subscription, SubscriptionId, Watch, WatchId};
use crate::object::Object;
use crate::put::Put;
use crate::request::Request;
use crate::{Audience, Offer, Publication};

/// The operations of a [`Client`](crate::Client), for any number of threads.
///
/// None blocks. Each is checked at once and takes effect in the order of the calls. While the
/// client has no matcher they queue, and when the queue is full they fail with
/// [`ErrorKind::Full`](crate::ErrorKind::Full): wait for [`room`](Self::room).
#[derive(Clone)]
pub struct Handle {
    pub(crate) shared: Arc<Shared<dyn Backend>>,
}

/// Publishing and subscribing.
impl Handle {
    /// Moves the client, and with it the areas that follow it.
    pub fn move_to(&self, position: impl Into<Point>) -> Result<(), Error> {
        self.perform(Operation::Move(position.into()))
    }

    /// Subscribes. Once this completes, every publication begun anywhere is matched against it.
    pub fn subscribe(&self, channel: &str, area: impl Into<Scope>) -> Request<SubscriptionId> {
        self.subscribe_with(Subscription::new(channel, area))
    }

    /// [`subscribe`](Self::subscribe) with options.
    pub fn subscribe_with(&self, subscription: Subscription) -> Request<SubscriptionId> {
        let id = subscription.replaces.unwrap_or_else(|| SubscriptionId(self.new_id()));
        self.request_id(id, subscription.spec().map(|spec| Operation::Subscribe(id.0, spec)))
    }

    /// Once this completes nothing more arrives for the subscription, though what came before may
    /// still wait to be polled.
    pub fn unsubscribe(&self, id: SubscriptionId) -> Request<()> {
        self.shared.request(Operation::Unsubscribe(id.0), drop)
    }

    /// Publishes reliably: exactly once, in order with this client's other reliable sends.
    /// Returns the number that an [`Event::Rejected`](crate::Event::Rejected) would name.
    pub fn publish(
        &self,
        channel: &str,
        area: impl Into<Scope>,
        payload: impl AsRef<[u8]>,
    ) -> Result<u64, Error> {
        self.publish_to_all(channel, area.into(), Delivery::Reliable, payload.as_ref())
    }

    /// Publishes at most once, and never after a newer one of this client on this channel.
    /// A payload of over about 1 kB does not fit a datagram, and travels on the reliable stream.
    pub fn publish_unreliable(
        &self,
        channel: &str,
        area: impl Into<Scope>,
        payload: impl AsRef<[u8]>,
    ) -> Result<u64, Error> {
        self.publish_to_all(channel, area.into(), Delivery::Unreliable, payload.as_ref())
    }

    /// Sends reliably to one client. If nobody has that name, an
    /// [`Event::Rejected`](crate::Event::Rejected) with the returned number says so.
    pub fn send(&self, to: &str, payload: impl AsRef<[u8]>) -> Result<u64, Error> {
        self.numbered(Operation::Send { to, payload: payload.as_ref() })
    }

    /// Publishes reliably, in the background: all other traffic may overtake it, this client's own included.
    /// Bulk publications and sends keep an order of their own.
    pub fn publish_bulk(
        &self,
        channel: &str,
        area: impl Into<Scope>,
        payload: impl AsRef<[u8]>,
    ) -> Result<u64, Error> {
        self.publish_to_all(channel, area.into(), Delivery::Bulk, payload.as_ref())
    }

    /// [`publish`](Self::publish) with options, such as an audience.
    pub fn publish_with(
        &self,
        publication: &Publication,
        payload: impl AsRef<[u8]>,
    ) -> Result<u64, Error> {
        let Publication { channel, scope, audience, delivery } = publication;
        let (scope, delivery, payload) = (scope.clone(), *delivery, payload.as_ref());
        self.numbered(Operation::Publish { channel, scope, audience, delivery, payload })
    }

    /// [`send`](Self::send) in the background, as [`publish_bulk`](Self::publish_bulk) publishes.
    pub fn send_bulk(&self, to: &str, payload: impl AsRef<[u8]>) -> Result<u64, Error> {
        self.numbered(Operation::SendBulk { to, payload: payload.as_ref() })
    }

    /// Completes when all that came before is in effect: moves and puts applied, reliable sends
    /// queued at every recipient's matcher. Fails with `Unconfirmed` if an outage leaves that in doubt.
    pub fn flush(&self) -> Request<()> {
        self.shared.request(Operation::Flush, drop)
    }

    /// Completes when the send queue is at most half full.
    pub fn room(&self) -> Request<()> {
        self.shared.request(Operation::Room, drop)
    }

    /// Runs `tick` without waking the client's thread, so that its sends share packets.
    pub fn batch<T>(&self, tick: impl FnOnce() -> T) -> T {
        struct Open<'a>(&'a Handle);
        impl Drop for Open<'_> {
            fn drop(&mut self) {
                self.0.end_batch();
            }
        }
        self.begin_batch();
        let _open = Open(self);
        tick()
    }

    /// For bindings to languages without closures.
    #[doc(hidden)]
    pub fn begin_batch(&self) {
        self.shared.lock().batches += 1;
    }

    /// Ends a batch, and returns whether one was open.
    #[doc(hidden)]
    pub fn end_batch(&self) -> bool {
        let mut state = self.shared.lock();
        let Some(left) = state.batches.checked_sub(1) else { return false };
        state.batches = left;
        self.shared.notify(state);
        true
    }
}

/// Objects. The client's own are named `<type>[/<id>]`; all others by their full name.
impl Handle {
    /// Starts to see the objects in an area. Takes an `Area`, or a [`Watch`] with options.
    /// They enter nearest first, and [`Event::Watched`](crate::Event::Watched) follows the last.
    pub fn watch(&self, watch: impl Into<Watch>) -> Request<WatchId> {
        let watch = watch.into();
        let id = watch.replaces.unwrap_or_else(|| WatchId(self.new_id()));
        self.request_id(id, watch.spec().map(|spec| Operation::Watch(id.0, spec)))
    }

    /// Ends a watch. Objects that no other watch covers leave.
    pub fn unwatch(&self, id: WatchId) -> Request<()> {
        self.shared.request(Operation::Unwatch(id.0), drop)
    }

    /// Limits all watches together, to so many bytes of updates a second and to the nearest so
    /// many objects. `None` is no limit.
    pub fn set_budget(
        &self,
        bytes_per_second: Option<u32>,
        nearest: Option<u32>,
    ) -> Result<(), Error> {
        self.perform(Operation::Budget { bytes_per_second, nearest })
    }

    /// The newest version of an object in view. It may be ahead of the events polled so far.
    pub fn object(&self, name: &str) -> Option<Object> {
        self.shared.with(|backend| backend.object(name))
    }

    /// The newest version of every object in view, in no order.
    pub fn objects(&self) -> Vec<Object> {
        self.shared.with(|backend| backend.objects())
    }

    /// Makes an object or changes it. Returns `false` if watchers need no new version, because
    /// nothing changed or dead reckoning covers it.
    pub fn put(&self, object: &str, put: Put) -> Result<bool, Error> {
        Ok(self.shared.perform(Operation::Put(object, put))? != Performed::Skipped)
    }

    /// Appends an event to an object's ordered stream.
    pub fn emit(&self, object: &str, payload: impl AsRef<[u8]>) -> Result<(), Error> {
        self.perform(Operation::Emit(object, payload.as_ref()))
    }

    /// Ends an object for everyone. For one that was given away, this only frees the name for `put`.
    pub fn remove(&self, object: &str) -> Result<(), Error> {
        self.perform(Operation::Remove(object))
    }

    /// Sets the number of the first event wanted from an object, for when it enters. While it is in
    /// view the floor can only rise.
    pub fn set_event_floor(&self, object: &str, number: u64) -> Result<(), Error> {
        self.perform(Operation::EventFloor(object, number))
    }

    /// Sends a command to an object's manager, and completes with the reply. Fails with `Refused`,
    /// `NotFound` or `TimedOut`.
    pub fn interact(
        &self,
        object: &str,
        command: &str,
        payload: impl AsRef<[u8]>,
    ) -> Request<Bytes> {
        let operation = Operation::Interact { object, command, payload: payload.as_ref() };
        self.shared.request(operation, |reply| reply)
    }

    /// Answers an interaction.
    pub fn reply(&self, interaction: &Interaction, payload: impl AsRef<[u8]>) -> Result<(), Error> {
        self.perform(Operation::Answer(interaction, Ok(payload.as_ref())))
    }

    /// Makes an interaction fail with `Refused`, and `reason` as the error's message.
    pub fn refuse(&self, interaction: &Interaction, reason: &str) -> Result<(), Error> {
        self.perform(Operation::Answer(interaction, Err(reason)))
    }

    /// Hands an object to the client `to`, without watchers seeing it leave. It cannot be written
    /// meanwhile. If this fails, the object stays with this client.
    pub fn give(&self, object: &str, to: &str) -> Request<()> {
        self.shared.request(Operation::Give { object, to }, drop)
    }

    /// Sets whether objects that others give are accepted.
    pub fn set_adopts(&self, adopts: bool) -> Result<(), Error> {
        self.perform(Operation::Adopt(adopts))
    }

    /// From now on each offer of an object is an [`Event::Offer`](crate::Event::Offer), until
    /// [`set_adopts`](Self::set_adopts).
    pub fn judge_offers(&self) -> Result<(), Error> {
        self.perform(Operation::JudgeOffers)
    }

    /// Adopts an object that was offered. [`Event::Adopted`](crate::Event::Adopted) follows, unless the giver has
    /// stopped waiting.
    pub fn accept(&self, offer: &Offer) -> Result<(), Error> {
        self.perform(Operation::Judge(offer, Ok(())))
    }

    /// Makes the giver's `give` fail with `Refused`, and `reason` as the error's message.
    pub fn decline(&self, offer: &Offer, reason: &str) -> Result<(), Error> {
        self.perform(Operation::Judge(offer, Err(reason)))
    }

    /// Sends up to 512 bytes to whoever manages an object that this client [controls](Put::controller). Inputs
    /// arrive in order and at most once. Returns the number that [`Object::last_input`] will confirm.
    pub fn input(&self, object: &str, payload: impl AsRef<[u8]>) -> Result<u64, Error> {
        self.numbered(Operation::Input(object, payload.as_ref()))
    }
}

/// What only the role `server` may do. Each completes when it is in effect. One that names a client fails with
/// `NotFound` if there is none, and with `Unconfirmed` if an outage leaves it in doubt.
impl Handle {
    /// Asks to be told who is in the game, by [`Event::Joined`](crate::Event::Joined) and
    /// [`Event::Left`](crate::Event::Left). Completes after a `Joined` for each other client so far.
    pub fn presence(&self) -> Request<()> {
        self.shared.request(Operation::Presence, drop)
    }

    /// Puts a client in some groups and takes it out of others, in one step. It can be in 64.
    pub fn group(&self, client: &str, add: &[&str], remove: &[&str]) -> Request<()> {
        let names = |groups: &[&str]| {
            groups.iter().map(|it| Name::new("group", it)).collect::<Result<_, _>>()
        };
        let groups = || Ok(Assignment::Groups { add: names(add)?, remove: names(remove)? });
        self.assign(client, groups())
    }

    /// Makes a client stand wherever an object does, which has its full name here. Fails with `NotFound` if
    /// there is no such object.
    pub fn attach(&self, client: &str, object: &str) -> Request<()> {
        self.assign(
            client,
            ObjectName::new(object).map(|it| Assignment::Attach { object: Some(it) }),
        )
    }

    /// Ends that. A tethered client then sees and hears nothing by place.
    pub fn detach(&self, client: &str) -> Request<()> {
        self.assign(client, Ok(Assignment::Attach { object: None }))
    }

    /// Ends a client's session with an error of the kind `Banned`, whose message is `reason`. It may log in again.
    pub fn disconnect(&self, client: &str, reason: &str) -> Request<()> {
        self.assign(client, Ok(Assignment::Disconnect { reason: reason.to_owned() }))
    }
}

/// The session.
impl Handle {
    /// The client's name.
    pub fn name(&self) -> String {
        self.fact(|facts| facts.name.to_owned())
    }

    /// Where the client last moved to, or about where the object stands that it is attached to.
    pub fn position(&self) -> Point {
        self.fact(|facts| facts.position)
    }

    /// Whether the client is connected.
    pub fn status(&self) -> Status {
        self.fact(|facts| facts.status)
    }

    /// The id of the matcher that serves the client, if one does.
    pub fn matcher(&self) -> Option<u64> {
        self.fact(|facts| facts.matcher)
    }

    /// The most bytes in one publication, send, state or event.
    pub fn payload_bytes_max(&self) -> usize {
        self.fact(|facts| facts.payload_bytes_max)
    }

    /// The shared clock: an estimate of the matchers' time, which never goes back.
    pub fn time(&self) -> Time {
        let mut state = self.shared.lock();
        state.last_time = state.last_time.max(state.backend.facts().time);
        state.last_time
    }

    /// The smoothed round-trip time to the matcher, once one has been measured.
    pub fn rtt(&self) -> Option<Duration> {
        self.fact(|facts| facts.rtt)
    }

    /// The share of the last 32 pings that got no answer, from 0 to 1.
    pub fn loss(&self) -> f64 {
        self.fact(|facts| facts.loss)
    }

    /// Gives a fresh ticket for the same name. A session outlives its ticket, but a resume needs a
    /// valid one.
    pub fn renew(&self, ticket: impl ToString) -> Result<(), Error> {
        self.perform(Operation::Renew(&ticket.to_string()))
    }

    /// Flushes, removes the client's objects and ends the session. Fails if the flush does.
    pub fn leave(&self) -> Request<()> {
        self.shared.request(Operation::Leave, drop)
    }

    fn perform(&self, operation: Operation<'_>) -> Result<(), Error> {
        self.shared.perform(operation).map(drop)
    }

    fn request_id<Id: Send + Sync + 'static>(
        &self,
        id: Id,
        operation: Result<Operation<'_>, Error>,
    ) -> Request<Id> {
        operation.map_or_else(Request::failed, |operation| self.shared.request(operation, |_| id))
    }

    fn publish_to_all(
        &self,
        channel: &str,
        scope: Scope,
        delivery: Delivery,
        payload: &[u8],
    ) -> Result<u64, Error> {
        self.numbered(Operation::Publish {
            channel,
            scope,
            audience: &Audience::all(),
            delivery,
            payload,
        })
    }

    fn assign(&self, client: &str, assignment: Result<Assignment, Error>) -> Request<()> {
        self.request_id((), assignment.map(|assignment| Operation::Assign(client, assignment)))
    }

    fn numbered(&self, operation: Operation<'_>) -> Result<u64, Error> {
        match self.shared.perform(operation)? {
            Performed::Numbered(number) => Ok(number),
            _ => Ok(0),
        }
    }

    fn fact<T>(&self, pick: impl FnOnce(Facts<'_>) -> T) -> T {
        self.shared.with(|backend| pick(backend.facts()))
    }

    fn new_id(&self) -> u32 {
        let mut state = self.shared.lock();
        state.last_id = state.last_id.wrapping_add(1);
        state.last_id
    }
}

impl fmt::Debug for Handle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Handle").field("name", &self.name()).finish_non_exhaustive()
    }
}
