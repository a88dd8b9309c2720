//! The subscriptions, watches and budget that the game wants, kept for a resume.

use std::collections::{BTreeMap, BTreeSet};

use vast_core::error::{Error, ErrorKind};
use vast_core::settings::check_limit;
use vast_core::wire::client::Up;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Key {
    Subscription(u32),
    Watch(u32),
}

/// A subscription or a watch as the game last set it, and the request that did so.
#[derive(Debug)]
struct Desired {
    request: u64,
    message: Up,
    /// A matcher has granted it. A second resume may ask for it again before the game has been told.
    is_granted: bool,
}

#[derive(Debug, Default)]
pub(super) struct Interest {
    desired: BTreeMap<Key, Desired>,
    /// For each unanswered request, what it replaced. That comes back if the request is refused.
    replaced: BTreeMap<u64, (Key, Option<Desired>)>,
    /// The watches that are in effect, and whose `Watched` the game has yet to get.
    pub(super) filling: BTreeSet<u32>,
    pub(super) budget: Option<Up>,
}

impl Interest {
    pub(super) fn check_room(&self, key: Key, subscriptions_max: u32) -> Result<(), Error> {
        let count = self.desired.len() + usize::from(!self.desired.contains_key(&key));
        check_limit("subscriptions_max", count as u64, subscriptions_max.into())
    }

    pub(super) fn check_exists(&self, key: Key) -> Result<(), Error> {
        if self.desired.contains_key(&key) {
            return Ok(());
        }
        let what = if matches!(key, Key::Watch(_)) { "watch" } else { "subscription" };
        Err(Error::new(ErrorKind::NotFound, format!("there is no such {what}; has it ended?")))
    }

    pub(super) fn set(&mut self, key: Key, request: u64, message: Up) {
        let old = self.desired.insert(key, Desired { request, message, is_granted: false });
        self.replaced.insert(request, (key, old));
    }

    pub(super) fn remove(&mut self, key: Key) {
        self.desired.remove(&key);
        if let Key::Watch(id) = key {
            self.filling.remove(&id);
        }
    }

    /// Before the `answer` that grants a request of the game: a watch now waits for its `Watched`.
    pub(super) fn begin_filling(&mut self, request: u64) {
        if let Some(&(key @ Key::Watch(id), _)) = self.replaced.get(&request)
            && let Some(desired) = self.desired.get_mut(&key)
            && (desired.request != request || !std::mem::replace(&mut desired.is_granted, true))
        {
            self.filling.insert(id);
        }
    }

    /// Whether the request was to set a subscription or a watch.
    pub(super) fn answer(&mut self, request: u64, is_granted: bool) -> bool {
        let Some((key, old)) = self.replaced.remove(&request) else { return false };
        if !is_granted && self.desired.get(&key).is_some_and(|entry| entry.request == request) {
            self.desired.remove(&key);
            self.desired.extend(old.map(|old| (key, old)));
        }
        true
    }

    /// Takes back an unanswered request, and returns the message that undoes it at the matcher.
    pub(super) fn withdraw(&mut self, request: u64, undo: u64) -> Option<Up> {
        let (key, _) = *self.replaced.get(&request)?;
        self.desired.get(&key).filter(|entry| entry.request == request)?;
        self.answer(request, false);
        Some(match (self.desired.get(&key), key) {
            (Some(old), _) => old.message.clone(),
            (None, Key::Subscription(id)) => Up::Unsubscribe { request: undo, id },
            (None, Key::Watch(id)) => Up::Unwatch { request: undo, id },
        })
    }

    /// For a new matcher, which has granted nothing.
    pub(super) fn reopen(&mut self) {
        self.replaced =
            self.desired.iter().map(|(&key, entry)| (entry.request, (key, None))).collect();
    }

    /// The requests of the watches that take only servers' objects.
    pub(super) fn for_servers(&self) -> Vec<u64> {
        let is_for_servers = |entry: &&Desired| {
            matches!(entry.message, Up::Watch { is_for_servers: Some(true), .. })
        };
        self.desired.values().filter(is_for_servers).map(|entry| entry.request).collect()
    }

    /// The requests that tell a new matcher everything.
    pub(super) fn requests(&self) -> impl Iterator<Item = (u64, &Up)> {
        self.desired.values().map(|entry| (entry.request, &entry.message))
    }
}
