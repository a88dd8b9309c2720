//! What a story can make a client do. Each operation goes to the session and into the history.

use vast_client::engine::{Delivery, RequestId, Session};
use vast_core::error::Error;
use vast_core::name::Name;
use vast_core::wire::client::SubscriptionSpec;
use vast_core::wire::object::WatchSpec;

use super::player::{Player, Purpose};
use crate::history::{
    About, Audience, Budget, Cause, ClientId, ClientLog, EVENTS_KEPT, Emit, Ending, History,
    Interaction, Interest, Message, Moment, ObjectLog, Offer, Rejection, Subject, Write, form,
    payload,
};
use crate::network::Network;
use crate::oracle::{Figure, Spot};
use crate::trace;

/// One client, borrowed from its world for one operation.
pub struct Client<'a> {
    pub(super) player: &'a mut Player,
    pub(super) network: &'a mut Network,
    pub(super) history: &'a mut History,
    pub(super) moment: Moment,
}

impl Drop for Client<'_> {
    fn drop(&mut self) {
        trace::enter(self.moment.at, None);
    }
}

impl Client<'_> {
    /// The session itself. The checkers know nothing of what is done to it.
    pub fn session(&mut self) -> &mut Session {
        &mut self.player.session
    }

    /// Makes a request of which the checkers know only that it must succeed.
    pub fn ask(mut self, call: impl FnOnce(&mut Session) -> Result<RequestId, Error>) {
        self.request("ask", Purpose::Plain, call);
    }

    /// Moves it.
    pub fn move_to(mut self, to: Spot) {
        tracing::info!(?to, "move");
        if self.perform(|session| session.move_to(to.into())).is_some() {
            let step = (self.moment, to);
            self.log().moves.push(step);
        }
    }

    /// Subscribes or watches, replacing what `id` stood for, which must be of the same sort.
    pub fn subscribe(mut self, id: u32, interest: Interest) {
        tracing::info!(id, ?interest, "subscribe");
        let Interest { follow, echo, .. } = interest;
        let area = interest.figure.area();
        let request =
            self.request("subscribe", Purpose::Plain, |session| match &interest.subject {
                Subject::Channel(channel) => {
                    let channel = Name::new("channel", channel)?;
                    session.subscribe(id, SubscriptionSpec { channel, area, follow, echo })
                }
                Subject::Objects { kinds, leave_margin, falloff } => {
                    let kinds = kinds
                        .iter()
                        .map(|kind| Name::new("type", kind))
                        .collect::<Result<_, _>>()?;
                    let leave_margin = *leave_margin as f64;
                    session.watch(
                        id,
                        WatchSpec {
                            area,
                            follow,
                            kinds,
                            leave_margin,
                            falloff: *falloff,
                            echo,
                            is_for_servers: false,
                        },
                    )
                }
            });
        if let Some(request) = request {
            self.log().set_interest(id, Some(interest), request);
        }
    }

    /// Ends the subscription or watch `id`, if there is one.
    pub fn unsubscribe(mut self, id: u32) {
        let Some(interest) = self.log().interest(id) else { return };
        tracing::info!(id, "unsubscribe");
        let end = match interest.subject {
            Subject::Channel(_) => Session::unsubscribe,
            Subject::Objects { .. } => Session::unwatch,
        };
        if let Some(request) = self.request("unsubscribe", Purpose::Plain, |s| end(s, id)) {
            self.log().set_interest(id, None, request);
        }
    }

    /// Limits all its watches together.
    pub fn set_budget(mut self, budget: Budget) {
        tracing::info!(?budget, "budget");
        if self
            .perform(|session| session.set_budget(budget.bytes_per_second, budget.nearest))
            .is_some()
        {
            let set = (self.moment, budget);
            self.log().budgets.push(set);
        }
    }

    /// Publishes a short message reliably.
    pub fn publish(self, channel: &'static str, figure: Figure) {
        self.send(Audience::Area { channel, figure, reliable: true }, payload::BYTES_MIN);
    }

    /// Publishes, or sends to a name, a payload of `bytes`. A length below 8 may be used once in a run.
    pub fn send(self, to: Audience, bytes: usize) {
        self.send_as(to, bytes, false);
    }

    /// The same as a bulk send, which is always reliable.
    pub fn send_bulk(self, to: Audience, bytes: usize) {
        self.send_as(to, bytes, true);
    }

    /// Asks for a flush.
    pub fn flush(mut self) {
        tracing::info!("flush");
        let request = self.request("flush", Purpose::Plain, Session::flush);
        self.log().flushes.extend(request);
    }

    /// Flushes and leaves.
    pub fn leave(mut self) {
        tracing::info!("leave");
        let request = self.request("leave", Purpose::Plain, Session::leave);
        self.log().flushes.extend(request);
        self.expect_end(Ending::Left);
    }

    /// Tells the checkers that this session is to end, and why.
    pub fn expect_end(mut self, ending: Ending) {
        let moment = self.moment;
        self.log().ending.get_or_insert((moment, ending));
    }

    /// Makes the object `<its name>/<kind>/<id>`, and returns its index.
    pub fn create(mut self, kind: &'static str, id: usize, at: Spot) -> usize {
        let (index, moment, log) = (self.history.objects.len(), self.moment, self.log());
        let object = ObjectLog {
            game: log.game,
            name: format!("{}/{kind}/{id}", log.name),
            kind,
            writes: Vec::new(),
            managers: vec![(moment, log.id)],
            emits: Vec::new(),
            next_event: 0,
            jumps: Vec::new(),
            receiver: None,
            if_refused: None,
            offers: Vec::new(),
            removed: Moment::NEVER,
        };
        self.history.objects.push(object);
        self.put(index, at, Some(16));
        index
    }

    /// Moves an object, and gives it a new state if `state_bytes` says how long.
    pub fn put(mut self, object: usize, at: Spot, state_bytes: Option<usize>) {
        let (name, log) = (self.name_of(object), &mut self.history.objects[object]);
        let state = if state_bytes.is_some() { log.writes.len() } else { log.last().state };
        tracing::info!(object, name = log.name, ?at, state, "put");
        let bytes = state_bytes.unwrap_or_else(|| log.last().bytes);
        log.writes.push(Write { moment: self.moment, at, state, bytes });
        let mut put = form::put(object, at).events_kept(EVENTS_KEPT);
        if let Some(bytes) = state_bytes {
            put = put.state(payload::make(object, state, bytes));
        }
        let now = self.network.clock(self.player.host);
        self.write(object, |session| session.put(now, &name, put));
    }

    /// Appends an event to an object's stream.
    pub fn emit(mut self, object: usize) {
        let (name, log) = (self.name_of(object), &mut self.history.objects[object]);
        tracing::info!(object, name = log.name, number = log.next_event, "emit");
        let payload = payload::make(object, log.emits.len(), 12);
        let emit = Emit { moment: self.moment, number: log.next_event };
        if self.write(object, |session| session.emit(&name, &payload)).is_some() {
            let log = &mut self.history.objects[object];
            log.emits.push(emit);
            log.next_event += 1;
        }
    }

    /// Removes an object.
    pub fn remove(mut self, object: usize) {
        let (name, log) = (self.name_of(object), &mut self.history.objects[object]);
        tracing::info!(object, name = log.name, "remove");
        log.removed = self.moment;
        self.write(object, |session| session.remove(&name));
    }

    /// Hands an object to another client.
    pub fn give(mut self, object: usize, to: ClientId) {
        let (name, receiver) = (self.name_of(object), self.history.client(to).name.clone());
        let log = &mut self.history.objects[object];
        tracing::info!(object, name = log.name, ?to, "give");
        log.receiver = Some(to);
        let (purpose, now) = (
            Purpose::Transfer { object, write: log.last(), next_event: log.next_event },
            self.network.clock(self.player.host),
        );
        if self.request("give", purpose, |session| session.give(now, &name, &receiver)).is_some() {
            let (from, asked, answered) = (self.player.id, self.moment, Moment::NEVER);
            self.history.objects[object].offers.push(Offer {
                from,
                to,
                asked,
                answered,
                has_failed: false,
            });
        }
    }

    /// Sends a command to an object's manager, which replies at once.
    pub fn interact(mut self, object: usize) {
        let (name, call) =
            (self.history.objects[object].name.clone(), self.history.interactions.len());
        tracing::info!(object, name, call, "interact");
        let (now, payload) = (self.network.clock(self.player.host), payload::make(call, 0, 8));
        let request = self.request("interact", Purpose::Reply(call), |session| {
            session.interact(now, &name, "use", &payload)
        });
        let from = self.player.id;
        let call = |request| Interaction { from, object, request, received: Vec::new() };
        self.history.interactions.extend(request.map(call));
    }

    /// Stops or resumes the game's polling for events.
    pub fn set_stalled(self, stalled: bool) {
        tracing::info!(stalled, "stall");
        self.player.is_stalled = stalled;
        self.history.set_fault(Cause::Stall(self.player.id.label()), stalled, self.moment.at);
    }

    fn send_as(mut self, to: Audience, bytes: usize, is_bulk: bool) {
        let index = self.history.messages.len();
        tracing::info!(?to, bytes, is_bulk, "send #{index}");
        let payload = payload::make(index, 0, bytes);
        let seq = self.perform(|session| match &to {
            Audience::Name(name) if is_bulk => session.send_bulk(name, &payload),
            Audience::Name(name) => session.send(name, &payload),
            Audience::Area { channel, figure, .. } if is_bulk => session.publish_to(
                (channel, figure.area().into()),
                &vast_client::Audience::all(),
                Delivery::Bulk,
                &payload,
            ),
            Audience::Area { channel, figure, reliable } => {
                session.publish(channel, figure.area(), &payload, *reliable)
            }
        });
        let (from, sent, bytes) = (self.player.id, self.moment, payload.len());
        self.history.messages.extend(seq.map(|seq| Message {
            from,
            sent,
            seq,
            to,
            bytes,
            is_bulk,
        }));
    }

    fn log(&mut self) -> &mut ClientLog {
        &mut self.history.clients[self.player.id.0]
    }

    /// An owner leaves its own name out.
    fn name_of(&self, object: usize) -> String {
        let name = &self.history.objects[object].name;
        let own = format!("{}/", self.history.client(self.player.id).name);
        name.strip_prefix(&own).unwrap_or(name).to_owned()
    }

    /// A refusal goes into the history, where the checkers judge it.
    fn perform<T>(&mut self, call: impl FnOnce(&mut Session) -> Result<T, Error>) -> Option<T> {
        self.perform_about(About::Other, call)
    }

    fn write<T>(
        &mut self,
        object: usize,
        call: impl FnOnce(&mut Session) -> Result<T, Error>,
    ) -> Option<T> {
        self.perform_about(About::Object(self.history.objects[object].name.clone()), call)
    }

    fn perform_about<T>(
        &mut self,
        about: About,
        call: impl FnOnce(&mut Session) -> Result<T, Error>,
    ) -> Option<T> {
        let (result, moment) = (call(&mut self.player.session), self.moment);
        result.map_err(|error| self.log().rejections.push(Rejection { moment, about, error })).ok()
    }

    fn request(
        &mut self,
        what: &'static str,
        purpose: Purpose,
        call: impl FnOnce(&mut Session) -> Result<RequestId, Error>,
    ) -> Option<usize> {
        let request = match purpose {
            Purpose::Transfer { object, .. } => self.write(object, call)?,
            Purpose::Plain | Purpose::Reply(_) => self.perform(call)?,
        };
        let moment = self.moment;
        let index = self.log().ask(what, moment);
        self.player.open.insert(request, (index, purpose));
        Some(index)
    }
}
