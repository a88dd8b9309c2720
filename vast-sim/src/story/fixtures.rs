//! The cluster and the clients that most stories start from.

use std::time::Duration;

use vast_core::geometry::Point;
use vast_matcher::Placement;

use crate::check::Violation;
use crate::history::{ClientId, Interest};
use crate::network::HostId;
use crate::oracle::{Figure, Spot, spot};
use crate::world::{Setup, World};

/// The sites of the four matchers. Their borders are x = 500 and y = 500.
pub(super) const SITES: [Spot; 4] =
    [spot(250, 250), spot(750, 250), spot(250, 750), spot(750, 750)];

pub(super) const fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

pub(super) const fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

pub(super) fn at(site: Spot) -> Placement {
    Placement::At(Point::from(site).flat())
}

/// Links of unequal latency that lose nothing.
pub(super) fn setup() -> Setup {
    let mut setup = Setup { clock_spread: millis(50), ..Setup::default() };
    setup.conditions.clients.latency = millis(2)..=millis(30);
    setup.conditions.servers.latency = Duration::from_micros(200)..=millis(5);
    setup.conditions.chop = 0.2;
    setup
}

/// A matcher at each of [`SITES`], in that order.
pub(super) fn four_matchers(seed: u64, setup: Setup) -> Result<World, Violation> {
    World::start(seed, setup, SITES.map(at))
}

pub(super) fn matchers(world: &World) -> Vec<HostId> {
    world.matchers().keys().copied().collect()
}

pub(super) fn servers(world: &World) -> Vec<HostId> {
    matchers(world).into_iter().chain(world.entries().into_iter().map(|entry| entry.0)).collect()
}

pub(super) fn set_partition(world: &mut World, a: &[HostId], b: &[HostId], cut: bool) {
    world.set_cut(a, b, cut);
    world.set_cut(b, a, cut);
}

/// A client that is in, and whose interest is in effect.
pub(super) fn join(
    world: &mut World,
    name: &str,
    at: Spot,
    interest: Interest,
) -> Result<ClientId, Violation> {
    let id = world.join("main", name, at);
    world.wait_for_answers()?;
    world.client(id).subscribe(0, interest);
    world.wait_for_answers().map(|()| id)
}

pub(super) fn all_chat() -> Interest {
    Interest::channel("chat", Figure::Everywhere)
}

/// A client at each site that hears all chat.
pub(super) fn four_clients(world: &mut World) -> Result<[ClientId; 4], Violation> {
    let mut at = |name: &str, site: usize| join(world, name, SITES[site], all_chat());
    Ok([at("ann", 0)?, at("bob", 1)?, at("cat", 2)?, at("dan", 3)?])
}

/// Each of `speakers` that still plays publishes 25 times a second where it stands, and flushes
/// now and then.
pub(super) fn talk(world: &mut World, speakers: &[ClientId], time: Duration) {
    for round in 0..time.as_millis() / 40 {
        for &id in speakers {
            let log = world.history.client(id);
            if log.is_playing() {
                let here = Figure::Point(log.position());
                world.client(id).publish("chat", here);
                if round % 8 == 7 {
                    world.client(id).flush();
                }
            }
            world.wait(millis(40) / speakers.len() as u32);
        }
    }
}
