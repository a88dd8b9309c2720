//! The links to the entry servers.

use std::time::Duration;

use tracing::{debug, info};
use vast_core::io::{Address, ConnId, Input, Net, Protocol};
use vast_core::settings::FRAME_BYTES_MAX;
use vast_core::time::Time;
use vast_core::wire::cluster::{Order, Report, ToEntry};
use vast_core::wire::control;
use vast_core::wire::frame::Deframer;
use vast_core::wire::revision::Revision;

const REDIAL: Duration = Duration::from_millis(200);
/// A new matcher waits this long for every entry server, so that all matchers obey the same.
const ELECTION_WAIT: Duration = Duration::from_millis(300);
/// Reports are soft state, so one that would only queue is skipped.
const BACKLOG_BYTES_MAX: usize = 64 << 10;

struct Link {
    address: Address,
    conn: Option<ConnId>,
    deframer: Deframer,
    /// Its start time and id, once it has said hello. The least is the oldest.
    age: Option<(Time, u64)>,
    /// What its last hello said.
    revision: Revision,
    /// When it was last heard, dialled or lost.
    active_at: Time,
    problem: String,
}

pub(crate) enum EntryEvent {
    Connected(ConnId),
    Order { order: Order, is_obeyed: bool },
}

pub(crate) struct Entries {
    links: Vec<Link>,
    timeout: Duration,
    elect_at: Time,
    obeyed: Option<ConnId>,
    report_at: Time,
}

impl Entries {
    pub(crate) fn new(now: Time, addresses: Vec<Address>, timeout: Duration) -> Self {
        let link = |address| Link {
            address,
            conn: None,
            deframer: Deframer::default(),
            age: None,
            revision: Revision::FIRST,
            active_at: Time::default(),
            problem: "no answer yet".to_owned(),
        };
        let links = addresses.into_iter().map(link).collect();
        Self { links, timeout, elect_at: now + ELECTION_WAIT, obeyed: None, report_at: now }
    }

    #[inline]
    pub(crate) fn owns(&self, conn: ConnId) -> bool {
        self.links.iter().any(|link| link.conn == Some(conn))
    }

    /// The newest that the whole cluster speaks. `None` while no entry server is connected.
    pub(crate) fn revision(&self) -> Option<Revision> {
        self.links.iter().filter(|link| link.age.is_some()).map(|link| link.revision).min()
    }

    pub(crate) fn problem(&self) -> Option<String> {
        let problems = self.links.iter().map(|link| format!("{}: {}", link.address, link.problem));
        self.links
            .iter()
            .all(|link| link.age.is_none())
            .then(|| problems.collect::<Vec<_>>().join("; "))
    }

    pub(crate) fn handle(
        &mut self,
        now: Time,
        conn: ConnId,
        input: Input,
        net: &mut dyn Net,
    ) -> Vec<EntryEvent> {
        let mut events = Vec::new();
        let Some(link) = self.links.iter_mut().find(|link| link.conn == Some(conn)) else {
            return events;
        };
        match input {
            Input::Connected { .. } => self.report_at = now,
            Input::Closed { reason, .. } => link.lose(reason, now, net),
            Input::Stream { bytes, .. } => {
                link.active_at = now;
                link.deframer.push(&bytes);
                while let Some(body) = link.deframer.next(FRAME_BYTES_MAX).transpose() {
                    match body.and_then(|body| control::decode(&body)) {
                        Ok(Order::Hello { started, id, revision }) => {
                            link.revision = Revision::agreed(revision);
                            if link.age.is_none() {
                                info!(address = %link.address, "connected to an entry server");
                                link.age = Some((started, id));
                                events.push(EntryEvent::Connected(conn));
                            }
                        }
                        Ok(order) => events.push(EntryEvent::Order {
                            order,
                            is_obeyed: self.obeyed == Some(conn),
                        }),
                        Err(error) => link.lose(error.to_string(), now, net),
                    }
                }
            }
            _ => {}
        }
        self.elect(now);
        events
    }

    /// Obeying only the oldest keeps two entry servers from fighting over a site.
    fn elect(&mut self, now: Time) {
        let has_all = now >= self.elect_at || self.links.iter().all(|link| link.age.is_some());
        let oldest = self
            .links
            .iter()
            .filter(|link| has_all && link.age.is_some())
            .min_by_key(|link| link.age);
        let oldest = oldest.and_then(|link| link.conn);
        if oldest != self.obeyed {
            (self.obeyed, self.report_at) = (oldest, now);
        }
    }

    pub(crate) fn tick(&mut self, now: Time, net: &mut dyn Net) {
        for link in &mut self.links {
            let waited = now - link.active_at;
            if link.conn.is_none() && waited >= REDIAL {
                (link.conn, link.active_at) =
                    (Some(net.dial(&link.address, Protocol::Server)), now);
            } else if link.conn.is_some() && link.age.is_none() && waited >= self.timeout / 2 {
                // A fresh dial finds a restarted server sooner than a backed-off one would.
                link.lose(
                    "no entry server answered; is UDP open on that port?".to_owned(),
                    now,
                    net,
                );
            } else if link.conn.is_some() && waited >= self.timeout {
                link.lose("the entry server fell silent".to_owned(), now, net);
            }
        }
        self.elect(now);
    }

    pub(crate) fn report_soon(&mut self) {
        self.report_at = Time::default();
    }

    pub(crate) fn is_report_due(&self, now: Time) -> bool {
        now >= self.report_at
    }

    pub(crate) fn report(&mut self, now: Time, mut report: Report, net: &mut dyn Net) {
        self.report_at = now + (self.timeout / 5).min(Duration::from_millis(400));
        for conn in self.links.iter().filter_map(|link| link.conn) {
            report.obeys = self.obeyed == Some(conn);
            if net.backlog_bytes(conn) < BACKLOG_BYTES_MAX {
                net.write(conn, &control::encode(&ToEntry::Report(Box::new(report.clone()))));
            }
        }
    }

    pub(crate) fn broadcast(&self, message: &ToEntry, net: &mut dyn Net) {
        for conn in self.links.iter().filter(|link| link.age.is_some()).filter_map(|link| link.conn)
        {
            net.write(conn, &control::encode(message));
        }
    }

    pub(crate) fn close(&mut self, net: &mut dyn Net) {
        self.links.drain(..).filter_map(|link| link.conn).for_each(|conn| net.close(conn));
    }
}

impl Link {
    fn lose(&mut self, problem: String, now: Time, net: &mut dyn Net) {
        if self.age.take().is_some() {
            tracing::warn!(address = %self.address, problem, "lost an entry server");
        } else {
            debug!(address = %self.address, problem, "no entry server");
        }
        if let Some(conn) = self.conn.take() {
            net.abort(conn);
        }
        (self.deframer, self.active_at, self.problem) = (Deframer::default(), now, problem);
    }
}
