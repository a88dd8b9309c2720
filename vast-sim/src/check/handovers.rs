//! A handover or an interaction fails only for a reason, and only a handover takes an object from
//! its manager.

use super::reach::Reach;
use crate::history::{About, ClientId, ClientLog, History, Moment, ObjectLog, Span};
use crate::violation::{Violation, require};

pub(super) fn check_interactions(history: &History, reach: &Reach<'_>) -> Result<(), Violation> {
    for call in &history.interactions {
        let (caller, object) = (history.client(call.from), &history.objects[call.object]);
        let request = &caller.requests[call.request];
        let (asked, answered) = (request.asked, request.answered);
        let what = || format!("{call:?} of {}, {request:?}", object.name);
        require!(call.received.len() <= 1, Handover, "received twice: {}", what());
        let has_reply = request.done() != Moment::NEVER;
        require!(!has_reply || call.received.len() == 1, Handover, "never received: {}", what());

        // A call may go by way of any earlier manager, and waits for a `give`, which can outlast its fault.
        let has_ended = |term: &(Moment, ClientId)| history.client(term.1).ended() < answered;
        let has_reason =
            reach.is_delayed(object.parties().chain([caller.id]), Span::between(asked, answered))
                || object.offers.iter().any(|it| {
                    it.has_failed && it.unsettled().overlaps(Span::between(asked, answered))
                })
                || answered >= caller.ended().min(object.removed)
                || object.managers.iter().any(has_ended);
        require!(has_reply || has_reason, Handover, "failed for no reason: {}", what());
    }
    Ok(())
}

/// Judges the failures of `give`, and the objects that `client` lost or could not write.
pub(super) fn check_refusals(
    history: &History,
    reach: &Reach<'_>,
    client: &ClientLog,
) -> Result<(), Violation> {
    let (who, ended) = (client.id, client.ended());
    let offers = history.objects.iter().flat_map(|object| &object.offers);
    for offer in offers.filter(|it| it.from == who && it.has_failed && it.answered < ended) {
        let span = Span::between(offer.asked, offer.answered);
        require!(
            reach.is_delayed([who, offer.to], span),
            Handover,
            "failed for no reason: {offer:?}"
        );
    }
    for rejection in client.rejections.iter().filter(|it| it.moment < ended) {
        let About::Object(name) = &rejection.about else { continue };
        let has_faulty_handover = |object: &ObjectLog| {
            (object.game, &object.name) == (client.game, name)
                && object.offers.first().is_some_and(|offer| {
                    reach.is_delayed(object.parties(), Span::between(offer.asked, rejection.moment))
                })
        };
        require!(
            history.objects.iter().any(has_faulty_handover),
            Handover,
            "{who:?} was refused: {rejection:?}"
        );
    }
    Ok(())
}
