//! What a light sender sends is late by no more than the network and its share of each line explain.
//!
//! The bound counts how many others sent much meanwhile, but never how much they sent.

use std::time::Duration;

use vast_core::collections::Map;

use super::reach::Reach;
use crate::history::{ClientId, ClientLog, History, Moment, Span};
use crate::tally::Tally;
use crate::violation::{Violation, require};

/// What another sender gets at most, for each turn of this one.
const TURN_BYTES: usize = 16 << 10;
/// A matcher may have to ask its way to a name or a far place before it can forward. So may the next
/// home, after a handoff.
const SERVER_HOPS: u32 = 12;
/// Up to the matcher, and down from it. A message in pieces takes a round trip more.
const CLIENT_HOPS: u32 = 4;
/// While the two ends of a handoff take leave of each other.
const HANDOFF_HOPS: u32 = 4;
/// A lookup that a change of regions has led astray starts again after this long.
const LOOKUP_RETRY: Duration = Duration::from_millis(200);
/// What matchers add by batching.
const BATCHING: Duration = Duration::from_millis(50);
/// Something that was sent so long before can still be in the way.
const LATELY: Duration = Duration::from_millis(500);

/// `arrived` tells when each message that `client` got arrived.
pub(super) fn check(
    history: &History,
    reach: &Reach<'_>,
    client: &ClientLog,
    arrived: &Map<usize, Moment>,
    tally: &mut Tally,
) -> Result<(), Violation> {
    let mut arrivals: Vec<_> = arrived.iter().map(|(&index, &arrival)| (arrival, index)).collect();
    arrivals.sort_unstable();
    for (arrival, index) in arrivals {
        let message = &history.messages[index];
        let (parties, span) = ([message.from, client.id], Span::between(message.sent, arrival));
        let Some(bound) = delay_max(history, reach, parties, span).filter(|_| !message.is_bulk)
        else {
            continue;
        };
        tally.timed += 1;
        let (who, delay) = (client.id, span.to - span.from);
        require!(
            delay <= bound,
            Fair,
            "{who:?} got #{index} {message:?} after {delay:?}; its share allows {bound:?}"
        );
    }
    Ok(())
}

/// How long something may take that was under way in `span`. `None` if a fault or its sender's own volume can
/// have held it up.
pub(super) fn delay_max(
    history: &History,
    reach: &Reach<'_>,
    parties @ [sender, _]: [ClientId; 2],
    span: Span,
) -> Option<Duration> {
    let (volume, lately) = (&reach.volume, span.preceded(LATELY));
    if reach.has_fault(parties, span) || !volume.is_light(sender, Span::at(span.from)) {
        return None;
    }
    let own_bytes = volume.own_bytes(sender, Span { to: span.from, ..lately });
    let others = volume.heavy_senders(lately);
    let bytes = own_bytes + volume.light_bytes(lately) + others * (own_bytes + TURN_BYTES);
    let [up, down] = parties.map(|id| history.client(id).line);
    let sharing = [up, history.server_line, down]
        .map(|line| line.time_of(bytes + if others > 0 { line.held_bytes } else { 0 }));

    let is_handed_off = |id: &&ClientId| {
        let handoffs = &history.client(**id).handoffs;
        handoffs.iter().any(|handoff| lately.extended(LATELY).contains(handoff.at))
    };
    let handoffs = parties.iter().filter(is_handed_off).count() as u32;
    // A new client's first operations each need a lookup, and may wait for those one after the other.
    let is_new = u32::from(lately.contains(history.client(sender).ready.at));
    let travel = up.delay.max(down.delay) * (CLIENT_HOPS + handoffs * HANDOFF_HOPS)
        + history.server_line.delay * SERVER_HOPS * (1 + handoffs + is_new);
    let changes = history.region_changes.iter().filter(|at| lately.contains(**at)).count() as u32;
    let retries = LOOKUP_RETRY * changes;
    Some(BATCHING + retries + travel + sharing.iter().sum::<Duration>())
}
