//! From what the Rust engine has sent to what any engine must send.

use std::collections::BTreeMap;

use vast_core::wire::client::Up;
use vast_core::wire::{control, hot};

use super::patterns::Patterns;
use crate::conversation::engine::Frame;
use crate::conversation::format::{ANY_LANE, Op, SIDE, Sent, Step, name_of};

/// `Ping`, `Move` and both `Update`s. The protocol says by when they must be sent, but not how often.
pub(super) const REPEATABLE: [u8; 4] = [7, 128, 133, 134];

/// What has been sent of moves and updates.
#[derive(Default)]
pub(super) struct Expectations {
    move_seq: u64,
    versions: BTreeMap<u64, u64>,
    /// By handle, updates that went straight to the stream. Another engine may send them in a
    /// datagram, and repeat them only before a frame that depends on them.
    unrepeated: BTreeMap<u64, Unrepeated>,
}

struct Unrepeated {
    pattern: String,
    has_new_state: bool,
}

impl Expectations {
    /// Fills in `step.sent`.
    pub(super) fn add(&mut self, step: &mut Step, frames: &[Frame], patterns: &mut Patterns) {
        let is_games = step
            .call
            .as_ref()
            .is_some_and(|call| matches!(call.op, Op::Refuse { .. } | Op::Decline { .. }));
        let is_resume = step.receives("Welcome");
        if is_resume || step.receives("Revoked") {
            self.unrepeated.clear();
        }
        let mut lanes: BTreeMap<&str, Vec<String>> = BTreeMap::new();
        for frame in frames {
            let pattern = patterns.up(&frame.body, is_games, frame.is_bulk());
            let is_new = match hot::Up::decode(&frame.body) {
                _ if frame.is_bulk() => false,
                Ok(Some(hot::Up::Move { seq, .. })) => {
                    std::mem::replace(&mut self.move_seq, seq) != seq
                }
                Ok(Some(hot::Up::Update(update))) => self.is_new(&update, frame, &pattern),
                Ok(Some(
                    hot::Up::Publish { reliable: true, .. }
                    | hot::Up::ExtendedPublish { reliable: true, .. },
                )) => {
                    lanes.entry(&frame.lane).or_default().extend(self.take_new_states());
                    false
                }
                Ok(Some(_)) => false,
                _ => {
                    let message = control::decode(&frame.body).expect("a sound frame");
                    if matches!(message, Up::Ping { .. }) {
                        continue;
                    }
                    let lane = lanes.entry(&frame.lane).or_default();
                    // A move may as well be repeated to the new home.
                    lane.pop_if(|last| message == Up::End && name_of(last) == "Move");
                    lane.extend(self.needed_before(&message));
                    false
                }
            };
            // In a handoff a datagram goes to both homes.
            if !is_new && !frame.is_reliable() && REPEATABLE.contains(&frame.body[0]) {
                continue;
            }
            lanes.entry(if is_new { ANY_LANE } else { &frame.lane }).or_default().push(pattern);
        }
        let group = |lane: &str| if is_resume && !lane.ends_with(SIDE) { resumed } else { ordered };
        step.sent =
            lanes.into_iter().map(|(lane, all)| (lane.to_owned(), group(lane)(all))).collect();
        step.sent.retain(|_, sent| !sent.is_empty());
    }

    fn is_new(&mut self, update: &hot::Update<'_>, frame: &Frame, pattern: &str) -> bool {
        let is_new = self.versions.insert(update.key, update.version) != Some(update.version);
        self.unrepeated.remove(&update.key);
        if is_new && frame.is_reliable() {
            let has_new_state = update.state_version == update.version;
            self.unrepeated
                .insert(update.key, Unrepeated { pattern: pattern.to_owned(), has_new_state });
        }
        is_new
    }

    fn needed_before(&mut self, message: &Up) -> Vec<String> {
        match message {
            Up::Flush { .. } => self.take(|_, _| true),
            Up::Unicast { .. } => self.take_new_states(),
            Up::Emit { handle, .. } | Up::Remove { handle } => {
                self.take(|key, update| key == handle || update.has_new_state)
            }
            Up::Release { handle } | Up::Restrict { handle, .. } => {
                self.unrepeated.remove(handle);
                Vec::new()
            }
            _ => Vec::new(),
        }
    }

    /// What no reliable message may overtake.
    fn take_new_states(&mut self) -> Vec<String> {
        self.take(|_, update| update.has_new_state)
    }

    fn take(&mut self, is_needed: impl Fn(&u64, &Unrepeated) -> bool) -> Vec<String> {
        let (needed, rest) = std::mem::take(&mut self.unrepeated)
            .into_iter()
            .partition(|(key, update)| is_needed(key, update));
        self.unrepeated = rest;
        needed.into_values().map(|update| update.pattern).collect()
    }
}

fn ordered(mut patterns: Vec<String>) -> Vec<Sent> {
    // A giver that takes an object back tells the receiver and its matcher in either order.
    let is_pair = |a: &String, b: &String| (name_of(a), name_of(b)) == ("Revoke", "Create");
    // So the states that the message follows may come between the two.
    while let Some(index) = patterns
        .windows(3)
        .position(|run| name_of(&run[0]) == "Update" && is_pair(&run[1], &run[2]))
    {
        patterns.remove(index);
    }
    patterns.chunk_by(is_pair).map(any_order).collect()
}

/// The protocol fixes no order among what a resume restores, nor whether its flush also covers
/// what the game sent while it had no matcher.
fn resumed(mut patterns: Vec<String>) -> Vec<Sent> {
    patterns.retain(|pattern| !matches!(name_of(pattern), "Move" | "Update"));
    let flush = patterns.iter().position(|pattern| name_of(pattern) == "Flush");
    let (before, after) = patterns.split_at(flush.unwrap_or(patterns.len()));
    let is_interest =
        |pattern: &String| matches!(name_of(pattern), "Subscribe" | "Watch" | "Presence");
    let are_offers = |a: &String, b: &String| (name_of(a), name_of(b)) == ("Transfer", "Transfer");
    let runs =
        before.chunk_by(|a, b| is_interest(a) && is_interest(b) || are_offers(a, b)).chain([after]);
    runs.filter(|run| !run.is_empty()).map(any_order).collect()
}

fn any_order(patterns: &[String]) -> Sent {
    match patterns {
        [one] => Sent::One(one.clone()),
        several => Sent::AnyOrder(several.to_vec()),
    }
}
