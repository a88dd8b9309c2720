//! One seed's run: a small cluster, a few recorded clients, and what goes wrong.

use std::time::Duration;

use vast_core::geometry::Xy;
use vast_core::grants::Role;
use vast_matcher::{Matcher, Placement};

use super::game::{Game, NAMES, PAYLOAD_BYTES_MAX};
use super::recorder::Recorder;
use crate::conversation::format::{Connect, Conversation};
use crate::dice::Dice;
use crate::network::{Conditions, HostId, Kind, Life, Quality};
use crate::violation::Violation;
use crate::world::{Setup, Ticket, World};

/// It starts every token, which a browser takes only if it has the three parts of a JWT.
const GAME: &str = "a.b.c";
const NEWCOMER: &str = "eve";
const SITES: [(f64, f64); 4] = [(300.0, 300.0), (700.0, 300.0), (300.0, 700.0), (700.0, 700.0)];
const PLAY: Duration = Duration::from_secs(7);
/// Outlasts every time-out of a client.
const AFTERMATH: Duration = Duration::from_secs(15);
const TICK: Duration = Duration::from_millis(20);

enum Repair {
    Continue(HostId),
    Reconnect(HostId, HostId),
}

struct Scene {
    world: World,
    dice: Dice,
    has_authority: bool,
    clients: Vec<(HostId, Recorder)>,
    repairs: Vec<(Duration, Repair)>,
}

/// The conversation of each client of one seed.
pub(super) fn run(seed: u64) -> Result<Vec<Conversation>, Violation> {
    let mut dice = Dice::new(seed);
    let sites = SITES.map(|(x, y)| Placement::At(Xy::new(x, y)));
    let mut setup = setup(&mut dice);
    let is_full = dice.percent(4);
    if is_full {
        setup.matcher.clients_max = 1;
    }
    let world = World::start(seed, setup, sites)?;
    let has_authority = dice.percent(60);
    let mut scene = Scene { world, dice, has_authority, clients: Vec::new(), repairs: Vec::new() };
    for name in NAMES.into_iter().chain(is_full.then_some(NEWCOMER)) {
        scene.join(name, true);
    }
    let end = scene.now() + PLAY;
    let (faults_per_mille, handoff_faults_per_mille) =
        (scene.dice.one_of([3, 8]), scene.dice.one_of([0, 15]));
    while scene.now() < end {
        scene.tick();
        if scene.dice.int(0..=999) < faults_per_mille {
            scene.fault();
        }
        if scene.dice.int(0..=999) < handoff_faults_per_mille {
            scene.spoil_handoff();
        }
    }
    for (_, client) in &mut scene.clients {
        if scene.dice.percent(50) { client.leave() } else { client.rest() }
    }
    while scene.now() < end + AFTERMATH && (scene.now() < end + PLAY / 7 || scene.is_busy()) {
        scene.tick();
    }
    Ok(scene.clients.into_iter().map(|(_, client)| client.finish()).collect())
}

fn setup(dice: &mut Dice) -> Setup {
    let millis = Duration::from_millis;
    let clients = Quality {
        latency: millis(1)..=millis(dice.one_of([10, 60])),
        jitter: millis(dice.one_of([0, 10, 50])),
        loss: dice.one_of([0.0, 0.02, 0.08]),
        bytes_per_second: None,
    };
    let servers = Quality::steady(millis(dice.one_of([1, 15])));
    let conditions = Conditions { clients, servers, ..Conditions::default() };
    let mut setup = Setup { conditions, entries: dice.one_of([1, 2]), ..Setup::default() };
    setup.matcher.flush_interval_min = millis(dice.one_of([0, 20]));
    setup.matcher.player_limits.payload_bytes_max = PAYLOAD_BYTES_MAX as u32;
    setup.matcher.server_limits = setup.matcher.player_limits.clone();
    setup.entry.balance = false;
    setup
}

impl Scene {
    fn now(&self) -> Duration {
        self.world.network.now()
    }

    fn is_busy(&self) -> bool {
        self.clients
            .iter()
            .any(|(host, client)| self.is_playing(*host, client) && !client.is_idle())
    }

    fn is_playing(&self, host: HostId, client: &Recorder) -> bool {
        self.world.network.life(host) == Life::Running && !client.has_ended()
    }

    fn tick(&mut self) {
        let until = self.now() + TICK;
        while let Some(host) = self.world.next_client(until) {
            let (_, client) = &mut self.clients[self.world.network.label(host).number];
            self.world.network.run(host, client);
        }
        for (_, repair) in self.repairs.extract_if(.., |(at, _)| *at <= until) {
            match repair {
                Repair::Continue(host) => self.world.network.set_paused(host, false),
                Repair::Reconnect(from, to) => self.world.network.set_cut(from, to, false),
            }
        }
    }

    fn join(&mut self, name: &'static str, is_genuine: bool) -> HostId {
        let ticket = self.dice.one_of([Ticket::player(GAME, name), Ticket::server(GAME, name)]);
        let is_tethered =
            self.has_authority && ticket.role == Role::Player && self.dice.percent(30);
        let ticket = Ticket { team: is_tethered.then_some("red"), ..ticket };
        let token = if is_genuine { ticket.token() } else { ticket.forged_token() };
        let [game_dice, dice] = [(); 2].map(|()| Dice::new(self.dice.int(0..=i64::MAX) as u64));
        let mut game = Game::new(game_dice, name, token.clone(), self.has_authority);
        let connect = Connect {
            entries: self.world.entry_addresses(),
            token,
            at: game.start(),
            adopts: self.dice.one_of([Some(true), None]),
            // With a longer one, Rust would wait longer for a matcher than a browser does.
            connect_timeout_ms: 6000,
            resume_timeout_ms: self.dice.one_of([30_000, 30_000, 30_000, 3000]),
            reply_timeout_ms: self.dice.one_of([5000, 1500]),
        };
        let host = self.world.network.add_host(Kind::Client, Duration::ZERO);
        self.clients
            .push((host, Recorder::new(self.world.network.clock(host), connect, game, dice)));
        host
    }

    fn fault(&mut self) {
        let playing = self.clients.iter().filter(|(host, client)| self.is_playing(*host, client));
        let playing: Vec<HostId> = playing.map(|(host, _)| *host).collect();
        let matchers: Vec<HostId> = self.world.matchers().keys().copied().collect();
        let entries: Vec<HostId> = self.world.entries().iter().map(|(host, _)| *host).collect();
        let servers = [&matchers[..], &entries].concat();
        let (Some(client), Some(matcher)) = (self.dice.pick(&playing), self.dice.pick(&matchers))
        else {
            return;
        };
        let name = self.dice.one_of(NAMES);
        match self.dice.int(0..=19) {
            0..=3 if matchers.len() > 2 => self.world.crash(matcher),
            4 if matchers.len() > 2 => self.world.command(matcher, Matcher::drain),
            5 | 6 => self.pause(matcher),
            7..=9 => self.cut(&[matcher], &matchers),
            10 | 11 => self.cut(&[client], &[matcher]),
            12 => self.world.network.crash(client),
            13 | 14 => _ = self.join(name, true),
            15 => {
                let is_genuine = self.dice.percent(60);
                let newcomer = self.join(NEWCOMER, is_genuine);
                if self.dice.percent(50) {
                    self.cut(&[newcomer], &servers);
                }
            }
            _ => self.cut(&[client], &servers),
        }
    }

    /// Takes a new home away from a client that is moving to it.
    fn spoil_handoff(&mut self) {
        let network = &self.world.network;
        let moving = self.clients.iter().find_map(|(client, recorder)| {
            let label = recorder.next_home()?.split(':').next()?;
            let is_next = |host: &&HostId| network.label(**host).to_string() == label;
            Some((*client, *self.world.matchers().keys().find(is_next)?))
        });
        let Some((client, matcher)) = moving else { return };
        match self.dice.int(0..=2) {
            0 => self.cut(&[client], &[matcher]),
            _ if self.world.matchers().len() <= 2 => {}
            1 => self.world.crash(matcher),
            _ => {
                self.world.network.exit(matcher);
                self.world.crash(matcher);
            }
        }
    }

    /// Shorter than the failure time-out, about as long, or longer than a client's too.
    fn end_of_fault(&mut self) -> Duration {
        let range = self.dice.one_of([100..=1500, 1500..=3000, 3000..=8000]);
        self.now() + self.dice.millis(range)
    }

    fn pause(&mut self, host: HostId) {
        let end = self.end_of_fault();
        self.world.network.set_paused(host, true);
        self.repairs.push((end, Repair::Continue(host)));
    }

    /// In both directions, or in one.
    fn cut(&mut self, a: &[HostId], b: &[HostId]) {
        let end = self.end_of_fault();
        for (senders, receivers) in &[(a, b), (b, a)][self.dice.one_of([0..2, 0..2, 0..1, 1..2])] {
            for (&from, &to) in
                senders.iter().flat_map(|from| receivers.iter().map(move |to| (from, to)))
            {
                self.world.network.set_cut(from, to, true);
                self.repairs.push((end, Repair::Reconnect(from, to)));
            }
        }
    }
}
