//! Sessions start, are answered and end as they should, and show no trouble when there is none.

use vast_core::error::ErrorKind;

use super::{Violation, require};
use crate::history::{Audience, ClientId, ClientLog, Ending, History, Moment};

pub(super) fn check(history: &History, client: &ClientLog) -> Result<(), Violation> {
    check_ending(history, client)?;
    let (who, ended) = (client.id, client.ended());
    for &gap in client.gaps.iter().filter(|&&gap| gap < ended) {
        require!(history.is_troubled(gap, gap), Invisible, "{who:?} got a gap at {gap:?}");
    }
    for (index, request) in client.requests.iter().enumerate() {
        let is_answered = request.answered != Moment::NEVER;
        require!(
            is_answered || ended != Moment::NEVER,
            Live,
            "{who:?} waits for ever: {request:?}"
        );
        // A flush reports what broke since the one before it.
        let before = client.flushes.iter().rfind(|&&flush| flush < index);
        let since = before.map_or(client.started(), |&flush| client.requests[flush].asked);
        let since = if matches!(request.what, "flush" | "leave") { since } else { request.asked };
        let may_fail = request.answered > ended && request.what != "leave"
            || history.is_troubled(since, request.answered)
            || request.what == "interact";
        require!(request.error.is_none() || may_fail, Invisible, "{who:?}: {request:?}");
    }
    for (moment, error) in &client.rejections {
        // Whether that name was there is for the checker of losses.
        let has_mailed = history.messages.iter().any(|message| {
            message.from == who && message.sent < *moment && matches!(message.to, Audience::Name(_))
        });
        let may_come = has_mailed && error.kind() == ErrorKind::NotFound
            || *moment > ended
            || history.is_troubled(*moment, *moment);
        require!(may_come, Invisible, "{who:?} was refused at {moment:?}: {error}");
    }
    Ok(())
}

fn check_ending(history: &History, client: &ClientLog) -> Result<(), Violation> {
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
                || closed.as_ref().is_some_and(|closed| history.is_troubled(left, closed.0));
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

pub(super) fn check_interactions(history: &History) -> Result<(), Violation> {
    for call in &history.interactions {
        let (caller, object) = (history.client(call.from), &history.objects[call.object]);
        let request = &caller.requests[call.request];
        let (asked, answered) = (request.asked, request.answered);
        let what = || format!("{call:?} of {}, {request:?}", object.name);
        require!(call.received.len() <= 1, Handover, "received twice: {}", what());
        let has_reply = request.done() != Moment::NEVER;
        require!(!has_reply || call.received.len() == 1, Handover, "never received: {}", what());

        // A call may go by way of any earlier manager.
        let has_ended = |term: &(Moment, ClientId)| history.client(term.1).ended() < answered;
        let is_excused = history.is_troubled(asked, answered)
            || answered >= caller.ended().min(object.removed)
            || object.managers.iter().any(has_ended);
        require!(has_reply || is_excused, Handover, "failed for no reason: {}", what());
    }
    Ok(())
}
