//! One thread's clients, as connected to VAST or to a broker.

mod broker;
mod cells;
mod fleet;
mod nats;
mod redis;
mod sessions;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use vast_net::{Clock, Ticket};

use self::broker::BrokerCrowd;
pub(crate) use self::fleet::{Fleet, Observer};
use self::sessions::SessionCrowd;
use crate::movement::Spot;
use crate::oracle::Oracle;
use crate::plan::Plan;
use crate::tally::Wire;

/// Clients are addressed by slot, as in the oracle.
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

/// What a crowd connects to.
#[derive(Clone)]
pub(crate) enum Destination {
    Vast(Ticket),
    Redis { address: SocketAddr, cell: f64 },
    Nats { address: SocketAddr, cell: f64 },
}

impl Destination {
    pub(crate) fn crowd(
        &self,
        plan: &Arc<Plan>,
        clients: &[u32],
        clock: Clock,
    ) -> Result<Box<dyn Crowd>> {
        Ok(match *self {
            Self::Vast(ref ticket) => {
                Box::new(SessionCrowd::new(plan.clone(), clients, ticket, clock)?)
            }
            Self::Redis { address, cell } => {
                Box::new(BrokerCrowd::<redis::Redis>::new(plan, clients, address, cell, clock)?)
            }
            Self::Nats { address, cell } => {
                Box::new(BrokerCrowd::<nats::Nats>::new(plan, clients, address, cell, clock)?)
            }
        })
    }
}
