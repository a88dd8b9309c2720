//! Whatever arrived was meant for its recipient, and came once and in order.

use vast_core::collections::Map;

use super::reach::Reach;
use crate::history::{
    Audience, ClientId, ClientLog, Delivery, History, Interest, Message, Moment, Span, Subject,
    payload,
};
use crate::violation::{Violation, require, violation};

/// Returns when `client` got each message, by its index.
pub(super) fn check(
    history: &History,
    reach: &Reach<'_>,
    client: &ClientLog,
) -> Result<Map<usize, Moment>, Violation> {
    let mut arrived = Map::default();
    let mut last_reliable: Map<(ClientId, bool), usize> = Map::default();
    let mut last_on_channel: Map<(ClientId, &str), usize> = Map::default();
    for delivery in &client.deliveries {
        let (who, when) = (client.id, delivery.moment);
        let (index, message) = identify(history, delivery)
            .ok_or_else(|| violation!(Exact, "{who:?} got what nobody sent: {delivery:?}"))?;
        let got = || format!("at {when:?} {who:?} got #{index} {message:?}");
        require!(arrived.insert(index, when).is_none(), Once, "{} for the second time", got());

        if message.is_reliable() {
            let last = last_reliable.insert((message.from, message.is_bulk), index);
            require!(last < Some(index), Order, "{} after #{}", got(), last.unwrap_or(0));
        }
        if let Audience::Area { channel, reliable, .. } = message.to
            && !message.is_bulk
        {
            let last = last_on_channel.entry((message.from, channel)).or_insert(index);
            require!(reliable || *last <= index, Fresh, "{} after #{last}", got());
            *last = index.max(*last);
        }

        // It was matched before it arrived, and before its sender's flush succeeded. But a home that the
        // sender has left by a resume, or one behind a broken link, may match its copy later.
        let flushed = history.client(message.from).next_confirmation(message.sent);
        let under_way = Span::between(message.sent, flushed);
        let may_be_late = || {
            reach.has_resumed(message.from, under_way)
                || reach.is_split([message.from, who], under_way)
        };
        let is_flushed = message.is_reliable() && flushed < when && !may_be_late();
        let matched = if is_flushed { flushed } else { when };
        let is_wanted = |ended| may_get(history, client, message, matched, ended);
        if !is_wanted(when) {
            require!(!is_wanted(message.sent), InEffect, "{} after unsubscribing", got());
            return Err(violation!(Exact, "{}, which it never asked for", got()));
        }
    }
    Ok(arrived)
}

fn identify<'a>(history: &'a History, delivery: &Delivery) -> Option<(usize, &'a Message)> {
    let bytes = delivery.payload.len();
    let index = if bytes < payload::BYTES_MIN {
        history.messages.iter().position(|message| message.bytes == bytes)?
    } else {
        payload::read(&delivery.payload)?.0
    };
    let message = history.messages.get(index)?;
    let channel = match message.to {
        Audience::Area { channel, .. } => Some(channel),
        Audience::Name(_) => None,
    };
    let is_whole = match bytes < payload::BYTES_MIN {
        true => delivery.payload == payload::make(index, 0, message.bytes),
        false => bytes == message.bytes && payload::label(&delivery.payload) == Some((index, 0)),
    };
    let is_same = is_whole
        && delivery.channel.as_deref() == channel
        && delivery.from == history.client(message.from).name;
    is_same.then_some((index, message))
}

/// Whether `message`, matched by `matched`, can meet an interest that had not ended by `ended`.
fn may_get(
    history: &History,
    client: &ClientLog,
    message: &Message,
    matched: Moment,
    ended: Moment,
) -> bool {
    if history.client(message.from).game != client.game {
        return false;
    }
    let (channel, figure) = match &message.to {
        Audience::Name(name) => return *name == client.name,
        Audience::Area { channel, figure, .. } => (channel, figure),
    };
    let is_own = message.from == client.id;
    let confirmed = client.confirmed_by(message.sent);
    client.interests_possible(matched, ended).any(|interest: &Interest| {
        interest.subject == Subject::Channel(channel)
            && (interest.echo || !is_own)
            && client
                .offsets(interest, confirmed, matched)
                .any(|by| interest.figure.meets(by, 0, figure))
    })
}
