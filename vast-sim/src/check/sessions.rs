//! Sessions start, are answered and end as they should, and show no fault that cannot reach them.

use std::time::Duration;

use vast_core::error::ErrorKind;

use super::reach::Reach;
use crate::history::{
    About, Audience, ClientLog, Ending, History, Moment, Reconnection, Rejection, Span, payload,
};
use crate::violation::{Violation, require};

/// How long after the last fault a client may still be looking for a matcher. It may be sent to a
/// dead one first, and then wait for its name.
const RESUME_MAX: Duration = Duration::from_secs(10);
/// How long after a queue has overflowed the gap can take to come through it.
const GAP_DELAY_MAX: Duration = Duration::from_secs(3);

pub(super) fn check(
    history: &History,
    reach: &Reach<'_>,
    client: &ClientLog,
) -> Result<(), Violation> {
    check_ending(reach, client)?;
    let (who, ended) = (client.id, client.ended());
    for &Reconnection { span, .. } in
        client.reconnections.iter().filter(|it| it.span.from < ended.at)
    {
        let has_cause =
            reach.has_outage(who, Span::at(span.from)) || reach.may_be_sent_away(who, span.from);
        require!(has_cause, Invisible, "{who:?} lost its matcher in {span:?}");
        let is_prompt = history
            .faults
            .iter()
            .any(|it| it.span.extended(RESUME_MAX).contains(span.to.min(ended.at)));
        require!(is_prompt, Live, "{who:?} was slow to resume: {span:?}");
    }
    for &gap in client.gaps.iter().filter(|&&gap| gap < ended) {
        let then = Span::at(gap.at);
        let has_cause = reach.has_resumed(who, then)
            || reach.may_have_overflowed(who, then.preceded(GAP_DELAY_MAX))
            || reach.volume.may_drop(then.preceded(GAP_DELAY_MAX))
            || is_repeat(history, client, gap)
            || reach.is_in_doubt(who, then)
            || reach.may_be_warned(who, gap.at);
        require!(has_cause, Invisible, "{who:?} got a gap at {gap:?}");
    }
    check_requests(reach, client)?;
    for rejection in client.rejections.iter().filter(|it| it.moment < ended) {
        require!(
            may_come(history, reach, client, rejection),
            Invisible,
            "{who:?} was refused: {rejection:?}"
        );
    }
    Ok(())
}

fn check_ending(reach: &Reach<'_>, client: &ClientLog) -> Result<(), Violation> {
    let (who, closed) = (client.id, &client.closed);
    let cause = closed.as_ref().map(|(_, error)| error.kind());
    match client.ending {
        None => {
            require!(closed.is_none(), Live, "{who:?} was closed: {closed:?}");
            require!(client.ready != Moment::NEVER, Live, "{who:?} never got in");
        }
        Some((_, Ending::Crashed)) => {}
        Some((left, Ending::Left)) => {
            let is_clean = cause == Some(ErrorKind::Closed)
                || closed
                    .as_ref()
                    .is_some_and(|closed| reach.has_outage(who, Span::between(left, closed.0)));
            require!(is_clean, Live, "{who:?} left at {left:?}, and ended with {closed:?}");
        }
        Some((since, Ending::Replaced)) => {
            let is_told = cause == Some(ErrorKind::Replaced);
            require!(is_told, OneHome, "{who:?}, replaced at {since:?}, ended with {closed:?}");
        }
        Some((_, Ending::Refused)) => {
            let is_told = cause == Some(ErrorKind::Full);
            require!(is_told, Live, "{who:?} found no room, and ended with {closed:?}");
        }
    }
    Ok(())
}

fn check_requests(reach: &Reach<'_>, client: &ClientLog) -> Result<(), Violation> {
    let (who, ended) = (client.id, client.ended());
    let mut last_flush = client.started();
    for request in &client.requests {
        let is_answered = request.answered != Moment::NEVER;
        require!(
            is_answered || ended != Moment::NEVER,
            Live,
            "{who:?} waits for ever: {request:?}"
        );
        let may_fail = match request.what {
            // A flush reports what broke since the one before it.
            "flush" | "leave" => {
                let span = Span::between(
                    std::mem::replace(&mut last_flush, request.asked),
                    request.answered,
                );
                reach.has_resumed(who, span) || reach.is_in_doubt(who, span)
            }
            // These depend on other clients, and have a checker of their own.
            "give" | "interact" => true,
            // A resume asks again for subscriptions and watches, so no fault fails them.
            _ => false,
        };
        let is_too_late = request.answered > ended && request.what != "leave";
        require!(
            request.error.is_none() || may_fail || is_too_late,
            Invisible,
            "{who:?}: {request:?}"
        );
    }
    Ok(())
}

fn may_come(
    history: &History,
    reach: &Reach<'_>,
    client: &ClientLog,
    rejection: &Rejection,
) -> bool {
    match rejection.about {
        About::Message(seq) => {
            let sent = history.messages.iter().find(|it| (it.from, it.seq) == (client.id, seq));
            sent.is_some_and(|message| match rejection.error.kind() {
                // Whether somebody had that name is for the checker of losses.
                ErrorKind::NotFound => matches!(message.to, Audience::Name(_)),
                ErrorKind::Limit => {
                    let span = Span::between(message.sent, rejection.moment);
                    reach.volume.may_be_dropped(client.id, span)
                        || history.clients.iter().any(|it| reach.may_have_overflowed(it.id, span))
                }
                _ => false,
            })
        }
        // That is for the checker of handovers.
        About::Object(_) => true,
        About::Other => false,
    }
}

/// Whether the gap comes right behind a message that an earlier gap has overtaken, and so says the same again.
fn is_repeat(history: &History, client: &ClientLog, gap: Moment) -> bool {
    let just_before = client.deliveries.iter().filter(|it| it.moment.at == gap.at);
    let mut sent =
        just_before.filter_map(|it| history.messages.get(payload::label(&it.payload)?.0));
    sent.any(|message| client.gaps.iter().any(|it| message.sent < *it && it.at < gap.at))
}
