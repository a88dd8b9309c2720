//! Whatever arrived was meant for its recipient, and came once and in order.

use vast_core::collections::{Map, Set};

use super::{Violation, require, settled, violation};
use crate::history::{
    Audience, ClientId, ClientLog, Delivery, History, Interest, Message, Moment, Subject, payload,
};

/// Returns the indices of the messages that `client` got.
pub(super) fn check(history: &History, client: &ClientLog) -> Result<Set<usize>, Violation> {
    let mut arrived = Set::default();
    let mut last_reliable: Map<ClientId, usize> = Map::default();
    let mut last_on_channel: Map<(ClientId, &str), usize> = Map::default();
    for delivery in &client.deliveries {
        let (who, when) = (client.id, delivery.moment);
        let (index, message) = identify(history, delivery)
            .ok_or_else(|| violation!(Exact, "{who:?} got what nobody sent: {delivery:?}"))?;
        let got = || format!("at {when:?} {who:?} got #{index} {message:?}");
        require!(arrived.insert(index), Once, "{} for the second time", got());

        if message.is_reliable() {
            let last = last_reliable.insert(message.from, index);
            require!(last < Some(index), Order, "{} after #{}", got(), last.unwrap_or(0));
        }
        if let Audience::Area { channel, reliable, .. } = message.to {
            let last = last_on_channel.entry((message.from, channel)).or_insert(index);
            require!(reliable || *last <= index, Fresh, "{} after #{last}", got());
            *last = index.max(*last);
        }

        // It was matched before it arrived, and before a flush said so. But a home that the sender
        // has left in a fault may match its copy later.
        let settled = Some(settled(history, message))
            .filter(|&settled| message.is_reliable() && !history.is_troubled(message.sent, settled))
            .unwrap_or(when);
        let is_wanted = |ended| may_get(history, client, message, settled.min(when), ended);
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
    let is_same = delivery.payload == payload::make(index, 0, message.bytes)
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
