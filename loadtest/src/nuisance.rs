//! Extra clients that misbehave, only ever towards a cluster that the run started itself.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::Result;
use foldhash::HashSet;
use vast_client::engine::Session;
use vast_core::geometry::{Area, Point};
use vast_core::io::{Address, ConnId, Input, Net, Node, Protocol};
use vast_core::name::Name;
use vast_core::time::Time;
use vast_core::wire::client::SubscriptionSpec;
use vast_core::wire::hot::Up;
use vast_net::{Driver, Ticket};

use crate::crowd::{Fleet, Observer};
use crate::plan::{Plan, TOPIC};
use crate::servers::Cluster;
use crate::tally::counters;
use crate::worker::Signals;

const FLOOD: &str = "flood";
const FLOOD_BACKLOG_BYTES: usize = 64 << 10;
const ROUND: Duration = Duration::from_millis(5);
/// A connection that has ended is replaced at this pace, so all are about once a second.
const DIALS_PER_ROUND: usize = 3;
/// Sooner than a server gives up on a handshake.
const STALL: Duration = Duration::from_secs(3);

counters! {
    /// What the nuisances did, to show that they were at work.
    Mischief {
        /// Logins of stalled readers and flooders.
        logins,
        flooded_messages,
        /// Connections that finished the handshake and never logged in.
        mute_connections,
        /// Handshakes that were begun and left.
        stalled_handshakes,
    }
}

pub(crate) struct Nuisances {
    ticket: Ticket,
    servers: Vec<Address>,
    centre: Point,
    fleet: Fleet,
    habits: Habits,
    half_open: usize,
    mute: Mute,
    mute_driver: Driver,
    /// Never read, and when it is replaced.
    deaf: Option<(Driver, Time)>,
    dials: usize,
}

/// Slots begin with the stalled readers, and flooders follow.
struct Habits {
    readers: usize,
    /// Each one's last sequence number, once it is in.
    sequences: Vec<Option<u64>>,
    mischief: Mischief,
}

impl Observer for Habits {
    fn settle(&mut self, slot: usize, _: Time, session: &mut Session) {
        if self.sequences[slot].is_some() || session.welcome().is_none() {
            return;
        }
        self.sequences[slot] = Some(0);
        self.mischief.logins += 1;
        for (id, channel) in (0..).zip([TOPIC, FLOOD]).filter(|_| slot < self.readers) {
            let channel = Name::new("channel", channel).expect("the name is valid");
            let area = Area::everywhere();
            // This fails only if the session has ended, and then another takes its place.
            _ = session
                .subscribe(id, SubscriptionSpec { channel, area, follow: false, echo: false });
        }
    }
}

#[derive(Default)]
struct Mute {
    open: HashSet<ConnId>,
    connected: u64,
}

impl Node for Mute {
    fn handle(&mut self, _: Time, input: Input, _: &mut dyn Net) {
        match input {
            Input::Connected { .. } => self.connected += 1,
            Input::Closed { conn, .. } => _ = self.open.remove(&conn),
            _ => {}
        }
    }

    fn turn(&mut self, _: Time, _: &mut dyn Net) {}

    fn deadline(&self) -> Option<Time> {
        None
    }
}

impl Nuisances {
    pub(crate) fn new(plan: &Plan, cluster: &Cluster) -> Result<Self> {
        let wanted = &plan.scenario.nuisance;
        let readers = wanted.stalled_readers.0 as usize;
        let slots = readers + wanted.flooders.0 as usize;
        Ok(Self {
            ticket: cluster.ticket.clone(),
            servers: cluster.addresses().into_iter().map(Address::from).collect(),
            centre: Point::new(plan.side / 2.0, plan.side / 2.0),
            fleet: Fleet::new(&cluster.ticket, slots)?,
            habits: Habits { readers, sequences: vec![None; slots], mischief: Mischief::default() },
            half_open: wanted.half_open.0 as usize,
            mute: Mute::default(),
            mute_driver: Driver::client(cluster.ticket.trust())?,
            deaf: None,
            dials: 0,
        })
    }

    /// Misbehaves from the start of the warm-up to the end of the drain.
    pub(crate) fn run(mut self, signals: &Signals, length: Duration) -> Result<Mischief> {
        while !signals.is_cancelled.load(Relaxed) {
            match signals.start.get() {
                Some(&start) if signals.clock.now() >= start + length => break,
                Some(_) => {
                    self.run_sessions()?;
                    self.hold_connections()?;
                }
                None => {}
            }
            std::thread::sleep(ROUND);
        }
        Ok(Mischief { mute_connections: self.mute.connected, ..self.habits.mischief })
    }

    fn run_sessions(&mut self) -> Result<()> {
        for slot in 0..self.habits.sequences.len() {
            if !self.fleet.is_running(slot) {
                let config =
                    self.fleet.config(&format!("nuisance-{slot}"), self.centre, slot as u64)?;
                self.fleet.start(slot, config);
                self.habits.sequences[slot] = None;
            }
            let Some(seq) = &mut self.habits.sequences[slot] else { continue };
            let Some(conn) = self.fleet.connection(slot) else { continue };
            if slot < self.habits.readers {
                self.fleet.driver.set_reading(conn, false);
                continue;
            }
            // Past the session, which would keep to the matcher's rate limit.
            let mut frames = Vec::new();
            while self.fleet.driver.backlog_bytes(conn) + frames.len() < FLOOD_BACKLOG_BYTES {
                *seq += 1;
                let (area, payload) = (Area::point(self.centre), &[0; 256]);
                Up::Publish { seq: *seq, reliable: true, channel: FLOOD, area, payload }
                    .put(&mut frames);
                self.habits.mischief.flooded_messages += 1;
            }
            self.fleet.driver.write(conn, &frames);
        }
        self.fleet.pump(&mut self.habits);
        Ok(())
    }

    /// Half of them stop after the handshake, and half within it.
    fn hold_connections(&mut self) -> Result<()> {
        let (stalled, now) = (self.half_open / 2, self.mute_driver.now());
        for _ in 0..DIALS_PER_ROUND.min(self.half_open - stalled - self.mute.open.len()) {
            self.dials += 1;
            let server = &self.servers[self.dials % self.servers.len()];
            self.mute.open.insert(self.mute_driver.dial(server, Protocol::Client));
        }
        self.mute_driver.pump(&mut self.mute);

        if let Some((driver, _)) = self.deaf.take_if(|(_, until)| now >= *until) {
            driver.vanish();
        }
        let (driver, _) = match &mut self.deaf {
            Some(deaf) => deaf,
            None => self.deaf.insert((Driver::client(self.ticket.trust())?, now + STALL)),
        };
        for _ in 0..DIALS_PER_ROUND.min(stalled.saturating_sub(driver.connections())) {
            let count = &mut self.habits.mischief.stalled_handshakes;
            *count += 1;
            driver.dial(&self.servers[*count as usize % self.servers.len()], Protocol::Client);
        }
        driver.flush();
        Ok(())
    }
}
