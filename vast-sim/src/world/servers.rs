//! The matchers and entry servers of a run, and what a supervisor does for them.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};
use vast_core::geometry::Xy;
use vast_core::io::Address;
use vast_core::name::MatcherId;
use vast_core::wire::cluster::{Contact, Phase};
use vast_entry::Entry;
use vast_matcher::{Matcher, Placement};

use super::keys::Keys;
use super::setup::Setup;
use crate::check::enclosing_neighbours;
use crate::history::History;
use crate::network::{HostId, Kind, Life, Network};
use crate::violation::{Violation, require};

/// How long a drained matcher waits for its connections to close.
const EXIT_WAIT: Duration = Duration::from_secs(8);

pub(super) struct Servers {
    pub(super) setup: Setup,
    pub(super) matchers: BTreeMap<HostId, Matcher>,
    /// Each with its place in `entry_addresses`.
    pub(super) entries: BTreeMap<HostId, (usize, Entry)>,
    pub(super) entry_addresses: Vec<Address>,
    /// Drained matchers, with when each exits.
    exits: Vec<(Duration, HostId)>,
    keys: Arc<Keys>,
    rng: SmallRng,
}

impl Servers {
    pub(super) fn new(seed: u64, setup: Setup) -> Self {
        let address = |slot: usize| Address::from(&*format!("entry{slot}:4433"));
        Self {
            entry_addresses: (0..setup.entries).map(address).collect(),
            setup,
            matchers: BTreeMap::new(),
            entries: BTreeMap::new(),
            exits: Vec::new(),
            keys: Arc::default(),
            rng: SmallRng::seed_from_u64(seed),
        }
    }

    pub(super) fn start_matcher(&mut self, placement: Placement, network: &mut Network) -> HostId {
        let host = self.add_host(Kind::Matcher, network);
        let label = network.label(host);
        // Ids sort at random, as real ones do, and end in the host's number for those who read traces.
        let id = MatcherId(self.rng.random_range(1..100) * 10_000 + label.number as u64);
        let address = self.address(host, network);
        tracing::info!(%label, %id, ?placement, "start");
        network.listen(host, address.clone());
        let matcher = Matcher::new(
            network.clock(host),
            Contact { id, address },
            self.entry_addresses.clone(),
            placement,
            self.setup.matcher.clone(),
            self.keys.clone(),
        );
        self.matchers.insert(host, matcher);
        host
    }

    pub(super) fn start_entry(&mut self, slot: usize, network: &mut Network) -> HostId {
        let host = self.add_host(Kind::Entry, network);
        tracing::info!(label = %network.label(host), slot, "start");
        network.listen(host, self.entry_addresses[slot].clone());
        let (settings, keys) = (self.setup.entry.clone(), self.keys.clone());
        let entry = Entry::new(network.clock(host), self.rng.random(), settings, keys);
        self.entries.insert(host, (slot, entry));
        host
    }

    /// Where a server listens.
    pub(super) fn address(&self, host: HostId, network: &Network) -> Address {
        match self.entries.get(&host) {
            Some(&(slot, _)) => self.entry_addresses[slot].clone(),
            None => Address::from(&*format!("{}:4433", network.label(host))),
        }
    }

    fn add_host(&mut self, kind: Kind, network: &mut Network) -> HostId {
        let ahead = self.rng.random_range(0..=self.setup.clock_spread.as_micros() as u64);
        network.add_host(kind, Duration::from_micros(ahead))
    }

    pub(super) fn run(&mut self, host: HostId, network: &mut Network, history: &mut History) {
        if let Some(matcher) = self.matchers.get_mut(&host) {
            let was_joining =
                matches!(matcher.phase(), Phase::Unplaced | Phase::Spare | Phase::Joining);
            network.run(host, matcher);
            let is_draining = matches!(matcher.phase(), Phase::Draining | Phase::Retiring)
                && !matcher.is_finished();
            history.set_draining(network.label(host), is_draining, network.now());
            let is_founder =
                was_joining && matcher.phase() == Phase::Active && matcher.neighbours().is_empty();
            if matcher.is_finished() && self.exits.iter().all(|exit| exit.1 != host) {
                self.exits.push((network.now() + EXIT_WAIT, host));
            }
            if is_founder
                && self
                    .matchers
                    .iter()
                    .any(|(&other, it)| other != host && it.report().site.is_some())
            {
                tracing::info!("a second overlay");
                history.second_overlays.push(network.now());
            }
        } else if let Some((_, entry)) = self.entries.get_mut(&host) {
            network.run(host, entry);
        }
    }

    pub(super) fn next_exit(&self) -> Option<Duration> {
        self.exits.first().map(|exit| exit.0)
    }

    pub(super) fn exit_next(&mut self, network: &mut Network) {
        let (_, host) = self.exits.remove(0);
        tracing::info!(label = %network.label(host), "exit");
        if network.life(host) == Life::Running {
            network.exit(host)
        } else {
            network.crash(host)
        }
        self.forget(host);
    }

    pub(super) fn forget(&mut self, host: HostId) {
        self.matchers.remove(&host);
        self.entries.remove(&host);
    }

    /// At rest, every matcher has its place and knows its neighbours, and each client has one home.
    pub(super) fn check(&self, clients: usize, network: &Network) -> Result<(), Violation> {
        let mut active: Vec<(MatcherId, Xy, HostId)> = Vec::new();
        let mut homes = 0;
        for (&host, matcher) in &self.matchers {
            let (report, label) = (matcher.report(), network.label(host));
            let has_place = matches!(report.phase, Phase::Active | Phase::Spare);
            require!(has_place, Overlay, "{label} is still {:?}", report.phase);
            active.extend(report.site.map(|site| (report.contact.id, site, host)));
            homes += report.clients as usize;
        }
        require!(homes == clients, OneHome, "matchers hold {homes} sessions for {clients} clients");

        active.sort_by_key(|matcher| matcher.0);
        let sites: Vec<Xy> = active.iter().map(|matcher| matcher.1).collect();
        for (index, &(_, at, host)) in active.iter().enumerate() {
            let (known, label) = (self.matchers[&host].neighbours(), network.label(host));
            // Of coincident sites only the first owns anything.
            let borders = if sites[..index].contains(&at) {
                Vec::new()
            } else {
                enclosing_neighbours(&sites, index)
            };
            for (id, site, _) in borders.into_iter().map(|other| active[other]) {
                let knows = known.contains(&(id, site));
                require!(knows, Overlay, "{label} at {at} misses {id} at {site}; it has {known:?}");
            }
            for (id, _) in &known {
                let exists = active.iter().any(|matcher| matcher.0 == *id);
                require!(exists, Overlay, "{label} still believes in {id}");
            }
        }
        Ok(())
    }
}
