//! "Objects": the manager's copy of one.

use crate::wire::{Bytes, Hot, Mac, Motion, Object, Up};

pub(super) struct Managed {
    handle: u64,
    object: Object,
    mac: Option<Mac>,
    /// The last version that has gone on the stream.
    streamed_version: u64,
}

impl Managed {
    pub(super) fn new(handle: u64, object: Object, mac: Option<Mac>) -> Self {
        Self { handle, streamed_version: object.version, object, mac }
    }

    pub(super) fn object(&self) -> &Object {
        &self.object
    }

    /// The `Create` of the object as it now is.
    pub(super) fn create(&mut self) -> Up {
        self.streamed_version = self.object.version;
        Up::Create { handle: self.handle, object: self.object.clone(), mac: self.mac }
    }

    /// Makes the next version, and returns its `Update`.
    pub(super) fn change(&mut self, motion: Motion, state: Option<Bytes>) -> Hot {
        let object = &mut self.object;
        (object.version, object.motion) = (object.version + 1, motion);
        if let Some(state) = state {
            (object.state_version, object.state) = (object.version, state);
        }
        self.update()
    }

    /// The last `Update`, if it has yet to go on the stream.
    pub(super) fn take_repeat(&mut self) -> Option<Hot> {
        let repeat = (self.streamed_version < self.object.version).then(|| self.update());
        self.streamed_version = self.object.version;
        repeat
    }

    pub(super) fn append_event(&mut self, payload: Bytes) {
        let ring = &mut self.object.ring;
        ring.next += 1;
        ring.events.push(payload);
        let surplus = ring.events.len().saturating_sub(ring.capacity.max(1) as usize);
        ring.events.drain(..surplus);
    }

    fn update(&self) -> Hot {
        let Object { version, state_version, motion, state, .. } = self.object.clone();
        let state = (state_version > self.streamed_version).then_some(state);
        Hot::Update { key: self.handle, version, state_version, motion, state }
    }
}
