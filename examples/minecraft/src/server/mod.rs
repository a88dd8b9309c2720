//! The server proxy: one VAST client, and a TCP connection to the server for each player.

mod merge;
mod options;
mod players;
mod route;
mod savings;
mod tracker;
mod upstream;

use std::pin::pin;
use std::time::Duration;

use anyhow::{Context, bail};
use serde_json::json;
use tokio::sync::mpsc;
use tokio::time::{Instant, Interval, MissedTickBehavior, interval_at, sleep_until, timeout};
use tracing::{debug, warn};
use vast_client::{Client, Event};

pub(crate) use self::options::Options;
use self::players::Players;
use self::route::Router;
use crate::bridge::Bridge;
use crate::output::print;
use crate::signals::stop_signal;
use crate::wire::{self, HEARTBEAT_INTERVAL, LOBBY};

/// Reads that wait for the proxy. Beyond them, TCP makes the server wait.
const ARRIVALS_MAX: usize = 256;
const LEAVE_TIMEOUT: Duration = Duration::from_secs(10);

pub(crate) async fn run(options: Options) -> anyhow::Result<()> {
    let Bridge { world, json, .. } = &options.bridge;
    let joined = options.bridge.join(world).await;
    let mut vast = joined.with_context(|| format!("cannot join VAST as {world:?}"))?;
    vast.subscribe(&wire::lobby_channel(world), LOBBY).await.context("cannot open the lobby")?;
    // Player ids count from 1 again after a restart, so each run has a channel of its own.
    let channel = format!("{world}/play/{:08x}", rand::random::<u32>());
    let (sender, mut arrivals) = mpsc::channel(ARRIVALS_MAX);
    let mut players =
        Players::new(&options, Router::new(channel, vast.payload_bytes_max()), sender);
    let (mut heartbeats, mut reports) =
        (every(HEARTBEAT_INTERVAL / 2), every(options.report_interval));
    let mut stop = pin!(stop_signal()?);
    let text = format!("Serving the Minecraft server at {} as {world:?}.", options.server);
    print(*json, json!({ "event": "ready", "world": world }), text);

    loop {
        let deadline = players.deadline();
        tokio::select! {
            Some((player_id, arrival)) = arrivals.recv() => {
                players.receive(Instant::now(), player_id, arrival);
            }
            Some(event) = vast.next() => handle(&mut players, event)?,
            () = sleep_until(deadline.unwrap_or_else(Instant::now)), if deadline.is_some() => {
                // If this process was kept waiting, the missing copies are in their sockets by now.
                tokio::task::yield_now().await;
            }
            _ = heartbeats.tick() => players.check_heartbeat(Instant::now()),
            _ = reports.tick() => players.router.savings.report(*json, players.len()),
            () = &mut stop => break,
        }
        let now = Instant::now();
        while let Ok((player_id, arrival)) = arrivals.try_recv() {
            players.receive(now, player_id, arrival);
        }
        players.release(now);
        players.router.flush(&vast).await.context("cannot send through VAST")?;
        // A steady stream of VAST's events must not keep the sockets' tasks from running.
        tokio::task::coop::consume_budget().await;
    }

    let left = timeout(LEAVE_TIMEOUT, leave(&mut players, &vast)).await;
    if !matches!(left, Ok(Ok(()))) {
        warn!("some players may not have been told that the proxy stops");
    }
    players.router.savings.report(*json, players.len());
    Ok(())
}

fn handle(players: &mut Players, event: Event) -> anyhow::Result<()> {
    match event {
        Event::Message(hello) => players.on_hello(Instant::now(), hello.from(), hello.payload()),
        Event::Direct(direct) => players.on_direct(Instant::now(), direct.from(), direct.payload()),
        // It does not say whose messages are missing. Their numbers do, so the others play on.
        Event::Gap => warn!("VAST reports a gap; players who lost packets will be disconnected"),
        Event::Rejected { error, .. } => debug!("a message was not delivered: {error}"),
        Event::Closed(error) => bail!("the session with VAST has ended: {error}"),
        _ => {}
    }
    Ok(())
}

async fn leave(players: &mut Players, vast: &Client) -> Result<(), vast_client::Error> {
    players.end_all(Instant::now(), "the server proxy has stopped");
    players.router.flush(vast).await?;
    vast.leave().await
}

fn every(period: Duration) -> Interval {
    let mut interval = interval_at(Instant::now() + period, period);
    interval.set_missed_tick_behavior(MissedTickBehavior::Delay);
    interval
}
