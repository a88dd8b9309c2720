//! Turns keyframes, samples and patches back into updates, for one connection.

use bytes::Bytes;
use smallvec::SmallVec;

use super::bits::BitReader;
use super::blocks::GAP_ORDER;
use super::keyframe::{ID_BITS, Keyframe, SAMPLE_AGE_MAX, SAMPLE_ORDER};
use super::patch;
use super::row::{COLUMNS, Row, STEPS_MAX, read_difference};
use crate::cache::prefetch;
use crate::collections::Map;
use crate::error::Error;
use crate::wire::frame::{Reader, malformed};
use crate::wire::hot::Update;
use crate::wire::object::Object;

/// Samples are decoded in groups, so that the cache misses on their keyframes overlap.
const SAMPLES_AT_ONCE: usize = 16;

struct Sample {
    key: u64,
    clock: u64,
    id: u8,
    correction: Row,
}

/// What the stream has last said of one object. It is apart from what the game is shown, which may be
/// newer, by way of a datagram or of another connection.
#[derive(Debug)]
struct Baseline {
    /// With its clock.
    keyframe: Option<Box<(Keyframe, u64)>>,
    state_version: u64,
    state: Bytes,
}

impl Baseline {
    fn patch(&mut self, reader: &mut BitReader<'_>, state_version: u64) -> Result<(), Error> {
        (self.state, self.state_version) =
            (patch::apply(reader, &self.state)?.into(), state_version);
        Ok(())
    }
}

#[derive(Debug, Default)]
pub struct Decoder(Map<u64, Baseline>);

impl Decoder {
    /// On every `Enter`, even one that the game is not told of.
    pub fn enter(&mut self, alias: u64, object: &Object) {
        let (state_version, state) = (object.state_version, object.state.clone());
        self.0.insert(alias, Baseline { keyframe: None, state_version, state });
    }

    pub fn leave(&mut self, alias: u64) {
        self.0.remove(&alias);
    }

    /// The connection has ended.
    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// On an `Update` that came on the stream.
    #[inline]
    pub fn note_update(&mut self, update: &Update<'_>) {
        if let Some(state) = update.state
            && let Some(baseline) = self.0.get_mut(&update.key)
        {
            (baseline.state, baseline.state_version) =
                (Bytes::copy_from_slice(state), update.state_version);
        }
    }

    /// Gives the update, whose `state` is a patch, with the patched state in its place.
    pub fn apply_patch(&mut self, update: &Update<'_>) -> Result<Update<'_>, Error> {
        let baseline = self.0.get_mut(&update.key).ok_or_else(not_entered)?;
        baseline
            .patch(&mut BitReader::new(update.state.unwrap_or_default()), update.state_version)?;
        let Update { key, version, state_version, motion, .. } = *update;
        Ok(Update { key, version, state_version, motion, state: Some(&baseline.state) })
    }

    /// Reads what follows the tag of a `Keyframes` frame.
    pub fn keyframes(
        &mut self,
        block: &[u8],
        mut found: impl FnMut(&Update<'_>),
    ) -> Result<(), Error> {
        read_block(block, |reader, key, clock| {
            let baseline = self.0.get_mut(&key).ok_or_else(not_entered)?;
            let keyframe = Keyframe::read(reader, baseline.keyframe.as_ref().map(|held| &held.0))?;
            let (version, motion) = (keyframe.version, keyframe.layout.motion(&keyframe.values)?);
            match &mut baseline.keyframe {
                Some(held) => **held = (keyframe, clock),
                none => *none = Some(Box::new((keyframe, clock))),
            }
            if reader.flag()? {
                let state_version = version.saturating_sub(reader.number(2)?);
                baseline.patch(reader, state_version)?;
            }
            let (state_version, state) = (baseline.state_version, Some(&*baseline.state));
            found(&Update { key, version, state_version, motion, state });
            Ok(())
        })
    }

    /// Reads what follows the tag of a `Samples` frame. Skips the samples of keyframes that it does not hold.
    #[inline]
    pub fn samples<'a>(
        &'a self,
        block: &[u8],
        mut found: impl FnMut(&Update<'a>),
    ) -> Result<(), Error> {
        let mut group = SmallVec::<[Sample; SAMPLES_AT_ONCE]>::new();
        read_block(block, |reader, key, clock| {
            let id = reader.take(ID_BITS)? as u8;
            let correction = match reader.flag()? {
                true => read_difference(reader, [0; COLUMNS], SAMPLE_ORDER, 2 * STEPS_MAX)?,
                false => [0; COLUMNS],
            };
            group.push(Sample { key, clock, id, correction });
            if group.len() == SAMPLES_AT_ONCE {
                self.decode(&group, &mut found)?;
                group.clear();
            }
            Ok(())
        })?;
        self.decode(&group, &mut found)
    }

    #[inline]
    fn decode<'a>(
        &'a self,
        samples: &[Sample],
        found: &mut impl FnMut(&Update<'a>),
    ) -> Result<(), Error> {
        let baselines: SmallVec<[_; SAMPLES_AT_ONCE]> =
            samples.iter().map(|it| self.0.get(&it.key)).collect();
        baselines.iter().flatten().filter_map(|it| it.keyframe.as_deref()).for_each(prefetch);
        for (&Sample { key, clock, id, correction }, baseline) in samples.iter().zip(baselines) {
            let Some(Baseline { keyframe: Some(held), state_version, state }) = baseline else {
                continue;
            };
            let (keyframe, age) = (&held.0, clock.wrapping_sub(held.1));
            if keyframe.id == Some(id) && (1..=SAMPLE_AGE_MAX).contains(&age) {
                let mut row = keyframe.predict(age);
                row.iter_mut().zip(correction).for_each(|(value, by)| *value += by);
                let (version, motion) =
                    (keyframe.version.saturating_add(age), keyframe.layout.motion(&row)?);
                found(&Update {
                    key,
                    version,
                    state_version: *state_version,
                    motion,
                    state: Some(state),
                });
            }
        }
        Ok(())
    }
}

fn not_entered() -> Error {
    malformed("it is about an object that has not entered")
}

/// Calls `entry` with the alias and the clock of each, to read the rest of it.
#[inline]
fn read_block(
    block: &[u8],
    mut entry: impl FnMut(&mut BitReader<'_>, u64, u64) -> Result<(), Error>,
) -> Result<(), Error> {
    let mut header = Reader::new(block);
    let entries = header.varint()?;
    let mut reader = BitReader::new(header.rest());
    let (mut alias, mut clock) = (0_u64, 0_u64);
    for _ in 0..entries {
        if !reader.flag()? {
            alias = alias.wrapping_add(reader.number(GAP_ORDER)?);
            clock = clock.wrapping_add_signed(reader.signed(0)?);
        }
        entry(&mut reader, alias, clock)?;
        alias = alias.wrapping_add(1);
    }
    Ok(())
}
