//! Tables by the names and groups of audiences, for the objects that are seen at any distance.

use std::collections::{BTreeMap, BTreeSet};

use vast_core::name::Name;
use vast_core::wire::access::Audience;

use crate::sessions::Session;
use crate::wire::topic::Topic;

/// A client or a group, which an audience can list.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Member {
    Name(Name),
    Group(Name),
}

impl Member {
    pub(super) fn all_in(audience: &Audience) -> impl Iterator<Item = Self> {
        let names = audience.names.iter().cloned().map(Self::Name);
        names.chain(audience.groups.iter().cloned().map(Self::Group))
    }

    /// All that a client counts as.
    pub(super) fn all_of(session: &Session) -> impl Iterator<Item = Self> {
        session
            .standing
            .groups
            .iter()
            .cloned()
            .map(Self::Group)
            .chain([Self::Name(session.name.clone())])
    }

    /// What the homes of its clients claim.
    pub(super) fn topic(&self, game: &str) -> Topic {
        match self {
            Self::Name(name) => Topic::name(game, name),
            Self::Group(group) => Topic::group(game, group),
        }
    }
}

/// Slots of viewers or indexes of replicas, by game and member.
#[derive(Default)]
pub(super) struct ByMember(BTreeMap<(Topic, Member), BTreeSet<usize>>);

impl ByMember {
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn insert(
        &mut self,
        game: Topic,
        members: impl IntoIterator<Item = Member>,
        value: usize,
    ) {
        for member in members {
            self.0.entry((game, member)).or_default().insert(value);
        }
    }

    pub(super) fn remove(
        &mut self,
        game: Topic,
        members: impl IntoIterator<Item = Member>,
        value: usize,
    ) {
        for key in members.into_iter().map(|member| (game, member)) {
            if self.0.get_mut(&key).is_some_and(|values| values.remove(&value) && values.is_empty())
            {
                self.0.remove(&key);
            }
        }
    }

    /// A value comes once for each of the members that has it.
    pub(super) fn of(
        &self,
        game: Topic,
        members: impl Iterator<Item = Member>,
    ) -> impl Iterator<Item = usize> {
        members.filter_map(move |member| self.0.get(&(game, member))).flatten().copied()
    }
}
