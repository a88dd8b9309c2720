//! Scripted clients that are alike, on one thread.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use vast_client::engine::Session;
use vast_client::{Area, Error, ErrorKind, Point};
use vast_core::name::Name;
use vast_core::wire::client::SubscriptionSpec;
use vast_net::Ticket;

use super::action::{Step, watch_everywhere};
use super::log::{Entry, Log, millis};
use super::progress::Progress;
use crate::crowd::{BUSY_CONNECT_TIMEOUT, SessionPool};
use crate::scenario::Network;

/// How soon a thread learns that the run has started or ended.
const WAIT_MAX: Duration = Duration::from_millis(5);

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Group {
    /// Its clients are called `NAME-0`, `NAME-1` and so on.
    name: String,
    clients: usize,
    at: [f64; 2],
    network: Network,
    /// The channels and the types that each hears everywhere, from before the start.
    channels: Vec<String>,
    types: Vec<String>,
    /// Its clients discard the objects that they are sent, which spares the generator.
    ignores_objects: bool,
    steps: Vec<Step>,
    /// An event of the log, and how often each client is to get it.
    pub(super) awaits: Option<(String, usize)>,
}

impl Group {
    pub(super) fn play(
        &self,
        ticket: &Ticket,
        seed: u64,
        progress: &Progress,
    ) -> Result<Vec<Entry>> {
        let mut pool = SessionPool::new(ticket, self.clients)?;
        pool.driver.set_clock(progress.clock);
        pool.driver.dial_from_own_sockets();
        if let Some(conditions) = self.network.conditions() {
            pool.driver.emulate(conditions, seed);
        }
        let mut log = Log {
            names: (0..self.clients).map(|slot| format!("{}-{slot}", self.name)).collect(),
            entries: Vec::new(),
            start: None,
            awaited: self.awaits.as_ref().map(|(event, each)| (&**event, each * self.clients)),
            answers: 0,
        };
        self.join(&mut pool, &mut log).with_context(|| format!("the group {}", self.name))?;
        progress.note_ready();

        let mut turns = vec![0; self.steps.len()];
        while !progress.is_over(pool.driver.now()) {
            log.start = progress.start.get().copied();
            let until_due = self.take_due_steps(&mut turns, &mut pool, &mut log)?;
            pool.pump(&mut log);
            if log.awaited.take_if(|(_, left)| *left == 0).is_some() {
                progress.note_satisfied();
            }
            pool.wait(until_due.min(WAIT_MAX));
        }
        Ok(log.entries)
    }

    /// Returns once every client has connected, and its subscriptions and watches are in effect.
    fn join(&self, pool: &mut SessionPool, log: &mut Log<'_>) -> Result<()> {
        for (slot, name) in log.names.iter().enumerate() {
            let mut config = pool.config(name, Point::new(self.at[0], self.at[1]), slot as u64)?;
            config.ignores_objects = self.ignores_objects;
            pool.start(slot, config);
        }
        let mut connecting: Vec<usize> = (0..self.clients).collect();
        let requests = self.clients * (self.channels.len() + self.types.len());
        let deadline = pool.driver.now() + BUSY_CONNECT_TIMEOUT;
        while !connecting.is_empty() || log.answers < requests {
            ensure!(pool.driver.now() < deadline, "its clients did not get ready");
            for slot in std::mem::take(&mut connecting) {
                match pool.session(slot).context("a client could not connect")? {
                    session if session.welcome().is_some() => self.listen(session)?,
                    _ => connecting.push(slot),
                }
            }
            pool.pump(log);
            pool.wait(WAIT_MAX);
        }
        Ok(())
    }

    fn listen(&self, session: &mut Session) -> Result<(), Error> {
        for (channel, id) in self.channels.iter().zip(0..) {
            let (channel, area) = (Name::new("channel", channel)?, Area::everywhere());
            session
                .subscribe(id, SubscriptionSpec { channel, area, follow: false, echo: false })?;
        }
        for (kind, id) in self.types.iter().zip(0..) {
            session.watch(id, watch_everywhere(kind)?)?;
        }
        Ok(())
    }

    /// `turns` counts how often each step has been taken. Gives the time until the next is due.
    fn take_due_steps(
        &self,
        turns: &mut [u32],
        pool: &mut SessionPool,
        log: &mut Log<'_>,
    ) -> Result<Duration> {
        let Some(start) = log.start else { return Ok(WAIT_MAX) };
        let now = pool.driver.now();
        loop {
            let dues = self.steps.iter().zip(&*turns).map(|(step, turn)| step.due(*turn));
            let next = dues.enumerate().filter_map(|(index, due)| Some((due?, index))).min();
            let Some((due, index)) = next else { return Ok(WAIT_MAX) };
            if start + due > now {
                return Ok(start + due - now);
            }
            let step = &self.steps[index];
            for slot in 0..self.clients {
                let Some(session) = pool.session(slot) else { continue };
                let event = match step.take(turns[index], now, session) {
                    Ok(()) => format!("sent {}", step.label),
                    Err(error) if error.kind() == ErrorKind::Full => format!("full {}", step.label),
                    Err(error) => return Err(error).context(format!("the step {}", step.label)),
                };
                log.note(slot, now, &event, Some(millis(due)));
            }
            turns[index] += 1;
        }
    }
}
