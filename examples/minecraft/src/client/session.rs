//! Carries one Minecraft connection, from the lobby to its end.

use std::future::pending;
use std::net::SocketAddr;
use std::ops::ControlFlow::{self, Break, Continue};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use bytes::{Bytes, BytesMut};
use serde_json::json;
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio::time::{Instant, MissedTickBehavior, interval, timeout};
use tracing::{info, warn};
use vast_client::{Client, ErrorKind, Event, Xy};

use super::downstream::Downstream;
use super::follow::Follower;
use super::options::Options;
use crate::bridge::Bridge;
use crate::game::is_in_world;
use crate::output::print;
use crate::wire::{
    self, Circle, Down, HEARTBEAT_INTERVAL, Hello, LOBBY, Numbered, PlayerId, SILENCE_MAX,
    Sequence, Shared, Up,
};

const LEAVE_TIMEOUT: Duration = Duration::from_secs(5);
const USERNAME_BYTES_MAX: usize = 64;

/// Runs until either end closes, or the sender of `stopped` is dropped.
pub(super) async fn serve(
    stream: TcpStream,
    peer: SocketAddr,
    options: Arc<Options>,
    mut stopped: watch::Receiver<()>,
) {
    let accepted = tokio::select! {
        accepted = Downstream::accept(stream) => accepted,
        _ = stopped.changed() => return,
    };
    let (downstream, handshake) = match accepted {
        Ok(accepted) => accepted,
        Err(error) => return info!("{peer} is no Minecraft client: {error:#}"),
    };
    let vast = match join(&options.bridge).await {
        Ok(vast) => vast,
        Err(error) => {
            warn!("refused {peer}: {error:#}");
            return downstream.close(Some(&format!("{error:#}"))).await;
        }
    };
    let mut session = Session::new(options, downstream, vast);
    let outcome = tokio::select! {
        outcome = session.run(handshake) => outcome,
        _ = stopped.changed() => Err(anyhow!("the client proxy has stopped")),
    };
    session.close(peer, outcome).await;
}

/// The name is random, since anyone can claim any Minecraft name offline.
pub(super) async fn join(bridge: &Bridge) -> anyhow::Result<Client> {
    let name = format!("{}-{:016x}", bridge.world, rand::random::<u64>());
    bridge.join(&name).await.context("cannot join VAST")
}

struct Session {
    options: Arc<Options>,
    downstream: Downstream,
    vast: Client,
    username: Option<String>,
    /// From the server proxy's welcome on.
    welcomed: Option<(PlayerId, Follower)>,
    sent: Sequence,
    sent_at: Instant,
    received: Sequence,
    heard_at: Instant,
}

impl Session {
    fn new(options: Arc<Options>, downstream: Downstream, vast: Client) -> Self {
        let (username, welcomed, sent, received) = Default::default();
        let (sent_at, heard_at) = (Instant::now(), Instant::now());
        Self { options, downstream, vast, username, welcomed, sent, sent_at, received, heard_at }
    }

    async fn run(&mut self, handshake: Bytes) -> anyhow::Result<()> {
        // Later messages need not wait for the welcome, as VAST delivers them after this one.
        let hello = wire::encode(&Hello { version: wire::VERSION, handshake });
        self.vast.publish(&wire::lobby_channel(&self.options.bridge.world), LOBBY, hello)?;
        let mut heartbeats = interval(HEARTBEAT_INTERVAL / 2);
        heartbeats.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            self.forward_frames()?;
            tokio::select! {
                is_open = self.downstream.exchange() => if !is_open {
                    return Ok(());
                },
                Some(event) = self.vast.next() => {
                    // All that has come goes out in one write.
                    let mut next = Some(event);
                    while let Some(event) = next {
                        if self.handle(event)?.is_break() {
                            return Ok(());
                        }
                        next = self.vast.poll();
                    }
                }
                circle = next_circle(&mut self.welcomed) => self.send(Up::Covers(circle?))?,
                _ = heartbeats.tick() => self.check_heartbeat()?,
            }
        }
    }

    async fn close(mut self, peer: SocketAddr, outcome: anyhow::Result<()>) {
        let reason = outcome.err().map(|error| format!("{error:#}"));
        match (&reason, &self.username) {
            (Some(reason), Some(username)) => warn!("ended {username:?}: {reason}"),
            (Some(reason), None) => warn!("ended {peer}: {reason}"),
            (None, Some(username)) => info!("{username:?} has left"),
            (None, None) => {}
        }
        // If this does not arrive, the server proxy notices the silence.
        let _ = self.send(Up::Bye);
        let leaving = timeout(LEAVE_TIMEOUT, self.vast.leave());
        let _ = tokio::join!(self.downstream.close(reason.as_deref()), leaving);
    }

    /// Sends on all whole frames that the Minecraft client has written.
    fn forward_frames(&mut self) -> anyhow::Result<()> {
        const BROKE: &str = "your client broke the protocol";
        let mut bytes = BytesMut::new();
        while let Some(frame) = self.downstream.next_frame().context(BROKE)? {
            self.note_username(&frame);
            if let (Some(at), Some((_, follower))) =
                (self.position_in(&frame).context(BROKE)?, &mut self.welcomed)
            {
                follower.move_to(at)?;
            }
            bytes.extend_from_slice(&frame);
        }
        wire::pieces(bytes.freeze(), self.vast.payload_bytes_max())
            .try_for_each(|piece| self.send(Up::Data(piece)))
    }

    /// A login starts with the name, in every version.
    fn note_username(&mut self, frame: &[u8]) {
        let conversation = &self.downstream.conversation;
        if self.username.is_some() || conversation.is_ping() {
            return;
        }
        let packet = conversation.open(frame).ok();
        let name = packet.as_ref().and_then(|packet| packet.head().string().ok());
        let name = name.filter(|name| name.len() <= USERNAME_BYTES_MAX).unwrap_or_default();
        let name = self.username.insert(String::from_utf8_lossy(name).into_owned());
        info!("{name:?} logs in as {} with protocol {}", self.vast.name(), conversation.protocol());
    }

    /// The position in a packet from the Minecraft client, if it has one. A client answers a
    /// teleport with its new position, so the server's packets need not be read for this.
    fn position_in(&self, frame: &[u8]) -> anyhow::Result<Option<Xy>> {
        let conversation = &self.downstream.conversation;
        let Some(table) = conversation.table().filter(|_| conversation.is_playing()) else {
            return Ok(None);
        };
        let packet = conversation.open(frame)?;
        let at = table.moves.contains(&packet.id).then(|| packet.head().ground(f64::from_be_bytes));
        Ok(at.transpose()?.filter(|at| is_in_world(*at)))
    }

    fn handle(&mut self, event: Event) -> anyhow::Result<ControlFlow<()>> {
        let world = &self.options.bridge.world;
        match event {
            Event::Direct(direct) if direct.from() == world => {
                return self.handle_direct(direct.payload());
            }
            Event::Message(message) if message.from() == world => {
                let shared: Shared = wire::decode(message.payload())?;
                if let Some(number) = self.welcomed.as_ref().and_then(|s| shared.number_for(s.0)) {
                    self.received.check_low_byte(number)?;
                    self.heard_at = Instant::now();
                    self.downstream.write(&shared.frame)?;
                }
            }
            Event::Gap => bail!("a gap in the cluster may have lost packets; please join again"),
            Event::Rejected { error, .. } if error.kind() == ErrorKind::NotFound => {
                bail!("no server proxy is running for the world {world:?}")
            }
            Event::Rejected { error, .. } => bail!("a packet was refused: {error}"),
            Event::Closed(error) => bail!("the session has ended: {error}"),
            Event::Handoff { matcher, .. } => {
                let player = self.username.as_deref().unwrap_or_default();
                let json = json!({ "event": "handoff", "player": player, "matcher": matcher });
                let text = format!("{player:?} is now served by matcher {matcher}.");
                print(self.options.bridge.json, json, text);
            }
            _ => {}
        }
        Ok(Continue(()))
    }

    fn handle_direct(&mut self, payload: &[u8]) -> anyhow::Result<ControlFlow<()>> {
        let Numbered { number, body } = wire::decode(payload)?;
        if !matches!(body, Down::End(Some(_))) {
            self.received.check(number)?;
        }
        self.heard_at = Instant::now();
        match body {
            Down::End(Some(reason)) => bail!(reason),
            Down::End(None) => return Ok(Break(())),
            Down::Welcome { player_id, channel } => {
                let radius = self.options.radius.into();
                self.welcomed =
                    Some((player_id, Follower::new(self.vast.handle(), channel, radius)));
            }
            Down::Data(bytes) => self.downstream.write(&bytes)?,
            Down::Released => self.welcomed.iter_mut().for_each(|(_, follower)| follower.release()),
            Down::Heartbeat => {}
        }
        Ok(Continue(()))
    }

    fn check_heartbeat(&mut self) -> anyhow::Result<()> {
        let is_alive = self.heard_at.elapsed() < SILENCE_MAX;
        ensure!(is_alive, "the server proxy was silent for {SILENCE_MAX:?}");
        if self.sent_at.elapsed() >= HEARTBEAT_INTERVAL { self.send(Up::Heartbeat) } else { Ok(()) }
    }

    fn send(&mut self, body: Up) -> anyhow::Result<()> {
        self.sent_at = Instant::now();
        match self.vast.send(&self.options.bridge.world, self.sent.encode(body)) {
            Err(error) if error.kind() == ErrorKind::Full => {
                bail!("you send faster than the cluster can carry")
            }
            outcome => outcome.map(drop).context("cannot send to the server proxy"),
        }
    }
}

async fn next_circle(welcomed: &mut Option<(PlayerId, Follower)>) -> anyhow::Result<Circle> {
    let Some((_, follower)) = welcomed else { return pending().await };
    follower.next_circle().await.context("cannot subscribe around the player")
}
