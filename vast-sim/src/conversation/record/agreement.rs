//! Ends a recording before the engines would part ways: at a difference that docs/web.md lists, or
//! where the protocol leaves open in which order things happen.

use std::collections::BTreeMap;

use vast_core::error::ErrorKind;
use vast_core::wire::client::Down;
use vast_core::wire::hot;

use crate::conversation::format::{
    Call, Connect, ENTRY, Event, Op, SIDE, Sent, Step, datagram, name_of, plain_message, split,
};

/// The engines retry alike for this long after a search began, or half as long after a failure.
const SEARCH_MS_MAX: u64 = 10_000;
/// A browser keeps a message whose source it does not know for this long.
const EARLY_MS_MAX: u64 = 1000;

struct Search {
    since_ms: u64,
    failures: u64,
    is_answered: bool,
    /// The matcher that it is joining.
    joining: Option<String>,
}

struct Handoff {
    to: String,
    has_held_frames: bool,
    /// The new home has ended the session for good.
    is_closed: bool,
}

/// A call that waits for its outcome.
struct Request {
    op: Op,
    /// When Rust gives up on an interaction, or on a handover's tokens.
    timeout_at_ms: u64,
    /// A browser would wait longer than that.
    is_timed_apart: bool,
    /// An interaction may wait for this handover, which has no tokens yet.
    holds_interaction: bool,
}

/// Where a session stands, as far as its steps tell.
#[derive(Default)]
pub(super) struct Agreement {
    has_home: bool,
    has_begun: bool,
    /// That of the next search, and that of a resume.
    timeout_ms: u64,
    resume_timeout_ms: u64,
    reply_timeout_ms: u64,
    search: Option<Search>,
    handoff: Option<Handoff>,
    /// From a resume's `Welcome` until its gap.
    is_restoring: bool,
    /// The game has sent something without a matcher, and has yet to flush and get the answer.
    has_offline_sends: bool,
    is_leaving: bool,
    open: BTreeMap<u32, Request>,
    /// By connection and alias, when the first message came in a datagram.
    first_heard_ms: BTreeMap<(String, u64), u64>,
}

impl Agreement {
    pub(super) fn new(connect: &Connect) -> Self {
        let Connect { connect_timeout_ms: timeout_ms, resume_timeout_ms, reply_timeout_ms, .. } =
            *connect;
        Self { timeout_ms, resume_timeout_ms, reply_timeout_ms, ..Self::default() }
    }

    /// Whether the game's calls reach a connection, even a silent one.
    pub(super) fn has_home(&self) -> bool {
        self.has_home
    }

    /// Whether the session has one matcher, and waits for nothing.
    pub(super) fn is_idle(&self) -> bool {
        self.search.is_none()
            && self.handoff.is_none()
            && !self.is_restoring
            && self.open.is_empty()
    }

    /// The new home, during a handoff.
    pub(super) fn next_home(&self) -> Option<&str> {
        self.handoff.as_ref().map(|handoff| handoff.to.as_str())
    }

    /// Whether a datagram would be held behind frames of the stream. The engines read those in
    /// different orders, so the recorder loses it, as any network may.
    pub(super) fn must_lose_datagram(&self, from: &str) -> bool {
        self.handoff.as_ref().is_some_and(|handoff| handoff.to == from && handoff.has_held_frames)
    }

    /// Takes the next step, or names the difference that it meets.
    pub(super) fn admit(&mut self, step: &Step, has_home: bool) -> Result<(), &'static str> {
        let had_home = std::mem::replace(&mut self.has_home, has_home);
        self.follow_handoff(step)?;
        self.follow_search(step, had_home)?;
        self.follow_resume(step)?;
        self.follow_sources(step)?;
        self.follow_calls(step)
    }

    fn follow_handoff(&mut self, step: &Step) -> Result<(), &'static str> {
        if self.is_leaving && (step.receives("Handoff") || !self.has_home && step.events.is_empty())
        {
            return Err("leaving without a settled matcher");
        }
        if let Some(handoff) = &mut self.handoff {
            // A browser writes an answer as it reads the frame, which is before it ends the output.
            let is_answered = step.sent.get(&handoff.to).is_some_and(|sent| !sent.is_empty());
            if step.sends("End") && !step.receives("Attached") && is_answered {
                return Err("an answer as the output moves to the new home");
            }
            if step.from.as_ref() == Some(&handoff.to) {
                let is_held = |frame: &String| name_of(frame) != "Attached";
                handoff.has_held_frames |= step.stream.iter().any(is_held);
                handoff.is_closed |= step.stream.iter().any(|frame| is_final_close(frame));
            }
            if handoff.is_closed && step.searching.unwrap_or(self.search.is_some()) {
                return Err("a session that ends in a silent handoff");
            }
            let is_lost = step.hangs_up && step.from.as_ref() == Some(&handoff.to);
            let has_ended = step.receives("End") || is_lost || step.closes.contains(&handoff.to);
            self.handoff.take_if(|_| has_ended);
        }
        if let Some(to) = step.dials.last().filter(|_| step.sends("Attach")) {
            self.handoff =
                Some(Handoff { to: to.clone(), has_held_frames: false, is_closed: false });
        }
        Ok(())
    }

    fn follow_search(&mut self, step: &Step, had_home: bool) -> Result<(), &'static str> {
        if let Some(search) = &mut self.search {
            let is_answer = step.from.as_deref() == Some(ENTRY);
            let is_refusal = is_answer && step.receives("Closed");
            if is_refusal && had_home {
                return Err("an entry server's refusal while the matcher is silent");
            }
            if !step.side.is_empty() && step.from == search.joining {
                return Err("pieces that overtake a welcome");
            }
            let has_failed = |joining: &mut String| step.hangs_up || step.closes.contains(joining);
            let is_failure = search.joining.take_if(has_failed).is_some() || is_refusal;
            search.failures += u64::from(is_failure && step.searching.is_none());
            search.is_answered |= is_answer;
            if step.sends("Join") {
                search.joining = step.dials.last().cloned();
            }
            let is_late = (step.at - search.since_ms) * (1 + search.failures) >= SEARCH_MS_MAX;
            if search.failures > 1 || search.is_answered && is_late {
                return Err("retries");
            }
            if search.is_answered && step.at - search.since_ms >= self.timeout_ms {
                return Err("the time-out of a search that an entry server has answered");
            }
        }
        match step.searching {
            Some(true) => {
                self.search = Some(Search {
                    since_ms: step.at,
                    failures: 0,
                    is_answered: false,
                    joining: None,
                });
            }
            Some(false) => (self.search, self.timeout_ms) = (None, self.resume_timeout_ms),
            None => {}
        }
        Ok(())
    }

    fn follow_resume(&mut self, step: &Step) -> Result<(), &'static str> {
        if self.has_offline_sends && self.search.is_some() {
            return Err("a second resume before sends without a matcher are confirmed");
        }
        if step.receives("Welcome") && std::mem::replace(&mut self.has_begun, true) {
            self.is_restoring = true;
            let tail = flush_and_tail(step);
            self.has_offline_sends = tail.len() > 1;
            let is_send = |frame: &String| frame.contains("seq#") || name_of(frame) == "Flush";
            let is_change = |open: &Request| matches!(open.op, Op::SetArea { .. });
            if !tail.iter().all(is_send) || self.open.values().any(is_change) {
                return Err("changes that a resume merges");
            }
            if self.open.values().any(|open| open.holds_interaction) {
                return Err("the order of a resume's gap and an interaction that had waited");
            }
        }
        let has_ended = matches!(step.events.last(), Some(Event::Closed { .. }));
        if self.is_restoring && has_ended && !self.open.is_empty() {
            return Err("a session that ends while a resume holds answers back");
        }
        if has_ended && step.events.iter().any(|event| matches!(event, Event::Input { .. })) {
            return Err("inputs for an object that has ended with the session");
        }
        self.is_restoring &= step.events.is_empty();
        Ok(())
    }

    fn follow_sources(&mut self, step: &Step) -> Result<(), &'static str> {
        self.first_heard_ms.retain(|(address, _), _| !step.dials.contains(address));
        let Some(from) = &step.from else { return Ok(()) };
        for body in split(&datagram(step).unwrap_or_default()).1 {
            if let Ok(Some(hot::Down::Message { alias, .. })) = hot::Down::decode(body) {
                self.first_heard_ms.entry((from.clone(), alias)).or_insert(step.at);
            }
        }
        for message in step.stream.iter().filter_map(|frame| plain_message(frame)) {
            let Down::Source { alias, .. } = message else { continue };
            let heard_ms = self.first_heard_ms.get(&(from.clone(), alias));
            if heard_ms.is_some_and(|heard_ms| step.at - heard_ms >= EARLY_MS_MAX) {
                return Err("a message that waits long for its source");
            }
        }
        Ok(())
    }

    fn follow_calls(&mut self, step: &Step) -> Result<(), &'static str> {
        if self.open.values().any(|open| open.is_timed_apart && step.at >= open.timeout_at_ms) {
            return Err(
                "the time-out of a redirected interaction, or of a handover without tokens",
            );
        }
        // Each take-back has a flush of its own.
        let take_backs = step.sent_as("Revoke").count();
        if !step.has_input() && take_backs > 0 && step.sent_as("Flush").count() > take_backs {
            return Err("two timers in one millisecond");
        }
        if let Some(Call { n, op }) = step.call.clone().filter(|call| is_request(&call.op)) {
            self.is_leaving |= op == Op::Leave;
            let is_timed_apart = matches!(op, Op::Give { .. });
            let timeout_at_ms = step.at + self.reply_timeout_ms;
            self.open
                .insert(n, Request { op, timeout_at_ms, is_timed_apart, holds_interaction: false });
        }
        self.open.retain(|call, _| !step.outcomes.contains_key(call));
        let mut has_offer = (step.sends("Offer") || step.sends("RestrictedOffer"))
            && step.receives("TransferToken");
        for open in self.open.values_mut() {
            match open.op {
                Op::Interact { .. } => open.is_timed_apart |= step.receives("Answer.Moved"),
                Op::Give { .. } if open.is_timed_apart => {
                    open.is_timed_apart = !std::mem::take(&mut has_offer);
                    open.holds_interaction |= step.receives("Ask");
                    open.holds_interaction &= open.is_timed_apart;
                }
                _ => {}
            }
        }
        self.has_offline_sends &=
            step.receives("Welcome") || self.open.values().any(|open| open.op == Op::Flush);
        Ok(())
    }
}

/// The patterns of a resume's flush, and of what followed it.
pub(super) fn flush_and_tail(step: &Step) -> &[String] {
    let lanes = step.sent.iter().filter(|(lane, _)| !lane.ends_with(SIDE));
    lanes.flat_map(|(_, sent)| sent).last().map_or(&[], Sent::patterns)
}

fn is_final_close(pattern: &str) -> bool {
    matches!(plain_message(pattern), Some(Down::Closed { error }) if error.kind() != ErrorKind::Unavailable)
}

fn is_request(op: &Op) -> bool {
    matches!(
        op,
        Op::Subscribe { .. }
            | Op::Watch(_)
            | Op::SetArea { .. }
            | Op::Cancel { .. }
            | Op::Flush
            | Op::Give { .. }
            | Op::Interact { .. }
            | Op::Presence
            | Op::Group { .. }
            | Op::Attach { .. }
            | Op::Detach { .. }
            | Op::Disconnect { .. }
            | Op::Leave
    )
}
