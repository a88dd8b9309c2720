//! A session, and the game behind it, which writes down all that it hears.

use std::collections::BTreeMap;
use std::time::Duration;

use vast_client::engine::{Completion, RequestId, Session};
use vast_client::{Event, Object};
use vast_core::error::{Error, ErrorKind};

use crate::history::{
    ClientId, Delivery, History, Moment, ObjectLog, Seen, Sight, Sighted, Write, payload,
};
use crate::network::{HostId, Network};

/// What the answer to a request settles, besides the request.
#[derive(Clone, Copy)]
pub(super) enum Stake {
    Nothing,
    /// The interaction of this index, whose reply must be the right one.
    Reply(usize),
    /// The object of this index, and its last write before it was given.
    Gift(usize, Write),
}

pub(super) struct Player {
    pub(super) id: ClientId,
    pub(super) host: HostId,
    pub(super) session: Session,
    /// The game has stopped polling.
    pub(super) is_stalled: bool,
    /// Each with its index in the client's log.
    pub(super) open: BTreeMap<RequestId, (usize, Stake)>,
}

impl Player {
    pub(super) fn run(&mut self, network: &mut Network, history: &mut History) {
        network.run(self.host, &mut self.session);
        if self.is_stalled {
            return;
        }
        let now = network.now();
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

    fn hear(&mut self, now: Duration, event: Event, history: &mut History) {
        let moment = history.moment(now);
        let log = &mut history.clients[self.id.0];
        let mut deliver = |from: &str, channel: Option<&str>, bytes: &bytes::Bytes| {
            tracing::info!(from, channel, "got #{}", payload::read(bytes).unwrap_or_default().0);
            let (from, channel) = (from.to_owned(), channel.map(str::to_owned));
            log.deliveries.push(Delivery { moment, from, channel, payload: bytes.clone() });
        };
        let mut see = |object: &str, what: Sighted| {
            tracing::info!(object, ?what, "saw");
            log.sights.push(Sight { moment, object: object.to_owned(), what });
        };
        match event {
            Event::Message(message) => {
                deliver(message.from(), Some(message.channel()), message.payload())
            }
            Event::Direct(direct) => deliver(direct.from(), None, direct.payload()),
            Event::Enter(object) => see(object.name(), Sighted::Enter(seen(&object))),
            Event::Update(object) => see(object.name(), Sighted::Update(seen(&object))),
            Event::Leave { object, .. } => see(object.name(), Sighted::Leave),
            Event::Skipped { object, numbers, .. } => see(&object, Sighted::Skipped(numbers)),
            Event::Emitted(event) => {
                let (number, payload) = (event.number(), event.payload().clone());
                see(event.object(), Sighted::Event { number, payload });
            }
            event => self.hear_news(moment, event, history),
        }
    }

    fn hear_news(&mut self, moment: Moment, event: Event, history: &mut History) {
        tracing::info!(?event, "heard");
        let log = &mut history.clients[self.id.0];
        match event {
            Event::Gap => log.gaps.push(moment),
            Event::Handoff { .. } => log.handoffs.push(moment),
            Event::Closed(error) => log.closed = Some((moment, error)),
            Event::Rejected { error, .. } => log.rejections.push((moment, error)),
            Event::Revoked { object, error, .. } => {
                let error = Error::new(ErrorKind::Replaced, format!("{object} revoked: {error}"));
                log.rejections.push((moment, error));
                self.note_lost_gift(moment, &object, history);
            }
            Event::Interaction(call) => {
                let (index, _) = payload::read(call.payload()).expect("a damaged interaction");
                history.interactions[index].received.push(self.id);
                let answered = self.session.answer(&call, Ok(&reply_to(index)));
                assert!(answered.is_ok() || !log.is_playing(), "cannot answer: {answered:?}");
            }
            Event::Adopted { object, .. } => {
                let (index, _) = payload::read(object.state()).expect("a damaged object");
                if self.is_heir(&history.objects[index], history) {
                    history.objects[index].managers.push((moment, self.id));
                }
            }
            event => panic!("the simulator does not know the event {event:?}"),
        }
    }

    /// False if the giver has given up, and is taking it back. A gift goes to a name, so an earlier
    /// login that a partition keeps alive may get it instead, or first.
    fn is_heir(&self, object: &ObjectLog, history: &History) -> bool {
        let (me, manager) = (history.client(self.id), object.manager());
        let is_namesake = |id: ClientId| {
            id != self.id
                && (history.client(id).game, &history.client(id).name) == (me.game, &me.name)
        };
        match object.heir {
            Some(heir) => heir == self.id || (is_namesake(heir) && manager != heir),
            None => object.offered.last() == Some(&self.id) && is_namesake(manager),
        }
    }

    /// Across a partition two logins of one name can both adopt a gift. The end of the earlier one
    /// then removes it, and the later one is told so.
    fn note_lost_gift(&self, moment: Moment, name: &str, history: &mut History) {
        let log = history.client(self.id);
        let was_shared = |adopted: Moment| {
            history.is_troubled(adopted, moment)
                && history.clients[..self.id.0].iter().any(|rival| {
                    (rival.game, &rival.name) == (log.game, &log.name)
                        && rival.closed.as_ref().is_none_or(|closed| closed.0 > adopted)
                })
        };
        let lost = history.objects.iter().rposition(|object| {
            object.name == name
                && matches!(object.managers[..], [_, .., (at, id)] if id == self.id && was_shared(at))
        });
        if let Some(index) = lost {
            history.objects[index].removed = moment.min(history.objects[index].removed);
        }
    }

    fn complete(&mut self, now: Duration, completion: Completion, history: &mut History) {
        let moment = history.moment(now);
        let (index, stake) = self.open.remove(&completion.request).expect("a second completion");
        let log = &mut history.clients[self.id.0];
        let request = &mut log.requests[index];
        request.answered = moment;
        request.error = completion.result.as_ref().err().map(Error::to_string);
        tracing::info!(?request, "completed");
        match (stake, completion.result) {
            (Stake::Reply(call), Ok(reply)) => assert_eq!(reply, reply_to(call), "a wrong reply"),
            (Stake::Gift(object, _), Ok(_)) => history.objects[object].heir = None,
            (Stake::Gift(object, write), Err(_)) if log.is_playing() => {
                let object = &mut history.objects[object];
                let kept = self.session.managed().find(|kept| *kept.name == object.name);
                object.events.truncate(kept.map_or(usize::MAX, |kept| kept.ring.next as usize));
                (object.heir, object.removed) = (None, Moment::NEVER);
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
    Seen { version: object.version(), at: object.position(), state: object.state().clone() }
}
