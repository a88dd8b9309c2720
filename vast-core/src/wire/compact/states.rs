//! An object's last few states, and the patches between them that its viewers have needed.

use std::collections::VecDeque;

use bytes::Bytes;

use super::bits::Bits;
use super::patch;

/// Enough for a slowed viewer of a state that changes 30 times a second.
const STATES_MAX: usize = 16;
/// For all but the two newest states, which are always kept.
const OLDER_BYTES_MAX: usize = 16 << 10;
const PATCHES_MAX: usize = 4;

/// From one `state_version` to another.
#[derive(Debug)]
struct Patch {
    from: Option<u64>,
    to: u64,
    bits: Bits,
}

#[derive(Debug, Default)]
pub struct States {
    /// Each with its `state_version`, the newest first.
    states: VecDeque<(u64, Bytes)>,
    patches: VecDeque<Patch>,
}

impl States {
    /// Notes the object's present state, unless it has it.
    pub fn push(&mut self, state_version: u64, state: &Bytes) {
        if self.states.front().is_some_and(|(newest, _)| *newest == state_version) {
            return;
        }
        self.states.push_front((state_version, state.clone()));
        let mut bytes = 0;
        let fits = |(_, state): &&(u64, Bytes)| {
            bytes += state.len();
            bytes <= OLDER_BYTES_MAX
        };
        let older = self.states.iter().skip(2).take_while(fits).count();
        self.states.truncate((2 + older).min(STATES_MAX));
        // A patch from no state is as large as the state.
        self.patches.retain(|patch| patch.bits.len() <= 8 * OLDER_BYTES_MAX);
    }

    /// Forgets all states, since another manager may have given their numbers to others.
    pub fn clear(&mut self) {
        *self = Self::default();
    }

    /// A patch to `state` for a viewer that surely has the state `from`, if any. That may be `older`.
    pub(super) fn patch(
        &mut self,
        from: Option<u64>,
        (to, state): (u64, &[u8]),
        older: Option<(u64, &[u8])>,
    ) -> &Bits {
        let find =
            |from| self.patches.iter().position(|patch| (patch.from, patch.to) == (from, to));
        if let Some(index) = find(from) {
            return &self.patches[index].bits;
        }
        let mut known =
            self.states.iter().map(|(version, state)| (*version, &**state)).chain(older);
        let old = known.find(|(version, _)| Some(*version) == from);
        // All states that are forgotten share the patch from none.
        let from = old.map(|(version, _)| version);
        let index = find(from).unwrap_or_else(|| {
            let mut bits = Bits::default();
            patch::put(&mut bits, old.map_or(&[], |(_, old)| old), state);
            self.patches.truncate(PATCHES_MAX - 1);
            self.patches.push_front(Patch { from, to, bits });
            0
        });
        &self.patches[index].bits
    }

    /// For an exact update: the patch from the state `from` to the newest, if it saves most of the bytes.
    pub fn small_patch(&mut self, from: u64) -> Option<Vec<u8>> {
        self.states.iter().find(|(version, _)| *version == from)?;
        let (to, state) = self.states.front()?.clone();
        let (bits, mut bytes) = (self.patch(Some(from), (to, &state), None), Vec::new());
        (bits.len() / 8 <= state.len() / 4).then(|| {
            bits.write_to(&mut bytes);
            bytes
        })
    }
}
