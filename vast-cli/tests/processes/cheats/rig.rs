//! A game server on the SDK, and the frames that the bare clients around it send.

use anyhow::{Context, Result, bail};
use vast_client::{Client, Event};
use vast_conformance::bare::{Bare, Heard, Joining};
use vast_conformance::ticket::Ticket;
use vast_conformance::wire::second::{self, Access, Appended, JoinOptions};
use vast_conformance::wire::*;

use crate::cluster::{self, Cluster, patient, spot};
use crate::process::PATIENCE;

/// In the names and bytes of all that a cheat must not get.
pub(super) const SECRET: &str = "SECRET";
/// The sites of the two matchers. The game server is in the west.
pub(super) const WEST: f64 = 250.0;
pub(super) const EAST: f64 = 750.0;

pub(super) struct Game {
    pub(super) server: Client,
    pub(super) cluster: Cluster,
}

pub(super) fn play(test: impl AsyncFnOnce(&mut Game) -> Result<()>) -> Result<()> {
    play_with("", test)
}

pub(super) fn play_with(
    settings: &str,
    test: impl AsyncFnOnce(&mut Game) -> Result<()>,
) -> Result<()> {
    let cluster = Cluster::start(settings, 1, &[cluster::WEST, cluster::EAST]);
    let server = patient(&cluster.ticket("--name gs --role server")).connect(spot(WEST)).wait()?;
    let mut game = Game { server, cluster };
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(async { tokio::time::timeout(PATIENCE, test(&mut game)).await })?
}

impl Game {
    /// A first login, with a ticket made by these flags.
    pub(super) fn joining(&self, flags: &str) -> Result<Joining> {
        let ticket: Ticket = self.cluster.ticket(flags).parse()?;
        let login = Login { token: ticket.token.clone(), name: None, position: at(WEST) };
        let options = JoinOptions { lost_home: None, standing: None, as_player: false };
        Ok(Joining { ticket, login, resume: None, revision: 2, options })
    }

    /// Joins at `x`, at the matcher of that place.
    pub(super) async fn enter(&self, mut joining: Joining, x: f64) -> Result<Bare> {
        joining.login.position = at(x);
        let matcher = &self.cluster.matchers[usize::from(x > (WEST + EAST) / 2.0)];
        Bare::join(joining, matcher.field("listen")).await
    }

    pub(super) async fn join(&self, flags: &str, x: f64) -> Result<Bare> {
        self.enter(self.joining(flags)?, x).await
    }

    pub(super) async fn resume(
        &self,
        client: &Bare,
        x: f64,
        standing: Option<Bytes>,
    ) -> Result<Bare> {
        let mut joining = client.joining.clone();
        joining.resume = Some(Rank { resumes: client.rank.resumes + 1, ..client.rank });
        joining.options.standing = standing;
        self.enter(joining, x).await
    }

    /// Returns once the client has what the game server has written so far.
    pub(super) async fn settle(&self, name: &str, client: &mut Bare) -> Result<()> {
        self.server.flush().await?;
        self.server.send(name, "")?;
        let is_mark = |heard: &Heard| matches!(heard, Heard::Second(second::Down::Unicast { from, .. }) if from.0 == "gs");
        client.wait_for(|heard| is_mark(heard).then_some(())).await?;
        client.flush().await
    }

    /// Skips the game server's events until `pick` takes one.
    pub(super) async fn event<T>(&mut self, mut pick: impl FnMut(Event) -> Option<T>) -> Result<T> {
        loop {
            if let Some(picked) = pick(self.server.next().await.context("the server has ended")?) {
                return Ok(picked);
            }
        }
    }
}

pub(super) fn at(x: f64) -> Point {
    Point { x, y: spot(x).y(), z: None }
}

pub(super) fn circle(x: f64, y: f64, radius: f64) -> Area {
    Area::Circle { at: Xy { x, y }, radius }
}

pub(super) fn fixed(area: Area) -> WatchSpec {
    WatchSpec {
        area,
        follow: false,
        kinds: Vec::new(),
        leave_margin: 0.0,
        falloff: None,
        echo: false,
    }
}

pub(super) fn following(area: Area) -> WatchSpec {
    WatchSpec { follow: true, ..fixed(area) }
}

/// Returns once all that the watch has for the client has entered.
pub(super) async fn watch(client: &mut Bare, id: u32, spec: WatchSpec) -> Result<()> {
    client.request(|request| Up::Watch { request, id, spec }).await?;
    if client.joining.revision == 1 {
        return Ok(());
    }
    client
        .wait_for(|heard| (*heard == Heard::Second(second::Down::Watched { id })).then_some(()))
        .await
}

/// Over the area of `like`.
pub(super) async fn subscribe(
    client: &mut Bare,
    id: u32,
    channel: &str,
    like: &WatchSpec,
) -> Result<()> {
    let (area, follow) = (like.area.clone(), like.follow);
    let spec = SubscriptionSpec { channel: channel.into(), area, follow, echo: false };
    client.request(|request| Up::Subscribe { request, id, spec }).await.map(drop)
}

/// Waits for an object, and gives it with its manager's role.
pub(super) async fn entered(client: &mut Bare, name: &str) -> Result<(Object, Role)> {
    let pick = |heard: &Heard| match heard {
        Heard::Second(second::Down::Enter { object, extras, .. }) if object.name == name => {
            let access = extras.0.as_ref().and_then(|extras| extras.access.0.as_ref());
            Some((object.clone(), access.map_or(Role::Player, |access| access.role.clone())))
        }
        _ => None,
    };
    client.wait_for(pick).await
}

/// Sends a frame that has no answer of its own. Fails if it is rejected.
pub(super) async fn perform(client: &mut Bare, body: impl FnOnce(u64) -> Bytes) -> Result<()> {
    let seq = client.number();
    client.send(&body(seq)).await?;
    client.flush().await?;
    let rejection = client.take(|heard| match heard {
        Heard::First(Down::Rejected { error, .. }) => Some(error.clone()),
        _ => None,
    });
    rejection.map_or(Ok(()), |error| bail!(error))
}

pub(super) async fn send(client: &mut Bare, to: &str, message: &PeerMessage) -> Result<()> {
    perform(client, |seq| Up::Unicast { seq, to: to.into(), body: message.to_bytes() }.to_bytes())
        .await
}

/// A new object of the client that `name` begins with.
pub(super) fn object(name: &str, birth: u64, x: f64) -> Object {
    Object {
        name: name.to_owned(),
        birth,
        term: 0,
        manager: name.split('/').next().unwrap().into(),
        version: 0,
        motion: Motion { position: at(x), velocity: [0.0; 3], stamp: 0 },
        state_version: 0,
        state: Vec::new(),
        ring: Ring { capacity: 1, next: 0, events: Vec::new() },
    }
}

pub(super) fn posing_as_server() -> Access {
    Access { role: Role::Server, audience: None, controller: None }
}

/// Gives the object's handle, or the error with which it was revoked. It claims the role `server`.
pub(super) async fn create(client: &mut Bare, object: Object, mac: Option<Mac>) -> Result<u64> {
    let (own, extras) = (client.number(), Appended(Some(posing_as_server().into())));
    client.send(&second::Up::Create { handle: own, object, mac, extras }.to_bytes()).await?;
    client.flush().await?;
    let revocation = client.take(|heard| match heard {
        Heard::First(Down::Revoked { handle, error, .. }) if *handle == own => Some(error.clone()),
        _ => None,
    });
    revocation.map_or(Ok(own), |error| bail!(error))
}

/// The error with which a matcher refused something.
#[track_caller]
pub(super) fn refusal<T>(result: Result<T>) -> Error {
    result.err().expect("it was not refused").downcast().expect("no matcher refused it")
}

/// The refusal must name what is lacking.
#[track_caller]
pub(super) fn assert_forbidden<T>(result: Result<T>, lacking: &str) {
    let error = refusal(result);
    assert!(error.kind == ErrorKind::Forbidden && error.message.contains(lacking), "{error}");
}
