//! A session, and the game behind it, which writes down all that it hears.

use std::collections::BTreeMap;
use std::time::Duration;

use vast_client::engine::{Completion, RequestId, Session, Status};
use vast_client::{Event, Object};
use vast_core::error::Error;

use crate::history::{
    About, ClientId, ClientLog, Delivery, History, Kept, Moment, ObjectLog, Reconnection,
    Rejection, Seen, Sight, Sighted, Span, Write, payload,
};
use crate::network::{HostId, Network};

/// What the record must learn from the answer to a request.
#[derive(Clone, Copy)]
pub(super) enum Purpose {
    /// Only whether it succeeded.
    Plain,
    /// The interaction of this index, whose reply must be the right one.
    Reply(usize),
    /// Whether the object of this index changed hands. If not, it goes on from its last write and event.
    Transfer { object: usize, write: Write, next_event: u64 },
}

pub(super) struct Player {
    pub(super) id: ClientId,
    pub(super) host: HostId,
    pub(super) session: Session,
    /// The game has stopped polling.
    pub(super) is_stalled: bool,
    /// Each with its index in the client's log.
    pub(super) open: BTreeMap<RequestId, (usize, Purpose)>,
    /// How often it had tried to resume when it was last let in.
    resumes: u32,
}

impl Player {
    pub(super) fn new(id: ClientId, host: HostId, session: Session) -> Self {
        Self { id, host, session, is_stalled: false, open: BTreeMap::new(), resumes: 0 }
    }

    pub(super) fn run(&mut self, network: &mut Network, history: &mut History) {
        network.run(self.host, &mut self.session);
        let now = network.now();
        self.note_status(now, &mut history.clients[self.id.0]);
        if self.is_stalled {
            return;
        }
        if history.client(self.id).ready == Moment::NEVER && self.session.welcome().is_some() {
            tracing::info!(matcher = ?self.session.matcher(), "ready");
            history.clients[self.id.0].ready = history.moment(now);
        }
        // Replies, and room in the queue of events, need another turn.
        let mut has_heard = false;
        while let Some(event) = self.session.poll_event() {
            has_heard |= !matches!(event, Event::Message(_) | Event::Update(_));
            self.hear(now, event, history);
        }
        while let Some(completion) = self.session.poll_completion() {
            self.complete(now, completion, history);
        }
        if has_heard {
            network.wake(self.host);
        }
    }

    fn note_status(&mut self, now: Duration, log: &mut ClientLog) {
        let is_resuming = self.session.status() == Status::Resuming;
        match log.reconnections.last_mut().filter(|it| it.span.to == Duration::MAX) {
            None if is_resuming => {
                tracing::info!("resuming");
                log.reconnections.push(Reconnection { span: Span::since(now), has_resumed: false });
            }
            Some(open) => {
                let resumes = self.session.welcome().map_or(0, |welcome| welcome.rank.resumes);
                open.has_resumed |= std::mem::replace(&mut self.resumes, resumes) != resumes;
                if !is_resuming {
                    tracing::info!(open.has_resumed, matcher = ?self.session.matcher(), "no longer resuming");
                    open.span.to = now;
                    // One that is closed meanwhile has lost its session too.
                    open.has_resumed |= self.session.ending().is_some();
                }
            }
            None => {}
        }
    }

    fn hear(&mut self, now: Duration, event: Event, history: &mut History) {
        let moment = history.moment(now);
        let mut deliver = |from: &str, channel: Option<&str>, bytes: &bytes::Bytes| {
            tracing::info!(from, channel, "got #{}", payload::label(bytes).unwrap_or_default().0);
            let (from, channel) = (from.to_owned(), channel.map(str::to_owned));
            let delivery = Delivery { moment, from, channel, payload: history.shared(bytes) };
            history.clients[self.id.0].deliveries.push(delivery);
        };
        match event {
            Event::Message(message) => {
                deliver(message.from(), Some(message.channel()), message.payload())
            }
            Event::Direct(direct) => deliver(direct.from(), None, direct.payload()),
            event => self.see(moment, event, history),
        }
    }

    fn see(&mut self, moment: Moment, event: Event, history: &mut History) {
        let log = &mut history.clients[self.id.0];
        let mut see = |object: &str, what: Sighted| {
            tracing::info!(object, ?what, "saw");
            log.sights.push(Sight { moment, object: object.to_owned(), what });
        };
        match event {
            Event::Enter(object) => see(object.name(), Sighted::Enter(seen(&object))),
            Event::Update(object) => see(object.name(), Sighted::Update(seen(&object))),
            Event::Leave { object, removed, .. } => see(object.name(), Sighted::Leave { removed }),
            Event::Skipped { object, numbers, .. } => see(&object, Sighted::Skipped(numbers)),
            Event::Emitted(event) => {
                let (number, payload) = (event.number(), event.payload().clone());
                see(event.object(), Sighted::Event { number, payload });
            }
            event => self.hear_other(moment, event, history),
        }
    }

    fn hear_other(&mut self, moment: Moment, event: Event, history: &mut History) {
        tracing::info!(?event, "heard");
        let log = &mut history.clients[self.id.0];
        match event {
            Event::Gap => log.gaps.push(moment),
            Event::Watched(id) => log.watched.push((moment, id.to_raw())),
            Event::Handoff { .. } => log.handoffs.push(moment),
            Event::Closed(error) => log.closed = Some((moment, error)),
            Event::Rejected { number, error, .. } => {
                let about = number.map_or(About::Other, About::Message);
                log.rejections.push(Rejection { moment, about, error });
            }
            Event::Revoked { object, error, .. } => {
                log.rejections.push(Rejection {
                    moment,
                    about: About::Object(object.to_string()),
                    error,
                });
                self.note_lost_transfer(moment, &object, history);
                self.note_refused_recovery(moment, &object, history);
            }
            Event::Interaction(call) => {
                let (index, _) = payload::read(call.payload()).expect("a damaged interaction");
                history.interactions[index].received.push(self.id);
                let answered = self.session.answer(&call, Ok(&reply_to(index)));
                assert!(answered.is_ok() || !log.is_playing(), "cannot answer: {answered:?}");
            }
            Event::Adopted { object, .. } => {
                let (index, _) = payload::read(object.state()).expect("a damaged object");
                if self.is_receiver(&history.objects[index], history) {
                    let object = &mut history.objects[index];
                    object.managers.push((moment, self.id));
                    let is_answered = object.offers.last().is_some_and(|it| it.answered < moment);
                    object.receiver.take_if(|_| is_answered);
                }
            }
            event => panic!("the simulator does not know the event {event:?}"),
        }
    }

    /// Whether this client's adoption counts. It does not if the giver has timed out and is taking the
    /// object back. `give` addresses a client by name, so during a partition an older login of that name
    /// may adopt the object instead of the newer one, or before it.
    fn is_receiver(&self, object: &ObjectLog, history: &History) -> bool {
        let (me, manager) = (history.client(self.id), object.manager());
        let is_namesake = |id: ClientId| id != self.id && history.client(id).has_name_of(me);
        match object.receiver {
            Some(receiver) => receiver == self.id || (is_namesake(receiver) && manager != receiver),
            None => {
                object.offers.last().is_some_and(|offer| offer.to == self.id)
                    && is_namesake(manager)
            }
        }
    }

    /// Across a partition two logins of one name can both adopt an object. The end of the earlier one
    /// then removes it, and the later one is told so.
    fn note_lost_transfer(&self, moment: Moment, name: &str, history: &mut History) {
        let log = history.client(self.id);
        let was_shared = |adopted: Moment| history.has_earlier_login(log, adopted);
        let lost = history.objects.iter().rposition(|object| {
            object.name == name
                && matches!(object.managers[..], [_, .., (at, id)] if id == self.id && was_shared(at))
        });
        if let Some(index) = lost {
            history.objects[index].removed = moment.min(history.objects[index].removed);
        }
    }

    fn note_refused_recovery(&self, moment: Moment, name: &str, history: &mut History) {
        let is_taken_back = |object: &&mut ObjectLog| {
            let has_failed =
                object.offers.last().is_some_and(|it| it.from == self.id && it.has_failed);
            object.name == name && object.manager() == self.id && has_failed
        };
        let object = history.objects.iter_mut().rfind(is_taken_back);
        object.into_iter().for_each(|object| object.leave_with_receiver(moment));
    }

    fn complete(&mut self, now: Duration, completion: Completion, history: &mut History) {
        let moment = history.moment(now);
        let (index, purpose) = self.open.remove(&completion.request).expect("a second completion");
        let log = &mut history.clients[self.id.0];
        let request = &mut log.requests[index];
        request.answered = moment;
        request.error = completion.result.as_ref().err().map(Error::to_string);
        tracing::info!(?request, "completed");
        if let Purpose::Transfer { object, .. } = purpose
            && let Some(offer) =
                history.objects[object].offers.iter_mut().find(|it| it.asked == request.asked)
        {
            (offer.answered, offer.has_failed) = (moment, completion.result.is_err());
        }
        match (purpose, completion.result) {
            (Purpose::Reply(call), Ok(reply)) => assert_eq!(reply, reply_to(call), "a wrong reply"),
            // The giver may learn of it from the cluster before the receiver's game does.
            (Purpose::Transfer { object, .. }, Ok(_)) => {
                let object = &mut history.objects[object];
                let is_adopted = object.manager() != self.id;
                object.receiver.take_if(|_| is_adopted);
            }
            (Purpose::Transfer { object, write, next_event }, Err(_)) if log.is_playing() => {
                let object = &mut history.objects[object];
                let adopter = Some(object.manager()).filter(|id| *id != self.id);
                object.if_refused = adopter.or(object.receiver).map(|manager| Kept {
                    manager,
                    write: object.last(),
                    emits: object.emits.len(),
                    next_event: object.next_event,
                    removed: object.removed,
                });
                // The session's count leaves out events that it has yet to send, so it tells only of a jump.
                let kept = self.session.managed().find(|kept| *kept.name == object.name);
                let jump = kept.map(|kept| kept.ring.next).filter(|&next| next > next_event);
                object.jumps.extend(jump.map(|next| (moment, next)));
                object.next_event = jump.unwrap_or(next_event);
                (object.receiver, object.removed) = (None, Moment::NEVER);
                object.managers.push((moment, self.id));
                object.writes.push(Write { moment, ..write });
            }
            _ => {}
        }
    }
}

fn reply_to(call: usize) -> bytes::Bytes {
    payload::make(call, 1, 16)
}

fn seen(object: &Object) -> Seen {
    Seen {
        version: object.version(),
        at: object.position(),
        rotation: object.rotation(),
        state: object.state().clone(),
    }
}
