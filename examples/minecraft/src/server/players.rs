//! Admits the players that come to the lobby, and carries their packets both ways.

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
use crate::wire::{self, Hello, Numbered, PlayerId, SILENCE_MAX, Sequence, Up};

/// One Minecraft connection: a player, or a ping of the server list.
#[derive(Debug)]
struct Player {
    name: String,
    conversation: Conversation,
    upstream: Upstream,
    received: Sequence,
    heard_at: Instant,
}

#[derive(Debug)]
pub(super) struct Players {
    address: String,
    players_max: usize,
    arrivals: Arrivals,
    last_player_id: PlayerId,
    ids_by_name: HashMap<String, PlayerId>,
    players: HashMap<PlayerId, Player>,
    /// Players that have ended, and why. They are told once the merger has let their packets go.
    leaving: Vec<(PlayerId, Option<String>)>,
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
            last_player_id: 0,
            ids_by_name: HashMap::new(),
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
    pub(super) fn on_hello(&mut self, now: Instant, name: &str, payload: &[u8]) {
        if let Some(&player_id) = self.ids_by_name.get(name) {
            self.end(player_id, Some("another connection took this one's name".into()));
        } else if let Err(error) = self.admit(now, name, payload) {
            warn!("refused {name}: {error:#}");
            self.router.refuse(name, format!("{error:#}"));
        }
    }

    /// Takes a direct message. One from an unknown name is ignored: it was under way when its
    /// player ended.
    pub(super) fn on_direct(&mut self, now: Instant, name: &str, payload: &[u8]) {
        if let Some(&player_id) = self.ids_by_name.get(name)
            && let Err(error) = self.handle_direct(now, player_id, payload)
        {
            self.end(player_id, Some(format!("{error:#}")));
        }
    }

    /// Takes what the Minecraft server did.
    pub(super) fn receive(&mut self, now: Instant, player_id: PlayerId, arrival: Arrival) {
        let outcome = match arrival {
            Arrival::Closed(outcome) => outcome,
            Arrival::Frames(frames) => match self.forward(now, player_id, frames) {
                Ok(()) => return,
                failure => failure,
            },
        };
        self.end(player_id, outcome.err().map(|error| format!("{error:#}")));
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
        for (player_id, reason) in
            self.leaving.extract_if(.., |(player_id, _)| !self.merger.holds(*player_id))
        {
            self.router.close(now, player_id, reason);
        }
    }

    /// Sends heartbeats to idle players, and ends those whose client proxy is silent.
    pub(super) fn check_heartbeat(&mut self, now: Instant) {
        let silent = self.players.iter().filter(|(_, player)| now >= player.heard_at + SILENCE_MAX);
        for player_id in silent.map(|(player_id, _)| *player_id).collect::<Vec<_>>() {
            self.end(player_id, Some(format!("the client proxy was silent for {SILENCE_MAX:?}")));
        }
        self.router.send_heartbeats(now);
    }

    pub(super) fn end_all(&mut self, now: Instant, reason: &str) {
        for player_id in self.players.keys().copied().collect::<Vec<_>>() {
            self.end(player_id, Some(reason.to_owned()));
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
        self.last_player_id += 1;
        let (player_id, name) = (self.last_player_id, name.to_owned());
        let upstream = Upstream::connect(self.address.clone(), player_id, self.arrivals.clone());
        upstream.write(handshake)?;
        self.router.open(now, player_id, name.clone());
        self.ids_by_name.insert(name.clone(), player_id);
        let received = Sequence::default();
        self.players
            .insert(player_id, Player { name, conversation, upstream, received, heard_at: now });
        Ok(())
    }

    fn handle_direct(
        &mut self,
        now: Instant,
        player_id: PlayerId,
        payload: &[u8],
    ) -> anyhow::Result<()> {
        let Some(player) = self.players.get_mut(&player_id) else { return Ok(()) };
        let Numbered { number, body } = wire::decode(payload)?;
        player.received.check(number)?;
        player.heard_at = now;
        match body {
            Up::Data(bytes) => player.upstream.write(bytes)?,
            Up::Covers(circle) => {
                ensure!(is_in_world(circle.centre), "the subscription is outside the world");
                self.router.cover(now, player_id, circle);
            }
            Up::Heartbeat => {}
            Up::Bye => {
                self.router.forget(player_id);
                self.end(player_id, None);
            }
        }
        Ok(())
    }

    fn forward(
        &mut self,
        now: Instant,
        player_id: PlayerId,
        frames: Vec<Bytes>,
    ) -> anyhow::Result<()> {
        let Some(Player { conversation, .. }) = self.players.get_mut(&player_id) else {
            return Ok(());
        };
        for frame in frames {
            let seen = conversation.observe(&frame);
            let seen = seen.context("the Minecraft server broke the protocol")?;
            let sharing = match (seen, conversation.table()) {
                (Seen::Encryption, _) => bail!(
                    "the Minecraft server is in online mode, whose encryption hides its packets; \
                     set online-mode=false"
                ),
                (Seen::Play(packet), Some(table)) => self.tracker.observe(player_id, table, packet),
                _ => None,
            };
            self.merger.push(now, player_id, frame, sharing);
        }
        Ok(())
    }

    fn end(&mut self, player_id: PlayerId, reason: Option<String>) {
        let Some(Player { name, conversation, .. }) = self.players.remove(&player_id) else {
            return;
        };
        match &reason {
            Some(reason) => warn!("ended {name}: {reason}"),
            None if conversation.is_ping() => {}
            None => info!("{name} has left"),
        }
        self.ids_by_name.remove(&name);
        self.tracker.forget(player_id);
        self.leaving.push((player_id, reason));
    }
}
