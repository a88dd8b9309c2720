//! One thread's clients, as connected to VAST or to a broker.

mod access;
mod broker;
mod cells;
mod destination;
mod nats;
mod pool;
mod redis;
mod sessions;

use std::time::Duration;

use anyhow::Result;

pub(crate) use self::access::{Access, Sockets};
pub(crate) use self::destination::Destination;
pub(crate) use self::pool::{Observer, SessionPool};
pub(crate) use self::sessions::{BUSY_CONNECT_TIMEOUT, Stage};
use crate::movement::Spot;
use crate::oracle::Oracle;
use crate::tally::Wire;

/// A client is addressed by its slot: its index in the thread's list of clients.
pub(crate) trait Crowd {
    /// Starts to connect and to subscribe.
    fn join(&mut self, slot: usize, at: Spot) -> Result<()>;
    fn leave(&mut self, slot: usize);
    /// Whether the client is connected and its subscription is in effect.
    fn is_ready(&self, slot: usize) -> bool;
    /// Moves a ready client, and has it publish where it then is.
    fn act(&mut self, slot: usize, at: Spot, payload: &[u8]) -> Result<()>;
    /// Sends what is waiting, and shows the oracle a bounded amount of what has come.
    fn pump(&mut self, oracle: &mut Oracle);
    /// Sleeps until there is work. The system rounds `timeout` up to whole milliseconds.
    fn wait(&mut self, timeout: Duration);
    /// Whether a client has yet to finish leaving.
    fn is_leaving(&self) -> bool;
    fn wire(&self) -> Wire;
}
