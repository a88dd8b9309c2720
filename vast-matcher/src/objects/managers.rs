//! Which objects each client here manages, and their total size.

use std::collections::BTreeMap;
use std::mem;

use vast_core::wire::access::Access;
use vast_core::wire::object::Object;

use super::replicas::Managed;
use crate::sessions::{PerSession, Slot};

/// What a name or a group of an audience takes beside its text, and what it does with the lease of `anywhere`.
const MEMBER_BYTES: usize = 32;
const ANYWHERE_MEMBER_BYTES: usize = 256;

/// What an object counts for against `object_bytes_max`.
pub(super) fn held_bytes(object: &Object) -> u64 {
    object.bytes() + audience_bytes(&object.access)
}

pub(super) fn audience_bytes(access: &Access) -> u64 {
    let Some(audience) = &access.audience else { return 0 };
    let each = if audience.is_anywhere { ANYWHERE_MEMBER_BYTES } else { MEMBER_BYTES };
    audience.names.iter().chain(&audience.groups).map(|it| (it.len() + each) as u64).sum()
}

#[derive(Default)]
pub(super) struct Manager {
    /// The index of each replica, by the client's handle.
    replicas: BTreeMap<u64, usize>,
    bytes: u64,
}

impl Manager {
    #[inline]
    pub(super) fn find(&self, handle: u64) -> Option<usize> {
        self.replicas.get(&handle).copied()
    }

    pub(super) fn objects(&self) -> impl Iterator<Item = (u64, usize)> {
        self.replicas.iter().map(|(handle, index)| (*handle, *index))
    }

    pub(super) fn count(&self) -> usize {
        self.replicas.len()
    }

    pub(super) fn bytes(&self) -> u64 {
        self.bytes
    }
}

#[derive(Default)]
pub(super) struct Managers {
    managers: PerSession<Manager>,
    /// Updates and events so far.
    pub(super) updates: u64,
}

impl Managers {
    pub(super) fn open(&mut self, slot: Slot) {
        self.managers.open(slot);
    }

    #[inline]
    pub(super) fn of(&self, slot: Slot) -> &Manager {
        &self.managers[slot]
    }

    pub(super) fn add(&mut self, managed: &Managed, index: usize) {
        let manager = &mut self.managers[managed.client];
        manager.replicas.insert(managed.handle, index);
        manager.bytes += managed.bytes;
    }

    pub(super) fn remove(&mut self, managed: &Managed) {
        let manager = &mut self.managers[managed.client];
        manager.replicas.remove(&managed.handle);
        manager.bytes -= managed.bytes;
    }

    pub(super) fn rename(&mut self, managed: &mut Managed, handle: u64) {
        let replicas = &mut self.managers[managed.client].replicas;
        let index = replicas.remove(&mem::replace(&mut managed.handle, handle));
        replicas.extend(index.map(|index| (handle, index)));
    }

    /// After the object's state, ring or audience has changed in size.
    pub(super) fn resize(&mut self, managed: &mut Managed, object: &Object) {
        let old = mem::replace(&mut managed.bytes, held_bytes(object));
        let total = &mut self.managers[managed.client].bytes;
        *total = *total - old + managed.bytes;
    }
}
