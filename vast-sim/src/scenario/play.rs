//! What the clients of a seeded scenario do.

use std::time::Duration;

use vast_core::wire::object::Falloff;

use crate::dice::Dice;
use crate::history::{Audience, Budget, ClientId, History, Interest, Moment, ObjectLog, Subject};
use crate::oracle::{Figure, Spot};
use crate::world::World;

const CHANNELS: [&str; 4] = ["chat", "chat", "chat", "shots"];
const KINDS: [&str; 2] = ["npc", "item"];
const NAMES: [&str; 10] = ["ann", "bob", "cat", "dan", "eve", "fay", "gus", "hal", "ivy", "joe"];
/// Ids from here on are watches.
const FIRST_WATCH: u32 = 100;
const OBJECTS_MAX: usize = 16;
/// Logins are ranked by clocks that differ, so a name is not used again sooner than this.
const LOGIN_AGE_MIN: Duration = Duration::from_millis(500);

type Act = fn(&mut Play, &mut World, ClientId);

/// The players' script.
pub(super) struct Play {
    dice: Dice,
    has_objects: bool,
    /// Watches have a falloff now and then, and clients a budget or a cap on the nearest.
    pub(super) has_view_limits: bool,
    /// Clients that publish at every step, with how many steps are left.
    chatter: Vec<(ClientId, u32)>,
}

impl Play {
    pub(super) fn new(mut dice: Dice) -> Self {
        let has_objects = dice.percent(60);
        let has_view_limits = has_objects && dice.percent(50);
        Self { dice, has_objects, has_view_limits, chatter: Vec::new() }
    }

    /// Starts a dozen clients. Two are in a second game, under names that the first has too.
    pub(super) fn gather(&mut self, world: &mut World) {
        let others = NAMES[..2].iter().map(|name| ("other", name));
        for (game, name) in NAMES.iter().map(|name| ("main", name)).chain(others) {
            world.join(game, name, self.dice.anywhere());
        }
    }

    /// Makes one client do something.
    pub(super) fn step(&mut self, world: &mut World) {
        for (id, left) in std::mem::take(&mut self.chatter) {
            if left > 0 && world.history.client(id).is_playing() {
                self.publish(world, id);
                self.chatter.push((id, left - 1));
            }
        }
        let Some(id) = self.dice.pick(&world.playing()) else { return };
        if world.history.client(id).requests.is_empty() {
            return self.arrive(world, id);
        }
        let objects = u32::from(self.has_objects);
        let acts: [(u32, Act); 12] = [
            (30, Self::walk),
            (5, Self::teleport),
            (40, Self::publish),
            (8, Self::send_direct),
            (25, |_, world, id| world.client(id).flush()),
            (5, Self::change_subscription),
            (1, Self::log_in_again),
            (objects * 3, Self::change_watch),
            (u32::from(self.has_view_limits), Self::change_budget),
            (objects * 6, Self::create),
            (objects * 40, Self::change_object),
            (objects * 3, Self::interact),
        ];
        self.dice.weighted(&acts)(self, world, id);
    }

    fn arrive(&mut self, world: &mut World, id: ClientId) {
        let wide = self.dice.figure(Spot::default(), 300);
        world.client(id).subscribe(0, Interest::channel("chat", wide).following());
        self.change_subscription(world, id);
        if self.has_objects {
            self.change_watch(world, id);
        }
        if self.has_view_limits {
            self.change_budget(world, id);
        }
    }

    fn walk(&mut self, world: &mut World, id: ClientId) {
        let to = self.dice.near(world.history.client(id).position(), 40);
        world.client(id).move_to(to);
    }

    /// A handoff follows, so now is the time for traffic in both directions.
    fn teleport(&mut self, world: &mut World, id: ClientId) {
        world.client(id).move_to(self.dice.anywhere());
        if self.chatter.len() < 2 && self.dice.percent(40) {
            let other = self.dice.pick(&world.playing()).unwrap_or(id);
            self.chatter.push((self.dice.one_of([id, id, other]), 40));
        }
    }

    /// Mostly where some client is, so that there is an audience.
    fn place(&mut self, world: &World) -> Spot {
        match self.dice.pick(&world.playing()).filter(|_| self.dice.percent(75)) {
            Some(id) => self.dice.near(world.history.client(id).position(), 100),
            None => self.dice.anywhere(),
        }
    }

    fn payload_bytes(&mut self) -> usize {
        self.dice.weighted(&[(180, 8), (10, 200), (6, 1100), (3, 1500), (1, 20_000)])
    }

    fn publish(&mut self, world: &mut World, id: ClientId) {
        let here = world.history.client(id).position();
        let at = if self.dice.percent(50) { here } else { self.place(world) };
        let figure =
            if self.dice.percent(70) { Figure::Point(at) } else { self.dice.figure(at, 100) };
        let (channel, reliable) = (self.dice.one_of(CHANNELS), self.dice.percent(70));
        world.client(id).send(Audience::Area { channel, figure, reliable }, self.payload_bytes());
    }

    fn send_direct(&mut self, world: &mut World, id: ClientId) {
        let name = self.dice.one_of(NAMES).to_owned();
        world.client(id).send(Audience::Name(name), self.payload_bytes());
    }

    fn change_interest(&mut self, world: &mut World, id: ClientId, slot: u32, subject: Subject) {
        if world.history.client(id).interest(slot).is_some() && self.dice.percent(40) {
            return world.client(id).unsubscribe(slot);
        }
        let (follow, echo) = (self.dice.percent(40), self.dice.percent(25));
        let at = if follow { self.dice.near(Spot::default(), 30) } else { self.place(world) };
        let figure = self.dice.figure(at, 250);
        world.client(id).subscribe(slot, Interest { subject, figure, follow, echo });
    }

    fn change_subscription(&mut self, world: &mut World, id: ClientId) {
        let (slot, channel) = (self.dice.int(0..=4) as u32, self.dice.one_of(CHANNELS));
        self.change_interest(world, id, slot, Subject::Channel(channel));
    }

    fn change_watch(&mut self, world: &mut World, id: ClientId) {
        let kinds = if self.dice.percent(25) { vec![self.dice.one_of(KINDS)] } else { Vec::new() };
        let falloff = (self.has_view_limits && self.dice.percent(50)).then(|| {
            let r_full = self.dice.one_of([0.0, 50.0, 200.0]);
            let r_min = r_full + self.dice.one_of([0.0, 100.0]);
            Falloff { r_full, r_min, max_sleep: self.dice.millis(50..=1500) }
        });
        let subject =
            Subject::Objects { kinds, leave_margin: self.dice.one_of([0, 0, 25]), falloff };
        let slot = FIRST_WATCH + self.dice.int(0..=2) as u32;
        self.change_interest(world, id, slot, subject);
    }

    fn change_budget(&mut self, world: &mut World, id: ClientId) {
        let bytes_per_second = self.dice.one_of([None, None, Some(3_000), Some(30_000)]);
        let nearest = self.dice.one_of([None, None, None, Some(1), Some(2), Some(5)]);
        world.client(id).set_budget(Budget { bytes_per_second, nearest });
    }

    /// Leaves and comes back, or logs in a second time.
    fn log_in_again(&mut self, world: &mut World, id: ClientId) {
        let log = world.history.client(id);
        let (game, name) = (log.game, log.name.clone());
        if !may_end(&world.history, id) || world.network.now() < log.ready.at + LOGIN_AGE_MIN {
            return;
        }
        // A login that overtook the leave would replace the session instead.
        if self.dice.percent(50) {
            world.client(id).leave();
            world.join(
                game,
                &format!("guest{}", world.history.clients.len()),
                self.dice.anywhere(),
            );
        } else {
            world.join(game, &name, self.dice.anywhere());
        }
    }

    fn create(&mut self, world: &mut World, id: ClientId) {
        let (history, kind, number) =
            (&world.history, self.dice.one_of(KINDS), self.dice.int(0..=1));
        let log = history.client(id);
        let name = format!("{}/{kind}/{number}", log.name);
        // A name is used again once its object has ended, unless that had changed hands.
        let is_taken = history.objects.iter().any(|object| {
            (object.game, &object.name) == (log.game, &name)
                && (exists(history, object)
                    || object.managers.len() > 1
                    || object.receiver.is_some())
        });
        if !is_taken && objects(history, |_| true).len() < OBJECTS_MAX {
            let at = self.place(world);
            world.client(id).create(kind, number as usize, at);
            self.follow_up(world, id);
        }
    }

    fn change_object(&mut self, world: &mut World, _: ClientId) {
        let Some(index) = self.dice.pick(&writable_objects(&world.history)) else { return };
        let object = &world.history.objects[index];
        let (id, at, is_at_rest) = (
            object.manager(),
            object.last().at,
            object.receiver.is_none() && !is_taking_back(&world.history, object),
        );
        match self.dice.int(0..=99) {
            0..3 if is_at_rest => world.client(id).remove(index),
            3..9 if is_at_rest => {
                let receiver = self.dice.pick(&world.playing()).unwrap_or(id);
                if receiver != id && world.history.client(receiver).game == object.game {
                    world.client(id).give(index, receiver);
                }
            }
            9..25 => (0..self.dice.one_of([1, 1, 2, 7])).for_each(|_| world.client(id).emit(index)),
            roll => {
                let to = if roll < 32 { self.place(world) } else { self.dice.near(at, 40) };
                let state_bytes = self.dice.percent(40).then(|| self.payload_bytes());
                world.client(id).put(index, to, state_bytes);
                if state_bytes.is_some() {
                    self.follow_up(world, id);
                }
            }
        }
    }

    /// Often does something at once that must not overtake the change of an object.
    fn follow_up(&mut self, world: &mut World, id: ClientId) {
        let mut own = writable_objects(&world.history);
        own.retain(|&index| world.history.objects[index].manager() == id);
        match (self.dice.int(0..=9), self.dice.pick(&own)) {
            (0..4, _) => world.client(id).publish("chat", Figure::Everywhere),
            (4, _) => self.send_direct(world, id),
            (5..7, Some(index)) => world.client(id).emit(index),
            _ => {}
        }
    }

    fn interact(&mut self, world: &mut World, id: ClientId) {
        let game = world.history.client(id).game;
        // Of two objects that had one name, a call could mean either.
        let namesakes =
            |of: &ObjectLog| world.history.objects.iter().filter(|o| o.name == of.name).count();
        let is_seen = |object: &ObjectLog| {
            object.game == game
                && world.session(id).object(&object.name).is_some()
                && namesakes(object) == 1
        };
        if let Some(index) = self.dice.pick(&objects(&world.history, is_seen)) {
            world.client(id).interact(index);
        }
    }
}

/// Whether the record can still tell what is true if `id` ends: it is in no handover, and no earlier login of its
/// name is still open.
pub(super) fn may_end(history: &History, id: ClientId) -> bool {
    let log = history.client(id);
    let is_in_handover = |object: &ObjectLog| {
        object.receiver.is_some_and(|receiver| {
            receiver == id || object.managers.iter().any(|term| term.1 == id)
        })
    };
    // The receiver keeps an object whose giver ends before it has taken it back.
    let is_open =
        |object: &ObjectLog| is_taking_back(history, object) && object.parties().any(|it| it == id);
    !history.has_earlier_login(log, Moment::NEVER)
        && !history.objects.iter().any(is_open)
        && !history.objects.iter().any(is_in_handover)
}

/// Whether a `give` has failed, and the cluster has yet to decide who has the object.
fn is_taking_back(history: &History, object: &ObjectLog) -> bool {
    object.offers.iter().any(|it| {
        it.has_failed && history.client(it.from).next_confirmation(it.answered) == Moment::NEVER
    })
}

/// The indices of the objects that exist and are not being given away.
pub(super) fn writable_objects(history: &History) -> Vec<usize> {
    objects(history, |object| object.receiver.is_none_or(|receiver| receiver == object.manager()))
}

fn exists(history: &History, object: &ObjectLog) -> bool {
    history.end_of(object) == Moment::NEVER
}

/// The indices of the objects that exist and pass `filter`.
fn objects(history: &History, filter: impl Fn(&ObjectLog) -> bool) -> Vec<usize> {
    let all = history.objects.iter().enumerate();
    all.filter(|(_, object)| exists(history, object) && filter(object))
        .map(|(index, _)| index)
        .collect()
}
