//! An object's two series of keyframes, and how each new version becomes a keyframe or a sample.
//!
//! Viewers at the full rate get the *fast* series, with samples in between. Slowed viewers get only the
//! *slow* one, which has about two a second. A keyframe is written as its difference from the one that a
//! viewer holds, which for nearly all is the one before in its series.

use bytes::Bytes;

use super::bits::Bits;
use super::keyframe::{ID_BITS, Keyframe, SAMPLE_AGE_MAX, SAMPLE_ORDER};
use super::row::{COLUMNS, Layout, put_difference, round_toward};
use super::states::States;
use super::trend::Trend;
use crate::cache::prefetch;
use crate::wire::object::Object;

/// A new keyframe is made once samples have spent this many bits on correcting the last one.
const CORRECTION_BITS_MAX: usize = 72;
const IDS: usize = 1 << ID_BITS;

/// What a viewer holds once it has had a keyframe.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Held {
    /// Tells the keyframe from all others of this object. Zero is none.
    pub(super) serial: u32,
    pub(super) state_version: u64,
}

/// A keyframe and its state, for viewers that hold `from`.
#[derive(Debug, Default)]
pub(super) struct Encoding {
    pub(super) from: Option<Held>,
    pub(super) state_version: u64,
    pub(super) bits: Bits,
}

/// A version, as its difference from the newest fast keyframe.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Sample {
    pub(super) bits: u64,
    pub(super) clock: u64,
    /// Zero if the version is that keyframe itself.
    pub(super) count: u8,
    /// A viewer that holds another keyframe with the same id will see that the sample is not for that one.
    pub(super) may_go_by_datagram: bool,
}

#[derive(Debug)]
pub(super) struct Entry {
    pub(super) held: Held,
    pub(super) keyframe: Keyframe,
    /// Of a fast keyframe.
    pub(super) clock: Option<u64>,
    state: Bytes,
    /// By the serial of the keyframe that a viewer holds, or zero.
    encodings: Vec<(u32, Bits)>,
}

#[derive(Debug, Default)]
struct Series {
    newest: Option<Entry>,
    previous: Option<Box<Entry>>,
}

impl Series {
    fn push(&mut self, entry: Entry) {
        let old = self.newest.replace(entry).map(|old| Entry { encodings: Vec::new(), ..old });
        self.previous = old.map(Box::new);
    }

    fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.newest.iter().chain(self.previous.as_deref())
    }
}

#[derive(Debug, Default)]
pub(super) struct Keyframes {
    /// `None` while the object must travel as exact updates.
    layout: Option<Layout>,
    version: u64,
    state_version: u64,
    state: Bytes,
    states: States,
    trend: Trend,
    fast: Series,
    slow: Series,
    serials: u32,
    fast_count: usize,
    /// The clock of the last fast keyframe with each id.
    clocks: [Option<u64>; IDS],
    /// That of the last earlier keyframe with the same id as the newest.
    namesake_clock: Option<u64>,
    correction_bits: usize,
}

impl Keyframes {
    /// Takes a new version. False if it must travel as an exact update.
    #[inline]
    pub(super) fn observe(&mut self, object: &Object) -> bool {
        let quantised = Layout::of(&object.motion);
        let layout = quantised.as_ref().map(|(layout, _)| *layout);
        if layout != self.layout || object.version <= self.version {
            self.trend.clear();
        }
        let has_state = self.layout.is_some() && self.state_version == object.state_version;
        (self.layout, self.version) = (layout, object.version);
        let Some((_, row)) = quantised else { return false };
        self.trend.push(object.version, row);
        if !has_state {
            (self.state_version, self.state) = (object.state_version, object.state.clone());
            self.states.push(object.state_version, &object.state);
        }
        true
    }

    /// Forgets all but what keeps new keyframes apart from those that viewers may still hold.
    pub(super) fn restart(&mut self) {
        (self.fast, self.slow, self.layout) = Default::default();
        self.states.clear();
    }

    pub(super) fn newest(&self, is_slow: bool) -> Option<&Entry> {
        if is_slow { self.slow.newest.as_ref() } else { self.fast.newest.as_ref() }
    }

    /// Starts to load what `sample` will read.
    #[inline]
    pub(super) fn prefetch(&self) {
        prefetch(&self.fast);
    }

    /// The newest keyframe of a series, for a viewer that holds the keyframe `serial` and perhaps a state.
    /// Its `from` is set only if the viewer holds the keyframe before it, as nearly all do.
    pub(super) fn encode(
        &mut self,
        is_slow: bool,
        serial: u32,
        state: Option<u64>,
    ) -> Option<Encoding> {
        let (series, other) =
            if is_slow { (&mut self.slow, &self.fast) } else { (&mut self.fast, &self.slow) };
        let (entry, previous) = (series.newest.as_mut()?, series.previous.as_deref());
        let base = previous.into_iter().chain(other.entries()).find(|it| it.held.serial == serial);
        let base_serial = base.map_or(0, |base| base.held.serial);
        let mut bits = match entry.encodings.iter().find(|(held, _)| *held == base_serial) {
            Some((_, bits)) => bits.clone(),
            None => {
                let bits = entry.keyframe.encode(base.map(|base| &base.keyframe));
                entry.encodings.push((base_serial, bits.clone()));
                bits
            }
        };
        let state_version = entry.held.state_version;
        bits.put_flag(state != Some(state_version));
        if state != Some(state_version) {
            bits.put_number(entry.keyframe.version - state_version, 2);
            // A slowed viewer's state may be older than any that `states` has kept.
            let older = previous.map(|it| (it.held.state_version, &*it.state));
            bits.append(self.states.patch(state, (state_version, &entry.state), older));
        }
        let held = state.map(|state_version| Held { serial, state_version });
        let from = held.filter(|held| previous.is_some_and(|it| it.held == *held));
        Some(Encoding { from, state_version, bits })
    }

    fn entry(&mut self, keyframe: Keyframe, clock: Option<u64>) -> Entry {
        self.serials = self.serials.wrapping_add(1).max(1);
        let held = Held { serial: self.serials, state_version: self.state_version };
        Entry { held, keyframe, clock, state: self.state.clone(), encodings: Vec::new() }
    }

    /// Its rates are those of the line from the last one, which cost no bits.
    pub(super) fn make_slow(&mut self) {
        let Some(layout) = self.layout else { return };
        let (version, zeros) = (self.version, [0; COLUMNS]);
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

    /// Encodes the newest version as a sample, or makes it a fast keyframe.
    ///
    /// A sample gives its version as a *clock*, which rises by one with each version. A keyframe sets its
    /// object's clock forward to `game_clock`. Objects that tick together so have equal clocks, whatever
    /// their versions, and a block needs no bits to repeat it.
    pub(super) fn sample(&mut self, game_clock: &mut u64) -> Sample {
        let last = self.fast.newest.as_ref();
        let age = last.map_or(0, |last| self.version - last.keyframe.version);
        let own_clock = last.and_then(|last| last.clock).map(|it| it + age.min(SAMPLE_AGE_MAX + 1));
        let clock = own_clock.unwrap_or(0);
        let sample = match self.correct(age) {
            Some((bits, count)) => {
                let is_distinct = |namesake: u64| clock - namesake > SAMPLE_AGE_MAX;
                let may_go_by_datagram = self.namesake_clock.is_none_or(is_distinct);
                Sample { bits, clock, count: count as u8, may_go_by_datagram }
            }
            None => {
                let clock = clock.max(*game_clock);
                self.make_fast(clock);
                Sample { clock, ..Sample::default() }
            }
        };
        *game_clock = sample.clock.max(*game_clock);
        sample
    }

    /// The bits of a sample that lies `age` versions after the newest fast keyframe, unless a new keyframe is due.
    #[inline]
    fn correct(&mut self, age: u64) -> Option<(u64, u32)> {
        let Entry { keyframe, held, .. } = self.fast.newest.as_ref()?;
        if (Some(keyframe.layout), held.state_version) != (self.layout, self.state_version)
            || !(1..=SAMPLE_AGE_MAX).contains(&age)
        {
            return None;
        }
        let predicted = keyframe.predict(age);
        let row = round_toward(self.trend.newest(), &predicted);
        let id = u64::from(keyframe.id?);
        if row == predicted {
            return Some((id, ID_BITS + 1));
        }
        let mut bits = Bits::default();
        bits.put(id | 1 << ID_BITS, ID_BITS + 1);
        put_difference(&mut bits, &row, &predicted, SAMPLE_ORDER);
        self.correction_bits += bits.len();
        bits.as_word().filter(|_| self.correction_bits <= CORRECTION_BITS_MAX)
    }

    fn make_fast(&mut self, clock: u64) {
        let Some(layout) = self.layout else { return };
        let id = self.fast_count % IDS;
        self.fast_count += 1;
        (self.namesake_clock, self.correction_bits) = (self.clocks[id].replace(clock), 0);
        let values = self.trend.newest().map(|steps| steps.round() as i64);
        let (slopes, curves) = self.trend.rates();
        let keyframe =
            Keyframe { version: self.version, id: Some(id as u8), layout, values, slopes, curves };
        let entry = self.entry(keyframe, Some(clock));
        self.fast.push(entry);
    }
}
