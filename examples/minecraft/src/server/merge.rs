//! Merges the players' streams into one, in which identical packets appear once.
//!
//! The server writes a packet to one socket after another, so its copies arrive at different times.
//! Say it sends a cow's step to ann and bob, and a chat line to bob just before. Ann's copy starts
//! a group, which bob's joins. The step goes out to both once bob's chat line has gone.
//!
//! So each player has a queue of the groups that it is in, and a group goes out only to players at
//! the head of whose queue it is. That alone keeps every stream in order; all else here decides how
//! long to wait, and so how much is saved.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::time::Duration;

use bytes::Bytes;
use tokio::time::Instant;
use vast_client::Xy;

use super::tracker::Sharing;
use crate::wire::PlayerId;

/// Past this, packets go out without waiting for their copies.
const HELD_BYTES_MAX: usize = 16 << 20;

/// One frame, and the players for whom it is next.
#[derive(Debug, PartialEq)]
pub(super) struct Merged {
    pub(super) frame: Bytes,
    pub(super) at: Option<Xy>,
    /// In rising order.
    pub(super) player_ids: Vec<PlayerId>,
}

/// Rises with the time of a group's first copy.
type GroupId = u64;

#[derive(Debug)]
struct Group {
    frame: Bytes,
    sharing: Sharing,
    due: Instant,
    /// The members for whom it is next.
    front: BTreeSet<PlayerId>,
    /// The members that must get something else first.
    behind: BTreeSet<PlayerId>,
}

impl Group {
    fn has(&self, player_id: PlayerId) -> bool {
        self.front.contains(&player_id) || self.behind.contains(&player_id)
    }

    fn is_complete(&self) -> bool {
        self.behind.is_empty() && self.front.len() >= self.sharing.audience
    }
}

#[derive(Debug)]
pub(super) struct Merger {
    window: Duration,
    groups: BTreeMap<GroupId, Group>,
    last_id: GroupId,
    /// For each frame, the groups that take more copies of it, oldest first. A player that has had
    /// the frame n times is in the first n.
    open: HashMap<Bytes, VecDeque<GroupId>>,
    /// No queue is empty.
    queues: HashMap<PlayerId, VecDeque<GroupId>>,
    /// Groups that were complete when they last changed.
    complete: VecDeque<GroupId>,
    held_bytes: usize,
}

impl Merger {
    /// No packet waits for longer than `window`.
    pub(super) fn new(window: Duration) -> Self {
        Self {
            window,
            groups: BTreeMap::new(),
            last_id: 0,
            open: HashMap::new(),
            queues: HashMap::new(),
            complete: VecDeque::new(),
            held_bytes: 0,
        }
    }

    /// Adds a player's next frame. Without `sharing` it joins no other.
    pub(super) fn push(
        &mut self,
        now: Instant,
        player_id: PlayerId,
        frame: Bytes,
        sharing: Option<Sharing>,
    ) {
        let joined = sharing.and_then(|_| {
            let ids = self.open.get(&frame)?;
            ids.get(ids.partition_point(|id| self.groups[id].has(player_id))).copied()
        });
        let id = joined.unwrap_or_else(|| self.start_group(now, frame, sharing));
        let group = self.groups.get_mut(&id).expect("open groups exist");
        if let Some(Sharing { at, audience }) = sharing {
            group.sharing.at = group.sharing.at.or(at);
            group.sharing.audience = group.sharing.audience.max(audience);
        }
        let queue = self.queues.entry(player_id).or_default();
        if queue.is_empty() { &mut group.front } else { &mut group.behind }.insert(player_id);
        queue.push_back(id);
        if group.is_complete() {
            self.complete.push_back(id);
        }
    }

    /// The next frame that has no more reason to wait.
    pub(super) fn pop(&mut self, now: Instant) -> Option<Merged> {
        while let Some(id) = self.complete.pop_front() {
            if self.groups.get(&id).is_some_and(Group::is_complete) {
                return Some(self.release(id));
            }
        }
        let is_due = self.deadline()? <= now || self.held_bytes > HELD_BYTES_MAX;
        is_due.then(|| self.pop_early()).flatten()
    }

    /// The oldest frame, or one that must go before it, whether due or not.
    pub(super) fn pop_early(&mut self) -> Option<Merged> {
        let mut id = *self.groups.first_key_value()?.0;
        // Each step leads to the head of a queue. More steps than queues have gone round a circle:
        // players got the same packets in different orders, so one packet must go out twice.
        for _ in 0..=self.queues.len() {
            let Some(player_id) = self.groups[&id].behind.first() else { break };
            id = self.queues[player_id][0];
        }
        Some(self.release(id))
    }

    /// When `pop` will next give something, once it has given `None`.
    pub(super) fn deadline(&self) -> Option<Instant> {
        self.groups.first_key_value().map(|(_, group)| group.due)
    }

    /// Whether a frame for this player has yet to go out.
    pub(super) fn holds(&self, player_id: PlayerId) -> bool {
        self.queues.contains_key(&player_id)
    }

    fn start_group(&mut self, now: Instant, frame: Bytes, sharing: Option<Sharing>) -> GroupId {
        self.last_id += 1;
        self.held_bytes += frame.len() + size_of::<Group>();
        if sharing.is_some() {
            self.open.entry(frame.clone()).or_default().push_back(self.last_id);
        }
        let sharing = sharing.unwrap_or(Sharing { at: None, audience: 1 });
        let (due, front, behind) = (now + self.window, BTreeSet::new(), BTreeSet::new());
        self.groups.insert(self.last_id, Group { frame, sharing, due, front, behind });
        self.last_id
    }

    /// Sends a group's frame to the members for whom it is next. The group stays for the other
    /// members, but takes no new ones.
    fn release(&mut self, id: GroupId) -> Merged {
        let group = self.groups.get_mut(&id).expect("queued groups exist");
        let player_ids = std::mem::take(&mut group.front).into_iter().collect();
        let merged = Merged { frame: group.frame.clone(), at: group.sharing.at, player_ids };
        group.sharing.audience = 1;
        if group.behind.is_empty() {
            self.groups.remove(&id);
            self.held_bytes -= merged.frame.len() + size_of::<Group>();
        }
        if let Some(ids) = self.open.get_mut(&merged.frame) {
            if let Ok(index) = ids.binary_search(&id) {
                ids.remove(index);
            }
            if ids.is_empty() {
                self.open.remove(&merged.frame);
            }
        }
        merged.player_ids.iter().for_each(|player_id| self.advance(*player_id));
        merged
    }

    fn advance(&mut self, player_id: PlayerId) {
        let queue = self.queues.get_mut(&player_id).expect("members have queues");
        queue.pop_front();
        let Some(&id) = queue.front() else {
            self.queues.remove(&player_id);
            return;
        };
        let group = self.groups.get_mut(&id).expect("queued groups exist");
        group.behind.remove(&player_id);
        group.front.insert(player_id);
        if group.is_complete() {
            self.complete.push_back(id);
        }
    }
}

#[cfg(test)]
mod tests;
