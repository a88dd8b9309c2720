//! Makes the kind of crowd that fits the server under test.

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::Result;
use vast_net::Clock;

use super::broker::BrokerCrowd;
use super::nats::Nats;
use super::redis::Redis;
use super::sessions::SessionCrowd;
use super::{Access, Crowd};
use crate::plan::Plan;

/// What a crowd connects to.
#[derive(Clone)]
pub(crate) enum Destination {
    Vast(Box<Access>),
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
            Self::Vast(ref access) => {
                Box::new(SessionCrowd::new(plan.clone(), clients, access, clock)?)
            }
            Self::Redis { address, cell } => {
                Box::new(BrokerCrowd::<Redis>::new(plan, clients, address, cell, clock)?)
            }
            Self::Nats { address, cell } => {
                Box::new(BrokerCrowd::<Nats>::new(plan, clients, address, cell, clock)?)
            }
        })
    }
}
