//! `vast matcher`.

use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use clap::Args;
use vast_cluster::{MatcherOptions, MatcherServer, Placement, ProbeServer, bind_admin};
use vast_core::io::Address;
use vast_net::{Identity, Keys};

use crate::config::{Config, Flags, scope};
use crate::failure::usage;
use crate::logs;
use crate::output::{Ready, print_queued};
use crate::signals::Signals;

/// Any entry server that is there has answered by then.
const WARN_AFTER: Duration = Duration::from_millis(500);

#[derive(Args)]
pub(crate) struct MatcherArgs {
    /// Print one line of JSON for each matcher, once all are serving
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    settings: Flags<{ scope::MATCHER }>,
}

pub(crate) fn run(args: MatcherArgs) -> anyhow::Result<()> {
    let config = args.settings.load()?;
    let options = (0..config.count).map(|index| options(&config, index));
    let options: Vec<MatcherOptions> = options.collect::<anyhow::Result<_>>()?;
    let keys = Keys::new(Identity::load(&config.key_folders()?.keys)?)?;
    let mut signals = Signals::catch(Some(keys.clone()))?;
    let listener = config.matcher_admin.as_ref().map(bind_admin).transpose()?;
    let matchers = options.into_iter().map(|options| MatcherServer::start(options, keys.clone()));
    let mut matchers: Vec<MatcherServer> = matchers.collect::<Result<_, _>>()?;
    let probes =
        listener.map(|listener| ProbeServer::start(listener, &matchers, logs::dropped_lines));
    let probes = probes.transpose()?;

    let mut crashed = false;
    if await_ready(&matchers, &config, &mut signals)? {
        for matcher in &matchers {
            announce(matcher, probes.as_ref(), args.json)?;
        }
        // An operator can drain one through the admin API. A panic ends the process, for a restart.
        while !matchers.is_empty() && !crashed && signals.carry_on() {
            crashed |= reap(&mut matchers);
        }
    }
    if !matchers.is_empty() {
        tracing::info!("draining; Ctrl-C stops at once");
    }
    matchers.iter().for_each(MatcherServer::drain);
    while !matchers.is_empty() {
        ensure!(!signals.is_interrupted(), "interrupted before the drain was complete");
        signals.pause();
        crashed |= reap(&mut matchers);
    }
    ensure!(!crashed, "a matcher's thread panicked");
    Ok(())
}

/// Removes the matchers that have ended. True if one panicked.
fn reap(matchers: &mut Vec<MatcherServer>) -> bool {
    let ended = matchers.extract_if(.., |matcher| matcher.has_ended());
    ended.map(MatcherServer::join).filter(|is_clean| !is_clean).count() > 0
}

fn options(config: &Config, index: u32) -> anyhow::Result<MatcherOptions> {
    let placement = match config.site {
        _ if config.spare => Placement::Spare,
        Some(site) if index == 0 => Placement::At(site),
        _ => Placement::Anywhere,
    };
    Ok(MatcherOptions {
        listen: shifted(&config.matcher_listen, index)?,
        advertise: config.advertise.as_ref().map(|address| shifted(address, index)).transpose()?,
        entries: config.required_entries()?.to_vec(),
        placement,
        settings: config.matcher.clone(),
        guards: config.guards.clone(),
    })
}

/// The address `index` ports further on. Port 0 stays 0.
fn shifted(address: &Address, index: u32) -> anyhow::Result<Address> {
    let (host, port) = address.as_str().rsplit_once(':').context("an address has a port")?;
    match port.parse::<u32>()? {
        0 => Ok(address.clone()),
        port if port + index <= u16::MAX.into() => {
            Ok(format!("{host}:{}", port + index)[..].into())
        }
        _ => Err(usage(format!("--count runs past the last port from {address}"))),
    }
}

/// False if a stop was asked for first.
fn await_ready(
    matchers: &[MatcherServer],
    config: &Config,
    signals: &mut Signals,
) -> anyhow::Result<bool> {
    let (mut last_contact, mut has_warned) = (Instant::now(), false);
    while let Some(waiting) = matchers.iter().find(|matcher| !matcher.is_ready()) {
        ensure!(!waiting.has_ended(), "a matcher ended before it served");
        match waiting.entry_problem() {
            None => last_contact = Instant::now(),
            Some(problem) => {
                let (waited, timeout) = (last_contact.elapsed(), config.entry_timeout);
                if !timeout.is_zero() && waited >= timeout {
                    bail!("cannot reach an entry server within {timeout:?}: {problem}");
                }
                if waited >= WARN_AFTER && !std::mem::replace(&mut has_warned, true) {
                    tracing::warn!("waiting for an entry server: {problem}");
                }
            }
        }
        if !signals.carry_on() {
            return Ok(false);
        }
    }
    Ok(true)
}

fn announce(
    matcher: &MatcherServer,
    probes: Option<&ProbeServer>,
    json: bool,
) -> anyhow::Result<()> {
    let (id, listen) = (matcher.id(), matcher.listen_address());
    if !json {
        print_queued(format_args!("matcher {id} is serving on {listen}"));
        return Ok(());
    }
    Ready { id: Some(id), admin: probes.map(ProbeServer::address), ..Ready::at(listen) }.print()
}
