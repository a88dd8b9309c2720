//! One server of a run's own cluster, in a child process of the same program.
//!
//! It answers each line on its input with its state as a line of JSON, and ends when its input does.

use std::io::{BufRead, Write};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use vast_cluster::{
    EntryOptions, EntryServer, EntrySettings, Guards, MatcherOptions, MatcherServer,
    MatcherSettings, Placement,
};
use vast_core::geometry::{Rect, Xy};
use vast_core::settings::ClusterSettings;
use vast_core::wire::cluster::Phase;
use vast_net::{Identity, Keys};

use super::usage::Overlay;
use crate::scenario;
use crate::tally::Wire;

pub(super) const DRAIN: &str = "drain";
const LISTEN: &str = "127.0.0.1:0";

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) enum ServerKind {
    Entry,
    Matcher { entry: SocketAddr, site: Option<Xy> },
    Spare { entry: SocketAddr },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct ServerConfig {
    pub(super) kind: ServerKind,
    pub(super) keys: PathBuf,
    pub(super) side: f64,
    pub(super) max_clients: u32,
    pub(super) clients_each: u32,
    pub(super) cluster: scenario::Cluster,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct State {
    pub(super) address: SocketAddr,
    /// The matchers that an entry server knows to serve or stand by.
    pub(super) ready: usize,
    pub(super) clients: u32,
    pub(super) wire: Wire,
    pub(super) overlay: Overlay,
    pub(super) deliveries: u64,
}

pub(crate) fn serve(config: &str) -> Result<()> {
    let config: ServerConfig = serde_json::from_str(config)?;
    let keys = Keys::new(Identity::load(&config.keys)?)?;
    let world = Rect { min: Xy::new(0.0, 0.0), max: Xy::new(config.side, config.side) };
    let cluster = ClusterSettings { world, ..ClusterSettings::default() };
    let (entry, placement) = match config.kind {
        ServerKind::Entry => {
            let entry = EntryServer::start(entry_options(&config, cluster), keys)?;
            return answer(|_| entry_state(&entry));
        }
        ServerKind::Matcher { entry, site } => {
            (entry, site.map_or(Placement::Anywhere, Placement::At))
        }
        ServerKind::Spare { entry } => (entry, Placement::Spare),
    };
    let options = MatcherOptions {
        listen: LISTEN.into(),
        advertise: None,
        entries: vec![entry.into()],
        placement,
        settings: matcher_settings(&config, cluster),
        guards: guards(&config),
    };
    let matcher = MatcherServer::start(options, keys)?;
    answer(|line| {
        if line == DRAIN {
            matcher.drain();
        }
        matcher_state(&matcher)
    })
}

fn answer(mut state: impl FnMut(&str) -> Option<State>) -> Result<()> {
    for line in std::io::stdin().lock().lines() {
        let Some(state) = state(&line?) else { break };
        writeln!(std::io::stdout(), "{}", serde_json::to_string(&state)?)?;
    }
    Ok(())
}

/// The whole crowd comes from one address.
fn guards(config: &ServerConfig) -> Guards {
    let (mut guards, wanted) = (Guards::default(), config.max_clients * 2);
    guards.connections_max = guards.connections_max.max(wanted);
    guards.connections_per_address_max = guards.connections_per_address_max.max(wanted);
    guards
}

fn entry_options(config: &ServerConfig, cluster: ClusterSettings) -> EntryOptions {
    let (given, defaults) = (&config.cluster, EntrySettings::default());
    let busy_clients = given.busy_clients.map_or(defaults.busy_clients, |count| count.0);
    // No matcher can be running yet, so there is none to wait for.
    let settings = EntrySettings {
        cluster,
        warm_up: Duration::ZERO,
        balance: given.balance,
        busy_clients,
        ..defaults
    };
    EntryOptions { listen: LISTEN.into(), settings, guards: guards(config) }
}

fn matcher_settings(config: &ServerConfig, cluster: ClusterSettings) -> MatcherSettings {
    let (given, defaults) = (&config.cluster, MatcherSettings::default());
    let min = given.flush_interval_min.map_or(defaults.flush_interval_min, |span| span.0);
    let max = given.flush_interval_max.map_or(defaults.flush_interval_max.max(min), |span| span.0);
    MatcherSettings {
        cluster,
        clients_max: config.max_clients,
        flush_interval_min: min,
        flush_interval_max: max,
        crowd_bytes_per_second: given
            .crowd_bytes_per_second
            .unwrap_or(defaults.crowd_bytes_per_second),
        ..defaults
    }
}

fn entry_state(entry: &EntryServer) -> Option<State> {
    let matchers = entry.snapshot()?.matchers;
    let ready =
        matchers.iter().filter(|it| matches!(it.report.phase, Phase::Active | Phase::Spare));
    let (address, wire) = (entry.listen_address(), entry.stats()?.into());
    Some(State {
        address,
        ready: ready.count(),
        clients: 0,
        wire,
        overlay: Overlay::default(),
        deliveries: 0,
    })
}

fn matcher_state(matcher: &MatcherServer) -> Option<State> {
    let (report, wire) = (matcher.report()?, matcher.stats()?.into());
    let counters = report.counters;
    let overlay = Overlay {
        forwards: counters.forwards,
        link_bytes: counters.link_bytes,
        subscription_moves: counters.subscription_moves,
        claim_messages: counters.claim_messages,
        claim_bytes: counters.claim_bytes,
        overlay_messages: counters.overlay_messages,
        overlay_bytes: counters.overlay_bytes,
    };
    Some(State {
        address: matcher.listen_address(),
        ready: 0,
        clients: report.clients,
        wire,
        overlay,
        deliveries: counters.deliveries,
    })
}
