//! An object's newest version as exact updates, each encoded when a viewer first needs it.

use bytes::Bytes;
use vast_core::grants::Role;
use vast_core::wire::client::Down;
use vast_core::wire::compact::States;
use vast_core::wire::control;
use vast_core::wire::hot::{self, Update};
use vast_core::wire::object::Object;
use vast_core::wire::revision::Revision;

/// A shorter state goes whole, and so may go by datagram.
const PATCHED_BYTES_MIN: usize = 128;

#[derive(Default)]
pub(super) struct Frames {
    /// Without state and with it, for the first revision and for later ones.
    updates: [[Vec<u8>; 2]; 2],
    patches: Option<Box<Patches>>,
    queued: Option<Box<Queued>>,
}

/// The frames that viewers' queues share.
#[derive(Default)]
struct Queued {
    /// For players and for servers.
    enter: [Option<Bytes>; 2],
    /// The last that was asked for, by its number.
    event: Option<(u64, Bytes)>,
}

#[derive(Default)]
struct Patches {
    states: States,
    /// The `state_version` that the last patch was asked from, and its frame if it is small.
    last: Option<(u64, Option<Vec<u8>>)>,
}

impl Frames {
    /// After the object has appeared or changed.
    #[inline]
    pub(super) fn renew(&mut self, object: &Object) {
        self.updates.as_flattened_mut().iter_mut().for_each(Vec::clear);
        self.queued = None;
        if object.state.len() >= PATCHED_BYTES_MIN {
            let patches = self.patches.get_or_insert_default();
            patches.states.push(object.state_version, &object.state);
            patches.last = None;
        } else {
            self.patches = None;
        }
    }

    #[inline]
    pub(super) fn update(
        &mut self,
        alias: u64,
        object: &Object,
        with_state: bool,
        revision: Revision,
    ) -> &[u8] {
        let is_extended = revision >= Revision::SECOND && object.motion.has_extras();
        let frame = &mut self.updates[usize::from(is_extended)][usize::from(with_state)];
        if frame.is_empty() {
            Update::of(alias, object, with_state).put(revision, frame);
        }
        frame
    }

    pub(super) fn enter(&mut self, alias: u64, object: &Object, role: Role) -> Bytes {
        let encode = || control::encode(&Down::enter(alias, object.shown_to(role))).into();
        let is_different = role == Role::Server && object.access.audience.is_some();
        self.queued.get_or_insert_default().enter[usize::from(is_different)]
            .get_or_insert_with(encode)
            .clone()
    }

    pub(super) fn event(&mut self, alias: u64, number: u64, payload: &Bytes) -> Bytes {
        let event = &mut self.queued.get_or_insert_default().event;
        let encode = || {
            (
                number,
                control::encode(&Down::Event { alias, number, payload: payload.clone() }).into(),
            )
        };
        event.take_if(|(cached, _)| *cached != number);
        event.get_or_insert_with(encode).1.clone()
    }

    /// For a viewer that surely has the state `from`, if a patch saves most of the bytes.
    #[inline]
    pub(super) fn patch(&mut self, alias: u64, object: &Object, from: u64) -> Option<&[u8]> {
        let Patches { states, last } = &mut **self.patches.as_mut()?;
        let encode = |patch: Vec<u8>| {
            let mut frame = Vec::new();
            let update = Update { state: Some(&patch), ..Update::of(alias, object, false) };
            hot::Down::Patch(update).put(&mut frame);
            frame
        };
        last.take_if(|(cached, _)| *cached != from);
        last.get_or_insert_with(|| (from, states.small_patch(from).map(encode))).1.as_deref()
    }
}
