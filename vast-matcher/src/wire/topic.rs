//! What a claim is about: a channel, a game's objects or presence, a group, or a name.

use ring::digest::{Context, SHA256};
use serde::{Deserialize, Serialize};
use vast_core::geometry::{Rect, Xy};
use vast_core::time::Time;

/// A hash wide enough that no client can make two collide, and so reach into another game.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub(crate) struct Topic(u64, u64);

impl Topic {
    pub(crate) fn channel(game: &str, channel: &str) -> Self {
        Self::of(&[b"channel", game.as_bytes(), channel.as_bytes()])
    }

    pub(crate) fn objects(game: &str) -> Self {
        Self::of(&[b"objects", game.as_bytes()])
    }

    pub(crate) fn name(game: &str, name: &str) -> Self {
        Self::of(&[b"name", game.as_bytes(), name.as_bytes()])
    }

    pub(crate) fn group(game: &str, group: &str) -> Self {
        Self::of(&[b"group", game.as_bytes(), group.as_bytes()])
    }

    pub(crate) fn presence(game: &str) -> Self {
        Self::of(&[b"presence", game.as_bytes()])
    }

    /// The point at which a name's claims meet.
    pub(crate) fn point_in(self, plane: Rect) -> Xy {
        let share = |bits: u64| bits as f64 / u64::MAX as f64;
        Xy::new(
            plane.min.x + share(self.0) * plane.width(),
            plane.min.y + share(self.1) * plane.height(),
        )
    }

    fn of(parts: &[&[u8]]) -> Self {
        let mut hash = Context::new(&SHA256);
        for part in parts {
            hash.update(&(part.len() as u64).to_le_bytes());
            hash.update(part);
        }
        let digest = hash.finish();
        let (words, _) = digest.as_ref().as_chunks::<8>();
        Self(u64::from_le_bytes(words[0]), u64::from_le_bytes(words[1]))
    }
}

/// One login of one name, the same on every matcher.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct PublisherId(u64);

impl PublisherId {
    pub(crate) fn new(name: &str, login: Time) -> Self {
        Self(Topic::of(&[name.as_bytes(), &login.as_micros().to_le_bytes()]).0)
    }
}
