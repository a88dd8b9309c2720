//! Hands operations to the SDK, as many at once as keeps their meaning.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

use vast_client::{
    Bytes, Error, ErrorKind, Handle, Offer, Publication, Put, Request, Subscription,
    SubscriptionId, Watch, WatchId,
};

use super::answers::{Answer, Reply};
use super::offers::Offers;
use super::operation::{Id, Operation, PutLine, payload};

/// Requests of one kind that may be under way together.
const AWAITED_MAX: usize = 64;

const UNRELIABLE_BULK: &str =
    r#"a bulk publication is always reliable: leave out `"bulk":true` or `"reliable":false`"#;

/// Filled in as the cluster confirms them.
type Ids<T> = Rc<RefCell<HashMap<Id, T>>>;

/// Lines of one kind do not depend on each other's effect, unless they name the same id, object or client.
#[derive(Clone, Copy, Default, PartialEq)]
enum Kind {
    Interest,
    Interaction,
    Handover,
    Assignment,
    Flush,
    #[default]
    Other,
}

pub(super) struct Dispatcher {
    client: Handle,
    subscriptions: Ids<SubscriptionId>,
    watches: Ids<WatchId>,
    offers: Offers,
    /// The kind of the requests under way, and what they name.
    kind: Kind,
    busy_ids: Vec<String>,
}

fn classify(operation: &Operation) -> (Kind, Option<&String>) {
    use Operation::{
        Attach, Detach, Disconnect, Flush, Give, Group, Interact, Presence, Subscribe, Unsubscribe,
        Unwatch, Watch,
    };
    match operation {
        Subscribe { id, .. } | Unsubscribe { id } | Watch { id, .. } | Unwatch { id } => {
            (Kind::Interest, Some(&id.0))
        }
        Presence {} => (Kind::Interest, None),
        Group { client, .. }
        | Attach { client, .. }
        | Detach { client }
        | Disconnect { client, .. } => (Kind::Assignment, Some(client)),
        Give { object, .. } => (Kind::Handover, Some(object)),
        Interact { .. } => (Kind::Interaction, None),
        Flush {} => (Kind::Flush, None),
        _ => (Kind::Other, None),
    }
}

impl Dispatcher {
    pub(super) fn new(client: Handle) -> Self {
        let (subscriptions, watches, offers, kind, busy_ids) = Default::default();
        Self { client, subscriptions, watches, offers, kind, busy_ids }
    }

    /// Whether `operation` can start while `awaited` requests are under way.
    pub(super) fn may_start(&mut self, operation: &Operation, awaited: usize) -> bool {
        // Two clients that give to each other would otherwise both wait for their time-outs.
        if matches!(operation, Operation::Accept { .. } | Operation::Decline { .. }) {
            return true;
        }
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

    /// Returns the number by which a line can judge it.
    pub(super) fn keep_offer(&mut self, offer: &Offer) -> u64 {
        self.offers.keep(offer, &self.client)
    }

    /// `None` if the send queue is full, and the line must be tried again.
    pub(super) fn start(&mut self, operation: &Operation) -> Option<Answer> {
        match self.try_start(operation) {
            Ok(answer) => Some(answer),
            Err(error) if error.kind() == ErrorKind::Full => None,
            Err(error) => Some(Answer::Known(Err(error.to_string()))),
        }
    }

    fn try_start(&mut self, operation: &Operation) -> Result<Answer, Error> {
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
            Operation::Watch { id, area, follow, echo, types, leave_margin, servers_only } => {
                let watch = Watch::new(area.scope(*follow));
                let mut watch = watch.echo(*echo).types(types).leave_margin(*leave_margin);
                if *servers_only {
                    watch = watch.servers_only();
                }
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
                let reply = |reply: Bytes| (!reply.is_empty()).then_some(Reply::Bytes(reply));
                return awaited(client.interact(object, command, bytes), reply);
            }
            Operation::Send { to, text, base64, bulk } => {
                let bytes = required(text, base64)?;
                let sent = if *bulk { client.send_bulk(to, bytes) } else { client.send(to, bytes) };
                return sent.map(Answer::Sent);
            }
            Operation::Move { to } => client.move_to(to.0)?,
            Operation::Publish {
                channel,
                area,
                text,
                base64,
                reliable,
                bulk,
                follow,
                audience,
            } => {
                let (mut publication, bytes) =
                    (Publication::new(channel, area.scope(*follow)), required(text, base64)?);
                publication = match (reliable.unwrap_or(true), bulk) {
                    (true, false) => publication,
                    (true, true) => publication.bulk(),
                    (false, false) => publication.unreliable(),
                    (false, true) => return Err(invalid(UNRELIABLE_BULK.into())),
                };
                if let Some(audience) = audience {
                    publication = publication.audience(audience.clone());
                }
                client.publish_with(&publication, bytes)?;
            }
            Operation::Put(line) => _ = client.put(&line.object, put(line)?)?,
            Operation::Emit { object, text, base64 } => {
                client.emit(object, required(text, base64)?)?
            }
            Operation::Remove { object } => client.remove(object)?,
            Operation::Give { object, to } => return awaited(client.give(object, to), |()| None),
            Operation::Accept { offer } => self.offers.judge(*offer, |it| client.accept(it))?,
            Operation::Decline { offer, reason } => {
                let reason = reason.as_deref().unwrap_or("the receiver declined the object");
                self.offers.judge(*offer, |it| client.decline(it, reason))?;
            }
            Operation::Input { object, text, base64 } => {
                let number = client.input(object, required(text, base64)?)?;
                return Ok(Answer::Known(Ok(Some(Reply::Number(number)))));
            }
            Operation::Presence {} => return awaited(client.presence(), |()| None),
            Operation::Group { client: name, add, remove } => {
                let [add, remove] = [add, remove]
                    .map(|groups| groups.iter().map(String::as_str).collect::<Vec<_>>());
                return awaited(client.group(name, &add, &remove), |()| None);
            }
            Operation::Attach { client: name, object } => {
                return awaited(client.attach(name, object), |()| None);
            }
            Operation::Detach { client: name } => return awaited(client.detach(name), |()| None),
            Operation::Disconnect { client: name, reason } => {
                let reason = reason.as_deref().unwrap_or("a server disconnected this client");
                return awaited(client.disconnect(name, reason), |()| None);
            }
        }
        Ok(Answer::Known(Ok(None)))
    }
}

fn put(line: &PutLine) -> Result<Put, Error> {
    let mut put = Put::at(line.at.0);
    if let Some(velocity) = line.velocity.map(|velocity| velocity.0) {
        let axes = [velocity.x(), velocity.y(), velocity.z().unwrap_or(0.0)];
        put = put.velocity(axes.map(|axis| axis as f32));
    }
    if let Some(rotation) = line.rotation {
        put = put.rotation(rotation);
    }
    if let Some(distance) = line.precision {
        put = put.precision(distance);
    }
    if let Some(part) = line.rotation_precision {
        put = put.rotation_precision(part);
    }
    if let Some(audience) = &line.audience {
        put = put.audience(audience.clone());
    }
    if let Some(controller) = &line.controller {
        put = put.controller(controller.as_deref());
    }
    if let Some(number) = line.last_input {
        put = put.last_input(number);
    }
    if let Some(state) = payload(&line.text, &line.base64).map_err(invalid)? {
        put = put.state(state);
    }
    Ok(put)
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
    then: impl FnOnce(T) -> Option<Reply> + 'static,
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
