//! A short run without faults, and ways to spoil its record.

use std::time::Duration;

use vast_core::geometry::Xy;
use vast_matcher::Placement;
use vast_sim::check::{self, Promise};
use vast_sim::history::{
    Audience, Cause, ClientId, ClientLog, Connection, Fault, History, Interest, Moment, Span,
};
use vast_sim::network::{Kind, Label};
use vast_sim::oracle::{Figure, spot};
use vast_sim::world::{Setup, World};

pub(crate) const ANN: ClientId = ClientId(0);
pub(crate) const BOB: ClientId = ClientId(1);

/// Ann at matcher 0 and Bob at matcher 1, who are both in. Matcher 2 serves nobody.
pub(crate) fn world() -> World {
    let sites = [100.0, 900.0, 5000.0].map(|x| Placement::At(Xy::new(x, 0.0)));
    let mut world = World::start(0, Setup::default(), sites).unwrap();
    world.join("main", "ann", spot(0, 0));
    world.join("main", "bob", spot(999, 0));
    world.wait_for_answers().unwrap();
    world
}

/// Bob gets messages 0 and 1 (reliable), 2 and 3 (unreliable), and neither 4 (outside) nor 5 (after
/// he unsubscribed). He sees an object enter, change, emit twice and leave, and another enter. Things
/// come to rest five times, about 3 s apart, and the first four messages follow the first time.
pub(crate) fn history() -> History {
    let mut world = world();
    let circle = Figure::Circle(spot(0, 0), 10);
    world.client(BOB).subscribe(0, Interest::channel("chat", circle.clone()));
    world.client(BOB).subscribe(1, Interest::objects(circle, 0));
    let npc = world.client(ANN).create("npc", 0, spot(0, 0));
    world.settle().unwrap();
    for (x, reliable) in [(0, true), (10, true), (0, false), (0, false), (11, true)] {
        let figure = Figure::Point(spot(x, 0));
        world.client(ANN).send(Audience::Area { channel: "chat", figure, reliable }, 16);
        world.wait(Duration::from_millis(100));
    }
    world.client(ANN).put(npc, spot(1, 0), None);
    world.client(ANN).interact(npc);
    world.flush_all().unwrap();
    world.settle().unwrap();
    (0..2).for_each(|_| world.client(ANN).emit(npc));
    world.client(BOB).unsubscribe(0);
    world.settle().unwrap();
    world.client(ANN).publish("chat", Figure::Point(spot(0, 0)));
    world.client(ANN).put(npc, spot(50, 0), None);
    world.settle().unwrap();
    world.client(ANN).create("npc", 1, spot(0, 0));
    finished(world)
}

pub(crate) fn finished(mut world: World) -> History {
    world.finish().unwrap();
    world.history
}

/// The promise that `history` breaks once it is spoiled, if any.
pub(crate) fn broken_in(mut history: History, spoil: impl FnOnce(&mut History)) -> Option<Promise> {
    spoil(&mut history);
    check::all(&history).err().map(|violation| violation.promise)
}

#[track_caller]
pub(crate) fn assert_breaks(promise: Promise, spoil: impl FnOnce(&mut History)) {
    assert_eq!(broken_in(history(), spoil), Some(promise));
}

#[track_caller]
pub(crate) fn assert_excused(spoil: impl FnOnce(&mut History)) {
    assert_eq!(broken_in(history(), spoil), None);
}

pub(crate) fn bob(history: &mut History) -> &mut ClientLog {
    &mut history.clients[BOB.0]
}

pub(crate) fn matcher(number: usize) -> Label {
    Label { kind: Kind::Matcher, number }
}

/// Records a fault that lasts for a second from `from`.
pub(crate) fn add_fault(history: &mut History, cause: Cause, from: Moment) {
    history.faults.push(Fault { cause, span: Span::at(from.at).extended(Duration::from_secs(1)) });
}

/// Records such a fault, and that the link between two matchers was given up in it.
pub(crate) fn break_link(history: &mut History, cause: Cause, ends: [usize; 2], from: Moment) {
    add_fault(history, cause, from);
    history.connections.push(Connection {
        ends: ends.map(matcher),
        span: Span::at(from.at),
        aborted: Some(from.at),
    });
}

/// Cuts the link between the homes of Ann and Bob, just before her first message.
pub(crate) fn split_homes(history: &mut History) {
    break_link(history, Cause::Cut(matcher(0), matcher(1)), [0, 1], history.rests[0]);
}
