//! Whatever had to arrive did, or a fault lost it and its recipient was told.

use vast_core::collections::Set;
use vast_core::error::ErrorKind;

use super::{Tally, Violation, require, violation};
use crate::history::{Audience, ClientLog, History, Message, Moment, Subject};
use crate::oracle::Figure;

/// `reliable` holds the index of each reliable message, and when it was settled.
pub(super) fn check(
    history: &History,
    client: &ClientLog,
    reliable: &[(usize, Moment)],
    arrived: &Set<usize>,
    tally: &mut Tally,
) -> Result<(), Violation> {
    let (who, has_ended) = (client.id, client.ended() != Moment::NEVER);
    // The answer to a flush comes behind all that was queued for the client when it asked.
    let read_until = if has_ended { client.confirmed_by(client.ended()) } else { Moment::NEVER };
    for &(index, settled) in reliable {
        let message = &history.messages[index];
        let sender = history.client(message.from);
        if sender.game != client.game {
            continue;
        }
        // A sender that ends without confirming may never have sent it.
        let is_abandoned = settled == Moment::NEVER && sender.ended() != Moment::NEVER;
        if is_abandoned || settled > read_until || !must_get(history, client, message, settled) {
            continue;
        }
        tally.demanded += 1;
        if arrived.contains(&index) {
            continue;
        }
        let missed = format!("{who:?} never got #{index} {message:?}, settled at {settled:?}");
        // Settled is only queued. It had been read when the client's next flush succeeded.
        let read = client.next_confirmation(settled);
        require!(history.is_troubled(message.sent, read), Complete, "{missed}");

        // Mail to a name that a fault has unlisted comes back to its sender.
        let has_bounced = matches!(message.to, Audience::Name(_))
            && sender.rejections.iter().any(|(moment, error)| {
                (message.sent..=settled).contains(moment) && error.kind() == ErrorKind::NotFound
            });
        // A matcher that crashes before its partition has healed cannot tell what it sent meanwhile.
        let is_untold = history
            .strandings
            .iter()
            .any(|(id, time)| *id == message.from && time.contains(&message.sent));
        if has_bounced || has_ended || is_untold || client.gaps.last() > Some(&message.sent) {
            tally.excused += 1;
            continue;
        }
        let flush = sender.flushes_after(message.sent).next();
        return Err(match flush.and_then(|flush| flush.error.as_ref()) {
            None => violation!(Flush, "{missed}; its gaps: {:?}", client.gaps),
            Some(_) if matches!(message.to, Audience::Name(_)) => {
                // Only the sender knows whom mail was for, and its failed flush has told it.
                tally.excused += 1;
                continue;
            }
            Some(error) => violation!(
                NoSilentLoss,
                "{missed}; its gaps: {:?}; the sender's flush failed: {error}",
                client.gaps
            ),
        });
    }
    Ok(())
}

/// Whether `message` was for `client` at whatever moment up to `settled` it was matched.
fn must_get(history: &History, client: &ClientLog, message: &Message, settled: Moment) -> bool {
    let (channel, figure) = match &message.to {
        Audience::Name(name) => {
            return *name == client.name && is_listed(history, client, message.sent);
        }
        Audience::Area { channel, figure, .. } => (channel, figure),
    };
    client.interests_throughout(message.sent, settled).any(|interest| {
        if interest.subject != Subject::Channel(channel) {
            return false;
        }
        let mut offsets = client.offsets(interest, client.confirmed_by(message.sent), settled);
        // A moving area may meet a wide one first here and then there, with no place in common.
        let has_one_meeting_place =
            matches!(figure, Figure::Point(_)) || offsets.clone().nth(1).is_none();
        (interest.echo || message.from != client.id)
            && has_one_meeting_place
            && offsets.all(|by| interest.figure.meets(by, 0, figure))
    })
}

/// Whether the name of `client` led to it, and to no earlier login, at `moment`.
fn is_listed(history: &History, client: &ClientLog, moment: Moment) -> bool {
    let is_rival = |other: &ClientLog| {
        other.id < client.id
            && (other.game, &other.name) == (client.game, &client.name)
            && other.closed.as_ref().is_none_or(|closed| closed.0 > moment)
    };
    client.ready < moment && !history.clients.iter().any(is_rival)
}
