//! Whatever had to arrive did, or a fault or its sender's own volume lost it, and its recipient was told
//! in time.

use std::time::Duration;

use vast_core::collections::Map;
use vast_core::error::ErrorKind;

use super::reach::Reach;
use crate::history::{About, Audience, ClientLog, History, Message, Moment, Span, Subject};
use crate::oracle::Figure;
use crate::tally::Tally;
use crate::violation::{Violation, require, violation};

/// A sender is told at most this often that its publications are being dropped.
const DROP_NOTICE_INTERVAL: Duration = Duration::from_secs(1);

/// The index of each reliable message, and when a flush of its sender first succeeded after it.
pub(super) fn reliable_messages(history: &History) -> Vec<(usize, Moment)> {
    let reliable = history.messages.iter().enumerate().filter(|(_, message)| message.is_reliable());
    reliable
        .map(|(index, it)| (index, history.client(it.from).next_confirmation(it.sent)))
        .collect()
}

/// `arrived` tells when each message that `client` got arrived.
pub(super) fn check(
    history: &History,
    reach: &Reach<'_>,
    client: &ClientLog,
    reliable: &[(usize, Moment)],
    arrived: &Map<usize, Moment>,
    tally: &mut Tally,
) -> Result<(), Violation> {
    let ended = client.ended();
    // The answer to a flush comes behind all that was queued for the client when it asked, but long transfers.
    let read_until = if ended == Moment::NEVER { ended } else { client.confirmed_by(ended) };
    // Going backwards, this holds when the next reliable message of each sender arrived, in each of its orders.
    let mut next_arrivals = vec![[Moment::NEVER; 2]; history.clients.len()];
    let mut first_violation = Ok(());
    for &(index, flushed) in reliable.iter().rev() {
        let message = &history.messages[index];
        let (sender, arrival) = (history.client(message.from), arrived.get(&index).copied());
        let next_arrival = &mut next_arrivals[message.from.0][usize::from(message.is_bulk)];
        let overtaken = *next_arrival;
        if let Some(arrival) = arrival.filter(|&arrival| arrival < ended) {
            *next_arrival = arrival;
        }
        // A sender that ends without confirming may never have sent it, unless a later one arrived.
        let is_abandoned = flushed == Moment::NEVER && sender.ended() != Moment::NEVER;
        let is_read =
            if is_long(reach, message) { ended == Moment::NEVER } else { flushed <= read_until };
        let is_due = overtaken != Moment::NEVER || !is_abandoned && is_read;
        if sender.game != client.game
            || !is_due
            || !must_get(history, client, message, flushed.min(overtaken))
        {
            continue;
        }
        tally.demanded += 1;
        if arrival.is_none() {
            let loss = Loss { index, message, flushed, overtaken };
            first_violation = loss.explain(history, reach, client, tally).and(first_violation);
        }
    }
    first_violation
}

/// A message that had to arrive, and did not.
struct Loss<'a> {
    index: usize,
    message: &'a Message,
    /// When a flush of the sender first succeeded after it.
    flushed: Moment,
    /// When a later reliable message of the sender arrived.
    overtaken: Moment,
}

impl Loss<'_> {
    fn explain(
        &self,
        history: &History,
        reach: &Reach<'_>,
        client: &ClientLog,
        tally: &mut Tally,
    ) -> Result<(), Violation> {
        let &Self { index, message, flushed, overtaken } = self;
        let (who, sender) = (client.id, history.client(message.from));
        let missed = || {
            format!(
                "{who:?} never got #{index} {message:?}, flushed at {flushed:?}, overtaken at {overtaken:?}"
            )
        };

        // A flush only puts it in the recipient's queue. That had been read when the recipient's next flush succeeded,
        // and its bulk sends when things came to rest.
        let rest =
            history.rests.iter().copied().find(|&rest| flushed < rest).unwrap_or(Moment::NEVER);
        let read = if is_long(reach, message) { rest } else { client.next_confirmation(flushed) };
        let under_way = Span::between(message.sent, read.min(overtaken));
        // A fault of the sender's own is no reason: the SDK sends again what was not confirmed.
        let has_cause = reach.has_resumed(who, under_way)
            || reach.may_have_overflowed(who, under_way)
            || reach.is_split([sender.id, who], under_way);
        if has_cause {
            tally.excused += 1;
        } else if reach.volume.may_be_dropped(sender.id, under_way) {
            tally.dropped += 1;
            let is_told = self.is_sender_told(sender)
                || sender.ended() != Moment::NEVER
                || reach.has_fault([sender.id, who], under_way);
            require!(is_told, Fair, "its sender was not told: {}", missed());
        } else {
            let is_crowded_out = reach.volume.may_drop(under_way);
            require!(!is_crowded_out, Fair, "lost to another's volume: {}", missed());
            return Err(violation!(Complete, "{}", missed()));
        }

        // A direct message to a name that nobody has at that moment is refused, which its sender hears.
        let is_refused = sender.rejections.iter().any(|rejection| {
            rejection.about == About::Message(message.seq)
                && rejection.error.kind() == ErrorKind::NotFound
        });
        if is_refused || client.gaps.iter().any(|&gap| message.sent < gap && gap < overtaken) {
            return Ok(());
        }
        let is_late = |gap: &Moment| {
            overtaken < *gap
                && reach.has_detour([sender.id, who], Span::between(message.sent, overtaken))
        };
        if client.gaps.iter().any(is_late) {
            tracing::info!("a late gap: {}", missed());
            tally.late_gaps += 1;
            return Ok(());
        }
        let flush_error =
            sender.flushes_after(message.sent).next().and_then(|flush| flush.error.as_ref());
        // With nothing delivered after it, there are cases in which no gap can be given.
        let is_untellable = overtaken == Moment::NEVER
            && (client.ended() != Moment::NEVER
                || reach.is_stranded(sender.id, Span::between(message.sent, flushed))
                || matches!(message.to, Audience::Name(_)) && flush_error.is_some());
        let gaps = &client.gaps;
        match flush_error {
            _ if is_untellable => Ok(()),
            None => Err(violation!(Flush, "{}; its gaps: {gaps:?}", missed())),
            Some(error) => Err(violation!(
                NoSilentLoss,
                "{}; its gaps: {gaps:?}; the sender's flush failed: {error}",
                missed()
            )),
        }
    }

    /// Whether `sender` heard that a recipient did not keep up: of each direct message, or now and then of
    /// its publications.
    fn is_sender_told(&self, sender: &ClientLog) -> bool {
        let Message { to, seq, sent, .. } = self.message;
        let mut limits = sender.rejections.iter().filter(|it| it.error.kind() == ErrorKind::Limit);
        limits.any(|rejection| match to {
            Audience::Name(_) => rejection.about == About::Message(*seq),
            Audience::Area { .. } => *sent < rejection.moment.plus(DROP_NOTICE_INTERVAL),
        })
    }
}

/// Whether the answer to its recipient's flush may overtake it.
fn is_long(reach: &Reach<'_>, message: &Message) -> bool {
    message.is_bulk || !reach.volume.is_light(message.from, Span::at(message.sent.at))
}

/// Whether `message` was for `client` at whatever moment up to `matched` it was matched.
fn must_get(history: &History, client: &ClientLog, message: &Message, matched: Moment) -> bool {
    let (channel, figure) = match &message.to {
        Audience::Name(name) => {
            return *name == client.name
                && client.ready < message.sent
                && !history.has_earlier_login(client, message.sent);
        }
        Audience::Area { channel, figure, .. } => (channel, figure),
    };
    client.interests_throughout(message.sent, matched).any(|interest| {
        if interest.subject != Subject::Channel(channel) {
            return false;
        }
        let mut offsets = client.offsets(interest, client.confirmed_by(message.sent), matched);
        // A moving area may meet a wide one first here and then there, with no place in common.
        let has_one_meeting_place =
            matches!(figure, Figure::Point(_)) || offsets.clone().nth(1).is_none();
        (interest.echo || message.from != client.id)
            && has_one_meeting_place
            && offsets.all(|by| interest.figure.meets(by, 0, figure))
    })
}
