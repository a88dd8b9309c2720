//! Who sent much, and when. Every excuse for a sender's own volume comes from here.

use std::time::Duration;

use vast_core::collections::Map;
use vast_core::error::ErrorKind;

use crate::history::{
    About, ClientId, ClientLog, History, Moment, Rejection, Sighted, Span, payload,
};

/// A client is *light* while it sends at most so much within half a second either side.
const LIGHT_BYTES_MAX: usize = 16 << 10;
const HALF_WINDOW: Duration = Duration::from_millis(500);
/// A burst of less holds up nothing for as long as the other checkers allow anyway.
const BACKLOG_BYTES_MIN: usize = 32 << 10;
/// What a message or a state can cost in a queue or on a line, beside its payload.
const OVERHEAD_BYTES: usize = 128;

/// A time in which a client was not light, until all that it sent then had arrived.
#[derive(Clone, Copy, Debug)]
struct Burst {
    span: Span,
    bytes: usize,
}

/// A message, or the state of an object.
#[derive(Clone, Copy)]
struct Load {
    span: Span,
    bytes: usize,
    is_bulk: bool,
}

/// Running sums of bytes, by the time of sending.
struct Sums(Vec<(Duration, usize)>);

pub(super) struct Volume {
    queue_bytes_max: usize,
    /// For each client, the first login of its name. A name has one share, and so one place in the lists below.
    first_logins: Vec<usize>,
    /// For each client, without its bulk sends, which hold up nothing else.
    ordinary: Vec<Vec<Burst>>,
    /// With them.
    all: Vec<Vec<Burst>>,
    /// The clients that have a burst.
    heavy: Vec<ClientId>,
    own_sums: Vec<Sums>,
    sums: Sums,
    light_sums: Sums,
}

impl Volume {
    pub(super) fn new(history: &History) -> Self {
        let first_logins = first_logins(history);
        let loads = loads(history, &first_logins);
        let ordinary_of = |loads: &Vec<Load>| -> Vec<Load> {
            loads.iter().copied().filter(|load| !load.is_bulk).collect()
        };
        let ordinary: Vec<_> = loads.iter().map(ordinary_of).collect();
        let all: Vec<_> = loads.iter().map(|loads| bursts(loads)).collect();
        let light = loads.iter().zip(&all).flat_map(|(loads, bursts)| {
            loads.iter().filter(|load| overlapping(bursts, Span::at(load.span.from)).is_empty())
        });
        Self {
            queue_bytes_max: history.queue_bytes_max,
            heavy: (0..all.len()).filter(|&id| !all[id].is_empty()).map(ClientId).collect(),
            own_sums: ordinary.iter().map(Sums::new).collect(),
            ordinary: ordinary.iter().map(|loads| bursts(loads)).collect(),
            sums: Sums::new(loads.iter().flatten()),
            light_sums: Sums::new(light),
            all,
            first_logins,
        }
    }

    /// Whether `client` had little under way, apart from bulk sends.
    pub(super) fn is_light(&self, client: ClientId, span: Span) -> bool {
        overlapping(&self.ordinary[self.first_logins[client.0]], span).is_empty()
    }

    /// Whether what `client` did can have waited long behind its own messages and states.
    pub(super) fn has_backlog(&self, client: ClientId, span: Span) -> bool {
        overlapping(&self.ordinary[self.first_logins[client.0]], span)
            .iter()
            .any(|it| it.bytes > BACKLOG_BYTES_MIN)
    }

    /// What `client` sent in `span`, apart from bulk sends.
    pub(super) fn own_bytes(&self, client: ClientId, span: Span) -> usize {
        self.own_sums[self.first_logins[client.0]].within(span)
    }

    /// What light clients sent in `span`.
    pub(super) fn light_bytes(&self, span: Span) -> usize {
        self.light_sums.within(span)
    }

    /// How many clients had much under way, bulk or not.
    pub(super) fn heavy_senders(&self, span: Span) -> usize {
        self.heavy.iter().filter(|id| !overlapping(&self.all[id.0], span).is_empty()).count()
    }

    /// Whether a recipient's queue can have been full in `span`, with the largest part from `sender`.
    pub(super) fn may_be_dropped(&self, sender: ClientId, span: Span) -> bool {
        overlapping(&self.all[self.first_logins[sender.0]], span).iter().any(|burst| {
            // A message that never arrives has been in a queue for longer than its burst shows.
            let span = Span { to: span.to.max(burst.span.to), ..burst.span };
            let share_bytes = self.queue_bytes_max / (self.heavy_senders(span) + 1);
            burst.bytes >= share_bytes && self.may_fill_a_queue(span)
        })
    }

    /// Whether that holds of any sender.
    pub(super) fn may_drop(&self, span: Span) -> bool {
        self.heavy.iter().any(|&sender| self.may_be_dropped(sender, span))
    }

    /// Whether more than a queue holds was under way in `span`.
    pub(super) fn may_fill_a_queue(&self, span: Span) -> bool {
        let bursts = self.heavy.iter().flat_map(|id| overlapping(&self.all[id.0], span));
        let from = bursts.map(|burst| burst.span.from).fold(span.from, Duration::min);
        self.sums.within(Span { from, ..span }) > self.queue_bytes_max
    }
}

impl Sums {
    fn new<'a>(loads: impl IntoIterator<Item = &'a Load>) -> Self {
        let mut sums: Vec<_> = loads.into_iter().map(|it| (it.span.from, it.bytes)).collect();
        sums.sort_unstable();
        (1..sums.len()).for_each(|index| sums[index].1 += sums[index - 1].1);
        Self(sums)
    }

    fn within(&self, span: Span) -> usize {
        let sum_of = |count: usize| count.checked_sub(1).map_or(0, |last| self.0[last].1);
        sum_of(self.0.partition_point(|sum| sum.0 <= span.to))
            - sum_of(self.0.partition_point(|sum| sum.0 < span.from))
    }
}

fn first_logins(history: &History) -> Vec<usize> {
    let mut first: Map<(&str, &str), usize> = Map::default();
    history.clients.iter().map(|it| *first.entry((it.game, &it.name)).or_insert(it.id.0)).collect()
}

/// What each name sent, in order. Each lasts until its sender had flushed and its last recipient had it.
fn loads(history: &History, first_logins: &[usize]) -> Vec<Vec<Load>> {
    let mut loads = vec![Vec::new(); history.clients.len()];
    let mut add = |sender: &ClientLog, sent: Moment, arrived: Moment, bytes, is_bulk| {
        // One that is leaving still sends.
        let closed = sender.closed.as_ref().map_or(sender.ended(), |closed| closed.0);
        let flushed = sender.next_confirmation(sent).min(closed);
        let span = Span::between(sent, flushed.max(arrived).max(sent));
        loads[first_logins[sender.id.0]].push(Load {
            span,
            bytes: bytes + OVERHEAD_BYTES,
            is_bulk,
        });
    };
    let mut arrivals = vec![Moment::default(); history.messages.len()];
    for delivery in history.clients.iter().flat_map(|client| &client.deliveries) {
        let label = payload::label(&delivery.payload);
        if let Some(arrival) = label.and_then(|(index, _)| arrivals.get_mut(index)) {
            *arrival = delivery.moment.max(*arrival);
        }
    }
    for (message, arrived) in history.messages.iter().zip(arrivals) {
        let sender = history.client(message.from);
        // One that is dropped has waited in a queue until then.
        let rest = history.rests.iter().copied().find(|&rest| message.sent < rest);
        // Of a run of dropped publications only one is named, which may be a later one.
        let is_long = message.bytes > LIGHT_BYTES_MAX;
        let may_mean_it = |it: &&Rejection| {
            it.about == About::Message(message.seq)
                || is_long
                    && it.error.kind() == ErrorKind::Limit
                    && rest.is_none_or(|rest| it.moment < rest)
        };
        let dropped = sender.rejections.iter().rfind(may_mean_it);
        let arrived = dropped.map_or(arrived, |it| it.moment.max(arrived));
        // A login that has ended is told of no drop, so nothing shows how long its long message has waited.
        let is_untold = |rest: &Moment| sender.ended() < *rest && is_long;
        let arrived = rest.filter(is_untold).map_or(arrived, |rest| rest.max(arrived));
        add(sender, message.sent, arrived, message.bytes, message.is_bulk);
    }
    let seen = last_seen_states(history);
    for (index, object) in history.objects.iter().enumerate() {
        let states = object.writes.iter().enumerate().filter(|(serial, it)| it.state == *serial);
        let mut states = states.peekable();
        while let Some((serial, write)) = states.next() {
            // A long state is sent again to each viewer that comes, for as long as it lasts.
            let is_long = write.bytes > LIGHT_BYTES_MAX / 2;
            let replaced = states.peek().map_or(history.end_of(object), |next| next.1.moment);
            let arrived = seen.get(&(index, serial)).copied().unwrap_or_default().max(replaced);
            let arrived = if is_long { arrived } else { write.moment };
            let writer = history.client(object.manager_at(write.moment));
            add(writer, write.moment, arrived, write.bytes, false);
        }
    }
    loads.iter_mut().for_each(|loads| loads.sort_by_key(|load| load.span.from));
    loads
}

/// When each state, by object and serial, was last shown to anyone.
fn last_seen_states(history: &History) -> Map<(usize, usize), Moment> {
    let mut last: Map<_, Moment> = Map::default();
    for sight in history.clients.iter().flat_map(|client| &client.sights) {
        if let Sighted::Enter(seen) | Sighted::Update(seen) = &sight.what
            && let Some(label) = payload::label(&seen.state)
        {
            last.entry(label).and_modify(|at| *at = sight.moment.max(*at)).or_insert(sight.moment);
        }
    }
    last
}

/// In order, and apart.
fn bursts(loads: &[Load]) -> Vec<Burst> {
    let (sums, mut bursts) = (Sums::new(loads), Vec::<Burst>::new());
    for &Load { span, bytes, .. } in loads {
        let around = Span::at(span.from).preceded(HALF_WINDOW).extended(HALF_WINDOW);
        let is_heavy = sums.within(around) > LIGHT_BYTES_MAX;
        match bursts.last_mut().filter(|last| last.span.contains(span.from)) {
            Some(last) if is_heavy => {
                *last = Burst {
                    span: Span { to: span.to.max(last.span.to), ..last.span },
                    bytes: last.bytes + bytes,
                }
            }
            Some(last) => last.bytes += bytes,
            None if is_heavy => bursts.push(Burst { span, bytes }),
            None => {}
        }
    }
    bursts
}

fn overlapping(bursts: &[Burst], span: Span) -> &[Burst] {
    let first = bursts.partition_point(|burst| burst.span.to < span.from);
    &bursts[first..bursts.partition_point(|burst| burst.span.from <= span.to).max(first)]
}
