//! Seats the players that come to the lobby, and carries their packets both ways.

use std::collections::HashMap;

use anyhow::{Context, bail, ensure};
use bytes::Bytes;
use tokio::time::Instant;
use tracing::{info, warn};

use super::merge::Merger;
use super::options::Options;
use super::route::Router;
use super::tracker::Tracker;
use super::upstream::{Arrival, Arrivals, Upstream};
use crate::game::{Conversation, Seen, is_in_world};
use crate::wire::{self, Count, Hello, Numbered, SILENCE_MAX, Seat, Up};

/// One Minecraft connection: a player, or a ping of the server list.
#[derive(Debug)]
struct Player {
    name: String,
    conversation: Conversation,
    upstream: Upstream,
    received: Count,
    heard_at: Instant,
}

#[derive(Debug)]
pub(super) struct Players {
    address: String,
    players_max: usize,
    arrivals: Arrivals,
    last_seat: Seat,
    seats: HashMap<String, Seat>,
    players: HashMap<Seat, Player>,
    /// Players that have ended, and why. They are told once the merger has let their packets go.
    leaving: Vec<(Seat, Option<String>)>,
    tracker: Tracker,
    merger: Merger,
    pub(super) router: Router,
}

impl Players {
    pub(super) fn new(options: &Options, router: Router, arrivals: Arrivals) -> Self {
        Self {
            address: options.server.clone(),
            players_max: options.max_players as usize,
            arrivals,
            last_seat: 0,
            seats: HashMap::new(),
            players: HashMap::new(),
            leaving: Vec::new(),
            tracker: Tracker::default(),
            merger: Merger::new(options.window),
            router,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.players.len()
    }

    /// Takes a publication in the lobby.
    pub(super) fn greet(&mut self, now: Instant, name: &str, payload: &[u8]) {
        if let Some(&seat) = self.seats.get(name) {
            self.end(seat, Some("another connection took this one's name".into()));
        } else if let Err(error) = self.admit(now, name, payload) {
            warn!("refused {name}: {error:#}");
            self.router.refuse(name, format!("{error:#}"));
        }
    }

    /// Takes a direct message. One from a stranger was under way when its player ended.
    pub(super) fn hear(&mut self, now: Instant, name: &str, payload: &[u8]) {
        if let Some(&seat) = self.seats.get(name)
            && let Err(error) = self.obey(now, seat, payload)
        {
            self.end(seat, Some(format!("{error:#}")));
        }
    }

    /// Takes what the Minecraft server did.
    pub(super) fn receive(&mut self, now: Instant, seat: Seat, arrival: Arrival) {
        let outcome = match arrival {
            Arrival::Closed(outcome) => outcome,
            Arrival::Frames(frames) => match self.forward(now, seat, frames) {
                Ok(()) => return,
                failure => failure,
            },
        };
        self.end(seat, outcome.err().map(|error| format!("{error:#}")));
    }

    /// When `release` next has work.
    pub(super) fn deadline(&self) -> Option<Instant> {
        self.merger.deadline()
    }

    /// Routes all that has waited long enough.
    pub(super) fn release(&mut self, now: Instant) {
        while let Some(merged) = self.merger.pop(now) {
            self.router.route(now, merged);
        }
        for (seat, reason) in self.leaving.extract_if(.., |(seat, _)| !self.merger.holds(*seat)) {
            self.router.close(now, seat, reason);
        }
    }

    /// Shows idle players that the proxy lives, and ends silent ones.
    pub(super) fn check_pulse(&mut self, now: Instant) {
        let silent = self.players.iter().filter(|(_, player)| now >= player.heard_at + SILENCE_MAX);
        for seat in silent.map(|(seat, _)| *seat).collect::<Vec<_>>() {
            self.end(seat, Some(format!("the client proxy was silent for {SILENCE_MAX:?}")));
        }
        self.router.beat(now);
    }

    pub(super) fn end_all(&mut self, now: Instant, reason: &str) {
        for seat in self.players.keys().copied().collect::<Vec<_>>() {
            self.end(seat, Some(reason.to_owned()));
        }
        while let Some(merged) = self.merger.pop_early() {
            self.router.route(now, merged);
        }
        self.release(now);
    }

    fn admit(&mut self, now: Instant, name: &str, payload: &[u8]) -> anyhow::Result<()> {
        let (version, own) = (wire::decode::<u32>(payload)?, wire::VERSION);
        ensure!(version == own, "the proxies speak versions {version} and {own}; update the older");
        ensure!(self.len() < self.players_max, "the server proxy is full (--max-players)");
        let Hello { handshake, .. } = wire::decode(payload)?;
        let conversation = Conversation::new(&handshake)?;
        let protocol = conversation.protocol();
        match conversation.table() {
            _ if conversation.is_ping() => {}
            Some(_) => info!("{name} logs in with protocol {protocol}, published spatially"),
            None => warn!("{name} logs in with protocol {protocol}, which passes through unshared"),
        }
        self.last_seat += 1;
        let (seat, name) = (self.last_seat, name.to_owned());
        let upstream = Upstream::connect(self.address.clone(), seat, self.arrivals.clone());
        upstream.write(handshake)?;
        self.router.open(now, seat, name.clone());
        self.seats.insert(name.clone(), seat);
        let received = Count::default();
        self.players.insert(seat, Player { name, conversation, upstream, received, heard_at: now });
        Ok(())
    }

    fn obey(&mut self, now: Instant, seat: Seat, payload: &[u8]) -> anyhow::Result<()> {
        let Some(player) = self.players.get_mut(&seat) else { return Ok(()) };
        let Numbered { number, body } = wire::decode(payload)?;
        player.received.check(number)?;
        player.heard_at = now;
        match body {
            Up::Data(bytes) => player.upstream.write(bytes)?,
            Up::Covers(circle) => {
                ensure!(is_in_world(circle.centre), "the subscription is outside the world");
                self.router.cover(now, seat, circle);
            }
            Up::Beat => {}
            Up::Bye => {
                self.router.drop_line(seat);
                self.end(seat, None);
            }
        }
        Ok(())
    }

    fn forward(&mut self, now: Instant, seat: Seat, frames: Vec<Bytes>) -> anyhow::Result<()> {
        let Some(Player { conversation, .. }) = self.players.get_mut(&seat) else { return Ok(()) };
        for frame in frames {
            let seen = conversation.observe(&frame);
            let seen = seen.context("the Minecraft server broke the protocol")?;
            let sharing = match (seen, conversation.table()) {
                (Seen::Encryption, _) => bail!(
                    "the Minecraft server is in online mode, whose encryption hides its packets; \
                     set online-mode=false"
                ),
                (Seen::Play(packet), Some(table)) => self.tracker.observe(seat, table, packet),
                _ => None,
            };
            self.merger.push(now, seat, frame, sharing);
        }
        Ok(())
    }

    fn end(&mut self, seat: Seat, reason: Option<String>) {
        let Some(Player { name, conversation, .. }) = self.players.remove(&seat) else { return };
        match &reason {
            Some(reason) => warn!("ended {name}: {reason}"),
            None if conversation.is_ping() => {}
            None => info!("{name} has left"),
        }
        self.seats.remove(&name);
        self.tracker.forget(seat);
        self.leaving.push((seat, reason));
    }
}
