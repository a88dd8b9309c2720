//! One thread's clients of a run in which each hears an area around itself.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use vast_core::time::Time;

use crate::crowd::Crowd;
use crate::movement::Presence;
use crate::oracle::{Oracle, stamp};
use crate::plan::Plan;
use crate::tally::{Tally, Wire};
use crate::worker::Players;

pub(crate) struct AreaPlayers {
    clients: Vec<u32>,
    has_joined: Vec<bool>,
    crowd: Box<dyn Crowd>,
    oracle: Oracle,
    payload: Vec<u8>,
}

impl AreaPlayers {
    pub(crate) fn new(plan: &Arc<Plan>, clients: &[u32], crowd: Box<dyn Crowd>) -> Self {
        Self {
            clients: clients.to_vec(),
            has_joined: vec![false; clients.len()],
            crowd,
            oracle: Oracle::new(plan.clone(), clients),
            payload: vec![b'.'; plan.scenario.traffic.payload_bytes.0 as usize],
        }
    }
}

impl Players for AreaPlayers {
    fn connect(&mut self, slot: usize) -> Result<()> {
        let state = self.oracle.state(slot);
        if state.presence != Presence::Offline {
            self.crowd.join(slot, state.spot)?;
            self.has_joined[slot] = true;
        }
        Ok(())
    }

    fn is_connecting(&self, slot: usize) -> bool {
        self.has_joined[slot] && !self.crowd.is_ready(slot)
    }

    fn start_at(&mut self, start: Time) {
        self.oracle.start_at(start);
    }

    fn act(&mut self, slot: usize, tick: u32) {
        let state = self.oracle.expect(slot, tick);
        let should_be_in = state.presence != Presence::Offline;
        if !should_be_in || !self.crowd.is_ready(slot) {
            self.oracle.miss_move(slot);
        }
        let outcome =
            match (std::mem::replace(&mut self.has_joined[slot], should_be_in), should_be_in) {
                (false, true) => {
                    self.oracle.rejoin(slot);
                    self.crowd.join(slot, state.spot)
                }
                (true, false) => return self.crowd.leave(slot),
                (true, true) if self.crowd.is_ready(slot) => {
                    stamp(&mut self.payload, self.clients[slot], tick);
                    let outcome = self.crowd.act(slot, state.spot, &self.payload);
                    if let Some(counts) = self.oracle.counts() {
                        counts.published += u64::from(outcome.is_ok());
                    }
                    outcome
                }
                _ => return,
            };
        if let Err(error) = outcome {
            self.oracle.refuse(slot, format_args!("{error:#}"));
        }
    }

    fn finish(&mut self, missed: &mut dyn Iterator<Item = (usize, u32)>) {
        for (slot, tick) in missed {
            self.oracle.expect(slot, tick);
        }
    }

    fn leave(&mut self, slot: usize) {
        self.crowd.leave(slot);
    }

    fn is_leaving(&self) -> bool {
        self.crowd.is_leaving()
    }

    fn pump(&mut self) {
        self.crowd.pump(&mut self.oracle);
    }

    fn wait(&mut self, timeout: Duration) {
        self.crowd.wait(timeout);
    }

    fn wire(&self) -> Wire {
        self.crowd.wire()
    }

    fn tally(&mut self) -> &mut Tally {
        &mut self.oracle.tally
    }
}
