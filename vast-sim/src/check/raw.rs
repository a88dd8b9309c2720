//! Bad input gets a typed error and the session goes on, a queue keeps to its limit, and a bad
//! ticket gets nothing.

use vast_core::error::ErrorKind;
use vast_core::wire::client::Down;

use crate::history::{Expected, History, RawLog};
use crate::violation::{Violation, require};

/// Answers to requests are queued even past the limit.
const ANSWER_BYTES_MAX: usize = 1024;

/// Returns how many refusals `client` got as it should.
pub(super) fn check(history: &History, client: &RawLog) -> Result<usize, Violation> {
    let RawLog { expected, replies, deliveries, .. } = client;
    let what = || format!("{client:?}");
    // It does not resume, so a fault of its server may cut the answers short, but never change them.
    let is_cut_short = history
        .faults
        .iter()
        .any(|it| it.hosts() == [client.server; 2] && it.silence().overlaps(client.span))
        || history
            .drains
            .iter()
            .any(|(matcher, span)| *matcher == client.server && span.from <= client.span.to);
    let (last, welcome) = (replies.last().and_then(closing), replies.first());
    let limits = match (expected, welcome) {
        (&Expected::Refusal(kind), _) => {
            let is_refused = replies.len() == 1 && last == Some(kind);
            require!(
                *deliveries == 0 && (is_refused || replies.is_empty() && is_cut_short),
                Closed,
                "{}",
                what()
            );
            return Ok(usize::from(is_refused));
        }
        (_, Some(Down::Welcome(welcome))) => &welcome.limits,
        // It has asked no entry server, so the matcher may be one that takes no clients now.
        _ => {
            require!(
                last == Some(ErrorKind::Unavailable) || replies.is_empty() && is_cut_short,
                Live,
                "{}",
                what()
            );
            return Ok(0);
        }
    };
    let has_left = last == Some(ErrorKind::Closed);
    let is_sent_away = last.is_none_or(|kind| kind == ErrorKind::Unavailable);
    require!(has_left || is_cut_short && is_sent_away, Bounded, "its session ended: {}", what());
    let bytes_max = limits.queue_bytes_max as usize + ANSWER_BYTES_MAX;
    require!(
        client.backlog_bytes_max <= bytes_max,
        Bounded,
        "its queue outgrew the limit: {}",
        what()
    );

    let mut errors: Vec<ErrorKind> = replies.iter().filter_map(refusal).collect();
    let (owed, own_messages) = match expected {
        Expected::Errors(kinds) => (&kinds[..], 0),
        &Expected::Overflow(sent) => (&[][..], sent),
        Expected::Refusal(_) => (&[][..], 0),
        Expected::Messages(_) => (&[][..], *deliveries),
    };
    let is_new = |reply: &Down| matches!(reply, Down::Assemble { .. } | Down::Watched { .. });
    require!(!replies.iter().any(is_new), Bounded, "a frame of a later revision: {}", what());
    let is_foreign = |reply: &Down| matches!(reply, Down::Unicast { .. } | Down::Enter { .. });
    require!(
        *deliveries <= own_messages && !replies.iter().any(is_foreign),
        Closed,
        "it heard another game: {}",
        what()
    );
    let is_told = *deliveries == own_messages || replies.contains(&Down::Gap);
    require!(is_told || !has_left, Bounded, "its queue overflowed without a gap: {}", what());
    // A fault can hold its messages back until it reads again.
    let has_fault = history.faults.iter().any(|it| it.silence().overlaps(client.span));
    let has_lost_some = own_messages > *deliveries || !matches!(expected, Expected::Overflow(_));
    require!(has_lost_some || has_fault, Bounded, "its queue kept more than the limit: {}", what());
    errors.extend(owed.iter().skip(errors.len()).filter(|_| !has_left));
    require!(errors == owed, Bounded, "the wrong errors: {}", what());
    Ok(if has_left { owed.len() } else { 0 })
}

fn closing(reply: &Down) -> Option<ErrorKind> {
    if let Down::Closed { error } = reply { Some(error.kind()) } else { None }
}

fn refusal(reply: &Down) -> Option<ErrorKind> {
    match reply {
        Down::Failed { error, .. } | Down::Rejected { error, .. } | Down::Revoked { error, .. } => {
            Some(error.kind())
        }
        _ => None,
    }
}
