//! Who an object or a publication is for.

use vast_core::error::Error;
use vast_core::name::Name;
use vast_core::wire::access;

/// The clients that get an object or a publication, besides servers and its writer. Others are sent no byte of it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct Audience {
    is_all: bool,
    names: Vec<String>,
    groups: Vec<String>,
    is_anywhere: bool,
}

impl Audience {
    /// No player, until names or groups are added. It holds 256 of those at most.
    pub fn new() -> Self {
        Self::default()
    }

    /// Everyone, as if it had no audience.
    pub fn all() -> Self {
        Self { is_all: true, ..Self::default() }
    }

    /// With the clients of these names.
    pub fn names(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.names.extend(names.into_iter().map(Into::into));
        Self { is_all: false, ..self }
    }

    /// With whoever is in one of these groups.
    pub fn groups(mut self, groups: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.groups.extend(groups.into_iter().map(Into::into));
        Self { is_all: false, ..self }
    }

    /// They see the object at any distance, through any watch that takes its type.
    pub fn anywhere(self) -> Self {
        Self { is_all: false, is_anywhere: true, ..self }
    }

    /// `None` is everyone. The lists are sorted, so that the same audience in another order is no change.
    pub(crate) fn to_wire(&self) -> Result<Option<access::Audience>, Error> {
        if self.is_all {
            return Ok(None);
        }
        let sorted = |names: Result<Vec<Name>, Error>| {
            names.map(|mut names| {
                names.sort_unstable();
                names.dedup();
                names
            })
        };
        let audience = access::Audience {
            names: sorted(self.names.iter().map(|it| Name::segment("client name", it)).collect())?,
            groups: sorted(self.groups.iter().map(|it| Name::new("group", it)).collect())?,
            is_anywhere: self.is_anywhere,
        };
        audience.check().map(|()| Some(audience))
    }
}
