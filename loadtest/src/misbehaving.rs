//! Extra clients that misbehave, as a scenario's `[nuisance]` table asks. They only ever connect to
//! a cluster that the run started itself.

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

use crate::crowd::{Observer, SessionPool};
use crate::plan::{Plan, TOPIC};
use crate::servers::Cluster;
use crate::tally::counters;
use crate::worker::Signals;

const FLOOD: &str = "flood";
const FLOOD_BACKLOG_BYTES: usize = 64 << 10;
const ROUND: Duration = Duration::from_millis(5);
/// Ended connections are replaced at this pace: up to 600 of each kind a second, so a thousand
/// half-open ones can all be replaced about once a second.
const DIALS_PER_ROUND: usize = 3;
/// How long stalled handshakes are held. It is less than a server waits for one.
const STALL: Duration = Duration::from_secs(3);

counters! {
    /// What the misbehaving clients did, to show that they were at work.
    MisbehaviourCounts {
        /// Logins of stalled readers and flooders.
        logins,
        flooded_messages,
        /// Connections that finished the handshake and never logged in.
        mute_connections,
        /// Handshakes that were begun and left.
        stalled_handshakes,
    }
}

pub(crate) struct MisbehavingClients {
    ticket: Ticket,
    servers: Vec<Address>,
    centre: Point,
    pool: SessionPool,
    logins: Logins,
    half_open: usize,
    no_logins: NoLogins,
    no_login_driver: Driver,
    /// A driver that never reads, so that its handshakes stall, and when to replace it.
    stalled_driver: Option<(Driver, Time)>,
    dials: usize,
}

/// Notes each login, and subscribes the stalled readers. They have the first slots, and the
/// flooders the rest.
struct Logins {
    readers: usize,
    /// Each one's last sequence number, once it is in.
    sequences: Vec<Option<u64>>,
    counts: MisbehaviourCounts,
}

impl Observer for Logins {
    fn poll(&mut self, slot: usize, _: Time, session: &mut Session) {
        if self.sequences[slot].is_some() || session.welcome().is_none() {
            return;
        }
        self.sequences[slot] = Some(0);
        self.counts.logins += 1;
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
struct NoLogins {
    open: HashSet<ConnId>,
    connected: u64,
}

impl Node for NoLogins {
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

impl MisbehavingClients {
    pub(crate) fn new(plan: &Plan, cluster: &Cluster) -> Result<Self> {
        let wanted = &plan.scenario.nuisance;
        let readers = wanted.stalled_readers.0 as usize;
        let slots = readers + wanted.flooders.0 as usize;
        Ok(Self {
            ticket: cluster.ticket.clone(),
            servers: cluster.addresses().into_iter().map(Address::from).collect(),
            centre: Point::new(plan.side / 2.0, plan.side / 2.0),
            pool: SessionPool::new(&cluster.ticket, slots)?,
            logins: Logins {
                readers,
                sequences: vec![None; slots],
                counts: MisbehaviourCounts::default(),
            },
            half_open: wanted.half_open.0 as usize,
            no_logins: NoLogins::default(),
            no_login_driver: Driver::client(cluster.ticket.trust())?,
            stalled_driver: None,
            dials: 0,
        })
    }

    /// Misbehaves from the start of the warm-up to the end of the drain.
    pub(crate) fn run(mut self, signals: &Signals, length: Duration) -> Result<MisbehaviourCounts> {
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
        Ok(MisbehaviourCounts { mute_connections: self.no_logins.connected, ..self.logins.counts })
    }

    fn run_sessions(&mut self) -> Result<()> {
        for slot in 0..self.logins.sequences.len() {
            if !self.pool.is_running(slot) {
                let config =
                    self.pool.config(&format!("nuisance-{slot}"), self.centre, slot as u64)?;
                self.pool.start(slot, config);
                self.logins.sequences[slot] = None;
            }
            let Some(seq) = &mut self.logins.sequences[slot] else { continue };
            let Some(conn) = self.pool.connection(slot) else { continue };
            if slot < self.logins.readers {
                self.pool.driver.set_reading(conn, false);
                continue;
            }
            // Written straight to the connection, since the session would keep to the matcher's
            // rate limit.
            let mut frames = Vec::new();
            while self.pool.driver.backlog_bytes(conn) + frames.len() < FLOOD_BACKLOG_BYTES {
                *seq += 1;
                let (area, payload) = (Area::point(self.centre), &[0; 256]);
                Up::Publish { seq: *seq, reliable: true, channel: FLOOD, area, payload }
                    .put(&mut frames);
                self.logins.counts.flooded_messages += 1;
            }
            self.pool.driver.write(conn, &frames);
        }
        self.pool.pump(&mut self.logins);
        Ok(())
    }

    /// Keeps the half-open connections up. Half of them stop after the handshake, and half within
    /// it.
    fn hold_connections(&mut self) -> Result<()> {
        let (stalled, now) = (self.half_open / 2, self.no_login_driver.now());
        for _ in 0..DIALS_PER_ROUND.min(self.half_open - stalled - self.no_logins.open.len()) {
            self.dials += 1;
            let server = &self.servers[self.dials % self.servers.len()];
            self.no_logins.open.insert(self.no_login_driver.dial(server, Protocol::Client));
        }
        self.no_login_driver.pump(&mut self.no_logins);

        if let Some((driver, _)) = self.stalled_driver.take_if(|(_, until)| now >= *until) {
            driver.vanish();
        }
        let (driver, _) = match &mut self.stalled_driver {
            Some(stalled_driver) => stalled_driver,
            None => self.stalled_driver.insert((Driver::client(self.ticket.trust())?, now + STALL)),
        };
        for _ in 0..DIALS_PER_ROUND.min(stalled.saturating_sub(driver.connections())) {
            let count = &mut self.logins.counts.stalled_handshakes;
            *count += 1;
            driver.dial(&self.servers[*count as usize % self.servers.len()], Protocol::Client);
        }
        driver.flush();
        Ok(())
    }
}
