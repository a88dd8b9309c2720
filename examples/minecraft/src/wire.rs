//! What the two proxies say to each other.
//!
//! Every message between them is numbered per player and direction. VAST promises that none is lost
//! or reordered without a `Gap`; the numbers also catch a mistake of the proxies, such as a
//! publication that misses a player's subscription.

use std::time::Duration;

use anyhow::{Context, ensure};
use bincode::config::{self, Config};
use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use vast_client::{Point, Xy};

/// Rises with any change here. `Hello::version` and `Down::End` must keep their places for ever.
pub(crate) const VERSION: u32 = 1;
/// Where the lobby is, and where a player waits until Minecraft gives it a position.
pub(crate) const LOBBY: Point = Point::new(0.0, 0.0);
/// An idle proxy sends a heartbeat this often. Its number also shows whether the message before it
/// was lost.
pub(crate) const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(2);
/// Under Minecraft's own 30 s, so that the player reads the bridge's reason.
pub(crate) const SILENCE_MAX: Duration = Duration::from_secs(20);

const MESSAGE_BYTES_MAX: usize = 4 << 20;
/// More than the encoding adds to the bytes of `Data`.
const HEADER_BYTES_MAX: usize = 32;
const WORLD_BYTES_MAX: usize = 64;

/// Published in the lobby for each new Minecraft connection.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Hello {
    pub(crate) version: u32,
    /// The connection's first frame.
    pub(crate) handshake: Bytes,
}

/// A direct message, and how many went before it.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Numbered<T> {
    pub(crate) number: u64,
    pub(crate) body: T,
}

/// From a player to the server proxy.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Up {
    /// The next bytes for the server.
    Data(Bytes),
    /// A subscription to this circle is in effect, and stays so until the next one is `Released`.
    Covers(Circle),
    Heartbeat,
    Bye,
}

/// From the server proxy to one player.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Down {
    /// The last message. It has a reason unless the server itself closed the connection.
    End(Option<String>),
    /// The first message: the player's id in a [`Shared`], and the channel on which those are
    /// published.
    Welcome {
        player_id: PlayerId,
        channel: String,
    },
    /// The next bytes for the Minecraft client.
    Data(Bytes),
    /// Answers `Covers`. Every publication that relied on the circle before it came ahead of this
    /// message, so that subscription may end.
    Released,
    Heartbeat,
}

/// A player's number, which one run of a server proxy never gives out twice.
pub(crate) type PlayerId = u64;

/// One frame for several players. It names them, as others may be subscribed there too.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Shared {
    /// For each recipient, its id minus the one before, and the low byte of its message number.
    recipients: Vec<(u64, u8)>,
    pub(crate) frame: Bytes,
}

impl Shared {
    /// The most that the encoding adds to a frame.
    pub(crate) fn header_bytes_max(recipients: usize) -> usize {
        HEADER_BYTES_MAX + 10 * recipients
    }

    /// Takes player ids with their message numbers. Ids in rising order encode smallest.
    pub(crate) fn new(frame: Bytes, recipients: impl Iterator<Item = (PlayerId, u64)>) -> Self {
        let mut last = 0;
        let step = |(player_id, number): (PlayerId, u64)| {
            (player_id.wrapping_sub(std::mem::replace(&mut last, player_id)), number as u8)
        };
        Self { recipients: recipients.map(step).collect(), frame }
    }

    /// The low byte of this message's number for `player_id`, if it is for that player.
    pub(crate) fn number_for(&self, player_id: PlayerId) -> Option<u8> {
        let mut last: PlayerId = 0;
        self.recipients.iter().find_map(|&(step, number)| {
            last = last.wrapping_add(step);
            (last == player_id).then_some(number)
        })
    }
}

/// The area of a player's subscription.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Circle {
    pub(crate) centre: Xy,
    pub(crate) radius: f64,
}

impl Circle {
    /// Errs towards no, so that rounding cannot make a matcher disagree with a yes.
    pub(crate) fn surely_covers(self, at: Xy) -> bool {
        self.centre.distance(at) < self.radius - 0.01
    }
}

/// Numbers the messages of one player in one direction, or checks their numbers.
#[derive(Debug, Default)]
pub(crate) struct Sequence(u64);

impl Sequence {
    /// The number of the next message.
    pub(crate) fn take(&mut self) -> u64 {
        self.0 += 1;
        self.0 - 1
    }

    pub(crate) fn encode<T: Serialize>(&mut self, body: T) -> Vec<u8> {
        encode(&Numbered { number: self.take(), body })
    }

    pub(crate) fn check(&mut self, number: u64) -> anyhow::Result<()> {
        let due = self.take();
        ensure!(number == due, "packets were lost: message {number} came where {due} was due");
        Ok(())
    }

    pub(crate) fn check_low_byte(&mut self, number: u8) -> anyhow::Result<()> {
        self.check(self.0 + u64::from(number.wrapping_sub(self.0 as u8)))
    }
}

/// Cuts `bytes` so that each piece fits one message.
pub(crate) fn pieces(mut bytes: Bytes, payload_bytes_max: usize) -> impl Iterator<Item = Bytes> {
    let room = payload_bytes_max.min(MESSAGE_BYTES_MAX / 2).saturating_sub(HEADER_BYTES_MAX).max(1);
    std::iter::from_fn(move || (!bytes.is_empty()).then(|| bytes.split_to(room.min(bytes.len()))))
}

fn format() -> impl Config {
    config::standard().with_limit::<MESSAGE_BYTES_MAX>()
}

pub(crate) fn encode(message: &impl Serialize) -> Vec<u8> {
    bincode::serde::encode_to_vec(message, format()).expect("every message has a known length")
}

pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> anyhow::Result<T> {
    let decoded = bincode::serde::decode_from_slice(bytes, format());
    Ok(decoded.context("the other proxy sent a malformed message")?.0)
}

pub(crate) fn lobby_channel(world: &str) -> String {
    format!("{world}/lobby")
}

/// Leaves room in VAST's names for what the proxies append.
pub(crate) fn check_world(name: &str) -> Result<String, String> {
    let is_valid = (1..=WORLD_BYTES_MAX).contains(&name.len())
        && !name.contains(|c: char| c == '/' || c.is_control());
    let problem = || format!("a world's name has 1 to {WORLD_BYTES_MAX} bytes, and no `/`");
    is_valid.then(|| name.to_owned()).ok_or_else(problem)
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_lost_or_repeated_message_is_noticed() {
        for wrong in [299, 301] {
            assert!(Sequence(300).check(wrong).is_err());
            assert!(Sequence(300).check_low_byte(wrong as u8).is_err());
        }
        let mut count = Sequence(255);
        assert!(count.check_low_byte(255).is_ok() && count.check_low_byte(0).is_ok());
        assert!(count.check(257).is_ok());
    }

    proptest! {
        #![proptest_config(crate::game::testing::seeded())]

        #[test]
        fn any_bytes_decode_or_fail(bytes in vec(prop_oneof![0..5u8, 250..=255u8], 0..40)) {
            let _ = decode::<Hello>(&bytes);
            let _ = decode::<Numbered<Up>>(&bytes);
            let _ = decode::<Numbered<Down>>(&bytes);
            let _ = decode::<Shared>(&bytes).map(|shared| shared.number_for(3));
        }

        #[test]
        fn pieces_fit_and_add_up(bytes in vec(any::<u8>(), 0..3000), limit in 40..1000usize) {
            let mut joined = Vec::new();
            for piece in pieces(bytes.clone().into(), limit) {
                joined.extend_from_slice(&piece);
                prop_assert!(Sequence(u64::MAX - 1).encode(Down::Data(piece)).len() <= limit);
            }
            prop_assert_eq!(joined, bytes);
        }
    }
}
