//! How a crowd reaches VAST: its tickets, its sockets and its network.

use anyhow::Result;
use rand::RngCore;
use serde::{Deserialize, Serialize};
use vast_net::{Clock, Ticket};

use super::SessionPool;
use crate::plan::Plan;
use crate::random::{Purpose, client_rng};
use crate::scenario::Api;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Sockets {
    /// One for each client, as real players have.
    Own,
    /// One for all clients of a thread, which costs the generator less.
    Shared,
}

#[derive(Clone)]
pub(crate) struct Access {
    pub(crate) ticket: Ticket,
    /// For the game server of a scene or of inputs.
    pub(crate) server_ticket: Ticket,
    /// For the players of each team, if there are teams.
    pub(crate) team_tickets: Vec<Ticket>,
    pub(crate) sockets: Sockets,
}

impl Access {
    /// A pool with a slot for each of one thread's clients.
    pub(crate) fn pool(&self, plan: &Plan, clients: &[u32], clock: Clock) -> Result<SessionPool> {
        let first = clients.first().copied().unwrap_or_default();
        let is_server = plan.game_server() == Some(first);
        let ticket = if is_server { &self.server_ticket } else { &self.ticket };
        let mut pool = SessionPool::new(ticket, clients.len())?;
        pool.driver.set_clock(clock);
        if self.sockets == Sockets::Own {
            pool.driver.dial_from_own_sockets();
        }
        // Inputs are measured over the players' lines alone.
        let is_clean = is_server && plan.scenario.traffic.api == Api::Inputs;
        if let Some(conditions) = plan.scenario.network.conditions().filter(|_| !is_clean) {
            let seed = client_rng(plan.scenario.seed, first, Purpose::Network).next_u64();
            pool.driver.emulate(conditions, seed);
        }
        Ok(pool)
    }
}
