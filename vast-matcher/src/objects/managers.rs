//! Which objects each client here manages, and their total size.

use std::collections::BTreeMap;
use std::mem;

use vast_core::wire::object::Object;

use super::replicas::Managed;
use crate::sessions::{PerSession, Slot};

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

    /// After the object's state or ring has changed in size.
    pub(super) fn resize(&mut self, managed: &mut Managed, object: &Object) {
        let old = mem::replace(&mut managed.bytes, object.bytes());
        let total = &mut self.managers[managed.client].bytes;
        *total = *total - old + managed.bytes;
    }
}
