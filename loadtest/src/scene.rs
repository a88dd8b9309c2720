//! Runs in which every client watches every object: how the objects move, the clients that put and
//! watch them, and the oracle that judges their views.

mod body;
mod oracle;
mod players;
#[cfg(test)]
mod tests;
mod versions;

pub(crate) use self::players::ScenePlayers;
