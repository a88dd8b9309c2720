//! From what the Rust engine has sent to what any engine must send.

use std::collections::BTreeMap;

use vast_core::wire::client::Up;
use vast_core::wire::{control, hot};

use super::patterns::Patterns;
use crate::conversation::engine::Frame;
use crate::conversation::format::{ANY_LANE, Op, Sent, Step, name_of};

/// `Ping`, `Move` and both `Update`s. The protocol says by when they must be sent, but not how often.
pub(super) const REPEATABLE: [u8; 4] = [7, 128, 133, 134];

/// What has been sent of moves and updates.
#[derive(Default)]
pub(super) struct Expectations {
    move_seq: u64,
    versions: BTreeMap<u64, u64>,
    /// By handle, updates that went straight to the stream. Another engine may send them in a
    /// datagram, and repeat them only before a frame that depends on them.
    unrepeated: BTreeMap<u64, String>,
}

impl Expectations {
    /// Fills in `step.sent`.
    pub(super) fn add(&mut self, step: &mut Step, frames: &[Frame], patterns: &mut Patterns) {
        let is_games = step.call.as_ref().is_some_and(|call| matches!(call.op, Op::Refuse { .. }));
        let is_resume = step.receives("Welcome");
        if is_resume || step.receives("Revoked") {
            self.unrepeated.clear();
        }
        let mut lanes: BTreeMap<&str, Vec<String>> = BTreeMap::new();
        for frame in frames {
            let pattern = patterns.up(&frame.body, is_games);
            let is_new = match hot::Up::decode(&frame.body) {
                Ok(Some(hot::Up::Move { seq, .. })) => {
                    std::mem::replace(&mut self.move_seq, seq) != seq
                }
                Ok(Some(hot::Up::Update(update))) => self.is_new(&update, frame, &pattern),
                Ok(Some(hot::Up::Publish { .. })) => false,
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
            lanes.entry(if is_new { ANY_LANE } else { &frame.lane }).or_default().push(pattern);
        }
        let group = if is_resume { resumed } else { ordered };
        step.sent = lanes.into_iter().map(|(lane, all)| (lane.to_owned(), group(all))).collect();
        step.sent.retain(|_, sent| !sent.is_empty());
    }

    fn is_new(&mut self, update: &hot::Update<'_>, frame: &Frame, pattern: &str) -> bool {
        let is_new = self.versions.insert(update.key, update.version) != Some(update.version);
        self.unrepeated.remove(&update.key);
        if is_new && frame.is_reliable() {
            self.unrepeated.insert(update.key, pattern.to_owned());
        }
        is_new
    }

    fn needed_before(&mut self, message: &Up) -> Vec<String> {
        match message {
            Up::Flush { .. } => std::mem::take(&mut self.unrepeated).into_values().collect(),
            Up::Emit { handle, .. } | Up::Remove { handle } => {
                self.unrepeated.remove(handle).into_iter().collect()
            }
            Up::Release { handle } => {
                self.unrepeated.remove(handle);
                Vec::new()
            }
            _ => Vec::new(),
        }
    }
}

fn ordered(patterns: Vec<String>) -> Vec<Sent> {
    // A giver that takes an object back tells the receiver and its matcher in either order.
    let is_pair = |a: &String, b: &String| (name_of(a), name_of(b)) == ("Revoke", "Create");
    patterns.chunk_by(is_pair).map(any_order).collect()
}

/// The protocol fixes no order among what a resume restores, nor whether its flush also covers
/// what the game sent while it had no matcher.
fn resumed(mut patterns: Vec<String>) -> Vec<Sent> {
    patterns.retain(|pattern| !matches!(name_of(pattern), "Move" | "Update"));
    let flush = patterns.iter().position(|pattern| name_of(pattern) == "Flush");
    let (before, after) = patterns.split_at(flush.unwrap_or(patterns.len()));
    let is_interest = |pattern: &String| matches!(name_of(pattern), "Subscribe" | "Watch");
    let runs = before.chunk_by(|a, b| is_interest(a) && is_interest(b)).chain([after]);
    runs.filter(|run| !run.is_empty()).map(any_order).collect()
}

fn any_order(patterns: &[String]) -> Sent {
    match patterns {
        [one] => Sent::One(one.clone()),
        several => Sent::AnyOrder(several.to_vec()),
    }
}
