//! Runs in which each client sends inputs to an avatar of a game server, which judges them.

mod oracle;
mod players;

pub(crate) use self::players::InputPlayers;
