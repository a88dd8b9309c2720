//! Revisions of `vast/1` and `vast-server/1`. Each end names the newest that it speaks, and both use the
//! lower. An end that names none speaks the first.

use std::fmt;
use std::marker::PhantomData;

use serde::de::Visitor;
use serde::{Deserialize, Deserializer, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Revision(pub u32);

impl Revision {
    pub const FIRST: Self = Self(1);
    /// Adds rotations, precisions, compact updates, patches of state, the side stream, rights, audiences,
    /// inputs, presence, and several messages.
    pub const SECOND: Self = Self(2);
    pub const NEWEST: Self = Self::SECOND;

    /// What to speak with an end that has named `theirs`.
    pub fn agreed(theirs: Option<Self>) -> Self {
        theirs.map_or(Self::FIRST, |theirs| theirs.clamp(Self::FIRST, Self::NEWEST))
    }
}

/// Reads an optional field at the end of a message, which an earlier release does not write at all.
pub fn appended<'de, T: Deserialize<'de>, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<T>, D::Error> {
    struct Field<'a, T>(&'a mut bool, PhantomData<T>);

    impl<'de, T: Deserialize<'de>> Visitor<'de> for Field<'_, T> {
        type Value = Option<T>;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("an optional field")
        }

        fn visit_none<E>(self) -> Result<Option<T>, E> {
            Ok(None)
        }

        fn visit_some<D: Deserializer<'de>>(self, inner: D) -> Result<Option<T>, D::Error> {
            *self.0 = true;
            T::deserialize(inner).map(Some)
        }
    }

    let mut has_begun = false;
    match deserializer.deserialize_option(Field(&mut has_begun, PhantomData)) {
        Err(_) if !has_begun => Ok(None),
        result => result,
    }
}
