//! Sends one object's versions to its viewers, from bits that are encoded once for all of them.
//!
//! An `Encoder` is one cache line with what a sample needs, so that a flat array of them stays in the
//! cache. The keyframes are behind a pointer.

use std::time::Duration;

use super::blocks::{Blocks, OpenDatagram};
use super::series::{Encoding, Held, Keyframes, Sample};
use crate::cache::prefetch;
use crate::time::Time;
use crate::wire::lanes::Outbox;
use crate::wire::object::Object;
use crate::wire::sent::{PackedSent, Sent};

/// Objects get their slow keyframes in groups of so many aliases, since an entry that follows the alias
/// before it takes the fewest bits.
const SLOW_GROUP: u64 = 64;
/// The groups take turns, at so many points of the interval.
const SLOW_PHASES: u64 = 16;

/// One client that is sent an object, in one batch.
pub struct Viewer<'a> {
    pub now: Time,
    pub alias: u64,
    pub sent: &'a mut Sent,
    pub blocks: &'a mut Blocks,
    pub outbox: &'a mut Outbox,
}

/// How the newest version travels.
#[derive(Clone, Copy, Debug, Default)]
enum Newest {
    #[default]
    Exact,
    /// No viewer has needed it yet.
    Unencoded,
    Encoded(Sample),
}

#[derive(Debug, Default)]
#[repr(C, align(64))] // What most viewers read comes first.
struct Stored {
    /// The newest keyframe of each series, for a viewer that holds the one before.
    usual: [Encoding; 2],
    fast_clock: u64,
    keyframes: Keyframes,
}

impl Stored {
    /// Gives the `state_version` that the viewer then has.
    #[inline(never)]
    fn encode_keyframe(
        &mut self,
        is_slow: bool,
        (serial, state): (u32, Option<u64>),
        (alias, clock): (u64, Option<u64>),
        blocks: &mut Blocks,
        outbox: &mut Outbox,
    ) -> u64 {
        let Some(encoding) = self.keyframes.encode(is_slow, serial, state) else { return 0 };
        blocks.keyframe(alias, clock, &encoding.bits, outbox);
        let state_version = encoding.state_version;
        if encoding.from.is_some() {
            self.usual[usize::from(is_slow)] = encoding;
        }
        state_version
    }
}

#[derive(Debug, Default)]
#[repr(align(64))]
pub struct Encoder {
    version: u64,
    newest: Newest,
    /// That of the newest slow keyframe.
    slow_version: u64,
    slow_due: Time,
    /// Of the newest keyframe in the fast series and in the slow.
    serials: [u32; 2],
    /// Kept even while the object is exact, since viewers may still hold its keyframes.
    stored: Option<Box<Stored>>,
}

const _: () = assert!(size_of::<Encoder>() == 64);

impl Encoder {
    /// The usual time between two slow keyframes. A little under half a second, so that no viewer gets fewer than two a second.
    pub const SLOW_INTERVAL: Duration = Duration::from_millis(465);

    /// Takes a new version. False if it must travel as an exact update, and not through this encoder.
    #[inline]
    pub fn observe(&mut self, object: &Object) -> bool {
        if object.motion.precision.position.is_some() {
            self.stored.get_or_insert_default();
        }
        let is_compact = self.stored.as_mut().is_some_and(|it| it.keyframes.observe(object));
        self.version = object.version;
        self.newest = if is_compact { Newest::Unencoded } else { Newest::Exact };
        is_compact
    }

    /// What `observe` last gave.
    #[inline]
    pub fn is_compact(&self) -> bool {
        !matches!(self.newest, Newest::Exact)
    }

    /// Before the first version of a new manager, whose numbers need not follow the last one's.
    pub fn restart(&mut self) {
        *self = Self { stored: self.stored.take(), ..Self::default() };
        if let Some(stored) = &mut self.stored {
            stored.usual = Default::default();
            stored.keyframes.restart();
        }
    }

    /// Starts to load what the first `send` of a version will read.
    #[inline]
    pub fn prefetch(&self) {
        if let (Newest::Unencoded, Some(stored)) = (&self.newest, &self.stored) {
            stored.keyframes.prefetch();
            prefetch(&stored.usual[0]);
        }
    }

    /// Sends the newest version. `clock` is shared by all objects of a game.
    #[inline(always)]
    pub fn send(&mut self, viewer: Viewer<'_>, must_arrive: bool, clock: &mut u64) {
        let sample = match self.newest {
            Newest::Encoded(sample) => sample,
            _ => self.encode_sample(clock),
        };
        let Viewer { now, alias, sent, blocks, outbox } = viewer;
        let Sample { bits, clock, count, may_go_by_datagram } = sample;
        let needs_keyframe = sent.keyframe != self.serials[0];
        // A datagram would overtake its keyframe. And a rare update is cheaper sent once than repeated.
        let is_reliable =
            must_arrive || needs_keyframe || !may_go_by_datagram || now >= sent.at + Sent::REST;
        if needs_keyframe {
            self.send_keyframe(false, Viewer { now, alias, sent, blocks, outbox });
        }
        if count > 0 {
            blocks.sample(alias, clock, (bits, count.into()), is_reliable, outbox);
        }
        sent.note(now, self.version, is_reliable);
    }

    /// A faster `send` for the usual case, which is a sample that fits `datagram`. It gives the number of
    /// versions since the viewer's last, or `None` if it has done nothing.
    #[inline(always)]
    pub fn send_sample(
        &self,
        alias: u64,
        sent: &mut PackedSent,
        now: Time,
        datagram: &mut OpenDatagram<'_>,
    ) -> Option<u32> {
        let Newest::Encoded(Sample { bits, clock, count, may_go_by_datagram: true }) = self.newest
        else {
            return None;
        };
        (sent.follows(self.serials[0], now) && datagram.add(alias, clock, (bits, count.into())))
            .then(|| sent.note_datagram(now, self.version))
    }

    /// When `send_slowly` next has something for a viewer that was last sent `version`.
    #[inline]
    pub fn slow_due(&self, version: u64) -> Time {
        if self.slow_version > version { Time::default() } else { self.slow_due }
    }

    /// Sends the newest slow keyframe, which is made about once an `interval`. The viewer must lack the
    /// newest version, and be due by `slow_due`.
    #[inline(always)]
    pub fn send_slowly(&mut self, viewer: Viewer<'_>, interval: Duration) {
        if viewer.now >= self.slow_due && self.version > self.slow_version {
            self.make_slow_keyframe(viewer.alias, viewer.now, interval);
        }
        viewer.sent.note(viewer.now, self.slow_version, true);
        self.send_keyframe(true, viewer);
    }

    #[inline(always)]
    fn send_keyframe(&mut self, is_slow: bool, viewer: Viewer<'_>) {
        let Viewer { alias, sent, blocks, outbox, .. } = viewer;
        let (series, serial, state) = (usize::from(is_slow), sent.keyframe, sent.sure_state());
        let Some(stored) = &mut self.stored else { return };
        let (usual, clock) = (&stored.usual[series], (!is_slow).then_some(stored.fast_clock));
        let held = state.map(|state_version| Held { serial, state_version });
        let state_version = if held.is_some() && held == usual.from {
            blocks.keyframe(alias, clock, &usual.bits, outbox);
            usual.state_version
        } else {
            stored.encode_keyframe(is_slow, (serial, state), (alias, clock), blocks, outbox)
        };
        sent.note_keyframe(self.serials[series], state_version);
    }

    #[inline(never)]
    fn encode_sample(&mut self, clock: &mut u64) -> Sample {
        let Some(stored) = &mut self.stored else { return Sample::default() };
        let sample = stored.keyframes.sample(clock);
        self.newest = Newest::Encoded(sample);
        if sample.count == 0 {
            self.note_newest(false);
        }
        sample
    }

    #[inline(never)]
    fn make_slow_keyframe(&mut self, alias: u64, now: Time, interval: Duration) {
        self.stored.iter_mut().for_each(|stored| stored.keyframes.make_slow());
        self.note_newest(true);
        let interval = (interval.as_micros() as u64).max(1);
        // The odd factor puts neighbouring groups far apart.
        let phase = alias / SLOW_GROUP * 7 % SLOW_PHASES * interval / SLOW_PHASES;
        let into_interval = (now.as_micros() + phase) % interval;
        self.slow_version = self.version;
        self.slow_due = now + Duration::from_micros(interval - into_interval);
    }

    fn note_newest(&mut self, is_slow: bool) {
        let Some(Stored { usual, fast_clock, keyframes }) = self.stored.as_deref_mut() else {
            return;
        };
        let Some(newest) = keyframes.newest(is_slow) else { return };
        *fast_clock = newest.clock.unwrap_or(*fast_clock);
        self.serials[usize::from(is_slow)] = newest.held.serial;
        usual[usize::from(is_slow)].from = None;
    }
}
