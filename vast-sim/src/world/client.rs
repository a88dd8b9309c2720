//! What a story can make a client do. Each operation goes to the session and into the history.

use vast_client::Put;
use vast_client::engine::{RequestId, Session};
use vast_core::error::Error;
use vast_core::name::Name;
use vast_core::wire::client::SubscriptionSpec;
use vast_core::wire::object::WatchSpec;

use super::player::{Player, Stake};
use crate::history::{
    Audience, ClientId, ClientLog, EVENTS_KEPT, Ending, History, Interaction, Interest, Message,
    Moment, ObjectLog, Subject, Write, payload,
};
use crate::network::Network;
use crate::oracle::{Figure, Spot};
use crate::trace;

/// One client, borrowed from its [`World`](super::World) for one operation.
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
            self.request("subscribe", Stake::Nothing, |session| match &interest.subject {
                Subject::Channel(channel) => {
                    let channel = Name::new("channel", channel)?;
                    session.subscribe(id, SubscriptionSpec { channel, area, follow, echo })
                }
                Subject::Objects { kinds, leave_margin } => {
                    let kinds = kinds
                        .iter()
                        .map(|kind| Name::new("type", kind))
                        .collect::<Result<_, _>>()?;
                    let leave_margin = *leave_margin as f64;
                    session.watch(
                        id,
                        WatchSpec { area, follow, kinds, leave_margin, falloff: None, echo },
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
        if let Some(request) = self.request("unsubscribe", Stake::Nothing, |s| end(s, id)) {
            self.log().set_interest(id, None, request);
        }
    }

    /// Publishes a short message reliably.
    pub fn publish(self, channel: &'static str, figure: Figure) {
        self.send(Audience::Area { channel, figure, reliable: true }, payload::BYTES_MIN);
    }

    /// Publishes or mails a payload of `bytes`. A length below 8 may be used once in a run.
    pub fn send(mut self, to: Audience, bytes: usize) {
        let index = self.history.messages.len();
        tracing::info!(?to, bytes, "send #{index}");
        let payload = payload::make(index, 0, bytes);
        let sent = self.perform(|session| match &to {
            Audience::Name(name) => session.send(name, &payload),
            Audience::Area { channel, figure, reliable } => {
                session.publish(channel, figure.area(), &payload, *reliable)
            }
        });
        let (from, bytes) = (self.player.id, payload.len());
        self.history.messages.extend(sent.map(|_| Message { from, sent: self.moment, to, bytes }));
    }

    /// Asks for a flush.
    pub fn flush(mut self) {
        tracing::info!("flush");
        let request = self.request("flush", Stake::Nothing, Session::flush);
        self.log().flushes.extend(request);
    }

    /// Flushes and leaves.
    pub fn leave(mut self) {
        tracing::info!("leave");
        let request = self.request("leave", Stake::Nothing, Session::leave);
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
            events: Vec::new(),
            counts: Vec::new(),
            heir: None,
            offered: Vec::new(),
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
        log.writes.push(Write { moment: self.moment, at, state });
        let mut put = Put::at(at).events_kept(EVENTS_KEPT);
        if let Some(bytes) = state_bytes {
            put = put.state(payload::make(object, state, bytes));
        }
        let now = self.network.clock(self.player.host);
        self.perform(|session| session.put(now, &name, put));
    }

    /// Appends an event to an object's stream.
    pub fn emit(mut self, object: usize) {
        let (name, log) = (self.name_of(object), &mut self.history.objects[object]);
        tracing::info!(object, name = log.name, number = log.events.len(), "emit");
        let payload = payload::make(object, log.events.len(), 12);
        log.events.push(self.moment);
        log.counts.push((self.moment, log.events.len()));
        self.perform(|session| session.emit(&name, &payload));
    }

    /// Removes an object.
    pub fn remove(mut self, object: usize) {
        let (name, log) = (self.name_of(object), &mut self.history.objects[object]);
        tracing::info!(object, name = log.name, "remove");
        log.removed = self.moment;
        self.perform(|session| session.remove(&name));
    }

    /// Hands an object to another client.
    pub fn give(mut self, object: usize, to: ClientId) {
        let (name, heir) = (self.name_of(object), self.history.client(to).name.clone());
        let log = &mut self.history.objects[object];
        tracing::info!(object, name = log.name, ?to, "give");
        log.heir = Some(to);
        log.offered.push(to);
        let (stake, now) = (Stake::Gift(object, log.last()), self.network.clock(self.player.host));
        self.request("give", stake, |session| session.give(now, &name, &heir));
    }

    /// Sends a command to an object's manager, which replies at once.
    pub fn interact(mut self, object: usize) {
        let (name, call) =
            (self.history.objects[object].name.clone(), self.history.interactions.len());
        tracing::info!(object, name, call, "interact");
        let (now, payload) = (self.network.clock(self.player.host), payload::make(call, 0, 8));
        let request = self.request("interact", Stake::Reply(call), |session| {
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
        let (result, moment) = (call(&mut self.player.session), self.moment);
        result.map_err(|error| self.log().rejections.push((moment, error))).ok()
    }

    fn request(
        &mut self,
        what: &'static str,
        stake: Stake,
        call: impl FnOnce(&mut Session) -> Result<RequestId, Error>,
    ) -> Option<usize> {
        let (request, moment) = (self.perform(call)?, self.moment);
        let index = self.log().ask(what, moment);
        self.player.open.insert(request, (index, stake));
        Some(index)
    }
}
