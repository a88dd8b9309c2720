//! Whatever the rest of the cluster sends to one matcher, entry server or client session, it does
//! not panic or hang.
#![no_main]

mod cluster;
mod corpus;

use std::time::Duration;

use cluster::wires::NODES;
use cluster::{Cluster, DONORS, RECORDINGS, excerpt, tape};

fn only(subject: u8) -> [bool; NODES] {
    std::array::from_fn(|node| node == usize::from(subject) % NODES)
}

fn seeds() -> impl Iterator<Item = Vec<u8>> {
    (0..).zip(&*RECORDINGS).flat_map(|(scene, recording)| {
        (0..7).map(move |node| tape::write([scene, node], &excerpt(recording, only(node))))
    })
}

libfuzzer_sys::fuzz_target!(init: corpus::plant(seeds()), |data: &[u8]| {
    let [scene, subject, tape @ ..] = data else { return };
    let mut cluster = Cluster::new(*scene, only(*subject));
    cluster.replay(tape);
    // Long enough for every time-out, so that all that was built is also taken down.
    for seconds in [0, 1, 2, 6, 61, 601] {
        cluster.beat(Duration::from_secs(seconds));
    }
});

libfuzzer_sys::fuzz_mutator!(|data: &mut [u8], size: usize, size_max: usize, seed: u32| {
    tape::mutate(data, size, size_max, seed, &DONORS)
});
