//! Encodes one object's versions, once for all its viewers.
//!
//! There are two series of keyframes. Viewers at the full rate get the *fast* one, with samples in between.
//! Slowed viewers get only the *slow* one, which has about two a second. A keyframe is written as its
//! difference from the one that a viewer holds, which for nearly all is the one before in its series.

use std::time::Duration;

use bytes::Bytes;

use super::bits::Bits;
use super::blocks::Blocks;
use super::keyframe::{ID_BITS, Keyframe, SAMPLE_AGE_MAX, SAMPLE_ORDER};
use super::row::{COLUMNS, Layout, put_difference, round_toward};
use super::states::States;
use super::trend::Trend;
use crate::cache::prefetch;
use crate::time::Time;
use crate::wire::lanes::Outbox;
use crate::wire::object::{Object, Sent};

/// A new keyframe is made once samples have spent this many bits on correcting the last one.
const CORRECTION_BITS_MAX: usize = 72;
const IDS: usize = 1 << ID_BITS;

/// One client that is sent an object, in one batch.
pub struct Viewer<'a> {
    pub now: Time,
    pub alias: u64,
    pub sent: &'a mut Sent,
    pub blocks: &'a mut Blocks,
    pub outbox: &'a mut Outbox,
}

/// A keyframe, and what its viewers are sent with it.
#[derive(Debug)]
struct Entry {
    /// Tells it from all others of this object. Never zero.
    serial: u32,
    keyframe: Keyframe,
    clock: Option<u64>,
    state_version: u64,
    state: Bytes,
    /// By the serial of the keyframe that a viewer holds, or zero.
    encodings: Vec<(u32, Bits)>,
}

/// All the bits of a series' newest keyframe for a viewer that holds the one before, as nearly all do.
#[derive(Debug, Default)]
struct Usual {
    /// The serial of the keyframe that such a viewer holds, and its `state_version`.
    holds: Option<(u32, u64)>,
    clock: Option<u64>,
    state_version: u64,
    bits: Bits,
}

/// What most viewers read of a series, where they find it without following a pointer.
#[derive(Debug, Default)]
struct Head {
    serial: u32,
    version: u64,
    usual: Usual,
}

#[derive(Debug, Default)]
struct Series {
    head: Head,
    newest: Option<Box<Entry>>,
    previous: Option<Box<Entry>>,
}

/// When slowed viewers are next sent an object.
#[derive(Clone, Copy, Debug, Default)]
pub struct SlowPace {
    /// That of the newest slow keyframe.
    version: u64,
    due: Time,
}

impl SlowPace {
    /// When `send_slowly` next has something for a viewer that was last sent `version`.
    #[inline]
    pub fn due(self, version: u64) -> Time {
        if self.version > version { Time::default() } else { self.due }
    }
}

impl Series {
    fn push(&mut self, entry: Entry) {
        self.head =
            Head { serial: entry.serial, version: entry.keyframe.version, usual: Usual::default() };
        self.previous = self.newest.replace(Box::new(entry));
        if let Some(previous) = &mut self.previous {
            previous.encodings = Vec::new();
        }
    }

    fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.newest.iter().chain(&self.previous).map(|entry| &**entry)
    }
}

/// The newest version, as a difference from the fast series.
#[derive(Debug, Default)]
struct Sample {
    bits: Bits,
    clock: u64,
    /// It is of the newest version.
    is_fresh: bool,
    /// A viewer that holds another keyframe with the same id will see that the sample is not for that one.
    may_go_by_datagram: bool,
}

#[derive(Debug, Default)]
struct Newest {
    version: u64,
    slow_due: Time,
}

#[derive(Debug, Default)]
#[repr(C)] // What each viewer reads comes first, in few cache lines.
pub struct Encoder {
    sample: Sample,
    newest: Newest,
    slow: Series,
    fast: Series,
    state_version: u64,
    /// `None` while the object must travel as exact updates.
    layout: Option<Layout>,
    state: Bytes,
    states: States,
    serials: u32,
    fast_count: usize,
    /// The clock of the last fast keyframe with each id.
    clocks: [Option<u64>; IDS],
    /// That of the last earlier keyframe with the same id as the newest.
    namesake_clock: Option<u64>,
    correction_bits: usize,
    trend: Trend,
}

impl Encoder {
    /// The usual time between two slow keyframes. A little under half a second, so that no viewer gets fewer than two a second.
    pub const SLOW_INTERVAL: Duration = Duration::from_millis(440);

    /// Takes a new version. False if it must travel as an exact update, and not through this encoder.
    pub fn observe(&mut self, object: &Object) -> bool {
        let quantised = Layout::of(&object.motion);
        let layout = quantised.map(|(layout, _)| layout);
        if layout != self.layout || object.version <= self.newest.version {
            self.trend.clear();
        }
        (self.layout, self.newest.version, self.sample.is_fresh) = (layout, object.version, false);
        let Some((_, row)) = quantised else { return false };
        self.trend.push(object.version, row);
        (self.state_version, self.state) = (object.state_version, object.state.clone());
        self.states.push(object.state_version, &object.state);
        true
    }

    /// Before the first version of a new manager, whose numbers need not follow the last one's.
    pub fn restart(&mut self) {
        (self.fast, self.slow, self.layout) = Default::default();
        self.states.clear();
    }

    /// Sends the newest version. `clock` is shared by all objects of a game: see `refresh`.
    #[inline]
    pub fn send(&mut self, viewer: Viewer<'_>, must_arrive: bool, clock: &mut u64) {
        if !self.sample.is_fresh {
            self.refresh(clock);
        }
        let Viewer { now, alias, sent, blocks, outbox } = viewer;
        let needs_keyframe = sent.keyframe != self.fast.head.serial;
        // A datagram would overtake its keyframe. And a rare update is cheaper sent once than repeated.
        let is_reliable = must_arrive
            || needs_keyframe
            || now >= sent.at + Sent::REST
            || !self.sample.may_go_by_datagram;
        if needs_keyframe {
            self.send_keyframe(false, Viewer { now, alias, sent, blocks, outbox });
        }
        if self.newest.version > self.fast.head.version {
            blocks.sample(alias, self.sample.clock, &self.sample.bits, is_reliable, outbox);
        }
        sent.note(
            now,
            self.newest.version,
            is_reliable || self.newest.version == self.fast.head.version,
        );
    }

    /// Starts to load what `send` or `send_slowly` will read.
    #[inline]
    pub fn prefetch(&self, is_slow: bool) {
        if is_slow {
            prefetch(&self.newest);
            prefetch(&self.slow.head);
        } else {
            prefetch(&self.sample);
            prefetch(&self.newest);
            prefetch(&self.fast.head.version);
        }
    }

    /// It changes only in `send_slowly` and `restart`.
    #[inline]
    pub fn slow_pace(&self) -> SlowPace {
        SlowPace { version: self.slow.head.version, due: self.newest.slow_due }
    }

    /// Sends the newest slow keyframe, which is made at most once an `interval`. The viewer must lack the
    /// newest version, and be due by `slow_pace`.
    #[inline]
    pub fn send_slowly(&mut self, viewer: Viewer<'_>, interval: Duration) {
        let now = viewer.now;
        if now >= self.newest.slow_due && self.newest.version > self.slow.head.version {
            self.make_slow_keyframe();
            // Batches come a little late, which must not add up.
            self.newest.slow_due = (self.newest.slow_due + interval).max(now + interval / 2);
        }
        viewer.sent.note(now, self.slow.head.version, true);
        self.send_keyframe(true, viewer);
    }

    #[inline]
    fn send_keyframe(&mut self, is_slow: bool, viewer: Viewer<'_>) {
        let Head { serial, usual, .. } = if is_slow { &self.slow.head } else { &self.fast.head };
        let holds = viewer.sent.sure_state().map(|state| (viewer.sent.keyframe, state));
        if holds.is_none() || holds != usual.holds {
            return self.encode_keyframe(is_slow, viewer);
        }
        viewer.blocks.keyframe(viewer.alias, usual.clock, viewer.outbox).append(&usual.bits);
        viewer.sent.note_keyframe(*serial, usual.state_version);
    }

    #[inline(never)]
    fn encode_keyframe(&mut self, is_slow: bool, viewer: Viewer<'_>) {
        let Viewer { alias, sent, blocks, outbox, .. } = viewer;
        let series = if is_slow { &self.slow } else { &self.fast };
        let Some(entry) = &series.newest else { return };
        let find = |serial| entry.encodings.iter().position(|(held, _)| *held == serial);
        let found = find(sent.keyframe).ok_or(()).or_else(|()| {
            let held = self.slow.entries().chain(self.fast.entries());
            let held = held.filter(|held| held.serial == sent.keyframe).last();
            let serial = held.map_or(0, |held| held.serial);
            find(serial).ok_or_else(|| (serial, entry.keyframe.encode(held.map(|it| &it.keyframe))))
        });
        let series = if is_slow { &mut self.slow } else { &mut self.fast };
        let Some(entry) = &mut series.newest else { return };
        let index = found.unwrap_or_else(|encoding| {
            entry.encodings.push(encoding);
            entry.encodings.len() - 1
        });
        let mut bits = entry.encodings[index].1.clone();
        let has_state = sent.sure_state() != Some(entry.state_version);
        bits.put_flag(has_state);
        if has_state {
            bits.put_number(entry.keyframe.version - entry.state_version, 2);
            // A slowed viewer's state may be older than any that `states` has kept.
            let older = series.previous.as_ref().map(|it| (it.state_version, &*it.state));
            bits.append(self.states.patch(
                sent.sure_state(),
                (entry.state_version, &entry.state),
                older,
            ));
        }
        blocks.keyframe(alias, entry.clock, outbox).append(&bits);
        let holds = sent.sure_state().map(|state| (sent.keyframe, state));
        if holds.is_some()
            && holds == series.previous.as_ref().map(|it| (it.serial, it.state_version))
        {
            series.head.usual =
                Usual { holds, clock: entry.clock, state_version: entry.state_version, bits };
        }
        sent.note_keyframe(entry.serial, entry.state_version);
    }

    fn entry(&mut self, keyframe: Keyframe, clock: Option<u64>) -> Entry {
        self.serials = self.serials.wrapping_add(1).max(1);
        let (state_version, state) = (self.state_version, self.state.clone());
        Entry { serial: self.serials, keyframe, clock, state_version, state, encodings: Vec::new() }
    }

    /// Its rates are those of the line from the last one, which cost no bits.
    fn make_slow_keyframe(&mut self) {
        let Some(layout) = self.layout else { return };
        let (version, zeros) = (self.newest.version, [0; COLUMNS]);
        let last = self.slow.newest.as_ref().map(|entry| &entry.keyframe);
        let (values, slopes) = match last.filter(|last| last.layout == layout) {
            Some(last) => {
                let age = version - last.version;
                let values = round_toward(self.trend.newest(), &last.predict(age));
                (values, last.slopes_to(&values, age))
            }
            None => (round_toward(self.trend.newest(), &zeros), zeros),
        };
        let entry =
            self.entry(Keyframe { version, id: None, layout, values, slopes, curves: zeros }, None);
        self.slow.push(entry);
    }

    /// Encodes the newest version as a sample, or makes it a keyframe.
    ///
    /// A sample gives its version as a *clock*, which rises by one with each version. A keyframe sets its
    /// object's clock forward to that of the game. Objects that tick together so have equal clocks,
    /// whatever their versions, and a block needs no bits to repeat it.
    #[inline(never)]
    fn refresh(&mut self, clock: &mut u64) {
        let Some(layout) = self.layout else { return };
        let last = self.fast.newest.as_deref();
        let age = self.newest.version - self.fast.head.version;
        let own_clock = last.and_then(|last| last.clock).map(|it| it + age.min(SAMPLE_AGE_MAX + 1));
        let usable = last.filter(|last| {
            (last.keyframe.layout, last.state_version) == (layout, self.state_version)
                && age <= SAMPLE_AGE_MAX
        });
        let sample = &mut self.sample;
        (sample.is_fresh, sample.clock) = (true, own_clock.unwrap_or(0));
        if let Some(Entry { keyframe, .. }) = usable {
            let predicted = keyframe.predict(age);
            let row = round_toward(self.trend.newest(), &predicted);
            sample.bits.clear();
            sample.bits.put(keyframe.id.unwrap_or(0).into(), ID_BITS);
            sample.bits.put_flag(row != predicted);
            if row != predicted {
                put_difference(&mut sample.bits, &row, &predicted, SAMPLE_ORDER);
                self.correction_bits += sample.bits.len();
            }
            sample.may_go_by_datagram =
                self.namesake_clock.is_none_or(|earlier| sample.clock - earlier > SAMPLE_AGE_MAX);
        }
        if usable.is_none() || self.correction_bits > CORRECTION_BITS_MAX {
            self.sample.clock = self.sample.clock.max(*clock);
            self.make_fast_keyframe(layout);
        }
        *clock = self.sample.clock.max(*clock);
    }

    fn make_fast_keyframe(&mut self, layout: Layout) {
        let (id, clock) = (self.fast_count % IDS, self.sample.clock);
        self.fast_count += 1;
        (self.namesake_clock, self.correction_bits) = (self.clocks[id].replace(clock), 0);
        let values = self.trend.newest().map(|steps| steps.round() as i64);
        let (slopes, curves) = self.trend.rates();
        let keyframe = Keyframe {
            version: self.newest.version,
            id: Some(id as u8),
            layout,
            values,
            slopes,
            curves,
        };
        let entry = self.entry(keyframe, Some(clock));
        self.fast.push(entry);
    }
}
