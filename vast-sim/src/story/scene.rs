//! A player who chats and moves, another who listens and watches, and what the second notices of a heavy load.

use std::time::Duration;

use super::fixtures::{SITES, all_chat, four_matchers, join, millis, seconds};
use crate::history::{Audience, ClientId, Interest, Sighted, Span, payload};
use crate::network::Quality;
use crate::oracle::{Figure, Spot, spot};
use crate::violation::{Violation, require};
use crate::world::{Setup, World};

/// The friend moves its avatar in each tick, and chats in every second one.
pub(super) const TICK: Duration = millis(50);
pub(super) const MEGABYTE: usize = 1_000_000;
pub(super) const MEBIBYTE: usize = 1 << 20;

pub(super) const fn megabits(count: u64) -> Option<u64> {
    Some(count * 125_000)
}

/// Clients with a round trip of 80 ms to their matchers, so a message takes that long from one to another.
pub(super) fn distant(loss: f64) -> Setup {
    let mut setup = super::fixtures::setup();
    setup.conditions.clients = Quality { loss, ..Quality::steady(millis(40)) };
    setup.conditions.servers.latency = Duration::from_micros(200)..=millis(2);
    setup
}

pub(super) struct Scene {
    pub(super) world: World,
    pub(super) friend: ClientId,
    pub(super) viewer: ClientId,
    pub(super) avatar: usize,
    ticks: i64,
    began: Duration,
}

/// What the viewer got of the friend.
#[derive(Debug)]
pub(super) struct Noticed {
    pub(super) chats_sent: usize,
    pub(super) chats: usize,
    pub(super) chat_median: Duration,
    pub(super) chat_worst: Duration,
    /// The longest time without an update of the avatar.
    pub(super) pause: Duration,
}

impl Scene {
    /// The viewer is at the first site and the friend at `site`.
    pub(super) fn new(seed: u64, setup: Setup, site: usize) -> Result<Self, Violation> {
        let mut world = four_matchers(seed, setup)?;
        let friend = join(
            &mut world,
            "friend",
            SITES[site],
            Interest::channel("idle", Figure::Point(SITES[site])),
        )?;
        let viewer = join(&mut world, "viewer", SITES[0], all_chat())?;
        world.client(viewer).subscribe(1, Interest::channel("files", Figure::Everywhere));
        world.client(viewer).subscribe(2, Interest::objects(Figure::Circle(SITES[0], 100), 0));
        let avatar = world.client(friend).create("avatar", 0, SITES[0]);
        let mut scene = Self { world, friend, viewer, avatar, ticks: 0, began: Duration::ZERO };
        scene.world.flush_all()?;
        scene.begin();
        Ok(scene)
    }

    /// Another client, which hears nothing.
    pub(super) fn join(&mut self, name: &str, at: Spot) -> Result<ClientId, Violation> {
        let id = join(&mut self.world, name, at, Interest::channel("idle", Figure::Point(at)))?;
        self.begin();
        Ok(id)
    }

    /// Plays for half a second, and measures from then on.
    pub(super) fn begin(&mut self) {
        self.play(millis(500));
        self.began = self.world.network.now();
    }

    pub(super) fn set_line(&mut self, client: ClientId, bytes_per_second: Option<u64>) {
        self.world.network.set_bandwidth(self.world.host(client), bytes_per_second);
    }

    /// Sends the viewer `count` messages of `bytes`, on a channel other than that of chat.
    pub(super) fn send_files(&mut self, from: ClientId, count: usize, bytes: usize, is_bulk: bool) {
        for _ in 0..count {
            let to = Audience::Area {
                channel: "files",
                figure: Figure::Point(SITES[0]),
                reliable: true,
            };
            match is_bulk {
                true => self.world.client(from).send_bulk(to, bytes),
                false => self.world.client(from).send(to, bytes),
            }
        }
    }

    pub(super) fn play(&mut self, time: Duration) {
        for _ in 0..time.as_millis() / TICK.as_millis() {
            self.ticks += 1;
            let to = SITES[0].plus(spot(self.ticks % 50, self.ticks / 50 % 50));
            self.world.client(self.friend).put(self.avatar, to, None);
            if self.ticks % 2 == 0 {
                self.world.client(self.friend).publish("chat", Figure::Point(SITES[0]));
            }
            self.world.wait(TICK);
        }
    }

    /// Plays until the viewer has got `count` files, and tells how long after the beginning the last came.
    pub(super) fn play_until_files(&mut self, count: usize) -> Result<Duration, Violation> {
        while self.files().count() < count && self.world.network.now() < self.began + seconds(60) {
            self.play(TICK);
        }
        require!(
            self.files().count() == count,
            Story,
            "{} of {count} files came",
            self.files().count()
        );
        Ok(self.files().last().unwrap_or(self.began) - self.began)
    }

    /// When each file came.
    pub(super) fn files(&self) -> impl Iterator<Item = Duration> {
        let deliveries = self.world.history.client(self.viewer).deliveries.iter();
        deliveries.filter(|got| got.channel.as_deref() != Some("chat")).map(|got| got.moment.at)
    }

    /// Ends the play, waits for the last chat, and sums up the time since the beginning.
    pub(super) fn noticed(&mut self) -> Noticed {
        let span = Span { from: self.began, to: self.world.network.now() };
        self.world.wait(seconds(2));
        let (history, viewer) = (&self.world.history, self.world.history.client(self.viewer));
        let is_chat = |index: &usize| {
            let message = &history.messages[*index];
            matches!(message.to, Audience::Area { channel: "chat", .. })
                && span.contains(message.sent.at)
        };
        let delays = viewer.deliveries.iter().filter_map(|got| {
            let index = Some(payload::label(&got.payload)?.0).filter(is_chat)?;
            Some(got.moment.at - history.messages[index].sent.at)
        });
        let mut delays: Vec<Duration> = delays.collect();
        delays.sort_unstable();

        let name = &history.objects[self.avatar].name;
        let updates = viewer
            .sights
            .iter()
            .filter(|it| it.object == *name && matches!(it.what, Sighted::Update(_)));
        let times = updates.map(|sight| sight.moment.at).filter(|&at| span.contains(at));
        let times: Vec<_> = [span.from].into_iter().chain(times).chain([span.to]).collect();
        let noticed = Noticed {
            chats_sent: (0..history.messages.len()).filter(is_chat).count(),
            chats: delays.len(),
            chat_median: delays.get(delays.len() / 2).copied().unwrap_or(Duration::MAX),
            chat_worst: delays.last().copied().unwrap_or(Duration::MAX),
            pause: times.windows(2).map(|pair| pair[1] - pair[0]).max().unwrap_or_default(),
        };
        tracing::info!(?noticed, "measured");
        noticed
    }
}

impl Noticed {
    /// All chat came, and these many milliseconds bound its median delay, its worst, and the pauses of motion.
    pub(super) fn require(&self, [median, worst, pause]: [u64; 3]) -> Result<(), Violation> {
        let is_prompt = self.chat_median <= millis(median) && self.chat_worst <= millis(worst);
        require!(
            self.chats == self.chats_sent && is_prompt && self.pause <= millis(pause),
            Story,
            "{self:?}"
        );
        Ok(())
    }
}
