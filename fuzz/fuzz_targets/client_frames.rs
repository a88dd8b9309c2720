//! Whatever clients send, the servers keep their links to each other and go on serving another game.
#![no_main]

mod cluster;
mod corpus;

use cluster::wires::NODES;
use cluster::{Actor, Cluster, DONORS, RECORDINGS, SHORT_BEAT, excerpt, tape};
use vast_client::engine::Status;
use vast_core::geometry::Point;

const BYSTANDER: usize = 7;
const RUNS: [bool; NODES] = [true, true, true, true, false, false, false, true];

fn seeds() -> impl Iterator<Item = Vec<u8>> {
    (0..).zip(&*RECORDINGS).map(|(scene, steps)| tape::write([scene, 0], &excerpt(steps, RUNS)))
}

fn is_served(cluster: &mut Cluster) -> bool {
    cluster.start_client(BYSTANDER, "bystander", "one of another game", Point::new(1.0, 1.0));
    (0..2000).any(|_| {
        cluster.beat(SHORT_BEAT);
        matches!(cluster.actor(BYSTANDER), Some((Actor::Client(s), _)) if s.status() == Status::Online)
    })
}

libfuzzer_sys::fuzz_target!(init: corpus::plant(seeds()), |data: &[u8]| {
    let [scene, _, tape @ ..] = data else { return };
    let mut cluster = Cluster::new(*scene, RUNS);
    cluster.replay(tape);
    assert!(is_served(&mut cluster));
    // A link would break if one matcher passed on something that the next refuses.
    assert!(cluster.matchers().all(|matcher| matcher.report().counters.links_lost == 0));
});

libfuzzer_sys::fuzz_mutator!(|data: &mut [u8], size: usize, size_max: usize, seed: u32| {
    tape::mutate(data, size, size_max, seed, &DONORS)
});
