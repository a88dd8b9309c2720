//! Finds the publisher behind each alias, and drops messages that are repeats or out of date.
//!
//! A *mark* is the highest seq delivered so far. Each publisher has one for its reliable messages,
//! and one for each of its channels.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bytes::Bytes;
use vast_core::cache::prefetch_rows;
use vast_core::collections::Map;
use vast_core::grants::Role;
use vast_core::name::Name;
use vast_core::sabotage::Sabotage;
use vast_core::time::Time;

use crate::event::Origin;

/// How long an unused mark is kept: longer than any resume that could repeat a message.
const RETENTION: Duration = Duration::from_secs(120);
const SWEEP_INTERVAL: Duration = Duration::from_secs(30);
/// Past this many marks without an alias, the older half is forgotten early.
const IDLE_MARKS_MAX: usize = 1 << 17;
const EARLY_BYTES_MAX: usize = 1 << 20;
/// What an early message weighs beside its payload.
const EARLY_ENTRY_BYTES: usize = 128;

#[derive(Debug)]
struct Kept<T> {
    value: Arc<T>,
    used: Time,
}

#[derive(Debug, Default)]
pub(crate) struct Sources {
    aliases: Map<u64, Alias>,
    origins: Map<(Name, Time, Name, Role), Kept<Origin>>,
    publishers: Map<(Name, Time), Kept<AtomicU64>>,
    sweep_at: Time,
    sweep_size: usize,
    /// Unreliable messages that overtook their `Source`.
    early: Map<u64, Vec<(u64, Bytes)>>,
    early_bytes: usize,
}

/// Raises `mark` to `seq`, and tells whether it was lower.
#[inline]
fn advance(mark: &AtomicU64, seq: u64) -> bool {
    let is_new = seq > mark.load(Relaxed);
    if is_new {
        mark.store(seq, Relaxed);
    }
    is_new
}

/// Keeps a copy of its origin's mark, written back on drop, to save each message a cache miss.
#[derive(Debug)]
pub(crate) struct Alias {
    pub(crate) origin: Arc<Origin>,
    last: u64,
}

impl Alias {
    /// Whether the message is to be delivered.
    #[inline]
    pub(crate) fn admit(&mut self, seq: u64, reliable: bool) -> bool {
        let is_newest = seq > self.last;
        self.last = self.last.max(seq);
        if reliable { advance(&self.origin.last_reliable, seq) } else { is_newest }
    }
}

impl Drop for Alias {
    fn drop(&mut self) {
        advance(&self.origin.last, self.last);
    }
}

impl Sources {
    #[inline]
    pub(crate) fn get_mut(&mut self, alias: u64) -> Option<&mut Alias> {
        self.aliases.get_mut(&alias)
    }

    #[inline]
    pub(crate) fn prefetch(&self) {
        prefetch_rows(&self.aliases);
    }

    /// Returns the messages that waited for this alias.
    pub(crate) fn define(
        &mut self,
        now: Time,
        alias: u64,
        (from, login, channel, role): (Name, Time, Name, Role),
    ) -> Vec<(u64, Bytes)> {
        let last_reliable = self.publisher(now, &from, login).clone();
        let kept =
            self.origins.entry((from.clone(), login, channel.clone(), role)).or_insert_with(|| {
                let origin = Origin { from, role, channel, last: AtomicU64::new(0), last_reliable };
                Kept { value: Arc::new(origin), used: now }
            });
        kept.used = now;
        let origin = kept.value.clone();
        self.aliases.remove(&alias);
        self.aliases.insert(alias, Alias { last: origin.last.load(Relaxed), origin });
        let early = self.early.remove(&alias).unwrap_or_default();
        self.early_bytes -= early.iter().map(|(_, payload)| weight(payload)).sum::<usize>();
        early
    }

    pub(crate) fn admit_unicast(&mut self, now: Time, from: &Name, login: Time, seq: u64) -> bool {
        advance(self.publisher(now, from, login), seq)
    }

    fn publisher(&mut self, now: Time, from: &Name, login: Time) -> &Arc<AtomicU64> {
        if now >= self.sweep_at || self.origins.len() + self.publishers.len() > self.sweep_size {
            self.sweep(now);
        }
        let new = || Kept { value: Arc::default(), used: now };
        let kept = self.publishers.entry((from.clone(), login)).or_insert_with(new);
        kept.used = now;
        &kept.value
    }

    fn sweep(&mut self, now: Time) {
        sweep(&mut self.origins, now);
        sweep(&mut self.publishers, now);
        self.sweep_at = now + SWEEP_INTERVAL;
        self.sweep_size = self.origins.len() + self.publishers.len() + IDLE_MARKS_MAX / 2;
    }

    pub(crate) fn forget(&mut self, alias: u64) {
        self.aliases.remove(&alias);
    }

    pub(crate) fn keep_early(&mut self, alias: u64, seq: u64, payload: Bytes) {
        if self.early_bytes >= EARLY_BYTES_MAX {
            // Messages that came after their alias was forgotten would otherwise stay for ever.
            self.drop_early();
        }
        self.early_bytes += weight(&payload);
        self.early.entry(alias).or_default().push((seq, payload));
    }

    pub(crate) fn drop_early(&mut self) {
        self.early.clear();
        self.early_bytes = 0;
    }

    /// The connection that the aliases belong to has ended.
    pub(crate) fn drop_aliases(&mut self) {
        self.aliases.clear();
        self.drop_early();
        if Sabotage::ForgetSeqs.is_on() {
            *self = Self::default();
        }
    }
}

fn weight(payload: &Bytes) -> usize {
    payload.len() + EARLY_ENTRY_BYTES
}

/// Removes old rows. A row's age counts from the first sweep that finds it no longer referred to.
fn sweep<K, T>(table: &mut Map<K, Kept<T>>, now: Time) {
    let mut idle = Vec::new();
    for kept in table.values_mut() {
        if Arc::strong_count(&kept.value) > 1 {
            kept.used = Time::from_micros(u64::MAX);
        } else {
            kept.used = kept.used.min(now);
            idle.push(kept.used);
        }
    }
    let mut horizon = now - RETENTION;
    if idle.len() > IDLE_MARKS_MAX {
        let middle = idle.len() / 2;
        horizon = horizon.max(*idle.select_nth_unstable(middle).1 + Duration::from_micros(1));
    }
    table.retain(|_, kept| kept.used >= horizon);
}
