//! Hands operations to the SDK, as many at once as keeps their meaning.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

use vast_client::{
    Bytes, Error, ErrorKind, Handle, Put, Request, Subscription, SubscriptionId, Watch, WatchId,
};

use super::answers::Answer;
use super::operation::{Id, Operation, payload};

/// Requests of one kind that may be under way together.
const AWAITED_MAX: usize = 64;

const UNRELIABLE_BULK: &str =
    r#"a bulk publication is always reliable: leave out `"bulk":true` or `"reliable":false`"#;

/// Filled in as the cluster confirms them.
type Ids<T> = Rc<RefCell<HashMap<Id, T>>>;

/// Lines of one kind do not depend on each other's effect, unless they name the same id.
#[derive(Clone, Copy, Default, PartialEq)]
enum Kind {
    Interest,
    Interaction,
    Flush,
    #[default]
    Other,
}

pub(super) struct Dispatcher {
    client: Handle,
    subscriptions: Ids<SubscriptionId>,
    watches: Ids<WatchId>,
    /// The kind of the requests under way, and the ids that they name.
    kind: Kind,
    busy_ids: Vec<Id>,
}

fn classify(operation: &Operation) -> (Kind, Option<&Id>) {
    use Operation::{Flush, Interact, Subscribe, Unsubscribe, Unwatch, Watch};
    match operation {
        Subscribe { id, .. } | Unsubscribe { id } | Watch { id, .. } | Unwatch { id } => {
            (Kind::Interest, Some(id))
        }
        Interact { .. } => (Kind::Interaction, None),
        Flush {} => (Kind::Flush, None),
        _ => (Kind::Other, None),
    }
}

impl Dispatcher {
    pub(super) fn new(client: Handle) -> Self {
        let (subscriptions, watches) = (Ids::default(), Ids::default());
        Self { client, subscriptions, watches, kind: Kind::default(), busy_ids: Vec::new() }
    }

    /// Whether `operation` can start while `awaited` requests are under way.
    pub(super) fn may_start(&mut self, operation: &Operation, awaited: usize) -> bool {
        let (kind, id) = classify(operation);
        if awaited == 0 {
            self.kind = kind;
            self.busy_ids.clear();
        }
        let may_start = kind == self.kind
            && awaited.max(self.busy_ids.len()) < AWAITED_MAX
            && id.is_none_or(|id| !self.busy_ids.contains(id));
        self.busy_ids.extend(id.filter(|_| may_start).cloned());
        may_start
    }

    /// The user's name for a watch that is in effect.
    pub(super) fn watch_name(&self, watch: WatchId) -> Option<Id> {
        self.watches.borrow().iter().find(|(_, given)| **given == watch).map(|(id, _)| id.clone())
    }

    /// `None` if the send queue is full, and the line must be tried again.
    pub(super) fn start(&self, operation: &Operation) -> Option<Answer> {
        match self.try_start(operation) {
            Ok(answer) => Some(answer),
            Err(error) if error.kind() == ErrorKind::Full => None,
            Err(error) => Some(Answer::Known(Err(error.to_string()))),
        }
    }

    fn try_start(&self, operation: &Operation) -> Result<Answer, Error> {
        let client = &self.client;
        match operation {
            Operation::Subscribe { id, channel, area, follow, echo } => {
                let mut subscription = Subscription::new(channel, area.scope(*follow)).echo(*echo);
                if let Some(old) = self.subscriptions.borrow().get(id) {
                    subscription = subscription.replacing(*old);
                }
                return begin(client.subscribe_with(subscription), &self.subscriptions, id);
            }
            Operation::Unsubscribe { id } => {
                return end("subscription", &self.subscriptions, id, |id| client.unsubscribe(id));
            }
            Operation::Watch { id, area, follow, echo, types, leave_margin } => {
                let watch = Watch::new(area.scope(*follow));
                let mut watch = watch.echo(*echo).types(types).leave_margin(*leave_margin);
                if let Some(old) = self.watches.borrow().get(id) {
                    watch = watch.replacing(*old);
                }
                return begin(client.watch(watch), &self.watches, id);
            }
            Operation::Unwatch { id } => {
                return end("watch", &self.watches, id, |id| client.unwatch(id));
            }
            Operation::Flush {} => return awaited(client.flush(), |()| None),
            Operation::Interact { object, command, text, base64 } => {
                let bytes = payload(text, base64).map_err(invalid)?.unwrap_or_default();
                let reply = |reply: Bytes| (!reply.is_empty()).then_some(reply);
                return awaited(client.interact(object, command, bytes), reply);
            }
            Operation::Send { to, text, base64, bulk } => {
                let bytes = required(text, base64)?;
                let sent = if *bulk { client.send_bulk(to, bytes) } else { client.send(to, bytes) };
                return sent.map(Answer::Sent);
            }
            Operation::Move { to } => client.move_to(to.0)?,
            Operation::Publish { channel, area, text, base64, reliable, bulk, follow } => {
                let (scope, bytes) = (area.scope(*follow), required(text, base64)?);
                match (reliable.unwrap_or(true), bulk) {
                    (true, false) => client.publish(channel, scope, bytes)?,
                    (true, true) => client.publish_bulk(channel, scope, bytes)?,
                    (false, false) => client.publish_unreliable(channel, scope, bytes)?,
                    (false, true) => return Err(invalid(UNRELIABLE_BULK.into())),
                };
            }
            Operation::Put {
                object,
                at,
                velocity,
                rotation,
                precision,
                rotation_precision,
                text,
                base64,
            } => {
                let mut put = Put::at(at.0);
                if let Some(velocity) = velocity.map(|velocity| velocity.0) {
                    let axes = [velocity.x(), velocity.y(), velocity.z().unwrap_or(0.0)];
                    put = put.velocity(axes.map(|axis| axis as f32));
                }
                if let Some(rotation) = *rotation {
                    put = put.rotation(rotation);
                }
                if let Some(distance) = *precision {
                    put = put.precision(distance);
                }
                if let Some(part) = *rotation_precision {
                    put = put.rotation_precision(part);
                }
                if let Some(state) = payload(text, base64).map_err(invalid)? {
                    put = put.state(state);
                }
                client.put(object, put)?;
            }
            Operation::Emit { object, text, base64 } => {
                client.emit(object, required(text, base64)?)?
            }
            Operation::Remove { object } => client.remove(object)?,
        }
        Ok(Answer::Known(Ok(None)))
    }
}

fn invalid(message: String) -> Error {
    Error::new(ErrorKind::Invalid, message)
}

fn required(text: &Option<String>, base64: &Option<String>) -> Result<Vec<u8>, Error> {
    let bytes = payload(text, base64).map_err(invalid)?;
    bytes.ok_or_else(|| invalid("missing field `text` or `base64`".into()))
}

fn awaited<T: 'static>(
    mut request: Request<T>,
    then: impl FnOnce(T) -> Option<Bytes> + 'static,
) -> Result<Answer, Error> {
    Ok(match request.poll() {
        Some(result) => Answer::Known(Ok(then(result?))),
        None => Answer::Awaited(Box::pin(async {
            request.await.map(then).map_err(|error| error.to_string())
        })),
    })
}

fn begin<T: 'static>(request: Request<T>, ids: &Ids<T>, id: &Id) -> Result<Answer, Error> {
    let (ids, id) = (ids.clone(), id.clone());
    awaited(request, move |given| {
        ids.borrow_mut().insert(id, given);
        None
    })
}

fn end<T: Copy + 'static>(
    what: &str,
    ids: &Ids<T>,
    id: &Id,
    request: impl FnOnce(T) -> Request<()>,
) -> Result<Answer, Error> {
    let given = ids.borrow().get(id).copied();
    let given =
        given.ok_or_else(|| invalid(format!("there is no {what} with the id {:?}", id.0)))?;
    let (ids, id) = (ids.clone(), id.clone());
    awaited(request(given), move |()| {
        ids.borrow_mut().remove(&id);
        None
    })
}
