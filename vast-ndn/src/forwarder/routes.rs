//! Which faces have registered which prefixes.

use std::collections::BTreeMap;

use smallvec::SmallVec;

use crate::packet::Name;

const PER_FACE_MAX: usize = 256;
const PREFIX_BYTES_MAX: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct FaceId(pub(crate) usize);

impl FaceId {
    pub(crate) const GATEWAY: Self = Self(0);
}

pub(super) type Hops = SmallVec<[FaceId; 2]>;

#[derive(Debug, Default)]
pub(super) struct Routes {
    faces: BTreeMap<Name, Vec<FaceId>>,
    counts: BTreeMap<FaceId, usize>,
}

impl Routes {
    /// Returns false if the face has too many prefixes, or this one is too long.
    pub(super) fn add(&mut self, prefix: &Name, face: FaceId) -> bool {
        let count = self.counts.entry(face).or_default();
        if self.faces.get(prefix).is_some_and(|faces| faces.contains(&face)) {
            return true;
        } else if *count >= PER_FACE_MAX || prefix.as_bytes().len() > PREFIX_BYTES_MAX {
            return false;
        }
        *count += 1;
        self.faces.entry(prefix.clone()).or_default().push(face);
        true
    }

    pub(super) fn remove(&mut self, prefix: &Name, face: FaceId) {
        let Some(faces) = self.faces.get_mut(prefix).filter(|it| it.contains(&face)) else {
            return;
        };
        faces.retain(|&other| other != face);
        if faces.is_empty() {
            self.faces.remove(prefix);
        }
        self.counts.entry(face).and_modify(|count| *count -= 1);
    }

    pub(super) fn close(&mut self, face: FaceId) {
        if self.counts.remove(&face).is_some() {
            self.faces.retain(|_, faces| {
                faces.retain(|&other| other != face);
                !faces.is_empty()
            });
        }
    }

    /// The faces of the longest matching prefix, without `except`. If that prefix has at most
    /// `shared_bytes`, the faces of all shorter ones are included.
    pub(super) fn longest(&self, name: &Name, shared_bytes: usize, except: FaceId) -> Hops {
        let mut hops = Hops::new();
        for prefix in name.prefixes() {
            let faces =
                self.faces.get(prefix).into_iter().flatten().filter(|&&face| face != except);
            if prefix.len() > shared_bytes && faces.clone().next().is_some() {
                hops.clear();
            }
            hops.extend(faces.copied());
        }
        hops.sort_unstable();
        hops.dedup();
        hops
    }
}
